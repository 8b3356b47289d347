"""Indices of selection bias: how far the participants' mean lies above the population's.

MUB is that difference, and MUBP the same for a proportion. SMUB is MUB in the participants' SDs of the outcome.
SMAB is SMUB less its value at lambda = 0, which is what an adjustment for the predictors would leave.
"""

import math
from dataclasses import dataclass, replace

from ppmcli.engines.base import Estimate, Fit


@dataclass(frozen=True)
class Index:
    name: str
    value: Estimate


@dataclass(frozen=True)
class SelectionFit:
    """`fit` is what the normal and binary engines return, without imputations."""

    fit: Fit
    indices: tuple[Index, ...]


def bias_index(name: str, observed: float, mean: Estimate, unit: float = 1.0) -> Index:
    """The error of the observed mean, which is known exactly. So its interval is the population mean's, reflected."""
    value = replace(
        mean,
        estimate=(observed - mean.estimate) / unit,
        se=mean.se / unit,
        ci_low=(observed - mean.ci_high) / unit,
        ci_high=(observed - mean.ci_low) / unit,
        fmi=math.nan,
        mc_error=mean.mc_error / unit,
    )
    return Index(name, value)
