"""Maximum likelihood: the parameters, the mean, its variance and the fraction of missing information."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.engines.base import Lambda
from ppmcli.engines.gamma.cell import FEWEST_FOR_SHAPE, GammaCell
from ppmcli.engines.gamma.kibble import Pairs, summarize
from ppmcli.engines.gamma.margin import SMALLEST_SPREAD, mean_and_spread, ml_shape
from ppmcli.engines.gamma.sampler import climb

# A maximum below this is on the edge of the parameter space, where the information says nothing.
ZERO_RHO = 1e-4


@dataclass(frozen=True)
class Respondents:
    """Kibble's distribution at its maximum, where both means are the sample's."""

    pairs: Pairs
    point: Floats
    shape: float
    rho: float
    mean_x: float
    mean_y: float
    covariance: Floats  # of rho, log mean_x and log mean_y
    log_likelihood: float  # of the data scaled to mean 1


@dataclass(frozen=True)
class Nonrespondents:
    """The proxy's gamma distribution among those expected to have a positive outcome."""

    count: float
    mean_x: float
    shape: float
    borrowed: bool


@dataclass(frozen=True)
class MlMean:
    estimate: float
    variance: float
    fmi: float
    boundary: bool


def fit_respondents(x: Floats, y: Floats) -> Respondents:
    pairs = summarize(x[None], y)
    peak = climb(pairs.log_likelihood, _start(pairs, x, y), pairs.bounds(), 1e-9)
    point = peak.point[0] * [1, 1, 0]
    shape, rho = math.exp(point[0]), float(special.expit(point[1]))
    if rho < ZERO_RHO:
        rho, covariance = 0.0, np.diag([1, 1 / shape, 1 / shape]) / len(y)
    else:
        root = np.array([[0, rho * (1 - rho), 0], [0, 0, 1], [0, 0, 1]]) @ peak.root[0]
        tilt = np.array([0, 1, -1])
        covariance = root @ root.T + np.outer(tilt, tilt) / pairs.concentration(point)
    value = float(pairs.log_likelihood(point[None, None])[0, 0])
    return Respondents(pairs, point, shape, rho, float(x.mean()), pairs.mean_y, covariance, value)


def _start(pairs: Pairs, x: Floats, y: Floats) -> Floats:
    """The best of a coarse grid of rho, at the margins' own shape."""
    shape = float(ml_shape(mean_and_spread(np.array([x, y]), np.ones(len(y)))[1].mean()))
    grid = np.array([[math.log(shape), logit, 0.0] for logit in range(-3, 26)])
    return grid[None, pairs.log_likelihood(grid[None]).argmax()]


def fit_nonrespondents(cell: GammaCell, respondents: Respondents) -> Nonrespondents:
    x = cell.x[cell.missing]
    if not x.size:
        return Nonrespondents(0.0, respondents.mean_x, respondents.shape, False)
    chance = cell.zeros.chance if cell.zeros else np.ones(len(x))
    mean, spread = mean_and_spread(x, chance)
    borrowed = bool(chance.sum() < FEWEST_FOR_SHAPE or spread < SMALLEST_SPREAD)
    shape = respondents.shape if borrowed else float(ml_shape(spread))
    return Nonrespondents(float(chance.sum()), float(mean), shape, borrowed)


def growth(lam: Lambda, rho: Floats | float, ratio: Floats | float) -> Floats:
    """Nonrespondents' mean outcome over respondents', where `ratio` is the same for the proxy."""
    return np.asarray(1 + (rho if lam == 0 else 1 / rho) * (ratio - 1))


def ml_mean(cell: GammaCell, first: Respondents, second: Nonrespondents, lam: Lambda) -> MlMean:
    """The mean by the delta method. Needs rho > 0 at infinity.

    On the boundary the variance is that of the unconstrained estimate: holding the nonrespondents'
    mean at 0 is no reason for a tight interval.
    """
    ratio = second.mean_x / first.mean_x
    slope, bend = (first.rho, 1.0) if lam == 0 else (1 / first.rho, -(first.rho**-2))
    factor = float(growth(lam, first.rho, ratio))
    # Positive respondents, positive nonrespondents and the units set aside. The zeros are the rest.
    shares = np.array([first.pairs.count, second.count, cell.aside.count]) / cell.size
    means = np.array([first.mean_y, first.mean_y * max(factor, 0.0), cell.aside.mean])
    variances = np.array([means[0] ** 2 / first.shape, means[1] ** 2 / second.shape, cell.aside.variance])
    estimate = float(shares @ means)
    between = shares @ (means - estimate) ** 2 + max(0.0, 1 - shares.sum()) * estimate**2

    gradient = shares[1] * np.array([bend * (ratio - 1), -slope * ratio, factor]) + [0, 0, shares[0]]
    relative = gradient @ first.covariance @ gradient
    relative += shares[1] * (slope * ratio) ** 2 / (second.shape * cell.size)
    if cell.zeros:
        amounts = growth(lam, first.rho, cell.x[cell.missing] / first.mean_x)
        relative += cell.zeros.variance_of_total(amounts) / cell.size**2
    total = between / cell.size + first.mean_y**2 * relative + shares[2] ** 2 * cell.aside.variance_of_mean
    within = (between + shares @ variances) / cell.size
    return MlMean(estimate, float(total), max(0.0, float(1 - within / total)), factor < 0)
