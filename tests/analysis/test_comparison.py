import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, ROOT, pick, survey
from scipy import stats

import ppmcli
from ppmcli.survey.design.base import stratified_design
from ppmcli.survey.variance import total_covariance

SPEC = {"predictors": ["x", "group"], "outcomes": ["y"], "methods": ["ml"], "lambda": [0]}
NUMBERS = ["estimate", "reference", "difference", "relative_bias", "standardized_difference", "se", "p_value"]


def assert_matches_r(case, spec, outcome):
    table = ppmcli.analyze({"methods": ["ml"], "lambda": [0]} | spec).comparison.query("stage == 'before'")
    by = f"by_{spec['by']}"
    table = table[table.outcome.fillna("") == outcome].fillna({by: "all", "level": ""})
    stored = pd.read_csv(ROOT / "tests/oracles/comparison_expected.csv", keep_default_na=False)
    stored = stored[stored.case == case]
    assert len(table) == len(stored) > 0
    for _, want in stored.iterrows():
        row = pick(table, predictor=want.predictor, level=want.level, **{by: want.cell})
        for name in ("estimate", "reference", "se", "df", "p_value"):
            assert row[name] == pytest.approx(want[name], rel=1e-8), (name, want)


def test_a_stratified_cluster_sample_matches_r(shared):
    statuses = ("respondent", "nonrespondent", "unknown", "ineligible")
    spec = {
        "data": str(shared / "data/involvement_survey_str2s.csv"),
        "response": {"column": "RESPONSE_STATUS"} | {key: key.title() for key in statuses},
        "design": {
            "weight": "BASE_WEIGHT",
            "strata": "SCHOOL_DISTRICT",
            "cluster": "SCHOOL_ID",
            "fpc": "N_SCHOOLS_IN_DISTRICT",
        },
        "by": "STUDENT_SEX",
        "predictors": ["STUDENT_AGE", "STUDENT_RACE", "PARENT_HAS_EMAIL"],
        "weighting": {"outcomes": ["WHETHER_PARENT_AGREES"]},
    }
    assert_matches_r("involvement", spec, "")


def test_replicates_match_r(shared):
    spec = {
        "data": {"path": str(shared / "data/nhanes2_brr.csv"), "categorical": ["race"]},
        "design": {"weight": "finalwgt", "replicates": {"columns": "brr_*", "method": "brr"}},
        "by": "sex",
        "predictors": ["age", "race"],
        "outcomes": ["hdresult"],
    }
    assert_matches_r("brr", spec, "hdresult")


@pytest.mark.parametrize("rule", ["adjust", "average"])
def test_lonely_psus_match_r(rule):
    spec = {
        "data": str(ROOT / "tests/oracles/designs.csv"),
        "design": {"weight": "w", "strata": "lonely", "cluster": "unit", "lonely_psu": rule},
        "by": "pair",
        "predictors": ["x", "part"],
        "outcomes": ["y"],
    }
    assert_matches_r(rule, spec, "y")


def test_an_unweighted_comparison_by_hand():
    data = pd.DataFrame({"x": np.arange(1.0, 9), "y": [3, 5, 4, 9, 8, None, None, None]})
    row = pick(ppmcli.analyze(SPEC | {"predictors": ["x"]}, data).comparison)
    terms = np.r_[np.arange(-2, 3) / 5, 0, 0, 0] - (data.x - 4.5) / 8
    se = np.sqrt(8 / 7 * np.sum(terms**2))
    expected = [3, 4.5, -1.5, -1 / 3, -1.5 / np.sqrt(5.25), se, 2 * stats.t.sf(1.5 / se, 7)]
    assert row[NUMBERS].tolist() == pytest.approx(expected)
    assert (row.n, row.respondents, row.status) == (8, 5, "small_count")


def test_missing_predictors_and_not_applicable_rows():
    data = survey()
    data.loc[::7, "x"], data.loc[::11, "group"], data.loc[::13, "y"] = np.nan, None, -7
    spec = SPEC | {"design": DESIGN, "data": {"not_applicable": {"y": [-7]}}}
    table = ppmcli.analyze(spec, data).comparison
    design = stratified_design(data.w.values, data.stratum.values, data.psu.values)
    for predictor, level, x in [
        ("x", None, data.x),
        ("x", "(missing)", data.x.isna() * 1.0),
        ("group", "(missing)", data.group.isna() * 1.0),
        ("group", "b", (data.group == "b") * 1.0),
    ]:
        asked = x.notna() & (data.y != -7)
        means, terms = [], []
        for own in (asked & data.y.notna(), asked):
            means.append(np.average(x[own], weights=data.w[own]))
            terms.append(np.where(own, x - means[-1], 0) / data.w[own].sum())
        se = np.sqrt(total_covariance((terms[0] - terms[1])[None], design)[0, 0])
        row = pick(table, predictor=predictor, level=level)
        assert [row.estimate, row.reference, row.se] == pytest.approx([*means, se])


def test_the_test_holds_its_level_where_response_is_random():
    rng, cells, n = np.random.default_rng(1), 400, 120
    data = survey(cells * n).assign(cell=lambda d: d.index // n)
    data["y"] = np.where(rng.random(len(data)) < 0.3, np.nan, data.x + rng.normal(size=len(data)))
    table = ppmcli.analyze(SPEC | {"by": ["cell"]}, data).comparison
    assert 0.035 < (table.p_value < 0.05).mean() < 0.075


def test_a_large_offset_and_a_spline_change_nothing():
    data = survey()
    plain = pick(ppmcli.analyze(SPEC | {"design": DESIGN}, data).comparison, predictor="x")
    spec = SPEC | {"design": DESIGN, "predictors": ["x", "spline(x, 3)"]}
    moved = pick(ppmcli.analyze(spec, data.assign(x=data.x + 1e9)).comparison)
    assert [moved.difference, moved.se] == pytest.approx([plain.difference, plain.se], rel=1e-5)


@pytest.mark.parametrize(("respondents", "others"), [(0, 9), (1, 9), (2, 9), (9, 1), (9, 2), (1, 0)])
def test_one_or_two_units_are_withheld(respondents, others):
    data = survey().assign(cell="large")
    small = data.y.dropna().index[:respondents].union(data.index[data.y.isna()][:others])
    data.loc[small, "cell"] = "small"
    spec = SPEC | {"by": ["cell"], "weighting": {"outcomes": ["y"]}}
    rows = ppmcli.analyze(spec, data).comparison.query("by_cell == 'small'")
    assert set(rows.status) == {"too_few_units"}
    assert rows[["predictor", "level", *NUMBERS]].isna().all(axis=None)


def test_a_number_that_two_units_have_is_withheld():
    data = survey().assign(rare=np.nan)
    data.loc[[data.y.first_valid_index(), data.y.isna().idxmax()], "rare"] = [5.0, 8.0]
    row = pick(
        ppmcli.analyze(SPEC | {"predictors": ["x", "rare"]}, data).comparison, predictor="rare", level=None
    )
    assert row.status == "too_few_units"
    assert row[NUMBERS].isna().all()


@pytest.mark.parametrize(
    ("change", "more", "status"),
    [
        ({"y": lambda d: d.y.fillna(20)}, {}, "all_responded"),
        ({"all": 4}, {"design": DESIGN | {"fpc": "all"}}, "ok"),
        ({}, {"design": DESIGN, "data": {"where": "stratum == 1 and psu == 1"}}, "no_variance"),
    ],
)
def test_no_design_based_test(change, more, status):
    table = ppmcli.analyze(SPEC | more, survey().assign(**change)).comparison
    assert set(table.status) == {status}
    assert table.p_value.isna().all()


def test_after_weighting_the_adjustment_is_redone_in_each_replicate():
    data = survey()
    tables = ppmcli.analyze(
        {"predictors": ["x", "group"], "design": DESIGN, "weighting": {"outcomes": "y"}}, data
    )
    cell, responded = tables.weights.cell, data.y.notna()
    for predictor, level, x in [("x", None, data.x), ("group", "b", data.group == "b")]:

        def gap(w, x=x):
            factor = w.groupby(cell).transform("sum") / (w * responded).groupby(cell).transform("sum")
            return np.average(x, weights=w * responded * factor) - np.average(x, weights=w)

        replicates = [
            gap(data.w * np.where(data.stratum == stratum, (data.psu != psu) * 4 / 3, 1))
            for stratum in range(5)
            for psu in range(4)
        ]
        se = np.sqrt(0.75 * np.sum((np.array(replicates) - gap(data.w)) ** 2))
        row = pick(tables.comparison, stage="after", model="joint", predictor=predictor, level=level)
        assert [row.difference, row.se, row.df] == pytest.approx([gap(data.w), se, 15])


def test_a_predictor_that_defines_the_cells_balances_exactly():
    data = survey()
    data.loc[(data.group == "a") & (data.index % 2 == 0), "y"] = np.nan
    weighting = {"outcomes": "y", "schemes": "propensity", "groups": 10}
    table = ppmcli.analyze(
        {"predictors": ["group"], "design": DESIGN, "weighting": weighting}, data
    ).comparison
    after = table.query("stage == 'after'")
    assert after.difference.tolist() == [0, 0, 0]
    assert set(after.status) == {"no_variance"}


def test_benchmarks():
    spec = SPEC | {"design": DESIGN, "outcomes": [{"name": "y", "benchmark": 20}], "methods": ["ml", "bayes"]}
    tables = ppmcli.analyze(spec | {"draws": 100, "domains": ["group"]}, survey())
    rows = tables.comparison.query("stage == 'benchmark'")
    assert dict(zip(rows.method, rows.weighted, strict=True)) == {"cc": True, "ml": True, "bayes": False}
    row, mean = pick(rows, method="cc"), pick(tables.estimates, method="cc", weighted=True)
    gap = mean.estimate - 20
    expected = [gap, gap / 20, mean.ci_low - 20, 2 * stats.t.sf(abs(gap) / mean.se, 15)]
    assert [row.difference, row.relative_bias, row.ci_low, row.p_value] == pytest.approx(expected)
    assert np.isnan(pick(rows, method="bayes").p_value)
