"""The terminal's account of the proxy models: the taxonomy first, then each outcome's estimates."""

from collections import Counter
from collections.abc import Iterator, Sequence

from ppmcli.analysis.findings import Row, lambda_text
from ppmcli.analysis.results import Results
from ppmcli.report.formatting import (
    METHOD_NAMES,
    exact_percent,
    fixed,
    interval,
    percent,
    precision,
    span,
    weighted_method,
)
from ppmcli.report.selection import (
    cell_name,
    grouped,
    headline,
    level_name,
    weighted_first,
    whole_means,
    worst_first,
)
from ppmcli.report.sentences import range_sentence, taxonomy_legend, tipping_sentence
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

MOST_LAMBDA_COLUMNS = 4


def overview(results: Results) -> Iterator[Part]:
    """Each outcome's category, worst first."""
    rows = worst_first(results.rows("taxonomy"))
    counts = Counter(row.get("category") for row in rows if row.get("response_rate") != 1)
    if len(rows) > MOST_ROWS:
        parts = [
            f"{counts[category]:,} in category {category}" for category in (4, 3, 2, 1) if counts[category]
        ]
        parts += [f"{counts[None]:,} not assessed"] * bool(counts[None])
        parts += [f"{len(rows) - counts.total():,} without nonresponse"] * (len(rows) > counts.total())
        yield paragraph(f"Of {len(rows):,} analyses: {', '.join(parts)}. The worst {MOST_ROWS} are:")
    yield table(
        ["Outcome", ", ".join(results.spec.by), "Model", "Category", "Response", "rho", "d*", "FMI"],
        (
            [
                row["outcome"],
                ", ".join(results.cell_of(row)),
                row["model"],
                str(row.get("category", "none")),
                percent(row.get("response_rate")),
                fixed(row.get("rho")),
                fixed(row.get("d_star"), 3),
                span(row.get("fmi_min"), row.get("fmi_max"), fixed).replace(" to ", "-"),
            ]
            for row in rows[:MOST_ROWS]
        ),
        left=(0, 1, 2),
    )
    yield paragraph(taxonomy_legend(results), "dim")


def detail(
    results: Results, estimates: Sequence[Row], taxonomy: Sequence[Row], tipping: Sequence[Row]
) -> Iterator[Part]:
    """One outcome in one cell, with the conclusion of its first model."""
    means, first = whole_means(estimates), taxonomy[0]
    category = f"Category {first['category']}. " if "category" in first and first["response_rate"] < 1 else ""
    moved = range_sentence(means, first["model"]) if first["response_rate"] != 1 else ""
    yield paragraph(moved, "bold")
    yield paragraph(category + first["reading"])
    models = [row["model"] for row in taxonomy]
    shown = weighted_first([row for row in means if row["model"] in ("none", *models)])
    shown.sort(key=lambda row: row["scale"] != "original")
    for scale, rows in grouped(shown, lambda row: row["scale"]).items():
        yield _estimates(results, rows, scale, len(models) > 1)
    yield from status_legend(shown)
    if own := [row for row in tipping if row["model"] == first["model"]]:
        yield paragraph(tipping_sentence(own, precision(row for row in shown if row["scale"] == "original")))
    by_domain = grouped((row for row in estimates if row["statistic"] == "mean"), lambda row: row["domain"])
    for domain, rows in by_domain.items():
        if domain:
            yield from _subgroups(results, domain, rows, first["model"])


def cells(results: Results, estimates: Sequence[Row], taxonomy: Sequence[Row]) -> Iterator[Part]:
    """One outcome in many cells: the estimates of its first model, in the worst cells."""
    model = taxonomy[0]["model"]
    ranked = worst_first(row for row in taxonomy if row["model"] == model)
    by_cell = grouped(whole_means(estimates), results.cell_of)
    groups = {", ".join(results.cell_of(row)): by_cell[results.cell_of(row)] for row in ranked[:MOST_ROWS]}
    yield paragraph(f"The worst cell is {cell_name(results, ranked[0])}. {ranked[0]['reading']}")
    yield from _by_lambda(", ".join(results.spec.by), groups, model, len(ranked))


def _estimates(results: Results, rows: Sequence[Row], scale: str, names_model: bool) -> Part:
    number, lines, previous = precision(rows), [], ""
    for row in rows:
        method = METHOD_NAMES[row["method"]]
        if names_model and row["model"] != "none":
            method = f"{row['model']} {method}"
        method += "*" * (results.spec.design is not None and not row["weighted"])
        numbers = [number(row["estimate"]), number(row["se"]), interval(row, number), fixed(row["fmi"])]
        lines.append([method * (method != previous), lambda_text(row["lambda"]), *numbers, flag(row)])
        previous = method
    mean = "Mean" if scale == "original" else f"Mean of {scale}"
    headers = [
        "Method",
        "Lambda",
        mean,
        "SE",
        f"{exact_percent(results.spec.confidence)} interval",
        "FMI",
        "",
    ]
    return table(headers, lines, left=(0, 6))


def _subgroups(results: Results, domain: str, rows: Sequence[Row], model: str) -> Iterator[Part]:
    levels = list(grouped(rows, lambda row: row["level"]).items())
    groups = {level_name(results, domain, level): own for level, own in levels[:MOST_ROWS]}
    yield from _by_lambda(domain, groups, model, len(levels))


def _by_lambda(title: str, groups: dict[str, list[Row]], model: str, count: int) -> Iterator[Part]:
    """A line for each group, with its respondents' mean and a column for each lambda."""
    lines, chosen, flagged = [], [], False
    for name, rows in groups.items():
        chosen = headline([row for row in rows if row["model"] == model])
        if len(chosen) > MOST_LAMBDA_COLUMNS:
            chosen = [*chosen[: MOST_LAMBDA_COLUMNS - 1], chosen[-1]]
        cases = [row for row in rows if chosen and row["method"] == "cc" and _alike(row, chosen[0])]
        number = precision(cases + chosen)
        flagged |= any(row["status"] != "ok" for row in chosen)
        lines.append([name, *(marked(row, number(row["estimate"])) for row in cases + chosen)])
    if chosen:
        yield table(
            [title, "Respondents", *(f"lambda {lambda_text(row['lambda'])}" for row in chosen)], lines
        )
        scale = "" if chosen[0]["scale"] == "original" else f" of the {chosen[0]['scale']}"
        kind = weighted_method(chosen[0])
        yield grid_legend(f"Means{scale} by {kind}, {model} model.", flagged, count - len(lines))


def _alike(row: Row, other: Row) -> bool:
    return (row["scale"], row["weighted"]) == (other["scale"], other["weighted"])
