"""Predictors as the comparison sees them: numbers to average, and categories to count."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.prepare.prepared import MISSING_LEVEL
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.data.factors import Factor


@dataclass(frozen=True)
class Number:
    name: str
    known: Mask
    values: (
        Floats  # measured from their cell's `origin`, so that a large one costs no precision; 0 if missing
    )
    origin: Floats  # (cells,)


@dataclass(frozen=True, eq=False)
class Category:
    """An entry is a level in a cell that has it. Entries are numbered by level, and within that by cell."""

    name: str
    levels: tuple[str | None, ...]  # None for a level that gets no row
    order: Ints  # sorts the rows by entry, and otherwise leaves their order
    entry: Ints  # (n,)
    cell: Ints  # (entries,)
    level: Ints  # (entries,)

    def sums(self, values: Floats | Mask) -> Floats:
        return np.bincount(self.entry, values, len(self.cell))


def plain_factors(predictors: Predictors) -> list[Factor]:
    """Each once. A spline is compared as the number that it is made of."""
    by_name = {}
    for factor in predictors.factors.values():
        name = factor.name
        name = name[name.index("(") + 1 : name.rindex(",")] if factor.spline_df else name
        by_name[name] = replace(factor, name=name, spline_df=0)
    return list(by_name.values())


def variables(factor: Factor, cell: Ints, cells: int) -> Iterator[Number | Category]:
    """The rows must be sorted by cell. A number with missing values also gives the share that is missing."""
    missing = np.isnan(factor.values)
    if factor.levels is not None:
        codes = np.where(missing, len(factor.levels), factor.values)
        yield _category(factor.name, (*factor.levels, MISSING_LEVEL), codes, cell, cells)
        return
    origin = np.zeros(cells)
    origin[cell[~missing]] = factor.values[~missing]
    yield Number(factor.name, ~missing, np.where(missing, 0.0, factor.values - origin[cell]), origin)
    if missing.any():
        yield _category(factor.name, (None, MISSING_LEVEL), missing, cell, cells)


def _category(
    name: str, levels: tuple[str | None, ...], codes: Floats | Mask, cell: Ints, cells: int
) -> Category:
    small = codes.astype(np.int16)  # which sorts in linear time
    order = np.argsort(small, kind="stable")
    keys = small[order].astype(np.int64) * cells + cell[order]
    starts = np.diff(keys, prepend=-1) != 0
    entry = np.empty(len(cell), dtype=np.intp)
    entry[order] = np.cumsum(starts) - 1
    level, of_cell = np.divmod(keys[starts], cells)
    return Category(name, levels, order, entry, of_cell, level)
