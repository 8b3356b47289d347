"""Means and totals, with their variances, for each level of a domain and a block of imputations.

An estimator is built once from the observed values, with NaN where values will be imputed. Each
imputation then costs time linear in the nonrespondents alone. Values are measured from their level's
observed mean, so a large offset costs no precision.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.base import block_slices
from ppmcli.survey.design import Design, Replicates, Strata
from ppmcli.survey.grouping import Runs, arranged, sorting, taken
from ppmcli.survey.linearization import UnitLayout
from ppmcli.survey.response_phase import reweighting_variance, sampled_share

NOTHING_IMPUTED = np.empty((1, 0))
MOST_COPIED = 1 << 22  # replicate weights, counted over all rows
LARGE_BATCH = 20  # imputations that share one pass over replicate weights too many to copy


@dataclass(frozen=True)
class Statistics:
    """Arrays of shape (imputations, levels). An unweighted estimator has no totals."""

    mean: Floats
    mean_variance: Floats
    total: Floats | None = None
    total_variance: Floats | None = None


class Estimator:
    """What the three estimators share. `level` holds each row's code, from 0 to `levels` - 1."""

    def __init__(self, y: Floats, weight: Floats, level: Ints, levels: int) -> None:
        self.missing = np.isnan(y)
        self.respondents = np.bincount(level[~self.missing], minlength=levels)
        self.count = np.bincount(level[weight > 0], minlength=levels)
        self.weight = np.bincount(level, weight, levels)
        self.effective_count = _ratio(self.weight**2, np.bincount(level, weight**2, levels))
        self.df = np.maximum(self.count - 1.0, 0.0)
        self.single_psu = np.zeros(levels, dtype=bool)  # the variance of such a level's mean is unknown
        self.empty_replicates = np.zeros(levels, dtype=np.intp)
        known = weight * ~self.missing
        observed = np.where(self.missing, 0.0, y)
        means = _ratio(np.bincount(level, known * observed, levels), np.bincount(level, known, levels))
        self._offset = np.where(np.isnan(means), known @ observed / (known.sum() or 1.0), means)
        self._centred = np.where(self.missing, 0.0, y - self._offset[level])
        self.batch = 1  # a call with fewer imputations than this takes about as long
        self._order: Ints | None = None
        self._weights, self._level = weight, level
        self._response_variances: tuple[Floats, Floats] | None = None

    def __call__(self, block: Floats = NOTHING_IMPUTED) -> Statistics:
        """`block` is (imputations, nonrespondents in row order)."""
        found = self._statistics(arranged(block, self._order) - self._sorted_offset)
        if self._response_variances is None:
            return found
        of_mean, of_total = self._response_variances
        total_variance = None if found.total_variance is None else found.total_variance + of_total
        return Statistics(found.mean, found.mean_variance + of_mean, found.total, total_variance)

    def allow_for_reweighting(self, base: Design | None) -> None:
        """The weights were adjusted from those of `base`: restore the variance that its fpc removes."""
        if sampled_share(base) is not None:
            of_mean, of_total = (
                reweighting_variance(values, self._weights, base, self._level, len(self.weight))
                for values in (self._centred, self._centred + self._offset[self._level])
            )
            self._response_variances = _ratio(of_mean, self.weight**2), of_total

    @cached_property
    def _sorted_offset(self) -> Floats:
        if len(self._offset) == 1:
            return self._offset
        return arranged(self._offset[self._level[self.missing]], self._order)

    def _statistics(self, values: Floats) -> Statistics:
        raise NotImplementedError


class Unweighted(Estimator):
    """The plain mean, with variance s^2 / n."""

    def __init__(self, y: Floats, level: Ints, levels: int) -> None:
        super().__init__(y, np.ones(len(y)), level, levels)
        self._runs = Runs(np.sort(level[self.missing]), levels)
        self._order = sorting(level[self.missing])
        self._sum = np.bincount(level, self._centred, levels)
        self._squares = np.bincount(level, self._centred**2, levels)

    def _statistics(self, values: Floats) -> Statistics:
        mean = _ratio(self._sum + self._runs.sum(values), self.weight)
        squares = self._squares + self._runs.sum(values * values) - self.weight * mean**2
        return Statistics(self._offset + mean, _ratio(np.maximum(squares, 0.0), self.weight * self.df))


class Linearized(Estimator):
    """Taylor linearization. The variance is a quadratic form, so the observed part is found once."""

    def __init__(self, y: Floats, weight: Floats, strata: Strata, level: Ints, levels: int) -> None:
        super().__init__(y, weight, level, levels)
        whole = UnitLayout(strata, level, levels)
        observed = whole.unit_totals(arranged(weight * self._centred, whole.order))
        sizes = whole.unit_totals(arranged(weight, whole.order))
        self._total = whole.by_level.sum(observed)
        self._yy = whole.covariance(observed)
        self._yn = whole.covariance(observed, sizes)
        self._nn = whole.covariance(sizes)
        self.single_psu = strata.single_unit(level, weight > 0, levels) & (self.count > 0)

        self._part = UnitLayout(strata, level[self.missing], levels, self.missing)
        self._order = self._part.order
        self._missing_weight = arranged(weight[self.missing], self._order)
        position = np.searchsorted(whole.keys, self._part.keys)
        self._with_observed = whole.gradient(observed)[position]
        self._with_sizes = whole.gradient(sizes)[position]

    def _statistics(self, values: Floats) -> Statistics:
        values *= self._missing_weight
        added, by_level = self._part.unit_totals(values), self._part.by_level
        total = self._total + by_level.sum(added)
        yy = self._yy + 2 * by_level.dot(added, self._with_observed) + self._part.covariance(added)
        yn = self._yn + by_level.dot(added, self._with_sizes)
        mean = _ratio(total, self.weight)

        def variance(shift: Floats) -> Floats:
            return np.maximum(yy + 2 * shift * yn + shift**2 * self._nn, 0.0)

        mean_variance = _ratio(variance(-mean), self.weight**2)
        return Statistics(
            self._offset + mean, mean_variance, total + self._offset * self.weight, variance(self._offset)
        )


class _WeightRows:
    """The weight and the replicate weights of some rows, side by side, in blocks of rows.

    Those of a large file are fetched anew on each pass, since a copy for each domain would fill the memory.
    """

    def __init__(self, weight: Floats, replicates: Replicates, rows: Ints) -> None:
        self.rows, self._weight, self._replicates = rows, weight, replicates.weights
        self._copy = self._fetched(slice(len(rows))) if replicates.weights.size <= MOST_COPIED else None

    def __iter__(self) -> Iterator[tuple[slice, Floats]]:
        if self._copy:
            return iter([self._copy])
        return map(self._fetched, block_slices(len(self.rows), self._replicates.shape[1]))

    def _fetched(self, part: slice) -> tuple[slice, Floats]:
        rows = self.rows[part]
        return part, np.column_stack([self._weight[rows], taken(self._replicates, rows)])


class Replicated(Estimator):
    """Replicates centred on the full-sample estimate. Those that give a level no weight are left out."""

    def __init__(self, y: Floats, weight: Floats, replicates: Replicates, level: Ints, levels: int) -> None:
        super().__init__(y, weight, level, levels)
        self._order = sorting(level[self.missing])
        self._scales = replicates.scales
        self.batch = LARGE_BATCH if replicates.weights.size > MOST_COPIED else 1
        self._levels = []
        by_level = np.split(
            np.argsort(level, kind="stable"), np.cumsum(np.bincount(level, minlength=levels))[:-1]
        )
        for index, rows in enumerate(by_level):
            observed, sizes = np.zeros((2, 1 + len(self._scales)))
            for part, weights in _WeightRows(weight, replicates, rows):
                observed += self._centred[rows[part]] @ weights
                sizes += weights.sum(axis=0)
            self.single_psu[index] = _move_together(weight, replicates, rows[weight[rows] > 0])
            self._levels.append((observed, sizes, _WeightRows(weight, replicates, rows[self.missing[rows]])))
        self.empty_replicates = np.array([np.count_nonzero(sizes[1:] == 0) for _, sizes, _ in self._levels])

    def _statistics(self, values: Floats) -> Statistics:
        results = np.empty((4, len(values), len(self._levels)))
        start = 0
        for index, (observed, sizes, missing) in enumerate(self._levels):
            imputed, totals = values[:, start:], np.tile(observed, (len(values), 1))
            for part, weights in missing:
                totals += imputed[:, part] @ weights
            start += len(missing.rows)
            means, offset = _ratio(totals, sizes), self._offset[index]
            deviations = totals[:, 1:] - totals[:, :1] + offset * (sizes[1:] - sizes[0])
            results[:, :, index] = (
                offset + means[:, 0],
                np.nan_to_num(means[:, 1:] - means[:, :1]) ** 2 @ self._scales,
                totals[:, 0] + offset * sizes[0],
                deviations**2 @ self._scales,
            )
        return Statistics(*results)


def estimator(y: Floats, design: Design | None, level: Ints | None = None, levels: int = 1) -> Estimator:
    """The estimator for a design, or the unweighted one. Without `level`, of the whole sample."""
    level = np.zeros(len(y), dtype=np.intp) if level is None else level
    if design is None:
        return Unweighted(y, level, levels)
    made: Estimator
    if isinstance(design.variance, Replicates):
        made = Replicated(y, design.weight, design.variance, level, levels)
    else:
        made = Linearized(y, design.weight, design.variance, level, levels)
    made.df = np.full(levels, design.df)
    return made


def total_covariance(values: Floats, design: Design) -> Floats:
    """The (q, q) covariance of the weighted totals of the rows of `values`, which is (q, n)."""
    if isinstance(design.variance, Replicates):
        deviations = values @ design.variance.weights - (values @ design.weight)[:, None]
        return (deviations * design.variance.scales) @ deviations.T
    strata = design.variance
    layout = UnitLayout(strata, np.zeros(len(strata.psu), dtype=np.intp), 1)
    totals = layout.unit_totals(arranged(values * design.weight, layout.order))
    return np.stack([layout.covariance(totals, row)[:, 0] for row in totals])


def _move_together(weight: Floats, replicates: Replicates, rows: Ints) -> bool:
    """Whether every replicate scales all these rows' weights alike, as it does the rows of one PSU."""
    varies = replicates.scales > 0
    if not (rows.size and varies.any()):
        return False
    low = high = replicates.weights[rows[0], varies] / weight[rows[0]]
    for part in (slice(None, None, max(1, len(rows) // 8)), *block_slices(len(rows), len(varies))):
        factors = replicates.weights[rows[part]][:, varies] / weight[rows[part], None]
        low, high = np.minimum(low, factors.min(axis=0)), np.maximum(high, factors.max(axis=0))
        if np.max(high - low) > 1e-6:
            return False
    return bool(max(high.max() - 1, 1 - low.min()) > 1e-6)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return numerator / np.where(denominator == 0, np.nan, denominator)
