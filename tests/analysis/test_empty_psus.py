"""A PSU that adds nothing to an estimate still counts in its variance."""

import numpy as np
import pytest
from helpers import DESIGN, SPEC, pick, survey

import ppmcli


@pytest.mark.parametrize("lacks", ["respondents", "the domain"])
def test_a_psu_with_no_unit_in_the_domain_or_no_respondent_stays_in_the_variance(lacks):
    data = survey()
    empty = (data.stratum == 0) & (data.psu == 0)
    if lacks == "respondents":
        data.loc[empty, "y"] = np.nan
    else:
        data.loc[empty, "group"] = "b"
    spec = SPEC | {"design": DESIGN, "domains": ["group"], "methods": ["mi"]}
    estimates = ppmcli.analyze(spec, data).estimates
    row = pick(estimates, method="cc", weighted=True, domain="group", level="a")

    weights = data.w * (data.y.notna() & (data.group == "a"))
    mean = (weights * data.y).sum() / weights.sum()
    totals = (weights * (data.y - mean) / weights.sum()).groupby([data.stratum, data.psu]).sum()
    assert len(totals) == 20 and totals[0, 0] == 0
    assert row.estimate == pytest.approx(mean)
    assert row.se == pytest.approx(np.sqrt(4 * totals.groupby("stratum").var().sum()))
