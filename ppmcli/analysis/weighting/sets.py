"""The eligible units of one `by` cell, and the sets of weights that the spec asks for among them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.analysis.cell import Units
from ppmcli.analysis.predictors import Matrix
from ppmcli.analysis.variable import Variable
from ppmcli.analysis.weighting.adjustment import Adjustment, adjust
from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.engines.weighting.cells import Rules
from ppmcli.engines.weighting.schemes import SCHEMES, Classifiers, is_per_outcome
from ppmcli.engines.weighting.scores import Score
from ppmcli.spec.weighting import WeightingSpec
from ppmcli.survey.resampling import Resampling


@dataclass(frozen=True)
class WeightSet:
    scheme: str
    outcome: str  # empty where the weights serve all outcomes
    scores: Mapping[str, Score]
    adjustment: Adjustment | None  # None where no respondent has weight


@dataclass(frozen=True)
class Frame:
    """Arrays have one element for each unit."""

    spec: WeightingSpec
    units: Units  # its variables have every reported value, also of rows that lack other outcomes
    by_names: Sequence[str]
    shared: Collection[str]  # the variables that another section estimates too
    responded: Mask
    base: Resampling  # the base weights, all 1 without a design, and their replicates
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
        everyone = np.full(len(self.responded), "propensity" in scores)
        return self.units.predictors.matrix(everyone), self.units.predictors.matrix(
            self.responded & (scores != {"propensity"})
        )

    def answers(self, key: Variable) -> Floats:
        return np.where(self.responded, key.y, np.nan)

    def weight_sets(self) -> Iterator[WeightSet]:
        """One for each scheme, or for each scheme and outcome, made as they are asked for."""
        spec, (for_response, for_outcomes) = self.spec, self.matrices
        rules = Rules(spec.groups, spec.min_respondents, spec.max_factor, spec.rate == "weighted")
        y = np.column_stack([self.answers(key) for key in self.units.variables])
        classifiers = Classifiers(y, self.responded, for_response.z, for_outcomes.z, spec.link)
        for scheme in spec.schemes:
            for column, label in enumerate(
                [key.label for key in self.units.variables] if is_per_outcome(scheme) else [""]
            ):
                if self.status == Status.OK:
                    scores = classifiers.of(scheme, column)
                    yield WeightSet(scheme, label, scores, adjust(scores, self.responded, self.base, rules))
                else:
                    yield WeightSet(scheme, label, {}, None)
