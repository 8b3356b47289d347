"""Tables of estimates that several sections share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ppmcli.analysis.findings import Row
from ppmcli.report.formatting import interval, is_blank, percent, precision
from ppmcli.report.html.blocks import (
    MOST_ROWS,
    Block,
    Heading,
    figure,
    paragraph,
    rest,
    status_note,
    status_words,
    table,
)
from ppmcli.report.html.cases import MOST_OUTCOMES_IN_FULL, Case, Outcome, Study, in_full
from ppmcli.report.plots.estimates import by_name, mean_title
from ppmcli.report.selection import grouped, headline, level_name, weighted_first

MOST_ESTIMATES = 40
MOST_DOMAINS = 6


def design_mark(study: Study, row: Row) -> str:
    return ", unweighted" * (study.spec.design is not None and not row["weighted"])


def estimates_table(
    study: Study, outcome: Outcome, headers: Sequence[str], named: Sequence[tuple[Sequence[str], Row]]
) -> Iterator[Block]:
    """Means on one scale. Each comes with its names, one for each of `headers`."""
    shown = named[:MOST_ESTIMATES]
    if not shown:
        return
    number, title = (
        precision(row for _, row in shown),
        mean_title(shown[0][1]["scale"], outcome.is_proportion),
    )
    yield from table(
        f"{title}, by method",
        [*headers, "Estimate", "Standard error", f"{study.level} interval", "FMI", "Caution"],
        (
            [*names, number(row["estimate"]), number(row["se"]), interval(row, number)]
            + [percent(row["fmi"]), status_words(row)]
            for names, row in shown
        ),
        text=(*range(len(headers)), -1),
        note=status_note(row for _, row in shown) + rest(len(named), "estimates.csv", MOST_ESTIMATES),
    )


def side_by_side(
    caption: str, title: str, lines: Mapping[str, Mapping[str, Row | None]], count: int, note: str = ""
) -> Iterator[Block]:
    """A line for each group and a column for each estimate of it. `count` is that of all groups."""
    headers = list(dict.fromkeys(name for line in lines.values() for name in line))
    shown = [row for line in lines.values() for row in line.values() if row]

    def cells(line: Mapping[str, Row | None]) -> list[str]:
        number = precision(row for row in line.values() if row and row["status"] != "weak_proxy")
        return [_with_error(line.get(name), number) for name in headers]

    cautions = {row["status"] for row in shown if not is_blank(row["estimate"])} - {"ok"}
    marks = " A ! marks a caution." * bool(cautions - {"weak_proxy"})
    marks += " Too weak: the predictors can't support that estimate." * ("weak_proxy" in cautions)
    marks += " A dash marks an estimate that could not be made." * any(
        is_blank(row["estimate"]) for row in shown
    )
    yield from table(
        caption,
        [title, *headers],
        ([name, *cells(line)] for name, line in lines.items()),
        note=f"{note} Standard errors are in brackets.{marks}{rest(count, 'estimates.csv', len(lines))}",
    )


def _with_error(row: Row | None, number: Callable[[Any], str]) -> str:
    if row is None or is_blank(row["estimate"]):
        return "–"
    if row["status"] == "weak_proxy":
        return "too weak"
    error = "" if is_blank(row["se"]) else f" ({number(row['se'])})"
    return "! " * (row["status"] != "ok") + number(row["estimate"]) + error


Columns = Callable[[Sequence[Row]], dict[str, Row]]  # picks and names some of one group's estimates


def line_of(case: Case, rows: Sequence[Row], columns: Columns) -> dict[str, Row | None]:
    """The respondents' figure, and then the columns."""
    picked = columns(rows)
    return {"Respondents": case.respondents(next(iter(picked.values()))), **picked} if picked else {}


def by_model(names: Mapping[str, str]) -> Columns:
    """A column for each of these models, under its name."""

    def columns(rows: Sequence[Row]) -> dict[str, Row]:
        models = grouped(rows, lambda row: row["model"])
        return {name: headline(models[model])[0] for model, name in names.items() if model in models}

    return columns


def breakdown(
    study: Study, outcome: Outcome, case: Case, columns: Columns, note: str = ""
) -> Iterator[Block]:
    """One case's total, and its means by subgroup."""
    original = [row for row in case.estimates if row["scale"] == "original"]
    # A total of blood pressures would mean nothing. Only the gamma model shows that an outcome is an amount.
    if case.means_of(["gamma"]):
        line = columns([row for row in original if row["statistic"] == "total" and not row["domain"]])
        if any(not is_blank(row["estimate"]) for row in line.values()):
            yield from side_by_side("Population total", "", {"Total": line}, 1, note)
    means = (row for row in original if row["statistic"] == "mean" and row["domain"])
    for domain, rows in list(grouped(means, lambda row: row["domain"]).items())[:MOST_DOMAINS]:
        levels = list(grouped(rows, lambda row: row["level"]).items())
        lines = {
            level_name(study.results, domain, level): line_of(case, own, columns)
            for level, own in levels[:MOST_ROWS]
        }
        if any(lines.values()):
            label = study.results.data.columns[domain].label or domain
            caption = f"{mean_title('original', outcome.is_proportion)} by {label}"
            yield from side_by_side(caption, "Subgroup", lines, len(levels), note)


def cells_table(study: Study, outcome: Outcome, columns: Columns, note: str = "") -> Iterator[Block]:
    """The means of an outcome's worst cells."""
    lines = {
        study.cell_text(case.means[0]): line_of(case, case.means, columns)
        for case in outcome.cases[:MOST_ROWS]
    }
    scales = [row["scale"] for line in lines.values() for row in line.values() if row]
    if scales:
        caption = f"{mean_title(scales[0], outcome.is_proportion)} in each cell, worst first"
        yield from side_by_side(caption, study.cell_header, lines, len(outcome.cases), note)


def compared_models(
    study: Study, kind: str, heading: str, models: Mapping[str, str], name: Callable[[Row], str]
) -> Iterator[Block]:
    """Each outcome that has these models, which have no lambda. `kind` begins the names of the plots' files."""
    outcomes = [own for own in study.outcomes if own.worst.means_of(models)]
    shown, columns = outcomes[:MOST_OUTCOMES_IN_FULL], by_model(models)
    cells = in_full(shown)
    for outcome in shown:
        yield Heading(outcome.title)
        if len(outcome.cases) > cells:
            yield from cells_table(study, outcome, columns)
        for case in outcome.cases[:cells]:
            yield from cell_heading(outcome, case, cells)
            rows = [row for row in case.means_of(["none", *models]) if row["scale"] == "original"]
            named = [(name(row), row) for row in weighted_first(rows)]
            title = mean_title("original", outcome.is_proportion)
            plot = by_name(named, heading, outcome.subject(case), title, study.level, outcome.benchmark)
            yield from figure(plot, kind, case.outcome, *case.cell)
            yield from estimates_table(study, outcome, ["Method"], [([text], row) for text, row in named])
            yield from breakdown(study, outcome, case, columns)
    yield from paragraph(rest(len(outcomes), "estimates.csv", len(shown), "more outcome"), style="note")


def cell_heading(outcome: Outcome, case: Case, cells: int) -> Iterator[Block]:
    if case.place:
        yield Heading(f"The worst cell: {case.place}" if len(outcome.cases) > cells else case.place, 4)
