"""All that the `weighting` section finds in one `by` cell."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ppmcli.analysis.cell import CellRun, Options, Series
from ppmcli.analysis.output import About, Output
from ppmcli.analysis.prepare.checks import weightless_notes
from ppmcli.analysis.sections.weighting import tables
from ppmcli.analysis.sections.weighting.adjustment import Adjustment
from ppmcli.analysis.sections.weighting.balance import adjusted_rows
from ppmcli.analysis.sections.weighting.estimates import weighted_results
from ppmcli.analysis.sections.weighting.rows import CalibrationRow, SchemeRow, WeightingCellRow
from ppmcli.analysis.sections.weighting.sets import Frame, WeightSet
from ppmcli.analysis.tables import ComparisonRow
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Estimate
from ppmcli.errors import Note, counted
from ppmcli.survey.results import Result
from ppmcli.survey.variance import scope_variance

RESPONDENTS_PER_COLUMN = 5


def weight_cell(frame: Frame, options: Options) -> Output:
    run, units = CellRun(frame.units, options), frame.units
    # An outcome has one set of complete-case rows. If another section has it too, they are that section's.
    outcomes = [
        Series(run, key if (key.item or key.label) in frame.shared else replace(key, y=frame.answers(key)))
        for key in units.variables
    ]
    if frame.status == Status.OK and not frame.responded.all():
        run.warn("", "weighting", _fit_notes(frame))
    for weights in frame.weight_sets():
        _add_weights(run, frame, weights)
        for series in outcomes:
            if weights.outcome in ("", series.variable.label):
                used = frame.responded & series.variable.answered
                series.add(weights.name, _results(run, frame, weights, series), used)
    return run.found


def _results(run: CellRun, frame: Frame, weights: WeightSet, series: Series) -> list[Result]:
    design, domains, key = run.units.design, run.units.domains, series.variable
    if weights.final is None:
        blank = Estimate("weighting", None, status=weights.status)
        cases = (result for result in series.complete_cases if result.weighted == (design is not None))
        return [replace(result, estimate=blank) for result in cases]
    of_scope = None
    if (
        design and frame.eligibility and not weights.calibrated
    ):  # the replicates take its probabilities as known
        y = np.where(key.asked | ~frame.responded, frame.answers(key), 0.0)
        of_scope = partial(scope_variance, y, design, frame.eligibility)
    results, notes = weighted_results(
        frame.answers(key),
        weights.final,
        design,
        run.options.confidence,
        domains,
        key.asked,
        key.proportion,
        key.further,
        of_scope,
    )
    run.warn(key.label, "", notes)
    return results


def _add_weights(run: CellRun, frame: Frame, weights: WeightSet) -> None:
    units, cells = run.units, None if weights.method else weights.adjustment
    run.found.add(SchemeRow, [tables.scheme_row(frame, weights)])
    run.found.add(WeightingCellRow, tables.cell_rows(frame, weights, cells) if cells else ())
    run.found.units.append(tables.unit_columns(frame, weights))
    run.warn(weights.outcome, weights.name, weights.notes)
    if cells:
        _warn_of_cells(run, frame, weights, cells)
    elif frame.calibrator and weights.adjustment:
        totals = frame.calibrator.rows(weights.name, weights.outcome, weights.adjustment, weights.calibrated)
        run.found.add(CalibrationRow, totals)
    # Calibration after cells corrects the sample itself, which is then no standard to compare with.
    if compared := cells if weights.celled else weights.final:
        about = About(weights.outcome, units.by, weights.name)
        rows = adjusted_rows(about, units.predictors, compared, units.design, run.options.confidence)
        run.found.add(ComparisonRow, rows)


def _warn_of_cells(run: CellRun, frame: Frame, weights: WeightSet, made: Adjustment) -> None:
    if "propensity" in weights.scores and weights.scores["propensity"].separated:
        message = (
            "The predictors single out units that all responded, or of which none did, so the propensity model "
            "is penalized. Weights can't stand in for a kind of unit that never responds."
        )
        run.warn("", "weighting", [Note(Status.SEPARATION, message)])
    if made.wobble and weights.scheme == "canonical" and made.wobble.is_unsteady:
        message = (
            "Another combination of the predictors is nearly as good as the canonical covariate, so another sample "
            "could give quite different cells, and the standard errors may be too small. Prefer `joint`."
        )
        run.warn("", weights.scheme, [Note(Code.UNSTEADY_SCORE, message)])
    if made.cells.count == 1 and not frame.responded.all():
        cause = (
            "All cells were merged to meet `min_respondents` and `max_factor`"
            if made.cells.merges
            else "No score varies, or `groups` is 1"
        )
        message = f"{cause}, so every respondent has the same factor and the means are not adjusted."
        run.warn(weights.outcome, weights.scheme, [Note(Code.SINGLE_CELL, message)])


def _fit_notes(frame: Frame) -> Iterator[Note]:
    if not frame.spec.has_cells:
        return
    for_response, for_outcomes = frame.matrices
    yield from weightless_notes(frame.base.weight, frame.responded)
    yield from for_outcomes.notes or for_response.notes
    respondents, columns = int(frame.responded.sum()), len(for_outcomes.terms) + len(frame.units.variables)
    if for_outcomes.terms and respondents < RESPONDENTS_PER_COLUMN * columns:
        yield Note(
            Code.OVERFITTED_SCORE,
            f"The outcomes' score is fitted to {counted(respondents, 'respondent')} with {columns:,} predictor and "
            "outcome columns, so its correlation is overstated and the standard errors may be too small. "
            "Use fewer columns, or larger `by` cells.",
        )
