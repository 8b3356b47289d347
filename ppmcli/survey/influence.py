"""An estimate for each level of a domain, with each unit's share of its error.

Totals are added, subtracted and divided here, and their errors follow by the delta method. `survey.variance` turns
the result into a standard error. Time and memory don't grow with the number of levels.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.survey.domain import Domain

FEW_LEVELS = 12  # up to so many, a product with their indicators is faster than summing by level
UNSAMPLED = "unsampled"  # a cause of noise that is in no unit's term, so that no design's variance shows it


@dataclass(frozen=True)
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
        return cls(domain, local, np.empty((domain.size, 0)), np.empty((0, len(local))))

    @classmethod
    def product(cls, domain: Domain, coefficients: Floats, rows: Floats) -> "Terms":
        """`coefficients @ rows`."""
        if domain.size == 1:
            return cls.of(domain, rows[0] * coefficients[0, 0] if len(rows) == 1 else coefficients[0] @ rows)
        if len(rows) >= domain.size:
            coefficients, rows = np.eye(domain.size), np.dot(coefficients, rows)
        return cls(domain, np.zeros(rows.shape[1]), coefficients, rows)

    def plus(self, coefficients: Floats, rows: Floats) -> "Terms":
        return self + Terms.product(self.domain, coefficients, rows)

    def __add__(self, other: "Terms") -> "Terms":
        domain, local = self.domain, self.local + other.local
        if not (len(self.shared) and len(other.shared)):
            kept = self if len(self.shared) else other
            return Terms(domain, local, kept.coefficients, kept.shared)
        if len(self.shared) + len(other.shared) >= domain.size:
            return Terms(domain, local, np.eye(domain.size), self._by_row + other._by_row)
        coefficients = np.hstack([self.coefficients, other.coefficients])
        return Terms(domain, local, coefficients, np.vstack([self.shared, other.shared]))

    def __sub__(self, other: "Terms") -> "Terms":
        if self.domain.size == 1:
            return Terms.of(self.domain, self.local - other.local)
        return self + other.by_unit(-1.0)

    @property
    def _is_full(self) -> bool:
        return len(self.shared) == self.domain.size

    @property
    def _by_row(self) -> Floats:
        return self.shared if self._is_full else np.dot(self.coefficients, self.shared)

    def by_level(self, factor: Floats) -> "Terms":
        local = self.local * (factor[0] if len(factor) == 1 else factor[self.domain.codes])
        if self._is_full:
            return Terms(self.domain, local, self.coefficients, self.shared * factor[:, None])
        return Terms(self.domain, local, self.coefficients * factor[:, None], self.shared)

    def by_unit(self, factor: Floats | float) -> "Terms":
        return Terms(self.domain, self.local * factor, self.coefficients, self.shared * factor)

    def for_each(self, domain: Domain, level: int = 0) -> "Terms":
        """The row of one level, for every level of `domain`."""
        return Terms.product(domain, np.ones((domain.size, 1)), self.row(level)[None])

    def row(self, level: int) -> Floats:
        return self.local * (self.domain.codes == level) + self.coefficients[level] @ self.shared

    def among(self, rows: Ints, wider: Domain) -> "Terms":
        """The same values at `rows` of a wider sample, and 0 for its other units."""
        values = np.zeros((1 + len(self.shared), len(wider.codes)))
        values[0, rows], values[1:, rows] = self.local, self.shared
        return Terms(wider, values[0], self.coefficients, values[1:])

    def dot(self, rows: Floats) -> Floats:
        """(levels, j): the product with each of the (j, n) `rows`."""
        within = self._local_dot(rows)
        return within + self.coefficients @ (self.shared @ rows.T) if len(self.shared) else within

    def _local_dot(self, rows: Floats) -> Floats:
        domain = self.domain
        if domain.size == 1:
            return (rows @ self.local)[None]
        if domain.size <= min(len(rows), FEW_LEVELS):
            return (self.local * (domain.codes == np.arange(domain.size)[:, None])) @ rows.T
        return np.array([domain.sums(row * self.local) for row in rows]).reshape(-1, domain.size).T

    def squares(self, weight: Floats | float = 1.0) -> Floats:
        """Each row's weighted sum of squares."""
        own = self.domain.sums(self.local**2 * weight)
        if not len(self.shared):
            return own
        weighted = self.shared if isinstance(weight, float) and weight == 1 else self.shared * weight
        if self._is_full:
            cross = 2 * self.domain.sums(self.local * weighted[self.domain.codes, np.arange(len(self.local))])
            return np.maximum(own + cross + np.einsum("ij,ij->i", self.shared, weighted), 0.0)
        cross = 2 * self._local_dot(weighted) + self.coefficients @ (self.shared @ weighted.T)
        return np.maximum(own + (cross * self.coefficients).sum(axis=1), 0.0)

    def inside(self) -> Floats:
        """(n,): each unit's value in the row of its own level."""
        if self._is_full:
            return self.local + self.shared[self.domain.codes, np.arange(len(self.local))]
        values = self.local
        for coefficients, row in zip(self.coefficients.T, self.shared, strict=True):
            values = values + coefficients[self.domain.codes] * row
        return values


@dataclass(frozen=True)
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
        factors = np.broadcast_to(factor, self.estimate.shape)
        return self._changed(self.estimate * factors, lambda terms: terms.by_level(factors))

    def __sub__(self, other: "Influence") -> "Influence":
        return self + other * -1.0

    def __truediv__(self, other: "Influence") -> "Influence":
        """A ratio is 0 where its denominator is, so that the other levels stay finite."""
        inverse = 1 / np.where(other.estimate == 0, np.inf, other.estimate)
        ratio = self.estimate * inverse
        return replace((self + other * -ratio) * inverse, estimate=ratio)

    def for_each(self, domain: Domain, level: int = 0) -> "Influence":
        """The estimate of one level, once for every level of `domain`."""
        return self._changed(
            np.full(domain.size, self.estimate[level]), lambda terms: terms.for_each(domain, level)
        )

    def _changed(self, estimate: Floats, change: Callable[[Terms], Terms]) -> "Influence":
        noise = {cause: change(terms) for cause, terms in self.noise.items()}
        return Influence(estimate, change(self.terms), noise)
