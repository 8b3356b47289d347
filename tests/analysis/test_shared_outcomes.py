"""A column that several sections estimate means the same in all of them."""

import numpy as np
import pytest
from helpers import pick, survey_with_status

import ppmcli
from ppmcli.errors import InputError

FAST = {"draws": 100, "imputations": 5}
ERROR = {"auxiliary": "x", "true_value": "y"}


@pytest.fixture
def data():
    return survey_with_status()


def test_sections_that_share_an_outcome_show_the_same_respondents(data):
    data.loc[::3, "answer"] = np.nan
    spec = FAST | {"predictors": "x", "weighting": {"outcomes": ["y", "answer"]}, "measurement_error": ERROR}
    table = ppmcli.analyze(spec, data).estimates
    assert pick(table, outcome="y", method="cc").estimate == pytest.approx(data.y.mean())
    adjusted = table.query("outcome == 'y' and method != 'cc'")
    np.testing.assert_allclose(adjusted.estimate + adjusted.bias, data.y.mean())
    assert set(adjusted[adjusted.headline].model) == {"joint"}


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
