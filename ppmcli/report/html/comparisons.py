"""The section that compares respondents with the eligible sample, and estimates with their benchmarks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ppmcli.analysis.findings import Row, lambda_text
from ppmcli.errors import counted, short_list
from ppmcli.report.formatting import METHOD_NAMES, fixed, interval, is_blank, percent, precision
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
from ppmcli.report.html.cases import Study
from ppmcli.report.plots.differences import balance
from ppmcli.report.selection import grouped, headline, outcome_title

MOST_COMPARED = 2
MOST_WEIGHTED_CELLS = 3


def section(study: Study) -> Iterator[Block]:
    results = study.results
    stages = grouped(results.rows("comparison"), lambda row: row["stage"])
    before = grouped(stages.get("before", ()), lambda row: (row["outcome"], results.cell_of(row)))
    whole = [rows for (_, cell), rows in before.items() if not any(cell)]
    whole.sort(key=lambda rows: (bool(rows[0]["outcome"]), -max(map(_size, rows))))
    alike: dict[object, list[list[Row]]] = {}  # outcomes that the same units reported have one comparison
    for rows in whole:
        alike.setdefault(frozenset((_key(row), repr(row.get("estimate"))) for row in rows), []).append(rows)
    if whole:
        yield from paragraph(
            "The predictors are known for everyone, so respondents can be held against the whole eligible sample "
            "on them. A difference matters as far as the predictor is related to an outcome."
        )
    after = grouped(stages.get("after", ()), results.cell_of)
    distinct = list(alike.values())
    for rows, *others in distinct[:MOST_COMPARED]:
        outcome = rows[0]["outcome"]
        who = f"Those who reported {outcome_title(results, outcome)}" if outcome else "Unit respondents"
        yield Heading(who)
        yield from _against_sample(study, rows, [] if outcome else after.get((), []), who)
        if others:
            names = short_list([own[0]["outcome"] for own in others])
            yield from paragraph(f"The figures are the same for those who reported {names}.", style="note")
    yield from _other_outcomes(study, [rows for own in distinct[MOST_COMPARED:] for rows in own])
    if study.spec.by:
        yield from _in_cells(study, [row for (_, cell), rows in before.items() if any(cell) for row in rows])
        cells = [cell for cell in after if ("", cell) in before]
        for cell in sorted(cells, key=lambda cell: -max(map(_size, before["", cell])))[:MOST_WEIGHTED_CELLS]:
            who = f"Unit respondents in {study.place(after[cell][0])}"
            yield Heading(who)
            yield from _against_sample(study, before["", cell], after[cell], who)
    yield from _benchmarks(study, stages.get("benchmark", ()))


def _against_sample(study: Study, before: Sequence[Row], after: Sequence[Row], who: str) -> Iterator[Block]:
    tested = [row for row in before if not is_blank(_chance(row))]
    if all(row["status"] == "all_responded" for row in before):
        yield from paragraph("Everyone responded, so there is nothing to compare.")
        return
    shown = sorted(before, key=_size, reverse=True)[:MOST_ROWS]
    alpha = 1 - study.spec.confidence
    differ = sum(_chance(row) < alpha for row in tested)
    if len(before) > 1 and tested:
        yield from paragraph(
            f"They differ from the sample by more than chance (p < {alpha:.3g}) in {differ or 'none'} of "
            f"{counted(len(tested), 'comparison')}. The largest difference is in {_name(study, shown[0])}."
        )
    elif tested:
        extent = "more" if differ else "no more"
        yield from paragraph(
            f"They differ from the sample by {extent} than chance in the predictor {_name(study, shown[0])}."
        )
    sets = grouped(after, lambda row: row["model"] + f" for {row['outcome']}" * bool(row["outcome"]))
    order = sorted(
        sets, key=lambda name: (bool(sets[name][0]["outcome"]), sets[name][0]["model"] != study.scheme)
    )
    partners = {name: {_key(row): row for row in sets[name]} for name in order[:3]}
    standardized = {
        f"{name} weights": [own.get(_key(row), {}).get("standardized_difference") for row in shown]
        for name, own in partners.items()
    }
    names = [_name(study, row) for row in shown]
    plot = balance(names, [row.get("standardized_difference") for row in shown], standardized, who)
    if len(shown) > 1 or after:
        yield from figure(plot, "balance", before[0]["outcome"], *study.results.cell_of(before[0]))
    lead = partners[order[0]] if order else {}
    yield from table(
        "Respondents against the eligible sample, largest difference first",
        ["Predictor", *_HEADERS, "Difference after weighting", "p after", "Caution"],
        (
            [name, *_numbers(row), *_after(row, lead.get(_key(row), {})), status_words(row)]
            for name, row in zip(names, shown, strict=True)
        ),
        text=(0, -1),
        note="The tests allow for respondents being part of the sample."
        + " They count random response as chance, so p is chance_p_value." * ("chance_se" in shown[0])
        + " A category's difference is in percentage points." * any(row["level"] for row in shown)
        + (f" The weights are those of the scheme {order[0]}." if order else "")
        + status_note(shown)
        + rest(len(before), "comparison.csv"),
    )


_HEADERS = ("Respondents", "Sample", "Difference", "Relative bias", "p")


def _other_outcomes(study: Study, groups: Sequence[Sequence[Row]]) -> Iterator[Block]:
    largest = [max(rows, key=_size) for rows in groups[:MOST_ROWS]]
    if largest:
        yield Heading("Those who reported the other outcomes")
    yield from table(
        "The largest difference for each outcome",
        ["Outcome", "Predictor", *_HEADERS, "Caution"],
        ([row["outcome"], _name(study, row), *_numbers(row), status_words(row)] for row in largest),
        text=(0, 1, -1),
        note="comparison.csv has every outcome and predictor." + status_note(largest),
    )


def _in_cells(study: Study, rows: Sequence[Row]) -> Iterator[Block]:
    shown = sorted((row for row in rows if row["status"] == "ok"), key=_size, reverse=True)[:10]
    if shown:
        yield Heading("Within cells")
    yield from table(
        "The largest differences",
        [study.cell_header, "Outcome", "Predictor", *_HEADERS],
        ([study.cell_text(row), row["outcome"], _name(study, row), *_numbers(row)] for row in shown),
        text=(0, 1, 2),
        note="Among many cells, some large differences arise by chance."
        + rest(len(rows), "comparison.csv", len(shown)),
    )


def _benchmarks(study: Study, rows: Sequence[Row]) -> Iterator[Block]:
    results = study.results
    comparable = (row | {"scale": "original"} for row in rows if not is_blank(row.get("estimate")))
    groups = grouped(comparable, lambda row: (row["outcome"], results.cell_of(row), row["model"]))
    quoted = [row for own in groups.values() for row in headline(own)]
    if quoted:
        yield Heading("Benchmarks")

    def line(row: Row) -> list[str]:
        number = precision([row])
        method = (
            METHOD_NAMES[row["method"]]
            if row["method"] == "cc"
            else f"{row['model']} {METHOD_NAMES[row['method']]}"
        )
        method += f", lambda {lambda_text(row['lambda'])}" if not is_blank(row.get("lambda")) else ""
        values = [number(row.get(name)) for name in ("estimate", "reference", "difference")]
        return [
            row["outcome"],
            study.cell_text(row),
            method,
            *values,
            interval(row, number),
            _p(row),
            status_words(row),
        ]

    yield from table(
        "Estimates against their benchmarks",
        [
            "Outcome",
            study.cell_header,
            "Method",
            "Estimate",
            "Benchmark",
            "Difference",
            f"{study.level} interval",
            "p",
            "Caution",
        ],
        map(line, quoted[:MOST_ROWS]),
        text=(0, 1, 2, -1),
        note="The interval is that of the difference. The benchmark is taken to be exact."
        + status_note(quoted[:MOST_ROWS])
        + rest(len(quoted), "comparison.csv"),
    )


def _key(row: Row) -> tuple[str, str]:
    return row["predictor"], row["level"]


def _size(row: Row) -> float:
    value = row.get("standardized_difference")
    return 0.0 if value is None or is_blank(value) else abs(value)


def _name(study: Study, row: Row) -> str:
    return study.category(*_key(row))


def _formats(row: Row) -> tuple[Callable[[Any], str], Callable[[Any], str]]:
    """For a mean or share, and for a difference of two."""
    if row["level"]:
        return lambda share: percent(share, 1), lambda gap: "" if is_blank(gap) else fixed(100 * gap, 1)
    number = precision([row])
    return number, number


def _numbers(row: Row) -> list[str]:
    value, gap = _formats(row)
    means = [value(row.get("estimate")), value(row.get("reference"))]
    return [*means, gap(row.get("difference")), percent(row.get("relative_bias"), 1), _p(row)]


def _after(before: Row, after: Row) -> list[str]:
    return [_formats(before)[1](after.get("difference")), _p(after)]


def _chance(row: Row) -> Any:
    """The p-value that counts random response as chance, which a test with an fpc doesn't."""
    return row.get("chance_p_value", row.get("p_value"))


def _p(row: Row) -> str:
    value = _chance(row)
    return "<0.001" if value is not None and value < 0.001 else fixed(value, 3)
