"""The one path from values, observed or imputed, to pooled statistics with their intervals."""

from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Estimate, Imputations
from ppmcli.survey.design import Design
from ppmcli.survey.estimators import NOTHING_IMPUTED, estimator
from ppmcli.survey.pooling import Pooled, RubinSums
from ppmcli.survey.statistics import Mean, Statistic, Target, Total


@dataclass(frozen=True)
class Domain:
    """A variable that splits a sample into subgroups."""

    name: str
    codes: Ints  # (n,) positions in `levels`, or -1 for a row in no subgroup
    levels: tuple[str, ...]

    def take(self, rows: Ints) -> "Domain":
        return replace(self, codes=self.codes[rows])


@dataclass(frozen=True)
class Result:
    """An estimate, and what it is an estimate of. `domain` and `level` are empty for the whole sample."""

    domain: str
    level: str
    statistic: str
    weighted: bool
    estimate: Estimate

    @property
    def estimand(self) -> tuple[str, str, str, bool]:
        return self.domain, self.level, self.statistic, self.weighted

    @property
    def is_whole_mean(self) -> bool:
        return self.statistic == "mean" and not self.domain

    def cautioned(self, status: Status) -> "Result":
        return replace(self, estimate=replace(self.estimate, status=worst(self.estimate.status, status)))


class Estimands:
    """The statistics of one variable: whole and by domain, unweighted and, with a design, weighted.

    `y` is NaN for nonrespondents. They are left out if `complete_cases`, and else await imputations.
    """

    def __init__(
        self,
        y: Floats,
        design: Design | None = None,
        domains: tuple[Domain, ...] = (),
        *,
        complete_cases: bool = False,
        totals: bool = True,
        proportion: bool = False,
    ) -> None:
        self.statistics: list[Statistic] = [Mean(proportion)]
        if totals:
            self.statistics.append(Total(proportion))
        self.targets: list[Target] = []
        used = ~np.isnan(y) if complete_cases else np.ones(len(y), dtype=bool)
        values = np.where(used, y, 0.0)
        for domain in (Domain("", np.zeros(len(y), dtype=np.intp), ("",)), *domains):
            count = len(domain.levels)
            rows = np.bincount(domain.codes + 1, minlength=count + 1)[1:]
            # Rows that don't count go to a spare last level, and so stay in the design.
            level = np.where(used & (domain.codes >= 0), domain.codes, count)
            levels = count + int(np.any(level == count))
            for under in (None,) if design is None else (None, design):
                made = estimator(values, under, level, levels)
                self.targets.append(Target(domain.name, domain.levels, under is not None, made, rows))

    def observed(self, confidence: float, method: str = "cc") -> list[Result]:
        """The estimates where nothing is to be imputed."""
        pooling = Pooling(self)
        pooling.add(NOTHING_IMPUTED)
        return pooling.results(Estimate(method, None), confidence)

    def imputed(self, imputations: Imputations, confidence: float) -> list[Result]:
        pooling = Pooling(self)
        for block in imputations.blocks() if imputations.status.has_estimate else ():
            pooling.add(block)
        return pooling.results(blank_of(imputations), confidence)


def blank_of(imputations: Imputations) -> Estimate:
    """What all the rows that are pooled from these have in common."""
    return Estimate("mi", imputations.lam, status=imputations.status, correction=imputations.correction)


class Pooling:
    """Takes blocks of imputations, and gives the pooled results."""

    def __init__(self, estimands: Estimands) -> None:
        self._sums = [
            (target, {what: RubinSums() for what in estimands.statistics if what.applies(target)})
            for target in estimands.targets
        ]
        self._batch = max(target.estimator.batch for target in estimands.targets)
        self._waiting: list[Floats] = []

    def add(self, block: Floats) -> None:
        self._waiting.append(block if self._batch == 1 else block.copy())
        if sum(map(len, self._waiting)) >= self._batch:
            self._pool_waiting()

    def _pool_waiting(self) -> None:
        block = self._waiting[0] if len(self._waiting) == 1 else np.concatenate(self._waiting)
        self._waiting = []
        for target, statistics in self._sums:
            found = target.estimator(block)
            for statistic, sums in statistics.items():
                sums.add(*statistic.of(target, block, found))

    def results(self, blank: Estimate, confidence: float) -> list[Result]:
        """`blank` gives the method, lambda and status. If that is a failure, the rows have no numbers."""
        if self._waiting:
            self._pool_waiting()
        results = []
        for target, statistics in self._sums:
            for statistic, sums in statistics.items():
                estimates = [blank] * len(target.levels)
                if blank.status.has_estimate:
                    pooled = sums.result(target.estimator.df)
                    estimates = level_estimates(target, statistic, pooled, blank, confidence)
                results += [
                    Result(target.domain, level, statistic.name, target.weighted, estimate)
                    for level, estimate in zip(target.levels, estimates, strict=True)
                ]
        return results


def level_estimates(
    target: Target, statistic: Statistic, pooled: Pooled, blank: Estimate, confidence: float
) -> list[Estimate]:
    """Each level's numbers, or the reason that it has none. `blank` gives the method, lambda and status."""
    made, ends = target.estimator, statistic.interval(target, pooled, confidence)
    table = np.stack([pooled.estimate, pooled.se, *ends, pooled.df, pooled.fmi, pooled.mc_error])
    estimates = []
    for index, numbers in enumerate(table.T.tolist()[: len(target.levels)]):
        if made.count[index] < 2:
            estimates.append(replace(blank, status=_why_none(target, index, blank.method)))
        elif not np.isfinite(numbers[:2]).all():
            estimates.append(replace(blank, status=Status.OVERFLOW))
        elif made.single_psu[index] and statistic.needs_two_psus:
            estimates.append(replace(blank, estimate=numbers[0], status=Status.SINGLE_PSU))
        else:
            # A subgroup without respondents rests on the model alone.
            status = blank.status if made.respondents[index] else worst(blank.status, Status.WEAK_PROXY)
            estimate = Estimate(blank.method, blank.lam, *numbers)
            estimates.append(replace(estimate, status=status, correction=blank.correction))
    return estimates


def _why_none(target: Target, index: int, method: str) -> Status:
    """A mean of one unit has no variance, and would disclose that unit's answer."""
    if target.rows[index] == 0:
        return Status.EMPTY_DOMAIN
    if target.estimator.count[index] == 1:
        return Status.TOO_FEW_RESPONDENTS
    return Status.NO_WEIGHT if method == "mi" else Status.NO_RESPONDENTS


def pooled_mean(
    y: Floats, imputations: Imputations, confidence: float, design: Design | None = None
) -> Estimate:
    """The MI estimate of the whole sample's mean: weighted if there is a design."""
    estimands = Estimands(y, design, totals=False)
    del estimands.targets[:-1]
    return estimands.imputed(imputations, confidence)[0].estimate


def complete_case_mean(y: Floats, confidence: float, design: Design | None = None) -> Estimate:
    """The respondents' mean: weighted if there is a design."""
    return Estimands(y, design, complete_cases=True, totals=False).observed(confidence)[-1].estimate
