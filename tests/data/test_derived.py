"""Columns made by `data.derive`."""

import numpy as np
import pandas as pd
import pytest
from datafiles import load, note_codes, refusal, table, write
from helpers import pick, ppm, read_rows, survey, write_spec

import ppmcli
from ppmcli.errors import InputError

ROWS = "a,b,t,day,bad\n1,10,yes,2024-01-01,1\n2,,no,2024-03-01,x\n,30,yes,,3\n4,-1,,2024-06-01,4\n"
SKIPS = {"not_applicable": {"b": [-1]}}


@pytest.fixture
def path(tmp_path):
    return write(tmp_path, ROWS)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("A / 2", [0.5, 1, None, 2]),
        ("a + b", [11, None, None, None]),
        ("a >= 2", [0, 1, None, 1]),
        ("t == 'yes'", [1, 0, 1, None]),
        ("t", ["yes", "no", "yes", None]),
        ("1", [1, 1, 1, 1]),
        ("a > 1 or b > 20", [0, None, None, None]),
        ("missing(b)", [0, 1, 0, 1]),
        ("missing(b) or b > 20", [0, 1, 1, 1]),
        ("if(missing(b), a, b)", [10, 2, 30, 4]),
        ("if(a == 1, b, 0)", [10, 0, None, 0]),
        ("if(a < 2, 'low', t)", ["low", "no", None, None]),
        ("cut(a, 2, 4)", ["under 2", "2 to under 4", None, "4 and over"]),
        ("cut(a, 2, 4) == '2 to under 4'", [0, 1, None, 0]),
        (
            "cut(day, '2024-03-01')",
            ["before 2024-03-01", "2024-03-01 and later", None, "2024-03-01 and later"],
        ),
        ("day + 1", ["2024-01-02", "2024-03-02", None, "2024-06-02"]),
        ("'2024-06-01' - day", [152, 92, None, 0]),
    ],
)
def test_values(path, formula, expected):
    assert table(load(path, ["new"], derive={"new": formula}, **SKIPS))["new"] == expected


def test_not_applicable_passes_on_through_every_step(path):
    derive = {"big": "sum > 5", "sum": "a + b", "known": "missing(b)", "some_b": "if(a < 2, b)"}
    columns = load(path, list(derive), derive=derive, **SKIPS).columns
    assert columns["big"].not_applicable.tolist() == [False, False, False, True]
    assert columns["known"].not_applicable is None
    assert columns["some_b"].not_applicable.tolist() == [False, True, False, True]


def test_rows_that_the_other_inputs_would_settle_are_pointed_out(path):
    (note,) = load(path, ["new"], derive={"new": "a > 1 or b > 20"}, **SKIPS).notes
    assert note.code == "derived_missing" and "3 rows" in note.message
    assert not load(path, ["new"], derive={"new": "if(a > 1, 1, b > 20)"}, **SKIPS).notes


def test_the_keys_of_a_column_apply_to_a_derived_one(path):
    keys = {"missing": {"c": [2]}, "recode": {"c": {4: 1}}, "value_labels": {"c": {1: "Odd"}}}
    loaded = load(path, ["a", "C"], derive={"c": "a"}, labels={"c": "Copy"}, **keys)
    assert table(loaded) == {"a": [1, 2, None, 4], "C": [1, None, None, 1]}
    assert (loaded.columns["C"].label, loaded.columns["C"].value_labels) == ("Copy", {"1": "Odd"})


def test_classes_keep_their_order_and_are_named_when_a_label_misses_them(path):
    loaded = load(path, ["c"], derive={"c": "cut(b, 5, 20)"}, value_labels={"c": {1: "Low"}})
    assert loaded.columns["c"].categories()[1] == ("under 5", "5 to under 20", "20 and over")
    assert "under 5, 5 to under 20, 20 and over" in loaded.notes[0].message


def test_only_the_inputs_of_what_is_used_are_read(path):
    derive = {"good": "a + 1", "unused": "bad + 1"}
    assert note_codes(load(path, ["good"], derive=derive)) == []
    assert "'bad'" in refusal(path, ["unused"], derive=derive)


def test_digits_stored_as_text_can_be_computed_with(tmp_path):
    pd.DataFrame({"v": ["1500000", "0500000"]}).to_parquet(path := tmp_path / "a.parquet")
    assert table(load(path, ["w"], numbers=["w"], derive={"w": "v / 1000000"}))["w"] == [1.5, 0.5]


def test_a_division_by_zero_is_refused_within_the_population(path):
    derive = {"r": "1 / (a - 2)"}
    assert "data.derive.r: There is no finite value in row 2" in refusal(path, ["r"], derive=derive)
    assert table(load(path, ["r"], derive=derive, where="a != 2"))["r"] == [-1, None, None, 0.5]


@pytest.mark.parametrize(
    ("derive", "words"),
    [
        ("{y2: y +}", "line 1: data.derive.y2: The expression ends"),
        ("{y2: y, unused: z + 1}", "data.derive.unused: There is no column 'z'"),
        ("{y2: exp(y)}", "There is no function 'exp'"),
        ("{y2: cut(y)}", "Write cut(x, 18, 45, 65)"),
        ("{y2: cut(y, 5, 1)}", "rising order"),
        ("{y2: cut(y, 5, inf)}", "need no break"),
        ("{y2: spline(y, 2)}", "belongs in predictors"),
        ("{y2: group + 1}", "data.derive.y2: Column 'group' is text"),
        ("{y2: if(x > 0, group, 1)}", "both be numbers or both be text"),
        ("{y2: cut(y, 5) > 'under 5'}", "compares the classes of a cut in size"),
        ("{y2: y2 + 1}", "'y2' uses 'y2'"),
        ("{y2: y, p: q, q: r, r: p}", "'p' uses 'q', which uses 'r', which uses 'p'"),
        ("{y2: y, X: x + 1}", "data.derive.X: data.csv has a column 'x' already"),
        ("{y2: y, Y2: y}", "'y2' is derived already"),
    ],
)
def test_a_faulty_definition_is_refused(tmp_path, derive, words):
    text = f"data: {{path: data.csv, derive: {derive}}}\npredictors: x\noutcomes: y2\n"
    with pytest.raises(InputError) as caught:
        ppmcli.analyze(write_spec(tmp_path, text, survey(20)))
    assert words in str(caught.value)


def test_derived_columns_give_the_results_of_the_same_columns_in_the_file():
    data = survey().assign(age=np.arange(400) * 7 % 60 + 15)
    derive = {
        "wt": "w / 10",
        "layer": "stratum + 10",
        "unit": "psu + 1",
        "high": "y > 20",
        "square": "x^2",
        "band": "cut(age, 40)",
        "side": "x > 0",
        "adult": "age >= 18",
    }
    prepared = data.assign(
        wt=data["w"] / 10,
        layer=data["stratum"] + 10,
        unit=data["psu"] + 1,
        high=(data["y"] > 20).astype(float).where(data["y"].notna()),
        square=data["x"] ** 2,
        band=np.where(data["age"] < 40, "under 40", "40 and over"),
        side=(data["x"] > 0).astype(int),
        adult=(data["age"] >= 18).astype(int),
    )
    spec = {
        "design": {"weight": "wt", "strata": "layer", "cluster": "unit"},
        "by": "side",
        "domains": "band",
        "predictors": ["x", "square", "band"],
        "outcomes": ["high", "y"],
        "methods": ["ml"],
    }
    ours = ppmcli.analyze(spec | {"data": {"derive": derive, "where": "adult"}}, data=data).estimates
    theirs = ppmcli.analyze(spec | {"data": {"where": "adult"}}, data=prepared).estimates
    order = ["outcome", "by_side", "method", "lambda", "weighted", "statistic", "level"]
    ours, theirs = (
        found.sort_values(order, ignore_index=True)[[*order, "estimate", "se"]] for found in (ours, theirs)
    )
    assert set(ours["level"].dropna()) == {"under 40", "40 and over"}
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5)


def test_cut_as_a_term_is_a_category():
    spec, data = {"outcomes": "y", "methods": ["ml"], "lambda": [0]}, survey()
    found = ppmcli.analyze(spec | {"predictors": "cut(x, -1, 0.5)"}, data=data).estimates
    means = data.groupby(np.digitize(data["x"], [-1, 0.5]))["y"].transform("mean")
    assert pick(found, method="ml")["estimate"] == pytest.approx(means.mean())


NHANES = """
data:
  path: {folder}/DEMO_C.XPT
  join: {{path: {folder}/BMX_C.XPT, key: SEQN}}
  id: SEQN
  where: RIDAGEYR >= 20
  derive:
    obese: BMXBMI >= 30
    age_group: cut(RIDAGEYR, 40, 60)
  labels: {{obese: Obesity, age_group: Age group, RIAGENDR: Sex}}
  value_labels: {{RIAGENDR: {{1: Male, 2: Female}}}}
  categorical: [RIAGENDR, RIDRETH1]
design: {{weight: WTINT2YR, strata: SDMVSTRA, cluster: SDMVPSU}}
predictors: [age_group, RIAGENDR, RIDRETH1]
outcomes: [obese]
domains: [age_group, RIAGENDR]
methods: [ml]
lambda: [0]
"""


def test_obesity_among_nhanes_adults_takes_one_spec(tmp_path, shared):
    folder = shared / "data"
    done = ppm("analyze", write_spec(tmp_path, NHANES.format(folder=folder)), "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    rows = read_rows(tmp_path / "out/estimates.csv")
    wanted = {"method": "cc", "weighted": "true", "statistic": "mean", "domain": "age_group"}
    found = {row["level"]: float(row["estimate"]) for row in rows if wanted.items() <= row.items()}

    people = pd.read_sas(folder / "DEMO_C.XPT").merge(pd.read_sas(folder / "BMX_C.XPT"), on="SEQN")
    adults = people.query("RIDAGEYR >= 20").dropna(subset="BMXBMI")
    names = ["under 40", "40 to under 60", "60 and over"]
    groups = adults.groupby(
        pd.cut(adults["RIDAGEYR"], [20, 40, 60, 200], right=False, labels=names), observed=True
    )
    expected = {name: np.average(group["BMXBMI"] >= 30, weights=group["WTINT2YR"]) for name, group in groups}
    assert found == pytest.approx(expected, rel=1e-9)
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert all(label in report for label in ("Obesity", "Age group", "Female"))
