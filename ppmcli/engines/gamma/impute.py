"""Values for the nonrespondents, one set for each of some posterior draws."""

import math
from collections.abc import Iterator

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.base import Lambda, Streams, block_slices
from ppmcli.engines.gamma.cell import GammaCell
from ppmcli.engines.gamma.kibble import conditional_mean, draw_conditional
from ppmcli.engines.gamma.posterior import Posterior

# A nonrespondent's donors reach at least this many respondents up and down the order of the proxy.
LEAST_REACH = 5


def imputed_blocks(
    cell: GammaCell, posterior: Posterior, lam: Lambda, count: int, observed_residuals: bool, streams: Streams
) -> Iterator[Floats]:
    """`count` imputations, from draws spaced evenly along the chains."""
    rng = streams.rng()
    allowed = posterior.allowed(lam)
    chosen = allowed[np.arange(count) * len(allowed) // count]
    aside = cell.aside.missing
    donors = Donors(cell) if observed_residuals else None
    for part in block_slices(count, cell.size if donors else len(aside)):
        block = np.empty((len(chosen[part]), len(aside)))
        block[:, ~aside] = _amounts(cell, posterior, lam, chosen[part], donors, rng)
        if aside.any():
            for row in block:
                row[aside] = rng.choice(rng.choice(cell.aside.donors, len(cell.aside.donors)), aside.sum())
        yield block


class Donors:
    """For each nonrespondent, the positive respondents with a proxy near its own."""

    def __init__(self, cell: GammaCell) -> None:
        self.cell = cell
        self.order = np.argsort(cell.x[cell.positive], kind="stable")
        ordered, wanted = cell.x[cell.positive][self.order], cell.x[cell.missing]
        count = len(ordered)
        reach = max(LEAST_REACH, round(math.sqrt(count) / 2))
        # Ties stay together, even when rounding has told them apart.
        low = np.searchsorted(ordered, wanted * (1 - 1e-9)) - reach
        high = np.searchsorted(ordered, wanted * (1 + 1e-9)) + reach
        self.low = np.maximum(np.minimum(low, count - 2 * reach), 0)
        self.high = np.minimum(np.maximum(high, 2 * reach), count)

    def residuals(self, posterior: Posterior, draws: Ints, rng: np.random.Generator) -> Floats:
        """A donor's outcome over its expected value, for each draw and nonrespondent.

        Donors get new Bayesian bootstrap weights in each draw, so their own sampling error counts.
        """
        at, cell = draws[:, None], self.cell
        x = posterior.versions.proxy(cell, posterior.version[draws], cell.positive)
        expected = posterior.mean_y[at] * conditional_mean(x / posterior.mean_x[at], posterior.rho[at])
        picked = np.empty((len(draws), len(self.low)))
        for row, ratios in enumerate(cell.y[cell.positive] / expected):
            edges = np.concatenate([[0.0], np.cumsum(rng.standard_exponential(len(ratios)))])
            places = np.searchsorted(edges[1:-1], rng.uniform(edges[self.low], edges[self.high]))
            picked[row] = ratios[self.order[places]]
        return picked


def _amounts(
    cell: GammaCell,
    posterior: Posterior,
    lam: Lambda,
    draws: Ints,
    donors: Donors | None,
    rng: np.random.Generator,
) -> Floats:
    x, positive = posterior.versions.nonrespondents(cell, posterior.version[draws])
    shape, rho, mean_x, mean_y = (values[draws, None] for values in _pattern(posterior, lam))
    if donors:
        relative = conditional_mean(x / mean_x, rho) * donors.residuals(posterior, draws, rng)
    else:
        relative = draw_conditional(x / mean_x, shape, rho, rng)
    return positive * mean_y * relative


def _pattern(posterior: Posterior, lam: Lambda) -> tuple[Floats, Floats, Floats, Floats]:
    """The shape, rho and means of the distribution whose Y given X is the nonrespondents'.

    Missing at random, that is the respondents' own, shape and all.
    """
    if lam == 0:
        return posterior.shape, posterior.rho, posterior.mean_x, posterior.mean_y
    rho = np.maximum(1 - (1 - posterior.rho) * posterior.mean_x / posterior.mean_x_1, 0.0)
    mean_y = posterior.mean_y * np.maximum(posterior.growth(lam), 0.0)
    return posterior.shape_1, rho, posterior.mean_x_1, mean_y
