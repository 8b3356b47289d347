"""What can be estimated. A new statistic is a subclass of `Statistic`, and its key in the spec.

It takes `figures` from a source, whatever the method and the design. Each of them is pooled over the
imputations, or over the prior on lambda, and `summary` makes the row's numbers of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.survey.pooling import Pooled, proportion_interval, t_interval
from ppmcli.survey.sources import Figures, Source, Target


class Qualifier(NamedTuple):
    """What tells the statistics of one name apart. Each field is a column of estimates.csv."""

    probability: float | None = None
    denominator: str = ""
    versus: str = ""


@dataclass(frozen=True)
class Summary:
    """Arrays have an element for each level."""

    pooled: Pooled
    low: Floats
    high: Floats
    flags: Sequence[tuple[Status, Mask]] = ()  # each status, and the levels that get it


@dataclass(frozen=True, eq=False)
class Statistic:
    name: ClassVar[str]
    tips: ClassVar[bool] = False  # whether to find the lambda at which its interval takes in 0

    @property
    def qualifier(self) -> Qualifier:
        return Qualifier()

    @property
    def lacking(self) -> Mask | None:
        """The units that lack something else that it needs, if any do. They count as nonrespondents."""
        return None

    @property
    def needs_two_psus(self) -> bool:
        """Whether it has no standard error in a subgroup that lies in one PSU."""
        return True

    def amounts(self, y: Floats) -> list[Floats]:
        """For disclosure control: the answers that it adds up, if they are not just `y`. NaN where unused."""
        return []

    def take(self, rows: Ints) -> Self:
        """The same statistic of some of the units."""
        return self

    def rows(self, domain: str, levels: tuple[str, ...], weighted: bool) -> list[tuple[int, ...]]:
        """For each row that it has in a domain, the row's level and then any other that it rests on."""
        return [(index,) for index in range(len(levels))]

    def figures(self, source: Source) -> list[Figures]:
        raise NotImplementedError

    def summary(self, target: Target, pooled: list[Pooled], confidence: float) -> Summary:
        return Summary(pooled[0], *t_interval(pooled[0], confidence))


@dataclass(frozen=True, eq=False)
class Mean(Statistic):
    name = "mean"
    proportion: bool = False

    @property
    def needs_two_psus(self) -> bool:
        return not self.proportion

    def figures(self, source: Source) -> list[Figures]:
        return [source.means()]

    def summary(self, target: Target, pooled: list[Pooled], confidence: float) -> Summary:
        (mean,) = pooled
        if self.proportion:
            return Summary(mean, *proportion_interval(mean, target.estimator.effective_count, confidence))
        return Summary(mean, *t_interval(mean, confidence))


@dataclass(frozen=True, eq=False)
class Total(Statistic):
    name = "total"
    proportion: bool = False

    @property
    def needs_two_psus(self) -> bool:
        return False

    def rows(self, domain: str, levels: tuple[str, ...], weighted: bool) -> list[tuple[int, ...]]:
        return super().rows(domain, levels, weighted) if weighted else []

    def figures(self, source: Source) -> list[Figures]:
        return [source.totals()]

    def summary(self, target: Target, pooled: list[Pooled], confidence: float) -> Summary:
        (total,) = pooled
        low, high = t_interval(total, confidence)
        if not self.proportion:
            return Summary(total, low, high)
        # A count can't be negative, and one of 0 is as uncertain as a share of 0.
        made = target.estimator
        of_none = proportion_interval(total, made.effective_count, confidence)[1] * made.weight
        return Summary(
            total, np.maximum(low, 0.0), np.where(total.estimate <= 1e-9 * made.weight, of_none, high)
        )


def plain_statistics(proportion: bool, totals: bool) -> list[Statistic]:
    """Those that every variable has."""
    return [Mean(proportion), Total(proportion)] if totals else [Mean(proportion)]
