"""What every reader gives: the cells of the columns asked for, before any code is applied."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from unicodedata import normalize

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.numerals import Notation
from ppmcli.errors import InputError, Note

# Full-width letters and digits become ordinary ones, and invisible marks go.
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys([0xFEFF, 0x200B, 0xAD])


@dataclass(frozen=True)
class Cells:
    """A column as its file holds it. Each row is a number, a word or blank.

    Where `kind` is "numbers" or "dates" the words are kinds of missing value, such as .R or NA. Otherwise
    every value is a word: "text" if the file says so, "untyped" if the words may stand for numbers.
    A column of lists or the like is "other".
    """

    kind: Literal["numbers", "dates", "text", "untyped", "other"]
    numbers: Floats  # NaN where the row is a word or blank
    words: Sequence[str] = ()
    word_at: Ints | None = None  # each row's position in `words`, or -1
    declared_missing: Mask | None = None  # values that the file itself calls missing
    label: str = ""
    value_labels: Mapping[str, str] = field(default_factory=dict)
    notation: Notation = Notation()

    def word_counts(self) -> Ints:
        """How many rows hold each word."""
        word_at = np.empty(0, dtype=int) if self.word_at is None else self.word_at
        return np.bincount(word_at + 1, minlength=len(self.words) + 1)[1:]

    def rows_with(self, chosen: Iterable[bool]) -> Mask:
        """The rows whose word is chosen, given one flag for each word."""
        if self.word_at is None:
            return np.zeros(len(self.numbers), dtype=bool)
        return np.array([*chosen, False], dtype=bool)[self.word_at]


def word_cells(values: Iterable[str | None], kind: Literal["text", "untyped"]) -> Cells:
    """Cells for a column of Python strings."""
    positions: dict[str, int] = {}
    word_at = np.array([positions.setdefault(v, len(positions)) if v else -1 for v in values], dtype=np.int32)
    return Cells(kind, np.full(len(word_at), np.nan), list(positions), word_at)


class Table:
    """An open file. Opening reads the header only."""

    def __init__(self, title: str, paths: Sequence[Path] = ()) -> None:
        self.title = title  # as messages name it
        self.paths = list(paths)
        self.names: list[str] = []
        self.notes: list[Note] = []

    def read(self, positions: Sequence[int], codes: Collection[int] = ()) -> list[Cells]:
        """These columns. Those in `codes` hold labels or identifiers, whose spelling matters."""
        raise NotImplementedError

    def note(self, code: Code, message: str) -> None:
        note = Note(code, f"{self.title}: {message}")
        if note not in self.notes:
            self.notes.append(note)


def damaged(title: str, kind: str, cause: str) -> InputError:
    return InputError(
        f"{title} can't be read as {kind}: {cause}. It may be damaged or cut short; copy or export it again."
    )


def tidy_text(text: str) -> str:
    """Text without stray spaces, invisible marks or the ="..." with which spreadsheets guard it."""
    if not text.isascii():
        text = normalize("NFC", text).translate(_PLAIN_FORMS)
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return " ".join(text.split())


def column_names(header: Iterable[str]) -> list[str]:
    """The header's names, with `column_3` for a third column that has none."""
    return [tidy_text(name) or f"column_{number}" for number, name in enumerate(header, 1)]
