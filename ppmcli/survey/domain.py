"""Subgroups of a sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.stacks import sums_by


@dataclass(frozen=True, eq=False)
class Domain:
    """A variable that splits a sample into subgroups.

    The units that are in no subgroup form a spare last level, so that they stay in the design. It has no rows in
    the results, and an array by level has an element for it only if some unit is there.
    """

    name: str
    codes: Ints  # (n,) positions in `levels`, or the number of levels for the spare one
    levels: tuple[str, ...]

    @classmethod
    def of(cls, name: str, codes: Ints, levels: tuple[str, ...]) -> "Domain":
        """From the codes of a column, which are negative where it is missing."""
        return cls(name, np.where(codes < 0, len(levels), codes), levels)

    @classmethod
    def whole(cls, units: int) -> "Domain":
        return cls("", np.zeros(units, dtype=np.intp), ("",))

    @property
    def inside(self) -> Mask:
        return self.codes < len(self.levels)

    @cached_property
    def size(self) -> int:
        """The length of an array by level."""
        return max(len(self.levels), int(self.codes[self.codes.argmax()]) + 1 if self.codes.size else 1)

    def sums(self, values: Floats | Mask | None = None) -> Floats:
        """By level, along the last axis. Without `values`, the number of units."""
        if values is None:
            return np.bincount(self.codes, minlength=self.size)
        if self.size == 1:
            return np.add.reduce(values, axis=-1, dtype=float, keepdims=True)
        return sums_by(self.codes, values, self.size)

    def by_unit(self, values: Floats) -> Floats:
        """From a value for each level, to what broadcasts as that of each unit's level."""
        return values if self.size == 1 else values.take(self.codes, axis=-1)

    def within(self, other: "Domain") -> Ints | None:
        """For each level, the level of `other` that holds all its units. None if some level lies in several."""
        holders = np.zeros(self.size, dtype=np.intp)
        holders[self.codes] = other.codes
        return holders if np.array_equal(holders[self.codes], other.codes) else None

    def take(self, rows: Ints) -> "Domain":
        return Domain(self.name, self.codes[rows], self.levels)

    def only(self, rows: Mask) -> "Domain":
        """With all other units in no subgroup."""
        return Domain(self.name, np.where(rows, self.codes, len(self.levels)), self.levels)
