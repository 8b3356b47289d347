"""Updates given the latent z, which makes the model a pair of linear mixed models.

The cluster effects are integrated out of all of them and drawn last, so nothing is held back by them.
"""

import math

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.cluster.numerics import normal_above, slice_sampler, solve_and_draw
from ppmcli.engines.cluster.parts import (
    CLUSTER_LINK,
    COEFFICIENTS,
    DELTA,
    NO_LINK,
    OMEGA2,
    OUTCOME_LINK,
    PHI2,
    SIGMA2,
    TAU2,
    MixedModel,
    Prior,
)
from ppmcli.engines.compiled import inner, lean

# The rows of `fitted`: d'beta + alpha, the mean of z, and the mean of the link.
BASE, PROPENSITY, LINK = range(3)


@lean
def predict(model: MixedModel, state: Floats, fitted: Floats) -> None:
    """Fill `fitted`, of shape (3, n). It is linear in the state."""
    columns, cluster = model.columns, model.cluster
    alpha, chi = state[model.alpha :], state[model.chi :]
    for i in range(len(cluster)):
        fitted[BASE, i] = alpha[cluster[i]]
        fitted[PROPENSITY, i] = fitted[LINK, i] = chi[cluster[i]]
    for j in range(len(columns)):
        value = state[COEFFICIENTS + j]
        row = BASE if COEFFICIENTS + j < model.gamma else PROPENSITY
        if value != 0:
            for i in range(len(cluster)):
                fitted[row, i] += value * columns[j, i]
    if model.link == OUTCOME_LINK:
        for i in range(len(cluster)):
            fitted[LINK, i] = fitted[PROPENSITY, i]


@lean
def log_hyperprior(prior: Prior, state: Floats) -> float:
    """The prior of delta and of the logs of the variances."""
    total = -0.5 * prior.delta * state[DELTA] * state[DELTA]
    for index in range(SIGMA2, COEFFICIENTS):
        total -= prior.shape * state[index] + prior.scales[index - SIGMA2] * math.exp(-state[index])
    return total


@lean
def coefficient_precision(model: MixedModel, index: int, spline_precision: float) -> float:
    """The prior precision of the coefficient at `index` in a state."""
    if index >= model.gamma:
        return model.prior.gamma_intercept if index == model.gamma else model.prior.gamma
    return spline_precision if index >= model.gamma - model.knots else model.prior.beta


@lean
def draw_latent(
    model: MixedModel, state: Floats, fitted: Floats, targets: Floats, rng: np.random.Generator
) -> None:
    """Fill `targets`, (2, n), with what the two mixed models explain: y less any delta z, and z."""
    y = model.y
    delta = state[DELTA] if model.link == OUTCOME_LINK else 0.0
    sigma2 = math.exp(state[SIGMA2])
    slope = delta / (sigma2 + delta * delta)
    sd = math.sqrt(sigma2 / (sigma2 + delta * delta))
    for i in range(len(y) if model.link == NO_LINK else len(model.cluster)):
        mean, spread = fitted[PROPENSITY, i], -1.0
        if i < len(y):
            mean, spread = mean + slope * (y[i] - fitted[BASE, i] - delta * mean), sd
        targets[1, i] = 0.0 if model.link == NO_LINK else mean + spread * normal_above(-mean / spread, rng)
    for i in range(len(y)):
        targets[0, i] = y[i] - delta * targets[1, i]


@inner
def summarize(model: MixedModel, targets: Floats) -> tuple[Floats, Floats]:
    """The targets' cluster means, (2, c), and their products with the columns within clusters."""
    cluster, counts, columns = model.cluster, model.counts, model.columns
    means, products = np.zeros(counts.shape), np.zeros(len(columns))
    centred = np.empty(len(cluster))
    split = model.gamma - COEFFICIENTS
    for side in range(1 if model.link == NO_LINK else 2):
        rows = len(cluster) if side else len(model.y)
        for i in range(rows):
            means[side, cluster[i]] += targets[side, i]
        for c in range(counts.shape[1]):
            means[side, c] /= max(counts[side, c], 1.0)
        for i in range(rows):
            centred[i] = targets[side, i] - means[side, cluster[i]]
        for j in range(split if side else 0, len(columns) if side else split):
            total = 0.0
            for i in range(rows):
                total += columns[j, i] * centred[i]
            products[j] = total
    return means, products


@inner
def _residual_means(model: MixedModel, state: Floats, means: Floats) -> Floats:
    """The targets' cluster means, less the fixed effects."""
    residuals = means.copy()
    for j in range(len(model.means)):
        row, value = residuals[0 if COEFFICIENTS + j < model.gamma else 1], state[COEFFICIENTS + j]
        for c in range(len(row)):
            row[c] -= value * model.means[j, c]
    return residuals


@lean
def _hyperparameters(link: int, state: Floats) -> tuple[float, float, float, float]:
    """The slope of y on chi once z is given, and sigma2, tau2 and omega2."""
    delta = state[DELTA] if link == CLUSTER_LINK else 0.0
    return delta, math.exp(state[SIGMA2]), math.exp(state[TAU2]), math.exp(state[OMEGA2])


@lean
def _law_of_means(
    respondents: float, units: float, delta: float, sigma2: float, tau2: float, omega2: float
) -> tuple[float, float, float]:
    """In one cluster: the precision of z's mean, the slope of y's mean on it, and the precision
    of y's mean about that line, for each respondent."""
    z_precision = units / (1 + units * omega2)
    reliability = omega2 * z_precision
    y_precision = 1 / (sigma2 + respondents * (tau2 + delta * delta * reliability / units))
    return z_precision, delta * reliability, y_precision


@lean
def _collapsed_density(
    t: float,
    index: int,
    origin: float,
    state: Floats,
    link: int,
    prior: Prior,
    counts: Floats,
    residuals: Floats,
    within: tuple[float, int],
) -> float:
    """Set one hyperparameter to `origin + t`, and give the log posterior without cluster effects."""
    state[index] = origin + t
    delta, sigma2, tau2, omega2 = _hyperparameters(link, state)
    squares, df = within
    total = -squares / sigma2 - df * state[SIGMA2]
    for start in range(0, counts.shape[1], 8):
        determinant = 1.0  # a product of a few at a time saves logarithms, and can't underflow
        for c in range(start, min(start + 8, counts.shape[1])):
            z_precision, slope, y_precision = _law_of_means(
                counts[0, c], counts[1, c], delta, sigma2, tau2, omega2
            )
            gap = residuals[0, c] - slope * residuals[1, c]
            total -= z_precision * residuals[1, c] * residuals[1, c] + counts[0, c] * y_precision * gap * gap
            determinant *= z_precision * y_precision
        total += math.log(determinant)
    return 0.5 * total + log_hyperprior(prior, state)


_collapsed_step = slice_sampler(_collapsed_density)


@inner
def draw_hyperparameters(
    model: MixedModel, state: Floats, fitted: Floats, targets: Floats, means: Floats, rng: np.random.Generator
) -> None:
    """The variances, and a cluster link's delta, given z and the coefficients."""
    residuals = _residual_means(model, state, means)
    cluster, alpha, r, clusters = model.cluster, state[model.alpha :], len(model.y), means.shape[1]
    squares = 0.0
    for i in range(r):
        gap = targets[0, i] - fitted[BASE, i] + alpha[cluster[i]] - residuals[0, cluster[i]]
        squares += gap * gap
    first = DELTA if model.link == CLUSTER_LINK else SIGMA2
    for index in range(first, OMEGA2 if model.link == NO_LINK else PHI2):
        width = 12 / math.sqrt(r) if index == SIGMA2 else (24 if index == TAU2 else 12) / math.sqrt(clusters)
        if index == DELTA:
            _, sigma2, tau2, omega2 = _hyperparameters(model.link, state)
            width *= math.sqrt((sigma2 + tau2) / omega2)
        context = state, model.link, model.prior, model.counts, residuals, (squares, r - clusters)
        _collapsed_step(width, rng, (index, state[index]) + context)
    if model.knots:
        scale = model.prior.scales[PHI2 - SIGMA2]
        for index in range(model.gamma - model.knots, model.gamma):
            scale += 0.5 * state[index] * state[index]
        state[PHI2] = math.log(scale / rng.standard_gamma(model.prior.shape + 0.5 * model.knots))


@inner
def _normal_equations(model: MixedModel, state: Floats, means: Floats, products: Floats) -> Floats:
    """The precision of beta and gamma. Their right-hand side is left in their place in the state."""
    delta, sigma2, tau2, omega2 = _hyperparameters(model.link, state)
    counts, design, split = model.counts, model.means, model.gamma - COEFFICIENTS
    clusters = counts.shape[1]
    weights = np.empty((3, clusters))  # the precision matrix of each cluster's two means
    for c in range(clusters):
        z_precision, slope, each = _law_of_means(counts[0, c], counts[1, c], delta, sigma2, tau2, omega2)
        weights[0, c] = counts[0, c] * each
        weights[1, c] = -slope * weights[0, c]
        weights[2, c] = z_precision - slope * weights[1, c]
    precision = np.empty((len(design), len(design)))
    spline_precision = math.exp(-state[PHI2])
    for j in range(len(design)):
        side, unit = (0, 1 / sigma2) if j < split else (1, 1.0)
        total = unit * products[j]
        for c in range(clusters):
            total += design[j, c] * (weights[side, c] * means[0, c] + weights[side + 1, c] * means[1, c])
        state[COEFFICIENTS + j] = total
        for k in range(j + 1):
            total, weight = unit * model.within[j, k], weights[side + (k >= split)]
            for c in range(clusters):
                total += design[j, c] * weight[c] * design[k, c]
            precision[j, k] = total
        precision[j, j] += coefficient_precision(model, COEFFICIENTS + j, spline_precision)
    return precision


@inner
def draw_effects(
    model: MixedModel, state: Floats, means: Floats, products: Floats, noise: float, rng: np.random.Generator
) -> None:
    """Beta, gamma, chi and alpha in one block. With `noise` 0 in place of 1, their conditional means."""
    precision = _normal_equations(model, state, means, products)
    solve_and_draw(precision, state[COEFFICIENTS : model.alpha], noise, rng)
    delta, sigma2, tau2, omega2 = _hyperparameters(model.link, state)
    residuals = _residual_means(model, state, means)
    for c in range(means.shape[1]):
        respondents, units, chi = model.counts[0, c], model.counts[1, c], 0.0
        y_precision = respondents / (sigma2 + respondents * tau2)
        if model.link != NO_LINK:
            variance = 1 / (1 / omega2 + units + y_precision * delta * delta)
            chi = variance * (units * residuals[1, c] + y_precision * delta * residuals[0, c])
            chi += noise * math.sqrt(variance) * rng.standard_normal()
        sd = math.sqrt(tau2 * sigma2 / (sigma2 + respondents * tau2))
        alpha = tau2 * y_precision * (residuals[0, c] - delta * chi) + noise * sd * rng.standard_normal()
        state[model.alpha + c], state[model.chi + c] = alpha, chi
