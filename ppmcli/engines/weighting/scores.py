"""The scores that units are classified on: response propensity, predictive mean, canonical covariate.

Every score is free of the data's units, so one tolerance can tell ties from rounding.
"""

import math
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.regression import Link, binary_regression, independent_columns, whitening, with_intercept


@dataclass(frozen=True)
class Axes:
    """All the canonical covariates, filled up with the directions that predict nothing."""

    values: Floats  # (n, p), uncorrelated with variance 1 in the fitted rows
    correlations: Floats  # (p,), falling
    fitted: int


@dataclass(frozen=True)
class Score:
    """A value for every eligible unit: a constant where there is nothing to predict, or to predict from."""

    values: Floats  # (n,)
    correlation: float = math.nan  # with the outcome, or with the outcomes' canonical variate
    variance_explained: float = math.nan  # the outcomes' mean squared correlation with their variate
    separated: bool = False  # some units are told apart from all respondents, or from all nonrespondents
    axes: Axes | None = None  # of a score that predicts outcomes


def propensity(z: Floats, responded: Mask, link: Link) -> Score:
    """The linear predictor of an unweighted regression of response on `z`."""
    if responded.all() or not responded.any():
        return Score(np.zeros(len(z)))
    design = with_intercept(_basis(z, np.ones(len(z), dtype=bool)))
    fit = binary_regression(design, responded, link)
    return Score(design @ fit.coefficients, separated=fit.separated)


def canonical(z: Floats, y: Floats) -> Score:
    """The prediction of the outcomes' first canonical variate, fitted on the rows that report any of them.

    In those rows an outcome without a value stands at its mean. The score rises with the outcomes on balance.
    For a single outcome it is the predictive mean: the least-squares prediction of its standardized values.
    """
    fitted = np.asarray(~np.isnan(y).all(axis=1))
    outcomes = _standardized(y[fitted])
    predictors = _basis(z, fitted)
    if outcomes.shape[1] == 0 or predictors.shape[1] == 0:
        return Score(np.zeros(len(z)))
    count = len(outcomes)
    directions = _basis(outcomes, np.ones(count, dtype=bool))
    left, correlations, right = np.linalg.svd(predictors[fitted].T @ directions / count)
    variate = directions @ right[0]
    loadings = variate @ outcomes / count
    # Loadings that cancel leave the sign to the variate's skewness, so the outcomes' order never sets it.
    lean = loadings.sum() if abs(loadings.sum()) > 1e-9 else (variate**3).sum()
    correlation = min(1.0, float(correlations[0]))
    values = predictors @ left[:, 0] * math.copysign(correlation, lean)
    every = np.pad(np.minimum(correlations, 1.0), (0, len(left) - len(correlations)))
    axes = Axes((left.T @ predictors.T).T, every, count)
    return Score(values, correlation, min(1.0, float(np.mean(loadings**2))), axes=axes)


def _basis(z: Floats, rows: Mask) -> Floats:
    """Columns that span `z`, and are uncorrelated with variance 1 in `rows`."""
    kept = z[:, independent_columns(z[rows])]
    return whitening(kept[rows])(kept) if kept.shape[1] else kept


def _standardized(y: Floats) -> Floats:
    """The outcomes that vary, with mean 0 and variance 1, and with 0 for a missing value."""
    columns = []
    for column in y.T:
        known = column[~np.isnan(column)]
        if known.size and np.ptp(known) > 0:
            centred = np.nan_to_num(column - known.mean()) / np.ptp(known)
            columns.append(centred / centred.std())
    return np.column_stack(columns) if columns else np.zeros((len(y), 0))
