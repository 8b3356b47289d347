"""An estimate for each level of a domain, with each unit's share of its error.

Totals are added, subtracted and divided here, and their errors follow by the delta method. `survey.variance` turns
the result into a standard error. Time and memory don't grow with the number of levels. Any array may be a stack, with
one more axis in front of the shape that is given here.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.stacks import as_row, joined, times
from ppmcli.records import record
from ppmcli.survey.domain import Domain

FEW_LEVELS = 12  # up to so many, a product with their indicators is faster than summing by level
UNSAMPLED = "unsampled"  # a cause of noise that is in no unit's term, so that no design's variance shows it


@dataclass(slots=True)  # not frozen, which would make each one several times as slow to build
class Terms:
    """Stands for a (levels, n) array. Its row d is `local` for the units of level d, plus `coefficients[d] @ shared`.

    A unit moves the estimate of another level only through a model that they share, so a few rows serve all levels.
    There are never more of them than levels. Where there are as many, `coefficients` is the identity.
    """

    domain: Domain
    local: Floats  # (n,)
    coefficients: Floats  # (levels, k)
    shared: Floats  # (k, n)

    @classmethod
    def of(cls, domain: Domain, local: Floats) -> "Terms":
        return cls(domain, local, *_unshared(domain.size, local.shape[-1]))

    @classmethod
    def product(cls, domain: Domain, coefficients: Floats, rows: Floats) -> "Terms":
        """`coefficients @ rows`."""
        count, units = rows.shape[-2:]
        if domain.size == 1:
            return cls.of(domain, (coefficients * rows if count == 1 else coefficients @ rows)[..., 0, :])
        if count >= domain.size:
            coefficients, rows = np.eye(domain.size), _product(coefficients, rows)
        return cls(domain, np.zeros(units), coefficients, rows)

    @property
    def width(self) -> int:
        """The number of shared rows."""
        return self.shared.shape[-2]

    def plus(self, coefficients: Floats, rows: Floats) -> "Terms":
        return self + Terms.product(self.domain, coefficients, rows)

    def __add__(self, other: "Terms") -> "Terms":
        domain, local = self.domain, self.local + other.local
        if not (self.shared.size and other.shared.size):
            kept = self if self.shared.size else other
            return Terms(domain, local, kept.coefficients, kept.shared)
        if self.width + other.width >= domain.size:
            return Terms(domain, local, np.eye(domain.size), self._by_row + other._by_row)
        coefficients = joined(self.coefficients, other.coefficients, -1)
        return Terms(domain, local, coefficients, joined(self.shared, other.shared, -2))

    def __sub__(self, other: "Terms") -> "Terms":
        if not other.shared.size:
            return Terms(self.domain, self.local - other.local, self.coefficients, self.shared)
        return self + other.by_unit(-1.0)

    @property
    def _is_full(self) -> bool:
        return self.width == self.domain.size

    @property
    def _by_row(self) -> Floats:
        return self.shared if self._is_full else _product(self.coefficients, self.shared)

    def by_level(self, factor: Floats) -> "Terms":
        local = self.local * self.domain.by_unit(factor)
        if not self.shared.size:
            return Terms(self.domain, local, self.coefficients, self.shared)
        if self._is_full:
            return Terms(self.domain, local, self.coefficients, self.shared * factor[..., None])
        return Terms(self.domain, local, self.coefficients * factor[..., None], self.shared)

    def by_unit(self, factor: Floats | float) -> "Terms":
        shared = self.shared * as_row(np.atleast_1d(factor)) if self.shared.size else self.shared
        return Terms(self.domain, self.local * factor, self.coefficients, shared)

    def for_each(self, domain: Domain, level: int = 0) -> "Terms":
        """The row of one level, for every level of `domain`."""
        return Terms.product(domain, np.ones((domain.size, 1)), as_row(self.row(level)))

    def row(self, level: int) -> Floats:
        return self.local * (self.domain.codes == level) + times(
            self.coefficients[..., level, :], self.shared
        )

    def among(self, rows: Ints, wider: Domain) -> "Terms":
        """The same values at `rows` of a wider sample, and 0 for its other units."""
        local, shared = (np.zeros((*part.shape[:-1], len(wider.codes))) for part in (self.local, self.shared))
        local[..., rows], shared[..., rows] = self.local, self.shared
        return Terms(wider, local, self.coefficients, shared)

    def dot(self, rows: Floats) -> Floats:
        """(levels, j): the product with each of the (j, n) `rows`."""
        within = self._local_dot(rows)
        return within + self.coefficients @ (self.shared @ rows.mT) if self.shared.size else within

    def _local_dot(self, rows: Floats) -> Floats:
        domain, count = self.domain, rows.shape[-2]
        if domain.size == 1:
            return as_row(self.local) @ rows.mT
        if not count:
            return np.empty((domain.size, 0))
        if domain.size <= min(count, FEW_LEVELS):
            return (as_row(self.local) * (domain.codes == np.arange(domain.size)[:, None])) @ rows.mT
        return np.stack([domain.sums(rows[..., row, :] * self.local) for row in range(count)], axis=-1)

    def squares(self, weight: Floats | None = None) -> Floats:
        """Each row's sum of squares, with any (n,) `weight`."""
        own = self.domain.sums(self.local**2 if weight is None else self.local**2 * weight)
        if not self.shared.size:
            return own
        weighted = self.shared if weight is None else self.shared * weight
        if self._is_full:
            cross = 2 * self.domain.sums(self.local * self._of_own_level(weighted))
            return np.maximum(own + cross + np.vecdot(self.shared, weighted), 0.0)
        cross = 2 * self._local_dot(weighted) + self.coefficients @ (self.shared @ weighted.mT)
        return np.maximum(own + np.vecdot(cross, self.coefficients), 0.0)

    def inside(self) -> Floats:
        """(n,): each unit's value in the row of its own level."""
        if self._is_full:
            return self.local + self._of_own_level(self.shared)
        values = self.local
        for row in range(self.width):
            values = values + self.domain.by_unit(self.coefficients[..., row]) * self.shared[..., row, :]
        return values

    def _of_own_level(self, rows: Floats) -> Floats:
        return rows[..., self.domain.codes, np.arange(rows.shape[-1])]


@lru_cache
def _unshared(levels: int, units: int) -> tuple[Floats, Floats]:
    return np.empty((levels, 0)), np.empty((0, units))


def _product(coefficients: Floats, rows: Floats) -> Floats:
    """With a single row, `@` is several times as slow as this."""
    return coefficients * rows if rows.shape[-2] == 1 else coefficients @ rows


@record
class Influence:
    """The units' weights are already in `terms` and `noise`."""

    estimate: Floats  # (levels,)
    terms: Terms  # the design's variance of their sum is the estimate's
    # For each independent cause of missing values. Squared and summed, the variance that it brings.
    noise: Mapping[str, Terms] = field(default_factory=dict)

    @classmethod
    def known(cls, domain: Domain, amounts: Floats) -> "Influence":
        """The totals of weighted values that nobody had to predict."""
        return cls(domain.sums(amounts), Terms.of(domain, amounts))

    def __add__(self, other: "Influence") -> "Influence":
        noise = dict(self.noise)
        for cause, terms in other.noise.items():
            noise[cause] = noise[cause] + terms if cause in noise else terms
        return Influence(self.estimate + other.estimate, self.terms + other.terms, noise)

    def __mul__(self, factor: Floats | float) -> "Influence":
        """By a constant, or by one for each level."""
        factors = factor * np.ones(self.terms.domain.size)
        return self._changed(self.estimate * factors, lambda terms: terms.by_level(factors))

    def __sub__(self, other: "Influence") -> "Influence":
        return self + other * -1.0

    def __truediv__(self, other: "Influence") -> "Influence":
        """A ratio is 0 where its denominator is, so that the other levels stay finite."""
        inverse = 1 / np.where(other.estimate == 0, np.inf, other.estimate)
        ratio = self.estimate * inverse
        deviations = self + other._changed(other.estimate, lambda terms: terms.by_level(-ratio))
        return deviations._changed(ratio, lambda terms: terms.by_level(inverse))

    def for_each(self, domain: Domain, level: int = 0) -> "Influence":
        """The estimate of one level, once for every level of `domain`."""
        return self._changed(
            self.estimate[..., [level] * domain.size], lambda terms: terms.for_each(domain, level)
        )

    def _changed(self, estimate: Floats, change: Callable[[Terms], Terms]) -> "Influence":
        noise = {cause: change(terms) for cause, terms in self.noise.items()}
        return Influence(estimate, change(self.terms), noise)
