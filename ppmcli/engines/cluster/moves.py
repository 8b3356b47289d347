"""Joint moves with z integrated out, along the directions in which z holds the Gibbs updates back.

Each slides the coefficients and effects along a line, with the hyperparameters that go with them.
The moves of one kind form a group, so a slice sampler along one keeps the posterior as it is.
"""

import math

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.cluster.gibbs import (
    BASE,
    LINK,
    PROPENSITY,
    coefficient_precision,
    draw_effects,
    log_hyperprior,
    predict,
    summarize,
)
from ppmcli.engines.cluster.numerics import log_cdf, slice_sampler
from ppmcli.engines.cluster.parts import (
    COEFFICIENTS,
    DELTA,
    NO_LINK,
    OMEGA2,
    OUTCOME_LINK,
    PHI2,
    SCALE_CLUSTERS,
    SCALE_RESPONSE,
    SCALE_SPLINE,
    SHIFT_RESPONSE,
    SIGMA2,
    TAU2,
    TURN_DELTA,
    MixedModel,
)
from ppmcli.engines.compiled import inner, lean

# SCALE_SPLINE    the spline's coefficients with phi
# SCALE_RESPONSE  gamma, chi and omega, against delta
# SCALE_CLUSTERS  alpha with tau, and chi making up for it as far as z explains y
# SHIFT_RESPONSE  one of gamma, with the mean of y held
# TURN_DELTA      delta against sigma, with the respondents' mean and variance of y nearly held


@lean
def row_likelihoods(
    model: MixedModel, state: Floats, fitted: Floats, change: Floats, amount: float, terms: Floats
) -> float:
    """The log likelihood at `fitted + amount * change`.

    `terms`, (2, n), gets what varies by row: the outcome's part, and that of response given the outcome.
    """
    y, delta, sigma2 = model.y, state[DELTA], math.exp(state[SIGMA2])
    on_z = delta if model.link == OUTCOME_LINK else 0.0
    precision = 1 / (sigma2 + on_z * on_z)
    stretch = 1 / math.sqrt(sigma2 * precision)
    total = 0.5 * len(y) * math.log(precision)
    for i in range(terms.shape[1]):
        terms[1, i] = -fitted[PROPENSITY, i] - amount * change[PROPENSITY, i]
    for i in range(len(y)):
        gap = y[i] - fitted[BASE, i] - delta * fitted[LINK, i]
        gap -= amount * (change[BASE, i] + delta * change[LINK, i])
        terms[0, i] = -0.5 * precision * gap * gap
        total += terms[0, i]
        terms[1, i] = stretch * (on_z * precision * gap - terms[1, i])
    for i in range(0 if model.link == NO_LINK else terms.shape[1]):
        terms[1, i] = log_cdf(terms[1, i])
        total += terms[1, i]
    return total


@lean
def _log_prior(model: MixedModel, state: Floats) -> float:
    clusters = model.chi - model.alpha
    total = model.knots * state[PHI2] + clusters * (state[TAU2] + state[OMEGA2])
    spline, alpha, chi = math.exp(-state[PHI2]), math.exp(-state[TAU2]), math.exp(-state[OMEGA2])
    for index in range(COEFFICIENTS, model.alpha):
        total += coefficient_precision(model, index, spline) * state[index] * state[index]
    alphas, chis = state[model.alpha :], state[model.chi :]
    for c in range(clusters):
        total += alpha * alphas[c] * alphas[c] + chi * chis[c] * chis[c]
    return log_hyperprior(model.prior, state) - 0.5 * total


@lean
def _displace(
    t: float, kind: int, model: MixedModel, state: Floats, share: float, moved: Floats
) -> tuple[float, float]:
    """Set the hyperparameters of `moved`. Returns the distance along the line, and the log Jacobian."""
    for index in range(COEFFICIENTS):
        moved[index] = state[index]
    clusters = model.chi - model.alpha
    if kind == SHIFT_RESPONSE:
        return t, 0.0
    if kind == TURN_DELTA:
        # With sigma2 + share delta^2 held, (delta, log sigma2) has a constant Jacobian in this angle.
        ratio = state[DELTA] * math.sqrt(share * math.exp(-state[SIGMA2]))
        angle = math.asinh(ratio) + t
        moved[SIGMA2] += math.log(1 + ratio * ratio) - 2 * math.log(math.cosh(angle))
        moved[DELTA] = math.sinh(angle) * math.sqrt(math.exp(moved[SIGMA2]) / share)
        return state[DELTA] - moved[DELTA], 0.0
    if kind == SCALE_RESPONSE:
        moved[DELTA] *= math.exp(-t)
        variance, scaled = OMEGA2, model.alpha - model.gamma + clusters - 1
    elif kind == SCALE_CLUSTERS:
        variance, scaled = TAU2, clusters
    else:
        variance, scaled = PHI2, model.knots
    moved[variance] += 2 * t
    return math.exp(t) - 1, scaled * t


@lean
def _moved_density(
    t: float,
    kind: int,
    model: MixedModel,
    share: float,
    points: tuple[Floats, Floats, Floats],
    rows: tuple[Floats, Floats, Floats],
) -> float:
    """Put the state that step t leads to in `moved`, and give its log posterior times the Jacobian."""
    (state, direction, moved), (fitted, change, terms) = points, rows
    amount, total = _displace(t, kind, model, state, share, moved)
    for index in range(COEFFICIENTS, len(state)):
        moved[index] = state[index] + amount * direction[index]
    return total + _log_prior(model, moved) + row_likelihoods(model, moved, fitted, change, amount, terms)


_moved_step = slice_sampler(_moved_density)


@inner
def _ridge(
    model: MixedModel, state: Floats, fitted: Floats, direction: Floats, rng: np.random.Generator
) -> float:
    """Fit the outcome's side to E(z | response), which delta multiplies. Returns the mean Var(z | response).

    The fit uses only what TURN_DELTA leaves unchanged.
    """
    targets, share = np.zeros((2, len(model.cluster))), 0.0
    for i in range(len(model.y)):
        mean = max(fitted[PROPENSITY, i], -20.0)
        mills = math.exp(-0.5 * mean * mean - log_cdf(mean)) / math.sqrt(2 * math.pi)
        targets[0, i] = mean + mills
        share += (1 - mills * (mean + mills)) / len(model.y)
    for index in range(COEFFICIENTS):
        direction[index] = state[index]
    direction[SIGMA2] = math.log(math.exp(state[SIGMA2]) + share * state[DELTA] * state[DELTA])
    means, products = summarize(model, targets)
    draw_effects(model, direction, means, products, 0.0, rng)
    return share


@lean
def _aim(kind: int, model: MixedModel, state: Floats, direction: Floats, rng: np.random.Generator) -> float:
    """Fill in the line of any move but TURN_DELTA. Returns a width of several posterior SDs."""
    if kind == SHIFT_RESPONSE:
        column = int(rng.random() * len(model.overlap))
        direction[model.gamma + column] = 1.0
        for j in range(model.overlap.shape[1]):
            direction[COEFFICIENTS + j] = -state[DELTA] * model.overlap[column, j]
        return 10 / math.sqrt(len(model.cluster))
    start, stop, width = model.gamma, model.alpha, 10 / math.sqrt(len(model.cluster))
    if kind == SCALE_SPLINE:
        start, stop, width = model.gamma - model.knots, model.gamma, 3.0
    elif kind == SCALE_CLUSTERS:
        start, stop, width = model.alpha, model.chi, 4.0
        share = state[DELTA] / (state[DELTA] * state[DELTA] + math.exp(state[SIGMA2]))
        for c in range(stop - start):
            direction[stop + c] = -share * state[start + c]
    else:
        for index in range(model.chi, len(state)):
            direction[index] = state[index]
    for index in range(start, stop):
        direction[index] = state[index]
    return width


@inner
def move(kind: int, model: MixedModel, state: Floats, fitted: Floats, rng: np.random.Generator) -> None:
    """One joint move, which keeps `fitted` up to date."""
    direction, moved = np.zeros(len(state)), np.empty(len(state))
    change, terms = np.empty(fitted.shape), np.zeros((2, fitted.shape[1]))
    if kind == TURN_DELTA:
        # The bracket is wide enough to reach a mode of the other sign.
        share, width = _ridge(model, state, fitted, direction, rng), 4.0
    else:
        share, width = 1.0, _aim(kind, model, state, direction, rng)
    predict(model, direction, change)
    t = _moved_step(width, rng, (kind, model, share, (state, direction, moved), (fitted, change, terms)))
    amount, _ = _displace(t, kind, model, state, share, moved)
    for index in range(len(state)):
        state[index] = moved[index]
    for row in range(3):
        for i in range(fitted.shape[1]):
            fitted[row, i] += amount * change[row, i]


@inner
def move_clusters(model: MixedModel, state: Floats, fitted: Floats, rng: np.random.Generator) -> None:
    """A Metropolis step of each chi, with alpha making up for it as far as the cluster's y demand.

    This frees the clusters in which everybody responds, or nobody, where z and chi hold each other.
    """
    delta, tau2, omega2 = state[DELTA], math.exp(state[TAU2]), math.exp(state[OMEGA2])
    variance = math.exp(state[SIGMA2]) + (delta * delta if model.link == OUTCOME_LINK else 0.0)
    clusters, cluster = model.chi - model.alpha, model.cluster
    direction, gain = np.zeros(len(state)), np.empty(clusters)
    for c in range(clusters):
        respondents, units = model.counts[0, c], model.counts[1, c]
        y_precision = respondents / (variance + respondents * tau2)
        information = 2 / omega2 + y_precision * delta * delta + 2.5 * respondents * (1 - respondents / units)
        chi = 2.4 * rng.standard_normal() / math.sqrt(information)
        alpha = -delta * chi * tau2 * y_precision
        direction[model.alpha + c], direction[model.chi + c] = alpha, chi
        gain[c] = -alpha * (state[model.alpha + c] + alpha / 2) / tau2
        gain[c] -= chi * (state[model.chi + c] + chi / 2) / omega2
    change, terms = np.empty(fitted.shape), np.zeros((2, len(cluster)))
    predict(model, direction, change)
    for end in range(2):
        row_likelihoods(model, state, fitted, change, float(end), terms)
        for i in range(len(cluster)):
            gain[cluster[i]] += (2 * end - 1) * (terms[0, i] + terms[1, i])
    for c in range(clusters):
        gain[c] = 1.0 if gain[c] > -rng.standard_exponential() else 0.0
        state[model.alpha + c] += gain[c] * direction[model.alpha + c]
        state[model.chi + c] += gain[c] * direction[model.chi + c]
    for row in range(3):
        for i in range(len(cluster)):
            fitted[row, i] += gain[cluster[i]] * change[row, i]
