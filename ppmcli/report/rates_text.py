"""Response rates in plain words, for the terminal and the report alike."""

from collections.abc import Sequence

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.errors import counted, short_list
from ppmcli.report.formatting import fixed, is_blank, percent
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
    whole = {
        row["rate"]: row for row in results.rows("response") if not row["outcome"] and _is_whole(results, row)
    }
    if "rr1" not in whole:
        return ""
    rates = [whole[name] for name in ("rr1", "rr3", "rr5")] if whole["rr1"]["unknown"] else [whole["rr1"]]
    start = "Unit response" if results.spec.response else "Response to all the outcomes of `weighting`"
    text = f"{start}: {', '.join(_quoted(row, named=len(rates) > 1) for row in rates)}"
    if weighted := [row for row in rates if not is_blank(row["weighted"])]:
        text += f"; unweighted {', '.join(_percent(row, 'unweighted') for row in weighted)}"
    if low := [RATE_NAMES[row["rate"]] for row in rates if row["below_threshold"]]:
        which = "That is" if len(rates) == 1 else "All are" if len(low) == 3 else _subject(low)
        text += f". {which} below the threshold of {_threshold(rates[0])}"
    if "r_indicator" in whole:
        text += f". R-indicator {fixed(judged(whole['r_indicator']))} (1 if response is unrelated to the predictors)"
    return text + "."


def low_rate_sentences(results: Results) -> list[str]:
    """A sentence for each kind of rate that is below its threshold: in the whole file, then in its parts."""
    rows, sentences = grouped(results.rows("response"), lambda row: row["rate"]), []
    unit = "rr3" if all(not is_blank(row["weighted"]) for row in rows.get("rr3", ())) else "rr1"
    for rate in (unit if results.spec.design else "rr3", "item", "quantity"):
        low = sorted((row for row in rows.get(rate, ()) if row["below_threshold"]), key=judged)
        whole = [row for row in low if _is_whole(results, row)]
        parts = [row for row in low if not _is_whole(results, row)]
        if not low:
            continue
        name = RATE_NAMES[rate] if low[0]["outcome"] else f"Unit response ({RATE_NAMES[rate]})"
        places = []
        if whole and whole[0]["outcome"]:
            places.append(
                "for " + short_list([f"{row['outcome']} ({_percent(row)})" for row in whole], MOST_NAMED)
            )
        if parts:
            places.append(_parts_phrase(results, parts))
        if places:
            sentences.append(f"{name} is below {_threshold(low[0])} {', and '.join(places)}.")
    return sentences


def _parts_phrase(results: Results, rows: Sequence[Row]) -> str:
    """`rows` come lowest first."""
    count = len({(results.cell_of(row), row["domain"], row["level"]) for row in rows})
    lowest = rows[0]
    place = [cell_name(results, lowest)] if any(results.cell_of(lowest)) else []
    if lowest["domain"]:
        place.append(f"{lowest['domain']} {level_name(results, lowest['domain'], lowest['level'])}")
    whose = f"{lowest['outcome']} in " if lowest["outcome"] else ""
    return f"in {counted(count, 'subgroup')}, lowest for {whose}{', '.join(place)} ({_percent(lowest)})"


def _is_whole(results: Results, row: Row) -> bool:
    return not row["domain"] and not any(results.cell_of(row))


def _subject(names: Sequence[str]) -> str:
    return " and ".join(names) + (" is" if len(names) == 1 else " are")


def _quoted(row: Row, named: bool) -> str:
    lacks_weight = is_blank(row["weighted"]) and not is_blank(row["weighted_numerator"])
    return f"{RATE_NAMES[row['rate']]} " * named + _percent(row) + " (unweighted)" * lacks_weight


def _percent(row: Row, column: str | None = None) -> str:
    """With enough digits that a rate below its threshold doesn't round up to it."""
    value, threshold = row[column] if column else judged(row), row["threshold"]
    digits = next(
        (d for d in range(1, 6) if value >= threshold - 1e-12 or round(value, d + 2) < threshold), 6
    )
    return percent(value, digits)


def _threshold(row: Row) -> str:
    return f"{100 * row['threshold']:g}%"
