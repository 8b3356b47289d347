"""The five schemes of weighting cells, and which scores each one crosses.

Source: Vartivarian and Little, "Weighting adjustments for unit nonresponse with multiple outcome variables".

1. Score each unit by its response propensity (section 2), the predictive mean of an outcome (section 3), or the
   first canonical covariate of all outcomes (section 4) (scores.py).
2. Cut each score at its quantiles. A joint scheme crosses the propensity's classes with the other score's.
3. Merge a cell with a neighbour if it has too few respondents or too large a factor.
4. Multiply each respondent's weight by the inverse of its cell's response rate (cells.py).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.regression import Link
from ppmcli.engines.weighting import scores
from ppmcli.engines.weighting.scores import Score

SCHEMES = {
    "propensity": ("propensity",),
    "predictive_mean": ("predictive_mean",),
    "canonical": ("canonical",),
    "joint": ("propensity", "canonical"),
    "joint_predictive_mean": ("propensity", "predictive_mean"),
}


def is_per_outcome(scheme: str) -> bool:
    """Whether the scheme gives each outcome its own weights."""
    return "predictive_mean" in SCHEMES.get(scheme, ())


@dataclass(frozen=True)
class Classifiers:
    """The scores of one eligible sample. Each is fitted when a scheme first needs it."""

    y: Floats  # (n, outcomes), NaN for nonrespondents and where a respondent has no value
    responded: Mask  # (n,)
    response_predictors: Floats  # (n, p), without an intercept
    outcome_predictors: Floats  # (n, q), without an intercept
    link: Link = "logit"

    @cached_property
    def propensity(self) -> Score:
        return scores.propensity(self.response_predictors, self.responded, self.link)

    @cached_property
    def canonical(self) -> Score:
        return scores.canonical(self.outcome_predictors, self.y)

    def predictive_mean(self, outcome: int | list[int]) -> Score:
        """Of one column, or of an item's categories together. Not kept, since each is as large as the predictors."""
        return scores.canonical(self.outcome_predictors, self.y[:, np.atleast_1d(outcome)])

    def of(self, scheme: str, outcome: int | list[int] | None = None) -> dict[str, Score]:
        """The scores that a scheme crosses, by name. A per-outcome scheme needs the outcome's columns."""
        chosen = {}
        for name in SCHEMES[scheme]:
            if name == "predictive_mean":
                assert outcome is not None
                chosen[name] = self.predictive_mean(outcome)
            else:
                chosen[name] = self.propensity if name == "propensity" else self.canonical
        return chosen
