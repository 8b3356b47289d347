"""Least squares and binary regression, on an orthonormal basis so that units don't matter."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.stacks import as_row, times
from ppmcli.records import record

RANK_TOLERANCE = 1e-7
NEWTON_STEPS = 60
# A normal prior with this SD on each standardized direction keeps a separated fit finite.
SEPARATION_SD = 2.5

Link = Literal["logit", "probit"]


def triangle(matrix: Floats) -> Floats:
    """R of the QR decomposition, taken in row blocks that fit the cache."""
    step = max(4096, 4 * matrix.shape[1])
    while matrix.shape[0] > step:
        parts = [np.linalg.qr(matrix[at : at + step], mode="r") for at in range(0, len(matrix), step)]
        matrix = np.concatenate(parts)
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(z: Floats, intercept: bool = True) -> Ints:
    """The columns to keep: each adds a direction to the intercept and to those before it."""
    if z.size == 0:
        return np.arange(0)
    size = np.abs(z).max(axis=0)
    centred = z - z.sum(axis=0) / len(z) if intercept else z
    varies = np.abs(centred).max(axis=0) > 1e-13 * size
    if np.count_nonzero(varies) < 2:
        return varies.nonzero()[0]
    columns = triangle(centred / np.where(size > 0, size, 1.0))
    basis = np.zeros_like(columns)
    kept: list[int] = []
    for index in np.flatnonzero(varies):
        column = columns[:, index] / np.linalg.norm(columns[:, index])
        span = basis[:, : len(kept)]
        for _ in range(2):
            column = column - span @ (span.T @ column)
        length = np.linalg.norm(column)
        if length > RANK_TOLERANCE:
            basis[:, len(kept)] = column / length
            kept.append(int(index))
    return np.array(kept, dtype=np.intp)


@record
class Whitening:
    """A map of predictors to columns with mean 0 and identity covariance in the rows it was made on."""

    centre: Floats
    rotation: Floats

    def __call__(self, z: Floats) -> Floats:
        return (z - self.centre) @ self.rotation

    def original(self, intercept: float, slopes: Floats) -> Floats:
        """The intercept and slopes in the predictors' own units."""
        unrotated = self.rotation @ slopes
        return np.concatenate([[intercept - self.centre @ unrotated], unrotated])


def whitening(z: Floats, intercept: bool = True) -> Whitening:
    """Whiten `z`, of full column rank. Without an intercept, second moments are about zero."""
    centre = z.sum(axis=0) / len(z) if intercept else np.zeros(z.shape[1])
    if z.shape[1] == 0:
        return Whitening(centre, np.zeros((0, 0)))
    centred = z - centre
    size = np.abs(centred).max(axis=0)
    if z.shape[1] == 1 and size[0] > 0:  # there is nothing to rotate
        centred /= size
        return Whitening(centre, (centred.T @ centred / len(z)) ** -0.5 / size)
    upper = triangle(centred / size)
    upper *= np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None]
    return Whitening(centre, np.linalg.inv(upper) / size[:, None] * len(z) ** 0.5)


def with_intercept(z: Floats) -> Floats:
    return np.column_stack([np.ones(len(z)), z])


@dataclass(frozen=True)
class BinaryFit:
    """A logit or probit fit. Coefficients are on the columns given to `binary_regression`."""

    coefficients: Floats
    covariance: Floats
    separated: bool  # no finite ML estimate exists, so the fit is penalized
    prior_precision: Floats  # that penalty's diagonal; zeros without separation


def binary_regression(design: Floats, event: Mask, link: Link) -> BinaryFit:
    """ML by Newton's method. `design` is an intercept followed by whitened predictors."""
    precision = np.zeros(design.shape[1])
    coefficients, covariance, converged = newton(design, event, link, precision)
    return (
        BinaryFit(coefficients, covariance, False, precision) if converged else penalized(design, event, link)
    )


def penalized(design: Floats, event: Mask, link: Link) -> BinaryFit:
    """What stands in for ML where that has no finite estimate."""
    precision = np.full(design.shape[1], SEPARATION_SD**-2)
    precision[0] /= 16
    coefficients, covariance, _ = newton(design, event, link, precision)
    return BinaryFit(coefficients, covariance, True, precision)


def probability(predictor: Floats, link: Link) -> Floats:
    return special.expit(predictor) if link == "logit" else special.ndtr(predictor)


def log_likelihood_terms(margin: Floats, link: Link) -> tuple[Floats, Floats, Floats]:
    """log F(margin), its derivative, and minus its second derivative."""
    if link == "logit":
        slope = special.expit(-margin)
        return special.log_expit(margin), slope, slope * (1 - slope)
    log_cdf = special.log_ndtr(margin)
    slope = np.exp(-0.5 * margin**2 - 0.5 * np.log(2 * np.pi) - log_cdf)
    return log_cdf, slope, slope * (slope + margin)


def newton(
    design: Floats,
    event: Mask,
    link: Link,
    precision: Floats,
    weight: Floats | float = 1.0,
    start: Floats | None = None,
) -> tuple[Floats, Floats, bool]:
    """The mode under a normal prior of this `precision`, the inverse of the curvature there, and whether it exists."""
    start = np.zeros(design.shape[1]) if start is None else start
    weights = np.broadcast_to(weight, (1, len(event)))
    at, covariance, exists = newton_of_stack(design[None], event[None], link, precision, weights, start[None])
    return at[0], covariance[0], bool(exists[0])


def newton_of_stack(
    design: Floats, event: Mask, link: Link, precision: Floats, weight: Floats, start: Floats
) -> tuple[Floats, Floats, Mask]:
    """The same for regressions of one shape, along a first axis. Each takes the steps that it would take alone."""
    (count, size), sign, prior = start.shape, np.where(event, 1.0, -1.0), np.diag(precision)
    modes, covariances, exists = (
        start.copy(),
        np.tile(np.eye(size), (count, 1, 1)),
        np.zeros(count, dtype=bool),
    )

    def state(at: Floats) -> tuple[Floats, Floats, Floats]:
        value, slope, curvature = log_likelihood_terms(sign * times(at, design.mT), link)
        return (
            (weight * value).sum(axis=1) - np.vecdot(precision, at**2) / 2,
            weight * slope,
            weight * curvature,
        )

    members, at = np.arange(count), start
    value, slope, curvature = state(at)
    for _ in range(NEWTON_STEPS):
        information = (design.mT * as_row(curvature)) @ design + prior
        # Under separation the information in some direction vanishes as the coefficients run off.
        going = ~(np.linalg.eigvalsh(information)[:, 0] < 1e-7)
        covariances[members[going]] = np.linalg.inv(information[going])
        step = times(times(sign * slope, design) - precision * at, covariances[members].mT)
        arrived = going & (np.abs(step).max(axis=1) < 1e-9)
        modes[members[arrived]], exists[members[arrived]] = (at + step)[arrived], True
        going &= ~arrived
        if not going.any():
            break
        if not going.all():
            members, design, sign, weight, at, step, value = (
                part[going] for part in (members, design, sign, weight, at, step, value)
            )
        for _ in range(30):
            trial = state(at + step)
            if (rises := trial[0] >= value - 1e-12 * np.abs(value)).all():
                break
            step[~rises] /= 2
        modes[members] = at = at + step
        value, slope, curvature = trial
    return modes, covariances, exists
