"""Summaries that the user wrote down: the spec's `means`, or the table that `moments` names."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.data.conversion import convert
from ppmcli.data.readers.opening import open_table
from ppmcli.data.words import Request
from ppmcli.errors import InputError, Note, row_list
from ppmcli.spec.files import FileSpec


@dataclass(frozen=True)
class Published:
    """Terms are spelled as the user spelled them. A number that is not given is NaN."""

    terms: tuple[str, ...]
    mean: Floats
    columns: tuple[str, ...]  # of covariances, if they name terms
    covariances: Floats  # (terms, columns)
    lists_every_level: bool  # otherwise a variable's first level may be left out
    files: tuple[Path, ...] = ()
    notes: tuple[Note, ...] = ()


def from_means(means: Mapping[str, float | Mapping[str, float]]) -> Published:
    pairs: list[tuple[str, float]] = []
    for term, given in means.items():
        if isinstance(given, Mapping):
            pairs += [(f"{term}[{level}]", share) for level, share in given.items()]
        else:
            pairs.append((term, given))
    terms, values = zip(*pairs, strict=True)
    return Published(terms, np.array(values), (), np.empty((len(terms), 0)), lists_every_level=True)


def read_moments(file: FileSpec) -> Published:
    """Columns of text other than `term`, such as a source or a remark, are passed over."""
    table = open_table(file)
    header = [name.casefold() for name in table.names]
    if "term" not in header or "mean" not in header:
        raise InputError(
            f"{table.title} needs the columns `term` and `mean`, with a row for each term. "
            "Covariances may follow, in one column for each term."
        )
    term_at, mean_at = header.index("term"), header.index("mean")
    cells = table.read(range(len(header)), {term_at})
    request = Request("term", table.title, "code", keep_case=True)
    codes, spellings = convert(cells[term_at], request)[0].categories()
    mean, notes = convert(cells[mean_at], Request("mean", table.title, "number"))
    if not len(codes):
        raise InputError(f"{table.title} has a header but no rows.")
    if (blank := np.flatnonzero(codes < 0)).size:
        raise InputError(f"{table.title} has no `term` in {row_list(blank)}. Name it, or remove the row.")

    names, columns = [], []
    for at, name in enumerate(table.names):
        if at not in (term_at, mean_at):
            column = convert(cells[at], Request(name, table.title, "outcome"))[0]
            names.append(name)
            columns.append(np.full(len(codes), np.nan) if column.is_text else column.values)
    return Published(
        tuple(spellings[code] for code in codes),
        mean.values,
        tuple(names),
        np.reshape(columns, (len(names), len(codes))).T,
        lists_every_level=False,
        files=tuple(table.paths),
        notes=(*table.notes, *notes),
    )
