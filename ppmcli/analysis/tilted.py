"""Every statistic of one variable in one cell, adjusted for each phase of its nonresponse."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ppmcli.analysis.prepare.limits import UNLIMITED
from ppmcli.analysis.prepare.phase_terms import phases_of
from ppmcli.analysis.prepare.phasing import Phasing
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.arrays import Ints
from ppmcli.catalog.models import TILTING
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Estimate, Lambda, Sample, attempt
from ppmcli.errors import CannotEstimate, Note
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import Wanted, wanted_rows
from ppmcli.survey.results import Result, blank_results
from ppmcli.survey.statistics.base import Statistic
from ppmcli.survey.statistics.mean import Mean
from ppmcli.survey.statistics.total import Total
from ppmcli.survey.tilting.controlled import KnownTotals
from ppmcli.survey.tilting.estimates import Tilted
from ppmcli.survey.tilting.fit import Estimated, TiltingFit
from ppmcli.survey.variance import Variance


def is_reliable(tilted: Tilted | CannotEstimate) -> bool:
    return not isinstance(tilted, CannotEstimate) and tilted.fit.is_reliable


class TiltedVariable:
    """`shares` are the variable itself, or the shares of its categories. The `sample` holds its phases and weights.

    A statistic that some units are `lacking` has phases of its own. Where tilting is impossible, rows are blank.
    """

    def __init__(
        self,
        shares: Sequence[Variable],
        statistics: Sequence[Statistic],
        sample: Sample,
        phasing: Phasing,
        domains: Sequence[Domain],
        variance: Variance,
        confidence: float,
        *,
        ordered: bool,
        known: KnownTotals | None = None,
    ) -> None:
        first, self._variance, self._confidence, self._known = shares[0], variance, confidence, known
        self.shares = shares
        self.domains, self.notes = (Domain.whole(len(sample.y)), *domains), list[Note]()
        self._weight = np.ones(len(sample.y)) if sample.weight is None else sample.weight
        self._of = Estimated(
            [share.y for share in shares], first.proportion, ordered, first.bounds or UNLIMITED, first.limits
        )
        self.tilted = self._tilted(sample)
        self.wanted = self._rows([statistic for statistic in statistics if statistic.lacking is None])
        self._parts = [(self.tilted, self.wanted)]
        for statistic in statistics:
            if (other := statistic.beside) is not None and statistic.lacking is not None:
                phases, notes = phases_of(phasing.beside(first.y, other), self._weight, first.y)
                y = np.where(statistic.lacking, np.nan, sample.y)
                self._parts.append(
                    (self._tilted(replace(sample, y=y, phases=phases)), self._rows([statistic]))
                )
                self.notes += notes

    def expect(self, lambdas: Sequence[Lambda], curves: bool) -> None:
        """What will be asked for, so that a small cell can solve it at once."""
        for tilted, _ in self._parts:
            if isinstance(tilted, Tilted):
                tilted.expect(lambdas, curves and tilted is self.tilted)

    def results(self, lam: Lambda) -> list[list[Result]]:
        """For each share."""
        parts = [self._estimated(tilted, wanted, lam) for tilted, wanted in self._parts]
        return [list(chain(*rows)) for rows in zip(*parts, strict=True)]

    def shifted(self, percent: float) -> list[list[Result]]:
        """The means and totals at lambda 0, if the nonrespondents lay so many percent from their prediction."""
        wanted = [pair for pair in self.wanted if isinstance(pair[1], Mean | Total)]
        return self._estimated(self.tilted, wanted, 0.0, 1 + percent / 100)

    def outliers(self) -> Ints:
        """The units whose answers decide a figure, and lie far from their prediction."""
        if isinstance(self.tilted, CannotEstimate) or self._of.proportion:
            return np.empty(0, dtype=np.intp)
        return self.tilted.fit.outliers()

    def _rows(self, statistics: Sequence[Statistic]) -> Wanted:
        return wanted_rows(self.domains, statistics, self._variance.weighted)

    def _tilted(self, sample: Sample) -> Tilted | CannotEstimate:
        of = self._of
        if any(np.count_nonzero(np.isnan(sample.y) > np.isnan(y)) for y in of.variables):
            of = replace(of, variables=[np.where(sample.responded, y, np.nan) for y in of.variables])
        fit = attempt(lambda: TiltingFit(sample, self._weight, self.domains, of))
        return (
            fit
            if isinstance(fit, CannotEstimate)
            else Tilted(fit, self._variance, self._confidence, self._known)
        )

    def _estimated(
        self, tilted: Tilted | CannotEstimate, wanted: Wanted, lam: Lambda, factor: float = 1.0
    ) -> list[list[Result]]:
        results = (
            tilted
            if isinstance(tilted, CannotEstimate)
            else attempt(lambda: tilted.results(wanted, lam, factor))
        )
        if not isinstance(results, CannotEstimate):
            if is_reliable(tilted):
                return results
            return [[row.cautioned(Status.SMALL_COUNT) for row in rows] for rows in results]
        blank = Estimate(TILTING, lam, status=results.status)
        rows = [row for pair in wanted for row in blank_results(*pair, self._variance.weighted, blank)]
        return [rows] * len(self._of.variables)
