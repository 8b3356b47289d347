"""From the tilt to the weight that each answer carries: balanced on all terms, and then within subgroups."""

from collections.abc import Iterable

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.stacks import dot, sums_by, times, total
from ppmcli.engines.tilting.columns import HANDFUL
from ppmcli.engines.tilting.least_squares import LeastSquares

TOLERANCE = 1e-6  # in SDs of a term
ROUNDING = 1e-12
MOST_STEPS = 50
MOST_HALVINGS = 30
SURE_STEP = 0.5  # a Newton step that changes no log weight by more than this always descends


def balance_penalty(regression: LeastSquares, gap_variance: float) -> Floats:
    """From the terms' regression among the answers. It doesn't depend on how the terms are coded."""
    centred = regression.gram - regression.gram[0, :, None] * regression.gram[0]
    return centred * gap_variance


@np.errstate(over="ignore", invalid="ignore")  # a step that overflows is halved
def balanced(columns: Floats, lent: Floats, wanted: Floats, penalty: Floats) -> LeastSquares:
    """The regression whose `share`s are in proportion to `lent` times exp(g'columns): equation 4.

    Under them, the columns' means fall short of `wanted` by `penalty @ g`. So a solution exists even where the
    nonrespondents lie beyond all who answered. It is the least value of a convex function, found by Newton's method.
    Each of a stack of `lent` weights takes its own steps, and waits once it has arrived or can't improve.
    """
    fit, counts, pull = LeastSquares(columns, lent, penalty), 1.0 * (lent > 0), wanted
    going = np.ones((*lent.shape[:-1], 1), dtype=bool)
    for _ in range(MOST_STEPS):
        gap = pull - fit.gram[..., 0, :]
        step = times(gap, fit.inverse)
        going &= dot(step, gap) >= TOLERANCE**2
        if not np.count_nonzero(going):
            break
        change, eased = times(step, columns), times(step, penalty)
        change *= counts
        for _ in range(MOST_HALVINGS):
            moved = np.exp(change) * fit.share
            if not np.count_nonzero(np.abs(change) > SURE_STEP):
                break
            rise = np.log(total(moved)) + dot(step, eased / 2 - pull)
            if not np.count_nonzero(too_far := going & ~(rise < ROUNDING)):
                break
            step, change, eased = (part / (1 + too_far) for part in (step, change, eased))
        else:
            going &= ~too_far
        lent = moved if np.count_nonzero(going) == going.size else np.where(going, moved, lent)
        fit, pull = LeastSquares(columns, lent, penalty), pull - eased
    return fit


def level_factors(
    lent: Floats,
    neutral: Floats,
    carried: Floats,
    unknown: Floats,
    levels: Iterable[Ints],
    size: Floats | None = None,
) -> Floats | float:
    """They rescale `lent` in each level of each domain in turn, to stand for that level's nonrespondents.

    So they are 0 where everyone answered. A handful of answers takes on no more than they have `carried` so far,
    unless the odds gave them more. With each unit's `size`, the sums are of that, and the cap always holds.

    In its own divisor a unit counts with its `neutral` weight, which its answer has no part in. Otherwise a small
    level would cancel the tilt, and many of them would pull the whole estimate towards lambda 0.
    """
    factors: Floats | float = 1.0
    for codes in levels:
        sizes = 1.0 if size is None else size
        had, own, needed = (
            sums_by(codes, part * sizes).take(codes, axis=-1) for part in (lent * factors, carried, unknown)
        )
        had += (neutral - lent) * factors * sizes
        enough = size is None and (sums_by(codes, carried > 0) >= HANDFUL).take(codes, axis=-1)
        wanted = np.where(enough, needed, np.minimum(needed, np.maximum(had, own)))
        factors = factors * wanted / np.where(had > 0, had, np.inf)
    return factors
