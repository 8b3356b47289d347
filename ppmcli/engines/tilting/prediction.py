"""The prediction m of an answer, for every unit. It takes variance out of the tilted estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.tilting.least_squares import LeastSquares
from ppmcli.engines.tilting.proxy import Scored, ScoreProxy
from ppmcli.engines.tilting.scores import effective_count, standardized

SKEWED = 2.0
PROXY_PENALTY = 1.0  # in respondents


@dataclass(frozen=True)
class Prediction:
    """A fit among respondents. At each lambda a multiple of `scale` is added, to centre its residuals."""

    values: Floats  # (n,) the answers, and 0 for nonrespondents
    fitted: Floats  # (n,)
    regression: LeastSquares
    influence: Floats  # (n,) each unit's share of the fit's weight, times its residual from a fit without it
    proportional: bool  # the regression is of the logarithm

    @cached_property
    def scale(self) -> Floats:
        return self.fitted if self.proportional else np.ones(len(self.fitted))


def linear_regression(proxy: ScoreProxy, weight: Floats, on_scores: bool) -> LeastSquares:
    """On the predictors and x. As x is nearly a combination of them, its coefficient is shrunk."""
    data = proxy.data
    columns = np.vstack([data.columns, proxy.x])
    for index in () if on_scores else np.flatnonzero(data.ranked):
        columns[1 + index] = standardized(data.z[index], proxy.known)
    penalty = np.zeros(len(columns))
    penalty[-1] = PROXY_PENALTY / effective_count(weight)
    return LeastSquares(columns, weight, penalty)


def linear_prediction(values: Floats, regression: LeastSquares) -> Prediction:
    centre = values[regression.share.argmax()]
    fitted = centre + regression.predict(values - centre)
    influence = (values - fitted) * regression.share / (1 - regression.leverage)
    return Prediction(values, fitted, regression, influence, proportional=False)


def is_skewed(data: Scored) -> bool:
    """Whether Y is an amount with a long upper tail, and enough positive answers to fit their logarithm."""
    counts = data.responded & (data.weight > 0)
    y, weight = data.y[counts], data.weight[counts]
    positive = y[y > 0]
    if y.min() < 0 or len(positive) < 2 * len(data.columns) + 3 or positive.min() == positive.max():
        return False
    standard = standardized(y / y.max(), weight)
    return float((weight * standard) @ (standard * standard) / weight.sum()) > SKEWED


def log_columns(data: Scored) -> Floats:
    """The predictors for a fit of log Y: the logarithm of one that is never negative, else its score.

    A predictor's zeros stand at its least positive value, and get an indicator.
    """
    counts, known = data.weight > 0, data.weight * data.responded
    columns, indicators = data.columns.copy(), []
    for index in np.flatnonzero(data.ranked):
        column = data.z[index]
        positive = column[counts & (column > 0)]
        if positive.size and column[counts].min() >= 0:
            columns[1 + index] = standardized(np.log(np.maximum(column, positive.min())), known)
            if positive.size < np.count_nonzero(counts):
                indicators.append(standardized((column <= 0).astype(float), known))
    return np.vstack([columns, *indicators]) if indicators else columns


def proportional_prediction(data: Scored, columns: Floats, weight: Floats) -> Prediction:
    """exp of a fit of log Y among the positive answers that have some `weight`."""
    positive = (data.y > 0) & (weight > 0)
    logs = np.log(np.where(positive, data.y, 1.0))
    regression = LeastSquares(columns, weight * positive)
    fitted = regression.predict(logs)
    influence = (logs - fitted) * regression.share / (1 - regression.leverage)
    # An extrapolation may leave the range of the answers, but by no more than that range.
    low, high = logs[positive].min(), logs[positive].max()
    fitted = np.exp(np.clip(fitted, 2 * low - high, 2 * high - low))
    return Prediction(data.y, fitted, regression, influence, proportional=True)
