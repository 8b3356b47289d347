"""A penalized multinomial logit that is quick to refit under other weights."""

import numpy as np
from scipy import optimize

from ppmcli.arrays import Floats, Ints

PRIOR_SD = 2.5  # of a slope, for one SD of its predictor
INTERCEPT_SD = 10.0
TOLERANCE = 0.02  # of a coefficient, in standard errors
MOST_STEPS = 200


class MultinomialLogit:
    """`columns` is (k, n): ones, then standardized predictors. Every code of `category` is in use.

    Each category has its own coefficients, so no result depends on which comes first. The search is by
    L-BFGS, in units in which each category's curvature at the first fit is 1.
    """

    def __init__(self, columns: Floats, category: Ints, weight: Floats) -> None:
        self._columns, self._category = columns, category
        self._weight = weight * (weight.sum() / (weight @ weight))  # they sum to Kish's count
        self._penalty = np.full(len(columns), PRIOR_SD**-2)
        self._penalty[0] = INTERCEPT_SD**-2
        logs = np.log(np.bincount(category, self._weight))
        self._start = np.zeros((len(logs), len(columns)))
        self._start[:, 0] = logs - logs.mean()
        self._roots = self._inverse_roots()
        self._start = self._solved(self._weight)
        self._roots = self._inverse_roots()

    def refitted(self, factors: Floats, columns: Floats) -> Floats:
        """(categories, units): the probabilities at other `columns`, with the weights multiplied by `factors`."""
        return _softmax(self._solved(self._weight * factors) @ columns)[0]

    def _inverse_roots(self) -> Floats:
        """(categories, k, k)"""
        chances, columns = _softmax(self._start @ self._columns)[0], self._columns
        curvatures = [(columns * (self._weight * p)) @ columns.T + np.diag(self._penalty) for p in chances]
        return np.linalg.inv(np.linalg.cholesky(np.array(curvatures)))

    def _solved(self, weight: Floats) -> Floats:
        columns, count = self._columns, len(self._start)
        weighted = columns * weight
        observed = np.array([np.bincount(self._category, row, count) for row in weighted]).T

        def coefficients(step: Floats) -> Floats:
            return self._start + np.einsum("cj,cjk->ck", step.reshape(count, -1), self._roots)

        def loss(step: Floats) -> tuple[float, Floats]:
            at = coefficients(step)
            chances, log_sum = _softmax(at @ columns)
            value = weight @ log_sum + np.sum(at * (self._penalty * at / 2 - observed))
            slope = chances @ weighted.T - observed + self._penalty * at
            return value, np.einsum("cjk,ck->cj", self._roots, slope).ravel()

        options = {"gtol": TOLERANCE, "ftol": 0.0, "maxiter": MOST_STEPS}
        return coefficients(
            optimize.minimize(
                loss, np.zeros(self._start.size), jac=True, method="L-BFGS-B", options=options
            ).x
        )


def _softmax(scores: Floats) -> tuple[Floats, Floats]:
    """The probabilities, and the logarithm of what each column was divided by. It overwrites `scores`."""
    top = scores.max(axis=0)
    scores -= top
    np.exp(scores, out=scores)
    total = scores.sum(axis=0)
    scores /= total
    return scores, top + np.log(total)
