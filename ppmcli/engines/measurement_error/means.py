"""Unweighted means under the pattern-mixture model, by ML and from the posterior.

Given the regression on the true value and the covariates, each unit has an unbiased prediction of each
outcome: from its true value if it reported that, else from the true value that its auxiliary implies.
The mean of these predictions is the ML estimate. It is linear in a few sums over the units, so a
posterior draw costs the same whatever the sample size.
"""

import math
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Estimate
from ppmcli.engines.measurement_error.data import AUXILIARY, TRUE_VALUE
from ppmcli.engines.measurement_error.identified import Identified
from ppmcli.engines.summaries import ml_estimate, posterior_estimate


@dataclass(frozen=True)
class OutcomeMean:
    """The mean of one column of the standardized values."""

    model: Identified
    column: int
    direct: Mask  # predicted from the true value
    inverse: Mask  # predicted from the auxiliary; the remaining units keep what they reported
    features: Floats  # (n, 2 d + 1): a unit's prediction is its features times `_multipliers`

    def by_ml(self, confidence: float, status: Status) -> Estimate:
        """The variance is that of the units' influences, so it doesn't rest on normality."""
        data, coefficients = self.model.data, self.model.coefficients
        predictions = self.features @ self._multipliers(coefficients)
        count, width = len(predictions), len(coefficients)
        gain = coefficients[-1, self.column] / coefficients[-1, AUXILIARY]

        sums = self.features.sum(axis=0)
        direct, inverse = sums[:width], sums[width:-1].copy()
        inverse[-1] -= inverse[:-1] @ coefficients[:-1, AUXILIARY]
        inverse[-1] /= coefficients[-1, AUXILIARY]
        design = self.model.complete_design
        residuals = data.values[data.complete] - design @ coefficients
        outcome, auxiliary = residuals[:, self.column], residuals[:, AUXILIARY]
        hat = design @ (self.model.regression.root @ self.model.regression.root.T)
        influence = predictions - predictions.mean()
        influence[data.complete] += hat @ (direct + inverse) * outcome - gain * (hat @ inverse) * auxiliary
        variance = float(influence @ influence) / (count * (count - 1))

        unexplained = (self.direct | self.inverse).mean() * outcome.var()
        spread = predictions.var() + unexplained - self.inverse.mean() * gain**2 * auxiliary.var()
        fmi = min(1.0, max(0.0, 1 - float(spread) / (count - 1) / variance)) if variance > 0 else 0.0
        mean, scale = self._original(predictions.mean()), data.scale[self.column]
        return ml_estimate(None, float(mean), variance * scale**2, fmi, confidence, status)

    def by_bayes(
        self, coefficients: Floats, rng: np.random.Generator, confidence: float, status: Status
    ) -> Estimate:
        """Given drawn coefficients, the mean of the predictions has the usual t posterior."""
        multipliers = self._multipliers(coefficients)
        count = len(self.features)
        variances = ((multipliers @ np.cov(self.features.T)) * multipliers).sum(axis=1)
        noise = rng.standard_t(count - 1, len(multipliers)) * np.sqrt(np.maximum(variances, 0.0))
        draws = multipliers @ self.features.mean(axis=0) + noise / math.sqrt(count)
        return posterior_estimate(None, self._original(draws), confidence, status)

    def _multipliers(self, coefficients: Floats) -> Floats:
        outcome, auxiliary = coefficients[..., self.column], coefficients[..., AUXILIARY]
        gain = outcome[..., -1:] / auxiliary[..., -1:]
        inverse = outcome[..., :-1] - gain * auxiliary[..., :-1]
        return np.concatenate([outcome, inverse, gain, np.ones_like(gain)], axis=-1)

    def _original(self, standard: Floats) -> Floats:
        return self.model.data.centre[self.column] + self.model.data.scale[self.column] * standard


def mean_of(model: Identified, column: int) -> OutcomeMean:
    data = model.data
    missing = np.isnan(data.values[:, column])
    inverse = missing & data.lacks_true_value
    direct = data.complete | (missing & ~inverse)
    values = np.nan_to_num(data.values)
    features = np.column_stack(
        [
            np.column_stack([data.design, values[:, TRUE_VALUE]]) * direct[:, None],
            np.column_stack([data.design, values[:, AUXILIARY]]) * inverse[:, None],
            values[:, column] * ~(direct | inverse),
        ]
    )
    return OutcomeMean(model, column, direct, inverse, features)
