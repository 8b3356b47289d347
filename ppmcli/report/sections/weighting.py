"""Weighting cells: what they changed, and how the schemes compare."""

from collections.abc import Iterator, Sequence

from ppmcli.analysis.sections.weighting.rows import SchemeRow
from ppmcli.analysis.sections.weighting.sets import scheme_of, set_names
from ppmcli.analysis.tables import EstimateRow
from ppmcli.errors import counted
from ppmcli.report.blocks import Block, Method, paragraph, summary, table
from ppmcli.report.cases import Case, Outcome, best_rows, is_firm, standard_errors_moved
from ppmcli.report.estimate_tables import compared_models
from ppmcli.report.formatting import (
    fixed,
    grouped,
    interval,
    is_blank,
    joined,
    percent,
    span,
    whole,
)
from ppmcli.report.study import Study

_CUT_ON = {
    "propensity": "the chance of responding",
    "predictive_mean": "each outcome's prediction",
    "canonical": "a summary of all predictions",
    "joint": "the chance of responding, and a summary of all predictions",
    "joint_predictive_mean": "the chance of responding, and each outcome's prediction",
}


def quoted(study: Study, case: Case) -> list[EstimateRow]:
    """The case's mean under the scheme that leads, or under the first one where another model does."""
    asked = set_names(study.spec.weighting) if study.spec.weighting else []
    schemes = list(dict.fromkeys(row.model for row in case.means if row.model in asked))
    marked = [row for row in case.means if row.headline and row.model in schemes]
    return marked or best_rows(case.means, next(iter(schemes), ""))


def leading_scheme(study: Study) -> str:
    name = next((row.model for case in study.cases.values() for row in quoted(study, case)), "")
    return scheme_of(name) if scheme_of(name) in _CUT_ON else name


def sentence(study: Study, outcome: Outcome, case: Case) -> str:
    for row in filter(is_firm, quoted(study, case)):
        number = case.number
        before = f"from {number(row.baseline.estimate)}" if row.baseline and is_firm(row.baseline) else ""
        ends = interval(row.ci_low, row.ci_high, number)
        change = joined(before, f"to {number(row.estimate)}", f"({ends} with sampling error)" if ends else "")
        step = "Weighting for nonresponse" if row.model in _CUT_ON else "Weighting with calibration"
        return f"{step} takes the {outcome.measure()} {change}."
    return ""


def blocks(study: Study) -> Iterator[Block]:
    sets = study.results.rows(SchemeRow)
    if not sets:
        return
    limit = "Weighting removes only the bias that the predictors explain."
    yield from summary(paragraph(_shift_sentence(study, sets), _response_sentence(study, sets), limit))
    yield from paragraph(
        "The sample is sorted into cells of similar units, and the respondents of each take on the weight of its "
        "nonrespondents."
        if any(row.cells for row in sets)
        else "",
        *(
            f"The scheme {row} cuts them on {_CUT_ON[row]}."
            for row in grouped(sets, lambda row: row.scheme)
            if row in _CUT_ON
        ),
        _canonical_sentence(sets),
    )
    schemes = grouped((row for row in sets if row.status.has_estimate), lambda row: row.scheme)
    yield from summary(
        table(
            "The weighting schemes",
            ["Scheme", "Cells", "Merges", "Largest factor", "Deff before", "Deff after"],
            ([scheme, *_ranges(rows)] for scheme, rows in schemes.items() if scheme in _CUT_ON),
            "Deff is Kish's design effect: the factor by which unequal weights alone raise a variance.",
            _replication_sentence(sets),
            _files_sentence(sets),
        )
    )
    names, heading = {row.scheme: row.scheme for row in sets}, "The estimate under each weighting scheme"
    yield from compared_models(study, "weighting", heading, names, study.source_name)
    if not any(row.cells for row in sets):
        return
    yield Method(
        "Weighting cells",
        "Cells are cut at quantiles of the chance of responding, of predictions of the outcomes, or of both. Small "
        "cells are merged (Vartivarian and Little, “Weighting adjustments for unit nonresponse with multiple "
        "outcome variables”).",
        "Weighting takes the data to be missing at random within cells. Cells are coarse, so they leave some of the "
        "bias that the predictors explain, and the intervals don't allow for it.",
    )


def _ranges(rows: Sequence[SchemeRow]) -> Iterator[str]:
    """Over the sets of weights that a scheme has: one for each cell, and for some schemes each outcome."""
    yield span([row.cells for row in rows], whole)
    yield span([row.merges for row in rows], whole)
    yield span([row.max_factor for row in rows])
    yield span([row.base_kish_deff for row in rows])
    yield span([row.kish_deff for row in rows])


def _shift_sentence(study: Study, sets: Sequence[SchemeRow]) -> str:
    made = [row for case in study.cases.values() for row in quoted(study, case) if not is_blank(row.bias)]
    if not made:
        return "There is no adjusted mean to show."
    if all(row.respondents == row.n and row.scheme in _CUT_ON for row in sets):
        return "There is no unit nonresponse, so the weights are unchanged."
    top, moved = max(made, key=standard_errors_moved), sum(standard_errors_moved(row) > 1 for row in made)
    subject, size = (
        joined(study.outcome_name(top.outcome), study.place(top.by), by=" in "),
        fixed(standard_errors_moved(top), 1),
    )
    if len(made) == 1:
        return (
            f"The {top.model} weights move the mean of {subject} by {size} standard errors."
            if top.se > 0
            else ""
        )
    return joined(
        f"The {top.model} weights move {whole(moved) if moved else 'none'} of {len(made):,} means by more than a "
        "standard error.",
        f"The largest shift is that of {subject} ({size} standard errors)." if top.se > 0 else "",
    )


def _response_sentence(study: Study, sets: Sequence[SchemeRow]) -> str:
    cells = {row.by: row for row in sets}.values()
    if any(is_blank(row.n) or is_blank(row.respondents) for row in cells):
        return ""
    size, respondents = sum(row.n for row in cells), sum(row.respondents for row in cells)
    who = "responded" if study.spec.response else "answered all the outcomes"
    return (
        f"{respondents:,} of {counted(size, 'eligible unit')} {who} ({percent(respondents / max(size, 1))})."
    )


def _canonical_sentence(sets: Sequence[SchemeRow]) -> str:
    correlation = span([row.canonical_correlation for row in sets])
    explained = span([row.variance_explained for row in sets], percent)
    if not (correlation and explained):
        return ""
    return (
        f"The summary has a canonical correlation of {correlation} with the outcomes, and stands for {explained} of "
        "their standardized variance."
    )


def _replication_sentence(sets: Sequence[SchemeRow]) -> str:
    for row in sets:
        if row.replicates and not is_blank(row.replicates):
            replicates = counted(row.replicates, f"{row.replication.replace('_', ' ')} replicate")
            return f"Standard errors come from {replicates}, with the factors redone in each."
    return ""


def _files_sentence(sets: Sequence[SchemeRow]) -> str:
    names, text = {(row.scheme, row.outcome) for row in sets}, "weights.csv has the weights"
    if len(names) > 1:
        which = "scheme and outcome" if any(outcome for _, outcome in names) else "scheme"
        text += f", {len(names):,} sets of them: keep the rows of one {which}"
    return f"weighting_cells.csv lists the cells and merges. {text}."
