"""From a file's cells to a typed column. Missing codes go first, so that none becomes a category."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.amounts import number_column
from ppmcli.data.categories import text_column
from ppmcli.data.codes import TAG, equal_numbers, folded, labelled_codes
from ppmcli.data.column import Column
from ppmcli.data.dates import date_readings, date_texts
from ppmcli.data.numerals import Numeral, numeral, plain_number
from ppmcli.data.readers.base import Cells, tidy_text
from ppmcli.data.words import DOUBTFUL_MISSING, PLAIN_MISSING, Request, Words
from ppmcli.errors import InputError, Note, row_list

MANY_VALUES = 20  # a column with more distinct numbers is an amount, not a scale
_MAX_SPELLINGS = 100_000
_BAND = re.compile(
    r"([<>≤≥]=? ?|(over|under|less than|more than) )\d+|\d+ ?(\+|(-|to) ?\d+|(or|and) \w+)", re.I
)
_GRADE = re.compile(r"(?!DK$|RF$|REF$|NR$)[A-Z]{1,3}\d?")
_INFINITE = {"inf": math.inf, ".inf": math.inf, "-inf": -math.inf, "-.inf": -math.inf}


def convert(cells: Cells, request: Request) -> tuple[Column, list[Note]]:
    """The typed column, and what the user should know about how it was read."""
    if cells.kind == "other":
        raise InputError(f"{request.place} holds lists or binary values, which can't be analysed.")
    words = Words(cells, request)
    worded = _only_named_categories(words)
    missing = _with_labelled(request.missing, cells.value_labels)
    not_asked = _with_labelled(request.not_applicable, cells.value_labels)
    if cells.kind in ("numbers", "dates") and not worded:
        column = Column(request.name, cells.numbers, is_date=cells.kind == "dates")
    else:
        column = _from_words(words, _coded_words(words, missing) | _coded_words(words, not_asked), worded)
    skipped = words.mask(_coded_words(words, not_asked)) | _coded_numbers(column, not_asked)
    if "" in not_asked or ("." in not_asked and not words.count(_coded_words(words, ["."]))):
        skipped |= column.missing & ~words.mask(at for at, text in enumerate(words.texts) if text)
    gone = skipped | _coded_numbers(column, missing)
    if cells.declared_missing is not None:
        gone |= cells.declared_missing
    values = np.where(gone, np.nan, column.values) if gone.any() else column.values
    if np.isinf(values).any():
        raise InputError(
            f"{request.place} is infinite in {row_list(np.flatnonzero(np.isinf(values)))}. "
            f"Correct the file, or {request.coded(['inf', '-inf'])}."
        )
    spellings = _date_spellings(values) if column.is_date else column.spellings
    column = replace(
        column,
        values=values,
        label=cells.label,
        value_labels=cells.value_labels,
        spellings=spellings,
        not_applicable=skipped if not_asked else None,
    )
    return column, words.notes


def _with_labelled(codes: Sequence[str], value_labels: Mapping[str, str]) -> list[str]:
    """The codes, and those that they name by a value label."""
    labels = [code for code in codes if math.isnan(plain_number(code)) and code not in value_labels]
    return [*codes, *(code for label in labels for code in labelled_codes(value_labels, label))]


def _coded_words(words: Words, codes: Sequence[str]) -> set[int]:
    if not codes:
        return set()
    kind = words.cells.kind
    fold = tidy_text if words.request.keep_case else folded
    wanted = {fold(code) for code in codes}
    if kind == "untyped":  # SAS exports .R as R
        wanted |= {fold(code[1].upper()) for code in wanted if TAG.fullmatch(code)}
    if kind != "text":
        wanted |= {f".{code}" for code in wanted if len(code) == 1}
    found = {position for position, text in enumerate(words.texts) if fold(text) in wanted}
    # 9 stands for 09 and 9.0 too, unless the file has 9 itself.
    numbers = {number for code in wanted - set(words.texts) if abs(number := plain_number(code)) < 1e15}
    if numbers:
        found |= {position for position, text in enumerate(words.texts) if plain_number(text) in numbers}
    return found


def _coded_numbers(column: Column, codes: Sequence[str]) -> Mask:
    rows = np.zeros(len(column.values), dtype=bool)
    for code in () if column.is_text else map(folded, codes):
        dates = date_readings([code]) if column.is_date else []
        number = dates[0][0] if len(dates) == 1 else _INFINITE.get(code, plain_number(code))
        rows |= equal_numbers(column.values, number)
    return rows


def _only_named_categories(words: Words) -> bool:
    """Whether a column holds several words such as NA, None and null, and nothing that they could be gaps in."""
    if words.request.role not in ("any", "code"):
        return False
    used = {text.casefold() for text, count in zip(words.texts, words.counts, strict=True) if count} - {
        "",
        ".",
    }
    return (
        len(used) > 1
        and used <= PLAIN_MISSING | DOUBTFUL_MISSING
        and np.isnan(words.cells.numbers).all().item()
    )


def _from_words(words: Words, coded: set[int], worded: bool) -> Column:
    role, texts = words.request.role, words.texts
    present = [at for at, text in enumerate(texts) if text not in ("", ".") and not TAG.fullmatch(text)]
    present = [position for position in present if position not in coded and words.counts[position]]
    if worded:
        return text_column(words, present)
    absent = PLAIN_MISSING | DOUBTFUL_MISSING
    if words.request.declared_categorical:
        absent -= {"none", "nil"}  # the lowest class of a scale
    answers = [position for position in present if texts[position].casefold() not in absent]
    numerals = {position: found for position in answers if (found := numeral(texts[position]))}
    stray = [position for position in answers if position not in numerals]
    if words.cells.kind == "text" and role in ("any", "code"):
        if role == "any" and len(numerals) > max(MANY_VALUES, len(stray)):
            words.note(
                Code.NUMBERS_AS_TEXT,
                "holds numbers stored as text, which count as categories. "
                f"If they are amounts, {words.request.listed('numeric')}.",
            )
        return text_column(words, present)
    if not stray or _are_tags(words, stray, numerals):
        column = number_column(words, numerals)
        doubtful = [position for position in present if texts[position].casefold() in DOUBTFUL_MISSING]
        if column and doubtful:
            rows = words.rows(doubtful)
            words.note(
                Code.READ_AS_MISSING, f"has a dash or a word such as 'none' in {rows}, read as missing."
            )
        return column or text_column(words, present)
    mostly_numbers = len(numerals) > len(stray) or words.count(numerals) > words.count(stray)
    if role == "number" or (role != "code" and mostly_numbers and not _are_classes(words, stray, numerals)):
        raise _stray_words(words, stray)
    if (
        role == "code"
        and not words.request.declared_categorical
        and words.count(stray) * 50 < words.count(numerals)
    ):
        words.note(
            Code.READ_AS_CATEGORIES,
            f"holds numbers, but has text in {words.rows(stray)}, so it counts as categories. Correct the "
            f"file or, to confirm that, {words.request.listed('categorical')}.",
        )
    return (None if numerals else _date_column(words, answers)) or text_column(words, present)


def _are_tags(words: Words, stray: list[int], numerals: Mapping[int, Numeral]) -> bool:
    """Lone capitals among amounts, which is how SAS exports .A to .Z."""
    role = words.request.role
    amounts = len(numerals) > (1 if role == "outcome" else MANY_VALUES) and role != "code"
    if not amounts or not all(re.fullmatch("[A-Z_]", words.texts[position]) for position in stray):
        return False
    words.note(
        Code.READ_AS_MISSING, f"has lone capitals in {words.rows(stray)}, read as SAS special missing values."
    )
    return True


def _are_classes(words: Words, stray: list[int], numerals: Mapping[int, Numeral]) -> bool:
    """Top codes or grades that recur among a few whole numbers, unlike a slip of the hand."""
    scale = len(numerals) <= MANY_VALUES and all(words.texts[position].isdigit() for position in numerals)
    if words.request.role != "any" or not scale:
        return False
    grades = [position for position in stray if not _BAND.fullmatch(words.texts[position])]
    if not grades:
        return words.count(stray) >= 2
    if words.count(grades) < 10 or not all(_GRADE.fullmatch(words.texts[position]) for position in grades):
        return False
    words.note(
        Code.READ_AS_CATEGORIES,
        f"has letter codes among its numbers ({words.rows(grades)}), so it counts as categories. "
        f"To confirm that, {words.request.listed('categorical')}.",
    )
    return True


def _stray_words(words: Words, stray: list[int]) -> InputError:
    request = words.request
    fix = f"Correct the file or, if the text means no answer, {request.coded(['THE_TEXT'])}."
    if request.role == "any":
        fix += f" If the values are categories, {request.listed('categorical')}."
    holds = "must hold numbers" if request.role == "number" else "holds numbers"
    return InputError(f"{request.place} {holds}, but has text in {words.rows(stray)}. {fix}")


def _date_column(words: Words, answers: list[int]) -> Column | None:
    readings = date_readings([words.texts[position] for position in answers])
    if len(readings) > 1 and words.request.role != "code":
        words.note(
            Code.AMBIGUOUS_DATES,
            "holds dates whose day and month can't be told apart, so it counts as categories. "
            "Write them as 2024-12-31 to use them as dates.",
        )
    if len(readings) != 1:
        return None
    return Column(words.request.name, words.spread(answers, readings[0]), is_date=True)


def _date_spellings(values: Floats) -> dict[float, str]:
    days = np.unique(values[~np.isnan(values)])
    return dict(zip(days.tolist(), date_texts(days), strict=True)) if len(days) <= _MAX_SPELLINGS else {}
