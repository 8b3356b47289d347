"""The first part of the two-part model: whether an outcome is positive, given the log of the proxy."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.engines.base import Streams
from ppmcli.engines.regression import BinaryFit, binary_regression, whitening, with_intercept


@dataclass(frozen=True)
class ZeroModel:
    """A logistic regression among respondents, taken to hold for nonrespondents at every lambda."""

    fit: BinaryFit
    design: Floats  # (nonrespondents, 2)

    @property
    def chance(self) -> Floats:
        """Each nonrespondent's probability of a positive outcome."""
        return special.expit(self.design @ self.fit.coefficients)

    def variance_of_total(self, amounts: Floats) -> float:
        """The variance of a sum of `amounts` that comes from not knowing which of them count."""
        spread = self.chance * (1 - self.chance)
        slope = (spread * amounts) @ self.design
        return float(spread @ amounts**2 + slope @ self.fit.covariance @ slope)

    def draw(self, versions: list[int], streams: Streams) -> Floats:
        """1 for positive and 0 for zero, as (versions, nonrespondents). A version is always the same."""
        root = np.linalg.cholesky(self.fit.covariance)
        drawn = np.empty((len(versions), len(self.design)))
        for row, version in enumerate(versions):
            rng = streams.rng("positive", version)
            coefficients = self.fit.coefficients + root @ rng.standard_normal(len(root))
            drawn[row] = rng.logistic(size=len(self.design)) < self.design @ coefficients
        return drawn


def fit_zero_model(x: Floats, y: Floats) -> ZeroModel:
    responded = ~np.isnan(y)
    logs = np.log(x)[:, None]
    design = with_intercept(whitening(logs[responded])(logs))
    return ZeroModel(binary_regression(design[responded], y[responded] > 0, "logit"), design[~responded])
