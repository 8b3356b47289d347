"""One gamma distribution: the nonrespondents' proxy, and the margins in the checks of fit."""

import numpy as np
from scipy import special

from ppmcli.arrays import Floats

# Values with less spread than this are all alike, and have no shape.
SMALLEST_SPREAD = 1e-8


def mean_and_spread(x: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The sufficient statistics along the last axis: the mean, and log mean less mean log.

    With no weight at all they are 1 and 0.
    """
    total = weight.sum(axis=-1)
    divisor = np.where(total > 0, total, 1.0)
    mean = np.where(total > 0, (x * weight).sum(axis=-1) / divisor, 1.0)
    return mean, -(np.log(x / mean[..., None]) * weight).sum(axis=-1) / divisor


def ml_shape(spread: Floats) -> Floats:
    """Solve log(shape) - digamma(shape) = spread, by Newton's method on 1 / shape."""
    spread = np.maximum(spread, SMALLEST_SPREAD)
    shape = (3 - spread + np.sqrt((spread - 3) ** 2 + 24 * spread)) / (12 * spread)
    for _ in range(3):
        excess = np.log(shape) - special.digamma(shape) - spread
        shape = 1 / (1 / shape + excess / (shape - shape**2 * special.zeta(2, shape)))
    return shape


def log_shape_density(log_shape: Floats, count: Floats, spread: Floats) -> Floats:
    """The posterior of log shape, with the rate integrated out and flat priors on both logs."""
    shape = np.exp(log_shape)
    return special.gammaln(count * shape) - count * (
        special.gammaln(shape) + shape * (np.log(count) + spread)
    )


def draw_mean(mean: Floats, total_shape: Floats, ceiling: Floats, rng: np.random.Generator) -> Floats:
    """The posterior of the mean given the shape, cut off at `ceiling`.

    Uncut, a handful of skewed values would give a posterior with no mean or variance.
    """
    least = total_shape * mean / ceiling
    variate = rng.standard_gamma(total_shape)
    cut = variate < least
    tail = special.gammaincc(total_shape[cut], least[cut])
    variate[cut] = special.gammainccinv(total_shape[cut], tail * (1 - rng.random(tail.size)))
    return total_shape * mean / np.maximum(variate, least)
