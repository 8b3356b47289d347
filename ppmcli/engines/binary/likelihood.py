"""The ML proportion at each phi, with its standard error and interval."""

import itertools
import math

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.engines.binary.two_step import LARGEST_RHO, TwoStep
from ppmcli.engines.mixture import g, variance_floor
from ppmcli.engines.summaries import normal_critical_value

SEARCH_RADII = 0.4 * 0.7 ** np.arange(14)


def maximum_likelihood(found: TwoStep, phi: Floats, confidence: float, weak: bool) -> Floats:
    """Four rows: the estimate, its standard error, and the ends of its interval.

    The interval is the proportion's range over the parameters within z standard errors of their estimates.
    In a large sample that is the Wald interval. It stays within [0, 1], and follows the strong curvature
    that a rare event or a weak proxy brings. A `weak` proxy is taken to allow a rho of 0.
    """
    z = normal_critical_value(confidence)
    phi = phi[:, None]
    centre = np.empty((len(phi), 1, 5))
    centre[..., :4] = found.responding, found.threshold, math.atanh(found.rho), found.shift
    centre[..., 4] = np.log(np.maximum(found.ratio, variance_floor(phi, found.rho)))
    variances, axes = np.linalg.eigh(found.covariance)
    root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T

    estimate = _proportion(centre, phi)[:, 0]
    low, high = (_extreme(centre, z * root, phi, side) for side in (-1.0, 1.0))
    low, high = np.minimum(low, estimate), np.maximum(high, estimate)
    if weak:
        widest = _without_correlation(found, phi[:, 0], z)
        low, high = np.minimum(low, widest[0]), np.maximum(high, widest[1])

    changes = _proportion(centre + 1e-4 * root, phi) - _proportion(centre - 1e-4 * root, phi)
    se = np.linalg.norm(changes, axis=1) / 2e-4
    # The delta method fails at the edge of the parameter space, so there the interval sets the error.
    edge = _near_boundary(centre, z * root, phi) | (weak & (phi[:, 0] > 0))
    return np.stack([estimate, np.where(edge, (high - low) / (2 * z), se), low, high])


def _proportion(parameters: Floats, phi: Floats) -> Floats:
    responding, threshold, _, shift, log_ratio = np.moveaxis(parameters, -1, 0)
    responding, rho = np.clip(responding, 0.0, 1.0), _rho(parameters)
    gain = g(phi, rho)
    ratio = np.maximum(np.exp(np.minimum(log_ratio, 50.0)), variance_floor(phi, rho))
    variance = np.maximum(1 + gain**2 * (ratio - 1), 1e-12)
    others = special.ndtr((threshold + gain * shift) / np.sqrt(variance))
    return responding * special.ndtr(threshold) + (1 - responding) * others


def _rho(parameters: Floats) -> Floats:
    return np.clip(np.tanh(parameters[..., 2]), 1e-4, LARGEST_RHO)


def _directions() -> Floats:
    corners = np.array([corner for corner in itertools.product((-1.0, 0.0, 1.0), repeat=5) if any(corner)])
    return corners / np.linalg.norm(corners, axis=1, keepdims=True)


def _extreme(centre: Floats, root: Floats, phi: Floats, side: float) -> Floats:
    """The least or greatest proportion on an ellipsoid: a coarse grid, then ever closer neighbours."""
    rows = np.arange(len(phi))
    moves = np.concatenate([np.zeros((1, 5)), np.eye(5), -np.eye(5)])
    tried = np.tile(_directions(), (len(phi), 1, 1))
    for radius in SEARCH_RADII:
        values = side * _proportion(centre + tried @ root, phi)
        tried = tried[rows, values.argmax(axis=1)][:, None] + radius * moves
        tried /= np.linalg.norm(tried, axis=2, keepdims=True)
    return side * values.max(axis=1)


def _near_boundary(centre: Floats, root: Floats, phi: Floats) -> Floats:
    points = centre + _directions() @ root
    return np.asarray((points[..., 4] < np.log(variance_floor(phi, _rho(points)) + 1e-300)).any(axis=1))


def _without_correlation(found: TwoStep, phi: Floats, z: float) -> tuple[Floats, Floats]:
    """The limits if rho is 0, when the proxy's sign is arbitrary and g is lambda.

    At infinity they are the bounds that need no model: no nonrespondent has the event, or all do.
    """
    errors = z * np.sqrt(np.diag(found.covariance))
    reach = g(phi, 1e-9) * (abs(found.shift) + errors[3])
    limits = []
    for side in (-1.0, 1.0):
        threshold = found.threshold + side * errors[1]
        others = special.ndtr(threshold + side * reach)
        limits.append(found.responding * special.ndtr(threshold) + (1 - found.responding) * others)
    return limits[0], limits[1]
