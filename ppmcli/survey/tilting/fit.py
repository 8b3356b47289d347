"""Tilted totals at one phi, with their influence: the answers' own, and those of each phase of nonresponse."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import product

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Sample
from ppmcli.engines.proxy import require_respondents
from ppmcli.engines.stacks import as_row, total
from ppmcli.engines.tilting.columns import Columns
from ppmcli.engines.tilting.evidence import can_serve, statuses_at
from ppmcli.engines.tilting.outliers import deciding_answers
from ppmcli.engines.tilting.prediction import Prediction, predicted
from ppmcli.engines.tilting.proxy import ScoreProxy, answer_scores, is_one_phase, whole_proxy
from ppmcli.errors import CannotEstimate
from ppmcli.records import record
from ppmcli.survey.domain import Domain
from ppmcli.survey.influence import Influence, Terms
from ppmcli.survey.tilting.phase import Lending, PhaseFit
from ppmcli.survey.tilting.possible import possible_levels, possible_whole

Limits = tuple[float, float]
Shift = tuple[int, float]  # a variable's position, and a factor on its nonrespondents' total
ANY = -np.inf, np.inf
ROUNDING = 1e-12
TRACE = 1e-9  # of the total of all levels


@record
class Estimated:
    """What is to be estimated. `variables` are the answers, or the indicators of their categories."""

    variables: list[Floats]
    proportion: bool = False
    ordered: bool = True  # if not, there is no proxy, and nothing depends on phi
    bounds: Limits = ANY  # for the interval of a mean
    limits: Limits = ANY  # for the nonrespondents' mean


@record
class Amounts:
    """A variable that all who answered have, with its prediction in each phase where some unit lacks it."""

    values: Floats  # 0 where it is missing
    predictions: Sequence[Prediction | None]


class TiltingFit:
    """What is the same at every phi. The first of the `domains` is the whole sample."""

    def __init__(self, sample: Sample, weight: Floats, domains: tuple[Domain, ...], of: Estimated) -> None:
        phases = [phase for phase in sample.in_phases if np.count_nonzero(weight[phase.absent])]
        columns, answered = max((phase.z.shape[1] for phase in phases), default=0), sample.responded
        _require_units(sample, weight, columns if phases and (columns or of.ordered) else None)
        self.sample, self.weight, self.own, self.domains, self.of = (
            sample,
            weight,
            weight * answered,
            domains,
            of,
        )
        self.covers_all = bool(
            reduce(np.logical_or, (one.absent for one in sample.in_phases), answered).all()
        )
        self._y_score = answer_scores(sample.y, np.abs(weight)) if of.ordered else np.zeros(len(weight))
        self.phases = [PhaseFit(phase, answered, self._y_score, weight, domains) for phase in phases]
        self.outcomes = [self._amounts(y, of.proportion, True) for y in of.variables]
        self.is_one_phase = is_one_phase(phases)
        self.is_reliable = can_serve(int(np.count_nonzero(self.own)), len(phases), columns)
        self._holders: dict[Domain, tuple[Domain, Ints]] = {}
        self._others: dict[int, tuple[Floats, Amounts]] = {}

    @cached_property
    def proxy(self) -> ScoreProxy:
        """Of all nonrespondents together."""
        if self.is_one_phase:
            return self.phases[0].proxy
        return whole_proxy(self.sample, self._y_score, self.weight)

    def outliers(self) -> Ints:
        """The answers that decide a figure of the first variable, and lie far from their prediction."""
        values, predictions = self.outcomes[0].values, self.outcomes[0].predictions
        of_all = (one for one, fit in zip(predictions, self.phases, strict=True) if fit.phase.bounds is None)
        prediction = next(filter(None, of_all), None) or predicted(
            values, Columns(self.sample.as_one_phase, self.sample.responded, self.weight)
        )
        return deciding_answers(prediction, self.own, (domain.codes for domain in self.domains))

    def amounts(self, values: Floats) -> Amounts:
        """Of another variable. They are kept under the identity of `values`."""
        if id(values) not in self._others:
            self._others[id(values)] = values, self._amounts(values, False, False)
        return self._others[id(values)][1]

    def holders(self, domain: Domain) -> tuple[Domain, Ints]:
        """The finest domain that this one is nested in, or the whole sample, and which level holds each of its own."""
        if domain not in self._holders:
            ranked = sorted(self.domains, key=lambda one: (len(one.levels), one.name.casefold()))
            wider = (
                (other, domain.within(other))
                for other in reversed(ranked[: ranked.index(domain)])
                if not other.name or all(one.knows(other) == one.knows(domain) for one in self.phases)
            )
            self._holders[domain] = next((other, levels) for other, levels in wider if levels is not None)
        return self._holders[domain]

    def limits(self, domain: Domain, sizes: Floats) -> tuple[Floats, Floats]:
        """Of the nonrespondents' mean in each level, where they weigh `sizes`."""
        (least, most), rest = self.of.limits, sizes
        sums = np.zeros((2, *sizes.shape))
        for fit in self.phases:
            if fit.phase.bounds and fit.knows(domain) and fit.absent.min() >= 0:
                low, high = fit.phase.bounds
                ends = (
                    np.where(np.isinf(low), np.minimum(least, high), low),
                    np.where(np.isinf(high), np.maximum(most, low), high),
                )
                for of_end, end in zip(sums, ends, strict=True):
                    of_end += np.bincount(
                        domain.codes, fit.absent * np.where(fit.absent > 0, end, 0.0), domain.size
                    )
                rest = rest - domain.sums(fit.absent)
        if rest is sizes:
            return np.full(sizes.shape, least), np.full(sizes.shape, most)
        has_rest, divisor = rest > ROUNDING * sizes, np.where(sizes > 0, sizes, 1.0)
        return (
            (sums[0] + np.where(has_rest, least, 0.0) * rest) / divisor,
            (sums[1] + np.where(has_rest, most, 0.0) * rest) / divisor,
        )

    def _amounts(self, values: Floats, is_share: bool, is_outcome: bool) -> Amounts:
        lacks = np.isnan(values)
        values = np.where(lacks, 0.0, values)
        return Amounts(
            values,
            [
                one.prediction(values, is_share, is_outcome) if np.count_nonzero(one.absent[lacks]) else None
                for one in self.phases
            ],
        )


class Tilt:
    """The answers, tilted to stand for all nonrespondents at one phi.

    At a stack of phis, whatever depends on phi has one more axis in front. A small cell then costs little more.
    """

    def __init__(self, fit: TiltingFit, phi: Floats | float) -> None:
        self.fit, self.phi, self.phases = fit, phi, list[Lending]()
        self.phis: list[float] = np.ravel(phi).tolist()
        for phase, outcome in zip(fit.phases, fit.outcomes[0].predictions, strict=True):
            assert outcome is not None
            self.phases.append(Lending(phase, phi, self.phases, outcome))
        self.statuses = statuses_at(
            self.phis, [(one.fit.proxy, one.odds) for one in self.phases if one.fit.phase.tilts]
        )
        self._stack, self._estimates = np.shape(phi), dict[tuple[Domain, Shift | None], Floats]()

    @property
    def status(self) -> Status:
        """At a single phi."""
        (status,) = self.statuses
        return status

    def total(self, domain: Domain, position: int) -> Influence:
        """Of one of the fit's variables, kept within what is possible."""
        outcome = self.fit.outcomes[position]
        estimate = domain.sums(self.fit.own * outcome.values) + self._possible(domain)[..., position, :]
        errors = self._total(outcome, domain)
        return Influence(estimate, errors.terms, errors.noise)

    def reported(self, domain: Domain, position: int) -> Influence:
        """The answers' own part of that total."""
        return Influence.known(domain, self.fit.own * self.fit.outcomes[position].values)

    def shifted(self, domain: Domain, position: int, factor: float) -> Influence:
        """The total, with the nonrespondents' part multiplied by a factor as far as that is possible."""
        reported, plain = self.reported(domain, position), self._possible(domain)[..., position, :]
        moved = self._possible(domain, (position, factor))[..., 0, :]
        # A part that was cut to 0 may keep a trace, and the ratio of two traces could be anything.
        is_there = np.abs(plain) > TRACE * total(np.abs(plain) + np.abs(reported.estimate))
        factors = np.divide(moved, plain, out=np.full(plain.shape, factor), where=is_there)
        return reported + (self.total(domain, position) - reported) * factors

    def answered_sums(self, domain: Domain) -> tuple[Floats, Floats]:
        """Without their errors: each variable's `reported` totals, and the levels' sizes."""
        fit = self.fit
        return np.array([domain.sums(fit.own * one.values) for one in fit.outcomes]), self._sizes(domain)

    def _sizes(self, domain: Domain) -> Floats:
        lent = (phase.fit.absent if phase.fit.knows(domain) else phase.lent for phase in self.phases)
        return domain.sums(sum(lent, self.fit.own))

    def spreads(self, domain: Domain) -> Floats:
        """(variables, levels): how far a mean moves if every nonrespondent lies one residual SD from its prediction."""
        spreads, sizes = self._zeros(domain), self._sizes(domain)
        for position, outcome in enumerate(self.fit.outcomes):
            for phase, prediction in zip(self.phases, outcome.predictions, strict=True):
                assert prediction is not None
                spreads[..., position, :] += phase.spread(prediction, domain)
        return spreads / as_row(np.where(sizes > 0, sizes, np.inf))

    def predictions(self) -> Floats:
        """(2, variables, n): each unit's prediction and residual SD in its phase. An answer has those of the last."""
        fit = self.fit
        table = np.zeros((2, len(fit.outcomes), len(fit.weight)))
        for position, outcome in enumerate(fit.outcomes):
            for phase, prediction in zip(self.phases, outcome.predictions, strict=True):
                assert prediction is not None
                rows = phase.fit.phase.absent | fit.sample.responded
                table[:, position, rows] = phase.expected(prediction, fit.domains[0])[:, rows]
        return table

    def total_beside(self, values: Floats, domain: Domain) -> Influence:
        """Of another variable, which all who answered have."""
        return self._total(self.fit.amounts(values), domain)

    def size(self, domain: Domain) -> Influence:
        if all(phase.fit.knows(domain) for phase in self.phases):
            return Influence.known(domain, self.fit.weight)
        return self._total(Amounts(np.ones(len(domain.codes)), [None] * len(self.phases)), domain)

    def weights(self, domain: Domain) -> Floats:
        """Of the answers: their own, and all that they carry for the nonrespondents of their level."""
        return self.fit.own + sum(phase.lent * phase.factors(domain) for phase in self.phases)

    def weighted_total(self, values: Floats, domain: Domain) -> Influence:
        """Of any function of a unit's answers, under those `weights`."""
        values = np.where(self.fit.own != 0, values, 0.0)
        parts = (phase.weighted(Terms.of(domain, values * phase.factors(domain))) for phase in self.phases)
        return sum(parts, Influence.known(domain, self.fit.own * values))

    def weighted_ratio(self, above: Floats, below: Floats, domain: Domain) -> Influence:
        """Of two such totals, at the cost of one."""
        weights = self.weights(domain)
        above, below = (np.where(weights != 0, values, 0.0) for values in (above, below))
        divisor = domain.sums(weights * below)
        inverse = 1 / np.where(divisor == 0, np.inf, divisor)
        ratio = domain.sums(weights * above) * inverse
        deviations = self.weighted_total(above - domain.by_unit(ratio) * below, domain)
        return replace(deviations * inverse, estimate=ratio)

    def _total(self, amounts: Amounts, domain: Domain) -> Influence:
        """Where a phase's units have no level, the answers share out its total: equation 10."""
        values = amounts.values
        total = Influence.known(domain, self.fit.own * values)
        for phase, prediction in zip(self.phases, amounts.predictions, strict=True):
            within = domain if phase.fit.knows(domain) else self.fit.domains[0]
            part = (
                phase.predicted(prediction, within)
                if prediction
                else Influence.known(within, phase.fit.absent * values)
            )
            if within is not domain:
                shares = phase.shares(prediction.scale if prediction else np.abs(values), domain)
                beyond = phase.weighted(Terms.of(domain, values).plus(-shares[..., None], values[None]))
                part = part.for_each(domain) * shares + beyond
            total += part
        return total

    def _possible(self, domain: Domain, shift: Shift | None = None) -> Floats:
        """(variables, levels): the nonrespondents' totals after equation 15. Those of a nested domain add up too."""
        if (domain, shift) not in self._estimates:
            parts, sizes = self._parts(domain)
            low, high = self.fit.limits(domain, sizes)
            if shift:
                parts = self._possible(domain)[..., [shift[0]], :] * shift[1]
            if domain is self.fit.domains[0]:
                parts[..., 0] = possible_whole(parts[..., 0], sizes.flat[0], (low.flat[0], high.flat[0]))
            else:
                wider, holders = self.fit.holders(domain)
                wholes = self._possible(wider, shift)
                for level, at in product(range(wider.size), np.ndindex(self._stack)):
                    held, of_phi = holders == level, parts[at]
                    of_phi[:, held] = possible_levels(
                        of_phi[:, held],
                        sizes[at][held],
                        (low[at][held], high[at][held]),
                        wholes[at][:, level],
                    )
            self._estimates[domain, shift] = parts
        return self._estimates[domain, shift]

    def _parts(self, domain: Domain) -> tuple[Floats, Floats]:
        """The nonrespondents' totals as `_total` has them, without the cost of their errors, and their weight."""
        fit = self.fit
        parts, sizes = self._zeros(domain), np.zeros((*self._stack, domain.size))
        for place, phase in enumerate(self.phases):
            knows = phase.fit.knows(domain)
            sizes += domain.sums(phase.fit.absent if knows else phase.lent)
            for position, outcome in enumerate(fit.outcomes):
                prediction = outcome.predictions[place]
                assert prediction is not None
                amounts = phase.amounts(prediction, domain if knows else fit.domains[0])
                if not knows:
                    lent = domain.sums(phase.lent * outcome.values)
                    amounts = lent + phase.shares(prediction.scale, domain) * (
                        amounts - lent.sum(axis=-1, keepdims=True)
                    )
                parts[..., position, :] += amounts
        return parts, sizes

    def _zeros(self, domain: Domain) -> Floats:
        return np.zeros((*self._stack, len(self.fit.outcomes), domain.size))


def _require_units(sample: Sample, weight: Floats, columns: int | None) -> None:
    """`columns` is None where nothing is to be fitted."""
    if not len(weight):
        raise CannotEstimate(Status.EMPTY_DOMAIN, "No unit is in scope.")
    if not np.count_nonzero(weight):
        raise CannotEstimate(Status.NO_WEIGHT, "No unit has a positive weight.")
    if not (respondents := int(np.count_nonzero(sample.responded & (weight != 0)))):
        raise CannotEstimate(
            Status.NO_RESPONDENTS, "Nobody responded, among the units that the analysis keeps."
        )
    if columns is not None:
        require_respondents(respondents, columns)
