"""The eligible units of one `by` cell, and the sets of weights that the spec asks for among them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ppmcli.analysis.predictors import Matrix, Predictors
from ppmcli.analysis.prepared import Prepared
from ppmcli.analysis.weighting.adjustment import Adjustment, adjust
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.engines.weighting.cells import Rules
from ppmcli.engines.weighting.schemes import SCHEMES, Classifiers, is_per_outcome
from ppmcli.engines.weighting.scores import Score
from ppmcli.spec.weighting import WeightingSpec
from ppmcli.survey.completed import Domain
from ppmcli.survey.design import Design
from ppmcli.survey.resampling import Resampling


@dataclass(frozen=True)
class Key:
    """A key outcome."""

    label: str
    y: Floats  # every reported value, also of rows that lack other outcomes; 0 or 1 for a proportion
    asked: Mask
    proportion: bool
    shared: bool  # another section estimates it too

    def take(self, rows: Ints) -> "Key":
        return replace(self, y=self.y[rows], asked=self.asked[rows])


def unit_response(data: Prepared, keys: Sequence[Key]) -> tuple[Mask, Mask]:
    """The eligible units and the respondents: as `response` says, or else those who skipped no outcome."""
    if data.status is not None:
        return data.scope, data.unit_respondents
    asked = np.any([key.asked for key in keys], axis=0)
    return asked, asked & ~np.any([key.asked & np.isnan(key.y) for key in keys], axis=0)


@dataclass(frozen=True)
class WeightSet:
    scheme: str
    outcome: str  # empty where the weights serve all outcomes
    scores: Mapping[str, Score]
    adjustment: Adjustment | None  # None where no respondent has weight


@dataclass(frozen=True)
class Units:
    """Arrays have one element for each of `rows`."""

    spec: WeightingSpec
    rows: Ints  # of the file
    keys: tuple[Key, ...]
    responded: Mask
    predictors: Predictors
    base: Resampling  # the base weights, all 1 without a design, and their replicates
    design: Design | None
    domains: tuple[Domain, ...]
    ids: Floats | None

    @property
    def status(self) -> Status:
        """ok, or why no weights can be made."""
        if not self.responded.any():
            return Status.NO_RESPONDENTS
        return Status.OK if self.base.weight[self.responded].any() else Status.NO_WEIGHT

    @cached_property
    def matrices(self) -> tuple[Matrix, Matrix]:
        """The predictors of response, coded for everyone, and of the outcomes, coded for the respondents."""
        scores = {name for scheme in self.spec.schemes for name in SCHEMES[scheme]}
        everyone = np.full(len(self.rows), "propensity" in scores)
        return self.predictors.matrix(everyone), self.predictors.matrix(
            self.responded & (scores != {"propensity"})
        )

    def answers(self, key: Key) -> Floats:
        return np.where(self.responded, key.y, np.nan)

    def weight_sets(self) -> Iterator[WeightSet]:
        """One for each scheme, or for each scheme and outcome, made as they are asked for."""
        spec, (for_response, for_outcomes) = self.spec, self.matrices
        rules = Rules(spec.groups, spec.min_respondents, spec.max_factor, spec.rate == "weighted")
        y = np.column_stack([self.answers(key) for key in self.keys])
        classifiers = Classifiers(y, self.responded, for_response.z, for_outcomes.z, spec.link)
        for scheme in spec.schemes:
            for column, label in enumerate(
                [key.label for key in self.keys] if is_per_outcome(scheme) else [""]
            ):
                if self.status == Status.OK:
                    scores = classifiers.of(scheme, column)
                    yield WeightSet(scheme, label, scores, adjust(scores, self.responded, self.base, rules))
                else:
                    yield WeightSet(scheme, label, {}, None)
