"""What a statistic is computed from: one variable in the levels of one domain, under one method.

Complete cases, imputations and adjusted weights are a `CompletedSource`. Tilting has a source of its own.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.records import record
from ppmcli.survey.domain import Domain
from ppmcli.survey.pooling import Pooled, RubinSums
from ppmcli.survey.sources.data_set import DataSet
from ppmcli.survey.sources.distribution import Answers, Distribution

T = TypeVar("T")
# From (..., units) values of y and those units' rows, to the values of another variable.
Measure = Callable[[Floats, Ints], Floats]


class LevelUnits:
    """The units behind each level's figures. `y` is NaN for those that a model stands in for."""

    def __init__(self, y: Floats, weight: Floats, level: Ints, levels: int) -> None:
        self.y, self.weights, self.level, self.missing = y, weight, level, np.isnan(y)
        self.respondents: Floats | Ints = np.bincount(level[~self.missing], minlength=levels)
        self.count = np.bincount(level[weight > 0], minlength=levels)
        self.weight = np.bincount(level, weight, levels)
        self.single_psu = np.zeros(levels, dtype=bool)  # the variance of such a level's mean is unknown

    @cached_property
    def effective_count(self) -> Floats:
        squares = np.bincount(self.level, self.weights**2, len(self.count))
        return self.weight**2 / np.where(squares == 0, np.nan, squares)

    @cached_property
    def answers(self) -> Answers:
        return Answers(self.y, self.weights, self.level, len(self.weight))


@record
class Target:
    """The levels of one domain, or the whole sample, either weighted or not."""

    domain: Domain
    weighted: bool
    units: LevelUnits  # those that don't count are in the domain's spare level
    completed: bool  # its nonrespondents count too
    bounds: tuple[float, float] = (-math.inf, math.inf)  # that the interval of a mean is kept within

    @cached_property
    def rows(self) -> Floats:
        """For each level, with or without a value."""
        return self.domain.sums()


@record
class Figures:
    """Estimates and their variances, as (imputations, levels). Tilting has values of phi for imputations."""

    estimate: Floats
    variance: Floats
    df: Floats  # (levels,) those of complete data; tilting's may have a row for each phi
    fmi: Floats | float = 0.0  # the share of `variance` that is due to nonresponse, where it holds any
    of_scope: Floats | None = None  # (levels,) a further variance, which no imputation shows


class PooledFigures:
    """Rubin's rules for each of a statistic's figures."""

    def __init__(self) -> None:
        self._sums: list[tuple[RubinSums, Figures]] = []

    def add(self, figures: list[Figures]) -> None:
        self._sums = self._sums or [(RubinSums(), first) for first in figures]
        for (sums, _), block in zip(self._sums, figures, strict=True):
            sums.add(block.estimate, block.variance)

    def result(self) -> list[Pooled]:
        return [sums.result(first.df).widened(first.of_scope) for sums, first in self._sums]


class Source:
    """Results are kept under the identity of `of` and `per`, so pass the same objects for each block."""

    def __init__(self, target: Target, modelled: bool) -> None:
        """`modelled` says that there are nonrespondents for whom a model stands in."""
        self.target, self.modelled = target, modelled
        self._fixed: dict[object, Any] = {}

    def means(self, of: Measure | None = None, per: Floats | None = None) -> Figures:
        """Of y, or of a function of it. With the (n,) `per`, its total over the total of that.

        `per` may be NaN only where the statistic is `lacking`.
        """
        raise NotImplementedError

    def means_of(self, values: Floats) -> Figures:
        """Of another variable, which is given like `per`."""
        raise NotImplementedError

    def differences(self, other: int) -> Figures:
        """Each level's mean less that of the level `other`."""
        raise NotImplementedError

    def totals(self) -> Figures:
        raise NotImplementedError

    @property
    def distribution(self) -> Distribution:
        raise NotImplementedError

    def data_sets(self, least: float, with_mean: bool) -> Iterator[DataSet]:
        """One for each row of a figure. Values that are imputed below `least` are raised to it.

        They have the source's quantiles. Under tilting, those of a skewed amount have its means instead if `with_mean`.
        """
        raise NotImplementedError

    def fixed(self, key: object, make: Callable[[], T]) -> T:
        """What `make` gave for the first block of imputations."""
        if key not in self._fixed:
            self._fixed[key] = make()
        kept: T = self._fixed[key]
        return kept
