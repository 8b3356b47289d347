"""All that the `weighting` section finds in one `by` cell."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from ppmcli.analysis.checks import weightless_notes
from ppmcli.analysis.comparison.after import adjusted_rows
from ppmcli.analysis.findings import About, Baseline, Findings
from ppmcli.analysis.weighting import tables
from ppmcli.analysis.weighting.estimates import weighted_results
from ppmcli.analysis.weighting.units import Key, Units, WeightSet
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Estimate
from ppmcli.errors import Note, counted
from ppmcli.survey.completed import Estimands, Result

RESPONDENTS_PER_COLUMN = 5


def weight_cell(units: Units, cell: Mapping[str, str], confidence: float, totals: bool) -> Findings:
    found = Findings()
    baselines = [_baseline(units, key, confidence, totals) for key in units.keys]
    for key, baseline in zip(units.keys, baselines, strict=True):
        found.add_estimates(About(key.label, cell, "none"), baseline.results, baseline)
    if units.status == Status.OK and not units.responded.all():
        found.warn(About("", cell, "weighting"), _fit_notes(units))
    for weights in units.weight_sets():
        _add_weights(found, units, weights, cell)
        if made := weights.adjustment:
            about = About(weights.outcome, cell, weights.scheme)
            found.add("comparison", adjusted_rows(about, units.predictors, made, units.design, confidence))
        for key, baseline in zip(units.keys, baselines, strict=True):
            if weights.outcome in ("", key.label):
                results, notes = _results(units, weights, key, baseline, confidence)
                wanted = [result for result in results if totals or result.statistic == "mean"]
                found.add_estimates(About(key.label, cell, weights.scheme), wanted, baseline)
                found.warn(About(key.label, cell), notes)
    return found


def _baseline(units: Units, key: Key, confidence: float, totals: bool) -> Baseline:
    """An outcome has one set of complete-case rows. If another section has it too, they are that section's."""
    y = key.y if key.shared else units.answers(key)
    estimands = Estimands(
        y, units.design, units.domains, complete_cases=True, totals=totals, proportion=key.proportion
    )
    return Baseline(y, estimands.observed(confidence))


def _results(
    units: Units, weights: WeightSet, key: Key, baseline: Baseline, confidence: float
) -> tuple[list[Result], list[Note]]:
    if weights.adjustment is None:
        blank = Estimate("weighting", None, status=units.status)
        weighted = units.design is not None
        return [replace(own, estimate=blank) for own in baseline.results if own.weighted == weighted], []
    y = units.answers(key)
    return weighted_results(
        y, weights.adjustment, units.design, confidence, units.domains, key.asked, key.proportion
    )


def _add_weights(found: Findings, units: Units, weights: WeightSet, cell: Mapping[str, str]) -> None:
    made, name = weights.adjustment, {"scheme": weights.scheme, "outcome": weights.outcome, **cell}
    found.add("weighting", [name | tables.scheme_row(units, weights)])
    found.add("weighting_cells", (name | row for row in (tables.cell_rows(weights, made) if made else ())))
    found.units.append(tables.unit_rows(units, weights, cell))
    if "propensity" in weights.scores and weights.scores["propensity"].separated:
        message = (
            "The predictors single out units that all responded, or of which none did, so the propensity model "
            "is penalized. Weights can't stand in for a kind of unit that never responds."
        )
        found.warn(About("", cell, "weighting"), [Note(Status.SEPARATION, message)])
    if made and made.wobble and weights.scheme == "canonical" and made.wobble.is_unsteady:
        message = (
            "Another combination of the predictors is nearly as good as the canonical covariate, so another sample "
            "could give quite different cells, and the standard errors may be too small. Prefer `joint`."
        )
        found.warn(About("", cell, weights.scheme), [Note(Code.UNSTEADY_SCORE, message)])
    if made and made.cells.count == 1 and not units.responded.all():
        cause = (
            "All cells were merged to meet `min_respondents` and `max_factor`"
            if made.cells.merges
            else "No score varies, or `groups` is 1"
        )
        message = f"{cause}, so every respondent has the same factor and the means are not adjusted."
        found.warn(About(weights.outcome, cell, weights.scheme), [Note(Code.SINGLE_CELL, message)])


def _fit_notes(units: Units) -> Iterator[Note]:
    for_response, for_outcomes = units.matrices
    yield from weightless_notes(units.base.weight, units.responded)
    yield from for_outcomes.notes or for_response.notes
    respondents, columns = int(units.responded.sum()), len(for_outcomes.terms) + len(units.keys)
    if for_outcomes.terms and respondents < RESPONDENTS_PER_COLUMN * columns:
        yield Note(
            Code.OVERFITTED_SCORE,
            f"The outcomes' score is fitted to {counted(respondents, 'respondent')} with {columns:,} predictor and "
            "outcome columns, so its correlation is overstated and the standard errors may be too small. "
            "Use fewer columns, or larger `by` cells.",
        )
