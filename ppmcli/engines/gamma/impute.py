"""Values for the nonrespondents, one set for each of some posterior draws."""

from collections.abc import Iterator

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.base import Lambda, Streams, block_slices
from ppmcli.engines.gamma.cell import Cell
from ppmcli.engines.gamma.kibble import draw_conditional
from ppmcli.engines.gamma.posterior import Posterior


def imputed_blocks(
    cell: Cell, posterior: Posterior, lam: Lambda, count: int, streams: Streams
) -> Iterator[Floats]:
    """`count` imputations, from draws spaced evenly along the chains."""
    rng = streams.rng()
    allowed = posterior.allowed(lam)
    chosen = allowed[np.arange(count) * len(allowed) // count]
    aside = cell.aside.missing
    for part in block_slices(count, len(aside)):
        block = np.empty((len(chosen[part]), len(aside)))
        block[:, ~aside] = _amounts(cell, posterior, lam, chosen[part], rng)
        if aside.any():
            for row in block:
                row[aside] = rng.choice(rng.choice(cell.aside.donors, len(cell.aside.donors)), aside.sum())
        yield block


def _amounts(cell: Cell, posterior: Posterior, lam: Lambda, draws: Ints, rng: np.random.Generator) -> Floats:
    x, positive = posterior.versions.nonrespondents(cell, posterior.version[draws])
    at = draws[:, None]
    rho, mean_x, mean_y = posterior.rho[at], posterior.mean_x[at], posterior.mean_y[at]
    if lam == 0:
        # Missing at random: the whole distribution of Y given X is the respondents', shape and all.
        return positive * mean_y * draw_conditional(x / mean_x, posterior.shape[at], rho, rng)
    mean_x_1 = posterior.mean_x_1[at]
    rho_1 = np.maximum(1 - (1 - rho) * mean_x / mean_x_1, 0.0)
    mean_y_1 = mean_y * rho_1 * mean_x_1 / (rho * mean_x)
    return positive * mean_y_1 * draw_conditional(x / mean_x_1, posterior.shape_1[at], rho_1, rng)
