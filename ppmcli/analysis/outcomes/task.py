"""What the task of one outcome in one cell is given: its units, and the question about them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.analysis.models import MODELS
from ppmcli.analysis.predictors import Matrix, Predictors
from ppmcli.arrays import Floats, Ints
from ppmcli.engines.base import Sample, Settings
from ppmcli.errors import Note
from ppmcli.spec.root import TaxonomySpec
from ppmcli.survey.completed import Domain
from ppmcli.survey.design import Design
from ppmcli.survey.grouping import compact


@dataclass(frozen=True)
class Units:
    """The rows of one outcome in one cell."""

    rows: Ints  # of the file
    y: Floats
    predictors: Predictors
    design: Design | None
    clusters: Ints | None
    domains: tuple[Domain, ...]

    def take(self, rows: Ints) -> "Units":
        return Units(
            self.rows[rows],
            self.y[rows],
            self.predictors.take(rows),
            self.design and self.design.take(rows),
            None if self.clusters is None else compact(self.clusters[rows])[1],
            tuple(domain.take(rows) for domain in self.domains),
        )

    def matrix(self, model: str) -> Matrix:
        intercept = MODELS[model].intercept
        return self.predictors.matrix(~np.isnan(self.y), intercept=intercept, fill=intercept)

    def sample(self, matrix: Matrix, y: Floats | None = None) -> Sample:
        weight = None if self.design is None else self.design.weight
        return Sample(
            self.y if y is None else y, matrix.z, matrix.terms, matrix.continuous, self.clusters, weight
        )

    def for_gamma(self, settings: Settings) -> tuple["Units", tuple[Note, ...]]:
        """Without the units that the gamma model can't use. They leave the other models too."""
        from ppmcli.engines.gamma import usable

        if np.isnan(self.y).all():
            return self, ()
        kept, notes = usable(self.sample(self.matrix("gamma")), settings)
        return self if kept.all() else self.take(np.flatnonzero(kept)), notes


@dataclass(frozen=True)
class Question:
    """What is asked about an outcome, in any cell."""

    label: str
    column: str
    models: Mapping[str, Settings]  # those that this task fits
    gamma: Settings | None  # if any model of the outcome is gamma
    transform: str
    proportion: bool
    benchmark: float | None
    totals: bool
    overstates_totals: bool  # some nonrespondents are imputed who would have been left out
    taxonomy: TaxonomySpec
    keeps_curves: bool
    keeps_imputations: bool
    leads: bool = True  # this task also reports the complete cases

    def only(self, names: list[str], leads: bool) -> "Question":
        return replace(self, models={name: self.models[name] for name in names}, leads=leads)
