"""Who counts as a respondent, which model runs, and what the tables say."""

import math

import numpy as np
import pytest
from helpers import DESIGN, SPEC, pick, survey

import ppmcli

RESPONSE = {
    "column": "s",
    "respondent": "in",
    "nonrespondent": "out",
    "unknown": "lost",
    "ineligible": "gone",
}


def run(frame, **keys):
    return ppmcli.analyze(SPEC | keys, frame)


def test_response_statuses_override_the_file():
    data = survey().assign(s=np.resize(["in", "in", "in", "out", "lost", "gone"], 400))
    tables = run(data, response=RESPONSE)
    answered = data.y[data.s == "in"]
    row = pick(tables.taxonomy)
    assert (row.n, row.respondents) == ((data.s != "gone").sum(), answered.count())
    assert pick(tables.estimates, method="cc").estimate == pytest.approx(answered.mean())
    with pytest.raises(ppmcli.InputError, match=r"not listed \('gone'\), in rows 6, 12"):
        run(data, response=RESPONSE | {"ineligible": []})
    with pytest.raises(ppmcli.InputError, match="both `respondent` and `unknown`"):
        run(data, response=RESPONSE | {"unknown": ["lost", "in"]})


def test_filled_in_values_count_as_missing_and_not_applicable_ones_leave():
    data = survey().assign(flag=np.resize(["I", None, "R", "R"], 400))
    data.loc[data.index % 4 == 3, "y"] = -1
    tables = run(
        data, outcomes={"name": "y", "missing_when": 'flag == "I"'}, data={"not_applicable": {"y": -1}}
    )
    reported = data.y[(data.index % 4).isin([1, 2])]
    assert (pick(tables.taxonomy).n, pick(tables.taxonomy).respondents) == (300, reported.count())
    assert pick(tables.estimates, method="cc").estimate == pytest.approx(reported.mean())


@pytest.mark.parametrize(("name", "function"), [("log", np.log), ("sqrt", np.sqrt), ("cbrt", np.cbrt)])
def test_a_transform_is_the_analysis_of_the_transformed_column(name, function):
    data = survey()
    found = run(data, outcomes={"name": "y", "transform": name}, design=DESIGN).estimates
    direct = run(data.assign(y=function(data.y)), design=DESIGN).estimates.query("statistic == 'mean'")
    np.testing.assert_allclose(
        found[found.scale == name].estimate, direct.query("method != 'tilting'").estimate
    )
    assert set(found[found.scale == "original"].method) == {"cc", "mi", "tilting"}
    plain = pick(run(data).estimates, 0, method="ml")
    back = pick(found, 0, method="mi", scale="original", weighted=False)
    assert back.estimate == pytest.approx(plain.estimate, abs=plain.se / 2)


def test_bias_is_the_matching_complete_case_estimate_less_this_one():
    data = survey()
    found = run(data, design=DESIGN, domains="group").estimates
    where = {"weighted": True, "domain": "group", "level": "b"}
    row = pick(found, 1, method="mi", **where)
    assert row.bias == pytest.approx(pick(found, method="cc", **where).estimate - row.estimate)
    assert row.standardized_bias == pytest.approx(row.bias / data.y.std(ddof=0))


@pytest.mark.parametrize(("strong", "large", "category"), [(0, 9, 1), (0, 0, 2), (1, 9, 3), (1, 0, 4)])
def test_the_category_follows_the_cut_offs(strong, large, category):
    tables = run(survey(), taxonomy={"strong_proxy": strong, "large_deviation": large}, design=DESIGN)
    row = pick(tables.taxonomy)
    fmi = tables.estimates.query("headline and statistic == 'mean'").fmi
    assert (row.category, row.fmi_min, row.fmi_max) == (category, fmi.min(), fmi.max())


def test_two_values_make_a_proportion_and_more_make_shares():
    data = survey()
    data["answer"] = np.select([data.y > 21, data.y > 19, data.y.notna()], ["high", "mid", "low"], None)
    assert set(run(data, outcomes="answer").estimates.category) == {"high", "mid", "low"}
    with pytest.raises(ppmcli.InputError, match="3 categories.*event"):
        run(data, outcomes={"name": "answer", "model": "normal"})
    events = [{"name": "answer", "event": event} for event in ("high", "low")]
    found = run(data, outcomes=events, methods="ml").estimates
    for event in ("high", "low"):
        share = (data.answer.dropna() == event).mean()
        assert pick(found, method="cc", outcome=f"answer={event}").estimate == pytest.approx(share)
    tables = run(
        data.replace({"answer": {"high": "Yes", "mid": "No", "low": "No"}}), outcomes="answer", methods="ml"
    )
    assert pick(tables.taxonomy).model == "binary"
    assert pick(tables.estimates, method="cc").estimate == pytest.approx(
        (data.answer.dropna() == "high").mean()
    )
    coded = data.assign(answer=data.answer.map({"low": 1, "mid": 2, "high": 3}))
    assert "few_values" in set(run(coded, outcomes="answer").warnings.code)


def test_a_cell_without_respondents_gets_a_status_and_the_others_are_estimated():
    data = survey()
    data.loc[data.group == "a", "y"] = np.nan
    data = data[(data.group != "b") | (data.psu != 0)]
    found = run(data, by="group", predictors="x", domains="psu", design=DESIGN).estimates
    assert set(found[found.by_group == "a"].status) == {"no_respondents"}
    assert set(found.query("by_group == 'b' and level == '0'").status) == {"empty_domain"}
    assert found[found.by_group == "c"].estimate.notna().all()
    assert found.groupby("by_group").size().nunique() == 1


@pytest.mark.parametrize("model", ["normal", "gamma", "reg"])
def test_full_response_gives_the_complete_data_estimate_in_every_model(model):
    data = survey().dropna().assign(x=lambda d: d.x + 10)
    found = run(data, outcomes={"name": "y", "model": model}).estimates.query("method != 'cc'")
    np.testing.assert_allclose(found.estimate, data.y.mean())
    assert (found.fmi == 0).all()


def test_the_tipping_point_is_where_the_estimate_meets_its_threshold():
    data = survey(2000).assign(x=lambda d: d.x + np.random.default_rng(1).normal(size=2000))
    spec = {"design": DESIGN, "methods": "ml"}
    ends = [pick(run(data, **spec).estimates, lam, method="ml", weighted=True) for lam in (0, math.inf)]
    benchmark = 0.2 * ends[0].estimate + 0.8 * ends[1].estimate
    tipping = run(data, outcomes={"name": "y", "benchmark": benchmark}, **spec).tipping.set_index("criterion")
    for criterion, column, value in [
        ("leaves_mar_interval", "estimate", ends[0].ci_high),
        ("estimate_crosses_benchmark", "estimate", benchmark),
        ("interval_crosses_benchmark", "ci_high", benchmark),
    ]:
        lam = tipping["lambda"][criterion]
        at = pick(run(data, **spec, **{"lambda": lam}).estimates, lam, method="ml", weighted=True)
        assert at[column] == pytest.approx(value, abs=1e-4)
    far = run(data, outcomes={"name": "y", "benchmark": 0}, **spec).tipping
    assert far["lambda"].tolist()[1:] == ["never", "never"]


def test_a_benchmark_is_compared_on_the_original_scale():
    data = survey(2000).assign(y=lambda d: np.exp(d.y / 3))
    outcome, spec = {"name": "y", "transform": "log"}, {"methods": "mi", "imputations": 100}
    middle = pick(run(data, outcomes=outcome, **spec).estimates, 1, method="mi", scale="original").estimate
    tipping = run(data, outcomes=outcome | {"benchmark": middle}, **spec).tipping
    row = pick(tipping, criterion="estimate_crosses_benchmark")
    assert (row.method, row.scale, row.phi) == ("mi", "original", pytest.approx(0.5, abs=0.15))


def test_warnings_of_weights_and_domains_that_the_proxy_lacks():
    data = survey(3000)
    assert run(data, design=DESIGN, domains="group").warnings.empty
    informative = data.assign(y=data.y + data.w)
    assert "informative_weights" in set(run(informative, design=DESIGN).warnings.code)
    assert run(informative, design=DESIGN, predictors=["x", "w"]).warnings.empty
    assert set(run(data, domains="psu").warnings.code) == {"domain_not_in_proxy"}
    assert set(run(data, draws=20).warnings.code) == {"few_draws"}


@pytest.mark.parametrize(("answer", "share"), [("employed", 1), ("No", 0), ("yes", 1)])
def test_the_event_of_an_answer_that_everyone_gave(answer, share):
    data = survey().assign(y=lambda d: np.where(d.y.isna(), None, answer))
    assert pick(run(data, methods="ml").estimates, method="cc").estimate == share


def test_an_unlisted_response_code_brings_no_false_error_about_the_predictors():
    frame = survey().dropna().assign(status="yes")
    frame.iloc[:30, frame.columns.get_indexer(["x", "y", "status"])] = [np.nan, np.nan, "closed"]
    frame.iloc[30:90, frame.columns.get_loc("status")] = "no"
    response = {"column": "status", "respondent": ["yes"], "nonrespondent": ["no"]}
    with pytest.raises(ppmcli.InputError, match="not listed") as error:
        ppmcli.analyze({"response": response, "predictors": ["x"], "outcomes": ["y"]}, frame)
    assert "predictors" not in str(error.value)
