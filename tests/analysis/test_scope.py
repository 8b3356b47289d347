"""Units that may be out of scope, and what they do to totals."""

import numpy as np
import pytest
from helpers import DESIGN, SPEC, pick, survey, survey_with_status

import ppmcli

FAST = {"draws": 100, "imputations": 5}
RESPONSE = {"column": "status", "respondent": "yes", "nonrespondent": "no"}
ERROR = {"auxiliary": "x", "true_value": "y"}


@pytest.fixture
def data():
    return survey_with_status()


def run(frame, **keys):
    return ppmcli.analyze(SPEC | keys, frame)


def test_totals_are_marked_when_nonrespondents_may_be_out_of_scope():
    data = survey().assign(status=lambda d: np.where(d.y.isna(), "no", "yes"), x=lambda d: d.x + 10)
    data.loc[(data.psu < 2) & (data.status == "yes"), "y"] = 0
    for keys in ({"data": {"not_applicable": {"y": 0}}}, {"outcomes": {"name": "y", "model": "gamma"}}):
        tables = run(data, design=DESIGN, response=RESPONSE, predictors="x", **keys)
        assert pick(tables.estimates, 0, method="mi", statistic="total").status == "poor_fit"
        assert "overstated_totals" in set(tables.warnings.code)


def test_totals_that_take_a_question_to_apply_to_every_nonrespondent_are_marked(data):
    data.loc[data.y.notna() & (data.index % 2 == 0), "y"] = -8
    spec = {"data": {"not_applicable": {"y": [-8]}}, "response": RESPONSE, "design": DESIGN}
    tables = ppmcli.analyze(FAST | spec | {"measurement_error": ERROR}, data)
    assert set(tables.estimates.query("statistic == 'total' and method == 'mi'").status) == {"poor_fit"}
    assert set(tables.estimates.query("statistic == 'mean'").status) == {"ok"}
    assert "overstated_totals" in set(tables.warnings.code)
