"""What is refused, and what is warned of, in a design of several stages."""

import numpy as np
import pandas as pd
import pytest
from helpers import SPEC, pick, survey

import ppmcli

FIRST = {"weight": "w", "strata": "stratum", "cluster": "psu", "fpc": "psus"}
TWO = FIRST | {"stages": [{"cluster": "person", "fpc": "persons"}]}


def sample(psus=4):
    """20 of 200 persons in each of a stratum's 4 PSUs."""
    return survey().assign(psus=psus, person=lambda d: d.index // 20, persons=200, w=psus / 4 * 10)


def analyze(data, design, **keys):
    return ppmcli.analyze(SPEC | {"methods": "ml", "design": design} | keys, data)


def messages(tables, code):
    return tables.warnings.query("code == @code").message.tolist()


def total(tables):
    return pick(tables.estimates, method="cc", weighted=True, statistic="total")


@pytest.mark.parametrize("psus", [4, 8])
def test_weights_that_show_a_later_stage_bring_a_warning_until_it_is_given(psus):
    (message,) = messages(analyze(sample(psus), FIRST), "omitted_stage")
    assert "design.stages" in message and "strata '0', '1'" in message
    assert messages(analyze(sample(psus), TWO), "omitted_stage") == []


def test_certainty_psus_have_the_variance_of_their_second_stage():
    data = sample()
    within = data.y.fillna(0).groupby([data.stratum, data.psu]).var()
    assert total(analyze(data, TWO)).se ** 2 == pytest.approx((200**2 * 0.9 * within / 20).sum())


def test_the_warning_names_only_the_strata_that_lose_variance():
    data = sample(400).assign(psus=lambda d: d.psus.where(d.stratum != 2, 4))
    assert "In stratum '2'," in messages(analyze(data, FIRST), "omitted_stage")[0]
    assert messages(analyze(sample(400), FIRST), "omitted_stage") == []
    assert messages(analyze(sample().assign(w=1), FIRST), "omitted_stage") == []


def test_a_third_stage_and_a_census_without_a_weight_are_warned_of_too():
    assert messages(analyze(sample().assign(persons=20), TWO), "omitted_stage")
    assert messages(analyze(sample(), FIRST | {"weight": None}), "omitted_stage")


def test_strata_of_one_certainty_psu_take_their_degrees_of_freedom_from_the_next_stage():
    design = TWO | {"strata": ["stratum", "psu"]}
    found = total(analyze(sample().assign(psus=1), design))
    assert (found.se, found.df) == pytest.approx((total(analyze(sample(), TWO)).se, 400 - 20))


def test_the_rule_certainty_stands_in_for_an_fpc():
    data = sample().assign(psu=lambda d: d.psu.where(d.stratum != 2, 0), person=lambda d: d.index)
    by_rule = analyze(data, TWO | {"fpc": None, "lonely_psu": "certainty"})
    by_fpc = analyze(data.assign(psus=1.0 * (data.stratum == 2)), TWO)
    assert total(by_rule).se == pytest.approx(total(by_fpc).se)


def test_ineligible_units_count_at_every_stage_whose_ids_they_have():
    data = sample(8).assign(
        status=lambda d: np.where(d.index % 7 == 0, "out", "in"), y=lambda d: d.y.fillna(9)
    )
    closed = pd.DataFrame({"stratum": [0], "psu": [9], "psus": [8], "status": ["out"]})
    response = {"column": "status", "respondent": "in", "ineligible": "out"}
    found = total(analyze(pd.concat([data, closed], ignore_index=True), TWO, response=response))
    values = (data.w * data.y * (data.status == "in")).groupby([data.stratum, data.psu])
    totals, within = values.sum(), values.var()
    totals[0, 9] = 0
    count = totals.groupby("stratum").size()
    first = (1 - count / 8) * count * totals.groupby("stratum").var()
    second = count / 8 * (0.9 * 20 * within).groupby("stratum").sum()
    assert found.se**2 == pytest.approx((first + second).sum())


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("person", np.nan, r"stages.*cluster: 'person' is missing in rows 3, 8"),
        ("persons", np.nan, r"stages.*fpc: 'persons' is missing in rows 3, 8"),
        ("persons", -5, "'persons' is negative in rows 3, 8"),
        ("persons", 77, "'persons' varies within the clusters or strata of rows 3, 8"),
    ],
)
def test_bad_values_of_a_later_stage_are_refused_with_their_rows(column, value, message):
    data = sample().astype({column: float})
    data.loc[[2, 7], column] = value
    with pytest.raises(ppmcli.InputError, match=message):
        analyze(data, TWO)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stages": {"fpc": "few"}}, "'few' is smaller than the number of sampled units in .* rows 1, 2"),
        ({"stages": {"cluster": "psu", "fpc": "few"}}, "Stage 2 sampled only one unit.*adjust.*certainty"),
        ({"stages": {"cluster": "psu"}, "lonely_psu": "average"}, "Stage 2 sampled only one unit"),
        ({"stages": {"cluster": "persn"}}, "no column 'persn'. Did you mean 'person'"),
        ({"stages": [{"fpc": "persons"}, {"fpc": "few"}]}, "stage above has no `cluster`"),
        ({"cluster": None}, "stage above has no `cluster`"),
        ({"weight": None, "stages": {"cluster": "person"}}, "`fpc` of every stage"),
        ({"replicates": {"columns": "r*", "method": "jk2"}}, "stages: This doesn't apply with replicates"),
        ({"strata": ["stratum", "STRATUM"]}, "listed twice"),
        (
            {"strata": ["stratum", "group"], "fpc": "person", "stages": []},
            "varies within strata '0:a', '0:b'",
        ),
    ],
)
def test_a_design_that_cannot_be_right_is_refused(keys, message):
    with pytest.raises(ppmcli.InputError, match=message):
        analyze(sample().assign(few=19), TWO | keys)


def test_a_design_without_a_weight_says_so():
    assert "no weight" in messages(analyze(sample(), {"strata": "stratum"}), "unweighted_design")[0]
    assert messages(analyze(sample(), TWO | {"weight": None}), "unweighted_design") == []
