"""Calibration: how far the weights had to move, and the totals that they were brought to."""

from collections.abc import Iterator, Sequence

from ppmcli.analysis.weighting.rows import CalibrationRow, SchemeRow
from ppmcli.analysis.weighting.sets import scheme_of, set_names
from ppmcli.errors import counted, short_list
from ppmcli.report.blocks import Block, Method, cut, paragraph, summary, table
from ppmcli.report.formatting import (
    grouped,
    joined,
    percent,
    precision_of,
    span,
    status_note,
    status_words,
    whole,
)
from ppmcli.report.study import Study

_METHOD = Method(
    "Calibration",
    "Each respondent's weight is multiplied by a factor, so that the weights give known totals and change as little "
    "as they can (Deville and Särndal, “Calibration estimators in survey sampling”). Each replicate is calibrated to "
    "the same totals.",
    "Calibration removes only the bias that its variables explain. The totals count as exact, and must describe the "
    "eligible population.",
)


def blocks(study: Study) -> Iterator[Block]:
    totals = grouped(study.results.rows(CalibrationRow), lambda row: (row.scheme, row.outcome))
    if not (totals and study.spec.weighting):
        return
    order = set_names(study.spec.weighting)
    leading = totals[min(totals, key=lambda key: order.index(key[0]))]
    calibrated = (row for row in study.results.rows(SchemeRow) if row.scheme != scheme_of(row.scheme))
    sets = grouped(calibrated, lambda row: row.scheme)
    yield from summary(paragraph(_gap_sentence(study, leading)))
    yield from summary(
        table(
            "The calibrated weights",
            [
                "Weights",
                "Least factor",
                "Largest factor",
                "At a limit",
                "Relaxed replicates",
                "Deff",
                "Caution",
            ],
            ([name, *_ranges(rows)] for name, rows in sets.items()),
            "A factor is the calibrated weight over the weight before.",
            status_note(row.status for rows in sets.values() for row in rows),
            text=(0, -1),
        )
    )
    shown, rest = cut(sorted(leading, key=_gap_size, reverse=True), "calibration.csv")
    yield from table(
        f"The totals of {joined(shown[0].scheme, shown[0].outcome, by=' for ')}, largest gap first",
        ["Total of", "Known", "Before calibration", "Gap", "After"],
        (_line(study, row) for row in shown),
        rest,
    )
    yield _METHOD


def _gap(row: CalibrationRow) -> float | None:
    return (row.before - row.target) / abs(row.target) if row.target else None


def _gap_size(row: CalibrationRow) -> float:
    return abs(_gap(row) or 0.0)


def _name(study: Study, row: CalibrationRow) -> str:
    columns, levels = row.variable.split(":"), row.level.split(":")
    if len(columns) != len(levels):
        return study.group_name(row.variable, row.level)
    return ", ".join(map(study.group_name, columns, levels))


def _line(study: Study, row: CalibrationRow) -> list[str]:
    number = precision_of([], [row.target])
    return [
        _name(study, row),
        number(row.target),
        number(row.before),
        percent(_gap(row), 1),
        number(row.after),
    ]


def _gap_sentence(study: Study, rows: Sequence[CalibrationRow]) -> str:
    variables, top = grouped(rows, lambda row: row.variable), max(rows, key=_gap_size)
    margin = next((margin for margin in variables.values() if margin[0].level), [])
    before, known = sum(row.before for row in margin), sum(row.target for row in margin)
    side = "short of" if top.before < top.target else "over"
    return joined(
        f"Calibration is to {counted(len(rows), 'known total')} of {short_list(list(map(study.label, variables)))}.",
        f"They count {whole(known)} units, and the weights before it add up to {whole(before)}."
        if margin
        else "",
        f"Those weights are furthest off for {_name(study, top)}, at {percent(_gap_size(top), 1)} {side} its total."
        if _gap_size(top) >= 0.0005
        else "",
    )


def _ranges(rows: Sequence[SchemeRow]) -> Iterator[str]:
    """Over the sets of one name: some schemes have one for each outcome."""
    yield span([row.min_calibration_factor for row in rows])
    yield span([row.max_calibration_factor for row in rows])
    for counts in ([row.at_bounds for row in rows], [row.relaxed_replicates for row in rows]):
        yield span(counts, whole) if any(counts) else ""
    yield span([row.kish_deff for row in rows])
    yield joined(*dict.fromkeys(status_words(row.status) for row in rows), by=", ")
