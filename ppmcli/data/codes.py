"""Matching codes as the user typed them to the values of a column."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.data.column import Column
from ppmcli.data.dates import date_readings
from ppmcli.data.numerals import plain_number
from ppmcli.data.readers.base import tidy_text

TAG = re.compile(r"\.[A-Za-z_]")
_TRUTHS = ({"true", "yes", "t", "y", "1"}, {"false", "no", "f", "n", "0"})


def folded(text: str) -> str:
    return tidy_text(text).casefold()


def matches(column: Column, codes: Sequence[str]) -> Mask:
    """The rows that equal any of these codes. A missing value equals none."""
    found = np.zeros(len(column.values), dtype=bool)
    for code in codes:
        rows = _equal(column, code)
        if not rows.any():
            labelled = labelled_codes(column.value_labels, code)
            rows = _equal(column, labelled[0]) if len(labelled) == 1 else rows
        found |= rows
    return found


def labelled_codes(value_labels: Mapping[str, str], label: str) -> list[str]:
    return [code for code, text in value_labels.items() if folded(text) == folded(label)]


def _equal(column: Column, code: str) -> Mask:
    if column.levels is not None:
        return np.isin(column.values, matching_words(column.levels, code))
    if column.is_date and len(readings := date_readings([code.strip()])) == 1:
        return column.values == readings[0][0]
    truth = {"true": 1.0, "false": 0.0}.get(folded(code))
    return equal_numbers(column.values, plain_number(code.strip()) if truth is None else truth)


def equal_numbers(values: Floats, number: float) -> Mask:
    """Equality that also finds 99.9 in a column that was stored in single precision."""
    rows = values == number
    if rows.any() or not abs(number) < 1e38:
        return rows
    with np.errstate(over="ignore"):
        single = np.array_equal(values.astype(np.float32), values, equal_nan=True)
    return values == float(np.float32(number)) if single and not number.is_integer() else rows


def matching_words(words: Sequence[str], code: str) -> list[int]:
    """The words that a code stands for: its own spelling if that is there, else the nearest in meaning."""
    code = tidy_text(code)
    if exact := [position for position, word in enumerate(words) if word == code]:
        return exact
    key = code.casefold()
    keys = [word.casefold() for word in words]
    if alike := [position for position, word in enumerate(keys) if word == key]:
        return alike
    number = plain_number(code)
    if abs(number) < 1e15 and (
        equal := [at for at, word in enumerate(words) if plain_number(word) == number]
    ):
        return equal
    for truth in _TRUTHS:
        if key in truth and (key in ("true", "false") or set(keys) <= {"true", "false"}):
            return [position for position, word in enumerate(keys) if word in truth]
    return []
