"""The weight, and its replicates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.data.column import Column
from ppmcli.data.starter.values import distinct, groups, is_constant_in, is_whole
from ppmcli.data.starter.wording import is_named, saying, says

_FEWEST_REPLICATES = 8
_ROWS_COMPARED = 2000
_WEIGHTS = (  # the best first
    r"(base|design|sampl\w*|samp|selection|initial) ?(weight|wg?t)|^[bd] ?(weight|wg?t)$|^wtint|interview weight",
    r"(final|survey|analysis|person|household|adult|tab\w*|trimmed|raked|strat\w*) ?(weight|wg?t)"
    r"|(expansion|raising|grossing|inflation|weighting|tabulation)( up)? ?factor|wgh?t|gewicht|poids|\bpond",
    r"^wt|wt( \d+)?$|^pw$|^fexp|hochrech|^weighted (number|count)",
    r"^\w*weights?( \w+)?$|^w$|^peso$",
)
_HEAVINESS = (
    r"birth|body|\b(kg|lbs?|oz|tons?|tonnes?)\b|pound|gram|gross weight|empty|curb|vehicle weight|av(era)?ge?\b"
    r"|(over|under) ?weight|weight ?(loss|gain|class)|self.?report"
)
_LIKE_A_WEIGHT = r"^tab|expan|factor|\bmult|\brais"
_PROBABILITY = r"(incl|sel|samp)\w* ?prob|probability of (selection|inclusion)|^pik?$"


@dataclass(frozen=True)
class Weight:
    column: Column
    formula: str = "{}"  # makes the weight of the column
    is_doubtful: bool = False


@dataclass(frozen=True)
class Replicates:
    columns: list[str]
    glob: str | None
    method: str | None


def is_weight_like(column: Column) -> bool:
    return says(column, "|".join((*_WEIGHTS[:3], _PROBABILITY))) and not says(column, _HEAVINESS)


def replicate_series(columns: Sequence[Column]) -> list[Column]:
    """The longest numbered series of weights. A member numbered 0 is the full weight."""
    series: dict[str, list[Column]] = {}
    for column in saying(columns, r"(rep|brr|jk|jack|boot|bs|wg?t|weight|fstr|\brw)\D*\d+$"):
        stem = column.name.rstrip("0123456789")
        if not column.is_text and column.name[len(stem) :].strip("0"):
            series.setdefault(stem.lower(), []).append(column)
    longest = max(series.values(), key=len, default=[])
    return longest if len(longest) >= _FEWEST_REPLICATES else []


def guess_weight(columns: Sequence[Column], series: Sequence[Column], strata: Column | None) -> Weight | None:
    replicates = {column.name for column in series}
    usable = [c for c in columns if c.name not in replicates and _could_weigh(c) and not says(c, _HEAVINESS)]
    patterns = _WEIGHTS[:2] if saying(columns, r"height|^ht\b") else _WEIGHTS
    named = [column for pattern in patterns for column in saying(usable, pattern)]
    named += [c for c in saying(usable, "|".join(_WEIGHTS[2:])) if np.ptp(_logs(c)) > np.log(50)]  # no body's
    if series:  # replicates scatter around their weight
        centre = np.mean([column.values[:_ROWS_COMPARED] for column in series], axis=0)
        misses = {c.name: np.nansum(np.abs(c.values[:_ROWS_COMPARED] - centre)) for c in usable}
        named = (
            sorted(
                (c for c in usable if misses[c.name] < np.nansum(centre) / 5), key=lambda c: misses[c.name]
            )[:1]
            or named
        )
    if named:
        best = min(named, key=lambda column: not (column.values > 0).all())  # a base weight is never zero
        implied = re.search(r"(\d) (implied )?decimals", best.label) if is_whole(best.values) else None
        return Weight(best, f"{{}} / {10 ** int(implied[1])}" if implied else "{}")
    positive = [column for column in usable if (column.values > 0).all()]
    for column in saying(positive, _PROBABILITY):
        if column.values.max() <= 1:
            return Weight(column, "1 / {}")
    return _by_values([c for c in positive if c.values.min() >= 1 and not is_whole(c.values)], strata)


def _could_weigh(column: Column) -> bool:
    values = column.values
    is_coded = column.is_text or len(column.value_labels) > 2
    return bool(not is_coded and not (values < 0).any() and (values > 0).any())


def _logs(column: Column) -> Floats:
    return np.log(column.values[column.values > 0])


def _by_values(columns: Sequence[Column], strata: Column | None) -> Weight | None:
    """Of fractional numbers from 1 up. Such a weight is alike within a stratum, and adds up to its size."""
    stratum = groups(strata) if strata else None
    alike = [c for c in columns if stratum is not None and is_constant_in(stratum, c.values)]
    for column in alike:
        sizes = np.bincount(groups(column), column.values)
        if len(sizes) > 3 and np.abs(sizes - sizes.round()).max() < 0.05:
            return Weight(column)
    repeating = [c for c in columns if 2 * len(distinct(c.values)) < len(c.values)]
    if named := [column for column in repeating if is_named(column, _LIKE_A_WEIGHT)]:
        return Weight(named[0])
    possible = alike or [column for column in columns if is_named(column, _LIKE_A_WEIGHT)]
    return Weight(possible[0], is_doubtful=True) if possible else None


def guess_replicates(series: Sequence[Column], weight: Column, names: Sequence[str]) -> Replicates:
    stem, listed = series[0].name.rstrip("0123456789"), [column.name for column in series]
    caught = {name for name in names if name.lower().startswith(stem.lower())} - {weight.name}
    glob = f"{stem}*" if caught == set(listed) and stem.isidentifier() else None
    return Replicates(listed, glob, _method(series, weight, stem.lower()))


def _method(series: Sequence[Column], weight: Column, stem: str) -> str | None:
    """Only where the names or the zeros leave little doubt."""
    rows = np.flatnonzero(weight.values > 0)[:_ROWS_COMPARED]
    factors = np.array([column.values[rows] for column in series]) / weight.values[rows]
    if not 0.5 < factors.mean() < 2:
        return None
    if re.search("boot|bs", stem):
        return "bootstrap"
    if len(series) == 80 and stem in ("pwgtp", "wgtp", "repwt", "repwtp"):
        return "sdr"
    if 0.45 < (factors == 0).mean() < 0.55:
        return "brr"
    each_left_out_once = ((factors == 0).sum(axis=0) == 1).all()
    others_raised = np.median(factors) > 1 + 0.5 / (len(series) - 1)  # in jkn most keep their weight
    return "jk1" if each_left_out_once and others_raised and np.quantile(factors, 0.9) < 1.3 else None
