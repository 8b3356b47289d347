"""What each column of a file holds, found without a spec."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ppmcli.data.codes import TAG
from ppmcli.data.column import Column
from ppmcli.data.conversion import convert
from ppmcli.data.readers.base import Cells, Table
from ppmcli.data.suspects import suspected_codes
from ppmcli.data.words import Request
from ppmcli.errors import InputError

_CELLS_A_PASS = 30_000_000
_FIRST_PASS_COLUMNS = 40


@dataclass(frozen=True)
class Profile:
    """Counts and metadata. It holds no respondent's answer."""

    name: str
    type: str  # number, text, date, empty; or mixed, where a spec must say how to read the column
    label: str
    missing: int
    distinct: int
    likely_missing_codes: list[str]
    special_missing: dict[str, int]  # rows with each tag, such as .R
    value_labels: dict[str, str]
    notes: list[str]


def profile_columns(table: Table) -> Iterator[tuple[Profile, Column]]:
    """Every column in turn. A wide file is read in several passes, to bound the memory."""
    start, step = 0, _FIRST_PASS_COLUMNS
    while start < len(table.names):
        positions = range(start, min(start + step, len(table.names)))
        cells = table.read(positions)
        start, step = positions.stop, max(1, _CELLS_A_PASS // max(1, len(cells[0].numbers)))
        for position in positions:
            yield _profile(cells.pop(0), table.names[position], table.title)


def _profile(cells: Cells, name: str, title: str) -> tuple[Profile, Column]:
    try:
        column, found = convert(cells, Request(name, title))
        notes = [note.message for note in found]
        kind = "text" if column.is_text else "date" if column.is_date else "number"
    except InputError as error:
        values = cells.numbers
        if cells.kind in ("text", "untyped"):
            values = convert(cells, Request(name, title, "code"))[0].values
        column, notes, kind = Column(name, values, label=cells.label), list(error.problems), "mixed"
    missing = column.missing
    profile = Profile(
        name=name,
        type="empty" if missing.all() and kind != "mixed" else kind,
        label=column.label,
        missing=int(missing.sum()),
        distinct=len(np.unique(column.values[~missing])),
        likely_missing_codes=[] if kind == "mixed" else suspected_codes(column),
        special_missing=_tags(cells),
        value_labels=dict(column.value_labels),
        notes=notes,
    )
    return profile, column


def _tags(cells: Cells) -> dict[str, int]:
    counts = cells.word_counts().tolist()
    found = zip(cells.words, counts, strict=True)
    return dict(sorted((word, count) for word, count in found if count and TAG.fullmatch(word)))
