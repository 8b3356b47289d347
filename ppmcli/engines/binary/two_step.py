"""The identified parameters by two-step ML, and their covariance with the proxy's estimation in it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.binary.probit import Probit
from ppmcli.engines.mixture import FEWEST_FOR_VARIANCE
from ppmcli.engines.regression import log_likelihood_terms

LARGEST_RHO = 0.9999
SEARCH_STEPS = 60


@dataclass(frozen=True)
class TwoStep:
    """The proxy is standardized among respondents throughout."""

    responding: float  # r / n
    threshold: float  # the mean of the latent variable among respondents
    rho: float  # the biserial correlation
    shift: float  # the nonrespondents' mean of the proxy
    ratio: float  # their variance of it
    # Of responding, threshold, atanh(rho), shift and log(ratio).
    covariance: Floats


def biserial(proxy: Floats, event: Mask) -> float:
    """The correlation of the proxy with the latent variable, whose threshold the event rate fixes."""
    if np.ptp(proxy) == 0:
        return 0.0
    standard = (proxy - proxy.mean()) / proxy.std()
    sign = np.where(event, 1.0, -1.0)
    threshold = float(special.ndtri(event.mean()))
    high = math.atanh(LARGEST_RHO)
    low, angle = -high, 0.0
    # Newton's method on atanh(rho), which falls back on halving the bracket.
    for _ in range(SEARCH_STEPS):
        score, information, _, _ = _second_step(standard, sign, threshold, angle)
        total = float(score.sum())
        step = total / information if information > 0 else math.inf
        if abs(step) < 1e-11 or high - low < 1e-11:
            break
        low, high = (angle, high) if total >= 0 else (low, angle)
        angle = angle + step if low < angle + step < high else (low + high) / 2
    return math.tanh(angle)


def two_step(probit: Probit, rho: float, others_exact: bool = False) -> TwoStep:
    """Needs a proxy that varies, its biserial correlation, and at least one nonrespondent.

    With `others_exact`, the covariance leaves out the sampling error of the nonrespondents' moments.
    """
    direction = probit.coefficients[1:] / probit.spread
    proxy, others = probit.design[:, 1:] @ direction, probit.others @ direction
    responding = len(proxy) / (len(proxy) + len(others))
    threshold = float(special.ndtri(probit.event.mean()))
    shift = float(others.mean())
    ratio = max(float(others.var()), 1e-12) if len(others) >= FEWEST_FOR_VARIANCE else 1.0

    direct, by_direction = _respondents_influence(probit, proxy, others, threshold, rho, ratio)
    # A change in the coefficients matters only where it turns the proxy's direction.
    turn = (np.eye(len(direction)) - np.outer(direction, direction)) / probit.spread
    by_score = probit.covariance[:, 1:] @ turn @ by_direction
    _, slope, _ = log_likelihood_terms(probit.sign * (probit.design @ probit.coefficients), "probit")
    influence = direct + (probit.sign * slope)[:, None] * (probit.design @ by_score)

    covariance = np.zeros((5, 5))
    covariance[0, 0] = responding * (1 - responding) / (len(proxy) + len(others))
    covariance[1:, 1:] = influence.T @ influence
    if not others_exact:
        covariance[3:, 3:] += _nonrespondents_covariance(others, ratio)
    if probit.separated:
        # The scores of separated units vanish, and the prior is all that limits their coefficients.
        covariance[1:, 1:] += (by_score.T * probit.prior_precision) @ by_score
    return TwoStep(responding, threshold, rho, shift, ratio, covariance)


def _second_step(
    proxy: Floats, sign: Floats, threshold: float, angle: float
) -> tuple[Floats, float, float, Floats]:
    """Each unit's score for atanh(rho), and the sum's derivatives: minus that in atanh(rho), that in
    the threshold, and those in each unit's proxy value."""
    cosh, sinh = math.cosh(angle), math.sinh(angle)
    predictor = threshold * cosh + proxy * sinh
    rate = threshold * sinh + proxy * cosh
    _, slope, curvature = log_likelihood_terms(sign * predictor, "probit")
    slope = sign * slope
    information = float(curvature @ rate**2 - slope @ predictor)
    by_threshold = float(sinh * slope.sum() - cosh * (curvature @ rate))
    return slope * rate, information, by_threshold, cosh * slope - sinh * curvature * rate


def _respondents_influence(
    probit: Probit, proxy: Floats, others: Floats, threshold: float, rho: float, ratio: float
) -> tuple[Floats, Floats]:
    """For the threshold, atanh(rho), shift and log(ratio): each respondent's influence with the proxy
    held fixed, (r, 4), and the derivatives in the proxy's direction, (p, 4)."""
    count, shift = len(proxy), others.mean()
    density = math.exp(-(threshold**2) / 2) / math.sqrt(2 * math.pi)
    on_threshold = (probit.event - probit.event.mean()) / (count * density)
    on_mean, on_log_sd = proxy / count, (proxy**2 - 1) / (2 * count)

    score, information, by_threshold, by_proxy = _second_step(proxy, probit.sign, threshold, math.atanh(rho))
    score = score + by_threshold * on_threshold - by_proxy.sum() * on_mean - (by_proxy @ proxy) * on_log_sd
    # At the edge of its range rho is held fixed.
    weight = 1 / information if information > 0 and abs(rho) < LARGEST_RHO - 1e-8 else 0.0
    estimated = float(len(others) >= FEWEST_FOR_VARIANCE)

    direct = [on_threshold, weight * score, -on_mean - shift * on_log_sd, -2 * estimated * on_log_sd]
    by_direction = [
        np.zeros(probit.others.shape[1]),
        weight * (by_proxy @ probit.design[:, 1:]),
        probit.others.mean(axis=0),
        2 * estimated * ((others - shift) @ probit.others) / (len(others) * ratio),
    ]
    return np.column_stack(direct), np.column_stack(by_direction)


def _nonrespondents_covariance(others: Floats, ratio: float) -> Floats:
    """What sampling the nonrespondents adds for the shift and log(ratio)."""
    if len(others) < FEWEST_FOR_VARIANCE:
        return np.diag([1 / len(others), 0.0])
    centred = others - others.mean()
    return np.cov([centred, centred**2 / ratio]) / len(others)
