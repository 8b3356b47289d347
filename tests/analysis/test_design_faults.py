"""Designs that have broken other tools."""

import numpy as np
import pytest
from helpers import DESIGN, SPEC, pick, survey

import ppmcli


def weighted(frame, **design):
    tables = ppmcli.analyze(SPEC | {"design": DESIGN | design}, frame)
    return pick(tables.estimates, method="cc", weighted=True), set(tables.warnings.code)


def test_a_stratum_of_one_psu_stops_unless_it_is_a_census():
    data = survey().assign(population=40)
    data.loc[data.stratum == 3, "psu"] = 0
    with pytest.raises(ppmcli.InputError, match="stratum '3'.*adjust.*certainty.*average"):
        weighted(data)
    data.loc[data.stratum == 3, "population"] = 1
    certainty = weighted(data, lonely_psu="certainty")[0]
    assert weighted(data, fpc="population")[0].se == pytest.approx(certainty.se * np.sqrt(0.9))


def test_psu_numbers_may_repeat_across_strata():
    data = survey()
    assert weighted(data)[0].se == pytest.approx(
        weighted(data.assign(psu=data.psu + 10 * data.stratum))[0].se
    )


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("w", -1, "'w' is negative in rows 3, 8"),
        ("w", np.nan, "'w' is missing in rows 3, 8"),
        ("stratum", np.nan, "'stratum' is missing in rows 3, 8"),
        ("population", 77, "'population' varies within stratum '2'"),
    ],
)
def test_bad_design_values_are_refused_with_their_rows(column, value, message):
    data = survey().assign(population=40).astype({column: float})
    data.loc[[2, 7], column] = value
    with pytest.raises(ppmcli.InputError, match=message):
        weighted(data, fpc="population")


def test_rows_out_of_scope_need_no_design_values():
    data = survey()
    spec = SPEC | {"design": DESIGN, "data": {"where": "group != 'a'"}}
    blanked = data.assign(**{name: data[name].where(data.group != "a") for name in ("w", "stratum", "psu")})
    np.testing.assert_allclose(*(ppmcli.analyze(spec, frame).estimates.se for frame in (data, blanked)))


def test_zero_weights_are_counted_and_a_final_weight_is_refused():
    data = survey()
    row, codes = weighted(data.assign(w=data.w.where(data.index >= 20, 0)))
    assert row.estimate == pytest.approx(weighted(data[20:])[0].estimate)
    assert "zero_weights" in codes
    for zero in (data.y.isna(), data.y.isna() & (data.psu == 0)):
        with pytest.raises(ppmcli.InputError, match="looks like a final weight"):
            weighted(data.assign(w=data.w.where(~zero, 0)))


def test_population_counts_without_a_weight_imply_one():
    data = survey().assign(population=lambda d: 40 + 8 * d.stratum)
    implied = weighted(data, weight=None, fpc="population")[0]
    given = weighted(data.assign(w=data.population / 4), fpc="population")[0]
    assert (implied.estimate, implied.se) == pytest.approx((given.estimate, given.se))


def replicated():
    data = survey()
    for psu in range(4):
        data[f"w{psu}"] = data.w * (data.psu != psu) * 4 / 3
    return data, {"weight": "w", "replicates": {"columns": "w*", "method": "jk1"}}


def test_replicates_that_give_a_domain_no_weight_are_counted():
    data, design = replicated()
    tables = ppmcli.analyze(SPEC | {"design": design, "domains": "psu"}, data)
    messages = tables.warnings.query("code == 'empty_replicates'").message
    assert len(messages) == 4
    assert "psu = 0 in 1 replicate" in messages.iloc[0]
    assert pick(tables.estimates, method="cc", weighted=True, domain="psu", level="0").status == "single_psu"


def test_replicate_factors_are_not_taken_for_weights():
    data, design = replicated()
    with pytest.raises(ppmcli.InputError, match="multiply them by the weight"):
        ppmcli.analyze(SPEC | {"design": design}, data.assign(w=data.w * 100))


@pytest.mark.parametrize("key", ["by", "domains"])
def test_an_amount_as_a_grouping_is_refused_without_showing_it(key):
    with pytest.raises(ppmcli.InputError, match=f"{key}: .*identifier") as caught:
        ppmcli.analyze(SPEC | {key: "y"}, survey())
    assert "20." not in str(caught.value)


def test_limits_on_model_columns_and_exports():
    data = survey(3000).assign(a=lambda d: d.index % 40, b=lambda d: d.index % 41)
    with pytest.raises(ppmcli.InputError, match="over the limit of 1,000"):
        ppmcli.analyze(SPEC | {"predictors": "a*b", "data": {"categorical": ["a", "b"]}}, data)
    with pytest.raises(ppmcli.InputError, match="output.imputed.*over the limit"):
        ppmcli.analyze(
            SPEC | {"imputations": 20_000, "lambda": list(range(20)), "output": {"imputed": "csv"}}, data
        )
