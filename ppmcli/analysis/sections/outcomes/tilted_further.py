"""Tilting's rows for the statistics that are not the tilted variable's own mean and total."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ppmcli.analysis.cell import Series
from ppmcli.analysis.prepare.limits import Limits
from ppmcli.analysis.prepare.predictors import Matrix
from ppmcli.analysis.sections.models import attempt
from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Estimate, Lambda, Sample
from ppmcli.engines.mixture import lambda_of
from ppmcli.engines.tilting.evidence import can_serve
from ppmcli.errors import CannotEstimate
from ppmcli.survey.domain import Domain
from ppmcli.survey.results import Result
from ppmcli.survey.statistics.base import Statistic
from ppmcli.survey.tilted import CURVE_GRID, METHOD, Tilted
from ppmcli.survey.tilted_statistics import OrderedItem, TiltedStatistics


@dataclass(frozen=True)
class Basis:
    """The tilt of one set of answers, or the reason that there is none."""

    tilted: Tilted | CannotEstimate
    is_reliable: bool

    @classmethod
    def of(cls, series: Series, y: Floats, matrix: Matrix, proportion: bool, limits: Limits) -> "Basis":
        run, units, answered = series.run, series.run.units, ~np.isnan(y)
        counted = answered if units.design is None else answered[units.design.weight > 0]
        respondents = int(counted.sum())
        tilted = attempt(
            lambda: Tilted(
                Sample(y, matrix.z, matrix.terms, matrix.continuous),
                units.scope.base_design if units.scope else units.design,
                units.domains,
                run.options.confidence,
                scope=units.scope,
                totals=run.options.totals,
                proportion=proportion,
                bounds=series.variable.bounds,
                limits=limits,
                as_written=units.predictors.written_out(matrix),
            )
        )
        return cls(tilted, can_serve(respondents, len(counted) - respondents, matrix.z.shape[1]))

    def marked(self, results: list[Result]) -> list[Result]:
        return results if self.is_reliable else [result.cautioned(Status.SMALL_COUNT) for result in results]


class Further:
    """Statistics that have the same respondents. `category` is that of an ordered item, which `basis` tilts."""

    def __init__(
        self,
        series: Series,
        y: Floats,
        basis: Basis,
        statistics: Sequence[Statistic],
        category: tuple[OrderedItem, int] | None = None,
    ) -> None:
        self.statistics, self._basis, self._units = statistics, basis, series.run.units
        self._made: TiltedStatistics | CannotEstimate
        if isinstance(basis.tilted, CannotEstimate):
            self._made = basis.tilted
        else:
            design, confidence = self._units.design, series.run.options.confidence
            self._made = TiltedStatistics(
                basis.tilted, y, design, confidence, proportion=series.variable.proportion, category=category
            )

    def results(self, lam: Lambda) -> list[Result]:
        if not self.statistics:
            return []
        made = self._attempt(self.statistics, lam)
        return (
            list(self._blanks(lam, made.status))
            if isinstance(made, CannotEstimate)
            else self._basis.marked(made)
        )

    def curves(self, statistic: Statistic, domain: str | None = None) -> Iterator[tuple[Result, Floats]]:
        """For each row that has an interval at every phi: its result at the last, and its curve."""
        found = []
        for phi in CURVE_GRID.tolist():
            made = self._attempt([statistic], lambda_of(phi), domain)
            if isinstance(made, CannotEstimate):
                return
            found.append(self._basis.marked(made))
        for results in zip(*found, strict=True):
            points = [
                (made.estimate, made.ci_low, made.ci_high) for made in (row.estimate for row in results)
            ]
            if np.isfinite(points).all():
                yield results[-1], np.vstack([CURVE_GRID, np.transpose(points)])

    def _attempt(
        self, statistics: Sequence[Statistic], lam: Lambda, domain: str | None = None
    ) -> list[Result] | CannotEstimate:
        made = self._made
        return (
            made
            if isinstance(made, CannotEstimate)
            else attempt(lambda: made.results(statistics, lam, domain))
        )

    def _blanks(self, lam: Lambda, status: Status) -> Iterator[Result]:
        weighted, blank = self._units.design is not None, Estimate(METHOD, lam, status=status)
        for domain in (Domain.whole(0), *self._units.domains):
            for statistic in self.statistics:
                for level, *_ in statistic.rows(domain.name, domain.levels, weighted):
                    yield Result(
                        domain.name,
                        domain.levels[level],
                        statistic.name,
                        weighted,
                        blank,
                        statistic.qualifier,
                    )


def further_of(series: Series, basis: Basis, matrix: Matrix) -> list[Further]:
    """A statistic that some respondents are lacking needs a tilt of its own."""
    shared, apart = [], []
    for statistic in series.variable.further:
        if (lacking := statistic.lacking) is None or not series.variable.answered[lacking].any():
            shared.append(statistic)
        else:
            y = np.where(lacking, np.nan, series.y)
            apart.append(
                Further(
                    series,
                    y,
                    Basis.of(series, y, matrix, series.variable.proportion, series.variable.limits),
                    [statistic],
                )
            )
    return [Further(series, series.y, basis, shared), *apart]
