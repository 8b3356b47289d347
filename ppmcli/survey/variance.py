"""From an estimate's influence to its standard error, degrees of freedom and FMI."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.stacks import as_row, total
from ppmcli.survey.design.base import Design, Replicates, Strata
from ppmcli.survey.design.layout import LevelCovariance, UnitLayout
from ppmcli.survey.design.resampling import totals_by_code
from ppmcli.survey.design.weight_rows import move_together
from ppmcli.survey.domain import Domain
from ppmcli.survey.influence import UNSAMPLED, Influence, Terms
from ppmcli.survey.pooling import Pooled
from ppmcli.survey.response_phase import sampled_share
from ppmcli.survey.scope import Scope

OUT_OF_SCOPE = "out of scope"  # the noise from whether a unit of unknown scope is in


class Sampling(Protocol):
    """The sampling variance of sums of terms that hold their weights."""

    df: float
    sampled: Floats | None  # each unit's share of the variance from nonresponse that an fpc leaves out

    def variance(self, terms: Terms) -> Floats: ...


class _FromStrata:
    def __init__(self, strata: Strata, df: float, sampled: Floats | None) -> None:
        self.df, self.sampled = df, sampled
        self._strata, self._whole = strata, UnitLayout(strata, np.zeros(len(strata.psu), dtype=np.intp), 1)
        self._layouts: dict[Domain, UnitLayout] = {}

    def covariance(self, rows: Floats) -> Floats:
        return self._whole.covariances(self._whole.totals(rows))

    def variance(self, terms: Terms) -> Floats:
        whole, domain = self._whole, terms.domain
        if domain not in self._layouts:
            self._layouts[domain] = (
                whole if domain.size == 1 else UnitLayout(self._strata, domain.codes, domain.size)
            )
        split = self._layouts[domain]
        local = split.totals(terms.local)
        variance = split.covariance(local)
        if terms.width:
            shared = whole.totals(terms.shared)
            pulled = whole.gradient(shared)
            cross = (
                2 * split.by_level.sum(pulled.take(split.keys % len(whole.keys), axis=-1) * as_row(local)).mT
            )
            variance = variance + np.vecdot(
                cross + terms.coefficients @ (shared @ pulled.mT), terms.coefficients
            )
        return np.maximum(variance, 0.0)


class _FromReplicates:
    """The terms are replicated, so no model is refitted."""

    sampled: Floats | None = None

    def __init__(self, weight: Floats, replicates: Replicates, df: float) -> None:
        self.df = df
        self._replicates, self._per_weight = replicates, 1 / np.where(weight > 0, weight, np.inf)

    def covariance(self, rows: Floats) -> Floats:
        deviations = self._deviations(rows)
        return (deviations * self._replicates.scales) @ deviations.T

    def variance(self, terms: Terms) -> Floats:
        domain, weights = terms.domain, self._replicates.weights
        if domain.size == 1:
            return self._deviations(as_row(terms.local)) ** 2 @ self._replicates.scales
        values = (terms.local * self._per_weight).reshape(-1, len(weights))
        local = np.array([totals_by_code(weights, one, domain.codes, domain.size).T for one in values])
        deviations = (
            local.reshape(*terms.local.shape[:-1], domain.size, -1) - domain.sums(terms.local)[..., None]
        )
        return (
            deviations + terms.coefficients @ self._deviations(terms.shared)
        ) ** 2 @ self._replicates.scales

    def _deviations(self, rows: Floats) -> Floats:
        return (rows * self._per_weight) @ self._replicates.weights - total(rows)


DesignSampling = _FromStrata | _FromReplicates


def sampling_of(design: Design) -> DesignSampling:
    if isinstance(design.variance, Replicates):
        return _FromReplicates(design.weight, design.variance, design.df)
    return _FromStrata(design.variance, design.df, sampled_share(design))


def total_covariance(values: Floats, design: Design) -> Floats:
    """The (q, q) covariance of the weighted totals of the rows of `values`, which is (q, n)."""
    return sampling_of(design).covariance(values * design.weight)


def share_covariance(domain: Domain, design: Design) -> Floats:
    """The covariance of the levels' weighted shares. A unit's level is partly chance, which no fpc takes away."""
    weight, variance = design.weight / design.weight.sum(), design.variance
    shares = domain.sums(weight)
    if isinstance(variance, Replicates):
        totals = totals_by_code(variance.weights, np.ones(len(weight)), domain.codes, domain.size)
        sizes = totals.sum(axis=1, keepdims=True)
        deviations = (totals - sizes * shares) / np.where(sizes == 0, np.inf, sizes)
        return (deviations.T * variance.scales) @ deviations
    layout = UnitLayout(variance, domain.codes, domain.size)
    totals, with_level = layout.totals(weight), LevelCovariance(variance, layout)
    covariance = np.array([with_level(totals, level) for level in range(domain.size)])
    if (sampled := sampled_share(design)) is not None:
        covariance += np.diag(domain.sums(sampled * weight**2))
    covariance -= np.outer(shares, covariance.sum(axis=0))
    return covariance - np.outer(covariance.sum(axis=1), shares)


def single_psu(design: Design | None, domain: Domain, counted: Mask) -> Mask:
    """The levels whose `counted` units lie in one sampled PSU, so that the variance of a mean is unknown."""
    if design is None:
        return np.zeros(domain.size, dtype=bool)
    counts = domain.sums(counted).astype(np.intp)
    if isinstance(design.variance, Strata):
        return design.variance.single_unit(domain.codes, counted, domain.size) & (counts > 0)
    rows = np.flatnonzero(counted)
    by_level = np.split(rows[np.argsort(domain.codes[rows], kind="stable")], np.cumsum(counts)[:-1])
    return np.array([move_together(design.weight, design.variance, part) for part in by_level])


class Variance:
    """`design` is that of the sample's units. With a `scope`, the variance is taken over its units instead.

    Without a design the units are independent, and the estimates must be means. Weights that bring their own
    replicates give the `sampling` variance in the design's place.
    """

    def __init__(
        self, design: Design | None, scope: Scope | None = None, sampling: Sampling | None = None
    ) -> None:
        self.design, self._scope, widest = design, scope, design if scope is None else scope.design
        self._sampling = sampling or (None if widest is None else sampling_of(widest))
        self._wider: dict[Domain, Domain] = {}

    @property
    def weighted(self) -> bool:
        return self._sampling is not None

    def single_psu(self, domain: Domain, counted: Mask) -> Mask:
        return single_psu(self.design, domain, counted)

    def of(self, influence: Influence, units: Floats) -> Pooled:
        """Equations 16 to 18 of docs/tilting.md. Without a design, the `units` behind an estimate set its df."""
        influence = self._with_scope(influence)
        variance, sampling, lost, df = self._parts(influence, units)
        domain, inside = influence.terms.domain, np.zeros(len(influence.terms.domain.codes))
        for cause, part in influence.noise.items():
            if cause != UNSAMPLED:
                own = np.square(part.inside())
                lost, inside = lost + (part.squares() if part.width else domain.sums(own)), inside + own
        positive = np.where(variance > 0, variance, np.inf)
        fmi = np.minimum(lost / positive, 1.0)
        # Satterthwaite's rule, in which a few large residuals leave few degrees of freedom.
        lumpiness = domain.sums(np.square(inside / domain.by_unit(np.where(lost > 0, lost, 1.0))))
        unsteady = np.maximum(fmi**2 * lumpiness / 2 + (1 - fmi) ** 2 / df, (sampling / positive) ** 2 / df)
        unsteady = np.where(variance > 0, unsteady, 1 / df)
        return Pooled(influence.estimate, np.sqrt(variance), 1 / unsteady, fmi, np.full(fmi.shape, np.nan))

    def se(self, influence: Influence, units: Floats) -> Floats:
        """That of `of`, for less work."""
        return np.sqrt(self._parts(self._with_scope(influence), units)[0])

    def _parts(self, influence: Influence, units: Floats) -> tuple[Floats, Floats, Floats, Floats | float]:
        """The variance, the design's part of it, the part that is in no unit's term, and the design's df."""
        terms, noise = influence.terms, influence.noise
        df = max(self._sampling.df, 1.0) if self._sampling else np.maximum(units - 1.0, 1.0)
        sampling = self._sampling.variance(terms) if self._sampling else terms.squares() * (df + 1) / df
        unseen = noise[UNSAMPLED].squares() if UNSAMPLED in noise else np.zeros(len(units))
        variance = sampling + unseen
        if self._sampling and (sampled := self._sampling.sampled) is not None:
            variance = sum(
                (part.squares(sampled) for cause, part in noise.items() if cause != UNSAMPLED), variance
            )
        return variance, sampling, unseen, df

    def _with_scope(self, influence: Influence) -> Influence:
        if self._scope is None:
            return influence
        if (domain := influence.terms.domain) not in self._wider:
            self._wider[domain] = wider_domain(domain, self._scope)
        return widened(influence, self._scope, self._wider[domain])


def wider_domain(domain: Domain, scope: Scope) -> Domain:
    """Of all the scope's units. Those outside the sample have no terms of their own, so any level will do."""
    codes = np.zeros(scope.influence.shape[1], dtype=np.intp)
    codes[scope.rows] = domain.codes
    return replace(domain, codes=codes)


def widened(influence: Influence, scope: Scope, wider: Domain) -> Influence:
    """Over all the scope's units, with the error of the probabilities of being in scope and the chance of being out."""
    terms = influence.terms
    of_fit = Terms.product(wider, terms.dot(scope.gradient), scope.influence)
    noise = {**influence.noise, OUT_OF_SCOPE: terms.by_unit(np.sqrt(scope.odds_out))}
    noise = {cause: part.among(scope.rows, wider) for cause, part in noise.items()}
    return Influence(influence.estimate, terms.among(scope.rows, wider) + of_fit, noise | {"scope": of_fit})


def scope_variance(y: Floats, design: Design, scope: Scope, domain: Domain) -> Floats:
    """What the probabilities of being in scope add to the variance of totals that take them as known.

    The `design` holds those probabilities. A missing answer counts as the mean of its level.
    """
    answered = design.weight * ~np.isnan(y)
    means = domain.sums(answered * np.nan_to_num(y)) / np.maximum(domain.sums(answered), 1e-300)
    totals = Influence.known(domain, design.weight * np.where(np.isnan(y), means[domain.codes], y))
    estimated, known = (Variance(design, part).of(totals, domain.sums()).se ** 2 for part in (scope, None))
    return np.maximum(estimated - known, 0.0)
