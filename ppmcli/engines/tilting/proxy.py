"""The proxy on the scale of normal scores, which is the same at every lambda."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.base import Sample
from ppmcli.engines.proxy import is_weak
from ppmcli.engines.tilting.least_squares import LeastSquares
from ppmcli.engines.tilting.scores import effective_count, standardized, weighted_scores

NO_CORRELATION = 1e-7
MOST_OVERFIT = 0.5  # the share of rho that may be put down to overfitting
ROUNDING = 1e-9  # fitted values this close, in SDs, are ties


@dataclass(frozen=True)
class Scored:
    """A sample with its scores. Arrays have an element for every unit, and 0 for a missing answer."""

    y: Floats
    z: Floats  # (p, n), as given
    weight: Floats
    responded: Mask
    respondents: Ints  # their rows
    ranked: Mask  # (p,) the predictors that enter as scores
    y_score: Floats
    columns: Floats  # (1 + p, n) ones, then the standardized scores and other predictors


def scored(sample: Sample, weight: Floats, as_written: tuple[bool, ...] = ()) -> Scored:
    """Some respondent must have a positive weight. Columns that are `as_written` keep their shape."""
    responded, z = sample.responded, sample.z.T
    respondents, ranked = np.flatnonzero(responded), np.ones(len(z), dtype=bool)
    if sample.continuous:
        ranked &= sample.continuous
    if as_written:
        ranked &= np.logical_not(as_written)
    columns, known = np.ones((1 + len(z), len(weight))), weight * responded
    for index, column in enumerate(z):
        columns[1 + index] = standardized(weighted_scores(column, weight) if ranked[index] else column, known)
    y_score, of_respondents = np.zeros(len(weight)), weight[respondents]
    y_score[respondents] = standardized(
        weighted_scores(sample.y[respondents], of_respondents), of_respondents
    )
    y = np.where(responded, sample.y, 0.0)
    return Scored(y, z, weight, responded, respondents, ranked, y_score, columns)


class ScoreProxy:
    """x, the score of the fitted score of Y. Among respondents it has mean 0 and variance 1, or is 0."""

    def __init__(self, data: Scored, weight: Floats) -> None:
        self.data, self.weight = data, weight
        self.known, self.unknown = weight * data.responded, weight * ~data.responded
        self.regression = LeastSquares(data.columns, self.known)
        share = self.regression.share
        fitted = self.regression.predict(data.y_score)
        self.residual = (data.y_score - fitted) * data.responded
        self.spread = math.sqrt(float(share @ (fitted - share @ fitted) ** 2))
        self.x, self.rho = np.zeros(len(weight)), 0.0
        if self.spread > NO_CORRELATION:
            self.x = standardized(weighted_scores(fitted, weight, ROUNDING * self.spread), self.known)
            self.rho = min(1.0, max(0.0, float((share * self.x) @ data.y_score)))

    @property
    def exists(self) -> bool:
        return self.spread > NO_CORRELATION

    @cached_property
    def gap_variance(self) -> float:
        """Of the difference between respondents and nonrespondents in the mean of a standardized variable."""
        return sum(1 / effective_count(part) for part in (self.known, self.unknown) if part.any())

    @cached_property
    def weak(self) -> bool:
        return is_weak(self.rho, effective_count(self.known), self.regression.rank - 1)

    @cached_property
    def left_out(self) -> Floats:
        """Each respondent's residual from a fit without it, in the units of x."""
        return self.residual / (1 - self.regression.leverage) / (self.spread if self.exists else np.inf)

    @cached_property
    def instrument(self) -> Floats:
        """x, less the part that a respondent's own answer put there.

        A nonrespondent's x has no such part. Left in, it makes a proxy of many columns look stronger than
        it is, and the tilt too mild. The bias grows with the columns beyond two, as in two-stage least squares.
        """
        regression, columns = self.regression, self.regression.rank - 1
        if columns <= 2:
            return self.x
        overfit = (regression.leverage - regression.share) * self.left_out
        overfit -= self.data.responded * (regression.share @ overfit)
        gain = float((regression.share * overfit) @ self.data.y_score)
        return self.x - overfit * min(1 - 2 / columns, MOST_OVERFIT * self.rho / max(gain, 1e-12))

    def influence(self, contrast: Floats) -> Floats:
        """What each respondent adds to the error of `contrast @ x`, because the proxy is estimated."""
        return self.regression.sensitivity(contrast) * self.left_out
