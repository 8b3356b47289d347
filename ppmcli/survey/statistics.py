"""What can be estimated from completed values. A new statistic is a class here, and its key in the spec."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.survey.estimators import Estimator, Statistics
from ppmcli.survey.pooling import Pooled, proportion_interval, t_interval


@dataclass(frozen=True)
class Target:
    """The levels of one domain, or the whole sample, either weighted or not."""

    domain: str
    levels: tuple[str, ...]
    weighted: bool
    estimator: Estimator
    rows: Ints  # for each level, with or without a value


@dataclass(frozen=True)
class Statistic:
    name: ClassVar[str]

    def applies(self, target: Target) -> bool:
        return True

    def of(self, target: Target, block: Floats, sums: Statistics) -> tuple[Floats, Floats]:
        """Estimates and variances, as (imputations, levels). `sums` is the estimator's result for `block`."""
        raise NotImplementedError

    def interval(self, target: Target, pooled: Pooled, confidence: float) -> tuple[Floats, Floats]:
        return t_interval(pooled, confidence)

    @property
    def needs_two_psus(self) -> bool:
        """Whether it has no standard error in a subgroup that lies in one PSU."""
        return False


@dataclass(frozen=True)
class Mean(Statistic):
    name = "mean"
    proportion: bool = False

    def of(self, target: Target, block: Floats, sums: Statistics) -> tuple[Floats, Floats]:
        return sums.mean, sums.mean_variance

    def interval(self, target: Target, pooled: Pooled, confidence: float) -> tuple[Floats, Floats]:
        if self.proportion:
            return proportion_interval(pooled, target.estimator.effective_count, confidence)
        return t_interval(pooled, confidence)

    @property
    def needs_two_psus(self) -> bool:
        return not self.proportion


@dataclass(frozen=True)
class Total(Statistic):
    name = "total"
    proportion: bool = False

    def applies(self, target: Target) -> bool:
        return target.weighted

    def of(self, target: Target, block: Floats, sums: Statistics) -> tuple[Floats, Floats]:
        assert sums.total is not None and sums.total_variance is not None
        return sums.total, sums.total_variance

    def interval(self, target: Target, pooled: Pooled, confidence: float) -> tuple[Floats, Floats]:
        low, high = t_interval(pooled, confidence)
        if not self.proportion:
            return low, high
        # A count can't be negative, and one of 0 is as uncertain as a share of 0.
        made = target.estimator
        of_none = proportion_interval(pooled, made.effective_count, confidence)[1] * made.weight
        return np.maximum(low, 0.0), np.where(pooled.estimate <= 1e-9 * made.weight, of_none, high)
