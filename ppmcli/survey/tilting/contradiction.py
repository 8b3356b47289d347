"""Whether tilting contradicts a model's estimate of the same mean, from the same sample."""

import math

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import NOTABLE_BIAS, Estimate
from ppmcli.survey.pooling import critical_value

CONFIDENCE = 0.95


def gap_se(tilted: Estimate, imputed: Estimate) -> float:
    """The standard error of their difference, if the model is right.

    Both keep the respondents' answers, so the sampling error cancels and that from nonresponse is left.
    A model that is right is also efficient, so the difference varies no more than tilting's own part
    (Hausman's argument). The imputations add their Monte Carlo error.
    """
    noise = imputed.mc_error if math.isfinite(imputed.mc_error) else 0.0
    return math.hypot(math.sqrt(tilted.fmi) * tilted.se, noise)


def contradicts(tilted: Estimate, imputed: Estimate) -> bool:
    """Whether they differ by more than chance, and by enough to spoil the model's interval."""
    if not (tilted.status.has_estimate and imputed.status.has_estimate) or tilted.status == Status.WEAK_PROXY:
        return False
    gap = abs(tilted.estimate - imputed.estimate)
    by_chance = float(critical_value(tilted.df, CONFIDENCE)) * gap_se(tilted, imputed)
    return gap > max(by_chance, NOTABLE_BIAS * imputed.se, 1e-9 * abs(tilted.estimate))
