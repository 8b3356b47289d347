"""The scales on which a model can work."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats


@dataclass(frozen=True)
class Transform:
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]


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
