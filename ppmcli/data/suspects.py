"""Numbers that look like codes for a missing answer, though nothing declares them so."""

import re

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.catalog.codes import Code
from ppmcli.data.codes import matches
from ppmcli.data.column import Column, number_text
from ppmcli.data.numerals import plain_number
from ppmcli.data.words import Request
from ppmcli.errors import Note, counted, row_list

_CODE = re.compile(r"9+[5-9]?(\.9+[78]?)?|8+(\.8+)?|7+(\.7+)?|6{3,}|5{4,}")
_NO_ANSWER = re.compile(
    r"refus|(don.?t|do not|doesn.?t) know|^dk\b|missing|no (answer|response)|unknown|^n/?a$"
    r"|not (applicable|asked|ascertained|stated|reported|answered|in universe)|inapplicable",
    re.IGNORECASE,
)
_USUAL_CODE = re.compile(r"-?(9+[6-8]?|9+\.9+[78]?|8+|7+)|-\d")
_CODE_ENDINGS = np.isin(np.arange(100), [55, 66, 77, 88, 95, 96, 97, 98, 99])
_MOST_CODES = 6
_QUOTED_FROM_ROWS = 3
_SPIKE_ROWS, _SPIKE_SIZE = 5, 997


def suspicion(column: Column, request: Request) -> Note | None:
    """The warning for a column that seems to hold undeclared codes."""
    codes, withheld = _suspects(column)
    if not codes and not withheld:
        return None
    held = [f"{', '.join(codes)} in {counted(matches(column, codes).sum(), 'row')}"] if codes else []
    if withheld:
        held.append(f"a number of repeated digits in {row_list(np.flatnonzero(matches(column, withheld)))}")
        codes.append("THE_NUMBER")
    return Note(
        Code.POSSIBLE_MISSING_CODE,
        f"Column '{request.name}' has {' and '.join(held)}, which looks like coding for no answer but was "
        f"used as data. If it means no answer, {request.coded(codes)}.",
    )


def suspected_codes(column: Column) -> list[str]:
    """The column's likely missing codes that may be shown, in order."""
    return _suspects(column)[0]


def _suspects(column: Column) -> tuple[list[str], list[str]]:
    """The codes that may be shown, and those so rare and unusual that they may be someone's answer."""
    shown: list[str] = []
    withheld: list[str] = []
    if column.is_text or column.is_date:
        return shown, withheld
    known = column.values[~column.missing]
    if len(known) and (column.value_labels or _may_hold_codes(known)):
        for code, rows in _found(column, known).items():
            public = rows >= _QUOTED_FROM_ROWS or code in column.value_labels or _USUAL_CODE.fullmatch(code)
            (shown if public else withheld).append(code)
    return shown, withheld


def _found(column: Column, known: Floats) -> dict[str, int]:
    """Each likely code, with its number of rows."""
    values, counts = np.unique(known, return_counts=True)
    if len(values) < 2:
        return {}
    found = {*_labelled(column, values), *_spikes(values, counts), *_negative(values, counts)}
    found |= {*_beyond(values, counts), *(-code for code in _beyond(-values[::-1], counts[::-1]))}
    return {_text(value): int(counts[np.searchsorted(values, value)]) for value in sorted(found)}


def _may_hold_codes(values: Floats) -> bool:
    """A quick test that spares most columns a sort: a code is at an end of the range, or a spike."""
    low, high = float(values.min()), float(values.max())
    if _looks_coded(high) or _looks_coded(-low) or low in range(-9, 0):
        return True
    if max(high, -low) < _SPIKE_SIZE:
        return False
    sizes = np.minimum(np.abs(values), 1e18)
    likely = sizes[(sizes >= _SPIKE_SIZE) & _CODE_ENDINGS[sizes.astype(np.int64) % 100]]
    distinct, counts = np.unique(likely, return_counts=True)
    return any(map(_looks_coded, distinct[counts >= _SPIKE_ROWS]))


def _text(value: float) -> str:
    """The shortest spelling, also of a value that was stored in single precision."""
    single = abs(value) < 1e7 and float(np.float32(value)) == value
    return number_text(float(str(np.float32(value))) if single else value)


def _looks_coded(value: float) -> bool:
    return value > 0 and bool(_CODE.fullmatch(_text(value)))


def _beyond(values: Floats, counts: Ints) -> list[float]:
    """Codes above all the other values, by more than a long tail would explain."""
    first = len(values)
    while first > max(2, len(values) - _MOST_CODES) and _looks_coded(values[first - 1]):
        first -= 1
    for split in range(first, len(values)):
        code, top = values[split], values[split - 1]
        middle = _median(values[:split], counts[:split])
        gap, tail, repeats = code - top, top - middle, counts[split:].sum()
        if code < 10:  # 9 beside a scale that stops at 5, and doesn't merely thin out
            far = gap >= 3 and split <= 6 and counts[split - 1] >= max(5, counts.sum() / 25)
        elif code < 100:  # one in ten such numbers looks like a code by chance
            far = gap > 0.5 * tail and repeats >= 3 or gap > 3 * (top - values[0])
            far = far and gap >= 5
        else:
            far = gap > 0.5 * tail and (repeats > 1 or code > 1.5 * top)
        if far:
            return list(values[split:])
    return []


def _negative(values: Floats, counts: Ints) -> list[float]:
    """Whole negative codes in a column that is otherwise never negative."""
    below = int(np.searchsorted(values, 0))
    codes, rest = values[:below], values[below:]
    if not 0 < below <= _MOST_CODES or len(rest) < 2:
        return []
    if not all(_looks_coded(-code) or code in range(-9, 0) for code in codes):
        return []
    scale = rest[0] <= 1 and codes[0] == -below and rest[-1] <= 2 * below + 1  # such as -2 to 2
    chance = counts[:below].max() == 1 and codes[0] > -7
    return [] if scale or chance or _is_low_tail(values, counts, below) else list(codes)


def _is_low_tail(values: Floats, counts: Ints, below: int) -> bool:
    """Whether the values thin out towards zero and simply carry on past it."""
    rest, uses = values[below:], counts[below:]
    reach = _median(rest, uses) - rest[0]
    thin = uses[rest <= rest[0] + reach / 4].sum() < uses.sum() / 8
    spike = counts[:below].max() > max(4, 3 * uses[:5].max())
    return bool(thin and not spike and values[0] > -10 and rest[0] < reach)


def _median(values: Floats, counts: Ints) -> float:
    return float(values[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])


def _spikes(values: Floats, counts: Ints) -> list[float]:
    """A code such as 9999 amid the amounts, but far commoner than its neighbours."""
    found = []
    common = (counts >= _SPIKE_ROWS) & (np.abs(values) >= _SPIKE_SIZE)
    for position in np.flatnonzero(common) if len(values) > 20 else ():
        if _looks_coded(abs(values[position])):
            near = np.sort(counts[max(0, position - 10) : position + 11])
            if counts[position] >= 5 * near[-4]:
                found.append(values[position])
    return found


def _labelled(column: Column, values: Floats) -> list[float]:
    """Values whose label says that they are no answer, and labelled codes at the ends of an amount."""
    labels = {plain_number(code): text for code, text in column.value_labels.items()}
    has_label = np.isin(values, list(labels))
    plain = values[~has_label]
    amount = len(plain) > max(10, has_label.sum())
    return [
        value
        for value in values[has_label].tolist()
        if _NO_ANSWER.search(labels[value])
        or (amount and (value < min(0, plain[0]) or (value > plain[-1] and _looks_coded(value))))
    ]
