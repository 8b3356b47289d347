"""Where chains start, and start again when they have settled in a mode that has no weight.

With an outcome link and skewed data the posterior has one mode near delta = 0 and another far from it.
Chains cross between them in a small sample, but never in a large one.
"""

import math

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.cluster.parts import (
    CLUSTER_LINK,
    COEFFICIENTS,
    DELTA,
    OMEGA2,
    OUTCOME_LINK,
    SIGMA2,
    TAU2,
    MixedModel,
)
from ppmcli.engines.cluster.prepare import ScaledModel
from ppmcli.engines.regression import log_likelihood_terms

NEWTON_STEPS = 6
# A gap in log likelihood that no difference in the modes' widths makes up for. Half a unit is added
# for each coefficient, since a chain's likelihood wanders by that much.
HOPELESS_GAP = 15.0


def dispersed_start(scaled: ScaledModel, place: float, rng: np.random.Generator) -> Floats:
    """A state with scattered variances, and a link that is strong and negative at `place` -1,
    absent at 0, and strong and positive at 1."""
    model = scaled.model
    state = np.zeros(2 * model.chi - model.alpha)
    state[SIGMA2:COEFFICIENTS] = rng.uniform(-1.5, 1.5, COEFFICIENTS - SIGMA2)
    state[TAU2] += 2 * math.log(scaled.spread)
    state[model.gamma : model.alpha] = scaled.gamma
    linear = model.columns[: model.gamma - model.knots - COEFFICIENTS, : len(model.y)]
    beta = state[COEFFICIENTS : model.gamma]
    beta[: len(linear)] = linear @ model.y / len(model.y)
    if model.link == CLUSTER_LINK:
        state[DELTA] = place * scaled.spread
    elif model.link == OUTCOME_LINK:
        state[DELTA], state[SIGMA2] = 1.2 * place, math.log(1 - 0.8 * place**2)
        beta -= state[DELTA] * scaled.gamma @ model.overlap
    return state


def restart_hopeless(model: MixedModel, states: list[Floats]) -> int:
    """Move the chains that fit far worse than the best one to where that one is. Returns their number."""
    if model.link != OUTCOME_LINK:
        return 0
    fits = np.array([log_likelihood(model, state) for state in states])
    hopeless = np.flatnonzero(fits < fits.max() - HOPELESS_GAP - len(model.columns) / 2)
    for index in hopeless:
        states[index][:] = states[fits.argmax()]
    return len(hopeless)


def log_likelihood(model: MixedModel, state: Floats) -> float:
    """Under an outcome link, with each cluster's alpha and chi integrated out by Laplace's method."""
    r, split, cluster = len(model.y), model.gamma - COEFFICIENTS, model.cluster
    delta, variances = state[DELTA], np.exp(state[[TAU2, OMEGA2]])
    variance = math.exp(state[SIGMA2]) + delta**2
    propensity = state[model.gamma : model.alpha] @ model.columns[split:]
    gap = model.y - state[COEFFICIENTS : model.gamma] @ model.columns[:split, :r] - delta * propensity[:r]
    stretch = math.sqrt(variance / math.exp(state[SIGMA2]))
    # A respondent's standardized residual, and the arguments of Phi for respondents and the others,
    # are each an offset plus a loading on (alpha, chi).
    on_gap = -np.array([1.0, delta])
    parts = (
        (cluster[:r], gap / math.sqrt(variance), on_gap / math.sqrt(variance)),
        (
            cluster[:r],
            stretch * (propensity[:r] + delta * gap / variance),
            stretch * ([0, 1] + delta * on_gap / variance),
        ),
        (cluster[r:], -propensity[r:], np.array([0.0, -1.0])),
    )
    effects = state[model.alpha :].reshape(2, -1).T.copy()
    for _ in range(NEWTON_STEPS):
        total = -0.5 * (r * math.log(variance) + (effects**2 / variances + np.log(variances)).sum())
        gradient = -effects / variances
        information = np.tile(np.diag(1 / variances), (len(effects), 1, 1))
        for index, (groups, offset, loading) in enumerate(parts):
            x = offset + (effects @ loading)[groups]
            value, slope, curvature = (
                log_likelihood_terms(x, "probit") if index else (-x * x / 2, -x, x * 0 + 1)
            )
            total += value.sum()
            gradient += np.bincount(groups, slope, len(effects))[:, None] * loading
            information += np.bincount(groups, curvature, len(effects))[:, None, None] * np.outer(
                loading, loading
            )
        effects += np.linalg.solve(information, gradient[..., None])[..., 0]
    return float(total - 0.5 * np.linalg.slogdet(information)[1].sum())
