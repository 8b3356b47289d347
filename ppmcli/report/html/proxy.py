"""One outcome under the normal, gamma and binary proxy models."""

from collections.abc import Iterator, Sequence

from ppmcli.analysis.findings import Row, lambda_text
from ppmcli.report import gamma_text
from ppmcli.report.formatting import METHOD_NAMES, is_blank, precision, weighted_method
from ppmcli.report.html import tables
from ppmcli.report.html.blocks import MOST_ROWS, Block, figure, paragraph
from ppmcli.report.html.cases import UNASSESSED, Case, Outcome, Study
from ppmcli.report.plots import curves, differences
from ppmcli.report.plots.estimates import by_lambda, lambda_symbol, mean_title, some_lambdas
from ppmcli.report.selection import grouped, headline, weighted_first
from ppmcli.report.sentences import range_sentence, tipping_sentence

MOST_LAMBDA_COLUMNS = 4


def detail(
    study: Study, outcome: Outcome, case: Case, gamma: Sequence[gamma_text.GammaCell]
) -> Iterator[Block]:
    if case.evidence is None:
        return
    lead, models = case.evidence["model"], [row["model"] for row in case.taxonomy]
    moved = range_sentence(case.means, lead) if case.concern else ""
    yield from paragraph(moved or case.evidence["reading"], style="lead")
    yield from _estimates(study, outcome, case, models)
    yield from tables.breakdown(study, outcome, case, _by_lambda(lead), _source(case, lead))
    if not case.concern:
        return
    for model, tipping in grouped(case.tipping, lambda row: row["model"]).items():
        yield from _tipping(study, outcome, case, model, tipping)
    if gamma:
        yield from paragraph(*gamma_sentences(gamma)[:2])
        positive = round(
            case.evidence["respondents"] * (1 - case.values("gamma").get("zero_share_respondents", 0))
        )
        plot = curves.gamma_fit(case.curves_of("gamma", "ecdf"), positive, outcome.subject(case))
        yield from figure(plot, "gamma_fit", case.outcome, *case.cell)
    for model in models:
        yield from trace(outcome, case, model)


def _estimates(study: Study, outcome: Outcome, case: Case, models: Sequence[str]) -> Iterator[Block]:
    means = case.means_of(["none", *models])
    if case.concern in (0, UNASSESSED):  # the models' rows would all say the same
        means = [row for row in case.means_of(["none"]) if not is_blank(row["estimate"])]
    scales = grouped(means, lambda row: row["scale"])
    for scale, rows in sorted(scales.items(), key=lambda item: item[0] != "original"):
        is_original = scale == "original"
        if not is_original:
            if all(row["method"] in ("cc", "mi") for row in rows):
                continue
            yield from paragraph(
                f"The model works on the {scale} scale, and only MI can be taken back to the original one. The "
                f"category and the FMI in the finding refer to the {scale} scale."
            )
        title, benchmark = (
            mean_title(scale, outcome.is_proportion),
            outcome.benchmark if is_original else None,
        )
        plot = by_lambda(rows, outcome.subject(case), title, study.level, benchmark)
        yield from figure(plot, "estimates", case.outcome, *case.cell, "" if is_original else scale)
        named = [([_method(study, row, len(models) > 1), _lambda(row)], row) for row in weighted_first(rows)]
        yield from tables.estimates_table(study, outcome, ["Method", "λ"], named)


def gamma_sentences(cells: Sequence[gamma_text.GammaCell]) -> list[str]:
    return [
        gamma_text.fit_sentence(cells),
        gamma_text.comparison_sentence(cells),
        gamma_text.fmi_sentence(cells),
    ]


def trace(outcome: Outcome, case: Case, model: str) -> Iterator[Block]:
    rhats = {name[5:]: value for name, value in case.values(model).items() if name.startswith("rhat:")}
    plot = curves.traces(case.curves_of(model, "trace"), rhats, outcome.subject(case, f"{model} model"))
    yield from figure(plot, "trace", case.outcome, *case.cell, model)


def _tipping(
    study: Study, outcome: Outcome, case: Case, model: str, tipping: Sequence[Row]
) -> Iterator[Block]:
    how = tipping[0]
    number = precision(row for row in case.means_of([model]) if row["scale"] == how["scale"])
    sentence = tipping_sentence(tipping, number)
    if len(case.taxonomy) > 1:
        sentence = f"Under the {model} model, {sentence[0].lower()}{sentence[1:]}"
    yield from paragraph(sentence)
    for curve in case.curves_of(model, "phi").values():
        subject = outcome.subject(case, f"{model} model, {weighted_method(how)}")
        title = mean_title(how["scale"], outcome.is_proportion)
        benchmark = outcome.benchmark if how["scale"] == "original" else None
        plot = curves.over_phi(curve, tipping, subject, title, study.level, benchmark)
        yield from figure(plot, "phi", case.outcome, *case.cell, model * (len(case.taxonomy) > 1))


def cells(study: Study, outcome: Outcome) -> Iterator[Block]:
    """An outcome in many cells, under the model of its worst."""
    if outcome.worst.evidence is None:
        return
    model, shown = outcome.worst.evidence["model"], outcome.cases[:MOST_ROWS]
    quoted = [case.quoted(model) for case in shown]
    relative = all(row["scale"] == "original" and not _baseline(row) <= 0 for rows in quoted for row in rows)
    series = {
        lambda_symbol(lam): [
            next((_shift(row, relative) for row in rows if row["lambda"] == lam), None) for rows in quoted
        ]
        for lam in some_lambdas(quoted[0], MOST_LAMBDA_COLUMNS)
    }
    which = (
        f"the worst {len(shown)} of {len(outcome.cases):,} cells"
        if len(shown) < len(outcome.cases)
        else "worst first"
    )
    subject = f"{outcome.title}; by {study.cell_header}; {model} model; {which}"
    yield from figure(
        differences.shifts([study.cell_text(case.means[0]) for case in shown], series, subject, relative),
        "cells",
        outcome.name,
    )
    yield from tables.cells_table(study, outcome, _by_lambda(model), _source(outcome.worst, model))


def _baseline(row: Row) -> float:
    return float(row["estimate"] + row["bias"])


def _shift(row: Row, relative: bool) -> float | None:
    if row["status"] == "weak_proxy" or is_blank(row["bias"]):
        return None
    return float(-row["bias"] / _baseline(row) if relative else -row["standardized_bias"])


def _by_lambda(model: str) -> tables.Columns:
    def columns(rows: Sequence[Row]) -> dict[str, Row]:
        quoted = headline([row for row in rows if row["model"] == model])
        lambdas = some_lambdas(quoted, MOST_LAMBDA_COLUMNS)
        return {lambda_symbol(lam): row for lam in lambdas for row in quoted if row["lambda"] == lam}

    return columns


def _source(case: Case, model: str) -> str:
    return "".join(f"By {weighted_method(row)}, under the {model} model." for row in case.quoted(model)[:1])


def _lambda(row: Row) -> str:
    return lambda_text(row["lambda"]).replace("inf", "∞")


def _method(study: Study, row: Row, names_model: bool) -> str:
    model = f"{row['model']} " * (names_model and row["method"] != "cc")
    return model + METHOD_NAMES[row["method"]] + tables.design_mark(study, row)
