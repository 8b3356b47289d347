"""Tilted totals at one phi, with their influence."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Sample
from ppmcli.engines.proxy import require_respondents
from ppmcli.engines.tilting.evidence import status_at
from ppmcli.engines.tilting.least_squares import MOST_LEVERAGE, LeastSquares
from ppmcli.engines.tilting.odds import solve_odds
from ppmcli.engines.tilting.prediction import (
    Prediction,
    is_skewed,
    linear_prediction,
    linear_regression,
    log_columns,
    proportional_prediction,
)
from ppmcli.engines.tilting.proxy import ScoreProxy, scored
from ppmcli.errors import CannotEstimate
from ppmcli.survey.domain import Domain
from ppmcli.survey.influence import Influence, Terms

# At the edge of what tilting can reach, the driver no longer moves the proxy, and the variance has no limit.
# So the slope of the proxy on the driver has a floor. Their correlation can't have one: where the tilt makes one
# of two answers rare, it vanishes although nothing is wrong.
LEAST_SLOPE = 0.05
MOST_DRIVER_ERROR = 1.5  # in SDs: an interval for the nonrespondents' mean driver then spans all of its range


class TiltingFit:
    """What is the same at every phi. `variables` are the answers, or the indicators of their categories."""

    def __init__(
        self,
        sample: Sample,
        weight: Floats,
        domains: tuple[Domain, ...],
        variables: list[Floats],
        proportion: bool,
        bounds: tuple[float, float],
        limits: tuple[float, float],
        as_written: tuple[bool, ...],
    ) -> None:
        _require_units(sample, weight)
        self.weight, self.domains, self.variables, self.proportion = weight, domains, variables, proportion
        self.proxy = ScoreProxy(scored(sample, weight, as_written), weight)
        self.bounds, self.limits, self.adjusts = bounds, limits, bool(self.proxy.unknown.any())
        self._fitting_weight = self.proxy.known * (1 + solve_odds(self.proxy, 0.0).values)

    def at(self, phi: float) -> "Tilt":
        return Tilt(self, phi)

    @cached_property
    def on_scores(self) -> LeastSquares:
        return linear_regression(self.proxy, self._fitting_weight, on_scores=True)

    @cached_property
    def predictions(self) -> list[Prediction]:
        return [self.predicted(y) for y in self.variables]

    def predicted(self, values: Floats) -> Prediction:
        data = replace(self.proxy.data, y=np.where(self.proxy.data.responded, values, 0.0))
        if self.proportion:
            return linear_prediction(data.y, self.on_scores)
        if is_skewed(self.proxy.data) and is_skewed(data):
            return proportional_prediction(data, log_columns(data), 1.0 * (self.weight > 0))
        return linear_prediction(data.y, linear_regression(self.proxy, self._fitting_weight, on_scores=False))


class Tilt:
    """The respondents, tilted to stand for the nonrespondents at one phi. Arrays have an element for each unit."""

    def __init__(self, fit: TiltingFit, phi: float) -> None:
        proxy, odds = fit.proxy, solve_odds(fit.proxy, phi)
        self._fit, self.phi, self.status = fit, phi, status_at(proxy, phi, odds)
        self.odds_ratio = odds.ratio if proxy.exists and fit.adjusts else math.nan
        self.lent = proxy.weight * odds.values  # the nonrespondents' weight that a respondent carries
        self.gap = proxy.unknown - self.lent
        share = self.lent / (self.lent.sum() or 1.0)
        self.x, s = proxy.instrument - share @ proxy.instrument, odds.driver - share @ odds.driver
        weighted = share * s
        ss = float(weighted @ s) if proxy.exists and share.any() else np.inf
        least_slope = max(LEAST_SLOPE, math.sqrt(proxy.gap_variance) / MOST_DRIVER_ERROR)
        covariance = max(float(weighted @ self.x), least_slope * ss)
        # Its product with residuals is their regression on x, with the driver as the instrument.
        self.to_odds = np.stack([share, weighted / covariance])
        self.inflated = self.lent / (1 - np.minimum(share + weighted * s / ss, MOST_LEVERAGE))

    def weights(self, domain: Domain) -> Floats:
        return self._fit.proxy.known + self.lent

    def size(self, domain: Domain) -> Influence:
        return Influence.known(domain, self._fit.weight)

    def total(self, domain: Domain, position: int) -> Influence:
        """With the nonrespondents' part kept within what is possible."""
        fit, missing = self._fit, domain.sums(self._fit.proxy.unknown)
        totals = [self._total(prediction, domain) for prediction in fit.predictions]
        observed = np.array(
            [domain.sums(fit.proxy.known * prediction.values) for prediction in fit.predictions]
        )
        low, high = (np.where(missing > 0, limit, 0.0) * missing for limit in fit.limits)
        parts = np.clip(
            [total.estimate for total in totals] - observed, low, high if len(totals) == 1 else np.inf
        )
        if len(totals) > 1:
            parts *= missing / np.where(parts.any(axis=0), parts.sum(axis=0), np.inf)
        return replace(totals[position], estimate=(observed + parts)[position])

    def total_of(self, values: Floats, domain: Domain) -> Influence:
        """Of a bounded function of the answer, such as an indicator."""
        return self._total(
            linear_prediction(values * self._fit.proxy.data.responded, self._fit.on_scores), domain
        )

    def total_beside(self, values: Floats, domain: Domain) -> Influence:
        """Of another variable. If it has missing values it is predicted as y is, so that their errors cancel."""
        if np.isnan(values).any():
            return self._total(self._fit.predicted(values), domain)
        return Influence.known(domain, self._fit.weight * values)

    def _total(self, prediction: Prediction, domain: Domain) -> Influence:
        proxy, regression, y, scale = (
            self._fit.proxy,
            prediction.regression,
            prediction.values,
            prediction.scale,
        )
        lent_scale = float(self.lent @ scale) or np.inf
        m = prediction.fitted + float(self.lent @ (y - prediction.fitted)) / lent_scale * scale
        plain, completed = (y - m) * proxy.data.responded, proxy.known * y + proxy.unknown * m
        residual, slope_of_m = plain / (1 - regression.leverage), m if prediction.proportional else scale
        lift = domain.sums(self.gap * scale)[:, None] / lent_scale
        residuals = Terms.of(domain, residual).plus(lift, residual[None])
        on_odds, both = residuals.dot(self.to_odds), np.stack([np.ones(len(y)), self.x])
        unexplained = residuals.plus(-on_odds, both)
        on_fit = Terms.of(domain, self.gap * slope_of_m).dot(regression.columns)
        on_fit -= lift * (regression.columns @ (self.lent * slope_of_m))
        errors = unexplained.by_unit(self.inflated).plus(on_odds[:, 1:], proxy.influence(self.gap)[None])
        errors = errors.plus(on_fit @ regression.inverse, regression.columns, prediction.influence)
        terms = (errors + Terms.of(domain, completed)).plus(on_odds, both, proxy.unknown)
        noise = {"errors": errors, "unseen": unexplained.by_unit(np.sqrt(self.lent * proxy.weight))}
        return Influence(domain.sums(completed + self.lent * plain), terms, noise)


def _require_units(sample: Sample, weight: Floats) -> None:
    if not len(weight):
        raise CannotEstimate(Status.EMPTY_DOMAIN, "No unit is in scope.")
    if not weight.any():
        raise CannotEstimate(Status.NO_WEIGHT, "No unit has a positive weight.")
    responded = sample.responded[weight > 0]
    if not responded.any():
        raise CannotEstimate(
            Status.NO_RESPONDENTS, "Nobody responded, among the units that the analysis keeps."
        )
    if not responded.all():
        require_respondents(int(responded.sum()), sample.z.shape[1])
