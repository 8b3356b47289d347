"""The three ways from a unit's linear predictor u to the factor F(u) of its weight. F(0) = 1 and F'(0) = 1."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats

LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class Distance:
    """A method with its bounds on the factor. Where a unit's `high` is below `low`, `high` holds."""

    method: str  # raking, linear or logit
    low: float = -math.inf
    high: float | Floats = math.inf  # for all units, or for each; logit takes one finite number

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.low) or bool(np.isfinite(self.high).any())

    def factors(self, u: Floats) -> tuple[Floats, Floats]:
        """F(u), and its slope, which is 0 at a bound."""
        low, high = self.low, self.high
        if self.method == "logit":
            rate = (high - low) / ((high - 1) * (1 - low))
            share = special.expit(rate * u + np.log((1 - low) / (high - 1)))
            return low + (high - low) * share, rate * (high - low) * share * (1 - share)
        if self.method == "raking":
            free = slope = np.exp(np.minimum(u, LARGEST_EXPONENT))
        else:
            free, slope = 1 + u, np.ones(len(u))
        factor = np.minimum(np.maximum(free, low), high)
        return factor, slope * (factor == free)

    def most(self, terms: Floats) -> float:
        """The largest sum of `terms` times factors that the bounds allow."""
        low = np.minimum(max(self.low, 0.0) if self.method == "raking" else self.low, self.high)
        return float(terms @ np.where(terms > 0, self.high, np.where(terms < 0, low, 0.0)))
