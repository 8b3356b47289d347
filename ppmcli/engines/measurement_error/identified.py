"""The identified parts of the pattern-mixture model, and draws from their posterior.

Response depends on the true value and the covariates, so the regression of the auxiliary and the other
outcomes on those is the same for everyone. The auxiliary's mean and variance among the units that lack
the true value then tell what the true value's are.
"""

import math
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.constraint import ordered_variances
from ppmcli.engines.measurement_error.data import AUXILIARY, TRUE_VALUE, Standardized
from ppmcli.engines.measurement_error.multivariate import Regression, regress
from ppmcli.engines.mixture import FEWEST_FOR_VARIANCE
from ppmcli.engines.regression import independent_columns, whitening, with_intercept
from ppmcli.errors import CannotEstimate

SMALLEST_CORRELATION = 1e-8


@dataclass(frozen=True)
class AuxiliaryFit:
    """The regression of the auxiliary on the covariates, among the units that lack the true value."""

    basis: Floats  # (units, rank), orthonormal
    coordinates: Floats  # (rank,): of the fitted values
    squares: float  # the residual sum of squares

    @property
    def df(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def has_variance(self) -> bool:
        return self.df >= FEWEST_FOR_VARIANCE - 1

    def draw_means(self, variance: float, rng: np.random.Generator) -> Floats:
        noise = math.sqrt(variance) * rng.standard_normal(len(self.coordinates))
        return np.dot(self.basis, self.coordinates + noise)


@dataclass(frozen=True)
class ErrorDraws:
    """Responses are the columns of the standardized values; the true value's own fit is exact."""

    coefficients: Floats  # (draws, d, 1 + k)
    factors: Floats  # (draws, k, 1 + k): factor.T @ factor is the residual covariance
    variances: Floats  # (draws,): the auxiliary's, given the covariates, among nonrespondents
    rejected: float  # the share of plain draws that would break the variance constraint


@dataclass(frozen=True)
class Identified:
    data: Standardized
    complete_design: Floats  # (r, d): an intercept, the covariates and, last, the true value
    regression: Regression  # of the auxiliary and the other outcomes on that design
    rho: float  # the auxiliary's correlation with the true value, given the covariates
    respondents_variance: float  # the auxiliary's, given the covariates
    nonrespondents: AuxiliaryFit

    @property
    def coefficients(self) -> Floats:
        return _with_true_value(self.regression.coefficients)

    @property
    def on_boundary(self) -> bool:
        """Whether the nonrespondents' auxiliary varies less than its measurement error alone does."""
        lacking, error = self.nonrespondents, self.regression.first_squares / len(self.complete_design)
        return lacking.has_variance and lacking.squares / len(lacking.basis) < error

    def draw(self, count: int, rng: np.random.Generator) -> ErrorDraws:
        lacking, regression = self.nonrespondents, self.regression
        error_squares = np.full(count, regression.first_squares)
        if lacking.has_variance:
            squares = np.full(count, max(lacking.squares, 1e-12))
            variances, errors, rejected = ordered_variances(
                squares, lacking.df, error_squares, regression.df, rng
            )
        else:
            errors, rejected = error_squares / rng.chisquare(regression.df, count), np.zeros(1)
            variances = errors + self.rho**2 * self.respondents_variance
        coefficients, factors = regression.draw(count, rng, errors)
        factors = np.insert(factors, TRUE_VALUE, 0.0, axis=-1)
        return ErrorDraws(_with_true_value(coefficients), factors, variances, float(rejected[0]))


def identify(data: Standardized) -> Identified:
    values, covariates = data.values[data.complete], data.design[data.complete]
    design = np.column_stack([covariates, values[:, TRUE_VALUE]])
    if len(independent_columns(design[:, 1:])) < design.shape[1] - 1:
        raise CannotEstimate(
            Status.NO_VARIATION,
            "Among respondents the true value is constant, or follows from the covariates.",
        )
    pair = regress(covariates, values[:, [AUXILIARY, TRUE_VALUE]]).factor
    auxiliary_sd, true_sd = np.linalg.norm(pair, axis=0) / math.sqrt(len(values))
    covariance = float(pair[:, 0] @ pair[:, 1]) / len(values)
    if abs(covariance) < SMALLEST_CORRELATION * true_sd:
        raise CannotEstimate(
            Status.NO_PROXY, "Among respondents the auxiliary says nothing of the true value. Choose another."
        )
    regression = regress(design, np.delete(values, TRUE_VALUE, axis=1))
    rho = float(np.clip(covariance / (auxiliary_sd * true_sd), -1.0, 1.0))
    return Identified(data, design, regression, rho, float(auxiliary_sd**2), _nonrespondents(data))


def _nonrespondents(data: Standardized) -> AuxiliaryFit:
    """Units that answered something else get a mean of their own, for they may be unlike the rest."""
    values = data.values[data.lacks_true_value]
    if len(values) == 0:
        return AuxiliaryFit(np.zeros((0, 0)), np.zeros(0), 0.0)
    answered = ~np.isnan(values[:, TRUE_VALUE:]).all(axis=1)
    z = np.column_stack([data.design[data.lacks_true_value, 1:], answered])
    z = z[:, independent_columns(z)]
    basis = with_intercept(whitening(z)(z)) / math.sqrt(len(z))
    coordinates = values[:, AUXILIARY] @ basis
    residuals = values[:, AUXILIARY] - basis @ coordinates
    return AuxiliaryFit(basis, coordinates, float(residuals @ residuals))


def _with_true_value(coefficients: Floats) -> Floats:
    whole = np.insert(coefficients, TRUE_VALUE, 0.0, axis=-1)
    whole[..., -1, TRUE_VALUE] = 1.0
    return whole
