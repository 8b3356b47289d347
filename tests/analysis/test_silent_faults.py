"""Situations in which a plausible number would be wrong, unless it is corrected or marked."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, SPEC, pick, survey
from scipy.special import expit

import ppmcli
from ppmcli.analysis.findings import Baseline
from ppmcli.analysis.outcomes.cautions import mark_unstable
from ppmcli.analysis.outcomes.weighted_ml import WeightedMl
from ppmcli.engines.base import Imputations, Sample
from ppmcli.survey.completed import Estimands
from ppmcli.survey.design import stratified_design

RESPONSE = {"column": "s", "respondent": "in", "nonrespondent": "out"}


def run(frame, **keys):
    return ppmcli.analyze(SPEC | keys, frame)


def test_weighted_ml_of_a_census_has_the_spread_of_its_errors():
    rng, errors, ses = np.random.default_rng(1), [], []
    stratum = np.arange(600) % 2
    design = stratified_design(np.ones(600), stratum, fraction=np.ones(2))
    for _ in range(800):
        x = rng.normal(size=600)
        y = x + rng.normal(size=600) * (1 + stratum)
        sample = Sample(np.where(rng.random(600) < expit(stratum - 1.5 + 0.5 * x), np.nan, y), x[:, None])
        _, estimate, _, _, se = WeightedMl(sample, design, 0.95).curve(np.array([0.0, 0.5, 1.0]))
        errors.append(estimate - y.mean())
        ses.append(se)
    assert np.mean(ses, axis=0) / np.std(errors, axis=0) == pytest.approx([1, 1, 1], abs=0.1)


def test_weighting_a_census_has_the_variance_of_sampling_respondents_within_cells():
    data = survey().assign(population=400, w=1.0)
    section = {"outcomes": "y", "schemes": "propensity", "predictors": "group"}
    rows = run(data, outcomes=[], design={"weight": "w", "fpc": "population"}, weighting=section).estimates
    cells = data.groupby("group").y.agg(n="size", r="count", variance=lambda y: y.var(ddof=0))
    variance = (cells.n**2 * (1 - cells.r / cells.n) * cells.variance / cells.r).sum()
    assert pick(rows, method="weighting", statistic="total").se == pytest.approx(math.sqrt(variance))
    assert pick(rows, method="weighting").se == pytest.approx(math.sqrt(variance) / 400)


def test_inverse_propensities_of_a_census_have_a_standard_error():
    data = survey().assign(population=400)
    keys = {"outcomes": [], "measurement_error": {"auxiliary": "x", "true_value": "y"}}
    census, sample = (
        pick(run(data, design=design, **keys).estimates, model="inverse_propensity").se
        for design in ({"fpc": "population"}, {"weight": "population"})
    )
    assert 0.4 * sample < census < 0.8 * sample


def test_totals_are_marked_when_nonrespondents_may_be_out_of_scope():
    data = survey().assign(s=lambda d: np.where(d.y.isna(), "out", "in"), x=lambda d: d.x + 10)
    data.loc[(data.psu < 2) & (data.s == "in"), "y"] = 0
    for keys in ({"data": {"not_applicable": {"y": 0}}}, {"outcomes": {"name": "y", "model": "gamma"}}):
        tables = run(data, design=DESIGN, response=RESPONSE, predictors="x", **keys)
        assert pick(tables.estimates, 0, method="mi", statistic="total").status == "poor_fit"
        assert "overstated_totals" in set(tables.warnings.code)


@pytest.mark.parametrize("rule", ["indicator", "drop"])
def test_a_predictor_of_respondents_alone_is_left_out(rule):
    data = survey().assign(item=lambda d: d.y + d.psu / 10)
    tables = run(data, predictors=["x", "item"], data={"missing_predictors": rule})
    pd.testing.assert_frame_equal(tables.estimates, run(data, predictors="x").estimates)
    assert "predictor_unknown" in set(tables.warnings.code)
    with pytest.raises(ppmcli.InputError, match="missing for nearly all nonrespondents.*item"):
        run(data, predictors="item")


def test_a_back_transform_that_explodes_is_marked():
    rng = np.random.default_rng(1)
    x = rng.normal(size=1500)
    y = np.where(rng.random(1500) < expit(x - 1), np.nan, np.exp(10 + 0.25 * x + rng.normal(size=1500)))
    rows = run(
        pd.DataFrame({"x": x, "y": y}), predictors="x", outcomes={"name": "y", "transform": "log"}
    ).estimates
    statuses = [
        pick(rows, lam, method="mi", scale=scale).status
        for lam in (0, math.inf)
        for scale in ("log", "original")
    ]
    assert statuses == ["ok", "ok", "ok", "weak_proxy"]


def test_a_rho_that_chance_explains_is_not_read_as_evidence():
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(12, 6)), columns=list("abcdey"))
    data.loc[:2, "y"] = np.nan
    row = pick(run(data, predictors=list("abcde")).taxonomy)
    assert row.rho > 0.5
    assert "may be chance" in row.reading


def test_final_weights_in_the_replicates_or_in_one_cell():
    data = survey()
    final = data.assign(**{f"r{psu}": data.w * (data.psu != psu) * data.y.notna() * 1.8 for psu in range(4)})
    with pytest.raises(ppmcli.InputError, match="every replicate weight.*final weight"):
        run(final, design={"weight": "w", "replicates": {"columns": "r*", "method": "jk1"}})
    data.loc[(data.y.isna() & (data.group == "a")) | (data.index < 5), "w"] = 0
    warnings = run(data, design=DESIGN, by="group", predictors="x").warnings
    assert pick(warnings, code="weightless_nonrespondents").by_group == "a"


def test_weighted_ml_judges_the_proxy_and_the_respondents_that_have_weight():
    data = survey()
    data.loc[data.index >= 100, "w"] /= 1e4
    data.loc[:99, "x"] = np.random.default_rng(1).normal(size=100)
    rows = run(data, design=DESIGN, predictors="x").estimates
    assert [pick(rows, math.inf, method="ml", weighted=own).status for own in (False, True)] == [
        "ok",
        "weak_proxy",
    ]
    data.loc[data.y.dropna().index[1:], "w"] = 0
    assert (
        pick(run(data, design=DESIGN).estimates, 0, method="ml", weighted=True).status
        == "too_few_respondents"
    )


def test_a_subgroup_without_respondents_is_marked():
    data = survey().assign(y=lambda d: d.y.where(d.group != "a"))
    assert (
        pick(run(data, domains="group").estimates, 0, method="mi", domain="group", level="a").status
        == "weak_proxy"
    )


@pytest.mark.parametrize(("answer", "share"), [("employed", 1), ("No", 0), ("yes", 1)])
def test_the_event_of_an_answer_that_everyone_gave(answer, share):
    data = survey().assign(y=lambda d: np.where(d.y.isna(), None, answer))
    assert pick(run(data, methods="ml").estimates, method="cc").estimate == share


@pytest.mark.parametrize(
    "keys",
    [
        {"methods": "bayes", "fail_on": {"fmi": 0.1}},
        {"outcomes": {"name": "y", "model": "reg"}, "fail_on": {"category": 1}},
    ],
)
def test_a_rule_that_could_never_fire_is_refused(keys):
    with pytest.raises(ppmcli.InputError, match="fail_on"):
        run(survey(), **keys)


@pytest.mark.parametrize(("wild", "status"), [(3, "ok"), (3000, "weak_proxy")])
def test_one_wild_imputation_marks_the_rows(wild, status):
    y = survey().y.to_numpy()
    block = np.full((20, np.isnan(y).sum()), 20.0)
    block[0] += wild
    pooled = {"original": Estimands(y).imputed(Imputations(math.inf, lambda: iter([block])), 0.95)}
    mark_unstable(
        pooled, {"original": Baseline(y, Estimands(y, complete_cases=True).observed(0.95))}, math.inf
    )
    assert pooled["original"][0].estimate.status == status


@pytest.mark.parametrize(("lognormal", "status"), [(True, "ok"), (False, "poor_fit")])
def test_a_back_transform_with_the_wrong_mean_is_marked(lognormal, status):
    rng = np.random.default_rng(1)
    x = rng.normal(size=3000)
    y = np.exp(x / 2) * (rng.lognormal(size=3000) if lognormal else rng.exponential(size=3000))
    data = pd.DataFrame({"x": x, "y": np.where(rng.random(3000) < 0.4, np.nan, y)})
    rows = run(data, predictors="x", outcomes={"name": "y", "transform": "log"}).estimates
    row = pick(rows, 0, method="mi", scale="original")
    assert (row.status, row.ci_low < y.mean() < row.ci_high) == (status, lognormal)


def test_a_predictor_that_no_nonrespondent_has_is_left_out_though_many_respondents_lack_it_too():
    data = survey().assign(item=lambda d: (d.y + d.psu / 10).where(d.index > 240))
    pd.testing.assert_frame_equal(
        run(data, predictors=["x", "item"]).estimates, run(data, predictors="x").estimates
    )


@pytest.mark.parametrize("model", ["normal", "reg"])
def test_imputation_that_ignores_strong_clusters_is_warned_of(model):
    data, keys = (
        survey(2000),
        {"design": DESIGN, "outcomes": {"name": "y", "model": model}, "imputations": 50},
    )
    assert "clustered_residuals" not in set(run(data, **keys).warnings.code)
    assert "clustered_residuals" in set(run(data.assign(y=data.y + 2 * data.psu), **keys).warnings.code)
