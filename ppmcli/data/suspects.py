"""Codes that the spec doesn't declare, or declares as something that their label contradicts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.column import Column
from ppmcli.data.dates import date_texts
from ppmcli.data.meanings import Meaning, meaning_of
from ppmcli.data.numerals import plain_number
from ppmcli.data.quoting import yaml_text
from ppmcli.data.strays import code_text, is_placeholder, looks_coded, stray_days, stray_numbers
from ppmcli.data.words import PLAIN_MISSING, Request
from ppmcli.errors import Note, counted, row_list

_USUAL_CODE = re.compile(r"-?(9+[6-8]?|9+\.9+[78]?|8+|7+)|-\d")
_QUOTED_FROM_ROWS = 3
_ANY_VALUE_FROM_ROWS = 10  # a household's members may all repeat one answer
_MOST_WORDED_LEVELS = 50


@dataclass(frozen=True)
class Suspect:
    code: str
    meaning: Meaning
    rows: Mask
    quotable: bool = True  # if not, it is so rare and unusual that it may be someone's answer


def undeclared(column: Column, worded: bool = False) -> list[Suspect]:
    """The values in use that seem to be codes. With `worded`, so are categories such as "Refused"."""
    if column.is_text:
        return _among_texts(column, worded)
    values = np.floor(column.values) if column.is_date else column.values
    distinct, counts = np.unique(values[~column.missing], return_counts=True)
    if len(distinct) < 2:
        return []
    if not column.is_date:
        return _among_numbers(column, distinct, counts)
    found = []
    for day in sorted(stray_days(distinct, counts)):
        date, rows = date_texts(np.array([day]))[0], values == day
        quotable = is_placeholder(date) or rows.sum() >= _ANY_VALUE_FROM_ROWS
        found.append(Suspect(date, Meaning.NO_ANSWER, rows, bool(quotable)))
    return found


def misdeclared(column: Column) -> list[Suspect]:
    """The codes that count as no answer, though they mean not applicable or, among amounts, zero."""
    found = []
    for code, rows in column.doubtful_gaps.items():
        meaning = meaning_of(column.value_labels.get(code, code))
        if meaning is Meaning.NOT_ASKED or (meaning is Meaning.ZERO and _holds_amounts(column)):
            found.append(Suspect(code, meaning, rows))
    return found


def suspicions(column: Column, request: Request, population: Mask | None) -> list[Note]:
    """The warnings of a column's codes. An outcome comes with its population: its gaps are imputed there."""
    notes = []
    found = undeclared(column, worded=population is not None)
    for meaning in dict.fromkeys(suspect.meaning for suspect in found):
        alike = [suspect for suspect in found if suspect.meaning is meaning]
        notes.append(Note(Code.POSSIBLE_MISSING_CODE, _used_as_data(column, request, alike)))
    if population is None:
        return notes
    found = [suspect for suspect in misdeclared(column) if (suspect.rows & population).any()]
    for meaning in dict.fromkeys(suspect.meaning for suspect in found):
        alike = [suspect for suspect in found if suspect.meaning is meaning]
        notes.append(Note(Code.DOUBTFUL_MISSING_CODE, _taken_as_gaps(request, alike, population)))
    return notes


def _used_as_data(column: Column, request: Request, suspects: list[Suspect]) -> str:
    shown = [suspect for suspect in suspects if suspect.quotable]
    codes = [_spelled(suspect.code) for suspect in shown]
    held = [f"{', '.join(codes)} in {counted(_rows(shown).sum(), 'row')}"] if shown else []
    if withheld := [suspect for suspect in suspects if not suspect.quotable]:
        kind = "text" if column.is_text else "date" if column.is_date else "number"
        held.append(f"an unusual {kind} in {row_list(np.flatnonzero(_rows(withheld)))}")
        codes.append(f"THE_{kind.upper()}")
    opening = f"Column '{request.name}' has {' and '.join(held)}, which"
    if suspects[0].meaning is Meaning.ZERO:
        return (
            f"{opening} is labelled as none but was used as an amount. "
            f"To count it as 0, {request.zeroed(codes)}."
        )
    if suspects[0].meaning is Meaning.NOT_ASKED:
        return (
            f"{opening} says that the question doesn't apply but was used as data. "
            f"To leave those rows out, {request.not_asked(codes)}."
        )
    return (
        f"{opening} looks like coding for no answer but was used as data. "
        f"If it means no answer, {request.coded(codes)}."
    )


def _taken_as_gaps(request: Request, suspects: list[Suspect], population: Mask) -> str:
    codes = [_spelled(suspect.code) for suspect in suspects]
    opening = (
        f"Column '{request.name}' has {', '.join(codes)} in {counted((_rows(suspects) & population).sum(), 'row')}, "
        "which counts as a nonresponse, though it"
    )
    if suspects[0].meaning is Meaning.ZERO:
        first = "take it off `missing` and " if request.missing else ""
        return f"{opening} is labelled as none. To count it as 0, {first}{request.zeroed(codes)}."
    return (
        f"{opening} says that the question doesn't apply. So values are estimated for units that have none. "
        f"To leave them out, {request.not_asked(codes)}."
    )


def _spelled(code: str) -> str:
    return code if re.fullmatch(r"-?\d[-\d.]*", code) else yaml_text(code)


def _rows(suspects: Iterable[Suspect]) -> Mask:
    return np.any([suspect.rows for suspect in suspects], axis=0)


def _holds_amounts(column: Column) -> bool:
    """Whether most of its values stand for themselves, and not for what a label says."""
    if column.is_text or column.is_date:
        return False
    levels = column.categories()[1]
    return 2 * sum(level in column.value_labels for level in levels) <= len(levels)


def _among_texts(column: Column, worded: bool) -> list[Suspect]:
    levels, found = column.levels or (), []
    for position, level in enumerate(levels if len(levels) <= _MOST_WORDED_LEVELS else ()):
        label = column.value_labels.get(
            level, level if worded and level.casefold() not in PLAIN_MISSING else ""
        )
        meaning = meaning_of(label)
        if meaning in (Meaning.NO_ANSWER, Meaning.NOT_ASKED) and (rows := column.values == position).any():
            quotable = level in column.value_labels or rows.sum() >= _QUOTED_FROM_ROWS
            found.append(Suspect(level, meaning, rows, bool(quotable)))
    return found


def _among_numbers(column: Column, values: Floats, counts: Ints) -> list[Suspect]:
    """A label decides where its wording is known. Otherwise a value's place in the column does."""
    labels = {plain_number(code): text for code, text in column.value_labels.items()}
    has_label = np.isin(values, list(labels))
    meanings = {value: meaning_of(labels[value]) for value in values[has_label].tolist()}
    plain = values[~has_label]
    strays = stray_numbers(values, counts)
    strays -= {value for value in meanings if 0 <= value < 10 and len(plain) <= len(meanings)}  # categories
    if len(plain) > max(10, len(meanings)):
        strays |= {v for v in meanings if v < min(0, plain[0]) or (v > plain[-1] and looks_coded(v))}
    found = []
    for value in sorted(strays | set(meanings)):
        meaning = meanings.get(value)
        if meaning is Meaning.ZERO:
            outside = len(plain) > 1 and not min(0, plain[0]) <= value <= plain[-1]
            if value == 0 or len(plain) < 2 or not (outside or value in strays):
                continue
        elif meaning is Meaning.LIMIT or (meaning is None and value not in strays):
            continue
        code, rows = code_text(value), column.values == value
        enough = _QUOTED_FROM_ROWS if looks_coded(abs(value)) else _ANY_VALUE_FROM_ROWS
        quotable = value in labels or rows.sum() >= enough or _USUAL_CODE.fullmatch(code)
        found.append(Suspect(code, meaning or Meaning.NO_ANSWER, rows, bool(quotable)))
    return found
