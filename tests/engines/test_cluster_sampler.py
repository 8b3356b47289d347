"""A joint-distribution test of the six samplers, after Geweke (2004).

Parameters come from their prior and data from the model, so the parameters are a draw from the
posterior. A right sampler leaves them one: every function of parameters and data keeps its mean.
Replicates are independent, so the test needs no estimate of autocorrelation.
"""

import numpy as np
import pytest
from scipy import special

from ppmcli.engines.cluster import gibbs, moves, sampler
from ppmcli.engines.cluster.numerics import log_cdf, normal_above
from ppmcli.engines.cluster.parts import (
    CLUSTER_LINK,
    COEFFICIENTS,
    NO_LINK,
    OUTCOME_LINK,
    PARTS,
    Prior,
    assemble,
)

PRIOR = Prior(shape=3.0, scales=(2.0, 1.5, 2.5, 3.0), delta=0.7, beta=1.5, gamma_intercept=2.0, gamma=3.0)
CLUSTER = np.repeat(np.arange(6), [1, 2, 3, 4, 6, 8])
SCORE = np.cos(np.arange(len(CLUSTER)) * 2.4) + 0.3 * (CLUSTER - 3)
W = np.column_stack([np.ones(len(CLUSTER)), SCORE])
BASIS = np.maximum(SCORE[:, None] - [-0.6, 0.0, 0.6], 0)
LIMIT = 4.0  # standard errors; about 150 comparisons are made in all


def from_prior(parts, rng):
    """A state and its model, with both respondents and nonrespondents."""
    d = np.column_stack([W, BASIS]) if parts.spline else W
    knots, linked = d.shape[1] - 2, parts.link != NO_LINK
    while True:
        sigma, tau, omega, phi = sds = np.sqrt(np.array(PRIOR.scales) / rng.gamma(PRIOR.shape, size=4))
        delta = rng.normal(0, PRIOR.delta**-0.5) * linked
        beta = rng.normal(0, [PRIOR.beta**-0.5] * 2 + [phi] * knots)
        gamma = rng.normal(0, [PRIOR.gamma_intercept**-0.5, PRIOR.gamma**-0.5])
        alpha, chi = rng.normal(0, tau, 6), rng.normal(0, omega, 6) * linked
        z = rng.normal(W @ gamma + chi[CLUSTER])
        y = rng.normal(
            d @ beta + alpha[CLUSTER] + delta * (z if parts.link == OUTCOME_LINK else chi[CLUSTER]), sigma
        )
        if 0 < (z > 0).sum() < len(z):
            state = np.concatenate([[delta], 2 * np.log(sds), beta, gamma[: 2 * linked], alpha, chi])
            model = assemble(parts.link, np.where(z > 0, y, np.nan), d, W, CLUSTER, knots, PRIOR)
            return model, state, y[z <= 0]


def features(model, state, missing):
    """Parameters, their standardized sizes, and the fit to the observed and the missing data."""
    delta, r, split = state[0], len(model.y), model.gamma - COEFFICIENTS
    sigma2, tau2, omega2, phi2 = np.exp(state[1:COEFFICIENTS])
    beta, gamma, alpha, chi = np.split(state, [COEFFICIENTS, model.gamma, model.alpha, model.chi])[1:]
    propensity = gamma @ model.columns[split:] + chi[model.cluster]
    link = chi[model.cluster] if model.link == CLUSTER_LINK else propensity
    gap = (
        np.concatenate([model.y, missing])
        - beta @ model.columns[:split]
        - alpha[model.cluster]
        - delta * link
    )
    margin = np.concatenate([propensity[:r], -propensity[r:]])
    sizes = [
        np.sum(gap[:r] ** 2) / sigma2,
        np.sum(gap[r:] ** 2) / sigma2,
        alpha @ alpha / tau2,
        chi @ chi / omega2,
        beta[2:] @ beta[2:] / phi2,
        beta[:2] @ beta[:2],
        gamma @ gamma,
        delta**2,
    ]
    signed = [delta * gap[:r].mean(), delta * gap[r:].mean(), delta * alpha @ chi, alpha @ alpha, chi @ chi]
    fit = special.log_ndtr(margin).sum()
    return np.concatenate([state[: model.alpha], np.log1p(sizes), np.arcsinh(signed), [fit]])


def worst_drift(name, replicates, sweeps, advance=sampler.advance):
    """The largest change in a feature's mean, in standard errors."""
    rng = np.random.default_rng(2007)
    changes = []
    for _ in range(replicates):
        model, state, missing = from_prior(PARTS[name], rng)
        before, centres = features(model, state, missing), np.empty((1, len(missing)))
        advance(model, state, sweeps, np.empty((1, 6)), centres, rng)
        changes.append(features(model, state, rng.normal(centres[0], np.exp(state[1] / 2))) - before)
    changes = np.array(changes)
    changes = changes[:, changes.any(axis=0)]
    return np.abs(changes.mean(axis=0) / changes.std(axis=0)).max() * np.sqrt(replicates)


@pytest.mark.parametrize("name", PARTS)
def test_each_sampler_keeps_the_joint_distribution(name):
    assert worst_drift(name, replicates=1500, sweeps=15) < LIMIT


def without_jacobian(displace):
    return lambda *arguments: (displace(*arguments)[0], 0.0)


def half_the_noise(solve):
    return lambda precision, values, noise, rng: solve(precision, values, noise / 2, rng)


@pytest.mark.parametrize(
    ("name", "module", "function", "spoil"),
    [
        ("pspre", gibbs, "solve_and_draw", half_the_noise),
        ("pcni", moves, "_displace", without_jacobian),
    ],
)
def test_the_joint_test_catches_a_wrong_update(monkeypatch, name, module, function, spoil):
    monkeypatch.setattr(module, function, spoil(getattr(module, function)))
    assert worst_drift(name, replicates=400, sweeps=2, advance=sampler.advance.__wrapped__) > LIMIT


def test_log_cdf_matches_scipy():
    points = np.linspace(-31.9, 12, 2001)
    assert [log_cdf(x) for x in points] == pytest.approx(special.log_ndtr(points), abs=1e-9)
    assert log_cdf(-100.0) == pytest.approx(special.log_ndtr(-100.0), rel=1e-3)


@pytest.mark.parametrize("bound", [-2.0, 0.0, 0.7, 30.0])
def test_truncated_normal_draws_have_the_right_distribution(bound):
    rng = np.random.default_rng(1)
    draws = np.sort([normal_above(bound, rng) for _ in range(4000)])
    cdf = -np.expm1(special.log_ndtr(-draws) - special.log_ndtr(-bound))
    assert np.abs(cdf - np.arange(4000) / 4000).max() < 1.95 / np.sqrt(4000)


def test_a_nan_bound_ends_the_draw():
    assert np.isnan(normal_above(np.nan, np.random.default_rng(1)))
