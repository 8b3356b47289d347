"""Proportions that need no proxy, or can have none: then the events are simply binomial."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import (
    Estimate,
    Fit,
    Imputations,
    Lambda,
    Sample,
    Settings,
    Streams,
    block_slices,
    no_estimate,
)
from ppmcli.engines.mixture import PHI_GRID
from ppmcli.engines.proxy import NO_PROXY
from ppmcli.errors import Note

ALL_ALIKE = Note(
    Status.NO_VARIATION,
    "The respondents all gave the same answer, so there is no proxy and only lambda = 0 can be "
    "estimated. It takes the nonrespondents to be like the respondents. Use larger cells.",
)


def binomial_fit(sample: Sample, settings: Settings, streams: Streams) -> Fit:
    """With no nonrespondents, every lambda has the same answer. With some, only lambda = 0 has one."""
    y = sample.y[sample.responded]
    missing, constant = len(sample.y) - len(y), bool(np.ptp(y) == 0)
    status = Status.BOUNDARY if missing and constant else Status.OK
    result = Fit()
    for lam in settings.lambdas:
        if missing and lam != 0:
            result += no_estimate(settings, lam, Status.NO_VARIATION if constant else Status.NO_PROXY)
            continue
        for method in settings.direct_methods(lam):
            result += Fit((_estimate(method, lam, y, missing, settings.confidence, status),))
        if "mi" in settings.methods:
            blocks = partial(_impute, y, missing, settings.imputations, streams.child(lam, "mi"))
            result += Fit(imputations=(Imputations(lam, blocks, status),))
    if missing:
        return replace(result, notes=(ALL_ALIKE if constant else NO_PROXY,))
    whole = _estimate("ml", None, y, 0, settings.confidence, Status.OK)
    curve = np.stack(np.broadcast_arrays(PHI_GRID, whole.estimate, whole.ci_low, whole.ci_high))
    return replace(result, curves={"phi": curve})


def _estimate(
    method: str, lam: Lambda | None, y: Floats, missing: int, confidence: float, status: Status
) -> Estimate:
    """The observed proportion with its Jeffreys interval. At 0 or 1 the error is the posterior SD."""
    count, share, tail = len(y), float(y.mean()), (1 - confidence) / 2
    a, b = y.sum() + 0.5, count - y.sum() + 0.5
    low, high = special.betaincinv(a, b, [tail, 1 - tail]).tolist()
    variance = share * (1 - share) / (count - 1) or a * b / ((a + b) ** 2 * (a + b + 1))
    df = math.inf if method == "ml" else math.nan
    fmi = missing / (count + missing) if method == "ml" or not missing else math.nan
    return Estimate(
        method, lam, share, math.sqrt(variance), min(low, share), max(high, share), df, fmi, status=status
    )


def _impute(y: Floats, missing: int, count: int, streams: Streams) -> Iterator[Floats]:
    rng = streams.rng("values")
    chances = rng.beta(y.sum() + 0.5, len(y) - y.sum() + 0.5, (count, 1))
    for block in block_slices(count, missing):
        yield (rng.random((block.stop - block.start, missing)) < chances[block]).astype(float)
