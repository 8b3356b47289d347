import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, ROOT, pick, ppm, read_rows, survey, write_spec

import ppmcli
from ppmcli.analysis.sections.weighting import section as weighting
from ppmcli.engines.weighting.schemes import SCHEMES
from ppmcli.errors import InputError

RESPONSE = {"column": "status", "respondent": "yes", "nonrespondent": "no", "ineligible": "gone"}


@pytest.fixture
def data():
    frame = survey()
    frame["v"] = frame.y + np.random.default_rng(5).normal(size=len(frame))
    frame["status"] = np.where(frame.y.isna(), "no", "yes")
    return frame


def spec_of(section=None, **keys):
    spec = {
        "predictors": ["x", "group"],
        "design": DESIGN,
        "weighting": {"outcomes": ["y", "v"]} | (section or {}),
    }
    return {key: value for key, value in (spec | keys).items() if value is not None}


def run(data, section=None, **keys):
    return ppmcli.analyze(spec_of(section, **keys), data)


def terminal(data, section=None, **keys):
    with tempfile.TemporaryDirectory() as folder:
        path = write_spec(Path(folder), spec_of(section, **keys) | {"data": "data.csv"}, data)
        return " ".join(ppm("analyze", path, "--details", cwd=folder).stdout.split())


def warning(tables, code):
    return " ".join(tables.warnings.message[tables.warnings.code == code])


def test_nhanes_agrees_with_r(shared):
    tables = ppmcli.analyze(shared / "reference" / "nhanes2003-weighting.yaml")
    for expected in read_rows(shared / "reference" / "nhanes2003-weighting.csv"):
        keys = dict(pair.split("=") for pair in expected["match"].split(";") if pair != "weighted=true")
        found = pick(tables[expected["table"]], **keys)[expected["column"]]
        assert found == pytest.approx(float(expected["value"]), abs=float(expected["tolerance"]))


def test_one_category_gives_the_weighting_class_estimate_of_the_textbooks(data):
    tables = run(data, {"schemes": list(SCHEMES)}, predictors="group")
    answered = data.dropna()
    means = (answered.y * answered.w).groupby(answered.group).sum() / answered.groupby("group").w.sum()
    total = means @ data.groupby("group").w.sum()
    for scheme in SCHEMES:
        assert pick(tables.estimates, outcome="y", model=scheme, statistic="total").estimate == pytest.approx(
            total
        )
    row = pick(tables.estimates, outcome="y", model="joint")
    assert row.bias == pytest.approx(np.average(answered.y, weights=answered.w) - total / data.w.sum())
    assert len(tables.weighting) == 3 + 2 * 2


@pytest.mark.parametrize(
    "design", [DESIGN, None, {"weight": "w", "replicates": {"columns": "r*", "method": "jk1"}}]
)
def test_exported_weights_give_the_estimates_of_every_by_cell_and_domain(data, design):
    data["half"] = data.index // 200
    for psu in range(4):
        data[f"r{psu}"] = data.w * (data.psu != psu) * 4 / 3
    section = {"replicate_weights": True, "max_replicates": 50}
    tables = run(data, section, design=design, by="half", domains="group")
    scales = tables.weighting_replicates
    weights = tables.weights[["weight", *scales.column]].to_numpy()
    assert tables.weights.row.tolist() == list(range(1, 401))
    assert weights[:200, 0].sum() == pytest.approx(data.w[:200].sum() if design else 200)
    for level, rows in {None: data.half == 1, "b": (data.half == 1) & (data.group == "b")}.items():
        means = data.y.fillna(0)[rows].to_numpy() @ weights[rows] / weights[rows].sum(axis=0)
        row = pick(
            tables.estimates, outcome="y", model="joint", by_half="1", domain=level and "group", level=level
        )
        assert row.estimate == pytest.approx(means[0])
        assert row.se**2 == pytest.approx(scales.scale @ (means[1:] - means[0]) ** 2)
        assert row.weighted == (design is not None)
    assert ("total" in set(tables.estimates.statistic)) == (design is not None)


def test_the_table_of_cells_describes_the_weights_and_lists_every_merge(data):
    tables = run(data)
    cells, units, summary = tables.weighting_cells, tables.weights, tables.weighting.iloc[0]
    by_cell = units.groupby("cell")
    assert cells.n.tolist() == by_cell.size().tolist()
    assert cells.respondents.tolist() == by_cell.respondent.sum().tolist()
    assert cells.base_weight.tolist() == pytest.approx(by_cell.weight.sum().tolist())
    assert (cells.factor * cells.respondent_weight).tolist() == pytest.approx(cells.base_weight.tolist())
    assert cells.respondents.min() >= 10
    assert cells.merges.fillna("").str.count(" into ").tolist() == cells.classes.str.count(" ").tolist()
    assert summary.merges == cells.classes.str.count(" ").sum() > 0
    assert summary.max_factor == cells.factor.max()
    assert summary.kish_deff == pytest.approx(
        units.respondent.sum() * (units.weight**2).sum() / data.w.sum() ** 2
    )


def test_the_order_of_outcomes_predictors_and_rows_changes_nothing(data):
    first = run(data)
    second = run(data[::-1].reset_index(drop=True), {"outcomes": ["v", "y"]}, predictors=["group", "x"])
    assert second.weights.weight.tolist()[::-1] == pytest.approx(first.weights.weight.tolist())


def test_rows_outside_where_keep_their_psus_in_the_variance(data):
    data = data.dropna().reset_index(drop=True)
    tables = ppmcli.analyze(spec_of() | {"data": {"where": "psu > 0"}}, data)
    adjusted, plain = (
        pick(tables.estimates, outcome="y", model=model, statistic="total", weighted=True)
        for model in ("joint", "none")
    )
    assert (adjusted.estimate, adjusted.se, adjusted.df) == pytest.approx((plain.estimate, plain.se, 15))
    assert tables.weights.row.tolist() == (np.flatnonzero(data.psu > 0) + 1).tolist()


def test_a_row_with_only_some_outcomes_is_a_counted_nonrespondent(data):
    partial = data.dropna().index[:7]
    data.loc[partial, "v"] = np.nan
    tables = run(data)
    assert "7 rows" in warning(tables, "partial_response")
    assert not tables.weights.weight[partial].any()
    assert pick(tables.estimates, outcome="y", model="none", weighted=False).estimate == pytest.approx(
        data.dropna().y.mean()
    )


def test_response_decides_who_responded_whatever_the_file_holds(data):
    rows = data.dropna().index
    data.loc[rows[:7], "v"] = np.nan
    data.loc[rows[7:10], "status"] = "no"
    data.loc[rows[10:15], "status"] = "gone"
    tables = run(data, response=RESPONSE)
    eligible = data[data.status != "gone"]
    assert tables.weights.respondent.tolist() == (eligible.status == "yes").tolist()
    assert "7 unit respondents" in warning(tables, "item_nonresponse")
    mean, total = (
        pick(tables.estimates, outcome="v", model="joint", statistic=own) for own in ("mean", "total")
    )
    assert total.estimate == pytest.approx(mean.estimate * eligible.w.sum())


def test_a_question_not_asked_is_no_nonresponse(data):
    rows = data.dropna().index
    data.loc[rows[:40], "v"] = data.loc[rows[:5], "y"] = -1
    tables = ppmcli.analyze(spec_of() | {"data": {"not_applicable": {"y": -1, "v": -1}}}, data)
    assert (tables.weighting.n[0], tables.weighting.respondents[0]) == (395, len(rows) - 5)
    values = data.v.where(data.v > 0, 0).to_numpy()[tables.weights.row - 1]
    total = pick(tables.estimates, outcome="v", model="joint", statistic="total")
    assert total.estimate == pytest.approx(values @ tables.weights.weight)


def test_categories_give_a_share_for_each_level(data):
    data["band"] = pd.cut(data.y, [0, 19, 21, 99], labels=["low", "mid", "high"]).astype(object)
    data["big"] = (data.y > 21).map({True: "yes", False: "no"}).where(data.y.notna())
    tables = run(data, {"outcomes": ["band", "big"]})
    shares = {
        name: pick(tables.estimates, outcome=name, model="joint").estimate
        for name in set(tables.estimates.outcome)
    }
    assert shares["band=low"] + shares["band=mid"] + shares["band=high"] == pytest.approx(1)
    assert shares["big"] == pytest.approx(shares["band=high"])


def test_an_outcome_of_both_sections_has_one_event_and_one_baseline(data):
    data["big"] = (data.y > 21).map({True: "yes", False: "no"}).where(data.y.notna())
    data.loc[data.dropna().index[:7], "v"] = np.nan
    entry = {"name": "big", "event": "no"}
    tables = run(data, {"outcomes": ["big", "v"]}, outcomes=[entry], methods="ml")
    cases, adjusted = (
        pick(tables.estimates, outcome="big", model=own, weighted=True) for own in ("none", "joint")
    )
    assert adjusted.estimate == pytest.approx(np.average(data.big == "no", weights=tables.weights.weight))
    assert adjusted.bias == pytest.approx(cases.estimate - adjusted.estimate)
    assert "7 rows" in warning(tables, "complete_cases_differ")


def test_by_cells_with_no_or_one_respondent_get_a_status_and_the_rest_are_estimated(data):
    data["part"] = "many"
    data.loc[data.index[data.y.isna()][:4], "part"] = ["none", "none", "one", "one"]
    data.loc[data.dropna().index[0], "part"] = "one"
    section = {"schemes": list(SCHEMES), "replicate_weights": True}
    tables = run(data, section, by="part")
    for part, status in {"many": "ok", "none": "no_respondents", "one": "too_few_respondents"}.items():
        rows = tables.estimates[(tables.estimates.by_part == part) & (tables.estimates.method == "weighting")]
        assert rows.status.tolist() == [status] * 20
    assert pick(tables.weighting, scheme="joint", by_part="none").status == "no_respondents"
    assert "No respondents: nobody responded." in terminal(data, section, by="part")


def test_a_limit_that_no_cell_can_meet_leaves_the_means_unadjusted_and_says_so(data):
    tables = run(data, {"max_factor": 1.01})
    assert pick(tables.estimates, outcome="y", model="joint").bias == pytest.approx(0, abs=1e-10)
    assert "max_factor" in warning(tables, "single_cell")


def test_a_level_without_respondents_is_reported_and_its_weight_is_kept(data):
    data.loc[data.index[data.y.isna()][:30], "group"] = "silent"
    tables = run(data, {"link": "probit", "rate": "unweighted"})
    assert warning(tables, "separation")
    assert tables.weights.weight.sum() == pytest.approx(data.w.sum())


def test_a_census_keeps_the_part_of_the_standard_error_that_is_from_nonresponse(data):
    data["all"] = 1
    row = pick(run(data, design=DESIGN | {"fpc": "all"}).estimates, outcome="y", model="joint")
    assert row.status == "ok"
    assert 0 < row.se < pick(run(data, design=DESIGN).estimates, outcome="y", model="joint").se


def test_identifiers_stay_text_and_never_replace_a_column(data):
    data["cell"] = [f"{index:05}" for index in [0, *range(399)]]
    tables = run(data, {"id": "cell"})
    assert tables.weights.id_cell.tolist() == data.cell.tolist()
    assert "rows 1, 2" in warning(tables, "id_not_unique")


@pytest.mark.parametrize(
    ("change", "section", "message"),
    [
        ({"w": lambda d: d.w * d.y.notna()}, {}, "looks like a final weight"),
        ({"v": lambda d: d.x.where(d.y.isna())}, {}, "nobody counts as a respondent"),
        ({"v": np.nan}, {}, "No respondent has a value of 'v'"),
        ({"v": lambda d: "a" + d.index.astype(str)}, {}, "400 different answers"),
        ({}, {"predictors": "y"}, "Every predictor is an outcome"),
        ({}, {"outcomes": ["y", "Y"]}, "twice"),
        ({}, {"schemes": "jiont"}, "joint"),
        ({}, {"max_factor": 1}, "max_factor"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, change, section, message):
    with pytest.raises(InputError, match=message):
        run(data.assign(**change), section)


def test_too_many_replicate_weights_are_refused_before_any_work(data, monkeypatch):
    monkeypatch.setattr(weighting, "MOST_EXPORTED_WEIGHTS", 7999)
    with pytest.raises(InputError, match="8,000 replicate weights"):
        run(data, {"replicate_weights": True})


def test_the_terminal_compares_the_schemes(data):
    section = {"schemes": ["canonical", "joint"]}
    tables, text = run(data, section), terminal(data, section, domains="group")
    assert "The joint weights move" in text
    for scheme in section["schemes"]:
        row, made = pick(tables.estimates, outcome="y", model=scheme), pick(tables.weighting, scheme=scheme)
        assert f"{scheme} {row.estimate:.3f} {row.se:.3f} {row.ci_low:.3f} to {row.ci_high:.3f}" in text
        assert f"{made.max_factor:.2f} {made.base_kish_deff:.2f} {made.kish_deff:.2f}" in text


def test_the_terminal_ranks_many_cells(data):
    data["part"] = data.index // 40
    means = run(data, by="part", design=None).estimates.query("headline and statistic == 'mean'")
    worst = means.loc[(means.bias / means.se).abs().idxmax()]
    assert f"the worst cell, part {worst.by_part}." in terminal(data, by="part", design=None)


def test_the_terminal_says_when_all_responded(data):
    assert "There is no unit nonresponse" in terminal(data.dropna())


def test_the_example_writes_its_files(tmp_path):
    done = ppm("analyze", ROOT / "configs" / "weighting.yaml", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    joint = [row for row in read_rows(tmp_path / "out" / "weights.csv") if row["scheme"] == "joint"]
    assert joint[0]["id"] == "100001"
    assert sum(float(row["weight"]) for row in joint) == pytest.approx(
        sum(float(row["base_weight"]) * float(row["eligibility"]) for row in joint)
    )
    assert {row["scheme"] for row in read_rows(tmp_path / "out" / "weighting_cells.csv")} == set(SCHEMES)
