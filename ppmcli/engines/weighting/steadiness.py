"""The variance that a mean gains because its cells were cut on an estimated score.

Replicates keep the cells, so they miss it. It matters where respondents differ from the sample in directions
that the score might as well have taken. Cells on a score act nearly like a linear calibration to it, which moves
a total by the respondents' gap on the score times the total's slope on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.weighting.scores import Axes

NORMAL_POINTS = special.ndtri((np.arange(64) + 0.5) / 64)
UNSTEADY_ANGLE = 0.3  # radians


@dataclass(frozen=True)
class Wobble:
    """The score is the first of p axes, and could have turned towards each of the others."""

    axes: Floats  # (n, p)
    centre: Floats  # (p,) the respondents' weighted mean
    gaps: Floats  # (p,) the sample's less that, as far as the cells close it
    angles: Floats  # (points, p - 1), equally likely

    @property
    def is_unsteady(self) -> bool:
        """Whether the score could turn so far that `variance` falls short."""
        return bool(self.gaps.any() and np.any(self.angles.std(axis=0) > UNSTEADY_ANGLE))

    def variance(self, terms: Floats, level: Ints, levels: int) -> Floats:
        """Of each level's sum of `terms`, which are weighted values, and 0 for nonrespondents."""
        sums = np.bincount(level, terms, levels)
        first, *others = (
            np.bincount(level, terms * axis, levels) - sums * centre
            for axis, centre in zip(self.axes.T, self.centre, strict=True)
        )
        variance = np.zeros(levels)
        for slopes, gap, angles in zip(others, self.gaps[1:], self.angles.T, strict=True):
            turn = np.stack([np.cos(angles), np.sin(angles)])
            spread = np.cov(turn * (self.gaps[0] * turn[0] + gap * turn[1]), bias=True)
            variance += spread[0, 0] * first**2 + 2 * spread[0, 1] * first * slopes + spread[1, 1] * slopes**2
        return np.maximum(variance, 0.0)


def wobble(axes: Axes, responded: Mask, weight: Floats, cell: Ints) -> Wobble:
    """The angles follow the normal theory of canonical variates, and stay bounded where correlations tie."""
    values, first, others = axes.values, axes.correlations[0] ** 2, axes.correlations[1:] ** 2
    noise = np.sqrt((1 - first) * np.maximum(first + others - 2 * first * others, 0.0) / axes.fitted)
    angles = np.arctan2(2 * np.outer(NORMAL_POINTS, noise), first - others) / 2
    centre = (weight * responded) @ values / weight[responded].sum()
    score = values[:, 0] - values[:, 0].mean()
    between_cells = np.sum(np.bincount(cell, score) ** 2 / np.bincount(cell)) / (score @ score)
    return Wobble(values, centre, between_cells * (weight @ values / weight.sum() - centre), angles)
