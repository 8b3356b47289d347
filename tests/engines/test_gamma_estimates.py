"""The gamma model's estimates: against a general optimizer, known truths and invariances."""

import csv

import numpy as np
import pytest
from gamma_data import INF, Run, kibble, log_density, survey
from scipy import optimize, special, stats


def hessian(function, at, step=1e-4):
    moves = step * np.eye(len(at))
    return np.array(
        [
            [sum(s * t * function(at + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in moves]
            for b in moves
        ]
    ) / (4 * step**2)


@pytest.mark.parametrize("lam", [0.0, INF])
def test_ml_agrees_with_the_papers_equations_under_a_general_optimizer(lam):
    y, x = survey()
    seen = ~np.isnan(y)

    def natural(at):
        return *np.exp(at[:5]), *special.expit(at[5:])

    def cost(at):
        shape, rate_x, rate_y, shape_1, rate_1, rho, share = natural(at)
        first = log_density(x[seen], y[seen], shape, rate_x, rate_y, rho) + np.log(share)
        return (
            -first.sum() - (stats.gamma.logpdf(x[~seen], shape_1, scale=1 / rate_1) + np.log(1 - share)).sum()
        )

    def mean_and_within(at):
        shape, rate_x, rate_y, shape_1, rate_1, rho, share = natural(at)
        if lam == 0:
            rate = shape_1 * rate_1 * rate_y / (shape_1 * rho * rate_x + shape * (1 - rho) * rate_1)
        else:
            rate = shape_1 * rho * rate_1 * rate_y / (shape_1 * rate_x - shape * (1 - rho) * rate_1)
        first, second = shape / rate_y, shape_1 / rate
        within = share * first / rate_y + (1 - share) * (second / rate + share * (first - second) ** 2)
        return share * first + (1 - share) * second, within / len(y)

    best = optimize.minimize(cost, np.zeros(7), method="BFGS").x
    mean, within = mean_and_within(best)
    gradient = optimize.approx_fprime(best, lambda at: mean_and_within(at)[0])
    variance = gradient @ np.linalg.solve(hessian(cost, best), gradient)
    run = Run(y, x, methods=("ml",))
    row = run.rows["ml", lam]
    assert run.fit.proxy.rho == pytest.approx(special.expit(best[5]), abs=1e-5)
    assert (row.estimate, row.se**2, row.fmi) == pytest.approx(
        (mean, variance, 1 - within / variance), rel=1e-4
    )


def test_reference_cells(shared):
    with (shared / "data" / "synthetic_kibble.csv").open() as file:
        units = list(csv.DictReader(file))
    runs = {}
    for name in "ABC":
        pairs = [(unit["payroll"] or "nan", unit["expenses"]) for unit in units if unit["industry"] == name]
        runs[name] = Run(*np.array(pairs, float).T, methods=("ml", "mi"), imputations=400)
    with (shared / "reference" / "kibble.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if row["table"] == "estimates"]
    assert expected
    for row in expected:
        key = dict(part.split("=") for part in row["match"].split(";"))
        ours = getattr(runs[key["by_industry"]].rows[key["method"], float(key["lambda"])], row["column"])
        assert ours == pytest.approx(float(row["value"]), abs=float(row["tolerance"]))


def with_zeros(count, seed):
    """A survey with zeros among its small units, missing at random, and the complete data."""
    rng = np.random.default_rng(seed)
    z, y = kibble(count, 1.5, 0.8, rng)
    y[rng.random(count) < special.expit(-1.2 - np.log(z))] = 0
    return np.where(rng.random(count) < special.expit(-0.3 * z), np.nan, y), z, y


@pytest.mark.parametrize("kind", ["plain", "two predictors", "zeros", "zero proxies"])
def test_methods_agree_in_a_large_sample(kind):
    y, z = with_zeros(3000, 2)[:2] if "zero" in kind else survey(3000, slope=0.3)
    if kind == "two predictors":
        z = np.column_stack([z, z * np.random.default_rng(3).random(len(z))])
    if kind == "zero proxies":
        z[:600] = 0
    run = Run(y, z, zeros="two_part", draws=2000, imputations=300)
    assert run.kept.all()
    for lam in (0.0, INF):
        ml = run.rows["ml", lam]
        for method in ("bayes", "mi"):
            assert run.rows[method, lam].estimate == pytest.approx(ml.estimate, abs=0.25 * ml.se)
            assert run.rows[method, lam].se == pytest.approx(ml.se, rel=0.1)
        assert run.rows["mi", lam].fmi == pytest.approx(ml.fmi, abs=0.08)


def test_two_part_recovers_the_mean_and_the_share_of_zeros():
    y, z, complete = with_zeros(20000, 4)
    run = Run(y, z, zeros="two_part", lambdas=(0.0,))
    assert abs(np.nanmean(y) - complete.mean()) > 0.05
    for row in run.rows.values():
        assert row.estimate == pytest.approx(complete.mean(), abs=0.015)
    assert np.mean(run.imputed() == 0) == pytest.approx(np.mean(complete[np.isnan(y)] == 0), abs=0.02)


def test_two_part_standard_error_is_the_spread_of_the_estimates():
    rows = [
        Run(*with_zeros(300, seed)[:2], zeros="two_part", methods=("ml",)).rows["ml", 0.0]
        for seed in range(250)
    ]
    assert np.mean([row.se for row in rows]) == pytest.approx(
        np.std([row.estimate for row in rows]), rel=0.12
    )


def test_infinity_corrects_response_that_depends_on_the_outcome():
    rng = np.random.default_rng(5)
    z, complete = kibble(20000, 1.0, 0.8, rng)
    rows = Run(np.where(rng.random(20000) < special.expit(complete - 1), np.nan, complete), z).rows
    for method in ("ml", "bayes", "mi"):
        assert rows[method, INF].estimate == pytest.approx(complete.mean(), abs=0.03)
        assert rows[method, 0.0].estimate < complete.mean() - 0.08


@pytest.mark.parametrize("unit", [1e-6, 1e3, 1e10])
@pytest.mark.parametrize("predictors", [1, 2])
def test_results_do_not_depend_on_the_unit_of_money(unit, predictors):
    y, z, _ = with_zeros(120, 6)
    z = np.column_stack([z, np.sqrt(z)])[:, :predictors]
    plain, scaled = (Run(y * k, z * k**0.5, zeros="two_part", draws=300) for k in (1, unit))
    for key, row in plain.rows.items():
        other = scaled.rows[key]
        assert (other.estimate / unit, other.se / unit) == pytest.approx((row.estimate, row.se), rel=1e-4)
        assert other.status == row.status
    assert scaled.diagnostics["aic_gamma"] == pytest.approx(plain.diagnostics["aic_gamma"])


def test_imputations_repeat_and_ignore_what_else_was_asked():
    y, z = survey()
    everything, alone = Run(y, z), Run(y, z, methods=("mi",), lambdas=(INF,))
    assert everything.imputed(1).shape == (40, np.isnan(y).sum())
    assert (everything.imputed(1) > 0).all()
    assert np.array_equal(everything.imputed(1), everything.imputed(1))
    assert np.array_equal(everything.imputed(1), alone.imputed())
    assert not np.array_equal(everything.imputed(), Run(y, z, seed=2).imputed())


def test_only_the_methods_asked_for_are_paid_for():
    y, z = survey()
    assert "ess:rho" not in Run(y, z, methods=("ml",)).diagnostics
    assert Run(y, z, methods=("mi",), draws=5000).diagnostics["ess:rho"] < 1000
    assert Run(y, z, methods=("bayes",), draws=5000).diagnostics["ess:rho"] > 2000


def test_redrawing_a_proxy_of_many_terms_widens_the_interval():
    y, z = survey(80, seed=7)
    noise = np.random.default_rng(8).random((80, 6)) * z[:, None] + 3 * np.isnan(y)[:, None] * z[:, None]
    run = Run(y, np.column_stack([z, np.abs(noise[:, :3] - noise[:, 3:] / 2)]), draws=2000, lambdas=(0.0,))
    assert run.rows["bayes", 0.0].se > 1.2 * run.rows["ml", 0.0].se


def test_observed_residuals_keep_mi_honest_on_lognormal_data():
    """The interval for the complete sample's own mean rests on the imputations alone."""
    covered = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        z = rng.lognormal(0, 1.3, 400)
        complete = z * rng.lognormal(0, 0.5, 400)
        run = Run(np.where(rng.random(400) < 0.3, np.nan, complete), z, methods=("mi",), lambdas=(0.0,))
        row = run.rows["mi", 0.0]
        covered.append(abs(row.estimate - complete.mean()) < 2 * row.se * np.sqrt(row.fmi))
    assert np.mean(covered) > 0.8


def test_as_published_imputes_from_the_model_and_marks_its_poor_fit():
    rng = np.random.default_rng(21)
    z = rng.lognormal(0, 1.5, 600)
    y = np.where(rng.random(600) < 0.4, np.nan, z * rng.lognormal(0, 0.7, 600))
    ours, papers = (Run(y, z, lambdas=(0.0,), imputations=200, as_published=flag) for flag in (False, True))
    assert [(made.correction, made.status) for run in (ours, papers) for made in run.fit.imputations] == [
        ("donor_residuals", "ok"),
        ("", "poor_fit"),
    ]
    assert "observed_residuals" in ours.notes.keys() - papers.notes.keys()
    assert str(papers.fit.estimates) == str(ours.fit.estimates)
    found = papers.diagnostics
    mean_y, x = np.nanmean(y), z[np.isnan(y)] / z[~np.isnan(y)].mean()
    variance = mean_y**2 * (1 - found["rho"]) * (1 - found["rho"] + 2 * found["rho"] * x) / found["shape"]
    assert np.median(papers.imputed().var(axis=0) / variance) == pytest.approx(1, abs=0.12)
    assert Run(*survey(1000, slope=0.0), methods=("mi",)).fit.imputations[0].correction == ""
