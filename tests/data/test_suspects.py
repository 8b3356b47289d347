"""Warnings of undeclared missing codes."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from datafiles import load, note_codes, one_column, refusal, table

from ppmcli.data.column import Column
from ppmcli.data.suspects import undeclared

PRESSURES = np.random.default_rng(1).normal(125, 18, 500).round()
INCOMES = np.random.default_rng(2).lognormal(10, 1, 500).round()
CHANGES = np.random.default_rng(3).normal(0, 30, 500).round().clip(-95, 95)
AGES = np.random.default_rng(4).integers(18, 97, 500)
SCALE = np.repeat([1, 2, 3, 4, 5], [60, 120, 150, 100, 70])
BIRTHS = [str(day) for day in np.datetime64("1935-01-01") + np.random.default_rng(5).integers(0, 25000, 300)]


def suspected_codes(column):
    return [suspect.code for suspect in undeclared(column) if suspect.quotable]


def labelled_file(folder, cells, labels, kind="dta", **options):
    write = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}[kind]
    write(
        pd.DataFrame({"x": cells}),
        path := folder / f"a.{kind}",
        variable_value_labels={"x": labels},
        **options,
    )
    return path


@pytest.mark.parametrize(
    ("ordinary", "codes", "repeats"),
    [
        (PRESSURES, ["888"], 1),
        (PRESSURES, ["-9"], 1),
        (PRESSURES, ["-2", "-1", "997", "999"], 4),
        (PRESSURES / 5, ["99.9"], 4),
        (PRESSURES - 125, ["-999"], 3),
        (INCOMES, ["9999998", "9999999"], 2),
        (INCOMES, ["9999"], 20),
        (np.tile([1, 2], 50), ["9"], 2),
        (SCALE, ["7", "9"], 1),
        (SCALE, ["7"], 3),
        (np.append(SCALE, [6] * 40 + [7] * 30), ["9"], 4),
        (np.append(SCALE, [6] * 3), ["8", "9"], 6),
        (SCALE - 3, ["-9"], 5),
        (np.tile(np.arange(-3, 4), 40), ["-9", "-8"], 5),
        (CHANGES, ["-99"], 20),
        (CHANGES, ["99"], 20),
        (CHANGES, ["-99", "99"], 20),
        (np.append(CHANGES, [-130, -104]), ["-99"], 25),
        (CHANGES / 11, ["-9"], 20),
        (CHANGES * 10, ["-999"], 12),
        (AGES, ["98", "99"], 45),
        (PRESSURES, ["32767"], 12),
        (CHANGES, ["-1000"], 12),
        (AGES + 1900, ["0"], 12),
    ],
)
def test_codes_are_found(ordinary, codes, repeats):
    assert (
        suspected_codes(Column("x", np.append(ordinary, [float(code) for code in codes] * repeats))) == codes
    )


@pytest.mark.parametrize(
    "values",
    [
        np.minimum(AGES, 85),  # top-coded
        np.minimum(PRESSURES - 40, 95),
        np.append(INCOMES, [0] * 200),
        np.minimum(PRESSURES - 30, 100),
        np.minimum(np.random.default_rng(0).poisson(7, 500), 9),
        np.repeat([1, 2, 3, 4, 5, 7], [200, 150, 60, 12, 3, 1]),  # household sizes
        np.repeat([1, 2, 3, 4, 6, 7], 50),
    ],
)
def test_top_codes_zeros_and_thin_tails_are_no_codes(values):
    assert undeclared(Column("x", values.astype(float))) == []


def test_ordinary_data_seldom_raises_an_alarm():
    rng = np.random.default_rng(3)
    alarms = 0
    for size in [30, 200, 2000] * 100:
        columns = (
            rng.lognormal(rng.uniform(1, 8), 2, size).round(),
            rng.poisson(2, size),
            rng.integers(18, 100, size),
            rng.integers(-2, 3, size),
            rng.normal(20, 10, size).round(),
        )
        alarms += sum(bool(suspected_codes(Column("x", column.astype(float)))) for column in columns)
    assert alarms <= 15  # one column in a hundred


def test_labels_on_an_amount_mark_codes():
    column = Column("x", np.append(INCOMES, [999998, 0]), value_labels={"999998": "Withheld", "0": "Nothing"})
    assert suspected_codes(column) == ["999998"]


def test_the_warning_shows_the_line_to_add(tmp_path):
    path = one_column(tmp_path, [*PRESSURES, 888, 888, -9])
    loaded = load(path, ["x"], missing={"x": [-9]})
    assert "`missing: {x: [-9, 888]}`" in loaded.notes[0].message
    assert np.nanmax(loaded.columns["x"].values) == 888
    assert not load(path, ["x"], missing={"x": [-9, 888]}).notes


def test_weights_identifiers_and_cleared_columns_are_trusted(tmp_path):
    path = one_column(tmp_path, [*PRESSURES, 888])
    for keys in ({"numbers": ["x"]}, {"codes": ["x"]}, {"missing": {"x": []}}):
        assert not load(path, ["x"], **keys).notes


def test_real_files(shared):
    for name in ("library_census", "sepe", "SBS2000", "nhanes2_brr"):
        assert not load(shared / f"data/{name}.csv").notes
    columns = load(shared / "data/nhanes3_adults.csv").columns
    found = {name: codes for name, column in columns.items() if (codes := suspected_codes(column))}
    assert found == {"PEPMNK1R": ["888"], "PEPMNK5R": ["888"], "BMPBMI": ["8888"]}
    assert suspected_codes(load(shared / "data/DEMO_C.XPT", ["DMDEDUC2"]).columns["DMDEDUC2"]) == ["7", "9"]
    assert not load(shared / "data/BMX_C.XPT").notes


@pytest.mark.parametrize("value", [777.777, 888.8, 666, 5555, 9995])
def test_a_rare_number_that_may_be_an_answer_is_named_by_its_row(tmp_path, value):
    loaded = load(one_column(tmp_path, [*PRESSURES, value]), ["x"])
    message = loaded.notes[0].message
    assert "row 501" in message and "[THE_NUMBER]" in message and str(value) not in message
    assert suspected_codes(loaded.columns["x"]) == []
    assert suspected_codes(Column("x", np.append(PRESSURES, [value] * 3))) == [str(value)]


def test_an_odd_amount_that_a_household_repeats_is_not_quoted(tmp_path):
    message = load(one_column(tmp_path, [*PRESSURES, *[4183] * 9]), ["x"]).notes
    assert "4183" not in str(message)


@pytest.mark.parametrize(
    ("cell", "repeats"),
    [
        ("9999-09-09", 1),
        ("7777-07-07", 4),
        ("9999-12-31 23:59:59", 2),
        ("1900-01-01", 3),
        ("1899-12-30", 1),
        ("0001-01-01", 1),
        ("2099-12-31", 2),
        ("1960-01-01", 20),
    ],
)
def test_placeholder_dates_are_found_and_their_line_removes_them(tmp_path, cell, repeats):
    path, day = one_column(tmp_path, [*BIRTHS, *[cell] * repeats]), cell[:10]
    assert f"`missing: {{x: [{day}]}}`" in load(path, ["x"]).notes[0].message
    mended = load(path, ["x"], missing={"x": [day]})
    assert (table(mended)["x"], mended.notes) == ([*BIRTHS, *[None] * repeats], ())


def test_a_real_date_is_no_placeholder_and_a_mistyped_one_is_not_quoted(tmp_path):
    assert not load(one_column(tmp_path, [*BIRTHS, "1970-01-01", "1999-12-31", "2000-01-01"]), ["x"]).notes
    message = load(one_column(tmp_path, [*BIRTHS, "2975-03-14"]), ["x"]).notes[0].message
    assert "row 301" in message and "2975" not in message


@pytest.mark.parametrize("cell", ["0000-00-00", "9999-99-99", "99/99/9999"])
def test_a_placeholder_that_is_no_date_is_missing(tmp_path, cell):
    loaded = load(one_column(tmp_path, [*BIRTHS[:3], cell]), ["x"])
    assert loaded.columns["x"].is_date and table(loaded)["x"] == [*BIRTHS[:3], None]
    assert note_codes(loaded) == ["read_as_missing"]


@pytest.mark.parametrize(
    "label", ["Not applicable", "-1. Inapplicable", "LEGITIMATE SKIP", "Missing: not applicable", "NIU"]
)
def test_a_user_missing_code_labelled_not_applicable_brings_its_line(tmp_path, label):
    labels, ranges = {-1: label, -9: "Refused"}, {"x": [{"lo": -9, "hi": -1}]}
    path = labelled_file(tmp_path, [300, -1, 500, -9, -1], labels, "sav", missing_ranges=ranges)
    (note,) = load(path, outcomes=["x"]).notes
    assert "2 rows" in note.message and "`not_applicable: {x: [-1]}`" in note.message
    mended = load(path, outcomes=["x"], not_applicable={"x": [-1]})
    assert not mended.notes
    assert mended.columns["x"].not_applicable.tolist() == [False, True, False, False, True]
    assert not load(path).notes  # in a predictor the line would change nothing


def test_not_applicable_is_noticed_however_the_code_is_missing(tmp_path):
    def advice(path, **keys):
        return " ".join(note.message for note in load(path, ["x"], outcomes=["x"], **keys).notes)

    tagged = labelled_file(
        tmp_path, [3, "a", 5, "b"], {"a": "Valid skip"}, missing_user_values={"x": ["a", "b"]}
    )
    assert "`not_applicable: {x: [.a]}`" in advice(tagged)
    path = labelled_file(tmp_path, [30, -1, 50], {-1: "Inapplicable"})
    for keys in ({}, {"missing": {"x": [-1]}}, {"missing": {"x": ["inapplicable"]}}):
        assert "`not_applicable: {x: [-1]}`" in advice(path, **keys)
    assert not advice(path, missing={"x": [-1]}, where="x > 0")
    path = one_column(tmp_path, [30, -1, 50])
    assert "not_applicable" in advice(path, missing={"x": [-1]}, value_labels={"x": {-1: "Not asked"}})
    path = one_column(tmp_path, [30, "Not applicable", 50])
    assert "not_applicable: {x: [THE_TEXT]}" in refusal(path)
    assert 'not_applicable: {x: ["Not applicable"]}' in advice(path, missing={"x": ["Not applicable"]})
    path = one_column(tmp_path, ["Yes", "No", "Not applicable", "Refused"] * 3)
    assert 'not_applicable: {x: ["Not applicable"]}' in advice(path)
    assert "missing: {x: [Refused]}" in advice(path)


def test_the_input_of_a_derived_outcome_is_examined(tmp_path):
    path = labelled_file(tmp_path, [*PRESSURES, 888, -1], {-1: "Not applicable"})
    keys = {"derive": {"high": "x >= 140", "band": "cut(x, 140)"}, "missing": {"x": [-1]}}
    assert note_codes(load(path, ["high"], outcomes=["high"], **keys)) == [
        "possible_missing_code",
        "doubtful_missing_code",
    ]
    assert note_codes(load(path, ["band", "x"], codes=["band", "x"], **keys)) == ["possible_missing_code"]


@pytest.mark.parametrize("answers", [range(1, 31), range(1, 5)])
@pytest.mark.parametrize("code", [88, 555, -3])
def test_a_code_labelled_none_is_proposed_as_zero_and_never_as_missing(tmp_path, answers, code):
    path = labelled_file(tmp_path, [*answers, *[code] * 20, 999], {code: "None", 999: "Refused"})
    messages = " ".join(note.message for note in load(path, outcomes=["x"]).notes)
    assert "`missing: {x: [999]}`" in messages and f"`recode: {{x: {{{code}: 0}}}}`" in messages
    (note,) = load(path, outcomes=["x"], missing={"x": [code, 999]}).notes
    assert f"take it off `missing` and add `recode: {{x: {{{code}: 0}}}}`" in note.message
    assert not load(path, outcomes=["x"], missing={"x": [999]}, recode={"x": {code: 0}}).notes


def test_labelled_answers_are_no_codes(tmp_path):
    labels = {1: "None", 2: "Some", 3: "Many", 4: "Most", 5: "All", 9: "It varies"}
    assert not load(labelled_file(tmp_path, [*SCALE, *[9] * 20], labels), outcomes=["x"]).notes
    assert not load(labelled_file(tmp_path, [*AGES, *[99] * 60], {99: "99 or older"}), outcomes=["x"]).notes
