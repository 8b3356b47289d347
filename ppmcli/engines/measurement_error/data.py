"""The model's input, and the same values on a standard scale so that units don't matter."""

from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.engines.regression import whitening, with_intercept
from ppmcli.errors import CannotEstimate

# Columns of `Standardized.values`. The other outcomes follow.
AUXILIARY, TRUE_VALUE = 0, 1


@dataclass(frozen=True)
class ErrorSample:
    """One cell: n units, k outcomes and q error-free covariates."""

    auxiliary: Floats  # (n,)
    outcomes: Floats  # (n, k), the true value first; NaN where not reported
    covariates: Floats  # (n, q); with an intercept, of full column rank among the complete rows

    @property
    def complete(self) -> Mask:
        return np.asarray(~np.isnan(self.outcomes).any(axis=1))


@dataclass(frozen=True)
class Standardized:
    """Centred and scaled by the complete rows."""

    values: Floats  # (n, 1 + k): the auxiliary and the outcomes
    design: Floats  # (n, 1 + q): an intercept and the whitened covariates
    complete: Mask
    reported: Floats  # (incomplete units, k): their outcomes as given, with NaN
    centre: Floats  # (1 + k,)
    scale: Floats

    @property
    def lacks_true_value(self) -> Mask:
        return np.isnan(self.values[:, TRUE_VALUE])


def standardize(sample: ErrorSample) -> Standardized:
    complete = sample.complete
    if len(complete) == 0:
        raise CannotEstimate(Status.EMPTY_DOMAIN, "No unit is in scope.")
    if np.isnan(sample.outcomes).all():
        raise CannotEstimate(Status.NO_RESPONDENTS, "Nobody responded.")
    needed = sample.covariates.shape[1] + sample.outcomes.shape[1] + 4
    if complete.sum() < needed:
        raise CannotEstimate(
            Status.TOO_FEW_RESPONDENTS,
            f"{complete.sum():,} units reported every outcome, and the model needs {needed}. "
            "Use fewer outcomes or covariates, or larger cells.",
        )
    values = np.column_stack([sample.auxiliary, sample.outcomes])
    known = values[complete]
    varies = np.ptp(known, axis=0) > 0
    centre = np.where(varies, known.mean(axis=0), known[0])
    scale = np.where(varies, known.std(axis=0), 1.0)
    design = with_intercept(whitening(sample.covariates[complete])(sample.covariates))
    reported = sample.outcomes[~complete]
    return Standardized((values - centre) / scale, design, complete, reported, centre, scale)
