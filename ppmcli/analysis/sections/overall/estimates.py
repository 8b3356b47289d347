"""Any statistic of a group of cells, from the sum of their totals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.analysis.tilted import is_reliable
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.models import TILTING
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Estimate, Lambda
from ppmcli.engines.tilting.evidence import NOTABLE_PHASE
from ppmcli.records import record
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import Wanted
from ppmcli.survey.pooling import Pooled, mixed
from ppmcli.survey.results import Result, level_results
from ppmcli.survey.sources.base import Figures, Target
from ppmcli.survey.statistics.base import Statistic
from ppmcli.survey.tilting.borrowed import BorrowedTilt, Lender
from ppmcli.survey.tilting.estimates import Standing, Tilted, nodes
from ppmcli.survey.tilting.fit import Estimated
from ppmcli.survey.tilting.source import TiltedSource, TiltedUnits
from ppmcli.survey.tilting.summed import Summand, SummedTilt, Window
from ppmcli.survey.variance import Variance, single_psu


@dataclass(frozen=True)
class Whole:
    """What is the same for every group of cells. Arrays cover the units of all cells."""

    of: Estimated
    weight: Floats
    domains: tuple[Domain, ...]  # the first is the whole sample
    windows: dict[Domain, Window]  # by their own domains
    variance: Variance
    confidence: float


@record
class _GroupTarget(Target):
    """Its domain covers the units of other cells too, since their answers may stand for the group's."""

    inside: Mask | None = None

    @cached_property
    def rows(self) -> Floats:
        return self.domain.sums(self.inside)


class Summed:
    """The `cells` that have a model, and those `borrowing` the lender's. Results come as those of `Tilted` do."""

    def __init__(
        self,
        whole: Whole,
        cells: Sequence[Summand],
        lender: Lender | None = None,
        borrowing: Ints | None = None,
    ) -> None:
        self._whole, self._cells, self._lender, self._borrowing = whole, cells, lender, borrowing
        self._inside = np.zeros(len(whole.weight), dtype=bool)
        if lender and borrowing is not None:
            self._inside |= np.isin(lender.cell, borrowing)
        self._borrowed_weight = float(whole.weight @ (self._inside & np.isnan(whole.of.variables[0])))
        for cell in cells:
            self._inside[cell.rows] = True
        self._standings: dict[Domain, Standing] = {}
        self._targets: dict[tuple[int, Domain], Target] = {}

    def results(self, wanted: Wanted, lam: Lambda, factor: float = 1.0) -> list[list[Result]]:
        whole, (phis, chances) = self._whole, nodes(lam)
        windows = [
            (window.domain, [what for domain, what in wanted if domain is whole.domains[window.index]])
            for window in whole.windows.values()
        ]
        pooled: dict[tuple[int, Domain, Statistic], list[list[Pooled]]] = {}
        for phi in phis:
            tilt = SummedTilt(self._cells, phi, self._borrowed(phi), whole.windows)
            for position in range(len(whole.of.variables)):
                for domain, statistics in windows:
                    target = self._target(position, domain)
                    source = TiltedSource(
                        target, tilt, windows[0][0], position, whole.variance, whole.of.proportion, factor
                    )
                    for what in statistics:
                        figures = list(map(_pooled, what.figures(source)))
                        pooled.setdefault((position, domain, what), []).append(figures)
        blank = Estimate(TILTING, lam, status=self._status(lam))
        results: list[dict[object, Result]] = [{} for _ in whole.of.variables]
        for (position, domain, what), of_phis in pooled.items():
            mixture = [mixed(parts, chances) for parts in zip(*of_phis, strict=True)]
            rows = level_results(self._target(position, domain), what, mixture, blank, whole.confidence)
            results[position] |= {row.estimand: row for row in rows}  # a level may be in several windows
        return [list(rows.values()) for rows in results]

    def standing(self, domain: Domain) -> Standing:
        """The nonrespondents of all cells are taken to lie off their predictions alike, so the spreads add up."""
        if domain not in self._standings:
            moves, reported = np.zeros((2, len(self._whole.of.variables), domain.size))
            sizes = np.zeros(domain.size)
            for one in self._parts(self._whole.domains.index(domain)):
                count = len(one.sizes)
                moves[:, :count] += one.spreads * one.sizes
                reported[:, :count] += one.reported
                sizes[:count] += one.sizes
            self._standings[domain] = Standing(moves / np.where(sizes > 0, sizes, np.inf), reported, sizes)
        return self._standings[domain]

    def _parts(self, index: int) -> list[Standing]:
        borrowed = self._borrowed(0.0)
        return [cell.standing(index) for cell in self._cells] + (
            [borrowed.standing(index)] if borrowed else []
        )

    def _borrowed(self, phi: float) -> BorrowedTilt | None:
        if self._lender is None or self._borrowing is None:
            return None
        return BorrowedTilt(self._lender, self._borrowing, phi, self._whole.windows)

    @cached_property
    def _shares(self) -> Floats:
        """(2, parts): the shares in the nonrespondents' weight, and in how far they could move the total."""
        weights = [float((cell.tilted.fit.weight - cell.tilted.fit.own).sum()) for cell in self._cells]
        moves = [float((one.spreads * one.sizes).sum()) for one in self._parts(0)]
        parts = np.array([[*weights, self._borrowed_weight][: len(moves)], moves])
        return parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)

    def _status(self, lam: Lambda) -> Status:
        """The gravest that a notable part of the nonresponse has. A cell without a proxy stays at lambda 0."""
        statuses = [_status(cell.tilted, lam) for cell in self._cells]
        if self._lender:
            statuses.append(worst(_status(self._lender.tilted, lam), Status.BORROWED))
        shares = self._shares
        if {one for one, share in zip(statuses, shares[0], strict=True) if share} == {Status.NO_PROXY}:
            return Status.NO_PROXY
        statuses = [Status.WEAK_PROXY if one is Status.NO_PROXY else one for one in statuses]
        notable = (
            status
            for status in set(statuses)
            if (shares @ [worst(one, status) is one for one in statuses]).max() >= NOTABLE_PHASE
        )
        return worst(*notable)

    def _target(self, position: int, domain: Domain) -> Target:
        if (position, domain) not in self._targets:
            whole, weight = self._whole, self._whole.weight * self._inside
            y = whole.of.variables[position]
            units = TiltedUnits(y, weight, domain, single_psu(whole.variance.design, domain, weight > 0))
            self._targets[position, domain] = _GroupTarget(
                domain, whole.variance.weighted, units, True, whole.of.bounds, self._inside
            )
        return self._targets[position, domain]


def _pooled(figures: Figures) -> Pooled:
    parts = figures.estimate, np.sqrt(figures.variance), figures.df, figures.fmi, np.nan
    return Pooled(*(part.ravel() for part in np.broadcast_arrays(*parts)))


def _status(tilted: Tilted, lam: Lambda) -> Status:
    return worst(tilted.status(lam), Status.OK if is_reliable(tilted) else Status.SMALL_COUNT)
