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
from ppmcli.records import record
from ppmcli.survey.domain import Domain
from ppmcli.survey.pooling import Pooled, t_interval
from ppmcli.survey.sources.base import Figures, Source, Target


class Qualifier(NamedTuple):
    """What tells the statistics of one name apart. Each field is a column of estimates.csv."""

    probability: float | None = None
    denominator: str = ""
    versus: str = ""


UNQUALIFIED = Qualifier()
Flags = Sequence[tuple[Status, Mask]]  # each status, and the levels that get it


@record
class Summary:
    """Arrays have an element for each level."""

    pooled: Pooled
    low: Floats
    high: Floats
    flags: Flags = ()

    @property
    def numbers(self) -> Floats:
        """(7, levels), in the order of an `Estimate`'s."""
        one = self.pooled
        return np.array([one.estimate, one.se, self.low, self.high, one.df, one.fmi, one.mc_error])


@dataclass(frozen=True, eq=False)
class Statistic:
    name: ClassVar[str]
    tips: ClassVar[bool] = False  # whether to find the lambda at which its interval takes in 0
    # Whether its `figures` and their `summary` can be had at a stack of phis at once.
    stacks: ClassVar[bool] = False

    @property
    def qualifier(self) -> Qualifier:
        return UNQUALIFIED

    @property
    def beside(self) -> Floats | None:
        """Another variable that it needs, with NaN where that is missing."""
        return None

    @property
    def lacking(self) -> Mask | None:
        """The units that lack that variable, if any do. They count as nonrespondents."""
        missing = None if self.beside is None else np.isnan(self.beside)
        return missing if missing is not None and missing.any() else None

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

    def rows(self, domain: Domain, weighted: bool) -> list[tuple[int, ...]]:
        """For each row that it has in a domain, the row's level and then any other that it rests on."""
        return [(index,) for index in range(len(domain.levels))]

    def figures(self, source: Source) -> list[Figures]:
        raise NotImplementedError

    def summary(self, target: Target, pooled: list[Pooled], confidence: float) -> Summary:
        return Summary(pooled[0], *t_interval(pooled[0], confidence))
