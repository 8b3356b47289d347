"""From a statistic's pooled figures to each level's numbers, or to the reason that it has none."""

import math
from dataclasses import replace
from typing import Any

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Estimate
from ppmcli.records import record
from ppmcli.survey.domain import Domain
from ppmcli.survey.pooling import Pooled
from ppmcli.survey.sources.base import Target
from ppmcli.survey.statistics.base import UNQUALIFIED, Flags, Qualifier, Statistic


@record
class Result:
    """An estimate, and what it is an estimate of. `domain` and `level` are empty for the whole sample."""

    domain: str
    level: str
    statistic: str
    weighted: bool
    estimate: Estimate
    qualifier: Qualifier = UNQUALIFIED

    @property
    def estimand(self) -> tuple[str, str, str, Qualifier, bool]:
        return self.domain, self.level, self.statistic, self.qualifier, self.weighted

    @property
    def is_whole_mean(self) -> bool:
        return self.statistic == "mean" and not self.domain

    def cautioned(self, status: Status) -> "Result":
        status = worst(self.estimate.status, status)
        return (
            self
            if status is self.estimate.status
            else replace(self, estimate=replace(self.estimate, status=status))
        )


def blank_results(domain: Domain, statistic: Statistic, weighted: bool, blank: Estimate) -> list[Result]:
    """The statistic's rows, without numbers."""
    return [
        Result(domain.name, domain.levels[level], statistic.name, weighted, blank, statistic.qualifier)
        for level, *_ in statistic.rows(domain, weighted)
    ]


def level_results(
    target: Target, statistic: Statistic, pooled: list[Pooled], blank: Estimate, confidence: float
) -> list[Result]:
    """`blank` gives the method, lambda and status. If that is a failure, `pooled` is not used."""
    if not blank.status.has_estimate:
        return blank_results(target.domain, statistic, target.weighted, blank)
    summary = statistic.summary(target, pooled, confidence)
    return summary_results(target, statistic, summary.numbers, summary.flags, blank)


def summary_results(
    target: Target, statistic: Statistic, numbers: Floats, flags: Flags, blank: Estimate
) -> list[Result]:
    """From the parts of a `Summary`."""
    domain, weighted, table, results = target.domain, target.weighted, numbers.T.tolist(), []
    for levels in statistic.rows(domain, weighted):
        level = levels[0]
        own = [status for status, holds in flags if holds[level]]
        estimate = _estimate(target, statistic, levels, table[level], own, blank)
        results.append(
            Result(domain.name, domain.levels[level], statistic.name, weighted, estimate, statistic.qualifier)
        )
    return results


def _estimate(
    target: Target,
    statistic: Statistic,
    levels: tuple[int, ...],
    numbers: list[Any],
    flags: list[Status],
    blank: Estimate,
) -> Estimate:
    units, status = target.units, worst(blank.status, *flags) if flags else blank.status
    alone = unanswered = False
    for index in levels:
        if units.count[index] < 2:
            return replace(blank, status=_why_none(target, index))
        alone, unanswered = alone or units.single_psu[index], unanswered or not units.respondents[index]
    if not status.has_estimate:
        return replace(blank, status=status)
    # A statistic that leaves its standard error empty says why.
    if not (math.isfinite(numbers[0]) and (flags or math.isfinite(numbers[1]))):
        return replace(blank, status=Status.OVERFLOW)
    if alone and statistic.needs_two_psus:
        return replace(blank, estimate=numbers[0], status=Status.SINGLE_PSU)
    if unanswered:
        status = worst(status, Status.WEAK_PROXY)  # such a subgroup rests on the model alone
    fields: list[Any] = [*numbers, status, blank.correction]
    return Estimate(blank.method, blank.lam, *fields)


def _why_none(target: Target, index: int) -> Status:
    """A mean of one unit has no variance, and would disclose that unit's answer."""
    if target.rows[index] == 0:
        return Status.EMPTY_DOMAIN
    if target.units.count[index] == 1:
        return Status.TOO_FEW_RESPONDENTS
    return Status.NO_WEIGHT if target.completed else Status.NO_RESPONDENTS
