"""From a file's cells to a typed column: codes first, then numbers, dates or text."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.data.codes import TAG, equal_numbers, folded, labelled_codes
from ppmcli.data.column import Column, number_text
from ppmcli.data.dates import date_readings, date_texts
from ppmcli.data.numerals import Numeral, marks_shown, numeral, plain_number
from ppmcli.data.quoting import yaml_text
from ppmcli.data.readers.base import Cells, tidy_text
from ppmcli.errors import InputError, Note, row_list

# In a column of numbers all of these are missing. In a column of text they are categories.
PLAIN_MISSING = {
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "nan",
    "-nan",
    "null",
    "<na>",
    "nat",
    "#n/a",
    "#na",
    "#null!",
    "\\n",
}
DOUBTFUL_MISSING = {"none", "nil", "missing", "-", "--", "\u2013", "\u2014", "?", "..", "...", ":"}
MANY_VALUES = 20
_MAX_SPELLINGS = 100_000
_BAND = re.compile(r"([<>≤≥]=? ?|(over|under|less than|more than) )\d+|\d+ ?(\+|(-|to) ?\d+|(or|and) \w+)")
_GRADE = re.compile(r"(?!DK$|RF$|REF$|NR$)[A-Z]{1,3}\d?")
_PADDED = re.compile(r"0\d+")


@dataclass(frozen=True)
class Request:
    """What the spec says about one column."""

    name: str
    file: str
    role: str = "any"  # or "code" (a label or identifier), "number", or "outcome" (numbers if it can be)
    missing: Sequence[str] = ()
    not_applicable: Sequence[str] = ()
    keep_case: bool = False

    def fix(self, key: str, codes: str) -> str:
        return f"`{key}: {{{yaml_text(self.name)}: [{codes}]}}`"


def convert(cells: Cells, request: Request) -> tuple[Column, list[Note]]:
    """The typed column, and what the user should know about how it was read."""
    converter = _Converter(cells, request)
    column = converter.typed()
    return column, converter.notes


class _Converter:
    def __init__(self, cells: Cells, request: Request) -> None:
        self.cells, self.request = cells, request
        self.notes: list[Note] = []
        self.words = [tidy_text(word) for word in cells.words]
        self.place = f"Column '{request.name}' of {request.file}"

    def typed(self) -> Column:
        cells, request = self.cells, self.request
        if cells.kind == "other":
            raise InputError(f"{self.place} holds lists or binary values, which can't be analysed.")
        not_asked = self._coded_words(request.not_applicable)
        if cells.kind in ("numbers", "dates"):
            column = Column(request.name, cells.numbers, is_date=cells.kind == "dates")
        else:
            column = self._from_words(not_asked | self._coded_words(request.missing))
        skipped = cells.rows_with(position in not_asked for position in range(len(self.words)))
        skipped |= self._coded_numbers(column, request.not_applicable)
        gone = skipped | self._coded_numbers(column, request.missing)
        if cells.declared_missing is not None:
            gone |= cells.declared_missing
        values = np.where(gone, np.nan, column.values) if gone.any() else column.values
        if np.isinf(values).any():
            raise InputError(
                f"{self.place} is infinite in {row_list(np.flatnonzero(np.isinf(values)))}. "
                f"Correct the file, or add {request.fix('missing', 'inf, -inf')} under `data`."
            )
        spellings = _date_spellings(values) if column.is_date else column.spellings
        labels = {spellings.get(plain_number(code), code): text for code, text in cells.value_labels.items()}
        return replace(
            column,
            values=values,
            label=cells.label,
            value_labels=labels,
            spellings=spellings,
            not_applicable=skipped if request.not_applicable else None,
        )

    def _with_labelled(self, codes: Sequence[str]) -> list[str]:
        """The codes, and those that they name by a value label."""
        words = [code for code in codes if math.isnan(plain_number(code))]
        return [*codes, *(found for word in words for found in labelled_codes(self.cells.value_labels, word))]

    def _coded_words(self, codes: Sequence[str]) -> set[int]:
        if not codes:
            return set()
        fold = tidy_text if self.request.keep_case else folded
        wanted = {fold(code) for code in self._with_labelled(codes)}
        if self.cells.kind == "untyped":  # SAS exports .R as R
            wanted |= {fold(code[1].upper()) for code in wanted if TAG.fullmatch(code)}
        elif self.cells.kind != "text":
            wanted |= {f".{code}" for code in wanted if len(code) == 1}
        numbers = {plain_number(code) for code in wanted - set(self.words)}
        numbers = {number for number in numbers if abs(number) < 1e15}
        return {
            position
            for position, word in enumerate(self.words)
            if fold(word) in wanted or (numbers and plain_number(word) in numbers)
        }

    def _coded_numbers(self, column: Column, codes: Sequence[str]) -> Mask:
        rows = np.zeros(len(column.values), dtype=bool)
        for code in () if column.is_text else self._with_labelled(codes):
            infinite = {"inf": math.inf, ".inf": math.inf, "-inf": -math.inf, "-.inf": -math.inf}
            dates = date_readings([code]) if column.is_date else []
            number = (
                dates[0][0] if len(dates) == 1 else infinite.get(folded(code), plain_number(code.strip()))
            )
            rows |= equal_numbers(column.values, number)
        return rows

    def _rows(self, positions: Sequence[int]) -> Ints:
        chosen = set(positions)
        return np.flatnonzero(self.cells.rows_with(position in chosen for position in range(len(self.words))))

    def _spread(self, positions: Sequence[int], values: Sequence[float] | Floats) -> Floats:
        """One value for each row, from one for each of these words."""
        by_word = np.full(len(self.words) + 1, np.nan)
        by_word[list(positions)] = values
        return self.cells.numbers if self.cells.word_at is None else by_word[self.cells.word_at]

    def _note(self, code: str, message: str) -> None:
        self.notes.append(Note(code, f"{self.place} {message}"))

    def _from_words(self, coded: set[int]) -> Column:
        words, role = self.words, self.request.role
        present = [
            position
            for position, word in enumerate(words)
            if word not in ("", ".") and position not in coded and not TAG.fullmatch(word)
        ]
        absent = PLAIN_MISSING | DOUBTFUL_MISSING
        real = [position for position in present if words[position].casefold() not in absent]
        numerals = {position: found for position in real if (found := numeral(words[position]))}
        stray = [position for position in real if position not in numerals]
        if self.cells.kind == "text" and role in ("any", "code"):
            if role == "any" and not stray and len(numerals) > MANY_VALUES:
                self._note(
                    "numbers_as_text",
                    "holds numbers stored as text, which count as categories. If they are amounts, add "
                    f"`numeric: [{yaml_text(self.request.name)}]` under `data`.",
                )
            return self._text(present, real)
        if stray and self._are_tags(stray, len(numerals)):
            self._note(
                "letters_as_missing",
                f"has single letters in {row_list(self._rows(stray))}, read as SAS special missing values.",
            )
            stray = []
        if not stray:
            column = self._numbers(numerals)
            doubtful = [position for position in present if words[position].casefold() in DOUBTFUL_MISSING]
            if column and doubtful:
                rows = row_list(self._rows(doubtful))
                self._note(
                    "read_as_missing", f"has a dash or a word such as 'none' in {rows}, read as missing."
                )
            return column or self._text(present, real)
        if role == "any" and self._are_classes(stray, numerals):
            self._note(
                "read_as_categories",
                f"has classes such as 7+ or K among its numbers ({row_list(self._rows(stray))}), so it "
                f"counts as categories. Add `categorical: [{yaml_text(self.request.name)}]` under `data` "
                "to confirm that.",
            )
        elif role == "number" or (role != "code" and self._mostly_numbers(list(numerals), stray)):
            raise self._stray_words(stray)
        return (None if numerals else self._dates(real)) or self._text(present, real)

    def _are_tags(self, stray: list[int], numbers: int) -> bool:
        """Lone capitals among amounts, which is how SAS exports .A to .Z."""
        role = self.request.role
        amounts = numbers > (1 if role == "outcome" else MANY_VALUES) and role != "code"
        return amounts and all(re.fullmatch("[A-Z_]", self.words[position]) for position in stray)

    def _are_classes(self, stray: list[int], numerals: dict[int, Numeral]) -> bool:
        """Top codes or grades that recur among a few whole numbers, unlike a slip of the hand."""
        if not 0 < len(numerals) <= MANY_VALUES or not all(self.words[p].isdigit() for p in numerals):
            return False
        words = [self.words[position] for position in stray]
        if all(_BAND.fullmatch(word) for word in words):
            return len(self._rows(stray)) >= 2
        graded = all(_BAND.fullmatch(word) or _GRADE.fullmatch(word) for word in words)
        return graded and len(self._rows(stray)) >= 10

    def _mostly_numbers(self, numbers: list[int], stray: list[int]) -> bool:
        return len(numbers) > len(stray) or (
            bool(numbers) and len(self._rows(numbers)) > len(self._rows(stray))
        )

    def _stray_words(self, stray: list[int]) -> InputError:
        request = self.request
        fix = f"Correct the file, or, if it means no answer, list it under `data` as {request.fix('missing', '...')}."
        if request.role == "any":
            fix += f" If the values are categories, add `categorical: [{yaml_text(request.name)}]` there."
        holds = "must hold numbers, but has" if request.role == "number" else "holds numbers, but"
        return InputError(f"{self.place} {holds} text in {row_list(self._rows(stray))}. {fix}")

    def _numbers(self, numerals: dict[int, Numeral]) -> Column | None:
        """The numeric column, or None for codes that numbers would run together."""
        request = self.request
        positions = list(numerals)
        words = [self.words[position] for position in positions]
        try:
            values = self._values(numerals)
        except InputError:
            if request.role == "code":
                return None
            raise
        if request.role in ("number", "outcome"):
            return Column(request.name, self._spread(positions, values))
        if request.role == "code" and any(found.unit for found in numerals.values()):
            return None
        if not _stay_distinct(words, values, request.role == "code"):
            if request.role == "any":
                self._note(
                    "numbers_as_text",
                    "holds codes that differ only as text, as 01 and 1 do, so it counts as categories. If they "
                    f"are amounts, add `numeric: [{yaml_text(request.name)}]` under `data`.",
                )
            return None
        padded = {value: word for word, value in zip(words, values, strict=True) if _PADDED.fullmatch(word)}
        return Column(request.name, self._spread(positions, values), spellings=padded)

    def _values(self, numerals: dict[int, Numeral]) -> list[float]:
        mark = self._decimal_mark(numerals)
        values = {position: found[mark == ","] for position, found in numerals.items()}
        if unread := [position for position, value in values.items() if math.isnan(value)]:
            raise InputError(
                f"{self.place} has the decimal mark '{mark}', which doesn't fit the numbers in "
                f"{row_list(self._rows(unread))}. Correct the file, or `decimal`."
            )
        units = {found.unit for position, found in numerals.items() if values[position]}
        if len(units - {""}) > 1 or ("%" in units and len(units) > 1):
            rows = self._rows([position for position, found in numerals.items() if found.unit == max(units)])
            raise InputError(
                f"{self.place} mixes units, as in {row_list(rows)}. Write all its numbers one way."
            )
        if "%" in units:
            self._note("percentages", "holds percentages, which were read as fractions: 50% is 0.5.")
        return list(values.values())

    def _decimal_mark(self, numerals: dict[int, Numeral]) -> str:
        notation = self.cells.notation
        if notation.given and notation.decimal:
            return notation.decimal
        shown = marks_shown(numerals.values())
        if len(shown) == 2:
            commas = sum(math.isnan(found.with_point) for found in numerals.values())
            return "," if commas > sum(math.isnan(found.with_comma) for found in numerals.values()) else "."
        if shown:
            return shown.pop()
        unsure = [position for position, found in numerals.items() if found.with_point != found.with_comma]
        if unsure and notation.decimal is None:
            raise InputError(
                f"{self.place} has numbers in {row_list(self._rows(unsure))} whose mark could be for decimals "
                'or for thousands, as in 1.234 or 1,234. Set `decimal: "."` or `decimal: ","` for this file.'
            )
        mark = notation.decimal or "."
        if any(mark not in self.words[position] for position in unsure):
            other = "," if mark == "." else "."
            self._note(
                "thousands_mark",
                f"was read with '{other}' as its thousands mark. If that is its decimal mark, set "
                f'`decimal: "{other}"`.',
            )
        return mark

    def _dates(self, real: list[int]) -> Column | None:
        readings = date_readings([self.words[position] for position in real])
        if len(readings) > 1 and self.request.role != "code":
            self._note(
                "ambiguous_dates",
                "holds dates whose day and month can't be told apart, so it counts as categories. "
                "Write them as 2024-12-31 to use them as dates.",
            )
        if len(readings) != 1:
            return None
        return Column(self.request.name, self._spread(real, readings[0]), is_date=True)

    def _text(self, present: list[int], real: list[int]) -> Column:
        request = self.request
        answers = {self.words[position].casefold() for position in real}
        logical = bool(answers) and answers <= {"true", "false"}
        if logical or (request.role == "outcome" and len(answers) == 2):
            present = (
                real if logical else [p for p in present if self.words[p].casefold() not in PLAIN_MISSING]
            )
        texts = [self.words[position] for position in present]
        if logical:
            texts = [text.lower() for text in texts]
        elif not request.keep_case:
            texts = self._one_case(present, texts)
        if unclear := sorted({text for text in texts if text.casefold() in PLAIN_MISSING}):
            line = request.fix("missing", ", ".join(map(yaml_text, unclear)))
            self._note(
                "possible_missing_code",
                f"has the category '{unclear[0]}'. If that means no answer, add {line} under `data`.",
            )
        levels = tuple(sorted(set(texts)))
        number = {level: position for position, level in enumerate(levels)}
        return Column(request.name, self._spread(present, [number[text] for text in texts]), levels)

    def _one_case(self, present: list[int], texts: list[str]) -> list[str]:
        """Spellings that differ only in letter case take the commonest one."""
        if len({text.casefold() for text in texts}) == len(set(texts)) or self.cells.word_at is None:
            return texts
        counts = np.bincount(self.cells.word_at + 1, minlength=len(self.words) + 1)[1:]
        uses: Counter[str] = Counter()
        for position, text in zip(present, texts, strict=True):
            uses[text] += int(counts[position])
        commonest = {text.casefold(): text for text in sorted(uses, key=lambda text: (uses[text], text))}
        merged = [commonest[text.casefold()] for text in texts]
        changed = [position for position, old, new in zip(present, texts, merged, strict=True) if old != new]
        self._note(
            "case_merged",
            f"has categories that differ only in letter case ({row_list(self._rows(changed))}), which were "
            f"merged. To keep them apart, add `case_sensitive: [{yaml_text(self.request.name)}]` under `data`.",
        )
        return merged


def _stay_distinct(words: list[str], values: list[float], codes: bool) -> bool:
    """False for 01 beside 1, for more digits than a float holds, and for the codes 47.1 and 47.10."""
    seen: dict[float, str] = {}
    for word, value in zip(words, values, strict=True):
        if len(word) > 15 and word.isdigit() and (codes or int(word) != int(value)):
            return False
        exact = _PADDED.fullmatch(word) or (codes and not value.is_integer())
        spelling = word if exact else number_text(value)
        if seen.setdefault(value, spelling) != spelling:
            return False
    return True


def _date_spellings(values: Floats) -> dict[float, str]:
    days = np.unique(values[~np.isnan(values)])
    return dict(zip(days.tolist(), date_texts(days), strict=True)) if len(days) <= _MAX_SPELLINGS else {}
