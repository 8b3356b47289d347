"""Compiled building blocks that know nothing of the models."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.compiled import lean
from ppmcli.engines.regression import log_likelihood_terms

LOWEST, HIGHEST, PIECES_PER_UNIT = -32.0, 8.0, 32
# Every try succeeds at least half of the time, so only a NaN can use them up.
TRIES = 200


def _cubic_pieces() -> Floats:
    grid = np.arange(LOWEST * PIECES_PER_UNIT, HIGHEST * PIECES_PER_UNIT + 2) / PIECES_PER_UNIT
    value, slope, _ = log_likelihood_terms(grid, "probit")
    rise, left, right = np.diff(value), slope[:-1] / PIECES_PER_UNIT, slope[1:] / PIECES_PER_UNIT
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


PIECES = _cubic_pieces()


@lean
def log_cdf(x: float) -> float:
    """log Phi(x) by Hermite interpolation: within 1e-9 above LOWEST, and a parabola below it."""
    inside = x if x > LOWEST else LOWEST
    inside = inside if inside < HIGHEST else HIGHEST
    position = (inside - LOWEST) * PIECES_PER_UNIT
    piece = np.uint32(position)
    t = position - float(piece)
    value = PIECES[piece, 0] + t * (PIECES[piece, 1] + t * (PIECES[piece, 2] + t * PIECES[piece, 3]))
    return value if x > LOWEST else value - 0.5 * (x * x - LOWEST * LOWEST)


@lean
def normal_above(bound: float, rng: np.random.Generator) -> float:
    """A standard normal variate above `bound`. A tail is drawn by rejection from an exponential."""
    if bound < 0:
        for _ in range(TRIES):
            value = rng.standard_normal()
            if value > bound:
                return value
    rate = 0.5 * (bound + math.sqrt(bound * bound + 4))
    for _ in range(TRIES):
        value = bound + rng.standard_exponential() / rate
        if 2 * rng.standard_exponential() > (value - rate) * (value - rate):
            return value
    return math.nan


@lean
def solve_and_draw(precision: Floats, values: Floats, noise: float, rng: np.random.Generator) -> None:
    """Replace `values` by a draw from N(precision^-1 values, noise^2 precision^-1).

    The lower triangle of `precision` is read, and is overwritten by its Cholesky factor.
    """
    size = len(values)
    for j in range(size):
        for k in range(j + 1):
            rest = precision[j, k]
            for i in range(k):
                rest -= precision[j, i] * precision[k, i]
            precision[j, k] = rest / precision[k, k] if k < j else math.sqrt(rest)
        rest = values[j]
        for k in range(j):
            rest -= precision[j, k] * values[k]
        values[j] = rest / precision[j, j]
    for j in range(size - 1, -1, -1):
        value = (values[j] + noise * rng.standard_normal()) / precision[j, j]
        values[j] = value
        for k in range(j):
            values[k] -= precision[j, k] * value


def slice_sampler(log_density: Callable[..., float]) -> Callable[..., float]:
    """A slice sampler of the step t for `log_density(t, *arguments)`, from the current point t = 0.

    The bracket only shrinks, so `width` needs no tuning. It must not depend on the point's place
    along the line. The density is always evaluated last at the step that is returned.
    """

    @lean
    def step(width: float, rng: np.random.Generator, arguments: tuple[Any, ...]) -> float:
        low = -width * rng.random()
        high = low + width
        t, level = 0.0, 0.0
        for attempt in range(TRIES + 1):
            value = log_density(t, *arguments)
            if attempt == 0:
                level = value - rng.standard_exponential()
            elif value > level or attempt == TRIES:
                break
            elif t < 0:
                low = t
            else:
                high = t
            t = low + (high - low) * rng.random() if attempt < TRIES - 1 else 0.0
        return t

    return step
