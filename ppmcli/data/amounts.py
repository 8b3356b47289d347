"""A numeric column, from words that are all numerals."""

import math
import re
from collections.abc import Mapping

from ppmcli.catalog.codes import Code
from ppmcli.data.column import Column, number_text
from ppmcli.data.numerals import ASSUMED_POINT, Numeral, marks_shown
from ppmcli.data.words import Words
from ppmcli.errors import InputError

_PADDED = re.compile(r"0\d+")
_LETTERED = re.compile(r"\d+[eE]\d+")  # as a code, 12E3 is no power of ten
_SHORTENED = re.compile(r"\d[.,]\d{1,5}E\+(1[1-9]|[2-9]\d)")  # as a spreadsheet saves a long identifier


def number_column(words: Words, numerals: Mapping[int, Numeral]) -> Column | None:
    """The column, or None where it holds codes that numbers would run together."""
    request = words.request
    try:
        values = _values(words, numerals)
    except InputError:
        if request.role == "code":
            return None
        raise
    spread = words.spread(list(numerals), values)
    if request.role in ("number", "outcome"):
        return Column(request.name, spread)
    texts = [words.texts[position] for position in numerals]
    if not _stay_distinct(texts, values, request.role == "code"):
        if request.role == "any":
            words.note(
                Code.NUMBERS_AS_TEXT,
                "holds codes that differ only as text, as 01 and 1 do, so it counts as categories. "
                f"If they are amounts, {request.listed('numeric')}.",
            )
        return None
    if request.role == "code" and (cut := [at for at in numerals if _SHORTENED.fullmatch(words.texts[at])]):
        words.note(
            Code.CODES_SHORTENED,
            f"has codes in the form 1.23457E+17 ({words.rows(cut)}). A spreadsheet may have dropped their "
            "last digits, so that different codes now look alike. Export the column as text.",
        )
    padded = {value: text for text, value in zip(texts, values, strict=True) if _PADDED.fullmatch(text)}
    return Column(request.name, spread, spellings=padded)


def _values(words: Words, numerals: Mapping[int, Numeral]) -> list[float]:
    mark, place = _decimal_mark(words, numerals), words.request.place
    values = {at: found.with_comma if mark == "," else found.with_point for at, found in numerals.items()}
    if unread := [position for position, value in values.items() if math.isnan(value)]:
        raise InputError(
            f"{place} has the decimal mark '{mark}', which doesn't fit the numbers in {words.rows(unread)}. "
            "Correct the file, or `decimal`."
        )
    units = {found.unit for position, found in numerals.items() if values[position]}
    if (
        len(units) > 1
        and (len(units - {""}) > 1 or "%" in units)
        or (any(units) and words.request.role == "code")
    ):
        rows = words.rows(position for position, found in numerals.items() if found.unit == max(units))
        raise InputError(f"{place} mixes units, as in {rows}. Write all its numbers in one way.")
    if "%" in units:
        words.note(Code.PERCENTAGES, "holds percentages, which were read as fractions: 50% is 0.5.")
    return list(values.values())


def _decimal_mark(words: Words, numerals: Mapping[int, Numeral]) -> str:
    """The mark that the spec gives, else the one that the column shows, else the file's."""
    notation = words.cells.notation
    if notation.given and notation.decimal:
        return notation.decimal
    shown = marks_shown(numerals.values())
    if len(shown) == 2:
        commas = sum(math.isnan(found.with_point) for found in numerals.values())
        return "," if commas > sum(math.isnan(found.with_comma) for found in numerals.values()) else "."
    unsure = [position for position, found in numerals.items() if found.with_point != found.with_comma]
    if shown and (not unsure or notation.decimal in (None, *shown)):
        return shown.pop()
    unshown = notation.assumed or words.cells.kind == "text"
    settled_by_default = unshown and not shown and words.request.role != "code"
    mark = shown.pop() if shown else notation.decimal
    if unsure and mark is None:
        raise InputError(
            f"{words.request.place} has numbers in {words.rows(unsure)} whose mark could be for decimals or "
            'for thousands, as in 1.234 or 1,234. Set `decimal: "."` or `decimal: ","` for this file.'
        )
    mark, other = (",", ".") if mark == "," else (".", ",")
    if any(mark not in words.texts[position] and other in words.texts[position] for position in unsure):
        words.note(
            Code.THOUSANDS_MARK,
            f"was read with '{other}' as its thousands mark. "
            f'If that is its decimal mark, set `decimal: "{other}"`.',
        )
    elif settled_by_default and any("." in words.texts[position] for position in unsure):
        words.note(Code.DECIMAL_ASSUMED, f"was read with '.' as its decimal mark. {ASSUMED_POINT}")
    return mark


def _stay_distinct(texts: list[str], values: list[float], codes: bool) -> bool:
    """False for 01 beside 1, for more digits than a float holds, and for the codes 47.10 and 12E3."""
    seen: dict[float, str] = {}
    for text, value in zip(texts, values, strict=True):
        if codes and _LETTERED.fullmatch(text):
            return False
        digits = text.lstrip("-")
        if len(digits) > 15 and digits.isdigit() and (codes or int(digits) != int(abs(value))):
            return False
        exact = _PADDED.fullmatch(text) or (codes and not value.is_integer())
        spelling = text if exact else number_text(value)
        if seen.setdefault(value, spelling) != spelling:
            return False
    return True
