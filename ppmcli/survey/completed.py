"""The one path from values, observed or imputed, to pooled statistics with their intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Estimate, Imputations
from ppmcli.survey.design import Design
from ppmcli.survey.estimators import NOTHING_IMPUTED, Estimator, estimator
from ppmcli.survey.level_estimates import level_estimates
from ppmcli.survey.pooling import Pooled
from ppmcli.survey.sources import CompletedSource, PooledFigures, Target
from ppmcli.survey.statistics import Qualifier, Statistic, plain_statistics


@dataclass(frozen=True)
class Domain:
    """A variable that splits a sample into subgroups."""

    name: str
    codes: Ints  # (n,) positions in `levels`, or -1 for a row in no subgroup
    levels: tuple[str, ...]

    def take(self, rows: Ints) -> "Domain":
        return replace(self, codes=self.codes[rows])

    @classmethod
    def whole(cls, units: int) -> "Domain":
        return cls("", np.zeros(units, dtype=np.intp), ("",))

    @property
    def rows(self) -> Ints:
        """The number in each level."""
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]


# From y, which is NaN for nonrespondents, a domain, and the denominator of a ratio or None.
MakeEstimator = Callable[[Floats, Domain, Floats | None], Estimator]


@dataclass(frozen=True)
class Result:
    """An estimate, and what it is an estimate of. `domain` and `level` are empty for the whole sample."""

    domain: str
    level: str
    statistic: str
    weighted: bool
    estimate: Estimate
    qualifier: Qualifier = Qualifier()

    @property
    def estimand(self) -> tuple[str, str, str, Qualifier, bool]:
        return self.domain, self.level, self.statistic, self.qualifier, self.weighted

    @property
    def is_whole_mean(self) -> bool:
        return self.statistic == "mean" and not self.domain

    def cautioned(self, status: Status) -> "Result":
        return replace(self, estimate=replace(self.estimate, status=worst(self.estimate.status, status)))


@dataclass(frozen=True)
class _Part:
    """The statistics that share a target."""

    target: Target
    statistics: Sequence[Statistic]
    remake: Callable[[Floats, Floats | None], Estimator]


class Estimands:
    """The statistics of one variable: whole and by domain, unweighted and, with a design, weighted.

    `y` is NaN for nonrespondents. They are left out if `complete_cases`, and else await imputations. A `further`
    statistic that some units are `lacking` then has no rows. `makers` replace the design's estimators, and are
    listed by whether their rows count as weighted.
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
        further: Sequence[Statistic] = (),
        makers: Mapping[bool, MakeEstimator] | None = None,
    ) -> None:
        plain = plain_statistics(proportion, totals)
        groups = [(y, [*plain, *(statistic for statistic in further if statistic.lacking is None)])]
        for statistic in further if complete_cases else ():
            if (lacking := statistic.lacking) is not None:
                groups.append((np.where(lacking, np.nan, y), [statistic]))
        makers = makers or {
            under is not None: partial(_estimator, under, complete_cases) for under in (None, design)
        }
        self.parts: list[_Part] = []
        for values, statistics in groups:
            for domain in (Domain.whole(len(y)), *domains):
                for weighted, make in makers.items():
                    target = Target(
                        domain.name, domain.levels, weighted, make(values, domain, None), domain.rows
                    )
                    asked = [what for what in statistics if what.rows(domain.name, domain.levels, weighted)]
                    self.parts.append(_Part(target, asked, partial(_remade, make, values, domain)))

    @property
    def targets(self) -> tuple[Target, ...]:
        return tuple(part.target for part in self.parts)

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


def _estimator(
    design: Design | None, complete_cases: bool, y: Floats, domain: Domain, per: Floats | None
) -> Estimator:
    used, count = ~np.isnan(y) if complete_cases else np.ones(len(y), dtype=bool), len(domain.levels)
    # Rows that don't count go to a spare last level, and so stay in the design.
    level = np.where(used & (domain.codes >= 0), domain.codes, count)
    return estimator(np.where(used, y, 0.0), design, level, count + int(np.any(level == count)), per)


def _remade(make: MakeEstimator, y: Floats, domain: Domain, values: Floats, per: Floats | None) -> Estimator:
    return make(np.where(np.isnan(y), np.nan, values), domain, per)


class Pooling:
    """Takes blocks of imputations, and gives the pooled results."""

    def __init__(self, estimands: Estimands) -> None:
        self._parts = [
            (CompletedSource(part.target, part.remake), {what: PooledFigures() for what in part.statistics})
            for part in estimands.parts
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
        for source, statistics in self._parts:
            source.take(block)
            for statistic, sums in statistics.items():
                sums.add(statistic.figures(source))
            source.take(NOTHING_IMPUTED)

    def results(self, blank: Estimate, confidence: float) -> list[Result]:
        """`blank` gives the method, lambda and status. If that is a failure, the rows have no numbers."""
        if self._waiting:
            self._pool_waiting()
        return [
            result
            for source, statistics in self._parts
            for statistic, sums in statistics.items()
            for result in level_results(source.target, statistic, sums.result(), blank, confidence)
        ]


def level_results(
    target: Target, statistic: Statistic, pooled: list[Pooled], blank: Estimate, confidence: float
) -> list[Result]:
    return [
        Result(target.domain, level, statistic.name, target.weighted, estimate, statistic.qualifier)
        for level, estimate in level_estimates(target, statistic, pooled, blank, confidence).items()
    ]


def pooled_mean(
    y: Floats, imputations: Imputations, confidence: float, design: Design | None = None
) -> Estimate:
    """The MI estimate of the whole sample's mean: weighted if there is a design."""
    estimands = Estimands(y, design, totals=False)
    del estimands.parts[:-1]
    return estimands.imputed(imputations, confidence)[0].estimate


def complete_case_mean(
    y: Floats, confidence: float, design: Design | None = None, *, proportion: bool = False
) -> Estimate:
    """The respondents' mean: weighted if there is a design."""
    estimands = Estimands(y, design, complete_cases=True, totals=False, proportion=proportion)
    return estimands.observed(confidence)[-1].estimate
