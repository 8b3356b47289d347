"""Results about unit nonresponse that would look right and be wrong."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, pick, ppm, survey, write_spec
from rich.console import Console

import ppmcli
from ppmcli.analysis.run import make_plan
from ppmcli.analysis.weighting.adjustment import adjust
from ppmcli.analysis.weighting.estimates import weighted_results
from ppmcli.engines.base import Streams
from ppmcli.engines.weighting.cells import Rules
from ppmcli.engines.weighting.scores import canonical
from ppmcli.errors import InputError
from ppmcli.report.terminal import show, weighting
from ppmcli.running.executor import Workers
from ppmcli.spec.loading import load_spec
from ppmcli.studies.weighting import SAMPLE_SIZE, draw
from ppmcli.survey.design import stratified_design
from ppmcli.survey.resampling import resampling

FAST = {"draws": 100, "imputations": 5}
RESPONSE = {"column": "status", "respondent": "yes", "nonrespondent": "no"}
ERROR = {"auxiliary": "x", "true_value": "y"}


@pytest.fixture
def data():
    frame, rng = survey(), np.random.default_rng(3)
    frame["answer"] = frame.y + rng.normal(size=len(frame))
    frame["status"] = np.where(frame.y.isna(), "no", "yes")
    return frame


def codes(tables):
    return set(tables.warnings.code)


@pytest.mark.parametrize("rule", ["indicator", "drop"])
@pytest.mark.parametrize("skipped", [0, 0.6])
@pytest.mark.parametrize("section", ["weighting", "measurement_error"])
def test_an_answer_among_the_predictors_is_left_out(data, section, skipped, rule):
    data.loc[data.index < skipped * len(data), "answer"] = np.nan

    def run(terms):
        own = (
            {"outcomes": "y", "predictors": terms}
            if section == "weighting"
            else ERROR | {"covariates": terms}
        )
        return ppmcli.analyze(FAST | {"data": {"missing_predictors": rule}, section: own}, data)

    wrong, right = run(["group", "answer"]), run(["group"])
    for table in ("estimates", "response", "comparison"):
        pd.testing.assert_frame_equal(wrong[table], right[table])
    assert codes(wrong) - codes(right) >= {"predictor_unknown"}


@pytest.mark.parametrize(
    "spec",
    [
        {"weighting": {"outcomes": "y", "predictors": "answer"}},
        {"measurement_error": ERROR | {"auxiliary": "answer"}},
    ],
)
def test_answers_alone_are_refused(data, spec):
    with pytest.raises(InputError, match="missing for nearly all nonrespondents"):
        ppmcli.analyze(spec, data)


def test_sections_that_share_an_outcome_show_the_same_respondents(data):
    data.loc[::3, "answer"] = np.nan
    spec = FAST | {"predictors": "x", "weighting": {"outcomes": ["y", "answer"]}, "measurement_error": ERROR}
    table = ppmcli.analyze(spec, data).estimates
    assert pick(table, outcome="y", method="cc").estimate == pytest.approx(data.y.mean())
    adjusted = table.query("outcome == 'y' and method != 'cc'")
    np.testing.assert_allclose(adjusted.estimate + adjusted.bias, data.y.mean())

    console = Console(file=io.StringIO())
    show(weighting.render(make_plan(load_spec(spec, has_frame=True), data).run(Workers(jobs=1))), console)
    assert "joint" in console.file.getvalue()
    assert "inverse" not in console.file.getvalue()


def test_values_that_the_agency_filled_in_are_missing_in_every_section(data):
    spec = FAST | {"measurement_error": ERROR, "predictors": "x"}
    listed = spec | {"outcomes": [{"name": "y", "missing_when": "status == 'no'"}]}
    filled = ppmcli.analyze(listed, data.fillna({"y": 20})).estimates
    blank = ppmcli.analyze(spec, data).estimates
    assert pick(filled, model="pmm", method="ml").estimate == pick(blank, model="pmm", method="ml").estimate


def test_a_column_is_not_a_share_in_one_section_and_a_code_in_another(data):
    data["owns"] = (1 + (data.y > 20)).where(data.y.notna())
    spec = FAST | {"predictors": "x", "measurement_error": ERROR | {"outcomes": "owns"}}
    for other in ({"outcomes": [{"name": "owns", "event": 1}]}, {"weighting": {"outcomes": "owns"}}):
        with pytest.raises(InputError, match="would average its codes"):
            ppmcli.analyze(spec | other, data)


def test_a_share_of_zero_has_an_interval_beside_the_error_model(data):
    data["rare"] = ((data.y > 20) & (data.group != "a")).astype(float).where(data.y.notna())
    spec = FAST | {"domains": "group", "measurement_error": ERROR | {"outcomes": "rare"}}
    table = ppmcli.analyze(spec, data).estimates
    for model in ("none", "inverse_propensity"):
        row = pick(table, outcome="rare", model=model, domain="group", level="a")
        assert row.estimate == row.ci_low == 0 < row.ci_high < 0.1


def test_totals_that_take_a_question_to_apply_to_every_nonrespondent_are_marked(data):
    data.loc[data.y.notna() & (data.index % 2 == 0), "y"] = -8
    spec = {"data": {"not_applicable": {"y": [-8]}}, "response": RESPONSE, "design": DESIGN}
    tables = ppmcli.analyze(FAST | spec | {"measurement_error": ERROR}, data)
    assert set(tables.estimates.query("statistic == 'total' and method == 'mi'").status) == {"poor_fit"}
    assert set(tables.estimates.query("statistic == 'mean'").status) == {"ok"}
    assert "overstated_totals" in codes(tables)


@pytest.mark.parametrize("absent", [0, 100])
def test_skipped_items_have_a_variance_in_a_census(data, absent):
    """Those who answered are a simple random sample of the census."""
    data = data.assign(y=data.x + 50, status=np.where(data.index < absent, "no", "yes"), all=1.0)
    data.loc[::2, "y"] = np.nan
    spec = {"response": RESPONSE, "design": {"fpc": "all"}, "predictors": "group"}
    table = ppmcli.analyze(spec | {"weighting": {"outcomes": "y", "groups": 1}}, data).estimates
    answers = data.y[absent:].dropna()
    se = answers.std(ddof=0) * np.sqrt(1 / len(answers) - 1 / len(data))
    assert pick(table, model="joint").se == pytest.approx(se)
    assert pick(table, model="joint", statistic="total").se == pytest.approx(se * len(data))


@pytest.mark.parametrize("fraction", [0.8, 1.0])
def test_random_response_passes_for_chance_whatever_the_sampling_fraction(fraction):
    rng, cells, n = np.random.default_rng(1), 150, 150
    data = survey(cells * n).assign(cell=lambda d: d.index // n, f=fraction)
    data["y"] = np.where(rng.random(len(data)) < 0.3, np.nan, 1 + rng.normal(size=len(data)))
    spec = {"predictors": ["x", "group"], "by": "cell", "design": {"strata": "cell", "fpc": "f"}}
    table = ppmcli.analyze(spec | {"weighting": {"outcomes": "y", "groups": 1}}, data).comparison
    table = table[table.by_cell.notna() & table.outcome.isna()]
    for _, rows in table.groupby(["stage", "predictor"]):
        assert np.std(rows.difference / rows.chance_se) == pytest.approx(1, abs=0.13)
    assert 0.025 < (table.chance_p_value < 0.05).mean() < 0.08
    assert not (table.p_value > table.chance_p_value).any()


def test_the_canonical_scheme_allows_for_its_estimated_score():
    """With the cells held fixed, the standard error is about three quarters of the truth here."""
    base, found = resampling(stratified_design(np.ones(SAMPLE_SIZE)), Streams(1), 50), []
    for seed in range(250):
        x, y, responded = draw("b1=0.5 b2=0.5", np.random.default_rng(seed))
        y[~responded] = np.nan
        made = adjust({"canonical": canonical(x, y)}, responded, base, Rules())
        (mean,), _ = weighted_results(y[:, 2], made, None, 0.95)
        found.append((mean.estimate.estimate, mean.estimate.se**2))
    estimates, variances = np.transpose(found)
    assert np.sqrt(variances.mean()) / estimates.std() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("slope", "warned"), [(1.0, True), (0.3, False)])
def test_a_tie_of_canonical_correlations_is_warned_of(data, slope, warned):
    z, first, second = np.random.default_rng(7).normal(size=(3, len(data)))
    data = data.assign(z=z, u=(data.x + first).where(data.y.notna()), v=slope * z + second)
    spec = {"predictors": ["x", "z"], "weighting": {"outcomes": ["u", "v"], "schemes": "canonical"}}
    assert ("unsteady_score" in codes(ppmcli.analyze(spec, data))) == warned


def test_a_subgroup_in_one_psu_of_a_replicate_design_has_no_standard_error(data):
    for psu in range(4):
        data[f"rep{psu}"] = data.w * (data.psu != psu) * 4 / 3
    design = {"weight": "w", "replicates": {"columns": "rep*", "method": "jk1"}}
    spec = {"design": design, "predictors": "x", "domains": "psu", "weighting": {"outcomes": "y"}}
    means = ppmcli.analyze(spec, data).estimates.query("model == 'joint' and statistic == 'mean'")
    assert means.status.tolist() == ["ok", *["single_psu"] * 4]


def test_a_finding_says_what_the_weighting_could_not_do(data, tmp_path):
    data.loc[::9, "y"] = np.nan
    spec = {"data": "data.csv", "response": RESPONSE, "predictors": "x"}
    path = write_spec(tmp_path, spec | {"weighting": {"outcomes": "y", "groups": 1}}, data)
    assert ppm("analyze", path, "--out", tmp_path / "out").returncode == 0
    findings = (tmp_path / "out/report.html").read_text(encoding="utf-8").split("Rows in the file")[0]
    assert "skipped this question" in findings
    assert "has a single cell" in findings
