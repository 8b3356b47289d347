"""`reg`: Bayesian regression imputation that ignores the clusters. The other models start from its fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Diagnostic, Fit, Imputations, Sample, Streams, block_slices
from ppmcli.engines.regression import whitening, with_intercept
from ppmcli.errors import CannotEstimate

FEWEST_DF = 3


@dataclass(frozen=True)
class LeastSquares:
    design: Floats  # (n, p + 1); among the respondents its columns are orthogonal, with mean square 1
    coefficients: Floats
    residuals: Floats  # (respondents,)
    df: int

    @property
    def variance(self) -> float:
        return float(self.residuals @ self.residuals) / self.df


def least_squares(sample: Sample) -> LeastSquares:
    responded = sample.responded
    y = sample.y[responded]
    needed = sample.z.shape[1] + 1 + FEWEST_DF
    if len(y) < needed:
        raise CannotEstimate(
            Status.TOO_FEW_RESPONDENTS,
            f"There are {len(y):,} respondents, and these predictors need at least {needed:,}. "
            "Use fewer predictors or larger cells.",
        )
    design = with_intercept(whitening(sample.z[responded])(sample.z))
    centred = y - y.mean()
    coefficients = design[responded].T @ centred / len(y)
    residuals = centred - design[responded] @ coefficients
    coefficients[0] += y.mean()
    return LeastSquares(design, coefficients, residuals, len(y) - design.shape[1])


def fit_regression(sample: Sample, line: LeastSquares, imputations: int, streams: Streams) -> Fit:
    """Exact posterior draws, under a flat prior on the coefficients and on log sigma."""
    design = line.design[~sample.responded]
    missing, size = design.shape

    def blocks() -> Iterator[Floats]:
        rng = streams.rng("imputations")
        for block in block_slices(imputations, missing):
            count = block.stop - block.start
            sigma = np.sqrt(line.variance * line.df / rng.chisquare(line.df, (count, 1)))
            errors = sigma * rng.standard_normal((count, size)) / np.sqrt(len(line.residuals))
            yield (line.coefficients + errors) @ design.T + sigma * rng.standard_normal((count, missing))

    return Fit(imputations=(Imputations(None, blocks),), diagnostics=(Diagnostic("sigma2", line.variance),))
