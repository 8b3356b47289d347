"""Any statistic of one outcome in one cell under tilting, at any lambda, and its curve over phi."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property, partial
from itertools import compress

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.models import TILTING
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Estimate, Lambda
from ppmcli.engines.mixture import phi_of, typical_phi
from ppmcli.engines.tilting.odds import solve_odds
from ppmcli.records import record
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import Wanted
from ppmcli.survey.pooling import Pooled, mixed
from ppmcli.survey.results import Result, blank_results, level_results, summary_results
from ppmcli.survey.sources.base import Source, Target
from ppmcli.survey.sources.completed import CompletedSource, design_estimator
from ppmcli.survey.statistics.base import Flags, Statistic
from ppmcli.survey.tilting.controlled import ControlledTilt, KnownTotals
from ppmcli.survey.tilting.fit import Tilt, TiltingFit
from ppmcli.survey.tilting.source import TiltedSource, TiltedUnits
from ppmcli.survey.variance import Variance

# A curve is straight between its points. A span of phi is halved until its middle lies near that line.
MOST_BEND = 0.04  # as a share of the curve's size
NARROWEST_STEP = 1 / 16
UNIFORM_NODES = 7
# In a small cell the time goes into calls, not arithmetic, so several phis are solved as one stack. It has at most
# so many values, which are phis times units. The points that a curve may not need are added only to a smaller one.
MOST_STACKED = 1 << 13
MOST_GUESSED = 1 << 11
CURVE_POINTS = (0.0, 1.0, 0.5, 0.25, 0.75)
LIKELY_POINTS = (0.125, 0.375, 0.625, 0.875)
ESTIMATE_AND_ENDS = (0, 2, 3)  # among the `numbers` of a summary


@record
class Standing:
    """Of the levels of one domain at lambda 0. The first two are (variables, levels)."""

    spreads: Floats  # see `Tilt.spreads`
    reported: Floats
    sizes: Floats


@record
class _Point:
    """One statistic in the levels of one domain, at one phi."""

    figures: Floats  # (figures, the fields of `Pooled`, levels)
    numbers: Floats  # these two are of its `Summary`
    flags: Flags


class Tilted:
    """Results come as a list for each of the fit's variables: one, or the shares of an item's categories.

    They are weighted if the `variance` has a design, which holds any probabilities of being in scope.
    """

    def __init__(
        self, fit: TiltingFit, variance: Variance, confidence: float, known: KnownTotals | None = None
    ) -> None:
        self.fit, self.variance, self._confidence, self._known = fit, variance, confidence, known
        self._latest: Tilt | None = None
        self._stack: Tilt | None = None
        self._room, self._expected = 1, list[float]()
        self._of_whole: TiltedSource | None = None  # at the stack
        # A tilt is too large to keep, but these few figures are asked for again.
        self._statuses: dict[float, Status] = {}
        self._ratios: dict[float, float] = {}
        # By factor, position, domain and statistic, and then by phi.
        self._solved: dict[tuple[float, int, Domain, Statistic], dict[float, _Point]] = defaultdict(dict)
        self._standings: dict[Domain, Standing] = {}

    def expect(self, lambdas: Iterable[Lambda], curves: bool) -> None:
        """What will be asked for, so that it can be solved together. The variance must take stacks."""
        if self.fit.phases and not self._known:
            units, phis = len(self.fit.weight), [phi for lam in lambdas for phi in nodes(lam)[0]]
            if curves:
                fits = len(CURVE_POINTS + LIKELY_POINTS) * units <= MOST_GUESSED
                phis += CURVE_POINTS + LIKELY_POINTS * fits
            self._room, self._expected = MOST_STACKED // units, list(dict.fromkeys(phis))

    def results(self, wanted: Wanted, lam: Lambda, factor: float = 1.0) -> list[list[Result]]:
        """The nonrespondents' totals are multiplied by `factor`."""
        (phis, chances), blank = nodes(lam), Estimate(TILTING, lam, status=self.status(lam))
        if not blank.status.has_estimate:
            weighted = self.variance.weighted
            return [[row for pair in wanted for row in blank_results(*pair, weighted, blank)]] * len(
                self._targets
            )
        self._solve(phis, wanted, factor)
        results: list[list[Result]] = [[] for _ in self._targets]
        for position, targets in enumerate(self._targets):
            for domain, statistic in wanted:
                solved = self._solved[factor, position, domain, statistic]
                if len(phis) == 1:
                    one = solved[phis[0]]
                    results[position] += summary_results(
                        targets[domain], statistic, one.numbers, one.flags, blank
                    )
                    continue
                figures = zip(*(solved[phi].figures for phi in phis), strict=True)
                pooled = [mixed([Pooled(*part) for part in parts], chances) for parts in figures]
                results[position] += level_results(
                    targets[domain], statistic, pooled, blank, self._confidence
                )
        return results

    def curves(self, wanted: Wanted) -> Iterator[tuple[int, Result, Floats]]:
        """For each row with an interval at every phi: its variable's position, its result at infinity, and its curve.

        The rows of a curve are phi, the estimate and the ends of its interval.
        """
        if not (wanted and self.status(np.inf).has_estimate):
            return
        points = self._points(
            [*CURVE_POINTS, *(phi for phi in LIKELY_POINTS if phi in self._expected)], wanted
        )
        # A curve's size is how far its estimate moves, or else half its interval.
        size = np.fmax(np.abs(points[1.0][0] - points[0.0][0]), points[0.0][2] - points[0.0][0])
        phis, middles, step = [0.0, 0.5, 1.0], [0.25, 0.75], 0.25
        while middles:
            points |= self._points([phi for phi in middles if phi not in points], wanted)
            phis += middles
            starts, at, stops = (np.array([points[phi + way] for phi in middles]) for way in (-step, 0, step))
            bends = (np.abs(at - (starts + stops) / 2) > MOST_BEND * size).any(axis=(1, 2))
            bent, step = compress(middles, bends) if step > NARROWEST_STEP else (), step / 2
            middles = [phi + way for phi in bent for way in (-step, step)]
        phis.sort()
        curves: Floats = np.array([points[phi] for phi in phis]).T
        results = ((place, row) for place, rows in enumerate(self.results(wanted, np.inf)) for row in rows)
        for (position, result), curve in zip(results, curves, strict=True):
            if result.estimate.status.has_estimate and np.isfinite(curve).all():
                yield position, result, np.concatenate([[phis], curve])

    def _points(self, phis: Sequence[float], wanted: Wanted) -> dict[float, Floats]:
        """(3, rows) at each phi: the estimates and the ends of their intervals, in the order of the results."""
        if not phis:
            return {}
        self._solve(phis, wanted)
        points = []
        for position in range(len(self._targets)):
            for domain, statistic in wanted:
                solved = self._solved[1.0, position, domain, statistic]
                levels = [level for level, *_ in statistic.rows(domain, self.variance.weighted)]
                numbers = np.array([solved[phi].numbers for phi in phis])
                points.append(numbers.take(ESTIMATE_AND_ENDS, axis=1).take(levels, axis=2))
        return dict(zip(phis, np.concatenate(points, axis=-1), strict=True))

    def status(self, lam: Lambda) -> Status:
        if (phi := typical_phi(lam)) not in self._statuses:
            self._holding([phi])
        return self._statuses[phi]

    def odds_ratio(self, lam: Lambda) -> float:
        """How many times the odds of nonresponse grow for one SD of the driver. Under the prior, at phi = 0.5."""
        proxy, phi = self.fit.proxy, typical_phi(lam)
        if not proxy.exists:
            return math.nan
        return self._ratios.get(phi) or float(solve_odds(proxy, phi, proxy.known).ratio[0])

    def standing(self, domain: Domain) -> Standing:
        if not self._standings:
            self._holding([0.0])
        return self._standings[domain]

    def mean_at_random(self) -> tuple[float, Floats]:
        """The whole sample's mean of the answers at lambda 0, and its terms. Categories count by their ranks."""
        tilt, whole = self._holding([0.0]), self.fit.domains[0]
        if len(self.fit.outcomes) == 1:
            mean = self._tilted_source(tilt, 0, whole, 1.0).mean
        else:
            mean = tilt.total_beside(self.fit.sample.y, whole) / tilt.size(whole)
        place = tilt.phis.index(0.0)
        return float(mean.estimate.flat[place]), np.atleast_2d(mean.terms.local)[place]

    def at(self, phi: float) -> Tilt:
        if self._latest is None or self._latest.phi != phi:
            self._latest = None  # so that two are never held at once
            self._latest = ControlledTilt(self._known, self.fit, phi) if self._known else Tilt(self.fit, phi)
            self._note(self._latest)
        return self._latest

    def _holding(self, phis: Sequence[float]) -> Tilt:
        """A tilt at the first of these. As far as there is room, it is at the others and those expected too."""
        if self._stack is None or phis[0] not in self._stack.phis:
            phis = list(dict.fromkeys([*phis, *(phi for phi in self._expected if phi not in self._statuses)]))
            if min(len(phis), self._room) < 2:
                return self.at(phis[0])
            self._stack, self._of_whole = Tilt(self.fit, np.array(phis[: self._room])), None
            self._note(self._stack)
        return self._stack

    def _note(self, tilt: Tilt) -> None:
        self._statuses |= zip(tilt.phis, tilt.statuses, strict=True)
        if self.fit.is_one_phase:
            self._ratios |= zip(tilt.phis, tilt.phases[0].odds.ratio.ravel().tolist(), strict=True)
        if 0 in tilt.phis and not self._standings:
            place = tilt.phis.index(0.0) if tilt is self._stack else ()
            for domain in self.fit.domains:
                spreads, (reported, sizes) = tilt.spreads(domain)[place], tilt.answered_sums(domain)
                self._standings[domain] = Standing(
                    spreads, reported, sizes[place] if sizes.ndim > 1 else sizes
                )

    def _solve(self, phis: Sequence[float], wanted: Wanted, factor: float = 1.0) -> None:
        """The statistics that take no stack are solved at one phi after another."""
        stacked = [pair for pair in wanted if pair[1].stacks and self._room > 1]
        for part in filter(None, (stacked, [pair for pair in wanted if pair not in stacked])):
            solved = [self._solved[factor, at, *pair] for at in range(len(self._targets)) for pair in part]
            while lacking := {phi for one in solved for phi in phis if phi not in one}:
                unsolved = [phi for phi in phis if phi in lacking]
                self._add(self._holding(unsolved) if part is stacked else unsolved[0], part, factor)
        self._latest = None

    def _add(self, at: Tilt | float, wanted: Wanted, factor: float) -> None:
        phis = at.phis if isinstance(at, Tilt) else [at]
        for position, targets in enumerate(self._targets):
            sources: dict[bool, Source] = {}
            for domain, statistic in wanted:
                solved = self._solved[factor, position, domain, statistic]
                if all(phi in solved for phi in phis):
                    continue
                adjusts = not self._is_the_designs or statistic.lacking is not None
                if adjusts not in sources or sources[adjusts].target.domain is not domain:
                    sources[adjusts] = (
                        self._tilted_source(
                            at if isinstance(at, Tilt) else self.at(at), position, domain, factor
                        )
                        if adjusts
                        else self._designs_source(targets[domain])
                    )
                points = _by_phi(targets[domain], statistic, sources[adjusts], len(phis), self._confidence)
                for phi, point in zip(phis, points, strict=True):
                    solved.setdefault(phi, point)

    def _tilted_source(self, tilt: Tilt, position: int, domain: Domain, factor: float) -> TiltedSource:
        """The stack's source for the whole sample is kept, since the evidence and the rows both need its mean."""
        is_kept = tilt is self._stack and domain is self.fit.domains[0] and (position, factor) == (0, 1)
        source = (is_kept and self._of_whole) or TiltedSource(
            self._targets[position][domain],
            tilt,
            self.fit.domains[0],
            position,
            self.variance,
            self.fit.of.proportion,
            factor,
        )
        if is_kept:
            self._of_whole = source
        return source

    def _designs_source(self, target: Target) -> Source:
        """Where nothing is missing the estimates are the design's own, with each replicate recomputed."""
        make = partial(design_estimator, self.variance.design, False)
        return CompletedSource(np.nan_to_num(target.units.y), target.domain, make, target.weighted, True)

    @cached_property
    def _is_the_designs(self) -> bool:
        """Whether nothing is missing, and the weights are neither raked nor rescaled."""
        if self.fit.phases or self._known:
            return False
        design = self.variance.design
        return np.array_equal(design.weight, self.fit.weight) if design else not self.variance.weighted

    @cached_property
    def _targets(self) -> list[dict[Domain, Target]]:
        weight, weighted = self.fit.weight, self.variance.weighted
        targets: list[dict[Domain, Target]] = [{} for _ in self.fit.of.variables]
        for domain in self.fit.domains:
            alone = self.variance.single_psu(domain, weight > 0)
            for of_variable, y in zip(targets, self.fit.of.variables, strict=True):
                units = TiltedUnits(y, weight, domain, alone)
                if not all(phase.knows(domain) for phase in self.fit.phases):
                    units.weight = self.standing(domain).sizes  # with the units that the answers share out
                of_variable[domain] = Target(
                    domain, weighted, units, completed=self.fit.covers_all, bounds=self.fit.of.bounds
                )
        return targets


def _by_phi(
    target: Target, statistic: Statistic, source: Source, phis: int, confidence: float
) -> Iterator[_Point]:
    figures = statistic.figures(source)
    table = np.empty((len(figures), 5, phis, figures[0].estimate.shape[-1]))
    for at, one in enumerate(figures):
        for field, values in enumerate((one.estimate, np.sqrt(one.variance), one.df, one.fmi, np.nan)):
            table[at, field] = values
    stack = table if statistic.stacks else table[:, :, 0]
    summary = statistic.summary(target, [Pooled(*stack[at]) for at in range(len(stack))], confidence)
    numbers = summary.numbers.reshape(7, phis, -1)
    flags = [(status, holds.reshape(phis, -1)) for status, holds in summary.flags]
    for at in range(phis):
        yield _Point(
            table[:, :, at], numbers[:, at], flags and [(status, holds[at]) for status, holds in flags]
        )


@cache
def nodes(lam: Lambda) -> tuple[list[float], Floats]:
    """The values of phi that make up a lambda, and their probabilities."""
    if lam != "uniform":
        return [phi_of(float(lam))], np.ones(1)
    points, chances = np.polynomial.legendre.leggauss(UNIFORM_NODES)
    return ((points + 1) / 2).tolist(), chances / 2
