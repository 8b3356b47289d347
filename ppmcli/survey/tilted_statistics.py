"""Any statistic under tilting, at any lambda: of the tilted variable itself, or of a category of an ordered item."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Estimate, Lambda
from ppmcli.engines.tilting.prediction import Prediction
from ppmcli.survey.design.base import Design
from ppmcli.survey.estimands import Estimands
from ppmcli.survey.pooling import Pooled
from ppmcli.survey.results import Result, level_results
from ppmcli.survey.sources.base import Figures, Target
from ppmcli.survey.sources.estimators import Estimator
from ppmcli.survey.statistics.base import Statistic
from ppmcli.survey.tilted import METHOD, Tilted, nodes
from ppmcli.survey.tilted_rows import Subgroups
from ppmcli.survey.tilted_source import TiltedSource, tilted_totals
from ppmcli.survey.tilted_variance import mixed


class OrderedItem:
    """The totals of the categories of an item that is tilted on its ranks.

    They add up to each level's weight, since they are linear in the indicators. The nonrespondents' part of a
    rare category may be negative. It is then set to 0, and the other parts shrink to make room.
    """

    def __init__(self, tilted: Tilted, ranks: Floats) -> None:
        self._tilted, self._ranks = tilted, ranks
        self._totals: dict[tuple[float, str], Floats] = {}

    def total(self, phi: float, groups: Subgroups, rank: int) -> Floats:
        key = phi, groups.domain.name
        if key not in self._totals:
            self._totals[key] = self._settled(phi, groups)
        found = self._totals[key]
        return found[rank] if rank < len(found) else np.zeros(found.shape[1])

    def _settled(self, phi: float, groups: Subgroups) -> Floats:
        tilted, count, known = self._tilted, len(groups.weight), self._tilted.tilt(phi).proxy.known
        observed, unseen = np.zeros((2, int(np.nanmax(self._ranks)) + 1, count))
        for rank in range(len(observed)):
            inside = (self._ranks == rank).astype(float)
            observed[rank] = np.bincount(groups.level, known * inside, count + 1)[:count]
            found = tilted_totals(tilted, phi, tilted.predict(inside), groups).estimate
            unseen[rank] = np.maximum(found - observed[rank], 0.0)
        size = unseen.sum(axis=0)
        return observed + unseen * groups.missing / np.where(size > 0, size, np.inf)


class TiltedStatistics:
    """`y` is the variable that was tilted or, with `category`, the indicator of one rank of that item."""

    def __init__(
        self,
        tilted: Tilted,
        y: Floats,
        design: Design | None,
        confidence: float,
        *,
        proportion: bool = False,
        category: tuple[OrderedItem, int] | None = None,
    ) -> None:
        self._tilted, self._y, self._design, self._confidence = tilted, y, design, confidence
        self._proportion, self._category = proportion, category

    def results(
        self, statistics: Sequence[Statistic], lam: Lambda, domain: str | None = None
    ) -> list[Result]:
        """Weighted if there is a design. A statistic's `lacking` units must be NaN in `y`.

        `domain` picks one domain, or with "" the whole sample.
        """
        if not self._tilted.tilt(0.0).proxy.unknown.any():
            return [row for row in self._ordinary(statistics, lam) if domain in (None, row.domain)]
        blank, (phis, chances) = Estimate(METHOD, lam, status=self._tilted.status(lam)), nodes(lam)
        results = []
        for groups, target in (pair for pair in self._targets if domain in (None, pair[1].domain)):
            asked = [what for what in statistics if what.rows(target.domain, target.levels, target.weighted)]
            found = []
            for phi in phis if asked and blank.status.has_estimate else ():
                source = self._source(target, groups, phi)
                found.append([list(map(_pooled, statistic.figures(source))) for statistic in asked])
            for index, statistic in enumerate(asked):
                pooled = [
                    mixed(parts, chances) for parts in zip(*(of_phi[index] for of_phi in found), strict=True)
                ]
                results += level_results(target, statistic, pooled, blank, self._confidence)
        return results

    def _source(self, target: Target, groups: Subgroups, phi: float) -> TiltedSource:
        settled = self._category[0].total(phi, groups, self._category[1]) if self._category else None
        return TiltedSource(target, self._tilted, phi, groups, self._prediction, settled, self._proportion)

    @cached_property
    def _prediction(self) -> Prediction:
        return self._tilted.predict(self._y) if self._category else self._tilted.outcome

    @cached_property
    def _targets(self) -> list[tuple[Subgroups, Target]]:
        targets, weight = [], self._tilted.tilt(0.0).proxy.weight
        for groups in self._tilted.subgroups:
            domain = groups.domain
            # A unit in no level stands in the first one, without weight.
            made = Estimator(
                self._y, weight * (domain.codes >= 0), np.maximum(domain.codes, 0), len(domain.levels)
            )
            made.respondents, made.single_psu = groups.respondents.astype(np.intp), groups.single_psu
            made.effective_count = np.maximum(groups.effective, 1.0)
            targets.append(
                (groups, Target(domain.name, domain.levels, self._design is not None, made, domain.rows))
            )
        return targets

    def _ordinary(self, statistics: Sequence[Statistic], lam: Lambda) -> list[Result]:
        """Where every unit that has a weight responded."""
        domains = tuple(groups.domain for groups in self._tilted.subgroups[1:])
        estimands = Estimands(
            self._y, self._design, domains, complete_cases=True, totals=False, further=statistics
        )
        names, rows = {statistic.name for statistic in statistics}, {}
        for row in estimands.observed(self._confidence, METHOD):
            if row.statistic in names and row.weighted == (self._design is not None):
                fmi = 0.0 if row.estimate.status.has_estimate else np.nan
                rows[row.estimand] = replace(row, estimate=replace(row.estimate, lam=lam, fmi=fmi))
        return list(rows.values())


def _pooled(figures: Figures) -> Pooled:
    (estimate,), (variance,) = figures.estimate, figures.variance
    fmi = np.broadcast_to(figures.fmi, estimate.shape)
    return Pooled(estimate, np.sqrt(variance), figures.df, fmi, np.full(len(estimate), np.nan))
