"""How much an estimate leans on the linear regressions that the normal model assumes.

The model takes Y - G X to have the same mean in both patterns, whatever function of W = X* + lambda Y
drives response. To test that, the respondents are reweighted to stand for nonrespondents, by odds that are
log-linear in the normal scores of W and that reproduce the nonrespondents' mean proxy.
"""

import math

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import CLEAR_EVIDENCE
from ppmcli.engines.mixture import g
from ppmcli.engines.summaries import normal_scores

MOST_ROWS = 20_000
STEEPEST = 2.0  # log odds for each unit of the score; steeper weights rest on a few respondents
NEWTON_STEPS = 4


def nonlinear_shift(x: Floats, y: Floats, phi: float, gap: float) -> float:
    """What the model misses of the nonrespondents' mean, in SDs of Y, or 0 where chance could explain it.

    `x` and `y` are the respondents', and `gap` is the nonrespondents' mean proxy in their SDs.
    """
    step = math.ceil(len(y) / MOST_ROWS)
    x, y = (values[::step] - values[::step].mean() for values in (x, y))
    if not (x.any() and y.any()):
        return 0.0
    x, y = x / x.std(), y / y.std()
    rho = float(x @ y) / len(y)
    if not 0 < rho < 1 - 1e-9:
        return 0.0
    index, free = (1 - phi) * x + phi * y, y - g(phi, rho) * x
    weights = _tilted(normal_scores(index.round(9)), x, gap) - 1 / len(y)
    products = free * (weights - index * (weights @ index) / (index @ index))
    clear = abs(products.sum()) > CLEAR_EVIDENCE * np.linalg.norm(products) + 1e-9
    return float(products.sum()) if clear else 0.0


def _tilted(scores: Floats, x: Floats, gap: float) -> Floats:
    """Weights that sum to 1, and give `x` a mean near `gap`."""
    slope, weights = 0.0, np.full(len(x), 1 / len(x))
    for _ in range(NEWTON_STEPS):
        mean = float(weights @ x)
        slope += (gap - mean) / max(float(weights @ ((x - mean) * scores)), 1e-6)
        slope = min(max(slope, -STEEPEST), STEEPEST)
        weights = np.exp(slope * scores)
        weights /= weights.sum()
    return weights
