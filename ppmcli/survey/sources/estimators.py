"""Means and totals, with their variances, for each level of a domain and a block of imputations.

An estimator is built once from the observed values, with NaN where values will be imputed. Each
imputation then costs time linear in the nonrespondents alone. Values are measured from their level's
observed mean, so a large offset costs no precision.

With `per`, a variable x that every row has, "mean" stands for the ratio sum(w y) / sum(w x).
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.base import block_slices
from ppmcli.records import record
from ppmcli.survey.design.base import Design, Replicates, Strata
from ppmcli.survey.design.layout import LevelCovariance, UnitLayout
from ppmcli.survey.design.weight_rows import MOST_COPIED, WeightRows, move_together
from ppmcli.survey.grouping import Runs, arranged, sorting
from ppmcli.survey.response_phase import reweighting_variance, sampled_share
from ppmcli.survey.sources.base import LevelUnits
from ppmcli.survey.variance import Sampling, sampling_of

NOTHING_IMPUTED = np.empty((1, 0))
LARGE_BATCH = 20  # imputations that share one pass over replicate weights too many to copy


@record
class LevelEstimates:
    """Arrays of shape (imputations, levels). An unweighted estimator has no totals."""

    mean: Floats
    mean_variance: Floats
    total: Floats | None = None
    total_variance: Floats | None = None


class Estimator(LevelUnits):
    """What the three estimators share. `level` holds each row's code, from 0 to `levels` - 1."""

    design: Design | None = None

    def __init__(
        self, y: Floats, weight: Floats, level: Ints, levels: int, per: Floats | None = None
    ) -> None:
        super().__init__(y, weight, level, levels)
        self.df = np.maximum(self.count - 1.0, 0.0)
        self.empty_replicates = np.zeros(levels, dtype=np.intp)
        self._per, self.has_missing = (
            _ones(len(y)) if per is None else per,
            bool(np.count_nonzero(self.missing)),
        )
        weighted = weight if per is None else weight * per
        self._of_per = self.weight if per is None else np.bincount(level, weighted, levels)
        if self.has_missing:
            y, weighted = np.where(self.missing, 0.0, y), weighted * ~self.missing
        of_y, of_per = (
            np.bincount(level, weighted * y, levels),
            np.bincount(level, weighted * self._per, levels),
        )
        # The slope of y on `per`. It is near their ratio, and stays finite where `per` sums to 0.
        if np.count_nonzero(of_per) == levels:
            self._offset = of_y / of_per
        else:
            self._offset = np.where(of_per == 0, of_y.sum() / (of_per.sum() or 1.0), _ratio(of_y, of_per))
        self._centred = y - self._offset[level] * self._per
        self._centred[self.missing] = 0.0
        self.batch = 1  # a call with fewer imputations than this takes about as long
        self._order: Ints | None = None
        self._response_variances: tuple[Floats, Floats] | None = None

    def __call__(self, block: Floats = NOTHING_IMPUTED) -> LevelEstimates:
        """`block` is (imputations, nonrespondents in row order)."""
        estimates = self._statistics(self._centred_block(block))
        if self._response_variances is None:
            return estimates
        of_mean, of_total = self._response_variances
        total_variance = None if estimates.total_variance is None else estimates.total_variance + of_total
        return LevelEstimates(
            estimates.mean, estimates.mean_variance + of_mean, estimates.total, total_variance
        )

    def covariance(self, block: Floats, other: int) -> Floats:
        """(imputations, levels): that of each level's mean with the mean of the level `other`."""
        return self._covariance(self._centred_block(block), other)

    def allow_for_reweighting(self, base: Design | None) -> None:
        """The weights were adjusted from those of `base`: restore the variance that its fpc removes."""
        if sampled_share(base) is not None:
            of_mean, of_total = (
                reweighting_variance(values, self.weights, base, self.level, len(self.weight))
                for values in (self._centred, self._centred + self._offset[self.level])
            )
            self._response_variances = _ratio(of_mean, self.weight**2), of_total

    @cached_property
    def sampling(self) -> Sampling | None:
        """For any other total under these weights. None where the units are independent."""
        return sampling_of(self.design) if self.design else None

    def _centred_block(self, block: Floats) -> Floats:
        return arranged(block, self._order) - self._sorted_offset if self.has_missing else block

    @cached_property
    def _sorted_offset(self) -> Floats:
        return arranged(self._offset[self.level[self.missing]] * self._per[self.missing], self._order)

    def _statistics(self, values: Floats) -> LevelEstimates:
        raise NotImplementedError

    def _covariance(self, values: Floats, other: int) -> Floats:
        raise NotImplementedError


class Unweighted(Estimator):
    """The plain mean, with variance s^2 / n."""

    def __init__(self, y: Floats, level: Ints, levels: int, per: Floats | None = None) -> None:
        super().__init__(y, np.ones(len(y)), level, levels, per)
        self._sum = np.bincount(level, self._centred, levels)
        self._yy = np.bincount(level, self._centred**2, levels)
        self._yn = self._sum if per is None else np.bincount(level, self._centred * per, levels)
        self._nn = self.weight if per is None else np.bincount(level, per**2, levels)
        if self.has_missing:
            self._runs = Runs(np.sort(level[self.missing]), levels)
            self._order = sorting(level[self.missing])
            self._missing_per = None if per is None else arranged(per[self.missing], self._order)

    def _statistics(self, values: Floats) -> LevelEstimates:
        if self.has_missing:
            added, per = self._runs.sum(values), self._missing_per
            total, yn = self._sum + added, self._yn + (added if per is None else self._runs.dot(values, per))
            values *= values
            yy = self._yy + self._runs.sum(values)
        else:
            total, yy, yn = _for_each(values, self._sum, self._yy, self._yn)
        mean = _ratio(total, self._of_per)
        squares = yy - 2 * mean * yn + mean**2 * self._nn
        variance = _ratio(np.maximum(squares, 0.0) * self.weight, self._of_per**2 * self.df)
        return LevelEstimates(self._offset + mean, variance)

    def _covariance(self, values: Floats, other: int) -> Floats:
        return np.zeros((len(values), len(self.weight)))


class Linearized(Estimator):
    """Taylor linearization. The variance is a quadratic form, so the observed part is found once."""

    def __init__(
        self, y: Floats, weight: Floats, strata: Strata, level: Ints, levels: int, per: Floats | None = None
    ) -> None:
        super().__init__(y, weight, level, levels, per)
        self._strata = strata
        whole, observed, sizes = self._unit_totals()
        self._total = whole.by_level.sum(observed)
        self._yy = whole.covariance(observed)
        self._yn = whole.covariance(observed, sizes)
        self._nn = whole.covariance(sizes)
        self.single_psu = strata.single_unit(level, weight > 0, levels) & (self.count > 0)

        self._part = None
        if not self.has_missing:
            return
        self._part = UnitLayout(strata, level[self.missing], levels, self.missing)
        self._order = self._part.order
        self._missing_weight = arranged(weight[self.missing], self._order)
        self._position = np.searchsorted(whole.keys, self._part.keys)
        self._with_observed = whole.gradient(observed)[self._position]
        self._with_sizes = whole.gradient(sizes)[self._position]

    def _unit_totals(self) -> tuple[UnitLayout, Floats, Floats]:
        """The layout of all rows, with its totals of the observed values and of the weights."""
        whole = UnitLayout(self._strata, self.level, len(self.weight))
        return whole, whole.totals(self.weights * self._centred), whole.totals(self.weights * self._per)

    def _statistics(self, values: Floats) -> LevelEstimates:
        if self._part is None:
            total, yy, yn = _for_each(values, self._total, self._yy, self._yn)
        else:
            values *= self._missing_weight
            added, by_level = self._part.unit_totals(values), self._part.by_level
            total = self._total + by_level.sum(added)
            yy = self._yy + 2 * by_level.dot(added, self._with_observed) + self._part.covariance(added)
            yn = self._yn + by_level.dot(added, self._with_sizes)
        mean = _ratio(total, self._of_per)

        def variance(shift: Floats) -> Floats:
            return np.maximum(yy + 2 * shift * yn + shift**2 * self._nn, 0.0)

        mean_variance = _ratio(variance(-mean), self._of_per**2)
        return LevelEstimates(
            self._offset + mean, mean_variance, total + self._offset * self._of_per, variance(self._offset)
        )

    @cached_property
    def _between_levels(self) -> tuple[LevelCovariance, Floats, Floats]:
        whole, observed, sizes = self._unit_totals()
        return LevelCovariance(self._strata, whole), observed, sizes

    def _covariance(self, values: Floats, other: int) -> Floats:
        between, observed, sizes = self._between_levels
        if self._part is None:
            totals = observed - np.nan_to_num(_ratio(self._total, self._of_per))[between.level] * sizes
            covariance = np.tile(between(totals, other), (len(values), 1))
            return _ratio(covariance, self._of_per * self._of_per[other])
        added = self._part.unit_totals(values * self._missing_weight)
        means = np.nan_to_num(_ratio(self._total + self._part.by_level.sum(added), self._of_per))
        covariance = np.empty(means.shape)
        for rows in block_slices(len(values), len(sizes)):
            totals = observed - means[rows].take(between.level, axis=-1) * sizes
            totals[:, self._position] += added[rows]
            covariance[rows] = between(totals, other)
        return _ratio(covariance, self._of_per * self._of_per[other])


class Replicated(Estimator):
    """Replicates centred on the full-sample estimate. Those that give a level no weight are left out."""

    def __init__(
        self,
        y: Floats,
        weight: Floats,
        replicates: Replicates,
        level: Ints,
        levels: int,
        per: Floats | None = None,
    ) -> None:
        super().__init__(y, weight, level, levels, per)
        self._order = sorting(level[self.missing])
        self._scales = replicates.scales
        self.batch = LARGE_BATCH if replicates.weights.size > MOST_COPIED else 1
        self._levels = []
        by_level = np.split(
            np.argsort(level, kind="stable"), np.cumsum(np.bincount(level, minlength=levels))[:-1]
        )
        for index, rows in enumerate(by_level):
            values = np.array([self._centred[rows], self._per[rows]])
            observed, sizes = WeightRows(weight, replicates, rows).totals(values)
            self.single_psu[index] = move_together(weight, replicates, rows[weight[rows] > 0])
            self._levels.append((observed, sizes, WeightRows(weight, replicates, rows[self.missing[rows]])))
        self.empty_replicates = np.array([np.count_nonzero(sizes[1:] == 0) for _, sizes, _ in self._levels])
        self._starts = np.cumsum([0, *(len(missing.rows) for _, _, missing in self._levels)])

    def _totals(self, values: Floats, index: int) -> tuple[Floats, Floats]:
        """A level's centred totals and its sizes: in the full sample, and then in each replicate."""
        observed, sizes, missing = self._levels[index]
        return observed + missing.totals(values[:, self._starts[index] : self._starts[index + 1]]), sizes

    def _statistics(self, values: Floats) -> LevelEstimates:
        results = np.empty((4, len(values), len(self._levels)))
        for index in range(len(self._levels)):
            totals, sizes = self._totals(values, index)
            means, offset = _ratio(totals, sizes), self._offset[index]
            deviations = totals[:, 1:] - totals[:, :1] + offset * (sizes[1:] - sizes[0])
            results[:, :, index] = (
                offset + means[:, 0],
                np.nan_to_num(means[:, 1:] - means[:, :1]) ** 2 @ self._scales,
                totals[:, 0] + offset * sizes[0],
                deviations**2 @ self._scales,
            )
        return LevelEstimates(*results)

    def _covariance(self, values: Floats, other: int) -> Floats:
        def deviations(index: int) -> Floats:
            means = _ratio(*self._totals(values, index))
            return np.nan_to_num(means[:, 1:] - means[:, :1])

        of_other = deviations(other)
        return np.column_stack(
            [(deviations(at) * of_other) @ self._scales for at in range(len(self._levels))]
        )


def estimator(
    y: Floats, design: Design | None, level: Ints | None = None, levels: int = 1, per: Floats | None = None
) -> Estimator:
    """The estimator for a design, or the unweighted one. Without `level`, of the whole sample."""
    level = np.zeros(len(y), dtype=np.intp) if level is None else level
    if design is None:
        return Unweighted(y, level, levels, per)
    chosen: Estimator
    if isinstance(design.variance, Replicates):
        chosen = Replicated(y, design.weight, design.variance, level, levels, per)
    else:
        chosen = Linearized(y, design.weight, design.variance, level, levels, per)
    chosen.design, chosen.df = design, np.full(levels, design.df)
    return chosen


def _for_each(block: Floats, *sums: Floats) -> Iterator[Floats]:
    """Of its imputations, where nothing is imputed."""
    return (one[None].repeat(len(block), axis=0) for one in sums)


@lru_cache
def _ones(count: int) -> Floats:
    """They take no memory."""
    return np.broadcast_to(1.0, count)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    if np.count_nonzero(denominator) < denominator.size:
        denominator = np.where(denominator == 0, np.nan, denominator)
    return numerator / denominator
