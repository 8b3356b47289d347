"""Two errors of a mean that the published variance leaves out. Each is added only where it is notable.

1. The proxy's direction is estimated. That matters when participants differ from the population on predictors
   that say little about the outcome. Bayes draws the direction, so only ML lacks this error.
2. The outcome's spread may change with its size. A sandwich variance assumes no common spread, as in
   normal/unequal_variance.py. Here each row that stands in for the others counts for its share of them.
"""

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Sample
from ppmcli.engines.mixture import g, phi_of
from ppmcli.engines.normal.checks import status_at
from ppmcli.engines.normal.likelihood import maximum_likelihood, proxy_summary, variance_ratio, weighted_fit
from ppmcli.engines.normal.unequal_variance import MOST_LEVERAGE, NOTABLE_RATIO, is_doubtful
from ppmcli.engines.proxy import Proxy
from ppmcli.engines.selection.others import Others
from ppmcli.errors import Note
from ppmcli.records import record

JUDGED_AT = (0.0, 1.0, np.inf)  # lambdas; fixed, so that no row depends on which others are asked for
DIRECTION_ADDED = Note(
    Code.UNCERTAIN_PROXY,
    "The participants differ from the population on predictors that say little about this outcome. So the ML "
    "intervals were widened by the error of the proxy's coefficients, which the published method takes as known.",
)
SPREAD_ADDED = Note(
    Code.UNEQUAL_VARIANCE,
    "The outcome's spread is not the same at all sizes, so the normal model's standard errors are too small. "
    "ML and Bayes are widened to allow for that, except in SMAB.",
)


@record
class SummarizedProxy(Proxy):
    """A proxy whose nonrespondents are counted by `others`, since its own rows only stand in for them."""

    others: Others

    @property
    def nonrespondents(self) -> int:
        return self.others.count

    @property
    def direction_variance(self) -> float:
        """What estimating the proxy's direction adds to the variance of d*."""
        deviation = self.others.share * self.missing_mean
        aside = max(0.0, float(deviation @ deviation) - proxy_summary(self).d_star ** 2)
        return aside * (1 - self.rho**2) / (self.rho**2 * self.respondents)


class Variances:
    """Of the mean, at each element of an array of phi."""

    def __init__(self, sample: Sample, proxy: SummarizedProxy, skewness: float, as_published: bool) -> None:
        self._proxy, responded = proxy, sample.responded
        weight = np.where(responded, 1.0, proxy.others.count / np.count_nonzero(~responded))
        self._fit = weighted_fit(sample, weight)
        # Leaving a participant out moves the fit further than its own residual shows.
        influence = self._fit.influence.copy()
        leverage = np.minimum(proxy.leverage, MOST_LEVERAGE)
        influence[:, responded] += self._fit.errors[:, responded] * leverage / (1 - leverage)
        self._covariance = (influence * weight) @ influence.T

        phi = np.array([phi_of(lam) for lam in JUDGED_AT if status_at(proxy, lam) != Status.WEAK_PROXY])
        plain, direction = self._published(phi), self._direction(phi)
        self._adds_direction = not as_published and bool(np.any(plain + direction > NOTABLE_RATIO * plain))
        self._adds_spread = (
            not as_published
            and is_doubtful(proxy, sample.y[responded], skewness)
            and bool(np.any(plain + direction + self._spread(phi) > NOTABLE_RATIO * (plain + direction)))
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        return (SPREAD_ADDED,) if self._adds_spread else (DIRECTION_ADDED,) if self._adds_direction else ()

    def correction(self, method: str) -> str:
        if self._adds_spread:
            return "sandwich"
        return "proxy_error" if self._adds_direction and method == "ml" else ""

    def of_ml(self, phi: Floats) -> Floats:
        if self._adds_direction or self._adds_spread:
            return self._published(phi) + self._direction(phi) + self.beyond_draws(phi)
        return self._published(phi)

    def beyond_draws(self, phi: Floats) -> Floats:
        """What the posterior lacks."""
        return self._spread(phi) if self._adds_spread else np.zeros(len(phi))

    def _published(self, phi: Floats) -> Floats:
        """The normal model's, and the error of the survey behind the summaries."""
        proxy, share = self._proxy, self._proxy.others.share
        whole_xx = (
            1 + share * (variance_ratio(proxy) - 1) + proxy_summary(proxy).d_star ** 2 * (1 - share) / share
        )
        of_survey = g(phi, proxy.rho) ** 2 * proxy.yy * whole_xx / proxy.others.effective_size
        return maximum_likelihood(proxy, phi)[1] + of_survey

    def _direction(self, phi: Floats) -> Floats:
        return g(phi, self._proxy.rho) ** 2 * self._proxy.yy * self._proxy.direction_variance

    def _spread(self, phi: Floats) -> Floats:
        gradient = self._fit.at(phi)[1]
        robust = np.einsum("ij,ij->i", gradient @ self._covariance, gradient)
        return np.maximum(robust - maximum_likelihood(self._proxy, phi)[1] - self._direction(phi), 0.0)
