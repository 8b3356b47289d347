import numpy as np
import pytest
from scipy import linalg, optimize, stats

from ppmcli.engines.weighting import scores


@pytest.fixture
def sample():
    rng = np.random.default_rng(1)
    z = rng.normal(size=(600, 3)) * [1, 50, 1e-3] + [0, 1e4, 0]
    y = stats.zscore(z) @ rng.normal(size=(3, 5)) + 2 * rng.normal(size=(600, 5))
    responded = rng.random(600) < stats.norm.cdf(0.4 + z[:, 0])
    y[~responded] = np.nan
    return z, y, responded


@pytest.mark.parametrize(("link", "law"), [("logit", stats.logistic), ("probit", stats.norm)])
def test_propensity_maximizes_the_likelihood(sample, link, law):
    z, _, responded = sample
    design = np.column_stack([np.ones(len(z)), stats.zscore(z)])
    sign = np.where(responded, 1, -1)
    best = optimize.minimize(lambda beta: -law.logcdf(sign * (design @ beta)).sum(), np.zeros(4)).x
    assert scores.propensity(z, responded, link).values == pytest.approx(design @ best, abs=1e-4)


def test_separation_gives_finite_propensities_in_the_right_order():
    z = np.arange(40.0)[:, None]
    score = scores.propensity(z, z[:, 0] > 9, "logit")
    assert score.separated
    assert np.all(np.diff(score.values) > 0)


def test_predictive_mean_is_least_squares_among_respondents(sample):
    z, y, responded = sample
    design = np.column_stack([np.ones(len(z)), stats.zscore(z)])
    known = y[responded, 0]
    fitted = design @ np.linalg.lstsq(design[responded], known)[0]
    assert scores.canonical(z, y[:, :1]).values == pytest.approx((fitted - known.mean()) / known.std())


@pytest.mark.parametrize("outcomes", [2, 5], ids=["fewer outcomes than predictors", "more"])
def test_canonical_solves_the_papers_eigenproblem(sample, outcomes):
    z, y, responded = sample
    y = y[:, :outcomes]
    joint = np.corrcoef(np.column_stack([y, z])[responded].T)
    yy, yz, zz = joint[:outcomes, :outcomes], joint[:outcomes, outcomes:], joint[outcomes:, outcomes:]
    roots, vectors = linalg.eigh(yz @ np.linalg.solve(zz, yz.T), yy)
    variate = stats.zscore(y[responded]) @ vectors[:, -1]
    score = scores.canonical(z, y)
    assert score.correlation == pytest.approx(np.sqrt(roots[-1]))
    assert abs(np.corrcoef(score.values[responded], variate)[0, 1]) == pytest.approx(score.correlation)
    squares = [np.corrcoef(variate, column)[0, 1] ** 2 for column in y[responded].T]
    assert score.variance_explained == pytest.approx(np.mean(squares))


def test_collinear_and_constant_columns_add_nothing(sample):
    z, y, _ = sample
    wide_y = np.column_stack([y, y[:, 0] + y[:, 1], 0 * y[:, 0] + 0.1])
    wide_z = np.column_stack([z, z[:, 0] - z[:, 1], np.ones(len(z))])
    plain, wide = scores.canonical(z, y), scores.canonical(wide_z, wide_y)
    assert wide.correlation == pytest.approx(plain.correlation)
    assert np.abs(wide.values) == pytest.approx(np.abs(plain.values))


def test_canonical_ignores_the_order_and_units_of_columns(sample):
    z, y, _ = sample
    other = scores.canonical(z[:, ::-1] * 1e9, y[:, ::-1] * [1e12, 1, 1e-12, 3, 1] + [0, 5, 0, 0, 0])
    assert other.values == pytest.approx(scores.canonical(z, y).values)


def test_outcomes_that_nobody_has_both_of_still_give_a_score():
    rng = np.random.default_rng(2)
    z = rng.normal(size=(2000, 2))
    y = z[:, :1] + rng.normal(size=(2000, 2))
    y[::2, 0] = y[1::2, 1] = np.nan
    assert np.corrcoef(scores.canonical(z, y).values, z[:, 0])[0, 1] > 0.99


def test_nothing_to_predict_gives_a_constant_score(sample):
    z, y, responded = sample
    assert not scores.canonical(z, y * 0 + 0.1).values.any()
    assert not scores.canonical(z[:, :0], y).values.any()
    assert not scores.canonical(z, y[:, :1] * np.nan).values.any()
    assert not scores.propensity(z, np.ones(len(z), dtype=bool), "logit").values.any()
    assert np.ptp(scores.propensity(z[:, :0], responded, "logit").values) == 0
