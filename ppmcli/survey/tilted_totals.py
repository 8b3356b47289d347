"""Tilted totals at one lambda, with the linearized values from which any smooth statistic's variance follows."""

from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.tilting.evidence import status_at
from ppmcli.engines.tilting.least_squares import MOST_LEVERAGE, LeastSquares
from ppmcli.engines.tilting.odds import solve_odds
from ppmcli.engines.tilting.prediction import Prediction
from ppmcli.engines.tilting.proxy import ScoreProxy

# At the edge of what tilting can reach, the driver no longer moves the proxy, and the variance has no limit.
LEAST_CORRELATION = 0.05


@dataclass(frozen=True)
class Linear:
    """q estimates, and what each unit adds to their errors. The units' weights are already in these terms."""

    estimate: Floats  # (q,)
    terms: Floats  # (q, n) the design's variance of their sum is the estimate's
    errors: Floats  # (q, n) the part of a respondent's term that is there because others did not respond
    unseen: Floats  # (q, n) squared and summed, the variance of the nonrespondents' own answers

    def minus(self, other: "Linear", times: Floats | float = 1.0) -> "Linear":
        """These estimates less a fixed multiple of the others, such as a difference between subgroups."""
        factor = np.reshape(times, (-1, 1))
        return Linear(
            self.estimate - times * other.estimate,
            self.terms - factor * other.terms,
            self.errors - factor * other.errors,
            self.unseen - factor * other.unseen,
        )

    def over(self, other: "Linear") -> "Linear":
        """The ratios of these estimates to the others, such as a mean from a total and a count."""
        inverse = 1 / np.where(other.estimate == 0, np.nan, other.estimate)
        ratio, factor = self.estimate * inverse, inverse[:, None]
        rest = self.minus(other, ratio)
        return Linear(ratio, rest.terms * factor, rest.errors * factor, rest.unseen * factor)


def known_totals(values: Floats, weight: Floats) -> Linear:
    """The totals of the (q, n) `values`, which are known for every unit."""
    terms, nothing = values * weight, np.zeros((len(values), 1))
    return Linear(terms.sum(axis=1), terms, nothing, nothing)


class Tilt:
    """The respondents, tilted to stand for the nonrespondents at one phi."""

    def __init__(self, proxy: ScoreProxy, phi: float) -> None:
        self._proxy, self.phi = proxy, phi
        self.odds = solve_odds(proxy, phi)
        self.status = status_at(proxy, phi, self.odds)
        self._lent = proxy.weight * self.odds.values
        self._gap = proxy.unknown - self._lent
        self._share = self._lent / (self._lent.sum() or 1.0)
        self._x = proxy.instrument - self._share @ proxy.instrument
        s = self.odds.driver - self._share @ self.odds.driver
        weighted = self._share * s
        ss, sx, xx = float(weighted @ s), float(weighted @ self._x), float(self._share @ self._x**2)
        covariance = max(sx, LEAST_CORRELATION * (ss * xx) ** 0.5)
        self._to_slope = weighted / (covariance if covariance > 1e-12 else np.inf)
        leverage = self._share + weighted * s / (ss if ss > 1e-12 else np.inf)
        self._inflation = 1 / (1 - np.minimum(leverage, MOST_LEVERAGE))
        self._of_proxy = proxy.influence(self._gap)

    def totals(self, prediction: Prediction, members: Floats) -> Linear:
        """The total of the predicted variable in each subgroup. `members` is (q, n), and 1 or true inside."""
        proxy, regression, scale = self._proxy, prediction.regression, prediction.scale
        y, lent_scale = prediction.values, float(self._lent @ scale) or np.inf
        lift = float(self._lent @ (y - prediction.fitted)) / lent_scale
        m = prediction.fitted + lift * scale
        residual = (y - m) * proxy.data.responded
        completed = proxy.known * y + proxy.unknown * m
        estimate = members @ (completed + self._lent * residual)

        # A residual counts in its own subgroup, and in all of them through `lift`.
        through_lift = (members @ (self._gap * scale) / lent_scale)[:, None]
        counted = (members + through_lift) * (residual / (1 - regression.leverage))
        slope = (counted @ self._to_slope)[:, None]
        calibrated = (counted @ self._share)[:, None] + slope * self._x
        counted -= calibrated
        contrast = members * self._gap - through_lift * self._lent
        errors = regression.sensitivity(contrast * m if prediction.proportional else contrast)
        errors *= prediction.left_out
        errors += counted * (self._lent * self._inflation)
        errors += slope * self._of_proxy
        terms = members * completed + calibrated * proxy.unknown + errors
        return Linear(estimate, terms, errors, counted * np.sqrt(self._lent * proxy.weight))

    def weights(self, regression: LeastSquares, members: Floats) -> Floats:
        """(q, n) weights on the respondents that give `totals` for every variable that `regression` predicts."""
        through_lift = (members @ self._gap / (self._lent.sum() or 1.0))[:, None]
        contrast = members * self._gap - through_lift * self._lent
        direct = members * (self._proxy.known + self._lent) + through_lift * self._lent
        return direct + regression.sensitivity(contrast)
