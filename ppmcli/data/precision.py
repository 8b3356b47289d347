"""Numbers that a file stores with fewer digits than a double has.

Single precision turns 0.7 into 0.699999988, and a short SAS numeric cuts it to 0.69999981. The storage
is told from the values, since it outlives the format: an export of such a column keeps the stray digits.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ppmcli.arrays import Floats, Mask

Storage = Callable[[Floats], Floats]

_SAMPLE = 200
_MOST_DECIMALS = 15
_COARSEST = 2.0**-12  # the relative error of a SAS numeric of three bytes


def _single(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return values.astype(np.float32).astype(np.float64)


def _cut_short(values: Floats, bits: int, digit_bits: int) -> Floats:
    """Values with a fraction of so many bits, in a base of 2 or, as in a transport file, of 16."""
    exponent = -(-np.frexp(values)[1] // digit_bits) * digit_bits - bits
    return np.ldexp(np.trunc(np.ldexp(values, -exponent)), exponent)


_STORAGES: tuple[Storage, ...] = (
    _single,
    *(partial(_cut_short, bits=8 * size - 11, digit_bits=1) for size in range(3, 8)),
    *(partial(_cut_short, bits=8 * size - 8, digit_bits=4) for size in range(3, 7)),
)


def as_written(values: Floats) -> Floats:
    """Each value as the shortest decimal that its column's storage turns into it."""
    storage = _storage(values)
    return values if storage is None else _shortest(values, storage)[0]


def equal_numbers(values: Floats, number: float) -> Mask:
    """The values that equal a number at their column's precision."""
    rows = values == number
    if rows.any() or not abs(number) < 1e38 or not (np.abs(values - number) <= abs(number) * _COARSEST).any():
        return rows
    storage = _storage(values)
    fractional = not (number if abs(number) > 2**23 else float(np.float32(number))).is_integer()
    if storage is None and fractional and _holds(_single, values[np.isfinite(values)]):
        storage = _single
    return rows if storage is None else storage(values) == storage(np.array([number]))[0]


def _storage(values: Floats) -> Storage | None:
    """What holds every value and explains their stray digits best. Halves and quarters show nothing."""
    values = values[np.abs(values) < 1e38]
    telling = values[values * 64 % 1 != 0]
    sample = telling[:: 1 + len(telling) // _SAMPLE]
    fitting = [storage for storage in _STORAGES if sample.size and _holds(storage, sample)]
    fitting.sort(key=lambda storage: _shortest(sample, storage)[1])
    return next((storage for storage in fitting if _holds(storage, values)), None)


def _holds(storage: Storage, values: Floats) -> bool:
    """The tolerance allows for single precision that was exported with 15 digits."""
    return np.allclose(storage(values), values, rtol=1e-14 if storage is _single else 0, atol=0)


def _shortest(values: Floats, storage: Storage) -> tuple[Floats, int]:
    """The decimals, and how many decimal places they have in all."""
    written, places = values.copy(), 0
    unsettled = np.flatnonzero(np.abs(values) < 1e15)
    for decimals in range(_MOST_DECIMALS + 1):
        rounded = np.round(values[unsettled], decimals)
        fits = storage(rounded) == storage(values[unsettled])
        written[unsettled[fits]] = rounded[fits]
        unsettled = unsettled[~fits]
        places += len(unsettled)
    return written, places
