"""The normal regression of several responses on one design, and its posterior."""

from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.regression import triangle


@dataclass(frozen=True)
class Regression:
    """m responses on d columns."""

    coefficients: Floats  # (d, m)
    root: Floats  # (d, d): root @ root.T is the inverse of the design's cross-products
    factor: Floats  # (m, m), upper triangular: factor.T @ factor is the residuals' cross-products
    df: int

    @property
    def first_squares(self) -> float:
        """The first response's residual sum of squares."""
        return float(self.factor[0, 0] ** 2)

    def draw(
        self, count: int, rng: np.random.Generator, first_variance: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Coefficients (count, d, m) and factors (count, m, m) of the residual covariance.

        Each response is regressed on those before it, under the usual flat priors. So the first one's
        variance can be drawn elsewhere, and responses that are collinear stay so.
        """
        size = len(self.factor)
        bartlett = np.triu(rng.standard_normal((count, size, size)), 1)
        diagonal = np.arange(size)
        bartlett[:, diagonal, diagonal] = np.sqrt(rng.chisquare(self.df - diagonal, (count, size)))
        if first_variance is not None and self.first_squares > 0:
            bartlett[:, 0, 0] = np.sqrt(self.first_squares / first_variance)
        factors = np.linalg.inv(bartlett) @ self.factor
        noise = rng.standard_normal((count, *self.coefficients.shape))
        return self.coefficients + self.root @ noise @ factors, factors


def regress(design: Floats, responses: Floats) -> Regression:
    """`design` has full column rank, and at least as many rows as there are columns in both."""
    width = design.shape[1]
    upper = triangle(np.column_stack([design, responses]))
    root = np.linalg.inv(upper[:width, :width])
    return Regression(root @ upper[:width, width:], root, upper[width:, width:], len(design) - width)
