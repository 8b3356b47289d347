"""The ML proportion at each phi, with its standard error and interval."""

import itertools
import math

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.engines.binary.two_step import LARGEST_RHO, TwoStep
from ppmcli.engines.mixture import g, variance_floor
from ppmcli.engines.summaries import normal_critical_value

SEARCH_RADII = 0.4 * 0.7 ** np.arange(13)
# Points of the five parameters lie along the first axis, and phi along the last.
_CORNERS = np.array([corner for corner in itertools.product((-1.0, 0.0, 1.0), repeat=5) if any(corner)]).T
DIRECTIONS = _CORNERS / np.linalg.norm(_CORNERS, axis=0)
MOVES = np.hstack([np.zeros((5, 1)), np.eye(5), -np.eye(5)])


def maximum_likelihood(fit: TwoStep, phi: Floats, confidence: float, weak: bool) -> Floats:
    """Four rows: the estimate, its standard error, and the ends of its interval.

    The interval is the proportion's range over the parameters within z standard errors of their estimates.
    In a large sample that is the Wald interval. It stays within [0, 1], and follows the strong curvature
    that a rare event or a weak proxy brings. A `weak` proxy is taken to allow a rho of 0.
    """
    z = normal_critical_value(confidence)
    variances, axes = np.linalg.eigh(fit.covariance)
    root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T

    estimate = _proportion(fit, np.zeros(5), phi)
    low, high = _extremes(fit, z * root, phi)
    low, high = np.minimum(low, estimate), np.maximum(high, estimate)
    if weak:
        widest = _without_correlation(fit, phi, z)
        low, high = np.minimum(low, widest[0]), np.maximum(high, widest[1])

    step = 1e-4 * root[..., None]
    se = np.linalg.norm(_proportion(fit, step, phi) - _proportion(fit, -step, phi), axis=0) / 2e-4
    # The delta method fails at the edge of the parameter space, so there the interval sets the error.
    _, ratio, floor = _spread(fit, (z * root @ DIRECTIONS)[..., None], phi)
    edge = (ratio < floor).any(axis=0) | (weak & (phi > 0))
    return np.stack([estimate, np.where(edge, (high - low) / (2 * z), se), low, high])


def _proportion(fit: TwoStep, offsets: Floats, phi: Floats) -> Floats:
    """At the parameters that lie `offsets` from their estimates."""
    responding, threshold = (fit.responding + offsets[0]).clip(0.0, 1.0), fit.threshold + offsets[1]
    rho, ratio, floor = _spread(fit, offsets, phi)
    gain = g(phi, rho)
    variance = np.maximum(1 + gain**2 * (np.maximum(ratio, floor) - 1), 1e-12)
    others = special.ndtr((threshold + gain * (fit.shift + offsets[3])) / np.sqrt(variance))
    return responding * special.ndtr(threshold) + (1 - responding) * others


def _spread(fit: TwoStep, offsets: Floats, phi: Floats) -> tuple[Floats, Floats, Floats]:
    """Rho, the nonrespondents' variance of the proxy, and the least that the model lets it be."""
    rho = np.tanh(math.atanh(fit.rho) + offsets[2]).clip(1e-4, LARGEST_RHO)
    ratio = np.maximum(fit.ratio, variance_floor(phi, fit.rho)) * np.exp(np.minimum(offsets[4], 50.0))
    return rho, ratio, variance_floor(phi, rho)


def _extremes(fit: TwoStep, root: Floats, phi: Floats) -> tuple[Floats, Floats]:
    """The least and greatest proportion on an ellipsoid: a coarse grid, then ever closer neighbours."""
    values = _proportion(fit, (root @ DIRECTIONS)[..., None], phi)
    best = DIRECTIONS[:, np.concatenate([values.argmin(axis=0), values.argmax(axis=0)])]
    side, phi = np.repeat([-1.0, 1.0], len(phi)), np.tile(phi, 2)
    for radius in SEARCH_RADII:
        tried = best[:, None] + radius * MOVES[..., None]
        tried /= np.sqrt(np.einsum("ijk,ijk->jk", tried, tried))
        values = side * _proportion(fit, (root @ tried.reshape(5, -1)).reshape(tried.shape), phi)
        best = tried[:, values.argmax(axis=0), np.arange(len(phi))]
    low, high = np.split(side * values.max(axis=0), 2)
    return low, high


def _without_correlation(fit: TwoStep, phi: Floats, z: float) -> tuple[Floats, Floats]:
    """The limits if rho is 0, when the proxy's sign is arbitrary and g is lambda.

    At infinity they are the bounds that need no model: no nonrespondent has the event, or all do.
    """
    errors = z * np.sqrt(np.diag(fit.covariance))
    reach = g(phi, 1e-9) * (abs(fit.shift) + errors[3])
    limits = []
    for side in (-1.0, 1.0):
        threshold = fit.threshold + side * errors[1]
        others = special.ndtr(threshold + side * reach)
        limits.append(fit.responding * special.ndtr(threshold) + (1 - fit.responding) * others)
    return limits[0], limits[1]
