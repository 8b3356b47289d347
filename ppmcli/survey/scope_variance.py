"""What the estimated probabilities of being in scope add to the variance of a total that takes them as known."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Estimate, block_slices
from ppmcli.survey.design.base import Design
from ppmcli.survey.domain import Domain
from ppmcli.survey.scope import Scope
from ppmcli.survey.tilted_totals import known_totals
from ppmcli.survey.tilted_variance import TiltedVariance


def added_variances(
    y: Floats, design: Design, scope: Scope, domains: Sequence[Domain]
) -> dict[tuple[str, str], float]:
    """By domain and level. The `design` holds the probabilities. A missing answer counts as its level's mean."""
    estimated, known = TiltedVariance(design, scope), TiltedVariance(design, None)
    answered, added = ~np.isnan(y), {}
    for domain in (Domain("", np.zeros(len(y), dtype=np.intp), ("",)), *domains):
        for some in block_slices(len(domain.levels), scope.influence.shape[1]):
            members = domain.codes == np.arange(some.start, some.stop)[:, None]
            carried = (members & answered) * design.weight
            means = carried @ np.nan_to_num(y) / np.maximum(carried.sum(axis=1), 1e-300)
            totals = known_totals(members * np.where(answered, y, means[:, None]), design.weight)
            totals = replace(totals, errors=np.zeros(members.shape))
            both = [variance.of_rows(totals, members.sum(axis=1)).se ** 2 for variance in (estimated, known)]
            for level, extra in zip(domain.levels[some], (both[0] - both[1]).tolist(), strict=True):
                added[domain.name, level] = max(extra, 0.0)
    return added


def widened(estimate: Estimate, variance: float) -> Estimate:
    """With so much more variance, all of which comes from nonresponse."""
    if not (variance > 0 and estimate.se > 0):
        return estimate
    se = math.sqrt(estimate.se**2 + variance)
    low, high = (
        estimate.estimate + (end - estimate.estimate) * se / estimate.se
        for end in (estimate.ci_low, estimate.ci_high)
    )
    low = max(low, 0.0) if estimate.ci_low == 0 else low
    return replace(
        estimate, se=se, ci_low=low, ci_high=high, fmi=1 - (1 - estimate.fmi) * (estimate.se / se) ** 2
    )
