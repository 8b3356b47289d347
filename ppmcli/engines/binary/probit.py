"""The probit regression whose linear predictor is the binary model's proxy."""

from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.base import Sample
from ppmcli.engines.regression import Whitening, newton, whitening, with_intercept

INTERCEPT_SD = 5.0
EFFECT_SD = 2.0


@dataclass(frozen=True)
class Probit:
    """The fit, on a basis that is white among respondents and in which the prior is diagonal."""

    basis: Whitening
    design: Floats  # (r, 1 + p): the respondents, with an intercept
    event: Mask  # (r,)
    others: Floats  # (n - r, p): the nonrespondents, without one
    prior_precision: Floats  # (1 + p,)
    coefficients: Floats  # ML, or the posterior mode under separation
    covariance: Floats
    separated: bool

    @property
    def sign(self) -> Floats:
        return np.where(self.event, 1.0, -1.0)

    @property
    def spread(self) -> float:
        """The proxy's SD among respondents."""
        return float(np.linalg.norm(self.coefficients[1:]))

    def posterior_mode(self) -> tuple[Floats, Floats]:
        """The mode, and the inverse of the curvature there."""
        if self.separated:
            return self.coefficients, self.covariance
        return newton(self.design, self.event, "probit", self.prior_precision)[:2]


def fit_probit(sample: Sample) -> Probit:
    """The respondents must hold both values of the outcome."""
    z = sample.z[sample.responded]
    event = sample.y[sample.responded] == 1
    basis, precision = _prior_basis(z)
    design = with_intercept(basis(z))
    coefficients, covariance, converged = newton(design, event, "probit", np.zeros(len(precision)))
    if not converged:
        coefficients, covariance, _ = newton(design, event, "probit", precision)
    others = basis(sample.z[~sample.responded])
    return Probit(basis, design, event, others, precision, coefficients, covariance, not converged)


def _prior_basis(z: Floats) -> tuple[Whitening, Floats]:
    """A weak normal prior on each respondent's centred proxy value, weighted by its leverage.

    It doesn't depend on how the predictors are coded, and it gives a category's effect an SD of about
    EFFECT_SD however rare the category is. A prior on standardized coefficients would let a rare
    category without events run far enough to dominate the proxy's variance.
    """
    basis = whitening(z)
    white = basis(z)
    leverage = (1 + np.einsum("ij,ij->i", white, white)) / len(z)
    weights, axes = np.linalg.eigh((white.T * leverage) @ white)
    precision = np.concatenate([[INTERCEPT_SD**-2], weights / EFFECT_SD**2])
    return Whitening(basis.centre, basis.rotation @ axes), precision
