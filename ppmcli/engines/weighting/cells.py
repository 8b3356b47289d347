"""From scores to cells, and from cells to the factors that move the nonrespondents' weight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask

TIE_TOLERANCE = 1e-9
# Without a limit from the user, a cell's factor may be this many times the factor of all cells together.
RELATIVE_FACTOR_LIMIT = 5.0

Reason = Literal["too_few_respondents", "large_factor"]


@dataclass(frozen=True)
class Rules:
    """How cells are cut, when they are merged, and how their response rates are counted."""

    groups: int = 5
    min_respondents: int = 10
    max_factor: float | None = None
    weighted_rate: bool = True


@dataclass(frozen=True)
class Merge:
    """One step of merging. Both sides are tuples of classes."""

    moved: tuple[int, ...]
    into: tuple[int, ...]
    reason: Reason


@dataclass(frozen=True)
class Cells:
    """A class is a combination of quantile groups that occurs. A cell is one class, or several merged."""

    groups: Ints  # (classes, scores): each class's group on each score, from 0
    unit_class: Ints  # (n,)
    class_cell: Ints  # (classes,) codes 0 .. cells - 1
    centres: Floats  # (cells, scores): mean standardized scores, which say who is whose neighbour
    sizes: Floats  # (cells,) units
    merges: tuple[Merge, ...]

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def unit_cell(self) -> Ints:
        return self.class_cell[self.unit_class]


@dataclass(frozen=True)
class Sums:
    """Sums by cell, each (sets of weights, cells). The response rate is `responding / eligible`."""

    weight: Floats
    respondent_weight: Floats
    eligible: Floats
    responding: Floats


def quantile_groups(score: Floats, groups: int) -> Ints:
    """Cut at the quantiles. Tied units stay together, in the group of their middle rank."""
    order = np.argsort(score)
    tie = np.concatenate([[0], np.cumsum(np.diff(score[order]) > TIE_TOLERANCE)])
    sizes = np.bincount(tie)
    twice_rank = 2 * np.cumsum(sizes) - sizes - 1
    group = np.maximum(twice_rank * groups - 1, 0) // (2 * max(len(score) - 1, 1))
    codes = np.empty(len(score), dtype=np.intp)
    codes[order] = np.unique(group, return_inverse=True)[1][tie]
    return codes


def form_cells(scores: Sequence[Floats], responded: Mask, weight: Floats, rules: Rules) -> Cells:
    """Cross the scores' quantile groups, then merge until every cell keeps the rules or one is left.

    Some respondent must have a positive weight. Units of weight zero count for neither rule.
    """
    shape = (rules.groups,) * len(scores)
    crossed = np.ravel_multi_index([quantile_groups(score, rules.groups) for score in scores], shape)
    occurring, unit_class = np.unique(crossed, return_inverse=True)
    counted = rate_basis(weight, rules)
    standardized = [(score - score.mean()) / max(score.std(), TIE_TOLERANCE) for score in scores]
    columns = [responded & (weight > 0), counted, counted * responded, np.ones(len(weight)), *standardized]
    tallies = np.column_stack([np.bincount(unit_class, column) for column in columns])
    limit = rules.max_factor or RELATIVE_FACTOR_LIMIT * counted.sum() / counted[responded].sum()
    class_cell, tallies, merges = _merged(tallies, rules.min_respondents, limit)
    groups = np.column_stack(np.unravel_index(occurring, shape))
    return Cells(groups, unit_class, class_cell, tallies[:, 4:] / tallies[:, 3:4], tallies[:, 3], merges)


def rate_basis(weight: Floats, rules: Rules) -> Floats:
    """What each unit counts for in its cell's response rate."""
    return weight if rules.weighted_rate else (weight > 0).astype(float)


def sample_sums(cells: Cells, responded: Mask, weight: Floats, rules: Rules) -> Sums:
    counted, cell = rate_basis(weight, rules), cells.unit_cell
    columns = (weight, weight * responded, counted, counted * responded)
    return Sums(*(np.bincount(cell, column, cells.count)[None] for column in columns))


def factors(cells: Cells, sums: Sums) -> tuple[Floats, Mask]:
    """Each cell's factor in each set of weights, and the sets in which cells had to be joined.

    A replicate may leave a cell with weight but without respondents to carry it. There, the cell joins its
    neighbour. A set with weight and no respondent in any cell has NaN factors. One constant a set keeps the
    total weight, which weighted rates do by themselves.
    """
    eligible, responding = sums.eligible.copy(), sums.responding.copy()
    joined = np.asarray(_stranded(eligible, responding).any(axis=1))
    for index in np.flatnonzero(joined):
        eligible[index], responding[index] = _pooled(cells, eligible[index], responding[index])
    inverse_rate = np.divide(eligible, responding, out=np.ones_like(eligible), where=responding != 0)
    total, carried = sums.weight.sum(axis=1), (inverse_rate * sums.respondent_weight).sum(axis=1)
    constant = np.divide(total, carried, out=np.where(total == 0, 1.0, math.nan), where=carried != 0)
    return inverse_rate * constant[:, None], joined


def kish_deff(weight: Floats) -> float:
    """Kish's design effect of unequal weights: 1 plus their squared coefficient of variation."""
    carried = weight[weight != 0]
    return float(np.mean((carried / carried.mean()) ** 2))


def _merged(tallies: Floats, least: int, limit: float) -> tuple[Ints, Floats, tuple[Merge, ...]]:
    """`tallies` has a row a class: respondents, the two sides of the rate, units, and sums of scores."""
    members: list[tuple[int, ...]] = [(index,) for index in range(len(tallies))]
    class_cell = np.zeros(len(tallies), dtype=np.intp)
    merges = []
    while len(members) > 1 and (offender := _offender(tallies, least, limit)):
        cell, reason = offender
        other = _neighbour(tallies[:, 4:] / tallies[:, 3:4], cell)
        merges.append(Merge(members[cell], members[other], reason))
        first, second = sorted((cell, other))
        members[first] = tuple(sorted(members[first] + members.pop(second)))
        tallies[first] += tallies[second]
        tallies = np.delete(tallies, second, axis=0)
    for cell, classes in enumerate(members):
        class_cell[list(classes)] = cell
    return class_cell, tallies, tuple(merges)


def _offender(tallies: Floats, least: int, limit: float) -> tuple[int, Reason] | None:
    """The cell with the fewest respondents if they are too few, else the one with too large a factor."""
    respondents, eligible, responding = tallies[:, :3].T
    if respondents.min() < least:
        return int(respondents.argmin()), "too_few_respondents"
    factor = eligible / responding
    return (int(factor.argmax()), "large_factor") if factor.max() > limit * (1 + 1e-12) else None


def _neighbour(centres: Floats, cell: int) -> int:
    distance = ((centres - centres[cell]) ** 2).sum(axis=1).round(9)
    distance[cell] = math.inf
    return int(distance.argmin())


def _stranded(eligible: Floats, responding: Floats) -> Mask:
    """Cells with weight to move and no positive weight to move it to. Replicate weights may be negative."""
    return (responding <= 0) & (eligible != responding)


def _pooled(cells: Cells, eligible: Floats, responding: Floats) -> tuple[Floats, Floats]:
    """The two sides of each cell's rate, once stranded cells have joined their neighbours."""
    pool = np.arange(cells.count)
    for _ in range(cells.count - 1):
        stranded = np.flatnonzero(_stranded(np.bincount(pool, eligible), np.bincount(pool, responding)))
        if stranded.size == 0:
            break
        sums = np.column_stack([np.bincount(pool, score * cells.sizes) for score in cells.centres.T])
        other = _neighbour(sums / np.bincount(pool, cells.sizes)[:, None], int(stranded[0]))
        pool = np.unique(np.where(pool == stranded[0], other, pool), return_inverse=True)[1]
    return np.bincount(pool, eligible)[pool], np.bincount(pool, responding)[pool]
