"""Levels whose few answers can't stand for their nonrespondents, and what they are merged with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.base import CLEAR_EVIDENCE
from ppmcli.engines.tilting.columns import HANDFUL

# Merging trades variance for bias, since levels with few answers tend to differ. Below this, the bias is worse.
MOST_STOOD_FOR = 15  # times the answers' own weight
FEWEST_TO_DIFFER = 3
ROUNDING = 1e-9


@dataclass(frozen=True)
class Support:
    """The answers behind the levels of a predictor. `y` is None where they have no order."""

    answered: Mask
    y: Floats | None

    def is_thin(self, codes: Ints, weight: Floats) -> Mask:
        """For each code. `weight` is 0 for units that don't count.

        A level whose answers clearly differ, as those of new firms do, is not thin: merged, it would be biased.
        """
        answers, ours, theirs = (np.bincount(codes, part) for part in self._parts(weight))
        outweighed = theirs * (1 + ROUNDING) > MOST_STOOD_FOR * ours
        thin = (answers < HANDFUL) & outweighed
        if (doubtful := thin & (answers >= FEWEST_TO_DIFFER)).any():
            thin &= ~(doubtful & (self.distance(codes) > CLEAR_EVIDENCE))
        return thin

    def distance(self, codes: Ints) -> Floats:
        """For each code, how many standard errors the mean rank of its answers lies from that of all."""
        counts = np.bincount(codes, self.answered)
        return np.abs(np.bincount(codes, self._ranks)) / np.sqrt(
            np.maximum(counts * (1 - counts / counts.sum()), 1e-9)
        )

    def merged(self, codes: Ints, weight: Floats) -> Ints:
        """Each unit's code after merging, or -1 if the thin levels have only a handful of answers together.

        They join in order of their response rates, since merging levels of the same rate changes no weight.
        """
        thin = np.flatnonzero(self.is_thin(codes, weight))
        answers, ours, theirs = (np.bincount(codes, part) for part in self._parts(weight))
        becomes, left, held, first = np.arange(len(answers)), answers[thin].sum(), HANDFUL, -1
        for code in thin[np.argsort((ours[thin] / theirs[thin]).round(9), kind="stable")]:
            if held >= HANDFUL and left >= HANDFUL:
                first, held = code, 0
            becomes[code], held, left = first, held + answers[code], left - answers[code]
        return becomes[codes]

    def _parts(self, weight: Floats) -> tuple[Mask, Floats, Floats]:
        return self.answered, weight * self.answered, weight * ~self.answered

    @cached_property
    def _ranks(self) -> Floats:
        """Standardized among the answers, and 0 for other units."""
        ranks = np.zeros(len(self.answered))
        if self.y is not None:
            _, position, ties = np.unique(self.y[self.answered], return_inverse=True, return_counts=True)
            middle = (np.cumsum(ties) - ties / 2)[position]
            ranks[self.answered] = (middle - middle.mean()) / (middle.std() or 1.0)
        return ranks
