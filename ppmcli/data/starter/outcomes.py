"""The outcomes: questions with some nonresponse, for which the file has predictors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ppmcli.arrays import Mask
from ppmcli.data.starter.items import Item, Kind
from ppmcli.data.starter.predictors import (
    are_twins,
    can_predict,
    choose_predictors,
    gap_share,
    repeats,
    size_measure,
)
from ppmcli.data.starter.skips import Skip, guess_skip
from ppmcli.data.starter.values import distinct

MOST_OUTCOMES = 3
_MOST_TRIED = 20  # each is compared with every column, so their number must not grow with the file's width
_MOST_CATEGORIES = 12
_AS_KNOWN = 0.1
KNOWN, MOSTLY_KNOWN, BARELY_KNOWN = 0.02, 0.5, 0.85  # the share of nonrespondents that may lack a predictor


@dataclass(frozen=True)
class Outcome:
    item: Item  # blank for unit nonrespondents
    skip: Skip | None = None
    size: Item | None = None  # the predictor of a skewed amount


@dataclass(frozen=True)
class Model:
    outcomes: list[Outcome]
    predictors: list[Item]
    asked_of_some: list[Outcome] = field(default_factory=list)  # which are not among `outcomes`
    other_outcomes: list[str] = field(default_factory=list)
    other_predictors: list[str] = field(default_factory=list)


def can_be_outcome(item: Item) -> bool:
    counts = np.unique(item.values[item.known], return_counts=True)[1]
    if item.kind is Kind.AMOUNT:
        return len(counts) > 2
    fewest = min(10, counts.sum() // 10) if item.kind is Kind.YES_NO else 0
    return 2 <= len(counts) <= _MOST_CATEGORIES and counts.min() >= fewest


def guess_model(items: Sequence[Item], took_part: Mask, gaps: float) -> Model | None:
    """`gaps` is the share of nonrespondents that may lack a predictor."""
    ranked = _ranked(items, took_part)
    tried = [_in_universe(item, guess_skip(item, items, took_part)) for _, item in ranked[:_MOST_TRIED]]
    tried.sort(key=lambda outcome: bool(outcome.skip) and not outcome.item.blank.any())
    grades = {item.name: grade for grade, item in ranked}
    chosen: list[Outcome] = []
    usable = list(items)
    for outcome in sorted(
        tried, key=lambda outcome: (grades[outcome.item.name][0], outcome.skip is not None)
    ):
        item = outcome.item
        if chosen and (
            grades[item.name] != grades[chosen[0].item.name]
            or bool(outcome.skip) != bool(chosen[0].skip)
            or any(are_twins(item, other.item) for other in chosen)
        ):
            continue
        serving = [x for x in usable if gap_share(x, item) <= gaps and can_predict(x, item)]
        if outcome.skip:  # its `where` is only a comment, so the spec must run without it
            serving = [
                x for x in serving if x.known[item.blank | outcome.skip.rows].mean() > 1 - BARELY_KNOWN
            ]
        if serving := [x for x in serving if not repeats(x, item)]:
            chosen, usable = [*chosen, outcome], serving
        if len(chosen) == (MOST_OUTCOMES if grades[item.name][0] < 2 else 1):
            break
    if not chosen:
        return None
    lacking = [max(gap_share(item, outcome.item) for outcome in chosen) for item in usable]
    usable = [item for item, share in zip(usable, lacking, strict=True) if share <= min(lacking) + _AS_KNOWN]
    predictors = choose_predictors(usable, [outcome.item for outcome in chosen])
    chosen = [replace(o, size=size_measure(usable, o.item)) if o.item.is_skewed else o for o in chosen]
    used = {
        item.name for item in (*predictors, *(o.item for o in chosen), *(o.size for o in chosen if o.size))
    }
    skipped = [o for o in tried if o.skip and o.skip.condition and o.item.name not in used][:MOST_OUTCOMES]
    used |= {outcome.item.name for outcome in skipped}
    unused_with_gaps = {item.name for item in items if item.blank.any()} - used
    return Model(
        chosen,
        predictors,
        skipped,
        [item.name for _, item in ranked if item.name in unused_with_gaps],
        [item.name for item in usable if item.known.all() and item.name not in used],
    )


def _in_universe(item: Item, skip: Skip | None) -> Outcome:
    if skip:
        skipped = (~item.known & ~item.blank) | skip.rows
        item = replace(item, column=replace(item.column, not_applicable=skipped))
    return Outcome(item, skip)


def _ranked(items: Sequence[Item], took_part: Mask) -> list[tuple[tuple[int, bool], Item]]:
    """The possible outcomes, the best first, each with a grade that a spec's outcomes share."""
    found = []
    for item in items:
        has_blanks = bool(item.blank.any())
        answers = replace(item.column, values=np.where(took_part, item.values, np.nan))
        outcome = item if took_part.all() else replace(item, column=answers)
        if not can_be_outcome(outcome):
            continue
        values, share = outcome.values[outcome.known], outcome.blank_share
        if len(values) < min(30, took_part.sum() / 2):
            need = 3
        else:
            need = 2 if not has_blanks else int(share < 0.01 or item.blank[took_part].mean() > 0.6)
        grade = need, item.is_background
        order = (
            bool(item.known[~took_part].any()),  # it may be from the frame
            [Kind.AMOUNT, Kind.YES_NO, Kind.CODES].index(item.kind),
            int(4 * (values == 0).mean()) if item.kind is Kind.AMOUNT else 0,
            -int(np.log10(len(distinct(values)))),
        )
        found.append((grade, order, outcome))
    return [(grade, item) for grade, _, item in sorted(found, key=lambda entry: entry[:2])]
