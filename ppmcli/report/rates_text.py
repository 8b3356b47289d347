"""Response rates in plain words, for the terminal and the report alike."""

from collections.abc import Sequence

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.errors import counted, short_list
from ppmcli.report.formatting import exact_percent, fixed, is_blank, percent
from ppmcli.report.selection import cell_name, grouped, level_name

RATE_NAMES = {
    "rr1": "RR1",
    "rr3": "RR3",
    "rr5": "RR5",
    "item": "Item response",
    "quantity": "Quantity response",
    "r_indicator": "R-indicator",
}
MOST_NAMED = 5


def judged(row: Row) -> float:
    """The rate that is held against the threshold: the weighted one, where there is one."""
    return float(row["unweighted"] if is_blank(row.get("weighted")) else row["weighted"])


def unit_sentence(results: Results) -> str:
    """The whole file's unit rates. Empty where the spec doesn't say who is a unit respondent."""
    whole = _whole_unit_rows(results)
    if not whole:
        return ""
    rates = [whole[name] for name in (("rr1", "rr3", "rr5") if whole["rr1"]["unknown"] else ("rr1",))]
    text = "Unit response" if results.spec.response else "Response to all the weighting outcomes"
    if results.spec.design:
        text += f", weighted: {_listed(rates, 'weighted')}; unweighted"
    sentences = [f"{text}: {_listed(rates, 'unweighted')}."]
    if low := [RATE_NAMES[row["rate"]] for row in rates if row["below_threshold"]]:
        which = "That is" if len(rates) == 1 else "All are" if len(low) == 3 else _subject(low)
        sentences.append(f"{which} below the threshold of {exact_percent(rates[0]['threshold'])}.")
    if "r_indicator" in whole:
        value = fixed(judged(whole["r_indicator"]))
        sentences.append(
            f"The R-indicator is {value}, where 1 means that the predictors don't explain who responds."
        )
    return " ".join(sentences)


def low_rate_sentences(results: Results) -> list[str]:
    """What is below its threshold, lowest first. The whole file's unit rates are in `unit_sentence`."""
    low = grouped(
        (row for row in results.rows("response") if row.get("below_threshold")), lambda row: row["rate"]
    )
    has_unknown = _whole_unit_rows(results).get("rr1", {}).get("unknown")
    names = {"rr3": "Unit response" + " (RR3)" * bool(has_unknown)}
    sentences = []
    for rate in ("rr3", "item", "quantity"):
        rows = sorted(low.get(rate, ()), key=judged)
        places = []
        if whole := [row for row in rows if row["outcome"] and _is_whole(results, row)]:
            listed = [f"{row['outcome']} ({rate_text(row)})" for row in whole]
            places.append(f"for {short_list(listed, MOST_NAMED)}")
        if parts := [row for row in rows if not _is_whole(results, row)]:
            places.append(_parts_phrase(results, parts))
        if places:
            name = names.get(rate, RATE_NAMES[rate])
            sentences.append(
                f"{name} is below {exact_percent(rows[0]['threshold'])} {', and '.join(places)}."
            )
    return sentences


def _whole_unit_rows(results: Results) -> dict[str, Row]:
    return {
        row["rate"]: row for row in results.rows("response") if not row["outcome"] and _is_whole(results, row)
    }


def _parts_phrase(results: Results, rows: Sequence[Row]) -> str:
    """`rows` come lowest first."""
    count = len({(results.cell_of(row), row["domain"], row["level"]) for row in rows})
    lowest = rows[0]
    place = [cell_name(results, lowest)] if any(results.cell_of(lowest)) else []
    if lowest["domain"]:
        place.append(f"{lowest['domain']} {level_name(results, lowest['domain'], lowest['level'])}")
    whose = f"{lowest['outcome']} in " if lowest["outcome"] else ""
    return f"in {counted(count, 'subgroup')}, lowest for {whose}{', '.join(place)} ({rate_text(lowest)})"


def _is_whole(results: Results, row: Row) -> bool:
    return not row["domain"] and not any(results.cell_of(row))


def _subject(names: Sequence[str]) -> str:
    return " and ".join(names) + (" is" if len(names) == 1 else " are")


def _listed(rates: Sequence[Row], column: str) -> str:
    named = len(rates) > 1
    return ", ".join(
        f"{RATE_NAMES[row['rate']]} " * named + (rate_text(row, column) or "unknown") for row in rates
    )


def rate_text(row: Row, column: str | None = None) -> str:
    """With enough digits that a rate below its threshold doesn't round up to it."""
    value, threshold = row[column] if column else judged(row), row["threshold"]
    digits = next(
        (d for d in range(1, 6) if value >= threshold - 1e-12 or round(value, d + 2) < threshold), 6
    )
    return percent(value, digits)
