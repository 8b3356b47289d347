"""Newton's method and an independence Metropolis sampler, for many small densities at once.

A density maps points of shape (versions, points, dimensions) to logs of shape (versions, points).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.base import block_slices

Density = Callable[[Floats], Floats]
Bounds = tuple[Floats, Floats]

STEP = 1e-3
NEWTON_STEPS = 80
HALVINGS = 12
LONGEST_MOVE = 2.0
PROPOSAL_DF = 5
PROPOSAL_WIDTH = 1.05
# About how many numbers a density works on for each point.
POINT_COST = 16


@dataclass(frozen=True)
class Peak:
    """A maximum of each version of a density."""

    point: Floats  # (versions, dimensions)
    root: Floats  # (versions, dimensions, dimensions): root @ root.T inverts the curvature


def climb(density: Density, start: Floats, bounds: Bounds, tolerance: float) -> Peak:
    """Go uphill until no version could gain more than `tolerance` in log density."""
    point = np.clip(start, *bounds)
    for _ in range(NEWTON_STEPS):
        value, slope, curvature = _derivatives(density, point)
        sizes, axes = np.linalg.eigh(-curvature)
        scaled = axes / np.sqrt(np.maximum(np.abs(sizes), 1e-8))[:, None]
        inverse = scaled @ scaled.mT
        move = (inverse @ slope[..., None])[..., 0]
        move *= LONGEST_MOVE / np.maximum(np.abs(move).max(axis=1, keepdims=True), LONGEST_MOVE)
        point, gain = _line_search(density, point, value, move, bounds, tolerance)
        if gain.max() < tolerance:
            break
    # The symmetric root, because the signs of eigenvectors can turn on the last bit of the data.
    return Peak(point, scaled @ axes.mT)


def _derivatives(density: Density, point: Floats) -> tuple[Floats, Floats, Floats]:
    """The value, gradient and Hessian by central differences."""
    size = point.shape[1]
    unit = np.eye(size)
    pairs = list(combinations(range(size), 2))
    offsets = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    values = density(point[:, None] + STEP * np.concatenate([np.zeros((1, size)), offsets, -offsets]))
    ahead, behind = np.split(values[:, 1:], 2, axis=1)
    bends = (ahead + behind - 2 * values[:, :1]) / STEP**2
    curvature = bends[:, :size, None] * unit
    for index, (i, j) in enumerate(pairs, size):
        curvature[:, i, j] = curvature[:, j, i] = (bends[:, index] - bends[:, i] - bends[:, j]) / 2
    return values[:, 0], (ahead - behind)[:, :size] / (2 * STEP), curvature


def _line_search(
    density: Density, point: Floats, value: Floats, move: Floats, bounds: Bounds, slack: float
) -> tuple[Floats, Floats]:
    for _ in range(HALVINGS):
        trial = np.clip(point + move, *bounds)
        gain = density(trial[:, None])[:, 0] - value
        worse = ~(gain > -slack)
        if not worse.any():
            break
        move = np.where(worse[:, None], move / 2, move)
    return np.where(worse[:, None], point, trial), np.where(worse, 0.0, gain)


@dataclass(frozen=True)
class Schedule:
    """Chains for each version, and the length of each."""

    chains: int
    kept: int
    burn_in: int
    thin: int


def metropolis(
    density: Density, peak: Peak, bounds: Bounds, schedule: Schedule, rng: np.random.Generator
) -> Floats:
    """Draws of shape (versions * chains * kept, dimensions), in that order.

    Proposals are Student's t about the peak. They don't depend on the state, so the density is found
    for all of them at once, and each chain starts from one of them: wider than the target.
    """
    versions, size = peak.point.shape
    length = schedule.burn_in + schedule.kept * schedule.thin
    count = schedule.chains * length
    noise = rng.standard_normal((versions, count, size))
    noise *= np.sqrt(PROPOSAL_DF / rng.chisquare(PROPOSAL_DF, (versions, count, 1)))
    proposed = peak.point[:, None] + PROPOSAL_WIDTH * noise @ peak.root.mT
    points = np.clip(proposed, *bounds)
    parts = [density(points[:, part]) for part in block_slices(count, versions * POINT_COST)]
    weight = np.concatenate(parts, axis=1)
    weight += (PROPOSAL_DF + size) / 2 * np.log1p((noise**2).sum(axis=-1) / PROPOSAL_DF)
    weight[(points != proposed).any(axis=-1) | np.isnan(weight)] = -np.inf
    states = _walk(weight.ravel(), length, rng).reshape(-1, length)
    return points.reshape(-1, size)[states[:, schedule.burn_in + schedule.thin - 1 :: schedule.thin].ravel()]


def _walk(weight: Floats, length: int, rng: np.random.Generator) -> Ints:
    """The proposal that is held at each step, in chains of `length` laid end to end."""
    bars = weight + rng.standard_exponential(weight.size)
    bars[::length] = np.inf
    states, state, held = [], 0, 0.0
    for step, (offered, bar) in enumerate(zip(weight.tolist(), bars.tolist(), strict=True)):
        if bar > held:
            state, held = step, offered
        states.append(state)
    return np.array(states)
