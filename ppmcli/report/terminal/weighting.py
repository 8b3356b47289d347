"""The terminal's account of the weighting cells: what they changed, and how the schemes compare."""

from collections.abc import Iterator, Sequence

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.errors import counted
from ppmcli.report import weighting_text as text
from ppmcli.report.formatting import (
    column_span,
    exact_percent,
    fixed,
    interval,
    is_blank,
    percent,
    precision,
    span,
)
from ppmcli.report.selection import cell_name, grouped, level_name, outcome_title, whole_means
from ppmcli.report.terminal.parts import MOST_ROWS, Part, flag, heading, paragraph, status_legend, table

MOST_TABLES = 8


def render(results: Results) -> Iterator[Part]:
    means = text.adjusted_means(results)
    yield heading("Weighting cells")
    yield paragraph(text.shift_sentence(results, means), "bold")
    yield paragraph(f"{text.response_sentence(results)} {text.LIMITS}")
    yield from _schemes(results)
    if len(means) <= MOST_TABLES:
        rows = grouped(_own_rows(results), lambda row: (row["outcome"], results.cell_of(row)))
        for mean in means:
            yield from _outcome(results, mean, rows[mean["outcome"], results.cell_of(mean)])
    else:
        yield from _largest_shifts(results, means)
    legend = (text.KISH_LEGEND, text.replication_sentence(results), text.files_sentence(results))
    yield paragraph(" ".join(filter(None, legend)), "dim")


def _own_rows(results: Results) -> list[Row]:
    """The adjusted means, and the respondents' means that they are compared with."""
    wanted = ("mean", "original", results.spec.design is not None)
    return [
        row
        for row in results.rows("estimates")
        if (row["method"] == "cc" or row["model"] in text.PREFERENCE)
        and (row["statistic"], row["scale"], row["weighted"]) == wanted
    ]


def _schemes(results: Results) -> Iterator[Part]:
    """A line for each scheme, with ranges where it has several sets of weights."""
    made = [row for row in results.rows("weighting") if row["status"] == "ok"]
    if not made:
        return
    columns = (("cells", 0), ("merges", 0), ("max_factor", 2), ("kish_deff", 2))
    yield table(
        ["Scheme", "Cells", "Merges", "Largest factor", "Deff"],
        (
            [scheme, *(column_span(rows, name, decimals) for name, decimals in columns)]
            for scheme, rows in grouped(made, lambda row: row["scheme"]).items()
        ),
    )
    if canonical := [row for row in made if not is_blank(row["variance_explained"])]:
        shares = [row["variance_explained"] for row in canonical]
        yield paragraph(
            f"The canonical correlation is {column_span(canonical, 'canonical_correlation', 2)}, and its variate "
            f"explains {span(min(shares), max(shares), percent)} of the outcomes' standardized variance."
        )


def _outcome(results: Results, lead: Row, rows: Sequence[Row]) -> Iterator[Part]:
    """One outcome in one cell, under every scheme."""
    sets = {
        row["scheme"]: row
        for row in results.rows("weighting")
        if row["outcome"] in ("", lead["outcome"]) and results.cell_of(row) == results.cell_of(lead)
    }
    deffs = {scheme: row.get("kish_deff") for scheme, row in sets.items()}
    deffs["none"] = sets[lead["model"]].get("base_kish_deff")
    shown, lines = whole_means(rows), []
    number = precision(shown)
    for row in shown:
        name = "Respondents" if row["method"] == "cc" else row["model"]
        numbers = [
            number(row["estimate"]),
            number(row["se"]),
            interval(row, number),
            fixed(deffs[row["model"]]),
        ]
        lines.append([name, *numbers, flag(row)])
    title = ", ".join(filter(None, [outcome_title(results, lead["outcome"]), cell_name(results, lead)]))
    yield paragraph(title, "underline")
    yield table(
        ["Scheme", "Mean", "SE", f"{exact_percent(results.spec.confidence)} interval", "Deff", ""],
        lines,
        (0, 5),
    )
    subgroups = [row for row in rows if row["domain"] and row["model"] == lead["model"]]
    for domain, own in grouped(subgroups, lambda row: row["domain"]).items():
        yield from _shifts([domain], [([level_name(results, domain, row["level"])], row) for row in own])
    yield from status_legend([*shown, *subgroups])


def _largest_shifts(results: Results, means: Sequence[Row]) -> Iterator[Part]:
    named = [([row["outcome"], ", ".join(results.cell_of(row))], row) for row in means]
    yield from _shifts(["Outcome", ", ".join(results.spec.by)], named)
    yield from status_legend(means[:MOST_ROWS])


def _shifts(headers: Sequence[str], named: Sequence[tuple[Sequence[str], Row]]) -> Iterator[Part]:
    """The first few of one scheme's means, beside those of the respondents."""
    lines = []
    for names, row in named[:MOST_ROWS]:
        number = precision([row])
        values = (row["estimate"] + row["bias"], row["estimate"], row["se"])
        lines.append([*names, *map(number, values), flag(row)])
    left = (*range(len(headers)), len(headers) + 3)
    yield table([*headers, "Respondents", named[0][1]["model"], "SE", ""], lines, left)
    if len(named) > MOST_ROWS:
        yield paragraph(f"estimates.csv has {counted(len(named) - MOST_ROWS, 'more row')}.", "dim")
