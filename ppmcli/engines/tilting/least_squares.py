"""A weighted regression whose columns are set once, for any number of responses."""

from functools import cached_property, lru_cache

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import block_slices
from ppmcli.engines.stacks import as_row, total

COLLINEAR = 1e-10
MOST_CONDITION = 1e6  # beyond it the inverse comes from eigenvalues, which is slower
MOST_LEVERAGE = 0.8  # beyond it a residual says too little to be scaled up any further


class LeastSquares:
    """`columns` is (k, n): ones, then standardized predictors. Rows of weight 0 are only predicted.

    `penalty` is a (k, k) matrix that is added to the columns' mean products. A stack of weights gives a stack of
    `share`, `gram`, `inverse` and `leverage`.
    """

    def __init__(self, columns: Floats, weight: Floats, penalty: Floats | float = 0.0) -> None:
        self.columns, self.share = columns, weight / total(weight)
        first, *others = self._blocks = _blocks(*columns.shape)
        self.gram = self._gram(first)
        for rows in others:
            self.gram += self._gram(rows)
        self._penalized = self.gram + penalty
        inverse = _plain_inverse(self._penalized)
        self._is_plain = inverse is not None
        self.inverse = self._root.mT @ self._root if inverse is None else inverse

    def _gram(self, rows: slice) -> Floats:
        block = self.columns[:, rows]
        return (block * self.share[..., None, rows]) @ block.T

    @cached_property
    def _root(self) -> Floats:
        """Of the inverse. It has a row of zeros for each direction that the columns lack."""
        sizes, directions = np.linalg.eigh(self._penalized)
        kept = sizes > COLLINEAR * sizes[..., -1:]
        return (directions / as_row(np.sqrt(np.where(kept, sizes, np.inf)))).mT

    @property
    def rank(self) -> int:
        return len(self.columns) if self._is_plain else int(np.count_nonzero(self._root.any(axis=-1)))

    def predict(self, response: Floats) -> Floats:
        """`response` is finite in every row."""
        return (self.columns @ (self.share * response)).dot(self.inverse) @ self.columns

    def sensitivity(self, contrast: Floats) -> Floats:
        """The derivative of `contrast @ predict(response)` in each response, for each row of `contrast`."""
        return (as_row(contrast) @ self.columns.T @ self.inverse @ self.columns)[..., 0, :] * self.share

    def leverage(self) -> Floats:
        lengths = np.empty(self.share.shape)
        for rows in self._blocks:
            block = self.columns[:, rows]
            parts = (self.inverse @ block) * block if self._is_plain else np.square(self._root @ block)
            np.add.reduce(parts, -2, out=lengths[..., rows])
        return np.minimum(self.share * lengths, MOST_LEVERAGE)


@lru_cache
def _blocks(count: int, rows: int) -> list[slice]:
    """Of `count` columns, small enough for the processor's cache."""
    return list(block_slices(rows, 8 * count))


def _plain_inverse(matrix: Floats) -> Floats | None:
    """Of a symmetric matrix or a stack of them, or None if one may be near to singular."""
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return None
    return inverse if np.vdot(matrix, matrix) * np.vdot(inverse, inverse) < MOST_CONDITION**2 else None
