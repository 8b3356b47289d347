"""A weighted regression whose columns are set once, for any number of responses."""

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import block_slices

COLLINEAR = 1e-10
MOST_LEVERAGE = 0.8  # beyond it a residual says too little to be scaled up any further


class LeastSquares:
    """`columns` is (k, n): ones, then standardized predictors. Rows of weight 0 are only predicted.

    `penalty` is a (k, k) matrix that is added to the columns' mean products.
    """

    def __init__(self, columns: Floats, weight: Floats, penalty: Floats | float = 0.0) -> None:
        self.columns, self.share = columns, weight / weight.sum()
        self._blocks = list(block_slices(len(weight), 8 * len(columns)))  # small enough for the cache
        self.gram = np.zeros((len(columns), len(columns)))
        for rows in self._blocks:
            self.gram += (columns[:, rows] * self.share[rows]) @ columns[:, rows].T
        sizes, directions = np.linalg.eigh(self.gram + penalty)
        kept = sizes > COLLINEAR * sizes[-1]
        self._root = (directions[:, kept] / np.sqrt(sizes[kept])).T
        self.inverse = self._root.T @ self._root
        self.rank = len(self._root)

    def predict(self, response: Floats) -> Floats:
        """`response` is finite in every row."""
        return (self.columns @ (self.share * response)) @ self.inverse @ self.columns

    def sensitivity(self, contrast: Floats) -> Floats:
        """The derivative of `contrast @ predict(response)` in each response, for each row of `contrast`."""
        return ((contrast @ self.columns.T) @ self.inverse @ self.columns) * self.share

    def leverage(self) -> Floats:
        lengths = [np.square(self._root @ self.columns[:, rows]).sum(axis=0) for rows in self._blocks]
        return np.minimum(self.share * np.concatenate(lengths), MOST_LEVERAGE)
