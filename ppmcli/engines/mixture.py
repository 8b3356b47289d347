"""The bivariate normal pattern-mixture model of a proxy X and an outcome Y (Andridge and Little).

Response depends on X* + lambda Y, where X* is X scaled to the respondents' variance of Y. Formulas use
phi = lambda / (1 + lambda), so that infinity is no special case. Everything is vectorized over draws.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Lambda
from ppmcli.engines.constraint import ordered_variances

PHI_GRID = np.linspace(0.0, 1.0, 201)
FEWEST_FOR_VARIANCE = 3


def phi_of(lam: float) -> float:
    return 1.0 if math.isinf(lam) else lam / (1 + lam)


def lambda_of(phi: float) -> float:
    return math.inf if phi >= 1 else phi / (1 - phi)


def typical_phi(lam: Lambda) -> float:
    """The phi that a row is judged at. Under the flat prior, the median."""
    return 0.5 if lam == "uniform" else phi_of(float(lam))


def draw_phi(lam: Lambda, count: int, rng: np.random.Generator) -> Floats:
    return rng.random(count) if lam == "uniform" else np.full(count, phi_of(float(lam)))


def g(phi: Any, rho: Any) -> Any:
    """(lambda + rho) / (lambda rho + 1): how far Y moves, in SDs, when X moves by one."""
    return (phi + (1 - phi) * rho) / (phi * rho + 1 - phi)


def g_slope(phi: Any, rho: Any) -> Any:
    """The derivative of g in rho."""
    return (1 - 2 * phi) / (phi * rho + 1 - phi) ** 2


def variance_floor(phi: Any, rho: Any) -> Any:
    """The least that the nonrespondents' variance of X can be, as a share of the respondents'."""
    return phi**2 * (1 - rho**2) / (phi**2 + (1 - phi) ** 2 + 2 * phi * (1 - phi) * rho)


@dataclass(frozen=True)
class Moments:
    """Sufficient statistics, one element for each draw of the proxy. Variances divide by the count."""

    respondents: int  # at least 3
    nonrespondents: int  # at least 1
    x_mean: Floats
    y_mean: Floats
    xx: Floats  # positive
    xy: Floats
    yy: Floats  # positive
    missing_x_mean: Floats
    missing_xx: Floats

    @property
    def borrows_variance(self) -> bool:
        """Whether the nonrespondents are too few or too alike to have a variance of their own."""
        return self.nonrespondents < FEWEST_FOR_VARIANCE or bool(np.any(self.missing_xx <= 1e-12 * self.xx))


@dataclass(frozen=True)
class Parameters:
    """Posterior draws. Among nonrespondents, Y given X is N(intercept + slope X, residual_variance)."""

    response_rate: Floats
    y_mean: Floats
    missing_y_mean: Floats
    intercept: Floats
    slope: Floats
    residual_variance: Floats
    rejected: float  # the share of plain draws that broke the variance constraint

    @property
    def mean(self) -> Floats:
        return self.response_rate * self.y_mean + (1 - self.response_rate) * self.missing_y_mean


@dataclass(frozen=True)
class _Covariance:
    """Drawn second moments, in units of the respondents' sample SDs."""

    xx: Floats
    xy: Floats
    yy: Floats
    missing_xx: Floats
    shift: Floats  # the change in the mean of Y between patterns, for each unit of change in X's

    @property
    def free_variance(self) -> Floats:
        """The variance of Y - shift X, which is the same in both patterns."""
        return np.maximum(self.yy - 2 * self.shift * self.xy + self.shift**2 * self.xx, 0.0)

    @property
    def free_covariance(self) -> Floats:
        """The covariance of Y - shift X with X, likewise."""
        return self.xy - self.shift * self.xx


def draw_parameters(moments: Moments, phi: Floats, rng: np.random.Generator) -> Parameters:
    """One posterior draw for each element of `phi` and of the moments."""
    r, m, count = moments.respondents, moments.nonrespondents, len(phi)
    x_sd, y_sd = np.sqrt(moments.xx), np.sqrt(moments.yy)
    rho = np.clip(moments.xy / (x_sd * y_sd), -1.0, 1.0)
    missing_ss = None if moments.borrows_variance else m * moments.missing_xx / moments.xx
    noise, response_rate = rng.standard_normal((3, count)), rng.beta(r + 0.5, m + 0.5, count)
    drawn, rejected = _draw_covariance(r, m, rho, missing_ss, phi, rng)

    x_mean = noise[0] * np.sqrt(drawn.xx / r)
    given_x = np.maximum(drawn.yy - drawn.xy**2 / drawn.xx, 0.0)
    y_mean = drawn.xy / drawn.xx * x_mean + noise[1] * np.sqrt(given_x / r)
    missing_x = (moments.missing_x_mean - moments.x_mean) / x_sd + noise[2] * np.sqrt(drawn.missing_xx / m)
    missing_y = moments.y_mean + y_sd * (y_mean + drawn.shift * (missing_x - x_mean))

    slope = (drawn.shift + drawn.free_covariance / drawn.missing_xx) * y_sd / x_sd
    residual = np.maximum(drawn.free_variance - drawn.free_covariance**2 / drawn.missing_xx, 0.0) * moments.yy
    return Parameters(
        response_rate=response_rate,
        y_mean=moments.y_mean + y_sd * y_mean,
        missing_y_mean=missing_y,
        intercept=missing_y - slope * (moments.x_mean + x_sd * missing_x),
        slope=slope,
        residual_variance=residual,
        rejected=rejected,
    )


def _draw_covariance(
    r: int, m: int, rho: Floats, missing_ss: Floats | None, phi: Floats, rng: np.random.Generator
) -> tuple[_Covariance, float]:
    """A plain draw where it meets the constraint, and else a direct one from the truncated posterior.

    A plain draw scales X by its own variances and takes the sign that makes X a proxy for Y. A direct
    draw keeps the scale and sign of the plain one that it replaces.
    """
    start = np.arctan2(phi, (1 - phi) * np.where(rho < 0, -1.0, 1.0))
    plain = _draw_along(start, r, m, rho, missing_ss, False, rng)
    ratio = np.sqrt(plain.yy / plain.xx) * np.where(plain.xy < 0, -1.0, 1.0)
    drawn_rho = np.clip(np.abs(plain.xy) / np.sqrt(plain.xx * plain.yy), 1e-12, 1.0)
    plain.shift[:] = g(phi, drawn_rho) * ratio
    broken = np.flatnonzero(plain.missing_xx < plain.xx * variance_floor(phi, drawn_rho))
    if missing_ss is not None and broken.size:
        angle = np.arctan2(phi, (1 - phi) * ratio)[broken]
        direct = _draw_along(angle, r, m, rho[broken], missing_ss[broken], True, rng)
        for field in fields(_Covariance):
            getattr(plain, field.name)[broken] = getattr(direct, field.name)
    return plain, broken.size / len(phi)


def _draw_along(
    angle: Floats,
    r: int,
    m: int,
    rho: Floats,
    missing_ss: Floats | None,
    constrained: bool,
    rng: np.random.Generator,
) -> _Covariance:
    """Draw the variance of W = aX + bY, which drives response, and the regression of aY - bX on it."""
    a, b, count = np.cos(angle), np.sin(angle), len(angle)
    ww = 1 + 2 * a * b * rho
    residual_ss = r * (1 - rho**2) / ww
    if constrained and missing_ss is not None:
        missing_xx, floor, _ = ordered_variances(missing_ss, m - 1, b**2 * residual_ss, r - 2, rng)
        residual = floor / b**2
    else:
        residual = residual_ss / rng.chisquare(r - 2, count)
    w_variance = r * ww / rng.chisquare(r - 1, count)
    beta = rho * (a**2 - b**2) / ww + rng.standard_normal(count) * np.sqrt(residual / (r * ww))
    on_x, on_y = a - b * beta, b + a * beta
    xx = w_variance * on_x**2 + b**2 * residual
    if missing_ss is None:
        missing_xx = xx.copy()
    elif not constrained:
        missing_xx = missing_ss / rng.chisquare(m - 1, count)
    xy = w_variance * on_x * on_y - a * b * residual
    return _Covariance(xx, xy, w_variance * on_y**2 + a**2 * residual, missing_xx, on_y / on_x)
