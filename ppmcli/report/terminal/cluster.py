"""The terminal's account of the cluster models: the mean under each assumption about response."""

from collections.abc import Iterator, Mapping, Sequence

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.report.cluster_text import ASSUMPTIONS, caveats, compared, quoted_rows, sensitivity_sentence
from ppmcli.report.formatting import exact_percent, fixed, interval, is_blank, precision
from ppmcli.report.selection import cell_name, grouped, headline, level_name, whole_means
from ppmcli.report.terminal import MOST_CELLS_IN_FULL
from ppmcli.report.terminal.parts import (
    MOST_ROWS,
    Part,
    flag,
    grid_legend,
    marked,
    paragraph,
    status_legend,
    table,
)


def render(results: Results, outcome: str) -> Iterator[Part]:
    def by_cell(name: str) -> dict[tuple[str, ...], list[Row]]:
        return grouped((row for row in results.rows(name) if row["outcome"] == outcome), results.cell_of)

    estimates, diagnostics = by_cell("estimates"), by_cell("diagnostics")
    quoted = {cell: quoted_rows(rows) for cell, rows in estimates.items()}
    if len(quoted) <= MOST_CELLS_IN_FULL:
        for cell, rows in quoted.items():
            yield paragraph(cell_name(results, rows[0]), "underline")
            yield paragraph(sensitivity_sentence(rows), "bold")
            yield _estimates(results, _respondents(estimates[cell]) + rows)
            yield from _parameters(rows, diagnostics.get(cell, []))
            yield from _subgroups(results, estimates[cell])
    else:
        ranked = sorted(quoted, key=lambda cell: -_disagreement(quoted[cell]))
        first = quoted[ranked[0]]
        yield paragraph(
            f"The least certain cell is {cell_name(results, first[0])}. {sensitivity_sentence(first)}", "bold"
        )
        yield from _by_model(
            ", ".join(results.spec.by), {", ".join(cell): estimates[cell] for cell in ranked}
        )
    shown = [row for rows in quoted.values() for row in rows]
    if compared(shown):
        yield paragraph(caveats({row["model"] for row in shown}))
    yield from status_legend(shown)


def _respondents(estimates: Sequence[Row]) -> list[Row]:
    return headline([row for row in whole_means(estimates) if row["model"] == "none"])


def _disagreement(rows: Sequence[Row]) -> float:
    """The range of the models' means, in standard errors. Infinite where one is missing."""
    if any(is_blank(row["estimate"]) for row in rows):
        return float("inf")
    values = [row["estimate"] for row in compared(rows)]
    errors = [row["se"] for row in rows if not is_blank(row["se"]) and row["se"] > 0]
    return float((max(values) - min(values)) / min(errors)) if errors else 0.0


def _estimates(results: Results, rows: Sequence[Row]) -> Part:
    number, lines, previous = precision(rows), [], ""
    for row in rows:
        assumption = ASSUMPTIONS.get(row["model"], "")
        names = [assumption * (assumption != previous), row["model"]] if assumption else ["(respondents)", ""]
        numbers = [number(row["estimate"]), number(row["se"]), interval(row, number), fixed(row["fmi"])]
        lines.append([*names, *numbers, flag(row)])
        previous = assumption
    headers = [
        "Response\ndepends on",
        "Model",
        "Mean",
        "SE",
        f"{exact_percent(results.spec.confidence)} interval",
        "FMI",
        "",
    ]
    return table(headers, lines, left=(0, 1, 6))


def _parameters(rows: Sequence[Row], diagnostics: Sequence[Row]) -> Iterator[Part]:
    by_model, lines = grouped(diagnostics, lambda row: row["model"]), []
    for model in (row["model"] for row in rows):
        values = {row["name"]: row["value"] for row in by_model.get(model, [])}
        if "rhat" in values:
            names = ("sigma2", "tau2", "omega2", "delta", "delta_sd")
            sizes = [_three_digits(values[name]) if name in values else "" for name in names]
            lines.append([model, *sizes, fixed(values["rhat"]), fixed(values["ess"], 0)])
    if lines:
        yield table(
            ["Model", "sigma2", "tau2", "omega2", "delta", "Its SD", "R-hat", "Effective\ndraws"], lines
        )


def _three_digits(value: float) -> str:
    return format(float(f"{value:.3g}"), ",g")


def _subgroups(results: Results, estimates: Sequence[Row]) -> Iterator[Part]:
    for domain, rows in grouped(
        (row for row in estimates if row["domain"]), lambda row: row["domain"]
    ).items():
        levels = grouped((row | {"domain": ""} for row in rows), lambda row: row["level"])
        yield from _by_model(
            domain, {level_name(results, domain, level): own for level, own in levels.items()}
        )


def _by_model(title: str, groups: Mapping[str, Sequence[Row]]) -> Iterator[Part]:
    """A line for each group, with its respondents' mean and a column for each model."""
    lines, models, flagged = [], [], False
    for name in list(groups)[:MOST_ROWS]:
        rows = _respondents(groups[name]) + quoted_rows(groups[name])
        number, models = precision(rows), [row["model"] for row in rows[1:]]
        flagged |= any(row["status"] != "ok" for row in rows)
        lines.append([name, *(marked(row, number(row["estimate"])) for row in rows)])
    yield table([title, "Respondents", *models], lines)
    yield grid_legend("Means under each model.", flagged, len(groups) - len(lines))
