"""The variance of a respondents' mean less the whole sample's, which allows for their overlap.

All cells and all levels of a category are done at once, in time linear in the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ppmcli.analysis.comparison.variables import Category, Number
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.survey.design.base import Replicates, Strata
from ppmcli.survey.design.layout import UnitLayout
from ppmcli.survey.design.resampling import totals_by_code

# Values, their codes and the number of codes, to each replicate's weighted totals.
Totals = Callable[[Floats, Ints, int], Floats]
CANCELLATION = 1e-12


@dataclass(frozen=True)
class Side:
    """The respondents, or the whole sample."""

    member: Mask
    weight: Floats  # 0 for the others


@dataclass(frozen=True)
class Contrast:
    """Respondents against the sample in each cell. The rows are sorted by cell, and no cell is empty."""

    cell: Ints
    cells: int
    respondents: Side
    sample: Side

    def sums(self, values: Floats | Mask) -> Floats:
        return np.add.reduceat(values, self._starts, dtype=float)

    @cached_property
    def _starts(self) -> Ints:
        return np.searchsorted(self.cell, np.arange(self.cells))

    @cached_property
    def sizes(self) -> tuple[Floats, Floats]:
        return self.sums(self.respondents.weight), self.sums(self.sample.weight)

    def mean_variance(self, number: Number, estimate: Floats, reference: Floats) -> Floats:
        raise NotImplementedError

    def share_variance(self, category: Category, estimate: Floats, reference: Floats) -> Floats:
        raise NotImplementedError


class Psus:
    """The sampled units of the rows in each cell."""

    def __init__(self, strata: Strata, cell: Ints, cells: int) -> None:
        self.strata, self.layout = strata, UnitLayout(strata, cell, cells)
        self.unit = self.layout.row_units()
        self._by_entry: WeakKeyDictionary[Category, UnitLayout] = WeakKeyDictionary()

    def variances(self, category: Category, values: Floats) -> Floats:
        """Of the total of `values` in each entry."""
        order = category.order
        if category not in self._by_entry:
            made = UnitLayout(self.strata, category.entry[order], len(category.cell), order)
            self._by_entry[category] = made
        layout = self._by_entry[category]
        return layout.covariance(layout.totals(values[order]))


@dataclass(frozen=True)
class LinearizedContrast(Contrast):
    """A unit adds r (x - respondents' mean) - s (x - sample's mean), where r and s are its shares of weight."""

    psus: Psus

    def mean_variance(self, number: Number, estimate: Floats, reference: Floats) -> Floats:
        r, s = self._shares if number.known.all() else self._shares_among(number.known)
        x, layout = number.values, self.psus.layout
        terms = r * (x - np.nan_to_num(estimate)[self.cell]) - s * (x - np.nan_to_num(reference)[self.cell])
        return layout.covariance(layout.totals(terms))

    def share_variance(self, category: Category, estimate: Floats, reference: Floats) -> Floats:
        """The terms are r - s within the level, less `estimate` times r, plus `reference` times s."""
        gap, with_r, with_s, moments = self._moments
        rr, rs, ss = moments[:, category.cell]
        squares = self.psus.variances(category, gap) + estimate**2 * rr + reference**2 * ss
        cross = (
            reference * category.sums(with_s) - estimate * category.sums(with_r) - estimate * reference * rs
        )
        variance = squares + 2 * cross
        return np.where(variance > CANCELLATION * squares, variance, 0.0)

    def _shares_among(self, rows: Mask | bool) -> list[Floats]:
        weights = (side.weight * rows for side in (self.respondents, self.sample))
        return [weight * np.nan_to_num(1 / self.sums(weight), posinf=0.0)[self.cell] for weight in weights]

    @cached_property
    def _shares(self) -> list[Floats]:
        return self._shares_among(True)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats, Floats]:
        """r - s; what it adds to a covariance with the totals of r and of s; and their own covariances."""
        layout, gap = self.psus.layout, self._shares[0] - self._shares[1]
        r, s = map(layout.totals, self._shares)
        with_r, with_s = (gap * layout.gradient(totals)[self.psus.unit] for totals in (r, s))
        return (
            gap,
            with_r,
            with_s,
            np.stack([layout.covariance(r), layout.covariance(r, s), layout.covariance(s)]),
        )


class ReplicateRows:
    """Supplied replicates for some rows in any order, with no copy of their weights."""

    def __init__(self, replicates: Replicates, rows: Ints) -> None:
        self.scales, self._weights, self._rows = replicates.scales, replicates.weights, rows

    def totals(self, values: Floats, codes: Ints, count: int) -> Floats:
        all_values, all_codes = np.zeros(len(self._weights)), np.zeros(len(self._weights), dtype=np.intp)
        all_values[self._rows], all_codes[self._rows] = values, codes
        return totals_by_code(self._weights, all_values, all_codes, count)


@dataclass(frozen=True)
class ReplicatedContrast(Contrast):
    """The difference in every replicate. Those that give either side no weight are left out."""

    scales: Floats
    respondent_totals: Totals
    sample_totals: Totals

    def mean_variance(self, number: Number, estimate: Floats, reference: Floats) -> Floats:
        sizes = self._sizes if number.known.all() else self._totals(number.known * 1.0, self.cell, self.cells)
        return self._variance(
            self._totals(number.values, self.cell, self.cells) / sizes, estimate - reference
        )

    def share_variance(self, category: Category, estimate: Floats, reference: Floats) -> Floats:
        totals = self._totals(np.ones(len(self.cell)), category.entry, len(category.cell))
        return self._variance(totals / self._sizes[..., category.cell], estimate - reference)

    def _totals(self, values: Floats, codes: Ints, count: int) -> Floats:
        sides = ((self.respondent_totals, self.respondents), (self.sample_totals, self.sample))
        return np.stack([totals(values * side.member, codes, count) for totals, side in sides])

    @cached_property
    def _sizes(self) -> Floats:
        return self._totals(np.ones(len(self.cell)), self.cell, self.cells)

    def _variance(self, means: Floats, difference: Floats) -> Floats:
        deviations = means[0] - means[1] - difference
        return self.scales @ np.where(np.isfinite(deviations), deviations, 0.0) ** 2
