import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from ppmcli.engines.base import Sample, Settings, Streams
from ppmcli.engines.cluster import chains
from ppmcli.engines.cluster import model as cluster
from ppmcli.engines.cluster.parts import OUTCOME_LINK, PARTS, Prior, assemble
from ppmcli.engines.cluster.plausibility import OUT_OF_RANGE, UNSTABLE, doubts
from ppmcli.engines.cluster.prepare import prepare
from ppmcli.engines.cluster.regression import least_squares
from ppmcli.engines.cluster.spline import spline_residuals
from ppmcli.engines.cluster.starts import log_likelihood
from ppmcli.errors import CannotEstimate
from ppmcli.studies.cluster import SCENARIOS, population

SETTINGS = Settings((), ("mi",), draws=0, imputations=20, confidence=0.95, chains=2)


def synthetic(sizes=(10,) * 20, between=0.0, within=0.0, seed=1):
    """A sample, and its outcome before any went missing."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(len(sizes)), sizes)
    z = rng.normal(size=(len(group), 2))
    alpha, chi = rng.normal(size=(2, len(sizes)))[:, group]
    personal, noise = rng.normal(size=(2, len(group)))
    y = 5 + z @ [1, -1] + alpha + between * chi + within * personal + noise
    responds = 0.4 + z @ [0.6, 0.3] + chi + personal > 0
    return Sample(np.where(responds, y, np.nan), z, ("a", "b"), (True, True), group), y


def fit(model, sample, **settings):
    return cluster.fit(model, sample, replace(SETTINGS, **settings), Streams(1))


def imputed(result):
    return np.concatenate(list(result.imputations[0].blocks()))


def figures(result):
    return {row.name: row.value for row in result.diagnostics}


def codes(result):
    return [note.code for note in result.notes]


def refusal(model, sample):
    with pytest.raises(CannotEstimate) as caught:
        fit(model, sample)
    return caught.value


def test_reg_draws_from_the_posterior_predictive_t():
    sample, _ = synthetic(sizes=(4,) * 4)
    seen, design = sample.responded, np.column_stack([np.ones(16), sample.z])
    beta, (squares,), *_ = np.linalg.lstsq(design[seen], sample.y[seen])
    row, df = design[~seen][0], seen.sum() - 3
    scale = np.sqrt(squares / df * (1 + row @ np.linalg.solve(design[seen].T @ design[seen], row)))
    draws = imputed(fit("reg", sample, imputations=20_000))[:, 0]
    assert stats.kstest(draws, stats.t(df, row @ beta, scale).cdf).pvalue > 0.001


def test_reg_does_not_load_numba():
    script = (
        "import sys, numpy as np\n"
        "from ppmcli.engines import base\n"
        "from ppmcli.engines.cluster import model as cluster\n"
        "sample = base.Sample(np.array([1, 3, 2, 7, 5, np.nan]), np.empty((6, 0)))\n"
        "fit = cluster.fit('reg', sample, base.Settings((), ('mi',), 0, 5, 0.95), base.Streams(1))\n"
        "print(next(fit.imputations[0].blocks()).shape, 'numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "(5, 1) False"


@pytest.mark.parametrize(
    ("model", "within"), [("pcni", 0.0), ("pspcni", 0.0), ("poni", 2.0), ("psponi", 2.0)]
)
def test_a_large_sample_gives_back_its_parameters_and_missing_values(model, within):
    sample, full = synthetic((10,) * 150, between=2.0, within=within)
    result = fit(model, sample)
    found = figures(result)
    assert found["delta"] == pytest.approx(2, abs=3 * found["delta_sd"])
    assert found["delta_sd"] < 0.3
    assert [found["sigma2"], found["tau2"], found["omega2"]] == pytest.approx([1, 1, 1], rel=0.6)
    means = imputed(result).mean(axis=1)
    assert means.mean() == pytest.approx(full[~sample.responded].mean(), abs=3.5 * means.std())


@pytest.mark.parametrize("model", cluster.MODELS)
def test_results_do_not_depend_on_units(model):
    sample, _ = synthetic(between=1.0)
    rescaled = replace(sample, y=1e6 * sample.y + 3e7, z=sample.z * [1e-5, 1e8] + [2, 1e9])
    plain, other = fit(model, sample), fit(model, rescaled)
    assert (imputed(other) - 3e7) / 1e6 == pytest.approx(imputed(plain), abs=1e-3)
    assert figures(other)["sigma2"] == pytest.approx(1e12 * figures(plain)["sigma2"], rel=1e-4)


@pytest.mark.parametrize("model", cluster.MODELS)
def test_clusters_of_one_and_clusters_without_respondents_work(model):
    sample, _ = synthetic((1,) * 12 + (8,) * 14)
    sample.y[sample.cluster >= 23] = np.nan
    result = fit(model, sample)
    values = imputed(result)
    assert values.shape == (20, np.isnan(sample.y).sum())
    assert result.imputations[0].status == "ok"
    assert 0 < values.mean() < 10
    assert np.array_equal(values, imputed(result))


def test_imputations_follow_the_rows_order():
    sample, full = synthetic(between=0.0)
    order = np.random.default_rng(2).permutation(len(full))
    full = (full + 30 * sample.z[:, 0] + 5 * sample.cluster)[order]
    missing = ~sample.responded[order] & np.isin(sample.cluster, sample.cluster[sample.responded])[order]
    shuffled = Sample(np.where(missing, np.nan, full), sample.z[order], cluster=sample.cluster[order])
    assert np.abs(imputed(fit("pspcni", shuffled)).mean(axis=0) - full[missing]).max() < 5


def test_the_priors_scale_is_the_variance_within_clusters():
    sample, _ = synthetic()
    sample = replace(sample, z=np.column_stack([sample.z, sample.cluster % 3]))
    seen = sample.responded
    design = np.column_stack([sample.z, np.eye(20)[sample.cluster]])[seen]
    beta, _, rank, _ = np.linalg.lstsq(design, sample.y[seen])
    variance = np.sum((sample.y[seen] - design @ beta) ** 2) / (seen.sum() - rank)
    assert prepare(PARTS["re"], sample, least_squares(sample), SETTINGS).unit ** 2 == pytest.approx(variance)


@pytest.mark.parametrize("unit", [0.05, 1.0, 30.0])
def test_as_published_the_variances_have_the_papers_posterior(unit):
    """Against quadrature for a balanced one-way layout, under IG(0.1, 0.1) in the outcome's own unit."""
    rng = np.random.default_rng(3)
    y = unit * (rng.normal(size=(12, 1)) + rng.normal(size=(12, 6)))
    y[:, 5] = np.nan
    sample = Sample(y.ravel(), np.empty((72, 0)), cluster=np.repeat(np.arange(12), 6))
    result = fit("re", sample, imputations=200, as_published=True)
    grid = np.exp(np.linspace(-9, 11, 2000))
    sigma2, tau2 = grid[:, None], grid[None]
    within, between = 60 * y[:, :5].var(axis=1).mean(), 60 * y[:, :5].mean(axis=1).var()
    total = sigma2 + 5 * tau2
    density = -24 * np.log(sigma2) - within / (2 * sigma2) - 5.5 * np.log(total) - between / (2 * total)
    density -= 0.1 * (np.log(sigma2 * tau2) + 1 / sigma2 + 1 / tau2)
    for axis, name in enumerate(("tau2", "sigma2")):
        median = grid[np.searchsorted(special.softmax(density).sum(axis=axis).cumsum(), 0.5)]
        assert figures(result)[name] == pytest.approx(median, rel=0.1)
    assert result.imputations[0].correction == ""


def test_the_default_priors_are_named_as_a_correction():
    assert [fit(name, synthetic()[0]).imputations[0].correction for name in ("reg", "re")] == [
        "",
        "scaled_priors",
    ]


def test_the_default_prior_lets_the_link_explain_nearly_all_of_the_outcome():
    """sigma2 and tau2 are 1, and the link adds a variance of 100 within clusters."""
    found = [figures(fit("poni", synthetic((10,) * 30, 10.0, 10.0, seed)[0])) for seed in range(7)]
    assert np.median([run["sigma2"] for run in found]) < 2.5
    assert np.median([run["tau2"] for run in found]) < 2.5
    assert np.median([run["delta"] for run in found]) == pytest.approx(10, rel=0.08)


def test_spline_residuals_remove_a_curve_and_keep_the_noise():
    rng = np.random.default_rng(3)
    score, noise = rng.random(600), rng.normal(0, 0.3, (600, 2))
    basis = np.maximum(score[:, None] - np.arange(1, 20) / 20, 0)
    values = np.column_stack([np.sin(7 * score), 4 * score]) + noise
    assert np.std(spline_residuals(values, score, basis) - noise, axis=0).max() < 0.06


@pytest.mark.parametrize("columns", [0, 1])
def test_a_coarse_propensity_falls_back_to_linear_terms(columns):
    sample, _ = synthetic()
    coarse = Sample(sample.y, 1.0 * (sample.z[:, :columns] > 0), (), (False,) * columns, sample.cluster)
    assert codes(fit("pspcni", coarse)) == ["no_spline"]
    assert np.array_equal(imputed(fit("pspcni", coarse)), imputed(fit("pcni", coarse)))


def test_too_few_clusters_are_refused_and_few_are_noted():
    failure = refusal("re", synthetic((30,) * 3)[0])
    assert failure.status == "too_few_clusters"
    assert "3 clusters have respondents" in failure.message
    assert codes(fit("re", synthetic((30,) * 6)[0])) == ["few_clusters"]


def test_predictors_that_name_the_clusters_leave_too_few():
    sample, _ = synthetic((30,) * 6)
    assert refusal(
        "pcni", Sample(sample.y, np.eye(6)[sample.cluster, 1:], cluster=sample.cluster)
    ).status == ("too_few_clusters")


def test_too_few_respondents_are_refused():
    sample, _ = synthetic()
    sample.y[np.flatnonzero(sample.responded)[4:]] = np.nan
    assert {refusal(model, sample).status for model in cluster.MODELS} == {"too_few_respondents"}


def test_complete_separation_is_refused_where_response_is_modelled():
    sample, full = synthetic()
    by_predictor = replace(sample, y=np.where(sample.z[:, 0] > -0.5, full, np.nan))
    by_cluster = replace(sample, y=np.where(sample.cluster > 4, full, np.nan))
    assert refusal("pspre", by_predictor).status == refusal("poni", by_predictor).status == "separation"
    assert refusal("pcni", by_cluster).status == "separation"
    assert (
        fit("re", by_predictor).imputations[0].status == fit("re", by_cluster).imputations[0].status == "ok"
    )


def test_a_category_in_which_everybody_responds_is_noted_and_fitted():
    sample, full = synthetic()
    eager = np.arange(len(full)) % 9 == 0
    y, z = np.where(eager, full, sample.y), np.column_stack([sample.z, eager])
    result = fit("pspcni", Sample(y, z, (), (True, True, False), sample.cluster))
    assert codes(result) == ["separation"]
    assert imputed(result).mean() == pytest.approx(full[np.isnan(y)].mean(), abs=0.7)


@pytest.mark.parametrize("model", ["reg", "psponi"])
def test_degenerate_outcomes_are_imputed_exactly(model):
    sample, full = synthetic()
    assert imputed(fit(model, replace(sample, y=full))).shape == (20, 0)
    assert imputed(fit(model, replace(sample, y=0 * sample.y + 7))) == pytest.approx(7)
    line = replace(sample, y=0 * sample.y + 2 * sample.z[:, 0])
    assert imputed(fit(model, line))[0] == pytest.approx(2 * sample.z[~sample.responded, 0])


def test_an_outcome_that_is_constant_in_each_cluster_is_filled_from_the_cluster():
    sample, _ = synthetic()
    level = np.sin(sample.cluster)
    known = np.isin(sample.cluster, sample.cluster[sample.responded])[~sample.responded]
    values = imputed(fit("re", replace(sample, y=0 * sample.y + level)))
    assert values[0, known] == pytest.approx(level[~sample.responded][known], abs=0.01)


def test_an_outcome_with_two_values_is_marked():
    sample, _ = synthetic()
    result = fit("re", replace(sample, y=0 * sample.y + (sample.y > 5)))
    assert (result.imputations[0].status, codes(result)) == ("poor_fit", ["two_values"])


def test_the_mcmc_settings_are_obeyed_and_runs_lengthen():
    sample, _ = synthetic(between=3.0)
    short, long = (
        fit("pcni", sample, chains=3, thin=7),
        fit("pcni", sample, chains=1, imputations=200, burn_in=0),
    )
    assert (short.curves["trace:delta"].shape[0], figures(short)["thin"]) == (3, 7)
    assert figures(long)["sweeps"] > figures(short)["sweeps"]
    assert figures(long)["ess"] >= 400


def test_cutting_a_run_into_short_calls_changes_no_number(monkeypatch):
    sample, _ = synthetic()
    whole = imputed(fit("poni", sample))
    monkeypatch.setattr(chains, "ROW_SWEEPS_PER_CALL", 3 * len(sample.y))
    assert np.array_equal(imputed(fit("poni", sample)), whole)


def test_chains_that_never_agree_stop_at_the_cap(monkeypatch):
    monkeypatch.setattr(chains, "convergence", lambda draws: (1.1, 12.0))
    result = fit("re", synthetic()[0])
    assert (result.imputations[0].status, codes(result)) == ("not_converged", ["not_converged"])
    assert figures(result)["sweeps"] == 60 * 20


def test_chains_leave_a_mode_without_weight():
    units = population(SCENARIOS["mar, cubic mean, linear propensity"], 1)
    rows = ((np.cumsum(units.sizes) - units.sizes)[:, None] + np.arange(10)).ravel()
    y = np.where(units.responds, units.y, np.nan)[rows]
    result = fit("poni", Sample(y, units.x[rows], cluster=np.arange(len(rows)) // 10), imputations=50)
    assert figures(result)["restarted_chains"] > 0
    assert (result.imputations[0].status, codes(result)) == ("poor_fit", ["poor_fit"])


@pytest.mark.parametrize("model", ["poni", "psponi"])
def test_skewness_that_selection_cannot_explain_is_a_poor_fit(model):
    sample, full = synthetic((25,) * 24)
    rng = np.random.default_rng(5)
    y = np.where(rng.random(600) < 0.1, np.nan, 30 + full + 4 * rng.standard_exponential(600))
    result = fit(model, replace(sample, y=y), chains=4, imputations=100)
    assert (result.imputations[0].status, codes(result)) == ("poor_fit", ["poor_fit"])
    assert figures(result)["residual_skewness"] > 1 > figures(result)["residual_skewness_model"]


def test_skewness_that_selection_made_is_no_poor_fit():
    result = fit("poni", synthetic((10,) * 60, between=4.0, within=4.0)[0], imputations=40)
    found = figures(result)
    assert (result.imputations[0].status, codes(result)) == ("ok", ["extreme_link"])
    assert found["residual_skewness"] > 0.3
    assert found["residual_skewness_model"] == pytest.approx(found["residual_skewness"], abs=0.25)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mean_imputed_beyond_the_outcomes_limit_is_a_poor_fit(sign):
    sample, _ = synthetic()
    amounts = sign * np.abs(np.random.default_rng(6).normal(size=len(sample.y)))
    result = fit("poni", replace(sample, y=0 * sample.y + amounts))
    assert sign * imputed(result).mean() < 0
    assert result.imputations[0].status == "poor_fit"
    assert "out_of_range" in codes(result)


def test_a_limit_shows_as_a_pile_of_values_or_a_stop_at_zero():
    y, below = np.linspace(10, 20, 100), np.array([-1.0, -1.1])
    assert doubts(y, below) == []
    assert doubts(np.maximum(y, 12), below + 12) == doubts(y - 9.9, below) == [("poor_fit", OUT_OF_RANGE)]
    assert doubts(np.maximum(y, 12), below + 14) == []


def test_a_mean_that_the_data_leaves_open_is_marked():
    y = np.linspace(10, 20, 100)
    assert doubts(y, np.array([0.0, 15.0, 30.0])) == [("weak_proxy", UNSTABLE)]


def test_the_likelihood_that_compares_modes_matches_quadrature():
    rng = np.random.default_rng(4)
    y = np.where(np.arange(30) < 18, rng.normal(size=30), np.nan)
    model = assemble(OUTCOME_LINK, y, np.ones((30, 1)), np.ones((30, 1)), np.zeros(30, int), 0, Prior())
    delta, sigma2, tau2, omega2, beta, gamma = 0.8, 0.5, 0.7, 0.4, -0.6, 0.2
    grid = np.linspace(-4, 4, 161)
    alpha, chi = grid[:, None, None], grid[:, None]
    gap, variance = y[:18] - beta - alpha - delta * (gamma + chi), sigma2 + delta**2
    responds = special.ndtr((gamma + chi + delta * gap / variance) / np.sqrt(sigma2 / variance))
    density = (stats.norm.pdf(gap, scale=variance**0.5) * responds).prod(axis=2) * special.ndtr(
        -gamma - grid
    ) ** 12
    density *= np.outer(stats.norm.pdf(grid, scale=tau2**0.5), stats.norm.pdf(grid, scale=omega2**0.5))
    exact = np.log(integrate.simpson(integrate.simpson(density, x=grid), x=grid)) + 9 * np.log(2 * np.pi)
    state = np.array([delta, *np.log([sigma2, tau2, omega2, 1]), beta, gamma, 1.0, -1.0])
    assert log_likelihood(model, state) == pytest.approx(exact, abs=0.02)


def test_memory_does_not_grow_with_the_imputations():
    sample, _ = synthetic((5,) * 2000)

    def peak(imputations):
        tracemalloc.start()
        made = sum(
            map(len, fit("re", sample, imputations=imputations, burn_in=20, thin=1).imputations[0].blocks())
        )
        assert made == imputations
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    fit("re", synthetic()[0])
    assert peak(1000) < 1.2 * peak(200)
