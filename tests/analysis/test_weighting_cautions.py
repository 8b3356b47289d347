"""Where weighting cells would claim more precision than they have."""

import numpy as np
import pytest
from helpers import ppm, survey_with_status, write_spec

import ppmcli
from ppmcli.analysis.sections.weighting.adjustment import adjust
from ppmcli.analysis.sections.weighting.estimates import weighted_results
from ppmcli.engines.base import Streams
from ppmcli.engines.weighting.cells import Rules
from ppmcli.engines.weighting.scores import canonical
from ppmcli.studies.weighting import SAMPLE_SIZE, draw
from ppmcli.survey.design.base import stratified_design
from ppmcli.survey.design.resampling import resampling

RESPONSE = {"column": "status", "respondent": "yes", "nonrespondent": "no"}


@pytest.fixture
def data():
    return survey_with_status()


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
    assert ("unsteady_score" in set(ppmcli.analyze(spec, data).warnings.code)) == warned


def test_a_subgroup_in_one_psu_of_a_replicate_design_has_no_standard_error(data):
    for psu in range(4):
        data[f"rep{psu}"] = data.w * (data.psu != psu) * 4 / 3
    design = {"weight": "w", "replicates": {"columns": "rep*", "method": "jk1"}}
    spec = {"design": design, "predictors": "x", "domains": "psu", "weighting": {"outcomes": "y"}}
    means = ppmcli.analyze(spec, data).estimates.query("model == 'joint' and statistic == 'mean'")
    assert means.status.tolist() == ["ok", *["single_psu"] * 4]


def test_a_finding_says_what_the_weighting_could_not_do(data, tmp_path):
    spec = {"data": "data.csv", "response": RESPONSE, "predictors": "x"}
    path = write_spec(tmp_path, spec | {"weighting": {"outcomes": "y", "groups": 1}}, data)
    assert ppm("analyze", path, "--out", tmp_path / "out").returncode == 0
    findings = (tmp_path / "out/report.html").read_text(encoding="utf-8").split("Rows in the file")[0]
    assert "has a single cell" in findings
