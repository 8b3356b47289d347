"""One total over another."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.catalog.statuses import Status
from ppmcli.survey.pooling import Pooled, t_interval
from ppmcli.survey.sources.base import Figures, Source, Target
from ppmcli.survey.statistics.base import Qualifier, Statistic, Summary

CLEAR_OF_ZERO = 2.0  # standard errors


@dataclass(frozen=True, eq=False)
class Ratio(Statistic):
    """The variable's total over that of `values`, among the units that have both."""

    name = "ratio"
    stacks = True
    denominator: str
    values: Floats  # (n,), NaN where missing

    def __str__(self) -> str:
        return f"the ratio to {self.denominator}"

    @property
    def qualifier(self) -> Qualifier:
        return Qualifier(denominator=self.denominator)

    @property
    def beside(self) -> Floats:
        return self.values

    def amounts(self, y: Floats) -> list[Floats]:
        return [np.where(np.isnan(y + self.values), np.nan, part) for part in (y, self.values)]

    def take(self, rows: Ints) -> Self:
        return replace(self, values=self.values[rows])

    def figures(self, source: Source) -> list[Figures]:
        return [source.means(per=self.values), source.means_of(self.values)]

    def summary(self, target: Target, pooled: list[Pooled], confidence: float) -> Summary:
        """Where the denominator may be 0, the ratio may be anything, so it gets no interval."""
        (ratio, denominator), units = pooled, target.units
        size = np.abs(denominator.estimate)
        zero = size * units.weight <= 1e-12 * np.bincount(
            units.level, np.abs(units.weights * np.nan_to_num(self.values)), size.shape[-1]
        )
        unsteady = size < CLEAR_OF_ZERO * denominator.se
        ratio = replace(ratio, se=np.where(unsteady, np.nan, ratio.se))
        flags = (Status.SMALL_DENOMINATOR, unsteady), (Status.ZERO_DENOMINATOR, zero)
        return Summary(ratio, *t_interval(ratio, confidence), flags)
