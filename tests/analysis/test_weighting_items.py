"""The item phase of weighting, on untidy files with a known truth."""

import numpy as np
import pytest
from helpers import pick
from untidy_data import RESPONSE, assert_near, headline, hidden, people

import ppmcli

WEIGHTING = {"design": {"fpc": "one"}, "predictors": ["x", "skill"], "domains": ["state", "sex"]} | RESPONSE


def test_weighting_predicts_a_skipped_item_from_what_was_asked():
    data = people()
    seen = hidden(data, 1.0, 1 - data.skill - (data.sex == "M"))
    tables = ppmcli.analyze(WEIGHTING | {"weighting": {"outcomes": "y"}}, seen)
    assert_near(headline(tables), data.y.mean(), seen.y.mean())
    totals = tables.estimates.query("headline and statistic == 'total'").fillna({"domain": ""})
    assert list(totals.groupby("domain").estimate.sum()) == pytest.approx([totals.estimate.iloc[0]] * 3)


def test_weighting_counts_a_respondent_who_skipped_the_filter_by_its_chance_of_being_asked():
    data = people().assign(
        works=lambda data: 1.0 * (data.noise > 0), pay=lambda data: data.y.where(data.noise > 0)
    )
    seen = hidden(data, 1.0, 1.0, answers=["works", "pay"])
    keys = {
        "outcomes": [{"name": "pay", "where": "works == 1"}],
        "methods": "tilting",
        "weighting": {"outcomes": "pay"},
    }
    row = pick(ppmcli.analyze(WEIGHTING | keys, seen).estimates, method="weighting", statistic="total")
    assert_near(row, data.pay.sum(), 1.1 * data.pay.sum())


@pytest.mark.parametrize("design", [{"fpc": "one"}, {"weight": "one"}], ids=["census", "sample"])
def test_the_errors_of_weightings_item_phase_match_their_spread(design):
    errors, ses = [], []
    for seed in range(120):
        data = people(400, seed)
        spec = WEIGHTING | {"design": design, "domains": "sex", "weighting": {"outcomes": "y", "groups": 1}}
        tables = ppmcli.analyze(spec, hidden(data, 1.5, 0.8 - 0.5 * data.skill))
        row = headline(tables, domain="sex", level="M")
        errors.append(row.estimate - (data.y[data.sex == "M"].mean() if "fpc" in design else 21.8))
        ses.append(row.se)
    assert np.mean(ses) / np.std(errors) == pytest.approx(1, abs=0.2)  # three Monte Carlo errors


@pytest.mark.parametrize("calibration", [{}, {"calibration": {"totals": {"sex": {"F": 700, "M": 600}}}}])
def test_one_skipped_answer_leaves_the_errors_near_those_of_the_refitted_replicates(calibration):
    data = people(2000).assign(half=0.5)
    seen = hidden(data, 1 + 0.5 * data.x)
    seen["status"] = seen.status.mask(data.noise > 0.3, "out").mask(data.item_luck < 0.4, "?")
    response = RESPONSE["response"] | {"unknown": "?", "ineligible": "out"}
    keys = {"design": {"fpc": "half"}, "response": response, "domains": "state", "differences": "state"}
    spec = WEIGHTING | keys | {"weighting": {"outcomes": "y"} | calibration}
    skipped = seen.y.mask(seen.index == seen.index[seen.status == "yes"][0])
    refitted, linearized = (
        ppmcli.analyze(spec, seen.assign(y=y)).estimates.query("headline") for y in (seen.y, skipped)
    )
    assert list(linearized.statistic) == list(refitted.statistic)
    assert list(linearized.se) == pytest.approx(list(refitted.se), rel=0.04)


def test_only_a_predictor_with_too_many_levels_is_left_out_of_the_item_phase():
    data = people(600).assign(street=lambda data: "s" + (data.index % 200).astype(str))
    seen = hidden(data, 2.0, 0.5 - 1.5 * data.skill, asked=["skill", "street"])
    spec = WEIGHTING | {"domains": [], "weighting": {"outcomes": "y", "groups": 1}}
    narrow, wide = (
        headline(ppmcli.analyze(spec | {"predictors": ["x", "skill", *more]}, seen)).estimate
        for more in ([], ["street"])
    )
    assert wide == pytest.approx(narrow)
