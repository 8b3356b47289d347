"""The first part of the two-part model: whether an outcome is positive, given the proxy."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.engines.base import block_slices
from ppmcli.engines.gamma.sampler import Peak, Schedule, metropolis
from ppmcli.engines.regression import SEPARATION_SD, independent_columns, newton, whitening, with_intercept

INTERCEPT_SD = 10.0
BURN_IN = 30
THIN = 5


@dataclass(frozen=True)
class ZeroModel:
    """A logistic regression among respondents, taken to hold for nonrespondents at every lambda."""

    signed: Floats  # the respondents' terms, negated where the outcome is zero
    design: Floats  # the nonrespondents' terms
    precision: Floats  # of the coefficients' normal priors
    mode: Floats
    covariance: Floats

    @property
    def chance(self) -> Floats:
        """Each nonrespondent's probability of a positive outcome."""
        return special.expit(self.design @ self.mode)

    def variance_of_total(self, amounts: Floats) -> float:
        """The variance of a sum of `amounts` that comes from not knowing which of them count."""
        spread = self.chance * (1 - self.chance)
        slope = (spread * amounts) @ self.design
        return float(spread @ amounts**2 + slope @ self.covariance @ slope)

    def draw_coefficients(self, count: int, rng: np.random.Generator) -> Floats:
        """From the posterior itself. With few zeros, its normal approximation can make every unit zero."""

        def density(points: Floats) -> Floats:
            parts = block_slices(points.shape[1], len(self.signed))
            fits = [special.log_expit(points[0, part] @ self.signed.T).sum(axis=1) for part in parts]
            return np.concatenate(fits) - points**2 @ self.precision / 2

        peak = Peak(self.mode[None], np.linalg.cholesky(self.covariance)[None])
        anywhere = np.full(len(self.mode), np.inf)
        return metropolis(density, peak, (-anywhere, anywhere), Schedule(1, count, BURN_IN, THIN), rng)

    def draw_positive(self, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """1 for each nonrespondent that is positive, and 0 for the others."""
        return 1.0 * (rng.logistic(size=len(self.design)) < self.design @ coefficients)


def fit_zero_model(x: Floats, y: Floats) -> ZeroModel:
    """On the proxy's log alone, zeros that are confined to small units would spill over to large ones."""
    responded = ~np.isnan(y)
    terms = np.column_stack([np.log(x / x.mean()), np.sqrt(x / x.mean())])
    terms = terms[:, independent_columns(terms[responded])]
    design = with_intercept(whitening(terms[responded])(terms))
    known, positive = design[responded], y[responded] > 0
    precision = np.array([INTERCEPT_SD] + [SEPARATION_SD] * terms.shape[1]) ** -2.0
    mode, covariance, _ = newton(known, positive, "logit", precision)
    return ZeroModel(
        np.where(positive[:, None], known, -known), design[~responded], precision, mode, covariance
    )
