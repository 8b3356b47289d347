"""The prediction of an answer, for every unit: equation 6. It takes variance out of the tilted estimate."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.tilting.columns import Columns
from ppmcli.engines.tilting.least_squares import LeastSquares
from ppmcli.engines.tilting.scores import standardized
from ppmcli.records import record

SKEWED = 2.0
LEAST_PART = 1e-6  # of a proportional prediction, which must stay above 0


@record
class Prediction:
    """A fit among those who answered. At each lambda a multiple of `scale` is added, to centre its residuals."""

    values: Floats  # (n,) the answers, and 0 for the others
    fitted: Floats  # (n,)
    regression: LeastSquares
    influence: Floats  # (n,) each unit's share of the fit's weight, times its residual from a fit without it
    proportional: bool  # the regression is of the logarithm

    @cached_property
    def scale(self) -> Floats:
        return self.fitted if self.proportional else np.ones(len(self.fitted))

    def within(self, low: Floats, high: Floats) -> "Prediction":
        fitted = self.fitted.clip(low, high)
        return replace(
            self, fitted=np.maximum(fitted, LEAST_PART * self.fitted) if self.proportional else fitted
        )


def predicted(values: Floats, columns: Columns) -> Prediction:
    """Of a number, which is 0 where it is unknown."""
    if is_skewed(values, columns):
        return proportional_prediction(values, columns.logs, 1.0 * (columns.known > 0))
    return linear_prediction(values, LeastSquares(columns.values, columns.known))


def linear_prediction(values: Floats, regression: LeastSquares) -> Prediction:
    centre = values[regression.share.argmax()]
    fitted = centre + regression.predict(values - centre)
    influence = (values - fitted) * regression.share / (1 - regression.leverage())
    return Prediction(values, fitted, regression, influence, proportional=False)


def is_skewed(values: Floats, columns: Columns) -> bool:
    """Whether it is an amount with a long upper tail, and enough positive answers to fit their logarithm."""
    counts = columns.known > 0
    y, weight = values[counts], columns.known[counts]
    positive = y[y > 0]
    if y.min() < 0 or len(positive) < 2 * columns.count + 3 or positive.min() == positive.max():
        return False
    return has_long_tail(y, weight)


def has_long_tail(y: Floats, weight: Floats) -> bool:
    """For amounts that are not all 0."""
    standard = standardized(y / y.max(), weight)
    return float((weight * standard) @ (standard * standard) / weight.sum()) > SKEWED


def proportional_prediction(values: Floats, columns: Floats, weight: Floats) -> Prediction:
    """exp of a fit of the logarithm, among the positive answers that have some `weight`."""
    positive = (values > 0) & (weight > 0)
    logs = np.log(np.where(positive, values, 1.0))
    regression = LeastSquares(columns, weight * positive)
    fitted = regression.predict(logs)
    influence = (logs - fitted) * regression.share / (1 - regression.leverage())
    # An extrapolation may leave the range of the answers, but by no more than that range.
    known = logs[positive]
    low, high = known.min(), known.max()
    fitted = np.exp(np.minimum(np.maximum(fitted, 2 * low - high), 2 * high - low))
    return Prediction(values, fitted, regression, influence, proportional=True)
