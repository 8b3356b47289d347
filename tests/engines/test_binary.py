import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from ppmcli.engines.base import Sample, Settings, Streams
from ppmcli.engines.binary import density, posterior, proportion, sampler
from ppmcli.engines.binary import model as binary
from ppmcli.engines.binary.likelihood import maximum_likelihood
from ppmcli.engines.binary.probit import fit_probit
from ppmcli.engines.binary.two_step import biserial, two_step
from ppmcli.engines.mixture import g, phi_of
from ppmcli.errors import CannotEstimate
from ppmcli.survey.estimands import Estimands

INF = math.inf
ALL = Settings((0.0, 1.0, INF, "uniform"), ("ml", "bayes", "mi"), 1000, 40, 0.95)
ML = replace(ALL, lambdas=(0.0, 1.0, INF), methods=("ml",))


def simulate(seed, n=1000, rho=0.6, lam=0.0, rate=0.3, missing=0.35, shift=0.4, terms=3):
    """A sample from the model, and the true proportion."""
    rng = np.random.default_rng(seed)
    absent, x = rng.random(n) < missing, rng.normal(size=n)
    moved = g(phi_of(lam), rho) * shift
    latent = special.ndtri(rate) + rho * x + math.sqrt(1 - rho**2) * rng.normal(size=n) + absent * moved
    z = np.column_stack([x + absent * shift, rng.normal(size=(n, terms - 1))])
    truth = (1 - missing) * rate + missing * special.ndtr(special.ndtri(rate) + moved)
    return Sample(np.where(absent, np.nan, latent > 0), z), truth


def run(sample, settings=ALL, seed=1):
    """The fit, and its estimates by method and lambda, with MI pooled."""
    fit = binary.fit(sample, settings, Streams(seed))
    estimands = Estimands(sample.y, proportion=True)
    pooled = [estimands.imputed(one, settings.confidence)[0].estimate for one in fit.imputations]
    return fit, {(row.method, row.lam): row for row in (*fit.estimates, *pooled)}


def codes(fit):
    return {note.code for note in fit.notes}


def assert_proper(rows):
    for row in rows.values():
        assert 0 <= row.ci_low <= row.estimate <= row.ci_high <= 1, row
        assert row.ci_high - row.ci_low > 1e-5 and row.se > 0, row


def test_ml_agrees_with_the_authors_functions_on_nhanes(shared):
    data = pd.read_csv(shared / "data" / "nhanes3_adults.csv")
    z = pd.get_dummies(data[["HSAGEIR", "gender", "race_ethn", "hh_num"]], drop_first=True)
    fit, _ = run(Sample(data["high_sbp"].to_numpy(), z.to_numpy(float)), ML)
    expected = pd.read_csv(shared / "reference" / "nhanes3-binary.csv")["value"]
    assert [*(row.estimate for row in fit.estimates), fit.proxy.rho] == pytest.approx(
        list(expected), abs=2e-5
    )


def test_biserial_maximizes_the_likelihood():
    sample, _ = simulate(1, missing=0, rate=0.1)
    x, event = stats.zscore(sample.z[:, 0]), sample.y == 1

    def loss(rho):
        chance = stats.norm.cdf((stats.norm.ppf(event.mean()) + rho * x) / math.sqrt(1 - rho**2))
        return -stats.bernoulli.logpmf(event, chance).sum()

    best = optimize.minimize_scalar(loss, bounds=(0, 0.95), options={"xatol": 1e-9}).x
    assert biserial(7 + 3 * x, event) == pytest.approx(best, abs=1e-6)
    assert biserial(-x, event) == pytest.approx(-best, abs=1e-6)


def test_ml_standard_error_matches_a_jackknife_that_refits_the_proxy():
    sample, _ = simulate(2, n=700, rho=0.8)
    z = sample.z + np.outer(~sample.responded, [0, 1.5, -1])  # so that the proxy's direction matters
    phi = np.array([0.0, 0.5, 1.0])

    def found(rows):
        probit = fit_probit(Sample(sample.y[rows], z[rows]))
        return two_step(probit, biserial(probit.design @ probit.coefficients, probit.event))

    def proportion(at):
        gain = g(phi, at.rho)
        others = special.ndtr((at.threshold + gain * at.shift) / np.sqrt(1 + gain**2 * (at.ratio - 1)))
        return at.responding * special.ndtr(at.threshold) + (1 - at.responding) * others

    rows = np.arange(700)
    jackknife = np.std([proportion(found(rows != row)) for row in rows], axis=0) * math.sqrt(699)
    assert maximum_likelihood(found(rows), phi, 0.95, weak=False)[1] == pytest.approx(jackknife, rel=0.04)


@pytest.mark.parametrize("lam", [0.0, 1.0, INF])
def test_intervals_cover_at_the_true_lambda(lam, monkeypatch):
    monkeypatch.setattr(binary, "PHI_GRID", np.zeros(1))
    monkeypatch.setattr(binary, "SHORTEST_CHAIN", 20)
    settings = replace(ALL, lambdas=(lam,), draws=600, chains=12, burn_in=25, imputations=24)
    covered = []
    for seed in range(120):
        sample, truth = simulate(seed, n=500, rho=0.65, lam=lam)
        covered.append(
            [row.ci_low <= truth <= row.ci_high for row in run(sample, settings, seed)[1].values()]
        )
    # The Monte Carlo error of each share is 0.02.
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=0.049)


@pytest.mark.parametrize("lam", [0.0, 1.0, INF])
def test_the_methods_agree_and_find_the_truth_in_a_large_sample(lam):
    sample, truth = simulate(3, n=20_000, lam=lam, rho=0.7)
    _, rows = run(sample, replace(ALL, lambdas=(lam,), imputations=200))
    ml = rows["ml", lam]
    assert abs(ml.estimate - truth) < 3 * ml.se
    assert (ml.ci_high - ml.ci_low) / 2 == pytest.approx(1.96 * ml.se, rel=0.01)
    for row in rows.values():
        assert row.status == "ok"
        assert row.estimate == pytest.approx(ml.estimate, abs=0.3 * ml.se)
        assert row.se == pytest.approx(ml.se, rel=0.1)


def test_the_flat_prior_spans_the_lambdas():
    _, rows = run(simulate(4, n=8000, shift=0.8)[0])
    assert ("ml", "uniform") not in rows
    for method in ("bayes", "mi"):
        flat = rows[method, "uniform"]
        assert rows[method, 0.0].estimate < flat.estimate < rows[method, INF].estimate
        assert flat.se > 2 * rows[method, 1.0].se


def test_the_curve_passes_through_the_ml_rows_and_ml_draws_nothing(monkeypatch):
    monkeypatch.setattr(Streams, "rng", None)
    fit, rows = run(simulate(5)[0], ML)
    assert fit.curves["phi"].shape == (4, 201)
    for lam, at in ((0.0, 0), (1.0, 100), (INF, 200)):
        row = rows["ml", lam]
        assert fit.curves["phi"][:, at] == pytest.approx([phi_of(lam), row.estimate, row.ci_low, row.ci_high])


def test_units_and_the_choice_of_event_do_not_matter():
    sample, _ = simulate(6)
    rows = run(sample, ML)[1]
    mirrored = run(Sample(1 - sample.y, sample.z[:, ::-1] * [1e9, 1e-6, -3] + [1e12, 0, 5]), ML)[1]
    for key, row in rows.items():
        other = mirrored[key]
        assert (1 - other.estimate, other.se, 1 - other.ci_high) == pytest.approx(
            (row.estimate, row.se, row.ci_low), rel=1e-4
        )


def test_a_row_does_not_depend_on_the_other_lambdas_or_methods():
    sample, _ = simulate(7)
    fit, rows = run(sample)
    for method in ("bayes", "mi"):
        alone = run(sample, replace(ALL, lambdas=(1.0,), methods=(method,)))[1]
        assert repr(alone[method, 1.0]) == repr(rows[method, 1.0])
    first, second = (np.concatenate(list(fit.imputations[0].blocks())) for _ in range(2))
    assert first.shape == (40, np.isnan(sample.y).sum())
    assert np.array_equal(first, second) and set(first.ravel()) == {0.0, 1.0}


def test_mi_rises_smoothly_with_lambda():
    settings = replace(ALL, lambdas=tuple(np.linspace(0, 1, 11).tolist()), methods=("mi",), imputations=20)
    rows = run(simulate(7, shift=0.2)[0], settings)[1]
    assert np.all(np.diff([row.estimate for row in rows.values()]) > 0)


def test_the_tabled_log_cdf_is_exact_enough():
    margin = np.linspace(-40, 30, 100_003)
    value, slope = density.log_cdf(margin)
    assert np.abs(value - stats.norm.logcdf(margin)).max() < 1e-9
    assert np.abs(slope - np.exp(stats.norm.logpdf(margin) - stats.norm.logcdf(margin))).max() < 1e-6


def test_the_sampler_matches_quadrature_on_a_skewed_posterior():
    z = np.repeat([[0.0], [1.0]], [60, 15], axis=0)
    probit = fit_probit(Sample((np.arange(75) < 9) * 1.0, z))
    run = sampler.run_chains(probit, 10_000, ALL, np.random.default_rng(1))
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 201)] * 2), axis=-1).reshape(-1, 2)
    log_density = special.log_ndtr(grid @ probit.design.T * probit.sign).sum(axis=1)
    weight = special.softmax(log_density - 0.5 * grid**2 @ probit.prior_precision)
    mean, draws = weight @ grid, np.concatenate(run.drawn)
    assert probit.separated and run.status == "ok"
    assert draws.mean(axis=0) == pytest.approx(mean, abs=0.025)
    assert draws.std(axis=0) == pytest.approx(np.sqrt(weight @ (grid - mean) ** 2), rel=0.06)


def test_chains_that_do_not_mix_are_reported(monkeypatch):
    monkeypatch.setattr(sampler, "convergence", lambda _: (1.3, 20.0))
    fit, rows = run(simulate(8, n=200)[0], replace(ALL, lambdas=(0.0,)))
    assert [row.status for row in rows.values()] == ["ok", "not_converged", "not_converged"]
    assert "not_converged" in codes(fit)


def test_binning_keeps_the_expected_count_of_events():
    proxy = np.random.default_rng(1).exponential(size=(3, 5000))
    means, counts = proportion._binned(proxy)
    binned = (counts * special.ndtr(means - 2)).sum(axis=1)
    assert binned == pytest.approx(special.ndtr(proxy - 2).sum(axis=1), rel=2e-4)


@pytest.mark.parametrize("events", [1, 3])
def test_very_rare_events(events):
    sample, _ = simulate(9, n=1500)
    y = np.where(sample.responded, 0.0, np.nan)
    y[np.flatnonzero(sample.responded)[:events]] = 1
    _, rows = run(replace(sample, y=y))
    assert_proper(rows)
    assert all(rows[method, 0.0].ci_high < 0.02 for method in ALL.methods)
    assert rows["ml", INF].status == "weak_proxy"


@pytest.mark.parametrize("answer", [0.0, 1.0])
def test_respondents_who_all_agree_give_lambda_zero_only(answer):
    sample, _ = simulate(10, n=200)
    fit, rows = run(replace(sample, y=np.where(sample.responded, answer, np.nan)))
    at_zero = {key: row for key, row in rows.items() if key[1] == 0}
    assert_proper(at_zero)
    assert all(abs(row.estimate - answer) < 0.01 and row.status == "boundary" for row in at_zero.values())
    assert {row.status for key, row in rows.items() if key[1] != 0} == {"no_variation"} == codes(fit)


def test_without_predictors_only_lambda_zero_is_estimated():
    sample, _ = simulate(11)
    _, rows = run(Sample(sample.y, np.empty((1000, 0))))
    assert rows["ml", 0.0].estimate == pytest.approx(np.nanmean(sample.y))
    assert rows["mi", 0.0].se == pytest.approx(rows["ml", 0.0].se, rel=0.15)
    assert rows["bayes", 1.0].status == "no_proxy"


def test_complete_separation_recovers_the_hidden_answers():
    sample, _ = simulate(12, shift=0.8)
    full = sample.z[:, 0] > 0.5
    fit, rows = run(replace(sample, y=np.where(sample.responded, full, np.nan)))
    assert_proper(rows)
    assert "separation" in codes(fit) and rows["ml", 0.0].status == "boundary"
    assert all(abs(row.estimate - full.mean()) < 0.02 for row in rows.values())


def test_a_rare_category_without_events_does_not_dominate_the_proxy():
    sample, _ = simulate(13, n=3000, rho=0.4)
    rare = np.arange(3000) < 20
    fit, _ = run(Sample(np.where(rare, 0.0, sample.y), np.column_stack([sample.z, rare])))
    assert "separation" in codes(fit)
    assert fit.proxy.rho < 0.55 and np.median(fit.curves["trace:rho"]) < 0.55


@pytest.mark.parametrize("missing", [0, 1, 2, 3])
def test_no_or_few_nonrespondents(missing):
    sample, _ = simulate(14, n=400, missing=0)
    sample.y[:missing] = np.nan
    fit, rows = run(sample)
    assert_proper(rows)
    assert ("borrowed_variance" in codes(fit)) == (missing in (1, 2))
    share = np.nanmean(sample.y)
    for row in rows.values():
        assert row.estimate == pytest.approx(share, abs=0.008 if missing else 1e-12)
        assert row.se == pytest.approx(math.sqrt(share * (1 - share) / 400), rel=0.08)
        assert missing or row.fmi == 0


def test_an_unrelated_proxy_never_gives_a_tight_interval_at_infinity():
    sample, _ = simulate(15, n=4000, rho=1e-3, shift=0.3, terms=5)
    fit, rows = run(sample)
    assert_proper(rows)
    assert "weak_proxy" in codes(fit) and rows["ml", 0.0].status == "ok"
    for method in ALL.methods:
        assert rows[method, INF].status == "weak_proxy"
        assert rows[method, INF].ci_high - rows[method, INF].ci_low > 0.15


def test_nonrespondents_who_are_all_alike_are_past_the_boundary():
    sample, _ = simulate(16)
    fit, rows = run(replace(sample, z=np.where(sample.responded[:, None], sample.z, 0.5)))
    assert_proper(rows)
    assert [rows[method, INF].status for method in ALL.methods] == ["boundary"] * 3
    assert rows["ml", 0.0].estimate == pytest.approx(rows["bayes", 0.0].estimate, abs=0.004)
    assert {row.lam: row.value for row in fit.diagnostics if row.name == "rejected_share"}[INF] == 1


def test_a_skewed_proxy_marks_ml_and_leaves_the_draws_right():
    rng = np.random.default_rng(17)
    x = rng.lognormal(size=10_000)
    full = x - 2 + rng.normal(size=10_000) > 0
    y = np.where(rng.random(10_000) < special.expit(np.log(x) - 0.5), np.nan, full)
    _, rows = run(Sample(y, x[:, None]), replace(ALL, lambdas=(0.0,)))
    assert rows["ml", 0.0].status == "poor_fit"
    for method in ("bayes", "mi"):
        assert rows[method, 0.0].estimate == pytest.approx(full.mean(), abs=0.01)


def test_diagnostics_hold_the_coefficients_and_expose_overfitting():
    fit, _ = run(simulate(18, n=20_000, rho=0.6, rate=0.5)[0], ML)
    values = {row.name: row.value for row in fit.diagnostics}
    assert values["coefficient:z1"] == pytest.approx(0.75, abs=0.04)
    assert values["cross_validated_rho"] == pytest.approx(fit.proxy.rho, abs=0.002)
    assert "overfitted_proxy" in codes(run(simulate(18, n=200, rho=0.3, terms=25)[0], ML)[0])


def test_too_few_respondents():
    with pytest.raises(CannotEstimate, match="needs 5 respondents and has 3"):
        binary.fit(Sample(np.array([0, 1, 1, np.nan]), np.eye(4)[:, :2]), ALL, Streams(1))


def test_ten_draws_are_raised_to_enough_for_an_interval():
    _, rows = run(simulate(1)[0], replace(ALL, lambdas=(0.0,), methods=("ml", "bayes"), draws=10))
    bayes, ml = rows["bayes", 0.0], rows["ml", 0.0]
    assert bayes.ci_high - bayes.ci_low == pytest.approx(ml.ci_high - ml.ci_low, rel=0.12)


def test_fewer_events_than_terms_is_marked_even_at_random():
    sample, _ = simulate(2, n=400, rate=0.02, terms=12)
    settings = replace(ALL, lambdas=(0.0,), methods=("bayes", "mi"))
    fit, rows = run(sample, settings)
    assert {row.status for row in rows.values()} == {"poor_fit"}
    assert "few_events" in codes(fit)
    assert "few_events" not in codes(run(replace(sample, z=sample.z[:, :1]), settings)[0])


def large_probit(n, terms=4):
    """With a category of 12 units, whose effect stays uncertain however large the sample is."""
    sample = simulate(3, n=n, terms=terms)[0]
    return fit_probit(Sample(sample.y, np.column_stack([sample.z, np.arange(n) < 12])))


@pytest.mark.parametrize(("n", "tolerance"), [(150, 1e-7), (2000, 0.02), (30_000, 0.02)])
def test_parabolas_keep_the_posterior_density_and_its_gradient(n, tolerance):
    probit = large_probit(n)
    found = density.Density(probit, np.random.default_rng(2))
    position = np.random.default_rng(1).normal(size=(100, found.size))
    coefficients = found.coefficients(position)
    exact = special.log_ndtr(coefficients @ probit.design.T * probit.sign).sum(axis=1)
    exact += 0.5 * ((position**2).sum(axis=1) - coefficients**2 @ probit.prior_precision)
    value, gradient = found.remainder(position)
    assert (found.rows < len(probit.event) / 100) == (n == 30_000)
    assert np.std(value - exact) < tolerance
    change = found.remainder(position + 1e-3)[0] - found.remainder(position - 1e-3)[0]
    assert change / 2e-3 == pytest.approx(gradient.sum(axis=1), abs=1e-3)


@pytest.mark.parametrize(("n", "terms"), [(1000, 1), (8000, 4), (30_000, 12)])
def test_groups_keep_the_expected_count_of_events_in_every_draw(n, terms):
    probit, rng = large_probit(n, terms), np.random.default_rng(1)
    drawn = rng.multivariate_normal(*probit.posterior_mode(), 100)
    laws = [posterior.draw_law(probit, drawn, lam, rng) for lam in (0.0, INF)]
    for law, found in zip(laws, proportion.summed_chances(probit.others, drawn[:, 1:], laws), strict=True):
        chances = law.chances(drawn[:, 1:] @ probit.others.T, slice(None))
        sd = np.sqrt((chances * (1 - chances)).sum(axis=1))
        assert np.abs((found[0] - chances.sum(axis=1)) / sd).max() < 0.02
        assert found[1] == pytest.approx((chances**2).sum(axis=1), rel=0.01)


def test_the_branches_of_a_chain_give_the_effective_size_that_is_reported():
    """Against the scatter of the posterior mean over repeated runs."""
    probit = fit_probit(simulate(4, n=60, rate=0.15, terms=2)[0])
    runs = [sampler.run_chains(probit, 1250, ALL, np.random.default_rng(seed)) for seed in range(30)]
    draws = np.array([np.concatenate(made.drawn) for made in runs])
    effective = draws.var(axis=(0, 1)) / draws.mean(axis=1).var(axis=0, ddof=1)
    assert effective.mean() > 0.7 * np.mean([made.effective for made in runs]) > 700
