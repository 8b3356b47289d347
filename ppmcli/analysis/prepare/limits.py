"""The values that an outcome can take: the spec's `bounds`, or else the limits that its answers suggest."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Imputations

Limits = tuple[float, float]
UNLIMITED: Limits = (-math.inf, math.inf)
CEILINGS = (1.0, 100.0)  # of shares and percentages
NEAR_CEILING = 0.9
MOST_STEPS = 50


def obvious_limits(answers: Floats) -> Limits:
    """0 for answers of one sign, and 1 or 100 for those that come close to it and never pass it."""
    if not answers.size:
        return UNLIMITED
    least, most = answers.min(), answers.max()
    if least < 0:
        return -math.inf, 0.0 if most <= 0 else math.inf
    return 0.0, next((top for top in CEILINGS if NEAR_CEILING * top <= most <= top), math.inf)


def within(block: Floats, bounds: Limits) -> Floats:
    """Each row is shifted and clipped, so that it keeps its mean. Clipping alone would bias it."""
    low, high = bounds
    if not block.size or (block.min() >= low and block.max() <= high):
        return block
    wanted = np.clip(block.mean(axis=1), low, high)
    reach = np.ptp(block, axis=1) + np.abs(block.mean(axis=1) - wanted)
    shift, least, most = np.zeros(len(block)), -reach, reach
    for _ in range(MOST_STEPS):  # Newton's method, or bisection where it would leave the bracket
        clipped = np.clip(block + shift[:, None], low, high)
        gap = wanted - clipped.mean(axis=1)
        settled = ~(np.abs(gap) > 1e-12 * reach)
        if settled.all():
            break
        least, most = np.where(gap > 0, shift, least), np.where(gap < 0, shift, most)
        step = shift + gap / np.maximum(np.mean((clipped > low) & (clipped < high), axis=1), 1e-12)
        shift = np.where(settled, shift, np.where((least < step) & (step < most), step, (least + most) / 2))
    return clipped


def bounded(imputations: Imputations, bounds: Limits | None) -> Imputations:
    if bounds is None:
        return imputations
    return replace(imputations, blocks=lambda: (within(block, bounds) for block in imputations.blocks()))


class Extent:
    """The mean and the extremes of the imputations that have passed through `watched`."""

    def __init__(self) -> None:
        self.least, self.most, self._sum, self._count = math.inf, -math.inf, 0.0, 0

    @property
    def mean(self) -> float:
        return self._sum / self._count if self._count else math.nan

    def watched(self, imputations: Imputations, scale: Callable[[Floats], Floats]) -> Imputations:
        def blocks() -> Iterator[Floats]:
            for block in imputations.blocks():
                if (values := scale(block)).size:
                    self.least, self.most = min(self.least, values.min()), max(self.most, values.max())
                    self._sum, self._count = self._sum + float(values.sum()), self._count + values.size
                yield block

        return replace(imputations, blocks=blocks)
