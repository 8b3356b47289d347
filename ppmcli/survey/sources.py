"""What a statistic is computed from: one variable in the levels of one domain, under one method.

Complete cases, imputations and adjusted weights are a `CompletedSource`. Tilting has a source of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.survey.distribution import Answers, Distribution
from ppmcli.survey.estimators import NOTHING_IMPUTED, Estimator, LevelEstimates
from ppmcli.survey.pooling import Pooled, RubinSums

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


class CompletedSource(Source):
    """The answers, with one block of imputations after another.

    `remake(y, per)` gives an estimator like the target's, for other values.
    """

    def __init__(self, target: Target, remake: Callable[[Floats, Floats | None], Estimator]) -> None:
        super().__init__(target, bool(target.estimator.missing.any()))
        self._remake = remake
        self.take(NOTHING_IMPUTED)

    def take(self, block: Floats) -> None:
        self._block = block
        self._sums: LevelEstimates | None = None
        self._distribution: Distribution | None = None

    def means(self, of: Measure | None = None, per: Floats | None = None) -> Figures:
        if of is None and per is None:
            found = self._of_y()
        else:
            made, missing = self.fixed((of, id(per)), lambda: self._estimator(of, per))
            found = made(self._block if of is None else of(self._block, missing))
        return Figures(found.mean, found.mean_variance, self.target.estimator.df)

    def means_of(self, values: Floats) -> Figures:
        return self.means(
            self.fixed(id(values), lambda: lambda y, rows: np.broadcast_to(values[rows], y.shape))
        )

    def differences(self, other: int) -> Figures:
        made, found = self.target.estimator, self._of_y()
        variance = found.mean_variance + found.mean_variance[:, [other]]
        variance = np.maximum(variance - 2 * made.covariance(self._block, other), 0.0)
        df = made.df if self.target.weighted else made.df + made.df[other]
        return Figures(found.mean - found.mean[:, [other]], variance, df)

    def totals(self) -> Figures:
        found = self._of_y()
        assert found.total is not None and found.total_variance is not None
        return Figures(found.total, found.total_variance, self.target.estimator.df)

    @property
    def distribution(self) -> Distribution:
        if self._distribution is None:
            self._distribution = Distribution(self.target.answers, self._block)
        return self._distribution

    def _of_y(self) -> LevelEstimates:
        if self._sums is None:
            self._sums = self.target.estimator(self._block)
        return self._sums

    def _estimator(self, of: Measure | None, per: Floats | None) -> tuple[Estimator, Ints]:
        y, missing = self.target.estimator.y, self.target.estimator.missing
        values = y if of is None else np.where(missing, np.nan, of(y, np.arange(len(y))))
        return self._remake(values, None if per is None else np.nan_to_num(per)), np.flatnonzero(missing)
