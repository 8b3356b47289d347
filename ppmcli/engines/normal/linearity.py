"""How much an estimate leans on the linear regressions that the normal model assumes.

If response depends on W = X* + lambda Y through any function s(W), the mean of Y moves by
cov(Y, s) / cov(X, s) for each unit that the mean of X moves. Under normality that ratio is the same for
every s, and the model takes s = W. Taking the normal scores of W instead shows what the choice is worth.
"""

import math

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import CLEAR_EVIDENCE
from ppmcli.engines.mixture import g
from ppmcli.engines.summaries import normal_scores

MOST_ROWS = 20_000


def shift_error(x: Floats, y: Floats, phi: float) -> float:
    """g less its counterpart for normal scores, among respondents. It is 0 where chance could explain it."""
    step = math.ceil(len(y) / MOST_ROWS)
    x, y = (own[::step] - own[::step].mean() for own in (x, y))
    if not (x.any() and y.any()):
        return 0.0
    x, y = x / x.std(), y / y.std()
    rho = float(x @ y) / len(y)
    if not 0 < rho < 1 - 1e-9:
        return 0.0
    index, free = (1 - phi) * x + phi * y, y - g(phi, rho) * x
    scores = normal_scores(index.round(9))
    scores -= scores.mean()
    products = free * (scores - index * (scores @ index) / (index @ index))
    if abs(products.sum()) <= CLEAR_EVIDENCE * np.linalg.norm(products) + 1e-9 * len(y):
        return 0.0
    return -float(products.sum() / (x @ scores))
