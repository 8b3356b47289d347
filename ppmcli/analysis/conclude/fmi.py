"""Completes the taxonomy with the FMI and its reading (Andridge and Thompson), once the headline is known.

The row that gives a case's verdict takes its FMI from the rows that are quoted, so that the category, the FMI
and the range refer to the same weights and scale. Any other row takes it from its own model.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ppmcli.analysis.conclude.headline import Approach, Lead, approach_of, method_rank
from ppmcli.analysis.tables import By, EstimateRow, TaxonomyRow

NEAR_TOTAL_LOSS = 0.9
NOTABLE_GAP = 0.08  # between two FMIs
CLEAR_BIAS = 2.0  # standard errors


def with_readings(
    taxonomy: Iterable[TaxonomyRow], estimates: Iterable[EstimateRow], leads: Mapping[tuple[str, By], Lead]
) -> list[TaxonomyRow]:
    means: dict[tuple[str, By], list[EstimateRow]] = {}
    for row in estimates:
        if row.is_whole_mean and row.lam is not None and not math.isnan(row.fmi):
            means.setdefault((row.outcome, row.by), []).append(row)
    return [
        _read(row, means.get((row.outcome, row.by), ()), leads.get((row.outcome, row.by))) for row in taxonomy
    ]


def _read(row: TaxonomyRow, means: Sequence[EstimateRow], lead: Lead | None) -> TaxonomyRow:
    of_model = [mean for mean in means if mean.model == row.model]
    quoted = [mean for mean in means if mean.headline] if lead and lead.assessed_by == row.model else []
    rows = quoted or _best(of_model)
    if row.category is None or not rows:
        return row
    low, high = min(mean.fmi for mean in rows), max(mean.fmi for mean in rows)
    row = replace(row, fmi_min=low, fmi_max=high)
    if not 0.01 <= row.response_rate < 1:  # all of the information is lost, or none
        return row
    # The same model without the weights shows how much of the loss is the design's doing.
    plain = _best([mean for mean in means if mean.model == rows[0].model and not mean.weighted]) or rows
    missing = 1 - (row.weighted_response_rate if rows[0].weighted else row.response_rate)
    sentences = [row.reading, _fmi_reading(low, high, min(mean.fmi for mean in plain), missing)]
    at_random = next((mean for mean in rows if mean.lam == 0), None)
    if row.category in (1, 3) and at_random and abs(at_random.bias) > CLEAR_BIAS * at_random.se > 0:
        sentences[0] = (
            "Respondents differ only a little from the whole sample, but in so precise a survey that still moves "
            f"their mean by {abs(at_random.bias) / at_random.se:.0f} standard errors. Quote the adjusted estimate."
        )
    return replace(row, reading=" ".join(sentences))


def _best(means: Sequence[EstimateRow]) -> list[EstimateRow]:
    """Those of one model's best method, on the scale that the model works on."""

    def rank(source: Approach) -> tuple[object, ...]:
        return source.scale == "original", method_rank(source)

    best = min(map(approach_of, means), key=rank, default=None)
    return [mean for mean in means if approach_of(mean) == best]


def _fmi_reading(low: float, high: float, unweighted_low: float, missing: float) -> str:
    span = f"{low:.0%}" if f"{low:.0%}" == f"{high:.0%}" else f"{low:.0%} to {high:.0%}"
    span = "under 1%" if high < 0.005 else span
    rate = "under 1%" if missing < 0.005 else f"{missing:.0%}"
    start = f"With {rate} nonresponse, {span} of the information is lost"
    if high <= missing:
        return f"{start}: no more than the nonresponse rate, under any assumption tried."
    if unweighted_low <= missing < low and low - unweighted_low > NOTABLE_GAP:
        return f"{start}. The design makes that share high; unweighted, it starts at {unweighted_low:.0%}."
    if low >= NEAR_TOTAL_LOSS:
        return f"{start}: nearly all of it, under every assumption tried."
    if high >= NEAR_TOTAL_LOSS:
        return f"{start}: nearly all of it if response depends on the answer itself."
    if low > missing and unweighted_low > missing:
        return f"{start}, so the predictors recover little of it."
    if high - low > NOTABLE_GAP:
        return f"{start}: the loss is larger if response depends on the answer itself."
    return f"{start}."
