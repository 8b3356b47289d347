"""Two posterior variances under the constraint that one exceeds the other, drawn without rejection.

With variances a / chi2(p) and b / chi2(q), the share U of the first chi-square in their sum is
Beta(p/2, q/2) and independent of that sum. The constraint only bounds U, so inverting a truncated
beta gives an exact draw however seldom plain redrawing would succeed.
"""

import numpy as np
from scipy import special

from ppmcli.arrays import Floats

SMALLEST_TAIL = 1e-200


def ordered_variances(
    larger_ss: Floats, larger_df: float, smaller_ss: Floats, smaller_df: float, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Draw `larger_ss / chi2(larger_df)` and `smaller_ss / chi2(smaller_df)`, given the first is larger.

    The sums of squares are arrays with one element a draw, and `larger_ss` is positive. Returns both
    variances, and the chance that an unconstrained draw would have been rejected.
    """
    a, b = larger_df / 2, smaller_df / 2
    limit = larger_ss / (larger_ss + smaller_ss)
    accepted = special.betainc(a, b, limit)
    uniform = 1 - rng.random(limit.shape)
    # Where the tail underflows, the density below the limit is a power of U to first order.
    power = np.maximum(a - (b - 1) * limit / np.maximum(1 - limit, 1e-16), 1e-3)
    share = limit * uniform ** (1 / power)
    exact = accepted > SMALLEST_TAIL
    share[exact] = special.betaincinv(a, b, (uniform * accepted)[exact])
    share = np.clip(share, 1e-300, limit * (1 - 1e-12))
    total = rng.chisquare(larger_df + smaller_df, limit.shape)
    return larger_ss / (total * share), smaller_ss / (total * (1 - share)), 1 - accepted
