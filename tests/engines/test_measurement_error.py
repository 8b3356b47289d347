from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from ppmcli.engines.base import Imputations, Settings, Streams
from ppmcli.engines.measurement_error.data import ErrorSample
from ppmcli.engines.measurement_error.model import fit, fit_mar, inverse_propensities
from ppmcli.engines.measurement_error.multivariate import regress
from ppmcli.errors import CannotEstimate
from ppmcli.survey.estimands import pooled_mean

ALL = Settings((), ("ml", "bayes", "mi"), 2000, 100, 0.95)
ML = replace(ALL, methods=("ml",))


def simulate(seed, n=1000, rho=0.7, covariate=False, on_true_value=1.2):
    """A sample whose response depends on the true value, and its outcomes before any were hidden."""
    rng = np.random.default_rng(seed)
    c = (rng.random((n, 1)) < 0.4) * float(covariate)
    true = 0.8 * c[:, 0] + rng.normal(size=n)
    shared = rng.normal(size=(3, n))
    auxiliary = rho * true - c[:, 0] + np.sqrt(1 - rho**2) * shared[0]
    second = 10 + 0.5 * true + c[:, 0] + 0.4 * shared[0] + 0.7 * shared[1]
    full = np.column_stack([true, second, -true + shared[1] + shared[2]])
    responded = rng.random(n) < special.expit(0.3 + on_true_value * true - c[:, 0])
    return ErrorSample(auxiliary, np.where(responded[:, None], full, np.nan), c[:, : int(covariate)]), full


def completed(sample, imputations):
    values = np.concatenate(list(imputations.blocks()))
    whole = np.tile(sample.outcomes, (len(values), 1, 1))
    whole[:, ~sample.complete] = values
    return whole


def run(sample, settings=ALL, engine=fit):
    """The fit, and for each outcome its estimates by method."""
    found = engine(sample, settings, Streams(1))
    rows = [{row.method: row for row in by_method} for by_method in found.estimates]
    if found.imputations:
        whole = completed(sample, found.imputations)
        for y, values, by_method in zip(sample.outcomes.T, np.moveaxis(whole, 2, 0), rows, strict=True):
            blocks = [values[:, np.isnan(y)]]
            by_method["mi"] = pooled_mean(
                y, Imputations(None, blocks.__iter__, found.imputations.status), 0.95
            )
    return found, rows


def codes(found):
    return {note.code for note in found.notes}


def test_ml_is_the_papers_inverse_regression():
    sample, _ = simulate(1)
    x1, y = sample.auxiliary[sample.complete], sample.outcomes[sample.complete]
    gains = np.polyfit(y[:, 0], y, 1)[0] / np.polyfit(y[:, 0], x1, 1)[0]
    expected = y.mean(axis=0) + gains * (sample.auxiliary.mean() - x1.mean())
    assert [by_method["ml"].estimate for by_method in run(sample, ML)[1]] == pytest.approx(expected)


def test_ml_standard_errors_match_the_jackknife():
    sample, _ = simulate(2, n=500, covariate=True)
    sample.outcomes[:60, 1] = sample.outcomes[60:90, 0] = np.nan

    def estimates(rows):
        part = ErrorSample(sample.auxiliary[rows], sample.outcomes[rows], sample.covariates[rows])
        return [by_method["ml"].estimate for by_method in run(part, ML)[1]]

    jackknife = np.std([estimates(np.arange(500) != row) for row in range(500)], axis=0) * np.sqrt(499)
    assert [by_method["ml"].se for by_method in run(sample, ML)[1]] == pytest.approx(jackknife, rel=0.04)


@pytest.mark.parametrize("covariate", [False, True])
def test_the_methods_agree_and_remove_the_bias_that_mar_leaves(covariate):
    sample, full = simulate(3, n=5000, covariate=covariate)
    found, rows = run(sample, replace(ALL, imputations=800))
    assert not found.notes
    for by_method, truth in zip(rows, full.mean(axis=0), strict=True):
        ml = by_method["ml"]
        assert abs(ml.estimate - truth) < 3 * ml.se
        assert by_method["mi"].fmi == pytest.approx(ml.fmi, abs=0.07)
        for row in by_method.values():
            assert row.estimate == pytest.approx(ml.estimate, abs=0.2 * ml.se)
            assert row.se == pytest.approx(ml.se, rel=0.1)
    mar = run(sample, engine=fit_mar)[1][0]["mi"]
    assert mar.estimate - full[:, 0].mean() > 8 * mar.se


@pytest.mark.parametrize(("engine", "on_true_value"), [(fit, 1.2), (fit_mar, 0.0)])
def test_imputations_restore_the_joint_distribution(engine, on_true_value):
    sample, full = simulate(4, n=40_000, covariate=True, on_true_value=on_true_value)
    whole = completed(sample, engine(sample, replace(ALL, imputations=1), Streams(1)).imputations)[0]
    known = [sample.auxiliary, sample.covariates]
    expected = np.cov(np.column_stack([full, *known]).T)
    assert np.cov(np.column_stack([whole, *known]).T) == pytest.approx(expected, abs=0.07)


def test_partial_rows_keep_their_values_and_cause_no_bias():
    sample, full = simulate(5, n=30_000, covariate=True)
    rng = np.random.default_rng(1)
    # Item nonresponse that runs against the unit nonresponse.
    sample.outcomes[rng.random(full.shape) < special.expit(full[:, :1] - 1.5)] = np.nan
    found, rows = run(sample, replace(ALL, imputations=20))
    whole, reported = completed(sample, found.imputations), ~np.isnan(sample.outcomes)
    assert np.array_equal(whole[:, reported], np.tile(full[reported], (20, 1)))
    for by_method, truth in zip(rows, full.mean(axis=0), strict=True):
        assert all(abs(row.estimate - truth) < 3 * row.se for row in by_method.values())


def test_collinear_and_constant_outcomes_stay_so():
    sample, _ = simulate(6)
    y = sample.outcomes
    sample = replace(sample, outcomes=np.column_stack([y, y[:, 1] + y[:, 2], 0 * y[:, 0] + 7.1]))
    sample.outcomes[:100, 3] = np.nan
    for engine in (fit, fit_mar):
        whole = completed(sample, engine(sample, ALL, Streams(1)).imputations)
        assert np.abs(whole[..., 3] - whole[..., 1] - whole[..., 2]).max() < 1e-8
        assert np.abs(whole[..., 4] - 7.1).max() < 1e-12


def test_units_and_the_auxiliarys_sign_do_not_matter():
    sample, _ = simulate(7, covariate=True)
    moved = ErrorSample(1e9 - 1e5 * sample.auxiliary, 1e-6 * sample.outcomes, 1e8 * sample.covariates)
    for by_method, other in zip(run(sample)[1], run(moved)[1], strict=True):
        assert (by_method["ml"].estimate, by_method["ml"].se) == pytest.approx(
            (1e6 * other["ml"].estimate, 1e6 * other["ml"].se)
        )
        assert by_method["mi"].estimate == pytest.approx(
            1e6 * other["mi"].estimate, abs=0.4 * by_method["mi"].se
        )


def test_an_auxiliary_without_error_gives_the_true_values():
    sample, full = simulate(8)
    exact = ErrorSample(full[:, 0], sample.outcomes[:, :1], sample.covariates)
    for engine in (fit, fit_mar):
        for row in run(exact, engine=engine)[1][0].values():
            assert row.estimate == pytest.approx(full[:, 0].mean(), abs=0.003)
            assert row.se == pytest.approx(full[:, 0].std() / np.sqrt(1000), rel=0.05)


@pytest.mark.parametrize("missing", [0, 1, 2, 3])
def test_no_or_few_nonrespondents(missing):
    sample, full = simulate(9, n=400, covariate=True)
    sample = replace(sample, outcomes=np.where(np.arange(400)[:, None] < missing, np.nan, full))
    found, rows = run(sample)
    assert missing == 3 or ("borrowed_variance" in codes(found)) == (missing > 0)
    for by_method, y in zip(rows, full.T, strict=True):
        for row in by_method.values():
            assert row.estimate == pytest.approx(y.mean(), abs=0.02 if missing else 1e-12)
            assert row.se == pytest.approx(y.std() / 20, rel=0.07)
            assert missing or row.fmi == 0


def test_a_weak_auxiliary_is_flagged_and_gives_no_tight_interval():
    found, rows = run(simulate(10, n=20_000, rho=0.25)[0], ML)
    assert codes(found) == {"weak_auxiliary"} and rows[0]["ml"].status == "ok"
    found, rows = run(simulate(10, rho=0.01)[0])
    assert "weak_auxiliary" in codes(found)
    assert all(row.status == "weak_proxy" and row.ci_high - row.ci_low > 1 for row in rows[0].values())


def test_nonrespondents_who_are_all_alike_are_past_the_boundary():
    sample, _ = simulate(11)
    found, rows = run(replace(sample, auxiliary=np.where(sample.complete, sample.auxiliary, -0.5)))
    assert all(row.status == "boundary" and np.isfinite(row.se) for row in rows[0].values())
    assert {row.name: row.value for row in found.diagnostics}["rejected_share"] == pytest.approx(1)


def test_what_cannot_be_estimated_says_why():
    sample, _ = simulate(12)
    cases = {
        "no_proxy": replace(sample, auxiliary=np.ones(1000)),
        "no_variation": replace(sample, outcomes=0 * sample.outcomes),
        "too_few_respondents": simulate(12, n=6)[0],
    }
    for status, case in cases.items():
        with pytest.raises(CannotEstimate) as failure:
            fit(case, ALL, Streams(1))
        assert failure.value.status == status


def test_inverse_propensities_are_the_classes_inverse_response_rates():
    responded = np.array([1, 0, 0, 0, 1, 1, 0, 1], dtype=bool)
    sample = ErrorSample(np.repeat([3.0, 9.0], 4), np.ones((8, 1)), np.empty((8, 0)))
    factors, separated = inverse_propensities(sample, responded)
    assert factors == pytest.approx(responded * np.repeat([4, 4 / 3], 4)) and not separated


def test_the_conditional_variances_have_their_degrees_of_freedom():
    rng = np.random.default_rng(13)
    regression = regress(np.ones((20, 1)), rng.normal(size=(20, 2)) @ [[1, 0.8], [0, 0.6]])
    _, factors = regression.draw(40_000, rng)
    precision = np.linalg.inv(factors.swapaxes(1, 2) @ factors).mean(axis=0)
    # With flat priors on the sequence of regressions, the last conditional variance has df - 1.
    assert precision[1, 1] == pytest.approx(18 / regression.factor[1, 1] ** 2, rel=0.01)
    assert (1 / factors[:, 0, 0] ** 2).mean() == pytest.approx(19 / regression.first_squares, rel=0.01)
