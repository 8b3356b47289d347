"""From the linearized values of tilted estimates to their variances, degrees of freedom and FMI."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.survey.design.base import Design, Replicates, Strata
from ppmcli.survey.design.layout import UnitLayout
from ppmcli.survey.design.resampling import Supplied
from ppmcli.survey.grouping import arranged
from ppmcli.survey.level_terms import LevelTerms, level_sums, scattered
from ppmcli.survey.pooling import Pooled
from ppmcli.survey.response_phase import sampled_share
from ppmcli.survey.scope import Scope
from ppmcli.survey.tilted_totals import Levels, Linear


class _Independent:
    """The variance of sums of terms that hold their weights. Without a design, the terms must sum to 0."""

    def of_rows(self, terms: Floats) -> Floats:
        return np.einsum("ij,ij->i", terms, terms)

    def of_levels(self, terms: LevelTerms) -> Floats:
        return terms.squares()

    def single_psu(self, level: Ints, levels: int, weight: Floats) -> Mask:
        return np.zeros(levels, dtype=bool)


class _Stratified:
    def __init__(self, strata: Strata) -> None:
        self._strata, self._whole = strata, UnitLayout(strata, np.zeros(len(strata.psu), dtype=np.intp), 1)

    def of_rows(self, terms: Floats) -> Floats:
        return self._whole.covariance(self._whole.unit_totals(arranged(terms, self._whole.order)))[:, 0]

    def of_levels(self, terms: LevelTerms) -> Floats:
        whole, split = self._whole, UnitLayout(self._strata, terms.level, len(terms.coefficients) + 1)
        of_local = split.covariance(split.unit_totals(arranged(terms.local, split.order)))[:-1]
        unit = whole.row_units()
        pulled = [whole.gradient(whole.unit_totals(arranged(row, whole.order)))[unit] for row in terms.shared]
        return terms.quadratic(of_local, np.array(pulled))

    def single_psu(self, level: Ints, levels: int, weight: Floats) -> Mask:
        return self._strata.single_unit(level, weight > 0, levels + 1)[:-1]


class _Replicated:
    """The linearized values are replicated, so the odds need no refit in each replicate."""

    def __init__(self, design: Design, replicates: Replicates) -> None:
        self._supplied = Supplied("supplied", design.weight, replicates.scales, design.df, replicates.weights)
        self._per_weight = 1 / np.where(design.weight > 0, design.weight, np.inf)

    def of_rows(self, terms: Floats) -> Floats:
        return self._deviations(terms) ** 2 @ self._supplied.scales

    def of_levels(self, terms: LevelTerms) -> Floats:
        local = self._level_deviations(terms.local, terms.level, len(terms.coefficients))
        return (local + terms.coefficients @ self._deviations(terms.shared)) ** 2 @ self._supplied.scales

    def single_psu(self, level: Ints, levels: int, weight: Floats) -> Mask:
        """Replicates that scale a level's weights alike change its size, but no mean of any values in it."""
        sizes = np.bincount(level, weight, levels + 1)
        share = weight / np.where(sizes > 0, sizes, np.inf)[level]
        values = np.sin(np.arange(len(weight)) ** 1.5)
        values -= np.bincount(level, share * values, levels + 1)[level]
        of_mean, of_size = (
            np.abs(self._level_deviations(terms, level, levels)[:, self._supplied.scales > 0]).max(
                axis=1, initial=0
            )
            for terms in (share * values, share)
        )
        return (of_mean < 1e-6) & (of_size > 1e-4)

    def _deviations(self, terms: Floats) -> Floats:
        return (terms * self._per_weight) @ self._supplied.columns - terms.sum(axis=1, keepdims=True)

    def _level_deviations(self, terms: Floats, level: Ints, levels: int) -> Floats:
        if levels == 1:
            return self._deviations((terms * (level == 0))[None])
        replicated = self._supplied.totals(terms * self._per_weight, level, levels + 1).T[:-1]
        return replicated - level_sums(terms[None], level, levels)


class TiltedVariance:
    """`design` is of the sample's units. With a `scope`, the variance is taken over its units instead.

    The design's variance of the linearized values holds all of the variance from sampling, but only the share
    1 - f of that from nonresponse, where f is a unit's sampled share. The rest is added.
    """

    def __init__(self, design: Design | None, scope: Scope | None) -> None:
        self._scope, design = scope, design if scope is None else scope.design
        self._sampled, self._df = sampled_share(design), None if design is None else max(design.df, 1.0)
        self._sampling: _Independent | _Stratified | _Replicated
        if design is None:
            self._sampling = _Independent()
        elif isinstance(design.variance, Replicates):
            self._sampling = _Replicated(design, design.variance)
        else:
            self._sampling = _Stratified(design.variance)

    def of_rows(self, found: Linear, units: Floats) -> Pooled:
        """`units` counts those behind each estimate. Without a design, it sets the degrees of freedom."""
        terms, response = found.terms, found.errors**2 + found.unseen**2
        if scope := self._scope:
            of_fit, count = (terms @ scope.gradient.T) @ scope.influence, scope.influence.shape[1]
            response = of_fit**2 + scattered(response + terms**2 * scope.odds_out, scope.rows, count)
            terms = of_fit + scattered(terms, scope.rows, count)
        lost, added = response.sum(axis=1), 0.0 if self._sampled is None else response @ self._sampled
        response /= np.where(lost > 0, lost, 1.0)[:, None]
        lumpiness = np.einsum("ij,ij->i", response, response)
        return self._pooled(found.estimate, self._sampling.of_rows(terms), added, lost, lumpiness, units)

    def of_levels(self, found: Levels, units: Floats) -> Pooled:
        """As `of_rows`, except that only a level's own residuals can lower its degrees of freedom."""
        terms, parts = found.terms, [found.errors, found.unseen]
        if scope := self._scope:
            count, on_fit = scope.influence.shape[1], terms.dot(scope.gradient)
            parts = [
                part.among(scope.rows, count) for part in (*parts, terms.by_unit(np.sqrt(scope.odds_out)))
            ]
            terms = terms.among(scope.rows, count)
            parts.append(LevelTerms(terms.level, np.zeros(count), on_fit, scope.influence))
            shared = np.vstack([terms.shared, scope.influence])
            terms = replace(terms, coefficients=np.hstack([terms.coefficients, on_fit]), shared=shared)
        lost = np.sum([part.squares() for part in parts], axis=0)
        added = (
            0.0 if self._sampled is None else np.sum([part.squares(self._sampled) for part in parts], axis=0)
        )
        response = np.sum([part.inside() ** 2 for part in parts], axis=0)
        response /= np.where(lost > 0, lost, 1.0).take(terms.level, mode="clip")
        lumpiness = terms.within(response[None] ** 2)[:, 0]
        return self._pooled(found.estimate, self._sampling.of_levels(terms), added, lost, lumpiness, units)

    def single_psu(self, level: Ints, levels: int, weight: Floats) -> Mask:
        """The levels that lie in one sampled PSU. A unit in no level has the code `levels`."""
        if scope := self._scope:
            count = scope.influence.shape[1]
            level, weight = (
                scattered(level, scope.rows, count).astype(np.intp),
                scattered(weight, scope.rows, count),
            )
        return self._sampling.single_psu(level, levels, weight)

    def _pooled(
        self,
        estimate: Floats,
        sampling: Floats,
        added: Floats | float,
        lost: Floats,
        lumpiness: Floats,
        units: Floats,
    ) -> Pooled:
        """`lost` is the variance from nonresponse, and `lumpiness` the sum of the units' squared shares of it."""
        if self._df is None:
            df = np.maximum(units - 1.0, 1.0)
            sampling = sampling * (df + 1) / df
        else:
            df = np.full(len(estimate), self._df)
        variance = sampling + added
        positive = np.where(variance > 0, variance, np.inf)
        fmi = np.minimum(lost / positive, 1.0)
        # Satterthwaite's rule, in which a few large residuals leave few degrees of freedom.
        unsteady = np.maximum(fmi**2 * lumpiness / 2 + (1 - fmi) ** 2 / df, (sampling / positive) ** 2 / df)
        return Pooled(estimate, np.sqrt(variance), 1 / unsteady, fmi, np.full(len(df), np.nan))


def mixed(parts: Sequence[Pooled], chances: Floats) -> Pooled:
    """The mean and variance of a mixture of estimates. Their spread counts as missing information."""
    if len(parts) == 1:
        return parts[0]
    estimates, variances = (
        np.array([part.estimate for part in parts]),
        np.array([part.se for part in parts]) ** 2,
    )
    estimate = chances @ estimates
    between = chances @ (estimates - estimate) ** 2
    variance = chances @ variances + between
    lost = chances @ (variances * [part.fmi for part in parts]) + between
    df = np.min([part.df for part in parts], axis=0)
    fmi = lost / np.where(variance > 0, variance, np.inf)
    return Pooled(estimate, np.sqrt(variance), df, fmi, parts[0].mc_error)
