"""Weighted distribution functions and their inverses, for all levels of a domain and a block of imputations.

The answers are sorted once. An imputation sorts only its own values, and the two are never merged: a quantile
is found by bisection on how many imputed values lie at or below it.
"""

from collections.abc import Callable

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.survey.grouping import arranged, sorting

ROUNDING = 1e-9  # of a share that is summed from millions of weights
_LEVEL_GAP = 4.0  # keeps the levels apart in one sorted array, though negative weights lead out of [0, 1]


class Answers:
    """The answers that have a weight, in order of level and then of value. `y` is NaN where it will be imputed."""

    def __init__(self, y: Floats, weight: Floats, level: Ints, levels: int) -> None:
        sizes, missing = np.bincount(level, weight, levels), np.isnan(y)
        share = weight / np.where(sizes > 0, sizes, np.inf)[level]
        rows = np.flatnonzero(~missing & (weight != 0))
        rows = rows[np.argsort(y[rows])]
        rows = arranged(rows, sorting(level[rows]))
        self.count = np.bincount(level[rows], minlength=levels)
        self.start = np.cumsum(self.count) - self.count
        self.values = np.append(y[rows], np.nan)  # the last stands for no answer
        self.cumulative = np.concatenate([[0.0], np.cumsum(share[rows])])
        within = np.clip(self.cumulative[1:] - self.cumulative[self.start[level[rows]]], -1.0, 2.0)
        self._reached = np.maximum.accumulate(within + _LEVEL_GAP * level[rows])

        self.missing_order = sorting(level[missing])
        self.missing_share = arranged(share[missing], self.missing_order)
        self.missing_count = np.bincount(level[missing], minlength=levels)

    def reaching(self, share: Floats) -> Floats:
        """For each level, the least answer up to which the answers alone hold `share` of its weight."""
        at = np.searchsorted(self._reached, share + _LEVEL_GAP * np.arange(len(self.count)))
        return np.where(share <= 0, -np.inf, np.where(at < self.start + self.count, self.values[at], np.inf))

    def inner_range(self, rank: int) -> tuple[Floats, Floats]:
        """Each level's `rank`th smallest and largest answer, or NaN if it has too few."""
        low, high = self.start + rank - 1, self.start + self.count - rank
        return tuple(self.values[np.where(self.count >= rank, [low, high], -1)])


class Distribution:
    """Of the answers together with each row of `block`. Arguments and results are (..., imputations, levels)."""

    def __init__(self, answers: Answers, block: Floats) -> None:
        self._answers, count = answers, answers.missing_count
        start, values = np.cumsum(count) - count, arranged(block, answers.missing_order)
        # Column j holds the jth value, and the share up to it. Column 0 stands for none.
        self._values, self._cumulative = np.zeros((2, len(block), block.shape[1] + 1))
        first_of_row = block.shape[1] * np.arange(len(block))[:, None]
        for first, size in zip(start[count > 0].tolist(), count[count > 0].tolist(), strict=True):
            run, into = slice(first, first + size), slice(first + 1, first + size + 1)
            share = answers.missing_share[run]
            if share.min() == share.max():
                self._values[:, into], self._cumulative[:, into] = np.sort(values[:, run]), share[0]
            else:
                order = np.argsort(values[:, run])
                self._cumulative[:, into] = share.take(order)
                self._values[:, into] = values.take(order + (first_of_row + first))
        np.cumsum(self._cumulative, axis=1, out=self._cumulative)
        self._start = start + self._values.shape[1] * np.arange(len(block))[:, None]
        self._before = self._cumulative.take(self._start)

    def quantile(self, probability: Floats | float) -> Floats:
        """The smallest value at which the distribution function reaches `probability`, which is kept in (0, 1]."""
        wanted = np.clip(probability, 2 * ROUNDING, 1.0) - ROUNDING + self._before

        def largest(taken: Ints) -> tuple[Floats, Floats]:
            """Of the smallest imputed values that are `taken`, and of the answers that make up the rest."""
            at = self._start + taken
            rest = self._answers.reaching(wanted - self._cumulative.take(at))
            return np.where(taken > 0, self._values.take(at), -np.inf), rest

        count = np.broadcast_to(self._answers.missing_count, wanted.shape)
        taken = _first(count, lambda taken: np.greater_equal(*largest(taken)))
        quantile = np.minimum(np.maximum(*largest(taken)), np.maximum(*largest(np.maximum(taken - 1, 0))))
        return np.where(np.isnan(wanted), np.nan, quantile)

    def share(self, limit: Floats) -> Floats:
        """The share of the weight on values up to and including `limit`."""
        answers, values = self._answers, self._values
        known, imputed = (np.broadcast_to(n, limit.shape) for n in (answers.count, answers.missing_count))
        known = _first(known, lambda at: answers.values[answers.start + at] > limit)
        imputed = _first(imputed, lambda at: values.take(self._start + at + 1, mode="clip") > limit)
        of_answers = answers.cumulative[answers.start + known] - answers.cumulative[answers.start]
        return of_answers + self._cumulative.take(self._start + imputed) - self._before


def _first(count: Ints, holds: Callable[[Ints], Mask]) -> Ints:
    """For each element, the first number below `count` from which a condition holds, or else `count`."""
    low, high = np.zeros_like(count), count
    for _ in range(int(count.max(initial=0)).bit_length()):
        middle = (low + high) // 2
        is_past = holds(middle) | (low == high)
        low, high = np.where(is_past, low, middle + 1), np.where(is_past, middle, high)
    return low
