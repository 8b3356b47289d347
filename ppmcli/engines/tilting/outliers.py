"""Answers that decide a figure and lie far from their prediction, as one in the wrong unit does."""

import math
from collections.abc import Iterable

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.tilting.least_squares import LeastSquares
from ppmcli.engines.tilting.prediction import Prediction

# What the answer's distance from its prediction makes of the total of the whole cell, and of a subgroup.
DECISIVE = 0.1, 0.5
FAR = 6.0  # standard deviations of the other answers' residuals
FAR_FACTOR = 20.0  # of a skewed amount, as well
FEWEST_OTHERS = 10  # degrees of freedom


def deciding_answers(prediction: Prediction, weight: Floats, levels: Iterable[Ints]) -> Ints:
    """`weight` is 0 without an answer. `levels` holds each domain's codes, the whole cell's first."""
    y, sizes = prediction.values, np.abs(weight * prediction.values)
    limit = np.full(len(y), np.inf)
    for place, codes in enumerate(levels):
        limit = np.minimum(limit, (DECISIVE[min(place, 1)] * np.bincount(codes, sizes))[codes])
    used = prediction.regression.share > 0
    if not np.count_nonzero(used & (sizes + np.abs(weight * prediction.fitted) > limit)):
        return np.empty(0, dtype=np.intp)
    # Each answer is judged by an unweighted fit without it.
    response = np.log(np.where(used, y, 1.0)) if prediction.proportional else y
    regression = LeastSquares(prediction.regression.columns, 1.0 * used)
    if (df := np.count_nonzero(used) - regression.rank - 1) < FEWEST_OTHERS:
        return np.empty(0, dtype=np.intp)
    residual, kept = used * (response - regression.predict(response)), 1 - regression.leverage()
    others = np.maximum(residual @ residual - residual**2 / kept, 0.0) / df
    is_far, distance = residual**2 / kept > FAR**2 * others, residual / kept
    if prediction.proportional:
        is_far &= np.abs(distance) > math.log(FAR_FACTOR)
        distance = -y * np.expm1(-distance)
    return np.flatnonzero(is_far & (np.abs(weight * distance) > limit))
