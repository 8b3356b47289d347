"""Maximum likelihood for the normal model: unweighted, and with design weights in every moment."""

import math
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import ProxySummary, Sample
from ppmcli.engines.mixture import g, g_slope, variance_floor
from ppmcli.engines.proxy import Proxy, require_respondents
from ppmcli.engines.regression import whitening

SMALLEST_RHO = 1e-8


def proxy_summary(proxy: Proxy) -> ProxySummary:
    if proxy.rho < SMALLEST_RHO:
        return ProxySummary(0.0, 0.0, 0.0)
    share = proxy.nonrespondents / (proxy.respondents + proxy.nonrespondents)
    d = share * float(proxy.slopes @ proxy.missing_mean)
    return ProxySummary(proxy.rho, d, d / (proxy.rho * math.sqrt(proxy.yy)))


def variance_ratio(proxy: Proxy) -> float:
    """The proxy's variance among nonrespondents over that among respondents."""
    if proxy.rho < SMALLEST_RHO:
        return 1.0
    return float(proxy.slopes @ proxy.missing_covariance @ proxy.slopes / (proxy.slopes @ proxy.slopes))


def on_boundary(proxy: Proxy, phi: float) -> bool:
    """Whether the ML solution leaves the nonrespondents a negative variance."""
    return bool(variance_ratio(proxy) < variance_floor(phi, proxy.rho))


def maximum_likelihood(proxy: Proxy, phi: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, its variance and the FMI at each phi."""
    r, m = proxy.respondents, proxy.nonrespondents
    n, rho, d_star = r + m, proxy.rho, proxy_summary(proxy).d_star
    shift = g(phi, rho)
    whole_xx = (r + m * variance_ratio(proxy)) / n + d_star**2 * r / m
    # Past the boundary the formula for the outcome's variance can go below the respondents' share of it.
    complete = np.maximum(1 + shift**2 * (whole_xx - 1), r / n) / n
    shift_variance = (1 - rho**2) * (shift**2 + (1 - rho**2) * g_slope(phi, rho) ** 2) / r
    free = (shift - rho) ** 2 + 1 - rho**2
    variance = complete + shift_variance * d_star**2 + m * free / (r * n)
    return proxy.y_mean + shift * d_star * math.sqrt(proxy.yy), variance * proxy.yy, 1 - complete / variance


@dataclass(frozen=True)
class WeightedFit:
    """The weighted estimator, as a function of the respondents' mean, d and rho.

    The weighted totals of the rows of `influence` have, to first order, the sampling errors of those
    three. Their design-based covariance therefore includes the estimation of the proxy.
    """

    y_mean: float
    d: float
    rho: float
    variance_ratio: float
    influence: Floats  # (3, n)
    # Also (3, n), to be combined by the same gradient. For respondents: the influence less that of the
    # complete-data mean, and Y - G X, whose distribution the nonrespondents share.
    errors: Floats
    residuals: Floats

    def at(self, phi: Floats) -> tuple[Floats, Floats]:
        """The mean at each phi, and its gradient (len(phi), 3)."""
        rho = max(self.rho, SMALLEST_RHO)
        shift = g(phi, rho) / rho
        by_rho = self.d * (g_slope(phi, rho) - shift) / rho
        return self.y_mean + shift * self.d, np.column_stack([np.ones(len(phi)), shift, by_rho])


def weighted_fit(sample: Sample, weight: Floats) -> WeightedFit:
    responded = sample.responded
    require_respondents(int(np.count_nonzero(weight[responded])), sample.z.shape[1])
    everyone = weight / weight.sum()
    answering = weight * responded / weight[responded].sum()
    y = np.where(responded, sample.y, 0.0)
    y_mean = float(answering @ y)
    y = (y - y_mean) * responded
    yy = float(answering @ y**2)

    z = whitening(sample.z[responded])(sample.z)
    z -= answering @ z
    inverse = np.linalg.pinv((z.T * answering) @ z, rcond=1e-12, hermitian=True)
    x = z @ (inverse @ ((answering * y) @ z))
    residual = (y - x) * responded
    d, xx = float(everyone @ x), float(answering @ x**2)
    rho = min(1.0, math.sqrt(xx / yy)) if yy > 0 else 0.0

    leverage = z @ (inverse @ (everyone @ z))
    of_d = (x - d) / weight.sum() + (residual * leverage - x * responded) / weight[responded].sum()
    of_rho = np.zeros(len(y))
    if rho >= SMALLEST_RHO:
        of_rho = ((1 - rho**2) * y**2 - residual**2) / (2 * rho * yy * weight[responded].sum())
    others = weight * ~responded
    ratio = 1.0
    if others.sum() > 0 and rho >= SMALLEST_RHO:
        ratio = float(np.average((x - np.average(x, weights=others)) ** 2, weights=others)) / xx
    influence = np.stack([y / weight[responded].sum(), of_d, of_rho])
    errors = (
        influence - np.array([[1], [0], [0]]) * y / weight.sum() + np.array([[0], [d / weight.sum()], [0]])
    )
    residuals = np.stack([y, -x, np.zeros(len(y))]) / weight.sum()
    return WeightedFit(y_mean, d, rho, ratio, influence, errors, residuals)
