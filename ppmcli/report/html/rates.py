"""The section on response rates, from response.csv."""

from collections.abc import Iterator, Sequence

from ppmcli.analysis.findings import Row
from ppmcli.report.formatting import exact_percent, fixed, is_blank
from ppmcli.report.html.blocks import MOST_ROWS, Block, Paragraph, paragraph, rest, table
from ppmcli.report.html.cases import Study
from ppmcli.report.rates_text import RATE_NAMES, judged, rate_text
from ppmcli.report.selection import grouped, outcome_title

_UNIT_RATES = {
    "rr1": "Cases of unknown eligibility all count as eligible",
    "rr3": "They count as eligible at the rate of the known cases",
    "rr5": "They are left out",
    "r_indicator": "1 if response is unrelated to the predictors",
}
_ITEM_NOTES = {
    "item": "Item response is the share who answered, of those to whom the question applies.",
    "quantity": "Quantity response is the share of the estimated total that was reported.",
    "r_indicator": "The R-indicator is 1 if response is unrelated to the predictors, and falls as it varies with them.",
}


def section(study: Study) -> Iterator[Block]:
    rows = [row for row in study.results.rows("response") if not is_blank(row.get("unweighted"))]
    if not rows:
        return
    parts = grouped(
        rows, lambda row: (bool(row["outcome"]), bool(row["domain"] or any(study.results.cell_of(row))))
    )
    limits = study.spec.thresholds
    yield from paragraph(
        f"A rate is flagged when it is below {exact_percent(limits.unit_response)} for units or "
        f"{exact_percent(limits.item_response)} for items.",
        "The weighted rate decides." * (study.spec.design is not None),
        "A low rate raises the risk of bias, but does not measure it.",
    )
    if (False, False) in parts:
        yield from _unit_rates(study, parts[False, False])
    else:
        yield Paragraph("The specification does not say who took part, so there are no unit response rates.")
    yield from _wide(study, "Unit response by subgroup, lowest first", parts.get((False, True), []))
    yield from _wide(study, "Response to each outcome, lowest first", parts.get((True, False), []))
    yield from _wide(study, "Response to each outcome by subgroup, lowest first", parts.get((True, True), []))


def _unit_rates(study: Study, rows: Sequence[Row]) -> Iterator[Block]:
    counts = rows[0]
    yield from table(
        "Unit response (rates as AAPOR defines them)",
        ["Rate", "Meaning", "Unweighted", "Weighted", "Flag"],
        (
            [
                RATE_NAMES[row["rate"]],
                _UNIT_RATES[row["rate"]],
                _rate(row, "unweighted"),
                _rate(row, "weighted"),
            ]
            + ["low" * bool(row.get("below_threshold"))]
            for row in rows
        ),
        text=(0, 1, -1),
        note=f"{fixed(counts['respondents'], 0)} responded and {fixed(counts['nonrespondents'], 0)} did not. "
        + (
            f"Eligibility is unknown for {fixed(counts['unknown'], 0)}."
            if counts["unknown"]
            else "No case is of unknown eligibility, so the three rates are equal."
        )
        + " A respondent is a unit that answered all the outcomes of the weighting."
        * (not study.spec.response),
    )


def _wide(study: Study, caption: str, rows: Sequence[Row]) -> Iterator[Block]:
    """A line for each outcome and subgroup, with a column for each of its rates."""
    results = study.results
    groups = grouped(rows, lambda row: (row["outcome"], results.cell_of(row), row["domain"], row["level"]))
    ranked = sorted(groups.values(), key=_lowest)[:MOST_ROWS]
    found = {row["rate"] for group in ranked for row in group}
    if not any(row.get("unknown") for row in rows):
        found -= {"rr3", "rr5"}  # they equal RR1
    rates = [rate for rate in RATE_NAMES if rate in found]
    has_weights = any(not is_blank(row.get("weighted")) for row in rows)

    def line(group: Sequence[Row]) -> list[str]:
        first, by_rate = group[0], {row["rate"]: row for row in group}
        level = first["domain"] and study.category(first["domain"], first["level"])
        low = [
            RATE_NAMES[row["rate"]].removesuffix(" response")
            for row in group
            if row.get("below_threshold") and row["rate"] in found
        ]
        return [
            first["outcome"] if is_part else outcome_title(results, first["outcome"]),
            study.cell_text(first),
            level,
            fixed(first.get("respondents"), 0),
            *(_both(by_rate[rate], has_weights) if rate in by_rate else "" for rate in rates),
            ", ".join(low),
        ]

    is_part = bool(rows) and bool(rows[0]["domain"] or study.cell_text(rows[0]))
    notes = ["Rates are weighted, with the unweighted in brackets."] * has_weights
    notes += [_ITEM_NOTES[rate] for rate in rates if rows[0]["outcome"] and not is_part]
    yield from table(
        caption,
        [
            "Outcome",
            study.cell_header,
            "Subgroup",
            "Respondents",
            *(RATE_NAMES[rate] for rate in rates),
            "Flagged as low",
        ],
        map(line, ranked),
        text=(0, 1, 2, -1),
        note=" ".join(notes) + rest(len(groups), "response.csv", noun="more group"),
    )


def _lowest(group: Sequence[Row]) -> float:
    return min((judged(row) for row in group if row["rate"] != "r_indicator"), default=1.0)


def _rate(row: Row, column: str) -> str:
    if is_blank(row.get(column)):
        return ""
    return fixed(row[column]) if row["rate"] == "r_indicator" else rate_text(row, column)


def _both(row: Row, has_weights: bool) -> str:
    return (
        f"{_rate(row, 'weighted')} ({_rate(row, 'unweighted')})" if has_weights else _rate(row, "unweighted")
    )
