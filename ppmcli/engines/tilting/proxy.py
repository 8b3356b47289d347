"""The proxy of one phase, on the scale of normal scores. It is the same at every lambda: equations 1 and 2."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Phase, Sample
from ppmcli.engines.proxy import is_weak
from ppmcli.engines.tilting.columns import Columns
from ppmcli.engines.tilting.least_squares import LeastSquares
from ppmcli.engines.tilting.scores import effective_count, standardized, weighted_scores

NO_CORRELATION = 1e-7
MOST_OVERFIT = 0.5  # the share of rho that may be put down to overfitting
ROUNDING = 1e-9  # fitted values this close, in SDs, are ties


def answer_scores(y: Floats, weight: Floats) -> Floats:
    """Standardized among those who answered, and 0 for the others."""
    rows, scores = (~np.isnan(y)).nonzero()[0], np.zeros(len(y))
    scores[rows] = standardized(weighted_scores(y[rows], weight[rows]), weight[rows])
    return scores


def phase_scores(phase: Phase, y_score: Floats, known: Floats) -> Floats:
    """Standardized again, where only some of the answers stand for the phase."""
    return y_score if phase.bounds is None else standardized(y_score, known) * (known > 0)


def proxy_regression(columns: Columns, y_score: Floats) -> LeastSquares:
    """On the predictors, with their bends if Schwarz's criterion prefers them. Others would only add noise."""
    straight = columns.on_scores(columns.straight)
    if columns.bent == columns.straight:
        return straight
    bent, count = columns.on_scores(columns.bent), effective_count(columns.known)
    without, with_bends = (
        float(fit.share @ (y_score - fit.predict(y_score)) ** 2) for fit in (straight, bent)
    )
    price = count ** ((bent.rank - straight.rank) / count)
    return bent if without > price * with_bends + NO_CORRELATION else straight


class ScoreProxy:
    """x, the score of the fitted score of Y. Among those who answered it has mean 0 and variance 1, or is 0.

    `known` holds their weights, which are those of the `regression`, and `unknown` those of the phase's units.
    Each is 0 for all others. `grain` is the phase's.
    """

    def __init__(
        self,
        regression: LeastSquares,
        y_score: Floats,
        known: Floats,
        unknown: Floats,
        grain: float = math.inf,
    ) -> None:
        self.y_score, self.known, self.unknown, self.grain = y_score, known, unknown, grain
        self.size = float(unknown.sum())
        self.donors, self.regression = known.nonzero()[0], regression
        share, fitted = self.regression.share, self.regression.predict(y_score)
        self.spread = math.sqrt(float(share @ (fitted - share @ fitted) ** 2))
        self.x, self.rho = np.zeros(len(known)), 0.0
        if self.exists:
            self.x = standardized(weighted_scores(fitted, known + unknown, ROUNDING * self.spread), known)
            self.rho = min(1.0, max(0.0, float((share * self.x) @ y_score)))

    @property
    def exists(self) -> bool:
        return self.spread > NO_CORRELATION

    @cached_property
    def gap_variance(self) -> float:
        """Of the difference between the two kinds of unit in the mean of a standardized variable."""
        parts = (self.known, 0.0), (self.unknown, self.size / self.grain)
        return sum(1 / max(effective_count(part), least) for part, least in parts if np.count_nonzero(part))

    @property
    def singly(self) -> Floats:
        """`unknown` for a sum of squares, in which a row counts as the independent units that it describes."""
        return self.unknown if math.isinf(self.grain) else np.sqrt(self.unknown * self.grain)

    @cached_property
    def weak(self) -> bool:
        return is_weak(self.rho, effective_count(self.known), self.regression.rank - 1)

    @cached_property
    def left_out(self) -> Floats:
        """Each answer's residual from a fit without it, in the units of x."""
        residual = (self.y_score - self.regression.predict(self.y_score)) * (self.known > 0)
        return residual / (1 - self.regression.leverage()) / (self.spread if self.exists else np.inf)

    @cached_property
    def instrument(self) -> Floats:
        """x, less the part that a respondent's own answer put there.

        A nonrespondent's x has no such part. Left in, it makes a proxy of many columns look stronger than
        it is, and the tilt too mild. The bias grows with the columns beyond two, as in two-stage least squares.
        """
        regression, columns = self.regression, self.regression.rank - 1
        if columns <= 2:
            return self.x
        overfit = (regression.leverage() - regression.share) * self.left_out
        overfit -= (self.known > 0) * (regression.share @ overfit)
        gain = float((regression.share * overfit) @ self.y_score)
        return self.x - overfit * min(1 - 2 / columns, MOST_OVERFIT * self.rho / max(gain, 1e-12))

    def influence(self, contrast: Floats) -> Floats:
        """What each answer adds to the error of `contrast @ x`, because the proxy is estimated."""
        return self.regression.sensitivity(contrast) * self.left_out


def is_one_phase(phases: Sequence[Phase]) -> bool:
    """Whether the proxy of the first is the `whole_proxy`."""
    return len(phases) == 1 and phases[0].bounds is None


def whole_proxy(sample: Sample, y_score: Floats, weight: Floats) -> ScoreProxy:
    """Of all nonrespondents as one phase, on the predictors that they all have. The taxonomy rests on it."""
    columns = Columns(sample.as_one_phase, sample.responded, weight)
    return ScoreProxy(proxy_regression(columns, y_score), y_score, columns.known, weight - columns.known)
