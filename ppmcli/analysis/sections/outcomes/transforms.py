"""The scales on which a model can work."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ppmcli.analysis.prepare.limits import Limits
from ppmcli.arrays import Floats


@dataclass(frozen=True)
class Transform:
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]

    def of_limits(self, limits: Limits) -> Limits:
        """A limit that has no value on this scale can't be passed."""
        with np.errstate(all="ignore"):
            low, high = self.forward(np.array(limits)).tolist()
        return -math.inf if math.isnan(low) else low, high


def _exp(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(values)


def _cube(values: Floats) -> Floats:
    return values * values * values


TRANSFORMS = {
    "log": Transform(np.log, _exp),
    "sqrt": Transform(np.sqrt, np.square),
    "cbrt": Transform(np.cbrt, _cube),
}
