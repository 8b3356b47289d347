"""Weighted normal scores, which free tilting from the units and the shape of a variable."""

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.engines.stacks import dot


def weighted_scores(values: Floats, weight: Floats, tolerance: float = 0.0) -> Floats:
    """The normal quantile of each value's weighted mid-rank. Values within `tolerance` are ties."""
    order = values.argsort()
    ordered, cumulative = values[order], weight[order].cumsum()
    is_last = np.empty(len(values), dtype=bool)  # of its ties
    is_last[:-1], is_last[-1] = ordered[1:] - ordered[:-1] > tolerance, True
    half = cumulative[is_last] / (2 * cumulative[-1])
    middle = half.copy()
    middle[1:] += half[:-1]
    if not (middle[0] > 0 and middle[-1] < 1):
        # A value without weight that lies beyond all others takes the score of the nearest that has some.
        inside = middle[(middle > 0) & (middle < 1)]
        middle = middle.clip(inside[0], inside[-1])
    ranked, scores = special.ndtri(middle), np.empty(len(values))
    scores[order] = ranked if len(ranked) == len(values) else ranked[is_last.cumsum() - is_last]
    return scores


def standardized(values: Floats, weight: Floats) -> Floats:
    """Each row with mean 0 and variance 1 under `weight`. A row that is constant there becomes 0."""
    share = weight / weight.sum()
    # Measured from one of its own values, a constant row is exactly 0.
    centred = values - values[..., int(weight.argmax()), None]
    centred -= dot(centred, share)
    spread = np.sqrt(dot(centred * centred, share))
    spread[~(spread > 0)] = np.inf
    centred /= spread
    return centred


def effective_count(weight: Floats) -> float:
    """Kish's count: how many units of equal weight would be as precise."""
    share = weight / weight.sum()
    return 1 / float(share @ share)
