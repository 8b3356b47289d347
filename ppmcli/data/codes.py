"""Matching codes as the user typed them to the values of a column."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ppmcli.arrays import Mask
from ppmcli.data.column import Column
from ppmcli.data.dates import date_readings
from ppmcli.data.numerals import plain_number
from ppmcli.data.precision import equal_numbers
from ppmcli.data.readers.base import tidy_text

TAG = re.compile(r"\.[A-Za-z_]")
_TRUTHS = ({"true", "yes", "t", "y", "1"}, {"false", "no", "f", "n", "0"})


def folded(text: str) -> str:
    return tidy_text(text).casefold()


def matches(column: Column, codes: Sequence[str]) -> Mask:
    """The rows that equal any of these codes, or that have one for their label. A missing value equals none."""
    found = np.zeros(len(column.values), dtype=bool)
    for code in codes:
        rows = _equal(column, code)
        if not rows.any():
            for labelled in labelled_codes(column.value_labels, code):
                rows |= _equal(column, labelled)
        found |= rows
    return found


def labelled_codes(value_labels: Mapping[str, str], label: str) -> list[str]:
    """Every code that has this label."""
    wanted = folded(label)
    return [code for code, text in value_labels.items() if folded(text) == wanted]


def codes_named(value_labels: Mapping[str, str], code: str) -> list[str]:
    """The codes that a spec's entry names by their label. A number or a code stands for itself alone."""
    is_label = math.isnan(plain_number(code)) and code not in value_labels
    return labelled_codes(value_labels, code) if is_label else []


def _equal(column: Column, code: str) -> Mask:
    if column.levels is not None:
        return np.isin(column.values, matching_words(column.levels, code))
    return equal_numbers(column.values, code_number(column, code))


def code_number(column: Column, code: str) -> float:
    """The number that a code stands for in a column of numbers or dates, or NaN."""
    if column.is_date and len(readings := date_readings([code.strip()])) == 1:
        return readings[0][0]
    return {"true": 1.0, "false": 0.0}.get(folded(code), plain_number(code.strip()))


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
