"""Tilted means and totals of one outcome in one cell, at any lambda. docs/tilting.md has the formulas.

1. The proxy x is the normal score of a weighted regression of the score of Y on the predictors.
2. At each phi, the odds of nonresponse o = exp(a + b s), with s = (1 - phi) x + phi score(Y), give the
   respondents, weighted by w o, the nonrespondents' total weight and mean x.
3. With a prediction m of Y, the nonrespondents' total is their sum of w m, plus the respondents' sum of
   w o (Y - m).
4. The variance is the design's, of the linearized values, plus what its fpc takes from that of nonresponse.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Estimate, Lambda, ProxySummary, Sample, block_slices
from ppmcli.engines.mixture import phi_of, typical_phi
from ppmcli.engines.proxy import require_respondents
from ppmcli.engines.tilting.evidence import proxy_summary
from ppmcli.engines.tilting.least_squares import LeastSquares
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
from ppmcli.survey.design.base import Design
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import Estimands
from ppmcli.survey.pooling import Pooled
from ppmcli.survey.results import Result
from ppmcli.survey.scope import Scope
from ppmcli.survey.tilted_rows import Intervals, Subgroups, subgroups
from ppmcli.survey.tilted_totals import Levels, Linear, Tilt, known_totals
from ppmcli.survey.tilted_variance import TiltedVariance, mixed

METHOD = "tilting"
CURVE_GRID = np.linspace(0.0, 1.0, 11)
UNIFORM_NODES = 7
FEW_LEVELS = 8  # up to this many, plus one for each predictor, a pass over the units for each is quicker


@dataclass(frozen=True)
class Evidence:
    """The weighted figures that the taxonomy rests on."""

    proxy: ProxySummary
    d_star_se: float
    weak: bool  # rho is tiny, or unrelated predictors could have made it


class Tilted:
    """Does once what is the same at every lambda.

    `sample.weight` is ignored: the weights are the design's. Making one raises CannotEstimate if there is
    nonresponse and too few respondents to fit a proxy; `blank_results` then gives the rows.
    """

    def __init__(
        self,
        sample: Sample,
        design: Design | None,
        domains: tuple[Domain, ...] = (),
        confidence: float = 0.95,
        *,
        totals: bool = True,
        proportion: bool = False,
        bounds: tuple[float, float] | None = None,
        limits: tuple[float, float] = (-math.inf, math.inf),
        as_written: tuple[bool, ...] = (),
        scope: Scope | None = None,
    ) -> None:
        self._sample, self._design, self._domains, self._confidence = sample, design, domains, confidence
        self._statistics, self._proportion = _statistics(design, totals), proportion
        self._bounds = (0.0, 1.0) if proportion else bounds or (-math.inf, math.inf)
        self._limits = limits  # unlike `bounds`, they hold the nonrespondents' mean but no interval
        self._weight = np.ones(len(sample.y)) if design is None else design.weight
        if scope is not None:
            self._weight = self._weight * scope.probability
        _require_units(sample, self._weight)
        self._data = scored(sample, self._weight, as_written)
        self._proxy = ScoreProxy(self._data, self._weight)
        self._variance = TiltedVariance(design, scope if scope and len(scope.gradient) else None)
        self._at_random = self._latest = Tilt(self._proxy, 0.0)
        # A tilt is too large to keep, but these few figures are asked for again. Both are by phi.
        self._odds = {0.0: (self._at_random.status, self._at_random.odds.ratio)}
        self._whole_means: dict[float, Pooled] = {}

    def results(self, lam: Lambda) -> list[Result]:
        """The rows in the order of `Estimands`: weighted if there is a design, and else unweighted."""
        if not self._proxy.unknown.any():
            return [replace(row, estimate=replace(row.estimate, lam=lam)) for row in self._ordinary]
        status, weighted = self.status(lam), self._design is not None
        if not status.has_estimate:
            return blank_results(lam, status, self._design, self._domains, "total" in self._statistics)
        phis, chances = nodes(lam)
        found = [
            [self._pooled_levels(groups, self.tilt(phi), self._statistics) for groups in self._subgroups]
            for phi in phis
        ]
        self._whole_means |= {phi: of_phi[0][0] for phi, of_phi in zip(phis, found, strict=True)}
        results, blank = [], Estimate(METHOD, lam, status=status)
        for index, groups in enumerate(self._subgroups):
            for at, statistic in enumerate(self._statistics):
                pooled = mixed([of_phi[index][at] for of_phi in found], chances)
                estimates = self._intervals.estimates(groups, statistic, pooled, blank)
                results += [
                    Result(groups.domain.name, level, statistic, weighted, estimate)
                    for level, estimate in zip(groups.domain.levels, estimates, strict=True)
                ]
        return results

    def curve(self, grid: Floats = CURVE_GRID) -> Floats:
        """Rows: phi, the whole sample's mean and the ends of its interval. Without a proxy, only phi = 0."""
        points, whole = [], self._subgroups[0]
        for phi in grid.tolist():
            if not self._status_and_ratio(phi)[0].has_estimate:
                break
            pooled = self._whole_means.get(phi) or self._pooled_levels(whole, self.tilt(phi), ("mean",))[0]
            points.append(np.concatenate([[phi], *self._intervals.bounded(whole, "mean", pooled)]))
        return np.array(points).reshape(-1, 4).T

    def status(self, lam: Lambda) -> Status:
        return self._status_and_ratio(typical_phi(lam))[0]

    def odds_ratio(self, lam: Lambda) -> float:
        """How many times the odds of nonresponse grow for one SD of the driver. Under the prior, at phi = 0.5."""
        _, ratio = self._status_and_ratio(typical_phi(lam))
        return ratio if self._proxy.exists and self._proxy.unknown.any() else math.nan

    @cached_property
    def evidence(self) -> Evidence:
        """d is the mean at lambda = 0 less the respondents' mean, as it is in the normal model.

        d* is the deviation of x. Scores hide the absence of a few very large units, so it gives way to
        d / (rho SD(Y)) where that is larger. A small d* then always means a small d.
        """
        proxy, data, summary = self._proxy, self._data, proxy_summary(self._proxy)
        if not proxy.exists or not proxy.unknown.any():
            return Evidence(replace(summary, d=0.0, d_star=0.0), 0.0, proxy.weak)
        everyone, share = self._weight / self._weight.sum(), proxy.regression.share
        centred = data.y - share @ data.y
        mean = self.total(0.0, self.outcome).over(self.known(self._everyone))
        d, unit = float(mean.estimate[0] - share @ data.y), proxy.rho * math.sqrt(float(share @ centred**2))
        if not proxy.weak and abs(d) > abs(summary.d_star) * unit:
            d_star, terms = d / unit, (mean.terms - share * centred) / unit
        else:
            d_star = summary.d_star
            terms = (everyone * (proxy.x - d_star) - share * proxy.x + proxy.influence(everyone - share))[
                None
            ]
        # All of a deviation's variance comes from who responds.
        pooled = self.pooled(Linear(np.array([d_star]), terms, terms, np.zeros((1, 1))))
        return Evidence(ProxySummary(summary.rho, d, d_star), float(pooled.se[0]), proxy.weak)

    # What other statistics are built from.

    def tilt(self, phi: float) -> Tilt:
        if phi == 0:
            return self._at_random
        if phi != self._latest.phi:
            self.release()  # so that two are never held while a third is made
            self._latest = Tilt(self._proxy, phi)
        return self._latest

    def release(self) -> None:
        """Free the latest tilt, which holds about ten numbers for each unit."""
        self._latest = self._at_random

    @cached_property
    def outcome(self) -> Prediction:
        """The prediction of Y itself."""
        data = self._data
        if self._proportion:
            return self.predict(data.y)
        if self._skewed:
            return proportional_prediction(data, log_columns(data), (self._weight > 0).astype(float))
        return linear_prediction(
            data.y, linear_regression(self._proxy, self._fitting_weight, on_scores=False)
        )

    def predict(self, values: Floats) -> Prediction:
        """For a bounded function of Y, such as an indicator. Its totals are linear in the (n,) `values`."""
        return linear_prediction(np.where(self._data.responded, values, 0.0), self._on_scores)

    def total(self, phi: float, prediction: Prediction, members: Mask | None = None) -> Linear:
        """One total for each row of the (q, n) `members`, or else that of the whole sample."""
        return self.tilt(phi).totals(prediction, self._everyone if members is None else members)

    def known(self, values: Floats) -> Linear:
        """The totals of (q, n) values that every unit has, such as the indicators of subgroups."""
        return known_totals(values, self._weight)

    def weights(self, phi: float, members: Mask | None = None) -> Floats:
        """(q, n) weights whose product with any `values` is the `total` of `predict(values)`."""
        return self.tilt(phi).weights(self._on_scores, self._everyone if members is None else members)

    def pooled(self, found: Linear, units: Floats | None = None) -> Pooled:
        """Standard errors, df and FMI. Without a design, `found` must hold means, each of so many `units`."""
        return self._variance.of_rows(
            found, self._subgroups[0].units.repeat(len(found.terms)) if units is None else units
        )

    def pooled_levels(self, found: Levels, units: Floats) -> Pooled:
        return self._variance.of_levels(found, units)

    @property
    def subgroups(self) -> list[Subgroups]:
        """The whole sample, and then each domain."""
        return self._subgroups

    @property
    def limits(self) -> tuple[float, float]:
        """Of the nonrespondents' mean."""
        return self._intervals.limits

    @cached_property
    def _on_scores(self) -> LeastSquares:
        return linear_regression(self._proxy, self._fitting_weight, on_scores=True)

    @cached_property
    def _fitting_weight(self) -> Floats:
        return self._proxy.known * (1 + self._at_random.odds.values)

    @cached_property
    def _skewed(self) -> bool:
        return is_skewed(self._data)

    @cached_property
    def _intervals(self) -> Intervals:
        low, high = max(self._bounds[0], self._limits[0]), min(self._bounds[1], self._limits[1])
        limits = (max(low, 0.0) if self._skewed else low, high)
        return Intervals(self._confidence, self._proportion, self._bounds, limits)

    @cached_property
    def _everyone(self) -> Mask:
        return np.ones((1, len(self._weight)), dtype=bool)

    @cached_property
    def _ordinary(self) -> list[Result]:
        """Where every unit that has a weight responded."""
        estimands = Estimands(
            self._sample.y,
            self._design,
            self._domains,
            complete_cases=True,
            totals="total" in self._statistics,
            proportion=self._proportion,
        )
        rows = []
        for row in estimands.observed(self._confidence, METHOD):
            estimate = replace(row.estimate, fmi=0.0) if row.estimate.status.has_estimate else row.estimate
            if row.statistic == "mean":
                low, high = np.clip([estimate.ci_low, estimate.ci_high], *self._bounds).tolist()
                estimate = replace(estimate, ci_low=low, ci_high=high)
            if row.weighted == (self._design is not None):
                rows.append(replace(row, estimate=estimate))
        return rows

    @cached_property
    def _subgroups(self) -> list[Subgroups]:
        whole = Domain("", np.zeros(len(self._weight), dtype=np.intp), ("",))
        return [subgroups(domain, self._proxy, self._variance) for domain in (whole, *self._domains)]

    def _status_and_ratio(self, phi: float) -> tuple[Status, float]:
        if phi not in self._odds:
            tilt = self.tilt(phi)
            self._odds[phi] = tilt.status, tilt.odds.ratio
        return self._odds[phi]

    def _pooled_levels(self, groups: Subgroups, tilt: Tilt, statistics: tuple[str, ...]) -> list[Pooled]:
        """For each statistic, the figures of all levels."""
        count = len(groups.domain.levels)
        if count > FEW_LEVELS + len(self._data.columns):
            totals = tilt.level_totals(self.outcome, groups.level, count)
            levels = {"mean": totals.means(self._weight, groups.weight), "total": totals}
            return [self._variance.of_levels(levels[name], groups.units) for name in statistics]
        parts = []
        for some in block_slices(count, len(self._weight)):
            members = groups.level == np.arange(some.start, some.stop)[:, None]
            total = tilt.totals(self.outcome, members)
            found = {"mean": total.over(self.known(members)), "total": total}
            parts.append(
                [list(vars(self.pooled(found[name], groups.units[some])).values()) for name in statistics]
            )
        return [Pooled(*figures) for figures in np.concatenate(parts, axis=-1)]


def blank_results(
    lam: Lambda, status: Status, design: Design | None, domains: tuple[Domain, ...], totals: bool = True
) -> list[Result]:
    """The rows that `Tilted.results` gives, without numbers."""
    return [
        Result(name, level, statistic, design is not None, Estimate(METHOD, lam, status=status))
        for name, levels in (("", ("",)), *((domain.name, domain.levels) for domain in domains))
        for statistic in _statistics(design, totals)
        for level in levels
    ]


def _statistics(design: Design | None, totals: bool) -> tuple[str, ...]:
    return ("mean", "total") if totals and design is not None else ("mean",)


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


def nodes(lam: Lambda) -> tuple[list[float], Floats]:
    """The values of phi that make up a lambda, and their probabilities."""
    if lam != "uniform":
        return [phi_of(float(lam))], np.ones(1)
    points, chances = np.polynomial.legendre.leggauss(UNIFORM_NODES)
    return ((points + 1) / 2).tolist(), chances / 2
