"""One phase of nonresponse: what those who answered carry for its units, and the totals that follow.

Numbers are those of the equations in docs/tilting.md. Arrays have an element for each unit of the cell.
With a stack of phis, those that depend on phi have a row for each.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.base import Phase
from ppmcli.engines.stacks import as_row, dot, total
from ppmcli.engines.tilting.balance import balance_penalty, balanced, level_factors
from ppmcli.engines.tilting.columns import HANDFUL, Columns
from ppmcli.engines.tilting.least_squares import MOST_LEVERAGE, LeastSquares
from ppmcli.engines.tilting.odds import solve_odds
from ppmcli.engines.tilting.prediction import Prediction, linear_prediction, predicted
from ppmcli.engines.tilting.proxy import ScoreProxy, phase_scores, proxy_regression
from ppmcli.survey.domain import Domain
from ppmcli.survey.influence import UNSAMPLED, Influence, Terms

# At the edge of what tilting can reach, the driver no longer moves the proxy, and the variance has no limit.
# So the slope of the proxy on the driver has a floor. Their correlation can't have one: where the tilt makes one
# of two answers rare, it vanishes although nothing is wrong.
LEAST_SLOPE = 0.05
MOST_DRIVER_ERROR = 1.5  # in SDs: an interval for the nonrespondents' mean driver then spans all of its range
ANSWERS = "answers"  # the noise that the answers bring into every phase


class PhaseFit:
    """What is the same at every phi. A calibrated `weight` may be negative, and the fits then take its size."""

    def __init__(
        self, phase: Phase, answered: Mask, y_score: Floats, weight: Floats, domains: Sequence[Domain]
    ) -> None:
        self.phase, self.absent = phase, weight * phase.absent
        known = (domain for domain in domains if domain.name and domain.name not in phase.unknown)
        self.levels = {
            one.name: one.codes
            for one in sorted(known, key=lambda one: (len(one.levels), one.name.casefold()))
        }
        weight = np.abs(weight)
        self.own, weight = weight * answered, weight * (answered | phase.absent) * phase.affinity
        self.columns = columns = Columns(phase, answered, weight, self.levels)
        y_score = phase_scores(phase, y_score, columns.known)
        self.proxy = ScoreProxy(
            proxy_regression(columns, y_score), y_score, columns.known, weight - columns.known, phase.grain
        )
        self.size = self.proxy.size

    def prediction(self, values: Floats, is_share: bool, is_outcome: bool) -> Prediction:
        """Of `values` that are 0 where they are unknown."""
        fit = linear_prediction(values, self.on_scores) if is_share else predicted(values, self.columns)
        return fit.within(*self.phase.bounds) if is_outcome and self.phase.bounds else fit

    def knows(self, domain: Domain) -> bool:
        return not domain.name or domain.name in self.levels

    @property
    def on_scores(self) -> LeastSquares:
        return self.columns.on_all_scores

    @cached_property
    def wanted(self) -> Floats:
        """The means of the terms among the phase's units."""
        return self.columns.scores @ self.proxy.unknown / self.size

    @cached_property
    def overfit(self) -> Floats:
        """Times a lent weight, what balancing would take from it just because its own answer is in the sums.

        That is its leverage, beyond the two terms that the odds already balance. It would make the tilt too mild.
        """
        regression = self.on_scores
        distance = regression.leverage() / np.where(regression.share > 0, regression.share, np.inf)
        return distance * (max(0.0, 1 - 2 / regression.rank) / self.size)

    @cached_property
    def penalty(self) -> Floats:
        return balance_penalty(self.on_scores, self.proxy.gap_variance)


class Lending:
    """A phase at one phi, or at a stack of them.

    The answers carry their own weight and all that they were lent in the `earlier` phases. Where its units are
    like those of one such phase, they carry only what they were lent there.
    """

    def __init__(
        self, fit: PhaseFit, phi: Floats | float, earlier: Sequence["Lending"], outcome: Prediction
    ) -> None:
        proxy, self.fit, self._earlier, self._phi = (
            fit.proxy,
            fit,
            tuple(earlier),
            np.multiply(phi, fit.phase.tilts),
        )
        self._like = next((one for one in earlier if one.fit.phase is fit.phase.like), None)
        self.carried = self._carried(lambda one: one.lent)
        self.odds = odds = solve_odds(proxy, self._phi, self.carried)
        start = odds.lent * (1 + np.minimum(odds.lent * fit.overfit, 1.0))
        self._balance = balanced(fit.columns.scores, start, fit.wanted, fit.penalty)
        self.lent: Floats = fit.size * self._balance.share
        self._latest: tuple[Prediction, tuple[Floats, Floats]] | None = None
        # The factors of equation 8, on the weights of the residuals.
        sizes = outcome.fitted if outcome.proportional else None
        self._kept = self._factors(fit.levels.values(), sizes) if fit.levels else 1.0

    def _carried(self, lent: Callable[["Lending"], Floats]) -> Floats:
        carried = lent(self._like) if self._like else sum(map(lent, self._earlier), self.fit.own)
        return carried * self.fit.phase.affinity

    @cached_property
    def _neutral(self) -> Floats:
        """The lent weights without the part of the odds that comes from an answer's own residual: equation 5."""
        proxy, carried = self.fit.proxy, np.where(self.carried > 0, self.carried, np.inf)
        own_part = (
            self.odds.slope * self._phi[..., None] * (proxy.y_score - proxy.rho * proxy.x) * (proxy.known > 0)
        )
        neutral = self.lent * np.exp(-own_part) * self._carried(lambda one: one._neutral) / carried
        return neutral * (self.fit.size / total(neutral))

    def _factors(self, levels: Iterable[Ints], sizes: Floats | None = None) -> Floats | float:
        return level_factors(self.lent, self._neutral, self.carried, self.fit.proxy.unknown, levels, sizes)

    def weighted(self, values: Terms) -> Influence:
        """The phase's total of any values of the answers, under the lent weights alone, with its errors."""
        of_answers, of_units, of_proxy, unexplained = self._linearized(values)
        errors = self._through_earlier(of_answers) + of_proxy
        unseen = unexplained.by_unit(np.sqrt(self.lent * self.fit.own * self._inflation))
        noise = {ANSWERS: errors, f"units of phase {len(self._earlier)}": unseen}
        return Influence(values.dot(as_row(self.lent))[..., 0], errors + of_units, noise)

    def shares(self, scale: Floats, domain: Domain) -> Floats:
        """Of each level in the lent weight, measured by `scale` where that is not all 0."""
        shares = domain.sums(self.lent * scale)
        is_sized = shares.any(axis=-1, keepdims=True)
        shares = np.where(is_sized, shares, domain.sums(self.lent))
        return shares / np.where(is_sized, total(shares), self.fit.size)

    def factors(self, domain: Domain) -> Floats | float:
        """With these, the lent weights stand for each level's own units, where those are known: equation 5."""
        if domain.name not in self.fit.levels:
            return 1.0
        return self._factors([domain.codes])

    def amounts(self, prediction: Prediction, domain: Domain) -> Floats:
        """The phase's totals in a domain that it knows: equation 9."""
        m, residual = self._centred(prediction)
        return domain.sums(self.fit.absent * m + self.lent * self._kept * residual)

    def predicted(self, prediction: Prediction, domain: Domain) -> Influence:
        """The same with their errors: equation 13."""
        fit, regression, scale = self.fit, prediction.regression, prediction.scale
        (m, residual), carried = self._centred(prediction), self.lent * self._kept
        gap = fit.absent - carried
        lift = (domain.sums(gap * scale) / dot(self.lent, scale))[..., None]
        residuals = self.weighted(Terms.of(domain, self._kept * residual).plus(lift, as_row(residual)))
        on_m = Terms.of(domain, gap).plus(-lift, as_row(self.lent))
        on_fit = (on_m.by_unit(m) if prediction.proportional else on_m).dot(regression.columns)
        of_fit = Terms.product(domain, on_fit @ regression.inverse, regression.columns)
        of_fit = of_fit.by_unit(prediction.influence)
        known = Influence.known(domain, fit.absent * m)
        noise = {ANSWERS: of_fit, UNSAMPLED: self._unmatched(carried, residual, scale, domain)}
        return residuals + Influence(known.estimate, known.terms + of_fit, noise)

    def spread(self, prediction: Prediction, domain: Domain) -> Floats:
        """How far the phase's totals would move if each of its units lay one residual SD from its prediction.

        A level's own SD counts as much as its answers do beside a handful with the SD of all.
        """
        (_, residual), scale = self._centred(prediction), prediction.scale
        squares, lent = (
            domain.sums(self.lent * part) for part in (residual**2 * self._inflation / scale, scale)
        )
        count, sizes = domain.sums(self.lent > 0), self.fit.absent * scale
        pooled = count * squares / np.where(lent > 0, lent, np.inf) + HANDFUL * total(squares) / total(lent)
        of_levels = domain.sums(sizes) if self.fit.knows(domain) else self.shares(scale, domain) * sizes.sum()
        return np.sqrt(pooled / (count + HANDFUL)) * of_levels

    def expected(self, prediction: Prediction, whole: Domain) -> Floats:
        """(2, n): each unit's m, and the residual SD that makes up the `spread` of the whole sample."""
        sigma = self.spread(prediction, whole)[0] / (self.fit.absent @ prediction.scale)
        return np.array([self._centred(prediction)[0], sigma * prediction.scale])

    def _centred(self, prediction: Prediction) -> tuple[Floats, Floats]:
        """m and the residuals: equation 7. Only those of the answers mean anything."""
        if self._latest is None or self._latest[0] is not prediction:
            residual, scale = prediction.values - prediction.fitted, prediction.scale
            shift = scale * (dot(self.lent, residual) / dot(self.lent, scale))
            self._latest = prediction, (prediction.fitted + shift, residual - shift)
        return self._latest[1]

    def _unmatched(self, carried: Floats, residual: Floats, scale: Floats, domain: Domain) -> Terms:
        """The errors that no residual shows, at the typical residual's size: equation 14.

        Nonrespondents may outweigh the answers that stand for them, and an answer with a term to itself fits exactly.
        """
        proxy, squares, exact = self.fit.proxy, scale * scale, self._inflation >= 1 / (1 - MOST_LEVERAGE)
        typical = self.lent * self.fit.own
        spread = np.sqrt(dot(typical * residual, residual) / dot(typical, squares))
        needed, shown = (
            domain.sums(part * squares) for part in (proxy.singly**2, carried * self.fit.own * ~exact)
        )
        unmatched = np.sqrt(np.maximum(1 - shown / np.where(needed > 0, needed, np.inf), 0.0))
        return Terms.of(domain, (proxy.singly * domain.by_unit(unmatched) + carried * exact) * scale * spread)

    def _linearized(self, values: Terms) -> tuple[Terms, Terms, Terms, Terms]:
        """Equation 11: the terms of the answers, of the phase's units and of the proxy's fit, and the residuals."""
        balance, domain, (x, to_slope, of_proxy) = self._balance, values.domain, self._slope
        on_terms = values.by_unit(balance.share).dot(balance.columns) @ balance.inverse
        explained = Terms.product(domain, on_terms, balance.columns)
        residuals = values - explained
        on_slope = residuals.dot(as_row(to_slope))
        along = Terms.product(domain, on_slope, as_row(x))
        of_answers = residuals.by_unit(self.lent) - along.by_unit(self.odds.lent)
        return (
            of_answers.by_unit(self._inflation),
            (explained + along).by_unit(self.fit.proxy.unknown),
            Terms.product(domain, on_slope, as_row(of_proxy)),
            residuals - along,
        )

    @cached_property
    def _inflation(self) -> Floats:
        """Turns a residual into that of a fit without its unit."""
        return 1 / (1 - self._balance.leverage())

    @cached_property
    def _slope(self) -> tuple[Floats, Floats, Floats]:
        """The centred proxy, what turns residuals into their coefficient on it, and the errors of its fit."""
        proxy, odds = self.fit.proxy, self.odds
        share, balance = odds.lent / self.fit.size, self._balance.share
        x, s = proxy.instrument - dot(share, proxy.instrument), odds.driver - dot(share, odds.driver)
        share *= s
        spread, balanced_s = dot(share, s), s - dot(balance, s)
        least_slope = max(LEAST_SLOPE, math.sqrt(proxy.gap_variance) / MOST_DRIVER_ERROR)
        slope = (
            np.maximum(dot(share, x) / np.where(spread, spread, np.inf), least_slope) if proxy.exists else 0.0
        )
        # Steep odds can leave the driver almost no spread, which balancing restores. Their ratio would explode.
        covariance = slope * np.maximum(spread, dot(balance, balanced_s**2))
        to_slope = balance * s / np.where(covariance, covariance, np.inf)
        return x, to_slope, proxy.influence(proxy.unknown - odds.lent)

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
        errors += [part.by_unit(self.fit.own) for whose, part in waiting if whose._like is None]
        return sum(errors[1:], errors[0])

    def _per_carried(self, terms: Terms) -> Terms:
        return terms.by_unit(self.fit.phase.affinity / np.where(self.carried > 0, self.carried, np.inf))
