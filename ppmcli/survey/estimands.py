"""The one path from values, observed or imputed, to pooled statistics with their intervals."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Estimate, Imputations
from ppmcli.survey.design.base import Design
from ppmcli.survey.domain import Domain
from ppmcli.survey.results import Result, level_results
from ppmcli.survey.sources.base import PooledFigures
from ppmcli.survey.sources.completed import CompletedSource, MakeEstimator, design_estimator
from ppmcli.survey.sources.estimators import NOTHING_IMPUTED
from ppmcli.survey.statistics.base import Statistic
from ppmcli.survey.statistics.mean import Mean
from ppmcli.survey.statistics.total import Total

Wanted = list[tuple[Domain, Statistic]]


def plain_statistics(proportion: bool, totals: bool) -> list[Statistic]:
    """Those that every variable has."""
    return [Mean(proportion), Total(proportion)] if totals else [Mean(proportion)]


def wanted_rows(domains: Iterable[Domain], statistics: Sequence[Statistic], weighted: bool) -> Wanted:
    """Each statistic with each domain in which it has rows."""
    return [(domain, what) for domain in domains for what in statistics if what.rows(domain, weighted)]


class Estimands:
    """The statistics of one variable: whole and by domain, unweighted and, with a design, weighted.

    `y` is NaN for nonrespondents. They are left out if `complete_cases`, and else await imputations. A `further`
    statistic that some units are `lacking` then has no rows. `makers` replace the design's estimators, and are
    listed by whether their rows count as weighted. `of_scope` is as in `CompletedSource`.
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
        of_scope: Callable[[Domain], Floats] | None = None,
    ) -> None:
        plain = plain_statistics(proportion, totals)
        groups = [(y, [*plain, *(statistic for statistic in further if statistic.lacking is None)])]
        for statistic in further if complete_cases else ():
            if (lacking := statistic.lacking) is not None:
                groups.append((np.where(lacking, np.nan, y), [statistic]))
        makers = makers or {
            under is not None: partial(design_estimator, under, complete_cases) for under in (None, design)
        }
        self.parts: list[tuple[CompletedSource, list[Statistic]]] = []
        for values, statistics in groups:
            for domain in (Domain.whole(len(y)), *domains):
                for weighted, make in makers.items():
                    added = of_scope(domain) if of_scope and weighted and totals and values is y else None
                    source = CompletedSource(values, domain, make, weighted, not complete_cases, added)
                    self.parts.append(
                        (source, [what for _, what in wanted_rows([domain], statistics, weighted)])
                    )

    @property
    def sources(self) -> list[CompletedSource]:
        return [source for source, _ in self.parts]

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
        self._parts = [
            (source.fresh(), {what: PooledFigures() for what in statistics})
            for source, statistics in estimands.parts
        ]
        self._batch = max(source.estimator.batch for source in estimands.sources)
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
