"""The groups that rates are given for: the whole file and each cell, each whole and by domain."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ppmcli.analysis.prepare.phasing import is_asked
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.tables import RateRow
from ppmcli.arrays import Floats, Ints, Mask


def cell_numbers(data: Prepared) -> Ints:
    """Each row's position in `data.cells`, and one past the last for a row in none."""
    numbers = np.full(len(data.scope), len(data.cells))
    for index, cell in enumerate(data.cells):
        numbers[cell.rows] = index
    return numbers


class RateGroups:
    """Sums by group. Ineligible rows are in the groups too, and keep their base weights.

    A sum is an array with a row for the whole file, then one for each cell if there is `by`. Its first
    column is for the whole of each, and the others are for the domains' levels.
    """

    def __init__(self, data: Prepared) -> None:
        self.cells = [(), *(cell.by for cell in data.cells if data.spec.by)]
        self.levels = [
            ("", ""),
            *((domain.name, level) for domain in data.domains for level in domain.levels),
        ]
        self._domains, self.weight = data.domains, _base_weights(data)
        self._cells, self._has_by = len(data.cells), bool(data.spec.by)
        ineligible = np.flatnonzero(data.population & ~data.scope)
        cell = cell_numbers(data)
        for index, part in enumerate(data.cells):
            cell[part.ineligible] = index
        self._codes = [(cell * 2 + 1, 2)]
        for domain in data.domains:
            position = {level: index for index, level in enumerate(domain.levels)}
            of_ineligible, texts = data.columns[domain.name].categories(ineligible)
            codes = np.where(domain.inside, domain.codes + 1, 0)
            codes[ineligible] = np.array([*(position.get(text, -1) + 1 for text in texts), 0])[of_ineligible]
            self._codes.append((cell * (len(position) + 1) + codes, len(position) + 1))

    def known_for(self, absent: Mask, answered: Mask) -> Mask:
        """The columns of a sum that have a rate. A subgroup that only those who `answered` state has none."""
        asked = {domain.name for domain in self._domains if is_asked(~domain.inside, absent, answered)}
        return np.array([domain not in asked for domain, _ in self.levels])

    def by_cell(self, rows: Mask, values: Floats | None = None) -> Floats:
        """A row for each cell, and a last one for the rows in no cell. Without `values`, counts."""
        kept = rows if values is None else np.where(rows, values, 0.0)
        if self._cells == len(self.levels) == 1 and not self._has_by:
            return np.array([[kept.sum()], [0.0]])
        parts = [
            np.bincount(codes, kept, (self._cells + 1) * width).reshape(-1, width)[:, 1:]
            for codes, width in self._codes
        ]
        return np.concatenate(parts, axis=1).astype(float)

    def with_whole_file(self, by_cell: Floats) -> Floats:
        whole = by_cell.sum(axis=0, keepdims=True)
        return np.concatenate([whole, by_cell[:-1]]) if self._has_by else whole

    def sums(self, rows: Mask, values: Floats | None = None) -> Floats:
        return self.with_whole_file(self.by_cell(rows, values))

    def both_ways(self, rows: Mask, values: Floats | None = None) -> Floats:
        """The unweighted sums stacked on the weighted ones, which are NaN without a design."""
        plain = self.sums(rows, values)
        if self.weight is None:
            return np.stack([plain, np.full_like(plain, np.nan)])
        return np.stack([plain, self.sums(rows, self.weight if values is None else self.weight * values)])

    def rows(self, shown: Mask, outcome: str, rate: str, **columns: Any) -> Iterator[RateRow]:
        """A row for each group that is `shown`, from arrays that have the shape of a sum."""
        lists = (values[shown].tolist() for values in columns.values())
        for (cell, at), *values in zip(np.argwhere(shown).tolist(), *lists, strict=True):
            (domain, level), numbers = self.levels[at], dict(zip(columns, values, strict=True))
            yield RateRow(
                outcome=outcome, by=self.cells[cell], domain=domain, level=level, rate=rate, **numbers
            )


def _base_weights(data: Prepared) -> Floats | None:
    """The design gives ineligible rows no weight, so it is read from the file. It is NaN where unusable."""
    if data.design is None or data.spec.design is None:
        return None
    if name := data.spec.design.weight:
        values = data.columns[name].values
        return np.where(np.isfinite(values) & (values >= 0), values, np.nan)
    if not data.has_weights:
        return np.ones(len(data.scope))
    return np.where(data.design.position >= 0, data.design.whole.weight[data.design.position], np.nan)
