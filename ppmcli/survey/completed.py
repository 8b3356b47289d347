"""The one path from values, observed or imputed, to pooled means and totals with their intervals."""

from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Estimate, Imputations, Lambda
from ppmcli.survey.design import Design
from ppmcli.survey.estimators import NOTHING_IMPUTED, Estimator, estimator
from ppmcli.survey.pooling import Pool, Pooled, proportion_interval, t_interval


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


@dataclass(frozen=True)
class _Target:
    domain: str
    levels: tuple[str, ...]
    weighted: bool
    estimator: Estimator
    rows: Ints  # for each level, with or without a value


class Estimands:
    """Means and totals of one variable: whole and by domain, unweighted and, with a design, weighted.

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
        self.totals, self.proportion = totals, proportion
        self.targets: list[_Target] = []
        used = ~np.isnan(y) if complete_cases else np.ones(len(y), dtype=bool)
        values = np.where(used, y, 0.0)
        for domain in (Domain("", np.zeros(len(y), dtype=np.intp), ("",)), *domains):
            count = len(domain.levels)
            rows = np.bincount(domain.codes + 1, minlength=count + 1)[1:]
            # Rows that don't count go to a spare last level, and so stay in the design.
            level = np.where(used & (domain.codes >= 0), domain.codes, count)
            levels = count + int(np.any(level == count))
            for own in (None,) if design is None else (None, design):
                made = estimator(values, own, level, levels)
                self.targets.append(_Target(domain.name, domain.levels, own is not None, made, rows))

    def observed(self, confidence: float, method: str = "cc") -> list[Result]:
        """The estimates where nothing is to be imputed."""
        pooling = Pooling(self)
        pooling.add(NOTHING_IMPUTED)
        return pooling.results(method, None, confidence)

    def imputed(self, imputations: Imputations, confidence: float) -> list[Result]:
        pooling = Pooling(self)
        for block in imputations.blocks() if imputations.status.has_estimate else ():
            pooling.add(block)
        return pooling.results("mi", imputations.lam, confidence, imputations.status)


class Pooling:
    """Takes blocks of imputations, and gives the pooled results."""

    def __init__(self, estimands: Estimands) -> None:
        self._estimands = estimands
        self._pools = [(Pool(), Pool()) for _ in estimands.targets]
        self._batch, self._waiting = max(t.estimator.batch for t in estimands.targets), list[Floats]()

    def add(self, block: Floats) -> None:
        self._waiting.append(block if self._batch == 1 else block.copy())
        if sum(map(len, self._waiting)) >= self._batch:
            self._pool_waiting()

    def _pool_waiting(self) -> None:
        block = self._waiting[0] if len(self._waiting) == 1 else np.concatenate(self._waiting)
        self._waiting = []
        for target, (means, totals) in zip(self._estimands.targets, self._pools, strict=True):
            found = target.estimator(block)
            means.add(found.mean, found.mean_variance)
            if found.total is not None and found.total_variance is not None:
                totals.add(found.total, found.total_variance)

    def results(
        self, method: str, lam: Lambda | None, confidence: float, status: Status = Status.OK
    ) -> list[Result]:
        """With a failing `status`, the same rows without numbers."""
        if self._waiting:
            self._pool_waiting()
        results = []
        for target, pools in zip(self._estimands.targets, self._pools, strict=True):
            statistics = ("mean", "total") if target.weighted and self._estimands.totals else ("mean",)
            for statistic, pool in zip(statistics, pools, strict=False):
                blank = Estimate(method, lam, status=status)
                estimates = [blank] * len(target.levels)
                if status.has_estimate:
                    pooled = pool.result(target.estimator.df)
                    estimates = self._estimates(target, statistic, pooled, blank, confidence)
                results += [
                    Result(target.domain, level, statistic, target.weighted, estimate)
                    for level, estimate in zip(target.levels, estimates, strict=True)
                ]
        return results

    def _estimates(
        self, target: _Target, statistic: str, pooled: Pooled, blank: Estimate, confidence: float
    ) -> list[Estimate]:
        made = target.estimator
        proportion = self._estimands.proportion and statistic == "mean"
        if proportion:
            low, high = proportion_interval(pooled, made.effective_count, confidence)
        else:
            low, high = t_interval(pooled, confidence)
        if self._estimands.proportion and statistic == "total":
            # A count can't be negative, and one of 0 is as uncertain as a share of 0.
            none = proportion_interval(pooled, made.effective_count, confidence)[1] * made.weight
            low, high = np.maximum(low, 0.0), np.where(pooled.estimate <= 1e-9 * made.weight, none, high)
        numbers = np.stack([pooled.estimate, pooled.se, low, high, pooled.df, pooled.fmi, pooled.mc_error])
        estimates = []
        for index, own in enumerate(numbers.T.tolist()[: len(target.levels)]):
            if made.count[index] < 2:
                estimates.append(replace(blank, status=_why_none(target, index, blank.method)))
            elif not np.isfinite(own[:2]).all():
                estimates.append(replace(blank, status=Status.OVERFLOW))
            elif made.single_psu[index] and statistic == "mean" and not proportion:
                estimates.append(replace(blank, estimate=own[0], status=Status.SINGLE_PSU))
            else:
                # A subgroup without respondents rests on the model alone.
                status = blank.status if made.respondents[index] else worst(blank.status, Status.WEAK_PROXY)
                estimates.append(replace(Estimate(blank.method, blank.lam, *own), status=status))
        return estimates


def _why_none(target: _Target, index: int, method: str) -> Status:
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
