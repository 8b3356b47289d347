"""Units of weight 0, and final weights that are given as base weights."""

import math

import numpy as np
import pytest
from helpers import DESIGN, SPEC, pick, survey

import ppmcli


def run(frame, **keys):
    return ppmcli.analyze(SPEC | keys, frame)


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
    assert [pick(rows, math.inf, method="ml", weighted=weighted).status for weighted in (False, True)] == [
        "ok",
        "weak_proxy",
    ]
    data.loc[data.y.dropna().index[1:], "w"] = 0
    assert (
        pick(run(data, design=DESIGN).estimates, 0, method="ml", weighted=True).status
        == "too_few_respondents"
    )
