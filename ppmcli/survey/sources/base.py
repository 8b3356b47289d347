"""What a statistic is computed from: one variable in the levels of one domain, under one method.

Complete cases, imputations and adjusted weights are a `CompletedSource`. Tilting has a source of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from ppmcli.arrays import Floats, Ints
from ppmcli.survey.pooling import Pooled, RubinSums
from ppmcli.survey.sources.distribution import Answers, Distribution
from ppmcli.survey.sources.estimators import Estimator

T = TypeVar("T")
# From (..., units) values of y and those units' rows, to the values of another variable.
Measure = Callable[[Floats, Ints], Floats]


@dataclass(frozen=True)
class Target:
    """The levels of one domain, or the whole sample, either weighted or not.

    Its arrays may have a spare last level, for the rows that are in no other.
    """

    domain: str
    levels: tuple[str, ...]
    weighted: bool
    estimator: Estimator
    rows: Ints  # for each level, with or without a value

    @cached_property
    def answers(self) -> Answers:
        made = self.estimator
        return Answers(made.y, made.weights, made.level, len(made.weight))


@dataclass(frozen=True)
class Figures:
    """Estimates and their variances, as (imputations, levels)."""

    estimate: Floats
    variance: Floats
    df: Floats  # (levels,) those of complete data
    fmi: Floats | float = 0.0  # the share of `variance` that is due to nonresponse, where it holds any


class PooledFigures:
    """Rubin's rules for each of a statistic's figures."""

    def __init__(self) -> None:
        self._sums: list[tuple[RubinSums, Floats]] = []

    def add(self, figures: list[Figures]) -> None:
        self._sums = self._sums or [(RubinSums(), found.df) for found in figures]
        for (sums, _), found in zip(self._sums, figures, strict=True):
            sums.add(found.estimate, found.variance)

    def result(self) -> list[Pooled]:
        return [sums.result(df) for sums, df in self._sums]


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

    def fixed(self, key: object, make: Callable[[], T]) -> T:
        """What `make` gave for the first block of imputations."""
        if key not in self._fixed:
            self._fixed[key] = make()
        found: T = self._fixed[key]
        return found
