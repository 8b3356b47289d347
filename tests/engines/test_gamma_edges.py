"""Which units the gamma model keeps, its checks of fit, and data at the edges of what it can do."""

import numpy as np
import pytest
from gamma_data import INF, Run, kibble, settings, survey
from scipy import stats

from ppmcli.engines.base import Sample, Streams
from ppmcli.engines.gamma import model as gamma
from ppmcli.engines.gamma.proxy import usable
from ppmcli.errors import CannotEstimate

pytestmark = pytest.mark.filterwarnings("error")


def test_each_kind_of_excluded_unit_is_counted_once():
    y, z = survey()
    y[:3], z[2:6], z[6], z[7] = 0, np.nan, 0, -1
    y[6:8] = 1, np.nan
    run = Run(y, np.column_stack([z, 2 * z]), methods=("ml",))
    assert np.flatnonzero(~run.kept).tolist() == list(range(8))
    for code, count in (("missing_proxy", 4), ("zeros", 2), ("nonpositive_proxy", 2)):
        assert f"Left out {count} of 150" in run.notes[f"excluded_{code}"]
    assert run.rows["ml", 0.0].estimate == pytest.approx(Run(y[8:], z[8:]).rows["ml", 0.0].estimate)


def test_two_part_keeps_units_whose_proxy_is_zero():
    y, z = survey()
    z[:20], y[:12], y[12:20] = 0, 0, np.nan
    run, rest = Run(y, z, zeros="two_part"), Run(y[20:], z[20:])
    assert run.kept.all()
    assert "nonpositive_proxy" in run.notes
    assert not run.imputed()[:, :8].any()
    assert run.rows["ml", INF].estimate == pytest.approx(rest.rows["ml", INF].estimate * 130 / 150)


def test_nonrespondents_with_no_proxy_and_no_donor_are_left_out_or_refused():
    y, z = survey()
    y[0], z[0] = np.nan, 0
    assert "excluded_nonpositive_proxy" in Run(y, z, zeros="two_part", methods=("ml",)).notes
    with pytest.raises(CannotEstimate, match="not positive for 1 nonrespondent"):
        gamma.fit(Sample(y, z[:, None]), settings(), Streams(1))


@pytest.mark.parametrize(
    ("y", "z", "status"),
    [
        ([], [], "too_few_respondents"),
        ([np.nan] * 6, range(1, 7), "too_few_respondents"),
        ([1, 2, 4, 3, 0, np.nan], range(1, 7), "too_few_respondents"),
        ([2, 2, 2, 2, 2, np.nan], range(1, 7), "no_variation"),
        ([1, 2, 4, 3, 5, np.nan], [3] * 6, "no_proxy"),
        ([1, 2, 4, 3, 5, np.nan], [0] * 6, "no_proxy"),
    ],
)
def test_cells_that_cannot_be_fitted_say_why(y, z, status):
    sample = Sample(np.array(y, float), np.array(z, float)[:, None])
    assert usable(sample, settings())[0].shape == (len(y),)
    with pytest.raises(CannotEstimate) as failure:
        gamma.fit(sample, settings(), Streams(1))
    assert failure.value.status == status


@pytest.mark.parametrize("count", [3, 60])
def test_no_nonrespondents_gives_the_complete_data_estimate(count):
    z, y = kibble(count, 1, 0.8, np.random.default_rng(1))
    rows = Run(y, z).rows
    assert len(rows) == 6
    for row in rows.values():
        assert (row.estimate, row.se, row.fmi) == pytest.approx((y.mean(), stats.sem(y), 0))


@pytest.mark.parametrize("missing", [1, 2, 3])
def test_a_few_nonrespondents_change_little(missing):
    z, y = kibble(100, 0.6, 0.8, np.random.default_rng(2))
    mean, se = y.mean(), stats.sem(y)
    y[:missing] = np.nan
    run = Run(y, z)
    assert ("borrowed_variance" in run.notes) == (missing < 3)
    for row in run.rows.values():
        assert row.estimate == pytest.approx(mean, abs=0.4 * se)
        assert row.se == pytest.approx(se, rel=0.4)


def test_nonrespondents_all_of_one_size_still_vary_when_imputed():
    y, z = survey()
    z[np.isnan(y)] = 1.5
    run = Run(y, z)
    assert "borrowed_variance" in run.notes
    assert run.imputed().std(axis=1).min() > 0.3


def test_a_negative_implied_mean_is_put_at_zero():
    z, y = kibble(400, 2, 0.5, np.random.default_rng(3))
    y[:100], z[:100] = np.nan, z[:100] / 50
    run = Run(y, z)
    assert run.diagnostics["rejected_share"] > 0.99
    for method in ("ml", "bayes", "mi"):
        assert (run.rows[method, 0.0].status, run.rows[method, INF].status) == ("ok", "boundary")
        assert run.rows[method, INF].estimate == pytest.approx(np.nansum(y) / 400, rel=0.01)


def test_draws_near_the_boundary_are_truncated():
    z, y = kibble(200, 2, 0.6, np.random.default_rng(4))
    y[:80], z[:80] = np.nan, z[:80] * 0.42
    run = Run(y, z)
    assert 0.1 < run.diagnostics["rejected_share"] < 0.9
    assert (run.imputed(1) > 0).all()


def test_a_perfect_proxy_imputes_exactly():
    y, z = survey()
    run = Run(np.where(np.isnan(y), np.nan, 3 * z), z)
    assert run.fit.proxy.rho > 0.999999
    for row in run.rows.values():
        assert row.estimate == pytest.approx(3 * z.mean(), rel=0.02)
        assert row.status == "ok"
    assert run.imputed(1) == pytest.approx(np.tile(3 * z[np.isnan(y)], (40, 1)), rel=0.01)


def test_an_unrelated_proxy_has_no_estimate_at_infinity():
    y, z = survey(shape=5, slope=0)
    run = Run(y, 1 / z)
    assert run.fit.proxy.rho == 0
    assert run.rows["ml", 0.0].estimate == pytest.approx(np.nanmean(y))
    for method in ("ml", "bayes", "mi"):
        assert run.rows[method, INF].status == "no_proxy"
        assert np.isnan(run.rows[method, INF].estimate)


def test_a_weak_proxy_is_marked_at_infinity_only():
    run = Run(*survey(rho=0.15, seed=5))
    assert run.fit.proxy.rho > 0
    assert {key: row.status for key, row in run.rows.items()} == {
        (method, lam): "weak_proxy" if lam else "ok" for method, lam in run.rows
    }


def test_gamma_data_passes_the_checks_and_fits_better_than_normal():
    run = Run(*survey(2000, slope=0), methods=("ml",))
    found = run.diagnostics
    assert not run.notes
    assert found["aic_gamma"] < found["aic_normal"] - 100
    assert found["outcome_distance_gamma"] < 0.04 < found["outcome_distance_normal"]
    for name in ("outcome_shape", "proxy_shape", "variance_ratio", "residual_variance_ratio"):
        assert found[name] == pytest.approx(1, abs=0.15)
    assert found["outcome_skewness"] == pytest.approx(found["outcome_skewness_gamma"], abs=0.4)


def test_normal_data_fits_the_normal_model_better():
    z, y = np.random.default_rng(6).multivariate_normal([4, 4], [[1, 0.8], [0.8, 1]], 1000).T
    found = Run(np.abs(y), np.abs(z)).diagnostics
    assert found["aic_normal"] < found["aic_gamma"] - 10


def test_heavy_tails_are_a_poor_fit_and_mi_takes_the_datas_variance():
    rng = np.random.default_rng(7)
    z = rng.lognormal(0, 1.6, 3000)
    y = z * rng.lognormal(0, 0.4, 3000)
    se = stats.sem(y)
    y[np.flatnonzero(z < 5)[:100]] = np.nan
    run = Run(y, z)
    assert {"poor_fit", "observed_residuals"} <= set(run.notes)
    for (method, _), row in run.rows.items():
        assert row.status == ("ok" if method == "mi" else "poor_fit")
        shortfall = 1 if method == "mi" else run.diagnostics["variance_ratio"] ** 0.5
        assert row.se * shortfall == pytest.approx(se, rel=0.04)


def test_heavy_tails_and_a_middling_proxy_mark_mi_at_infinity():
    rng = np.random.default_rng(8)
    z = rng.lognormal(0, 1, 600)
    y = np.where(rng.random(600) < 0.4, np.nan, z * rng.lognormal(0, 1.2, 600))
    run = Run(y, z, methods=("mi",))
    assert [row.status for row in run.rows.values()] == ["ok", "poor_fit"]
    assert "heavy_tail" in run.notes


def test_unlike_shapes_are_noted():
    y, z = survey(500)
    assert "shapes_differ" in Run(y, z + 3, methods=("ml",)).notes


def test_ecdf_is_weighted_and_shows_no_respondents_value():
    y, z = survey()
    weight = 1 / np.sqrt(z)
    seen = ~np.isnan(y)
    run = Run(y, z, weight=weight, methods=("ml",))
    grid, observed, fitted, _ = run.fit.curves["ecdf:outcome"]
    assert not np.isin(grid, y).any()
    assert observed == pytest.approx([np.average(y[seen] <= at, weights=weight[seen]) for at in grid])
    assert np.abs(observed - fitted).max() <= run.diagnostics["outcome_distance_gamma"] < 0.2
    assert run.diagnostics["outcome_mean"] == pytest.approx(np.average(y[seen], weights=weight[seen]))


def test_chain_settings_are_followed():
    run = Run(*survey(), chains=3, burn_in=0, thin=3, draws=500, imputations=2)
    assert run.fit.curves["trace:rho"].shape[0] == 3
    assert run.diagnostics["ess:rho"] > 380
    assert len(run.imputed()) == 2


def test_a_proxy_with_an_intercept_marks_ml_and_leaves_mi_unbiased():
    rng = np.random.default_rng(9)
    z, complete = kibble(5000, 1, 0.8, rng)
    level = rng.random(5000) < 0.5
    y = np.where(rng.random(5000) < np.minimum(0.1 + 0.25 * z, 0.7), np.nan, complete)
    run = Run(y, np.column_stack([z, level, ~level]), methods=("ml", "mi"))
    assert "slope_differs" in run.notes
    assert [key for key, row in run.rows.items() if row.status != "poor_fit"] == [("mi", 0.0)]
    assert run.rows["ml", 0.0].estimate < complete.mean() - 0.025
    assert run.rows["mi", 0.0].estimate == pytest.approx(complete.mean(), abs=0.015)


def test_a_single_small_zero_never_makes_large_units_zero():
    y, z = survey()
    y[np.argmin(np.where(np.isnan(y), np.inf, z))] = 0
    run = Run(y, z, zeros="two_part", methods=("mi",), imputations=400)
    assert np.mean(run.imputed() == 0, axis=1).max() < 0.3


def test_differences_between_drawn_proxies_are_not_taken_for_poor_mixing():
    for seed in range(6):
        y, z = survey(200, shape=0.3, rho=0.999, seed=seed)
        noise = np.random.default_rng(seed).normal(size=200)
        assert "not_converged" not in Run(y, np.column_stack([z, noise]), methods=("mi",)).notes


def test_a_giant_nonrespondent_marks_the_models_own_standard_errors():
    y, z = survey(300, rho=0.9)
    assert Run(y, z).rows["ml", 0.0].status == "ok"
    run = Run(np.append(y, np.nan), np.append(z, 500))
    assert [run.rows[method, 0.0].status for method in ("ml", "bayes", "mi")] == [
        "poor_fit",
        "poor_fit",
        "ok",
    ]
    assert run.rows["mi", 0.0].se > 2 * run.rows["ml", 0.0].se
    assert "large_nonrespondents" in run.notes


def test_an_outcome_with_a_fixed_part_is_imputed_from_donors():
    """The fitted gamma's SD is over ten times this outcome's."""
    missing, z = survey(300, slope=0)
    full = 20 + z + np.random.default_rng(2).normal(0, 0.3, 300)
    run = Run(full + 0 * missing, z)
    assert run.imputed().std() < 2 * full.std()
    assert run.rows["mi", 0.0].estimate == pytest.approx(full.mean(), abs=0.1)
    assert run.rows["mi", 0.0].se < 1.5 * stats.sem(full)


def test_ten_draws_are_raised_to_enough_for_an_interval():
    y, z = survey()
    z = np.column_stack([z, z * np.random.default_rng(3).random(len(z))])
    few, many = (Run(y, z, methods=("bayes",), draws=draws).rows["bayes", 0.0] for draws in (10, 4000))
    assert few.status == "ok"
    assert few.ci_high - few.ci_low == pytest.approx(many.ci_high - many.ci_low, rel=0.15)


def test_ml_and_bayes_are_marked_wherever_mi_is():
    missing, z = survey(500, shape=1.5, slope=0)
    run = Run(z * np.random.default_rng(4).gamma(5, 1 / 5, 500) + 0 * missing, z)
    assert run.rows["ml", 0.0].status == "ok"
    assert {run.rows[method, INF].status for method in ("ml", "bayes", "mi")} == {"poor_fit"}
