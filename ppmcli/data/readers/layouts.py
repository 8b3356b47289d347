"""The fields of a fixed-width file, from the spec or from a table of their positions."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ppmcli.data.column import number_text
from ppmcli.data.numerals import plain_number
from ppmcli.data.readers.base import Cells, tidy_text
from ppmcli.data.readers.opening import open_table
from ppmcli.errors import InputError, Problems, row_list
from ppmcli.spec.files import FileSpec, field_span

_NEEDED = ("name", "start", "end")
_MOST_DECIMALS = 30


@dataclass(frozen=True)
class Field:
    name: str
    start: int  # from 0
    end: int  # the first position past it
    decimals: int = 0  # implied, in a number without a decimal mark


def read_layout(layout: str | Mapping[str, str]) -> tuple[list[Field], list[Path]]:
    """The fields, and the files that were read for them."""
    if not isinstance(layout, str):
        spans = {name: field_span(text) for name, text in layout.items()}
        return [Field(name, first - 1, last) for name, (first, last) in spans.items()], []
    problems = Problems()
    with problems.at("`layout`"):
        table = open_table(FileSpec.model_validate({"path": layout}))
        names = [name.casefold() for name in table.names]
        if absent := [name for name in _NEEDED if name not in names]:
            raise InputError(
                f"{table.title} has no column {' or '.join(absent)}. "
                "It needs name, start and end, and may have decimals."
            )
        positions = [names.index(name) for name in (*_NEEDED, "decimals") if name in names]
        rows = list(zip(*map(_texts, table.read(positions, positions[:1])), strict=True))
        fields = _fields(table.title, rows)
    problems.raise_any()
    return fields, table.paths


def _texts(cells: Cells) -> list[str]:
    word_at = np.full(len(cells.numbers), -1) if cells.word_at is None else cells.word_at
    return [
        tidy_text(cells.words[at]) if at >= 0 else "" if np.isnan(number) else number_text(number)
        for number, at in zip(cells.numbers.tolist(), word_at.tolist(), strict=True)
    ]


def _fields(title: str, rows: list[tuple[str, ...]]) -> list[Field]:
    fields: dict[str, Field] = {}
    faults: dict[str, list[int]] = {}
    for index, (name, start, end, *rest) in enumerate(rows):
        implied = rest[0] if rest and rest[0] not in ("", ".", "NA") else "0"
        first, last, decimals = map(plain_number, (start, end or start, implied))
        if not name or name in fields:
            faults.setdefault("a name of its own", []).append(index)
        elif not (first.is_integer() and last.is_integer() and 1 <= first <= last):
            faults.setdefault("a start of 1 or more, and an end that is not before it", []).append(index)
        elif not (decimals.is_integer() and 0 <= decimals <= _MOST_DECIMALS):
            faults.setdefault(f"decimals from 0 to {_MOST_DECIMALS}, or none", []).append(index)
        else:
            fields[name] = Field(name, int(first) - 1, int(last), int(decimals))
    if faults:
        raise InputError(
            *(f"Correct {row_list(at)} of {title}: a field needs {what}." for what, at in faults.items())
        )
    if not fields:
        raise InputError(f"{title} lists no field.")
    return list(fields.values())
