"""The terminal's account of the measurement-error model, beside its comparators."""

from collections.abc import Iterator, Mapping, Sequence

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.errors import counted
from ppmcli.report.formatting import exact_percent, fixed, interval, precision
from ppmcli.report.measurement_error_text import (
    assumption,
    conclusion,
    evidence,
    leading_rows,
    method_name,
    section_rows,
)
from ppmcli.report.selection import cell_name, grouped, level_name, whole_means
from ppmcli.report.terminal import MOST_CELLS_IN_FULL, MOST_OUTCOMES
from ppmcli.report.terminal.parts import (
    MOST_ROWS,
    STAR_LEGEND,
    Part,
    flag,
    grid_legend,
    heading,
    marked,
    paragraph,
    status_legend,
    table,
)


def render(results: Results) -> Iterator[Part]:
    section = results.spec.measurement_error
    assert section is not None
    listed = section.measured[:MOST_OUTCOMES]
    rows = [row for row in section_rows(results) if row["outcome"] in listed]
    yield heading(f"Measurement error: {section.auxiliary} stands for {section.true_value}")
    if len(results.data.cells) > MOST_CELLS_IN_FULL:
        for outcome, own in grouped(whole_means(rows), lambda row: row["outcome"]).items():
            yield paragraph(f"Mean of {outcome}", "bold")
            cells = grouped(own, lambda row: ", ".join(results.cell_of(row)))
            yield from _side_by_side(results, ", ".join(results.spec.by), cells)
    else:
        for cell, own in grouped(rows, results.cell_of).items():
            yield paragraph(cell_name(results, own[0]), "underline")
            for outcome_rows in grouped(own, lambda row: row["outcome"]).values():
                yield from _outcome(results, outcome_rows, section.true_value)
            yield paragraph(evidence(results, cell))
    if rest := len(section.measured) - len(listed):
        yield paragraph(f"The result folder has {counted(rest, 'more outcome')}.")
    starred = results.spec.design is not None and (
        "mi" not in results.spec.methods
        or (len(results.spec.methods) > 1 and len(results.data.cells) <= MOST_CELLS_IN_FULL)
    )
    yield paragraph(assumption(results) + f" {STAR_LEGEND}" * starred, "dim")


def _outcome(results: Results, rows: Sequence[Row], true_value: str) -> Iterator[Part]:
    means = whole_means(rows)
    yield paragraph(conclusion(means, true_value), "bold")
    by_method = grouped(means, method_name).values()
    shown = sorted(
        (max(own, key=lambda row: row["weighted"]) for own in by_method), key=lambda row: not row["weighted"]
    )
    number = precision(shown)
    yield table(
        ["Method", "Mean", "SE", f"{exact_percent(results.spec.confidence)} interval", "FMI", ""],
        (
            [_name(results, row), number(row["estimate"]), number(row["se"]), interval(row, number)]
            + [fixed(row["fmi"]), flag(row)]
            for row in shown
        ),
        left=(0, 5),
    )
    yield from status_legend(shown)
    for domain, own in grouped((row for row in rows if row["domain"]), lambda row: row["domain"]).items():
        levels = grouped(own, lambda row: level_name(results, row["domain"], row["level"]))
        yield from _side_by_side(results, domain, levels)


def _side_by_side(results: Results, title: str, groups: Mapping[str, Sequence[Row]]) -> Iterator[Part]:
    """A line for each cell or subgroup, and a column for each model."""
    lines = {name: list(leading_rows(rows).values()) for name, rows in list(groups.items())[:MOST_ROWS]}
    headers = ["\n".join(_name(results, row).split(" ", 1)) for row in next(iter(lines.values()))]
    yield table([title, *headers], ([name, *_marked(rows)] for name, rows in lines.items()))
    flagged = any(row["status"] != "ok" for rows in lines.values() for row in rows)
    yield grid_legend("", flagged, len(groups) - len(lines))


def _marked(rows: Sequence[Row]) -> list[str]:
    number = precision(rows)
    return [marked(row, number(row["estimate"])) for row in rows]


def _name(results: Results, row: Row) -> str:
    return method_name(row) + "*" * (results.spec.design is not None and not row["weighted"])
