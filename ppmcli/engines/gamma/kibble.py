"""Kibble's bivariate gamma distribution: its likelihood, and draws of one variable given the other.

A point of the likelihood is (log shape, logit rho, log size) for data scaled to mean 1. The size is
the geometric mean of the two means, and the tilt is half the log of their ratio.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats

# Beyond this hypot(order, argument), Debye's expansion is good to 1e-9.
DEBYE_RADIUS = 32.0
# Its term k is a polynomial in (order / radius)^2, over radius^k.
DEBYE_TERMS = (
    np.array([3, -5]) / 24,
    np.array([81, -462, 385]) / 1152,
    np.array([30375, -369603, 765765, -425425]) / 414720,
    np.array([4465125, -94121676, 349922430, -446185740, 185910725]) / 39813120,
    np.array([1519035525, -49286948607, 284499769554, -614135872350, 566098157625, -188699385875])
    / 6688604160,
)
FEWEST_FOR_HORNER = 500
# A proxy proportional to the outcome would leave the likelihood without a maximum.
SMALLEST_GAP = 1e-10
QUADRATURE_ERROR = 1e-4
MOST_NODES = 96
TILT_ROUNDS = 100


def log_scaled_bessel(order: Floats, z: Floats) -> Floats:
    """log(I_order(z)) - z for order > -1 and z > 0, where the function itself may not fit a float."""
    order, z = np.broadcast_arrays(order, z)
    near = order * order + z * z < DEBYE_RADIUS**2
    result = np.empty(z.shape)
    result[near] = _near_bessel(order[near], z[near])
    result[~near] = _far_bessel(order[~near], z[~near])
    return result


def _near_bessel(order: Floats, z: Floats) -> Floats:
    return order * np.log(z / 2) - special.gammaln(order + 1) + np.log(_power_series(order, z)) - z


def _power_series(order: Floats, z: Floats) -> Floats:
    """0F1(order + 1, z^2 / 4). For many values at once, Horner's rule is several times faster than SciPy."""
    square = z * z / 4
    if z.size < FEWEST_FOR_HORNER:
        return special.hyp0f1(order + 1, square)
    total, divisor, largest = np.ones(z.shape), np.empty(z.shape), float(z.max())
    # The terms are positive. They peak by term z / 2, and fall off like a normal density with SD sqrt(z) / 2.
    for term in range(math.ceil(largest / 2 + 4 * math.sqrt(largest) + 6), 0, -1):
        total *= square
        total /= np.add(order, term, out=divisor)
        total *= 1 / term
        total += 1
    return total


def _far_bessel(order: Floats, z: Floats) -> Floats:
    radius = np.sqrt(order * order + z * z)
    q = (order / radius) ** 2
    series = np.zeros(z.shape)
    for coefficients in reversed(DEBYE_TERMS):
        term = coefficients[-1] * q
        for coefficient in coefficients[-2:0:-1]:
            term += coefficient
            term *= q
        series += term
        series += coefficients[0]
        series /= radius
    exponent = order * order / (radius + z) - order * np.arcsinh(order / z)
    return exponent - 0.5 * np.log(2 * np.pi * radius) + np.log1p(series)


@dataclass(frozen=True)
class Pairs:
    """All that the likelihood needs of `count` pairs (x, y), for each of several versions of x.

    The Bessel term depends on a pair only through xy, and smoothly on its log. A Gauss rule for the
    observed log(xy) therefore stands in for the sum over units, whose number then costs nothing.
    """

    count: int
    mean_x: Floats  # (versions,)
    mean_y: float
    log_product: Floats  # (versions,) mean of log(xy)
    gap: Floats  # (versions,) 1 - mean of sqrt(xy)
    nodes: Floats  # (versions, nodes) values of sqrt(xy)
    weights: Floats  # (versions, nodes)

    def log_likelihood(self, points: Floats) -> Floats:
        """At (versions, points, 3), with no tilt. Tilt t subtracts `concentration` (cosh t - 1)."""
        log_shape, logit, log_size = np.moveaxis(points, -1, 0)
        shape, log_rate = np.exp(log_shape), log_shape - log_size
        log_rho, log_rest = special.log_expit(logit), special.log_expit(-logit)
        root, theta = np.exp(log_rho / 2), np.exp(log_rate - log_rest)
        bessel = log_scaled_bessel(shape[..., None] - 1, (2 * theta * root)[..., None] * self.nodes[:, None])
        return self.count * (
            (shape + 1) * log_rate
            - log_rest
            - special.gammaln(shape)
            + (shape - 1) / 2 * (self.log_product[:, None] - log_rho)
            - 2 * (np.exp(log_rate) / (1 + root) + theta * root * self.gap[:, None])
            + (bessel * self.weights[:, None]).sum(axis=-1)
        )

    def concentration(self, points: Floats) -> Floats:
        """The precision of the tilt at these points."""
        return 2 * self.count * np.exp(points[..., 0] - points[..., 2]) / special.expit(-points[..., 1])

    def bounds(self) -> tuple[Floats, Floats]:
        """The box searched. The size stays below the sample's total, so its posterior has moments."""
        return np.array([-9.0, -16.0, -12.0]), np.array([18.0, 36.0, math.log(self.count)])


def summarize(x: Floats, y: Floats) -> Pairs:
    """Reduce positive x of shape (versions, count) and y of shape (count,)."""
    mean_x, mean_y = x.mean(axis=1), float(y.mean())
    root_x, root_y = np.sqrt(x / mean_x[:, None]), np.sqrt(y / mean_y)
    gap = np.maximum(((root_x - root_y) ** 2).mean(axis=1) / 2, SMALLEST_GAP)
    logs = 2 * np.log(root_x * root_y)
    nodes, weights = _gauss_rule(logs)
    return Pairs(len(y), mean_x, mean_y, logs.mean(axis=1), gap, np.exp(nodes / 2), weights)


def _gauss_rule(values: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights that average a smooth function as each row of `values` does, by Lanczos."""
    versions, count = values.shape
    # The Bessel term is analytic within pi of the real line, which sets the rate of convergence.
    rate = 2 * math.asinh(2 * math.pi / max(float(np.ptp(values, axis=1).max()), 1.0))
    size = min(MOST_NODES, 2 + math.ceil(math.log(count / QUADRATURE_ERROR) / rate))
    if count <= size:
        return values, np.full(values.shape, 1 / count)
    jacobi = np.zeros((versions, size + 1, size + 1))
    previous, current = np.zeros(values.shape), np.full(values.shape, count**-0.5)
    norm = np.zeros((versions, 1))
    for step in range(size):
        following = values * current - norm * previous
        jacobi[:, step, step] = np.vecdot(following, current)
        following -= jacobi[:, step, step, None] * current
        norm = np.sqrt(np.vecdot(following, following))[:, None]
        jacobi[:, step + 1, step] = norm[:, 0]
        previous, current = current, following / np.maximum(norm, 1e-300)
    nodes, vectors = np.linalg.eigh(jacobi[:, :size, :size])
    return nodes, vectors[:, 0] ** 2


def draw_tilt(concentration: Floats, rng: np.random.Generator) -> Floats:
    """Draws with density proportional to exp(-concentration cosh t).

    sinh(t / 2) has a normal density times 1 / cosh(t / 2), which is the chance of acceptance.
    """
    sinh = np.zeros(concentration.shape)
    waiting = np.arange(concentration.size)
    for _ in range(TILT_ROUNDS):
        sinh[waiting] = rng.standard_normal(waiting.size) / (2 * np.sqrt(concentration[waiting]))
        waiting = waiting[rng.random(waiting.size) * np.hypot(1, sinh[waiting]) > 1]
        if not waiting.size:
            break
    return 2 * np.arcsinh(sinh)


def conditional_mean(x: Floats, rho: Floats | float) -> Floats:
    """The mean of Y given X = x, where both have mean 1."""
    return 1 - rho + rho * x


def conditional_variance(x: Floats, shape: float, rho: float) -> Floats:
    return (1 - rho) * (1 - rho + 2 * rho * x) / shape


def draw_conditional(
    x: Floats, shape: Floats | float, rho: Floats | float, rng: np.random.Generator
) -> Floats:
    """Y given X = x, where both have mean 1: a gamma variate whose shape has a Poisson part."""
    rate = shape / np.maximum(1 - rho, 1e-12)
    # Past this mean the generator overflows, and the noise is far below any rounding of the data.
    rate = np.minimum(rate, 1e17 / np.maximum(x, 1.0))
    return rng.standard_gamma(rate * (1 - rho) + rng.poisson(rho * rate * x)) / rate
