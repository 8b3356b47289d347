"""Tilting in one cell: its own rows, and the check that it gives of the models' rows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ppmcli.analysis.cell import Series
from ppmcli.analysis.output import About, Curve
from ppmcli.analysis.prepare.predictors import Matrix
from ppmcli.analysis.sections.models import attempt
from ppmcli.analysis.sections.outcomes.tilted_further import Basis, Further, further_of
from ppmcli.analysis.sections.outcomes.tipping import crossing_zero, tipping_rows
from ppmcli.analysis.tables import TippingRow
from ppmcli.catalog.codes import Code
from ppmcli.catalog.models import TILTING
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import CLEAR_EVIDENCE, Diagnostic, Lambda
from ppmcli.engines.proxy import NO_PROXY, weak_note
from ppmcli.engines.tilting.evidence import BOUNDARY
from ppmcli.errors import CannotEstimate, Note
from ppmcli.survey.estimands import plain_statistics
from ppmcli.survey.results import Result
from ppmcli.survey.statistics.mean import Mean
from ppmcli.survey.tilted import Evidence, Tilted, blank_results
from ppmcli.survey.tilted_check import contradicts, gap_se
from ppmcli.survey.tilted_statistics import OrderedItem

DEVIATION_IS_CLEAR = 2.0  # standard errors
TOO_SMALL = Note(
    Code.TOO_SMALL_TO_TILT,
    "There are too few respondents for tilting's intervals to be reliable. Use larger cells or fewer predictors.",
)
CONTRADICTED = Note(
    Code.CONTRADICTED,
    "Tilting, which assumes no distribution and uses any weights throughout, gives a clearly different mean. "
    "This model's rows are marked poor_fit where it does. Quote the tilting rows.",
)


class Tilting:
    """Of one series on the original scale. Where tilting is impossible, its rows are blank and say why."""

    def __init__(
        self,
        series: Series,
        matrix: Matrix,
        basis: Basis | None = None,
        category: tuple[OrderedItem, int] | None = None,
    ) -> None:
        """The share of a `category` comes with the `basis` of its item."""
        self.series, self._notes, self._results = series, matrix.notes, dict[Lambda, list[Result]]()
        variable = series.variable
        self._basis = basis or Basis.of(series, series.y, matrix, variable.proportion, variable.limits)
        self.tilted, self.is_reliable = self._basis.tilted, self._basis.is_reliable
        if variable.item:
            plain = plain_statistics(proportion=True, totals=series.run.options.totals)
            self._further = [Further(series, series.y, self._basis, [*plain, *variable.further], category)]
        else:
            self._further = further_of(series, self._basis, matrix)

    @cached_property
    def evidence(self) -> Evidence | None:
        return None if isinstance(self.tilted, CannotEstimate) else self.tilted.evidence

    @property
    def deviation_is_noise(self) -> bool:
        """Every estimate moves with lambda in proportion to the deviation, even where that is just chance."""
        found = self.evidence
        return found is not None and abs(found.proxy.d_star) < DEVIATION_IS_CLEAR * found.d_star_se

    def results(self, lam: Lambda) -> list[Result]:
        if lam not in self._results:
            plain = [] if self.series.variable.item else self._means_and_totals(lam)
            self._results[lam] = plain + [row for further in self._further for row in further.results(lam)]
            if isinstance(self.tilted, Tilted):
                self.tilted.release()
        return self._results[lam]

    def report(self, lambdas: Sequence[Lambda], benchmark: float | None) -> None:
        """Without `lambdas`, it gives only the tipping points of further statistics, which no model has."""
        run, label, tilted = self.series.run, self.series.variable.label, self.tilted
        item = self.series.variable.item or label
        self._add_further_tipping()
        if not lambdas:
            return
        for lam in lambdas:
            self.series.add(TILTING, self.results(lam))
        if isinstance(tilted, CannotEstimate):
            run.warn(item, TILTING, [Note(tilted.status, tilted.message)])
            return
        statuses = [tilted.status(lam) for lam in lambdas]
        notes = [NO_PROXY, weak_note(tilted.evidence.proxy.rho), BOUNDARY]
        run.warn(item, "", self._notes)
        run.warn(item, TILTING, [note for note in notes if note.code in statuses])
        if not self.is_reliable:
            run.warn(item, TILTING, [TOO_SMALL])
        if self.series.variable.answered.all():
            return
        odds = (Diagnostic("odds_ratio", tilted.odds_ratio(lam), lam) for lam in lambdas)
        run.diagnose(label, TILTING, (found for found in odds if not math.isnan(found.value)))
        if scope := run.units.scope:
            chances = scope.probability[scope.gradient.any(axis=0)]
            counts = {"units_of_unknown_scope": len(chances), "mean_scope_probability": float(chances.mean())}
            run.diagnose(label, TILTING, (Diagnostic(*count) for count in counts.items()))
        self._add_tipping(tilted, benchmark)

    def judged(self, results: Sequence[Result], model: str) -> list[Result]:
        """A model's results on the original scale, marked where tilting contradicts them.

        A verdict on the whole mean holds for all that the model gives by that method. A subgroup is one of
        many, so it needs clearer evidence. With a design, the unweighted rows estimate something else.
        """
        if not self.is_reliable:
            return list(results)
        tilted = {
            (other.estimate.lam, *other.estimand): other.estimate
            for lam in {result.estimate.lam for result in results}
            if lam is not None
            for other in self.results(lam)
        }
        wrong, marked = set(), []
        for result in results:
            made = result.estimate
            source = made.method, made.lam, result.weighted
            other = tilted.get((made.lam, *result.estimand))
            differs = other is not None and contradicts(other, made)
            if result.is_whole_mean and differs:
                wrong.add(source)
            elif other is not None and differs:
                differs = abs(other.estimate - made.estimate) > CLEAR_EVIDENCE * gap_se(other, made)
            marked.append(result.cautioned(Status.POOR_FIT) if differs or source in wrong else result)
        if wrong:
            self.series.run.warn(self.series.variable.label, model, [CONTRADICTED])
        return marked

    def _means_and_totals(self, lam: Lambda) -> list[Result]:
        tilted, run = self.tilted, self.series.run
        made = tilted if isinstance(tilted, CannotEstimate) else attempt(lambda: tilted.results(lam))
        if isinstance(made, CannotEstimate):
            return blank_results(lam, made.status, run.units.design, run.units.domains, run.options.totals)
        return self._basis.marked(made)

    def _add_tipping(self, tilted: Tilted, benchmark: float | None) -> None:
        run, whose = self.series.run, self._tipping_row(tilted.status(math.inf))
        if self.series.variable.item:
            curves = [curve for _, curve in self._further[0].curves(Mean(proportion=True), domain="")]
        else:
            curves = [tilted.curve()]
        for curve in (curve for curve in curves if curve.shape[1] > 1 and np.isfinite(curve).all()):
            run.found.add(TippingRow, tipping_rows(whose, curve, benchmark, self.deviation_is_noise))
            if run.options.keeps_curves:
                run.found.curves.append(Curve(About(whose.outcome, whose.by, TILTING), "phi", curve))

    def _add_further_tipping(self) -> None:
        for further in () if self.series.variable.answered.all() else self._further:
            for statistic in (statistic for statistic in further.statistics if statistic.tips):
                for last, curve in further.curves(statistic):
                    whose = self._tipping_row(last.estimate.status)
                    whose = replace(
                        whose,
                        statistic=last.statistic,
                        domain=last.domain,
                        level=last.level,
                        versus=last.qualifier.versus,
                    )
                    self.series.run.found.add(
                        TippingRow, [crossing_zero(whose, curve, self.deviation_is_noise)]
                    )

    def _tipping_row(self, status: Status) -> TippingRow:
        return TippingRow(
            outcome=self.series.variable.label,
            by=self.series.run.units.by,
            model=TILTING,
            method=TILTING,
            weighted=self.series.run.units.design is not None,
            scale="original",
            status=worst(status, Status.OK if self.is_reliable else Status.SMALL_COUNT),
        )
