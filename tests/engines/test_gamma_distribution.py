"""Kibble's density, the variate generators and the sampler, each against another way to compute it."""

import numpy as np
import pytest
from gamma_data import kibble, log_density
from scipy import integrate, special, stats

from ppmcli.engines.gamma import margin
from ppmcli.engines.gamma.kibble import (
    conditional_mean,
    conditional_variance,
    draw_conditional,
    draw_tilt,
    log_scaled_bessel,
    summarize,
)
from ppmcli.engines.gamma.ml import fit_respondents
from ppmcli.engines.gamma.posterior import draw_kibble, draw_shapes
from ppmcli.engines.gamma.proxy import PositiveProxy, draw_slopes
from ppmcli.engines.gamma.sampler import Schedule
from ppmcli.engines.summaries import convergence


def grid_cdf(grid, density):
    area = integrate.cumulative_trapezoid(density, grid, initial=0)
    return lambda at: np.interp(at, grid, area / area[-1])


def our_density(x, y, shape, rho):
    """The engine's density of one pair with unit means, from its likelihood for data scaled to 1."""
    pairs = summarize(np.array([[x]]), np.array([y]))
    point = np.array([[[np.log(shape), special.logit(rho), -np.log(x * y) / 2]]])
    tilted = pairs.concentration(point) * (np.cosh(np.log(x / y) / 2) - 1)
    return np.exp(pairs.log_likelihood(point) - tilted).item() / (x * y)


def test_bessel_agrees_with_scipy_on_both_sides_of_the_expansion():
    order, z = np.meshgrid([-0.99, -0.5, 0, 0.3, 4, 40, 59, 61, 200], np.geomspace(10, 1e8, 200))
    assert log_scaled_bessel(order, z) == pytest.approx(np.log(special.ive(order, z)), abs=1e-8)


@pytest.mark.parametrize(("order", "z"), [(5000.0, 3.0), (50.0, 1e-30), (-0.9, 1e-30), (-0.5, 2.0)])
def test_bessel_agrees_with_its_series_where_it_would_underflow(order, z):
    k = np.arange(60)
    terms = (2 * k + order) * np.log(z / 2) - special.gammaln(k + 1) - special.gammaln(k + order + 1)
    assert log_scaled_bessel(np.array([order]), np.array([z])) == pytest.approx(special.logsumexp(terms) - z)


@pytest.mark.parametrize(("shape", "rho", "x"), [(0.6, 0.3, 0.2), (1, 0.9, 2), (4, 0.99, 0.7)])
def test_density_integrates_to_the_gamma_margin_with_the_stated_moments(shape, rho, x):
    def moment(power):
        return integrate.quad(lambda y: y**power * our_density(x, y, shape, rho), 0, 40, points=[x, 2 * x])[0]

    total = moment(0)
    mean = moment(1) / total
    assert total == pytest.approx(stats.gamma.pdf(x, shape, scale=1 / shape), rel=1e-6)
    assert mean == pytest.approx(conditional_mean(x, rho), rel=1e-6)
    assert moment(2) / total - mean**2 == pytest.approx(conditional_variance(x, shape, rho), rel=1e-4)


@pytest.mark.parametrize(
    ("shape", "rho", "digits"), [(0.2, 0.5, 99), (1, 0.999, 99), (30, 0.9, 99), (9, 0.9, 0)]
)
def test_gauss_rule_gives_the_sum_over_units(shape, rho, digits):
    x, y = kibble(5000, shape, rho, np.random.default_rng(1))
    if digits == 0:
        x, y = np.ceil(x), np.ceil(y)
    ours = summarize(x[None], y).log_likelihood(np.array([[[np.log(shape), special.logit(rho), 0.1]]]))
    rate = shape * np.exp(-0.1)
    assert ours.item() == pytest.approx(
        log_density(x / x.mean(), y / y.mean(), shape, rate, rate, rho).sum(), abs=1e-3
    )


@pytest.mark.parametrize(("shape", "rho", "x"), [(0.3, 0.5, 0.1), (2, 0.999, 3), (1, 0.0, 5)])
def test_conditional_draws_are_noncentral_chi_square(shape, rho, x):
    rate = shape / (1 - rho)
    drawn = draw_conditional(np.full(20000, x), shape, rho, np.random.default_rng(2))
    assert stats.kstest(2 * rate * drawn, stats.ncx2(2 * shape, 2 * rho * rate * x).cdf).pvalue > 0.001


@pytest.mark.parametrize("concentration", [0.2, 3.0, 500.0])
def test_tilt_has_its_exact_distribution(concentration):
    drawn = draw_tilt(np.full(20000, concentration), np.random.default_rng(3))
    grid = np.linspace(-8, 8, 40001)
    assert stats.kstest(drawn, grid_cdf(grid, np.exp(-concentration * (np.cosh(grid) - 1)))).pvalue > 0.001


def test_mean_is_a_truncated_inverse_gamma():
    ones = np.ones(20000)
    drawn = margin.draw_mean(2 * ones, 0.7 * ones, 5 * ones, np.random.default_rng(4))
    exact = stats.invgamma(0.7, scale=1.4)
    assert stats.kstest(drawn, lambda at: exact.cdf(at) / exact.cdf(5)).pvalue > 0.001


@pytest.mark.parametrize("shape", [0.05, 1, 300])
def test_ml_shape_agrees_with_scipy(shape):
    x = np.random.default_rng(5).gamma(shape, size=200)
    ours = margin.ml_shape(margin.mean_and_spread(x, np.ones(200))[1])
    assert ours == pytest.approx(stats.gamma.fit(x, floc=0)[0], rel=1e-7)


def test_shape_draws_follow_the_posterior_found_by_integrating_over_the_rate():
    x = np.random.default_rng(6).gamma(1.5, size=6)
    log_shape, log_rate = np.linspace(-5, 4, 300), np.linspace(-25, 6, 600)
    joint = stats.gamma.logpdf(x[:, None, None], np.exp(log_shape)[:, None], scale=np.exp(-log_rate)).sum(0)
    spread = margin.mean_and_spread(x[None], np.ones((1, 6)))[1]
    drawn = draw_shapes(np.array([6.0]), spread, Schedule(4, 2000, 15, 4), np.random.default_rng(7))
    assert stats.kstest(np.log(drawn), grid_cdf(log_shape, np.exp(joint).sum(axis=1))).pvalue > 0.001


@pytest.mark.parametrize("rho", [0.2, 0.99])
def test_sampler_agrees_with_the_posterior_on_a_grid(rho):
    x, y = kibble(20, 1.3, rho, np.random.default_rng(8))
    x = 70 * x
    fitted = fit_respondents(x, y)
    ours = draw_kibble(fitted.pairs, fitted.point, Schedule(4, 5000, 15, 1), np.random.default_rng(9))

    logits = np.linspace(-9, 3, 30) if rho < 0.5 else np.linspace(1, 8, 30)
    tilts = np.linspace(-1, 1, 21) * np.sqrt(1 - rho)
    log_shape, logit, size, tilt = np.ix_(
        np.linspace(-1.4, 1.8, 22), logits, np.linspace(-1.3, 1.6, 22), tilts
    )
    shape, rhos = np.exp(log_shape), special.expit(logit)
    mean_x, mean_y = x.mean() * np.exp(size + tilt), y.mean() * np.exp(size - tilt)
    # The product of the rates is free of the tilt, so the Bessel function is needed only at a tilt of 0.
    rate_x, rate_y = shape / np.exp(size) / x.mean(), shape / np.exp(size) / y.mean()
    value = sum(log_density(a, b, shape, rate_x, rate_y, rhos) for a, b in zip(x, y, strict=True))
    value = value - ((shape / mean_x - rate_x) * x.sum() + (shape / mean_y - rate_y) * y.sum()) / (1 - rhos)
    mass = np.exp(value - value.max()) * rhos * (1 - rhos)
    mass /= mass.sum()
    exact = [shape, rhos, mean_x, mean_y, mean_x / mean_y]
    for drawn, values in zip([*ours, ours[2] / ours[3]], exact, strict=True):
        mean = (mass * values).sum()
        sd = np.sqrt((mass * (values - mean) ** 2).sum())
        assert drawn.mean() == pytest.approx(mean, abs=0.04 * sd)
        assert drawn.std() == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize("rho", [0.01, 0.5, 0.99, 0.9999])
def test_sampler_mixes_at_any_rho(rho):
    fitted = fit_respondents(*kibble(80, 1.0, rho, np.random.default_rng(10)))
    drawn = draw_kibble(fitted.pairs, fitted.point, Schedule(4, 1000, 15, 1), np.random.default_rng(11))
    for values in drawn:
        rhat, effective = convergence(values.reshape(4, -1))
        assert rhat < 1.01
        assert effective > (1600 if rho > 0.9 else 600)


def test_slopes_match_plain_redrawing_when_most_draws_are_rejected():
    basis = np.array([[0.05, 1.0], [0.2, -1.0], [1.0, 0.0]])
    centre = np.array([1.0, 0.0])
    proxy = PositiveProxy(np.ones(3, bool), basis, centre, np.arange(2), centre, 0.25 * 200**2, 200)
    rng = np.random.default_rng(12)
    ours, rejected = draw_slopes(proxy, 5000, rng)
    plain = centre + stats.multivariate_t(shape=np.eye(2) * 0.25 * 200 / 198, df=198).rvs(60000, rng)
    kept = (plain @ basis.T > 0).all(axis=1)
    assert rejected == pytest.approx(1 - kept.mean(), abs=0.02)
    assert rejected > 0.7
    for axis in range(2):
        assert stats.ks_2samp(ours[:, axis], plain[kept, axis]).pvalue > 0.001
