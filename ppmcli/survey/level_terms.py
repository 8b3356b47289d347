"""Linearized values for every level of a domain, in memory and time that don't grow with the levels.

A level's tilted total has a value for every unit of the sample, since all of them set the odds. Outside
the level, those values are a combination of a few rows that all levels share.
"""

from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints


def level_sums(values: Floats, level: Ints, levels: int) -> Floats:
    """(levels, j) from the (j, n) `values`. A unit in no level has the code `levels`."""
    return np.array([np.bincount(level, row, levels + 1)[:levels] for row in values]).reshape(-1, levels).T


@dataclass(frozen=True)
class LevelTerms:
    """Stands for the (levels, n) array whose row d is `local` where `level` is d, plus `coefficients[d] @ shared`."""

    level: Ints  # (n,)
    local: Floats  # (n,)
    coefficients: Floats  # (levels, k)
    shared: Floats  # (k, n)

    def within(self, values: Floats) -> Floats:
        return level_sums(values, self.level, len(self.coefficients))

    def dot(self, values: Floats) -> Floats:
        """(levels, j): the product with each row of the (j, n) `values`."""
        return self.within(values * self.local) + self.coefficients @ (self.shared @ values.T)

    def quadratic(self, of_local: Floats, pulled: Floats) -> Floats:
        """Each row's u'Qu, from that of its local part and from `pulled`, which is `shared @ Q`."""
        cross = 2 * self.within(pulled * self.local) + self.coefficients @ (self.shared @ pulled.T)
        return np.maximum(of_local + (cross * self.coefficients).sum(axis=1), 0.0)

    def squares(self, weight: Floats | float = 1.0) -> Floats:
        return self.quadratic(self.within((self.local**2 * weight)[None])[:, 0], self.shared * weight)

    def inside(self) -> Floats:
        """(n,): each unit's value in the row of its level."""
        values = self.local.copy()
        for coefficients, row in zip(self.coefficients.T, self.shared, strict=True):
            values += coefficients.take(self.level, mode="clip") * row
        return values

    def by_level(self, factor: Floats) -> "LevelTerms":
        local = self.local * factor.take(self.level, mode="clip")
        return replace(self, local=local, coefficients=self.coefficients * factor[:, None])

    def by_unit(self, factor: Floats) -> "LevelTerms":
        return replace(self, local=self.local * factor, shared=self.shared * factor)

    def among(self, rows: Ints, count: int) -> "LevelTerms":
        """The same values at `rows` of `count` units, and 0 for the others."""
        level = np.full(count, len(self.coefficients))
        level[rows] = self.level
        local, shared = scattered(self.local, rows, count), scattered(self.shared, rows, count)
        return LevelTerms(level, local, self.coefficients, shared)


def scattered(values: Floats, rows: Ints, count: int) -> Floats:
    wide = np.zeros((*values.shape[:-1], count))
    wide[..., rows] = values
    return wide
