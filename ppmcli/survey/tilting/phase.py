"""One phase of nonresponse: what those who answered carry for its units, and the totals that follow.

Numbers are those of the equations in docs/tilting.md. Arrays have an element for each unit of the cell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.base import Phase
from ppmcli.engines.tilting.balance import balanced, level_factors
from ppmcli.engines.tilting.columns import Columns
from ppmcli.engines.tilting.least_squares import LeastSquares
from ppmcli.engines.tilting.odds import solve_odds
from ppmcli.engines.tilting.prediction import Prediction, linear_prediction, predicted
from ppmcli.engines.tilting.proxy import ScoreProxy, proxy_columns
from ppmcli.survey.domain import Domain
from ppmcli.survey.influence import UNSAMPLED, Influence, Terms

# At the edge of what tilting can reach, the driver no longer moves the proxy, and the variance has no limit.
# So the slope of the proxy on the driver has a floor. Their correlation can't have one: where the tilt makes one
# of two answers rare, it vanishes although nothing is wrong.
LEAST_SLOPE = 0.05
MOST_DRIVER_ERROR = 1.5  # in SDs: an interval for the nonrespondents' mean driver then spans all of its range
ANSWERS = "answers"  # the noise that the answers bring into every phase


@dataclass(frozen=True)
class Answered:
    """The answers, as every phase sees them. A calibrated `weight` may be negative, and the fits take its size."""

    rows: Mask
    scores: Floats
    weight: Floats  # of all units
    variables: list[Floats]  # the outcome, or the indicators of its categories
    proportion: bool


class PhaseFit:
    """What is the same at every phi."""

    def __init__(self, phase: Phase, answered: Answered, domains: Sequence[Domain]) -> None:
        self.phase, self.absent, self._answered = phase, answered.weight * phase.absent, answered
        known = (domain for domain in domains if domain.name and domain.name not in phase.unknown)
        self.levels = {
            domain.name: domain.codes
            for domain in sorted(known, key=lambda one: (one.size, one.name.casefold()))
        }
        weight = np.abs(answered.weight) * (answered.rows | phase.absent)
        self.columns = columns = Columns(phase, answered.rows, weight, self.levels)
        of_proxy = proxy_columns(columns, answered.scores)
        self.proxy = ScoreProxy(of_proxy, answered.scores, columns.known, weight - columns.known)
        self._predictions: dict[int, tuple[Floats, Prediction]] = {}

    def prediction(self, values: Floats) -> Prediction:
        """Kept under the identity of `values`."""
        if id(values) not in self._predictions:
            answered = self._answered
            known = np.where(answered.rows, np.nan_to_num(values), 0.0)
            is_share = answered.proportion and any(values is y for y in answered.variables)
            made = linear_prediction(known, self.on_scores) if is_share else predicted(known, self.columns)
            self._predictions[id(values)] = values, made
        return self._predictions[id(values)][1]

    @property
    def sizes(self) -> Floats | None:
        """What the outcome's residuals are in proportion to, if it is a skewed amount."""
        prediction = self.prediction(self._answered.variables[0])
        return prediction.fitted if prediction.proportional else None

    def knows(self, domain: Domain) -> bool:
        return not domain.name or domain.name in self.levels

    @cached_property
    def on_scores(self) -> LeastSquares:
        return LeastSquares(self.columns.scores, self.columns.known)

    @cached_property
    def wanted(self) -> Floats:
        """The means of the terms among the phase's units."""
        return self.columns.scores @ self.proxy.unknown / self.proxy.unknown.sum()

    @cached_property
    def penalty(self) -> Floats:
        """Equation 4's. It doesn't depend on how the terms are coded."""
        covariance = self.on_scores.gram * self.proxy.gap_variance
        covariance[0] = covariance[:, 0] = 0.0
        return covariance


class Lending:
    """A phase at one phi. The answers carry their own weight and all that they were lent in the `earlier` phases.

    Where its units are like those of one such phase, they carry only what they were lent there.
    """

    def __init__(self, fit: PhaseFit, phi: float, earlier: Sequence["Lending"]) -> None:
        proxy, columns, self.fit, self._earlier = fit.proxy, fit.columns.scores, fit, tuple(earlier)
        self._like = next((one for one in earlier if one.fit.phase is fit.phase.like), None)
        self.carried: Floats = (
            self._like.lent if self._like else sum((one.lent for one in earlier), proxy.known)
        )
        self.odds = odds = solve_odds(proxy, phi * fit.phase.tilts, self.carried)
        self.lent: Floats = balanced(columns, odds.lent, fit.wanted, fit.penalty)
        self._size = float(proxy.unknown.sum())
        self._balance = LeastSquares(columns, self.lent, fit.penalty)

        share = odds.lent / self._size
        self._x, self._s = proxy.instrument - share @ proxy.instrument, odds.driver - share @ odds.driver
        spread = float((share * self._s) @ self._s) if proxy.exists else np.inf
        least_slope = max(LEAST_SLOPE, math.sqrt(proxy.gap_variance) / MOST_DRIVER_ERROR)
        self._covariance = max(float((share * self._s) @ self._x), least_slope * spread) or np.inf

    def weighted(self, values: Terms) -> Influence:
        """The phase's total of any values of the answers, under the lent weights alone: equation 10."""
        of_answers, of_units, of_proxy, unexplained = self._linearized(values)
        errors = self._through_earlier(of_answers) + of_proxy
        unseen = unexplained.by_unit(np.sqrt(self.lent * self.fit.proxy.known))
        noise = {ANSWERS: errors, f"units of phase {len(self._earlier)}": unseen}
        return Influence(values.dot(self.lent[None])[:, 0], errors + of_units, noise)

    def shares(self, scale: Floats, domain: Domain) -> Floats:
        """Of each level in the lent weight, measured by `scale` where that is not all 0."""
        shares = domain.sums(self.lent * scale)
        return shares / shares.sum() if shares.any() else domain.sums(self.lent) / self._size

    def centred(self, prediction: Prediction) -> tuple[Floats, Floats]:
        """m, and the residuals of the answers that were lent any weight: equation 7."""
        shift = float(self.lent @ (prediction.values - prediction.fitted)) / float(
            self.lent @ prediction.scale
        )
        m = prediction.fitted + shift * prediction.scale
        return m, (prediction.values - m) * (self.lent > 0)

    @cached_property
    def of_residuals(self) -> Floats:
        """The weights of the residuals: equation 8."""
        fit = self.fit
        sizes = fit.sizes
        return self.lent * level_factors(
            self.lent, self.carried, fit.proxy.unknown, fit.levels.values(), sizes
        )

    def factors(self, domain: Domain) -> Floats | float:
        """With these, the lent weights stand for each level's own units, where those are known: equation 5."""
        if domain.name not in self.fit.levels:
            return 1.0
        return level_factors(self.lent, self.carried, self.fit.proxy.unknown, [domain.codes])

    def contributions(self, prediction: Prediction) -> Floats:
        """What each unit adds to the phase's total, in any subgroup that is known: equation 9."""
        m, residual = self.centred(prediction)
        return self.fit.absent * m + self.of_residuals * residual

    def predicted(self, prediction: Prediction, domain: Domain) -> Influence:
        """The sums of those contributions, with their errors: equation 13."""
        fit, regression, scale, carried = self.fit, prediction.regression, prediction.scale, self.of_residuals
        m, residual = self.centred(prediction)
        gap, kept = fit.absent - carried, carried / np.where(self.lent > 0, self.lent, np.inf)
        lift = domain.sums(gap * scale)[:, None] / float(self.lent @ scale)
        residuals = self.weighted(Terms.of(domain, kept * residual).plus(lift, residual[None]))

        slope_of_m = m if prediction.proportional else scale
        on_fit = Terms.of(domain, gap * slope_of_m).dot(regression.columns)
        on_fit -= lift * (regression.columns @ (self.lent * slope_of_m))
        of_fit = Terms.product(domain, on_fit @ regression.inverse, regression.columns).by_unit(
            prediction.influence
        )
        noise = {ANSWERS: of_fit, UNSAMPLED: self._unmatched(carried, residual, scale, domain)}
        return residuals + Influence(
            domain.sums(fit.absent * m), of_fit + Terms.of(domain, fit.absent * m), noise
        )

    def _unmatched(self, carried: Floats, residual: Floats, scale: Floats, domain: Domain) -> Terms:
        """The residuals of nonrespondents who outweigh the answers that stand for them: equation 14."""
        proxy, squares = self.fit.proxy, scale * scale
        typical = self.lent * proxy.known
        spread = math.sqrt(float(typical @ residual**2) / float(typical @ squares))
        needed, shown = domain.sums(proxy.unknown**2 * squares), domain.sums(carried * proxy.known * squares)
        unmatched = np.maximum(1 - shown / np.where(needed > 0, needed, np.inf), 0.0)
        return Terms.of(domain, proxy.unknown * scale).by_level(spread * np.sqrt(unmatched))

    def _linearized(self, values: Terms) -> tuple[Terms, Terms, Terms, Terms]:
        """Equation 11: the terms of the answers, of the phase's units and of the proxy's fit, and the residuals."""
        proxy, balance = self.fit.proxy, self._balance
        on_terms = values.by_unit(balance.share).dot(balance.columns) @ balance.inverse
        explained = Terms.product(values.domain, on_terms, balance.columns)
        residuals = values - explained
        on_slope = residuals.dot((balance.share * self._s)[None]) / self._covariance
        along = Terms.product(values.domain, on_slope, self._x[None])
        inflation = 1 / (1 - balance.leverage)
        return (
            residuals.by_unit(self.lent * inflation) - along.by_unit(self.odds.lent * inflation),
            (explained + along).by_unit(proxy.unknown),
            Terms.product(values.domain, on_slope, self._of_proxy[None]),
            (residuals - along).by_unit(inflation),
        )

    @cached_property
    def _of_proxy(self) -> Floats:
        return self.fit.proxy.influence(self.fit.proxy.unknown - self.odds.lent)

    def _through_earlier(self, terms: Terms) -> Terms:
        """Terms that hold the `carried` weights are a total in each earlier phase, with its errors: equation 12."""
        if not self._earlier:
            return terms
        waiting, errors = [(self, self._per_carried(terms))], []
        for phase in reversed(self._earlier):
            if values := [part for whose, part in waiting if whose._like in (None, phase)]:
                of_answers, of_units, of_proxy, _ = phase._linearized(sum(values[1:], values[0]))
                waiting.append((phase, phase._per_carried(of_answers)))
                errors += [of_units, of_proxy]
        errors += [part.by_unit(self.fit.proxy.known) for whose, part in waiting if whose._like is None]
        return sum(errors[1:], errors[0])

    def _per_carried(self, terms: Terms) -> Terms:
        return terms.by_unit(1 / np.where(self.carried > 0, self.carried, np.inf))
