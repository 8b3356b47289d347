"""The outcome's design in the models with a penalized spline of the response propensity."""

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.regression import independent_columns, triangle, whitening, with_intercept

# With fewer directions than this among the respondents, the data can't bound the spline's variance.
FEWEST_BENDS = 3
PENALTIES = 10.0 ** np.arange(-8.0, 3.1, 0.25)


def spline_design(z: Floats, continuous: Mask, slopes: Floats, responded: Mask, knots: int) -> Floats | None:
    """Unpenalized columns and then `knots` penalized ones, or None if the propensity is too coarse.

    `slopes` are the probit coefficients of `z`. The propensity takes the place of the continuous
    predictor that weighs most in it, and the others enter as residuals from their own splines.
    """
    centred = z - z.mean(axis=0)
    score = centred @ slopes
    if np.ptp(score) < 1e-8:
        return None
    score = (score - score.min()) / np.ptp(score)
    basis = np.maximum(score[:, None] - np.arange(1, knots + 1) / (knots + 1), 0.0)
    smoothed = continuous.copy()
    smoothed[np.argmax(np.abs(slopes) * z.std(axis=0) * continuous)] = False
    linear = np.column_stack([score, z[:, ~continuous], spline_residuals(centred[:, smoothed], score, basis)])
    linear = linear[:, independent_columns(linear[responded])]
    linear = with_intercept(whitening(linear[responded])(linear))
    # Under a flat prior, taking the linear part out of the basis changes nothing but the mixing.
    basis -= linear @ (linear[responded].T @ basis[responded]) / responded.sum()
    bends = np.linalg.svd(triangle(basis[responded]), compute_uv=False) > 1e-7
    return np.column_stack([linear, basis]) if bends.sum() >= min(FEWEST_BENDS, knots) else None


def spline_residuals(values: Floats, score: Floats, basis: Floats) -> Floats:
    """Each column less its penalized spline on `score`, with the penalty that REML chooses."""
    line = np.linalg.qr(with_intercept(score))[0]
    values = values - line @ (line.T @ values)
    directions, sizes, _ = np.linalg.svd(basis - line @ (line.T @ basis), full_matrices=False)
    parts = directions.T @ values
    kept = sizes**2 / (sizes**2 + len(score) * PENALTIES[:, None])
    squares = np.maximum((values**2).sum(axis=0) - kept @ parts**2, np.finfo(float).tiny)
    deviance = (len(score) - 2) * np.log(squares) - np.log1p(-kept).sum(axis=1)[:, None]
    return values - directions @ (kept[deviance.argmin(axis=0)].T * parts)
