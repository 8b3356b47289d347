"""Only what is known of nonrespondents can be a predictor."""

import numpy as np
import pandas as pd
import pytest
from helpers import SPEC, survey, survey_with_status

import ppmcli
from ppmcli.errors import InputError

FAST = {"draws": 100, "imputations": 5}
ERROR = {"auxiliary": "x", "true_value": "y"}


@pytest.fixture
def data():
    return survey_with_status()


def run(frame, **keys):
    return ppmcli.analyze(SPEC | keys, frame)


@pytest.mark.parametrize("rule", ["indicator", "drop"])
def test_a_predictor_of_respondents_alone_is_left_out(rule):
    data = survey().assign(item=lambda d: d.y + d.psu / 10)
    tables = run(data, predictors=["x", "item"], data={"missing_predictors": rule})
    pd.testing.assert_frame_equal(tables.estimates, run(data, predictors="x").estimates)
    assert "predictor_unknown" in set(tables.warnings.code)
    with pytest.raises(ppmcli.InputError, match="missing for nearly all nonrespondents.*item"):
        run(data, predictors="item")


def test_a_predictor_that_no_nonrespondent_has_is_left_out_though_many_respondents_lack_it_too():
    data = survey().assign(item=lambda d: (d.y + d.psu / 10).where(d.index > 240))
    pd.testing.assert_frame_equal(
        run(data, predictors=["x", "item"]).estimates, run(data, predictors="x").estimates
    )


@pytest.mark.parametrize("rule", ["indicator", "drop"])
@pytest.mark.parametrize("skipped", [0, 0.6])
@pytest.mark.parametrize("section", ["weighting", "measurement_error"])
def test_an_answer_among_the_predictors_is_left_out(data, section, skipped, rule):
    data.loc[data.index < skipped * len(data), "answer"] = np.nan

    def run(terms):
        keys = (
            {"outcomes": "y", "predictors": terms}
            if section == "weighting"
            else ERROR | {"covariates": terms}
        )
        return ppmcli.analyze(FAST | {"data": {"missing_predictors": rule}, section: keys}, data)

    wrong, right = run(["group", "answer"]), run(["group"])
    for table in ("estimates", "response", "comparison"):
        pd.testing.assert_frame_equal(wrong[table], right[table])
    assert set(wrong.warnings.code) - set(right.warnings.code) >= {"predictor_unknown"}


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
