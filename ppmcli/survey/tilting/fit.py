"""Tilted totals at one phi, with their influence: the answers' own, and those of each phase of nonresponse."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Sample
from ppmcli.engines.proxy import require_respondents
from ppmcli.engines.tilting.evidence import status_at
from ppmcli.engines.tilting.proxy import ScoreProxy, answer_scores, whole_proxy
from ppmcli.errors import CannotEstimate
from ppmcli.survey.domain import Domain
from ppmcli.survey.influence import Influence, Terms
from ppmcli.survey.tilting.phase import Answered, Lending, PhaseFit
from ppmcli.survey.tilting.possible import possible_parts

Limits = tuple[float, float]
ANY = -np.inf, np.inf


@dataclass(frozen=True)
class Estimated:
    """What is to be estimated. `variables` are the answers, or the indicators of their categories."""

    variables: list[Floats]
    proportion: bool = False
    ordered: bool = True  # if not, there is no proxy, and nothing depends on phi
    bounds: Limits = ANY  # for the interval of a mean
    limits: Limits = ANY  # for the nonrespondents' mean


class TiltingFit:
    """What is the same at every phi. The first of the `domains` is the whole sample."""

    def __init__(self, sample: Sample, weight: Floats, domains: tuple[Domain, ...], of: Estimated) -> None:
        phases = [phase for phase in sample.in_phases if weight[phase.absent].any()]
        columns = max((phase.z.shape[1] for phase in phases), default=0)
        _require_units(sample, weight, columns if phases and (columns or of.ordered) else None)
        self.sample, self.weight, self.domains, self.of = sample, weight, domains, of
        self.covers_all = bool(
            reduce(np.logical_or, (one.absent for one in sample.in_phases), sample.responded).all()
        )
        self._y_score = answer_scores(sample.y, np.abs(weight)) if of.ordered else np.zeros(len(weight))
        answered = Answered(sample.responded, self._y_score, weight, of.variables, of.proportion)
        self.phases = [PhaseFit(phase, answered, domains) for phase in phases]

    @cached_property
    def proxy(self) -> ScoreProxy:
        """Of all nonrespondents together."""
        if len(self.phases) == 1:
            return self.phases[0].proxy
        return whole_proxy(self.sample, self._y_score, self.weight)


class Tilt:
    """The answers, tilted to stand for all nonrespondents at one phi."""

    def __init__(self, fit: TiltingFit, phi: float) -> None:
        self._fit, self.phi, self._phases = fit, phi, list[Lending]()
        for phase in fit.phases:
            self._phases.append(Lending(phase, phi, self._phases))
        self.status = status_at(
            phi, [(one.fit.proxy, one.odds) for one in self._phases if one.fit.phase.tilts]
        )
        self._own = fit.weight * fit.sample.responded
        self._estimates: dict[Domain, Floats] = {}

    def weights(self, domain: Domain) -> Floats:
        """Of the answers: their own, and all that they carry for the nonrespondents of their level."""
        return self._own + sum(phase.lent * phase.factors(domain) for phase in self._phases)

    def size(self, domain: Domain) -> Influence:
        if all(phase.fit.knows(domain) for phase in self._phases):
            return Influence.known(domain, self._fit.weight)
        return self.total_beside(np.ones(len(self._own)), domain)

    def weighted_total(self, values: Floats, domain: Domain) -> Influence:
        """Of any function of a unit's answers, under the domain's `weights`."""
        values = np.where(self._own != 0, values, 0.0)
        parts = (phase.weighted(Terms.of(domain, values * phase.factors(domain))) for phase in self._phases)
        return sum(parts, Influence.known(domain, self._own * values))

    def weighted_ratio(self, above: Floats, below: Floats, domain: Domain) -> Influence:
        """Of two such totals, at the cost of one."""
        above, below = (np.where(self._own != 0, values, 0.0) for values in (above, below))
        weights = self.weights(domain)
        divisor = domain.sums(weights * below)
        inverse = 1 / np.where(divisor == 0, np.inf, divisor)
        ratio = domain.sums(weights * above) * inverse
        deviations = self.weighted_total(above - ratio[domain.codes] * below, domain)
        return replace(deviations * inverse, estimate=ratio)

    def total_beside(self, values: Floats, domain: Domain) -> Influence:
        """Of a variable that all who answered have. It is predicted in each phase where some unit lacks it."""
        parts = (self._part(phase, values, domain) for phase in self._phases)
        return sum(parts, Influence.known(domain, self._own * np.nan_to_num(values)))

    def total(self, domain: Domain, position: int) -> Influence:
        """Of one of the fit's variables, kept within what is possible."""
        if domain not in self._estimates:
            self._estimates[domain] = self._possible(domain)
        total = self.total_beside(self._fit.of.variables[position], domain)
        return replace(total, estimate=self._estimates[domain][position])

    def _part(self, phase: Lending, values: Floats, domain: Domain) -> Influence:
        """The total among a phase's units. Where they have no level, the answers share it out: equation 10."""
        within = domain if phase.fit.knows(domain) else self._fit.domains[0]
        if np.isnan(values[phase.fit.absent != 0]).any():
            prediction = phase.fit.prediction(values)
            total, values, scale = phase.predicted(prediction, within), prediction.values, prediction.scale
        else:
            values = np.nan_to_num(values)
            total, scale = Influence.known(within, phase.fit.absent * values), np.abs(values)
        if within is domain:
            return total
        shares = phase.shares(scale, domain)
        beyond = phase.weighted(Terms.of(domain, values).plus(-shares[:, None], values[None]))
        return total.for_each(domain) * shares + beyond

    def _possible(self, domain: Domain) -> Floats:
        """(variables, levels). The same totals as `_part` gives, without the cost of their errors."""
        variables = self._fit.of.variables
        parts, sizes = np.zeros((len(variables), domain.size)), np.zeros(domain.size)
        for phase in self._phases:
            knows = phase.fit.knows(domain)
            sizes += domain.sums(phase.fit.absent if knows else phase.lent)
            for part, prediction in zip(parts, map(phase.fit.prediction, variables), strict=True):
                amounts = phase.contributions(prediction)
                if knows:
                    part += domain.sums(amounts)
                else:
                    lent = domain.sums(phase.lent * prediction.values)
                    part += lent + phase.shares(prediction.scale, domain) * (amounts.sum() - lent.sum())
        observed = np.array([domain.sums(self._own * np.nan_to_num(y)) for y in variables])
        return observed + possible_parts(parts, sizes, self._fit.of.limits)


def _require_units(sample: Sample, weight: Floats, columns: int | None) -> None:
    """`columns` is None where nothing is to be fitted."""
    if not len(weight):
        raise CannotEstimate(Status.EMPTY_DOMAIN, "No unit is in scope.")
    if not weight.any():
        raise CannotEstimate(Status.NO_WEIGHT, "No unit has a positive weight.")
    if not (respondents := int(np.count_nonzero(sample.responded & (weight != 0)))):
        raise CannotEstimate(
            Status.NO_RESPONDENTS, "Nobody responded, among the units that the analysis keeps."
        )
    if columns is not None:
        require_respondents(respondents, columns)
