"""Keeps the nonrespondents' totals within what is possible, so that they still add up: equation 15."""

import numpy as np

from ppmcli.arrays import Floats

TOLERANCE = 1e-12
MOST_SWEEPS = 5000
LEAST_SHARE = 1e-12  # so that raking can raise a share that was cut to 0, where nothing else will do


def possible_parts(parts: Floats, sizes: Floats, limits: tuple[float, float]) -> Floats:
    """`parts` is (variables, levels), and `sizes` holds the nonrespondents' weight in each level.

    The whole is brought within its limits first. It is then the same for every domain, and the levels share it.
    Several variables are the counts of an item's categories.
    """
    if (sizes < 0).any():
        return parts
    return _counts(parts, sizes) if len(parts) > 1 else _amounts(parts[0], sizes, limits)[None]


def _amounts(parts: Floats, sizes: Floats, limits: tuple[float, float]) -> Floats:
    """What is cut from one level goes to the others, in proportion to the room that each has."""
    low, high = (np.where(sizes > 0, limit, 0.0) * sizes for limit in limits)
    kept = np.clip(parts, low, high)
    if np.array_equal(kept, parts):
        return parts
    excess = float(kept.sum() - np.clip(parts.sum(), low.sum(), high.sum()))
    room = kept - low if excess > 0 else high - kept
    if np.isinf(room).any():  # the excess is only rounding
        return kept
    return kept - excess * room / (room.sum() or 1.0)


def _counts(parts: Floats, sizes: Floats) -> Floats:
    """Negative counts become 0, and the table is raked back to its margins."""
    if parts.min() >= 0 or not sizes.any():
        return parts
    whole = np.maximum(parts.sum(axis=1), 0.0)
    whole *= sizes.sum() / whole.sum()
    counts = np.maximum(parts, LEAST_SHARE * sizes)
    for _ in range(MOST_SWEEPS):
        counts *= (whole / np.where(whole > 0, counts.sum(axis=1), 1.0))[:, None]
        counts *= sizes / np.where(sizes > 0, counts.sum(axis=0), 1.0)
        if np.abs(counts.sum(axis=1) - whole).max() <= TOLERANCE * sizes.sum():
            break
    return counts
