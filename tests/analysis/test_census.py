"""In a census, nonresponse is the only source of variance."""

import math

import numpy as np
import pytest
from helpers import SPEC, pick, survey, survey_with_status
from scipy.special import expit

import ppmcli
from ppmcli.analysis.sections.outcomes.weighted_ml import WeightedMl
from ppmcli.engines.base import Sample
from ppmcli.survey.design.base import stratified_design

RESPONSE = {"column": "status", "respondent": "yes", "nonrespondent": "no"}


@pytest.fixture
def data():
    return survey_with_status()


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


@pytest.mark.parametrize("absent", [0, 100])
def test_skipped_items_have_a_variance_in_a_census(data, absent):
    """Those who answered are a simple random sample of the census. Residuals are those of a fit without them."""
    data = data.assign(y=data.x + 50, status=np.where(data.index < absent, "no", "yes"), all=1.0)
    data.loc[::2, "y"] = np.nan
    spec = {"response": RESPONSE, "design": {"fpc": "all"}, "predictors": "all"}
    table = ppmcli.analyze(spec | {"weighting": {"outcomes": "y", "groups": 1}}, data).estimates
    answers = data.y[absent:].dropna()
    se = answers.std(ddof=0) * np.sqrt(1 / len(answers) - 1 / len(data))
    assert pick(table, model="joint").se == pytest.approx(se, rel=1 / len(answers))
    assert pick(table, model="joint", statistic="total").se == pytest.approx(
        se * len(data), rel=1 / len(answers)
    )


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
