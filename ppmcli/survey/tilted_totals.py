"""Tilted totals at one lambda, with the linearized values from which any smooth statistic's variance follows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.tilting.evidence import status_at
from ppmcli.engines.tilting.least_squares import MOST_LEVERAGE, LeastSquares
from ppmcli.engines.tilting.odds import solve_odds
from ppmcli.engines.tilting.prediction import Prediction
from ppmcli.engines.tilting.proxy import ScoreProxy
from ppmcli.survey.level_terms import LevelTerms, level_sums

# At the edge of what tilting can reach, the driver no longer moves the proxy, and the variance has no limit.
# So the slope of the proxy on the driver has a floor. Their correlation can't have one: where the tilt makes one
# of two answers rare, it vanishes although nothing is wrong.
LEAST_SLOPE = 0.05
MOST_DRIVER_ERROR = 1.5  # in SDs: an interval for the nonrespondents' mean driver then spans all of its range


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


@dataclass(frozen=True)
class Levels:
    """A `Linear` for the levels of one domain, which may be thousands."""

    estimate: Floats
    terms: LevelTerms
    errors: LevelTerms
    unseen: LevelTerms

    def means(self, weight: Floats, sizes: Floats) -> "Levels":
        """From totals. `sizes` holds each level's sum of `weight`."""
        inverse = 1 / np.where(sizes > 0, sizes, np.inf)
        mean = self.estimate * inverse
        terms = replace(
            self.terms, local=self.terms.local - weight * mean.take(self.terms.level, mode="clip")
        )
        return Levels(mean, *(part.by_level(inverse) for part in (terms, self.errors, self.unseen)))


class Tilt:
    """The respondents, tilted to stand for the nonrespondents at one phi. Arrays have an element for each unit."""

    def __init__(self, proxy: ScoreProxy, phi: float) -> None:
        self.proxy, self.phi, self.odds = proxy, phi, solve_odds(proxy, phi)
        self.status = status_at(proxy, phi, self.odds)
        self.lent = proxy.weight * self.odds.values  # the nonrespondents' weight that a respondent carries
        self.gap = proxy.unknown - self.lent
        share = self.lent / (self.lent.sum() or 1.0)
        self.x, s = proxy.instrument - share @ proxy.instrument, self.odds.driver - share @ self.odds.driver
        weighted = share * s
        ss = float(weighted @ s) if proxy.exists and share.any() else np.inf
        least_slope = max(LEAST_SLOPE, math.sqrt(proxy.gap_variance) / MOST_DRIVER_ERROR)
        covariance = max(float(weighted @ self.x), least_slope * ss)
        # Its product with residuals is their regression on x, with the driver as the instrument.
        self.to_odds = np.stack([share, weighted / covariance])
        leverage = share + weighted * s / ss
        self.inflated = self.lent / (1 - np.minimum(leverage, MOST_LEVERAGE))
        self.stands_for = np.sqrt(self.lent * proxy.weight)
        self.of_proxy = proxy.influence(self.gap)

    def totals(self, prediction: Prediction, members: Floats) -> Linear:
        """The total of the predicted variable in each subgroup. `members` is (q, n), and 1 or true inside."""
        parts = _Parts(self, prediction)
        coefficients = parts.coefficients(lambda values, rows: (members * values) @ rows.T)
        terms, errors, unseen = parts.values(coefficients, members)
        return Linear(members @ parts.amounts, terms, errors, unseen)

    def level_totals(self, prediction: Prediction, level: Ints, levels: int) -> Levels:
        """The same for subgroups that don't overlap. A unit in none of them has the code `levels`."""
        parts = _Parts(self, prediction)
        coefficients = parts.coefficients(lambda values, rows: level_sums(rows * values, level, levels))
        count = coefficients.shape[1]
        # One row for a subgroup of everyone without coefficients, and one for each coefficient alone.
        found = parts.values(np.eye(count + 1, count, -1), np.eye(count + 1, 1))
        terms, errors, unseen = (LevelTerms(level, rows[0], coefficients, rows[1:]) for rows in found)
        unseen = replace(unseen, coefficients=coefficients[:, :3], shared=unseen.shared[:3])
        return Levels(level_sums(parts.amounts[None], level, levels)[:, 0], terms, errors, unseen)

    def weights(self, regression: LeastSquares, members: Floats) -> Floats:
        """(q, n) weights on the respondents that give `totals` for every variable that `regression` predicts."""
        through_lift = (members @ self.gap / (self.lent.sum() or 1.0))[:, None]
        contrast = members * self.gap - through_lift * self.lent
        direct = members * (self.proxy.known + self.lent) + through_lift * self.lent
        return direct + regression.sensitivity(contrast)


class _Parts:
    """One variable at one phi. A subgroup's linearized values are linear in its members and a few coefficients."""

    def __init__(self, tilt: Tilt, prediction: Prediction) -> None:
        self._tilt, self._prediction, proxy = tilt, prediction, tilt.proxy
        y, scale = prediction.values, prediction.scale
        self._lent_scale = float(tilt.lent @ scale) or np.inf
        lift = float(tilt.lent @ (y - prediction.fitted)) / self._lent_scale
        m = prediction.fitted + lift * scale
        residual = (y - m) * proxy.data.responded
        self._slope_of_m = m if prediction.proportional else scale
        self._completed = proxy.known * y + proxy.unknown * m
        self._residual = residual / (1 - prediction.regression.leverage)
        self.amounts = self._completed + tilt.lent * residual

    def coefficients(self, summed: Callable[[Floats, Floats], Floats]) -> Floats:
        """(q, 3 + k): how far each total leans on the lift of m, on a, on b, and on the fit's k coefficients.

        `summed(values, rows)` is each subgroup's sum of the (n,) values times each of the (j, n) rows.
        """
        tilt, regression = self._tilt, self._prediction.regression
        lift = summed(tilt.gap, self._prediction.scale[None]) / self._lent_scale
        odds = summed(self._residual, tilt.to_odds) + lift * (tilt.to_odds @ self._residual)
        fit = summed(tilt.gap * self._slope_of_m, regression.columns)
        fit -= lift * (regression.columns @ (tilt.lent * self._slope_of_m))
        return np.hstack([lift, odds, fit @ regression.inverse])

    def values(self, coefficients: Floats, members: Floats) -> tuple[Floats, Floats, Floats]:
        """The `terms`, `errors` and `unseen` of a `Linear`."""
        tilt, proxy, prediction = self._tilt, self._tilt.proxy, self._prediction
        lift, intercept, slope = coefficients.T[:3, :, None]
        calibrated = intercept + slope * tilt.x
        unexplained = (members + lift) * self._residual - calibrated
        errors = coefficients[:, 3:] @ prediction.regression.columns
        errors *= prediction.influence
        errors += unexplained * tilt.inflated
        errors += slope * tilt.of_proxy
        calibrated *= proxy.unknown
        unexplained *= tilt.stands_for
        return members * self._completed + calibrated + errors, errors, unexplained
