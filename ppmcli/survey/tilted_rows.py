"""The intervals and statuses of tilted means and totals, for each level of a domain."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import NOTABLE_BIAS, Estimate
from ppmcli.engines.tilting.proxy import ScoreProxy
from ppmcli.survey.domain import Domain
from ppmcli.survey.pooling import Pooled, proportion_interval, t_interval
from ppmcli.survey.tilted_variance import TiltedVariance


@dataclass(frozen=True)
class Subgroups:
    """The levels of a domain. Arrays but `level` have an element for each of them."""

    domain: Domain
    level: Ints  # (n,) with the number of levels for a unit in none
    rows: Floats  # with or without weight
    units: Floats  # of positive weight
    respondents: Floats  # likewise
    effective: Floats  # Kish's count of the respondents
    observed: Floats  # the respondents' weighted total
    missing: Floats  # the nonrespondents' weight
    weight: Floats
    single_psu: Mask


def subgroups(domain: Domain, proxy: ScoreProxy, variance: TiltedVariance) -> Subgroups:
    count, known = len(domain.levels), proxy.known
    level = np.where(domain.codes < 0, count, domain.codes)

    def summed(values: Floats | None) -> Floats:
        return np.bincount(level, values, count + 1)[:count]

    responding, missing, squares = summed(known), summed(proxy.unknown), summed(known**2)
    return Subgroups(
        domain,
        level,
        rows=summed(None),
        units=summed(proxy.weight > 0),
        respondents=summed(known > 0),
        effective=responding**2 / np.where(squares > 0, squares, 1.0),
        observed=summed(known * proxy.data.y),
        missing=missing,
        weight=responding + missing,
        single_psu=variance.single_psu(level, count, proxy.weight),
    )


@dataclass(frozen=True)
class Intervals:
    confidence: float
    proportion: bool
    bounds: tuple[float, float]  # of a mean's interval
    limits: tuple[float, float]  # of the nonrespondents' mean

    def bounded(self, groups: Subgroups, statistic: str, pooled: Pooled) -> tuple[Floats, Floats, Floats]:
        """The estimate, with the nonrespondents' mean kept within its limits, and the ends of its interval."""
        size = np.where(groups.weight > 0, groups.weight, np.nan)
        per_unit = size if statistic == "total" else 1.0
        least, most = (
            (groups.observed + np.where(groups.missing > 0, limit, 0.0) * groups.missing) / size * per_unit
            for limit in self.limits
        )
        estimate = np.minimum(np.maximum(pooled.estimate, least), most)
        low, high = t_interval(replace(pooled, estimate=estimate), self.confidence)
        if not self.proportion:
            floor, ceiling = self.bounds
            if statistic == "total":
                floor, ceiling = 0.0 if floor >= 0 else -math.inf, 0.0 if ceiling <= 0 else math.inf
            return (
                estimate,
                np.minimum(np.maximum(low, floor), estimate),
                np.maximum(np.minimum(high, ceiling), estimate),
            )
        # Where all of a subgroup's respondents agree, their residuals say too little of the variance.
        none = (groups.observed == 0) & (groups.respondents > 0)
        every = (groups.observed + groups.missing >= size * (1 - 1e-12)) & (groups.respondents > 0)
        share = replace(pooled, estimate=estimate / per_unit, se=pooled.se / per_unit * ~(none | every))
        wilson = proportion_interval(share, np.maximum(groups.effective, 1.0), self.confidence)
        if statistic == "mean":
            return estimate, *wilson
        return estimate, np.maximum(low, 0.0), np.where(none, np.maximum(high, wilson[1] * size), high)

    def estimates(self, groups: Subgroups, statistic: str, pooled: Pooled, blank: Estimate) -> list[Estimate]:
        """Each level's numbers, or the reason that it has none. `blank` gives the method, lambda and status."""
        estimate, low, high = self.bounded(groups, statistic, pooled)
        moved = np.abs(estimate - pooled.estimate) > NOTABLE_BIAS * pooled.se + 1e-9 * np.abs(estimate)
        table = np.array([estimate, pooled.se, low, high, pooled.df, pooled.fmi])
        estimates = []
        for index, numbers in enumerate(table.T.tolist()):
            if groups.units[index] < 2:
                reason = Status.TOO_FEW_RESPONDENTS if groups.units[index] else Status.NO_WEIGHT
                estimates.append(replace(blank, status=reason if groups.rows[index] else Status.EMPTY_DOMAIN))
            elif not (math.isfinite(numbers[0]) and math.isfinite(numbers[1])):
                estimates.append(replace(blank, status=Status.OVERFLOW))
            elif groups.single_psu[index] and statistic == "mean" and not self.proportion:
                estimates.append(replace(blank, estimate=numbers[0], status=Status.SINGLE_PSU))
            else:
                status = worst(blank.status, Status.BOUNDARY) if moved[index] else blank.status
                if not groups.respondents[index]:
                    status = worst(status, Status.WEAK_PROXY)
                estimates.append(replace(Estimate(blank.method, blank.lam, *numbers), status=status))
        return estimates
