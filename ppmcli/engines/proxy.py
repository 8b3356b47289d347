"""The least-squares proxy, and how far any proxy can be trusted."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Diagnostic, Sample
from ppmcli.engines.mixture import Moments
from ppmcli.errors import CannotEstimate, Note
from ppmcli.records import record

SPARE_RESPONDENTS = 3
WEAK_RHO = 0.1
WEAK_P_VALUE = 0.001
OVERFIT_GAP = 0.1
BORROWED_VARIANCE = Note(
    Code.BORROWED_VARIANCE,
    "The nonrespondents are too few or too alike to estimate the proxy's variance among them, "
    "so the respondents' is used.",
)
BOUNDARY = Note(
    Status.BOUNDARY,
    "The nonrespondents' proxy varies less than the model allows at the larger lambdas. "
    "The data speak against those lambdas, or against normality.",
)
NO_PROXY = Note(Status.NO_PROXY, "No predictor varies with the outcome, so only lambda = 0 can be estimated.")


@record
class Proxy:
    """Y on Z among respondents. On their whitened predictors, X has mean 0 and variance |slopes|^2."""

    respondents: int
    y_mean: float
    yy: float
    slopes: Floats  # (p,)
    residual_variance: float
    cross_validated_rho: float
    coefficients: Floats  # (p + 1,) the intercept and slopes in the predictors' own units
    fitted: Floats  # (respondents,) their proxy
    leverage: Floats  # (respondents,)
    missing_z: Floats  # (p, nonrespondents), whitened
    missing_mean: Floats  # (p,)
    missing_covariance: Floats  # (p, p)

    @property
    def nonrespondents(self) -> int:
        return self.missing_z.shape[1]

    @cached_property
    def xx(self) -> float:
        return float(self.slopes @ self.slopes)

    @cached_property
    def missing_xx(self) -> float:
        return float(self.slopes @ self.missing_covariance @ self.slopes)

    @cached_property
    def missing_x_mean(self) -> float:
        return float(self.slopes @ self.missing_mean)

    @cached_property
    def rho(self) -> float:
        return min(1.0, math.sqrt(self.xx / self.yy))

    @cached_property
    def weak(self) -> bool:
        return is_weak(self.rho, self.respondents, len(self.slopes))

    def draw_slopes(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, p) draws from the posterior of the regression."""
        variance = self.residual_variance / rng.chisquare(self.respondents - len(self.slopes) - 1, count)
        return self.slopes + np.sqrt(variance)[:, None] * rng.standard_normal((count, len(self.slopes)))

    def moments(self, slopes: Floats) -> Moments:
        """The moments of the proxy that each row of `slopes` makes, at a cost that ignores n."""
        count = len(slopes)
        return Moments(
            self.respondents,
            self.nonrespondents,
            x_mean=np.zeros(count),
            y_mean=np.full(count, self.y_mean),
            xx=np.einsum("ij,ij->i", slopes, slopes),
            xy=slopes @ self.slopes,
            yy=np.full(count, self.yy),
            missing_x_mean=slopes @ self.missing_mean,
            missing_xx=np.einsum("ij,ij->i", slopes @ self.missing_covariance, slopes),
        )


def require_respondents(count: int, columns: int) -> None:
    if count < (needed := columns + SPARE_RESPONDENTS):
        message = f"The proxy needs {needed} respondents and has {count}. Use fewer terms or larger cells."
        raise CannotEstimate(Status.TOO_FEW_RESPONDENTS, message)


def fit_proxy(sample: Sample) -> Proxy:
    """The outcome must vary among the respondents."""
    responded = sample.responded
    y, whiten = sample.y[responded], sample.whitening
    known, missing = whiten(sample.z[responded]), whiten(sample.z[~responded])
    r, m = len(y), max(1, len(missing))
    y_mean = float(y.sum() / r)
    centred = y - y_mean
    slopes = centred @ known / r
    residual = centred - known @ slopes

    # Left out, a respondent who is alone in a category would be predicted by the mean.
    kept = 1 - (1 + np.einsum("ij,ij->i", known, known)) / r
    from_mean = centred * r / (r - 1)
    left_out = np.divide(residual, kept, out=from_mean.copy(), where=kept > 1e-8)
    missing_mean = missing.sum(axis=0) / m
    deviation = missing - missing_mean
    return Proxy(
        respondents=r,
        y_mean=y_mean,
        yy=float(centred @ centred) / r,
        slopes=slopes,
        residual_variance=float(residual @ residual) / r,
        cross_validated_rho=math.sqrt(max(0.0, 1 - float(left_out @ left_out / (from_mean @ from_mean)))),
        coefficients=whiten.original(y_mean, slopes),
        fitted=centred - residual,
        leverage=1 - kept,
        missing_z=np.ascontiguousarray(missing.T),
        missing_mean=missing_mean,
        missing_covariance=deviation.T @ deviation / m,
    )


def is_weak(rho: float, respondents: float, terms: int) -> bool:
    """Whether rho is tiny, or no larger than predictors unrelated to the outcome could make it."""
    if rho < WEAK_RHO or respondents <= terms + 1:
        return True
    return float(special.betainc((respondents - terms - 1) / 2, terms / 2, 1 - rho**2)) > WEAK_P_VALUE


def weak_note(rho: float) -> Note:
    return Note(
        Status.WEAK_PROXY,
        f"The proxy (rho = {rho:.2f}) is too weak to support estimates at lambda above 0. "
        "Add predictors that are related to the outcome.",
    )


def overfit_notes(rho: float, cross_validated: float) -> list[Note]:
    if rho - cross_validated <= OVERFIT_GAP:
        return []
    message = (
        f"The proxy looks stronger than it is: rho is {rho:.2f}, but {cross_validated:.2f} when "
        "cross-validated. Use fewer terms or larger cells."
    )
    return [Note(Code.OVERFITTED_PROXY, message)]


def coefficient_rows(terms: tuple[str, ...], coefficients: Floats) -> list[Diagnostic]:
    """The intercept and slopes of a proxy, as diagnostics."""
    names = terms or tuple(f"z{index}" for index in range(1, len(coefficients)))
    pairs = zip(("intercept", *names), coefficients.tolist(), strict=True)
    return [Diagnostic(f"coefficient:{name}", value) for name, value in pairs]
