"""Subgroups of a sample."""

from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Ints


@dataclass(frozen=True)
class Domain:
    """A variable that splits a sample into subgroups."""

    name: str
    codes: Ints  # (n,) positions in `levels`, or -1 for a row in no subgroup
    levels: tuple[str, ...]

    def take(self, rows: Ints) -> "Domain":
        return replace(self, codes=self.codes[rows])

    @classmethod
    def whole(cls, units: int) -> "Domain":
        return cls("", np.zeros(units, dtype=np.intp), ("",))

    @property
    def rows(self) -> Ints:
        """The number in each level."""
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]
