"""The terms of one phase: its predictors, and as many bends and subgroup terms as the answers support.

docs/tilting.md lists them under "Terms". They come on three scales, with the same knots on each.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.base import Phase, block_slices
from ppmcli.engines.tilting.least_squares import LeastSquares
from ppmcli.engines.tilting.scores import standardized, weighted_scores

HANDFUL = 10  # fewer answers than this can't support a term
ANSWERS_PER_ADDED_TERM = 25
MOST_ADDED_TERMS = 40
FEWEST_FOR_SLOPE = 50


class Columns:
    """Each scale is a (k, n) array: ones, the predictors, their bends, and then the terms of subgroups.

    `weight` is 0 for units outside the phase. `levels` holds the codes of each domain that is known in it.
    """

    def __init__(
        self, phase: Phase, answered: Mask, weight: Floats, levels: Mapping[str, Ints] | None = None
    ) -> None:
        self.z, self.weight, self.known = phase.z.T, weight, weight * answered
        self._donors, count = self.known.nonzero()[0], len(self.z)
        self._numeric = [index for index in range(count) if not phase.continuous or phase.continuous[index]]
        self._ranked = [index for index in self._numeric if not (phase.written and phase.written[index])]
        room = min(len(self._donors) // ANSWERS_PER_ADDED_TERM, MOST_ADDED_TERMS)
        self._knots = next(knots for parts in (3, 2, 1) if len(knots := list(self._cuts(parts))) <= room)
        self.straight, self.bent = 1 + count, 1 + count + len(self._knots)
        room -= len(self._knots)
        # A level, as its domain's codes and its own, with the predictor whose slope it changes, if any.
        self._of_levels: list[tuple[Ints, int, int | None]] = []
        for terms in self._level_terms(levels or {}, phase.predicting):
            if len(self._of_levels) + len(terms) <= room:
                self._of_levels += terms
        self.count = self.bent + len(self._of_levels)

    @cached_property
    def scores(self) -> Floats:
        return self._built({index: weighted_scores(self.z[index], self.weight) for index in self._ranked})

    def on_scores(self, count: int) -> LeastSquares:
        """The answers' regression on the first so many scores."""
        return self.on_all_scores if count == self.count else LeastSquares(self.scores[:count], self.known)

    @cached_property
    def on_all_scores(self) -> LeastSquares:
        return LeastSquares(self.scores, self.known)

    @cached_property
    def values(self) -> Floats:
        return self._built({}) if self._ranked else self.scores

    @cached_property
    def logs(self) -> Floats:
        """The logarithm of a predictor that is never negative, and else its score.

        A predictor's zeros stand at its least positive value, and get an indicator.
        """
        counts, changed, zeros = self.weight > 0, {}, []
        for index in self._ranked:
            column = self.z[index]
            counted = column[counts]
            if (least := counted.min()) == 0 and counted.any():
                least = counted[counted > 0].min()
                zeros.append(1.0 * (column <= 0))
            if least > 0:
                changed[index] = np.log(np.maximum(column, least))
            else:
                changed[index] = self.scores[1 + index]
        return self._built(changed, *zeros)

    def _cuts(self, parts: int) -> Iterator[tuple[int, tuple[int, int]]]:
        """For each knot that cuts a predictor's answers into equal parts, the predictor and the rows beside it."""
        count = len(self._donors)
        low, high = count // 3, count - 1 - count // 3
        places = {3: [(low, low), (high, high)], 2: [((count - 1) // 2, count // 2)], 1: []}[parts]
        for index in self._numeric if count > 2 * HANDFUL and places else ():
            values = self.z[index][self._donors]
            order, last = values.argpartition([at for place in places for at in place]), -np.inf
            for left, right in places:
                knot = _middle(values, (order[left], order[right]))
                if (
                    knot > last
                    and min(np.count_nonzero(values < knot), np.count_nonzero(values > knot)) >= HANDFUL
                ):
                    last = knot
                    yield index, (self._donors[order[left]], self._donors[order[right]])

    def _level_terms(
        self, levels: Mapping[str, Ints], predicting: frozenset[str]
    ) -> Iterator[list[tuple[Ints, int, int | None]]]:
        """Each domain's indicators, and then each one's slopes. A domain's terms are added whole or not at all."""
        counts = {name: np.bincount(codes[self._donors]) for name, codes in levels.items()}
        for name, codes in levels.items():
            if name not in predicting:
                yield [(codes, level, None) for level in _apart(counts[name], HANDFUL)]
        for name, codes in levels.items():
            sloped = _apart(counts[name], FEWEST_FOR_SLOPE)
            yield [(codes, level, index) for level in sloped for index in self._numeric]

    def _built(self, changed: Mapping[int, Floats], *more: Floats) -> Floats:
        columns = np.empty((self.count + len(more), len(self.weight)))
        columns[0], main = 1.0, columns[1 : self.straight]
        for index in range(len(main)):
            main[index] = changed[index] if index in changed else self.z[index]
        if self._of_levels:  # their slopes are on centred predictors
            self._standardize(main)
        for place, (index, rows) in enumerate(self._knots, self.straight):
            np.maximum(main[index] - _middle(main[index], rows), 0.0, out=columns[place])
        for place, (codes, level, sloped) in enumerate(self._of_levels, self.bent):
            columns[place] = np.where(codes == level, 1.0 if sloped is None else main[sloped], 0.0)
        for place, column in enumerate(more, self.count):
            columns[place] = column
        self._standardize(columns[self.straight if self._of_levels else 1 :])
        return columns

    def _standardize(self, columns: Floats) -> None:
        for block in block_slices(*columns.shape):
            columns[block] = standardized(columns[block], self.known)


def has_several(values: Floats) -> bool:
    """Whether these, none of them NaN, have more than two distinct values."""
    others = values[values != values[:1]]
    return bool(np.count_nonzero(others != others[:1]))


def _middle(values: Floats, rows: tuple[int, int]) -> float:
    return float(values[rows[0]] + values[rows[1]]) / 2


def _apart(counts: Ints, fewest: int) -> list[int]:
    """The levels with enough answers for a term. If the rest have too few together, the largest gets none."""
    enough = np.flatnonzero(counts >= fewest)
    if enough.size and counts.sum() - counts[enough].sum() < fewest:
        enough = np.delete(enough, counts[enough].argmax())
    return [int(level) for level in enough]
