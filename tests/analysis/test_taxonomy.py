"""The category and its reading."""

import numpy as np
import pandas as pd
import pytest
from helpers import SPEC, pick, survey

import ppmcli


def run(frame, **keys):
    return ppmcli.analyze(SPEC | keys, frame)


def test_a_rho_that_chance_explains_is_not_read_as_evidence():
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(12, 6)), columns=list("abcdey"))
    data.loc[:2, "y"] = np.nan
    row = pick(run(data, predictors=list("abcde")).taxonomy)
    assert row.rho > 0.5
    assert "may be chance" in row.reading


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
