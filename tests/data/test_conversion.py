"""Which cells are missing, and whether a column is numbers, dates or text."""

import numpy as np
import pytest
from datafiles import load, note_codes, one_column, refusal, table, write

from ppmcli.data.codes import matches
from ppmcli.data.column import Column


def read(folder, cells, **keys):
    return table(load(one_column(folder, cells), ["x"], **keys))["x"]


@pytest.mark.parametrize(
    "word", ["", " ", ".", "NA", "n/a", "NaN", "NULL", "None", "#N/A", "-", ".R", ".a", "._"]
)
def test_spellings_of_missing_among_numbers(tmp_path, word):
    assert read(tmp_path, ["1.5", word, "3"]) == [1.5, None, 3]


def test_the_same_words_are_categories_among_text(tmp_path):
    loaded = load(one_column(tmp_path, ["NA", "None", "null", "EU", "", ".a"]))
    assert table(loaded)["x"] == ["NA", "None", "null", "EU", None, None]
    assert 'missing: {x: [NA, "null"]}' in loaded.notes[0].message


def test_na_is_missing_in_a_yes_no_outcome(tmp_path):
    assert read(tmp_path, ["yes", "NA", "no"], outcomes=["x"]) == ["yes", None, "no"]
    assert read(tmp_path, ["None", "Some"], outcomes=["x"]) == ["None", "Some"]
    assert read(tmp_path, ["TRUE", "NA", "False"]) == ["true", None, "false"]


def test_a_stray_word_is_named_by_row_and_never_shown(tmp_path):
    message = refusal(one_column(tmp_path, [1, 2, "secret", 4, 5]))
    assert "'x'" in message and "row 3" in message and "missing:" in message and "categorical:" in message
    assert "secret" not in message


def test_frequent_words_do_not_make_an_amount_a_category(tmp_path):
    cells = [10, 20, 30, *["refused"] * 12]
    assert "rows 4, 5" in refusal(one_column(tmp_path, cells))
    assert read(tmp_path, cells, missing={"X": ["Refused"]}) == [10, 20, 30, *[None] * 12]


def test_top_codes_and_grades_are_categories(tmp_path):
    assert read(tmp_path, [1, 2, 3, "4 or more", "4 or more"]) == ["1", "2", "3", "4 or more", "4 or more"]
    assert note_codes(load(one_column(tmp_path, [1, 2, 3, "K"] * 10))) == ["read_as_categories"]
    assert "row" in refusal(one_column(tmp_path, [1, 2, 3, "DK"] * 10))


def test_all_problems_come_at_once(tmp_path):
    path = write(tmp_path, "a,b,c\n1,x,1\n2,y,inf\nq,z,3\n")
    message = refusal(path, ["a", "b", "c", "aa"], numbers=["b"], missing={"d": [1]})
    assert len(message.splitlines()) == 5 and "Did you mean 'a'" in message


@pytest.mark.parametrize(
    "cells",
    [["01", "1", "2"], ["12345678901234567", "12345678901234568"], ["47.1", "47.10"], ["1", "K", "2"]],
)
def test_identifiers_stay_distinct(tmp_path, cells):
    assert read(tmp_path, cells, codes=["x"]) == cells


def test_identifiers_stay_distinct_undeclared(tmp_path):
    assert read(tmp_path, ["01", "1"]) == ["01", "1"]
    assert read(tmp_path, ["12345678901234567", "12345678901234568"])[0] == "12345678901234567"
    assert read(tmp_path, ["01", "1"], numeric=["x"]) == [1, 1]


def test_numeric_codes_sort_by_value_and_keep_their_zeros(tmp_path):
    column = load(one_column(tmp_path, ["10", "02", "NA", "3.0", "3"]), codes=["x"]).columns["x"]
    assert column.categories()[1] == ("02", "3", "10")


def test_numbers_are_correctly_rounded(tmp_path):
    cells = [
        "0.1",
        "2.2250738585072011e-308",
        "8.41e21",
        "0.30000000000000004",
        "1.00000000000000011102230246251566",
    ]
    assert read(tmp_path, cells) == [float(cell) for cell in cells]
    assert read(tmp_path, ["0.7%", "29%", "0"]) == [0.007, 0.29, 0]


def test_codes_never_become_categories(tmp_path):
    assert load(one_column(tmp_path, ["a", "DK", "b"]), missing={"x": ["dk"]}).columns["x"].levels == (
        "a",
        "b",
    )
    column = load(one_column(tmp_path, [1, 9, "9.0", 2]), categorical=["x"], missing={"x": [9]}).columns["x"]
    assert column.categories()[1] == ("1", "2")


@pytest.mark.parametrize("tags", [(".N", ".R"), ("N", "R"), (".n", ".r")])
def test_not_applicable_singles_out_codes(tmp_path, tags):
    path = one_column(tmp_path, [5, *tags, -1, "", 7])
    column = load(path, outcomes=["x"], not_applicable={"x": [".N", -1]}).columns["x"]
    assert column.missing.tolist() == [False, True, True, True, True, False]
    assert column.not_applicable.tolist() == [False, True, False, True, False, False]


def test_case_is_merged_unless_the_spec_says_otherwise(tmp_path):
    cells = ["Male", "male", "Male ", "Female"]
    assert read(tmp_path, cells) == ["Male", "Male", "Male", "Female"]
    assert read(tmp_path, cells, case_sensitive=["x"]) == ["Male", "male", "Male", "Female"]


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-02-01", "2024-12-31"),
        ("01/02/2024", "31/12/2024"),
        ("2/1/2024", "12/31/2024"),
        ("01FEB2024", "31dec2024"),
    ],
)
def test_dates(tmp_path, cells):
    assert read(tmp_path, cells) == ["2024-02-01", "2024-12-31"]


def test_dates_are_days_and_are_never_guessed(tmp_path):
    assert load(one_column(tmp_path, ["1970-01-03 12:00"])).columns["x"].values[0] == 2.5
    assert note_codes(load(one_column(tmp_path, ["01/02/2024", "03/04/2024"]))) == ["ambiguous_dates"]


def test_awkward_names(tmp_path):
    path = write(tmp_path, "net pay,2nd.job,class,x,X\n1,2,3,4,5\n")
    assert table(load(path, ["NET PAY", "2nd.job", "Class", "X"])) == {
        "NET PAY": [1],
        "2nd.job": [2],
        "Class": [3],
        "X": [5],
    }
    assert "could be any of" in refusal(write(tmp_path, "ab,AB\n1,2\n"), ["Ab"])


@pytest.mark.parametrize(
    ("cells", "code", "expected"),
    [
        (["1", "10", ""], "1e1", [False, True, False]),
        (["1", "10"], "010", [False, True]),
        (["010", "10"], "010", [True, False]),
        (["No", "Yes"], " no ", [True, False]),
        (["No", "Yes"], "true", [False, True]),
        (["TRUE", "FALSE"], "1", [True, False]),
        (["0", "1"], "true", [False, True]),
        (["0", "1"], "other", [False, False]),
        (["2024-01-01", "2024-01-02"], "2024-01-02", [False, True]),
    ],
)
def test_codes_match_as_they_were_meant(tmp_path, cells, code, expected):
    assert matches(load(one_column(tmp_path, cells)).columns["x"], [code]).tolist() == expected


def test_a_label_names_every_code_that_has_it():
    column = Column("x", np.array([1.0, 2, 3]), value_labels={"1": "Yes", "2": "Other", "3": "Other"})
    assert matches(column, ["yes"]).tolist() == [True, False, False]
    assert matches(column, ["Other"]).tolist() == [False, True, True]
    assert column.categories()[1] == ("1", "2", "3")


def test_a_code_matches_its_single_precision_value():
    column = Column("x", np.array([99.9, 1.1], dtype=np.float32).astype(float))
    assert matches(column, ["99.9"]).tolist() == [True, False]


def test_a_stray_word_among_numeric_codes_is_pointed_out(tmp_path):
    path = one_column(tmp_path, [*[1, 2] * 40, "oops"])
    assert "row 81" in load(path, ["x"], codes=["x"]).notes[0].message
    assert not load(path, ["x"], categorical=["x"]).notes


@pytest.mark.parametrize("code", ["", "."])
def test_a_blank_can_mean_not_asked(tmp_path, code):
    column = load(one_column(tmp_path, [5, "", ".R"]), not_applicable={"x": [code]}).columns["x"]
    assert column.not_applicable.tolist() == [False, True, False]


@pytest.mark.parametrize(
    "pool",
    [[3, 1, 7], [-2, 0, 5], [0.5, 1, 2], [1e-20, 0, -3], [1, 1e12], [2.0**60, 2.0**60 + 256], [np.nan]],
)
def test_categories_are_the_ranks_of_the_values(pool):
    values = np.random.default_rng(0).choice([*pool, np.nan], 200)
    ordered = sorted({value for value in values.tolist() if value == value})
    codes, texts = Column("x", values).categories()
    assert [float(text) for text in texts] == ordered
    assert codes.tolist() == [ordered.index(value) if value == value else -1 for value in values]


@pytest.mark.parametrize("words", [["NA", "None", "null"], ["NA", "null"]])
@pytest.mark.parametrize("keys", [{}, {"codes": ["x"]}])
def test_a_column_of_nothing_but_words_for_missing_is_text(tmp_path, words, keys):
    assert read(tmp_path, [*words, "", *words], **keys) == [*words, None, *words]
    assert read(tmp_path, words, missing={"x": ["NA"]}, **keys) == [None, *words[1:]]
    assert read(tmp_path, words, outcomes=["x"]) == [None] * len(words)
    assert read(tmp_path, ["NA", "", "NA"], **keys) == [None] * 3


def test_none_is_a_class_of_a_column_that_is_declared_categorical(tmp_path):
    assert read(tmp_path, ["None", "1", "2"], categorical=["x"]) == ["None", "1", "2"]
    assert read(tmp_path, ["NA", "1", "2"], categorical=["x"]) == [None, 1, 2]


def test_an_e_in_a_code_is_a_letter(tmp_path):
    codes = ["0E1", "0E2", "1E3", "10E2", "1000"]
    assert read(tmp_path, codes, codes=["x"]) == codes
    assert read(tmp_path, codes) == [0, 0, 1000, 1000, 1000]
    assert read(tmp_path, ["99999", "1e+05"], codes=["x"]) == [99999, 100000]  # as R writes them


def test_identifiers_that_a_spreadsheet_shortened_are_pointed_out(tmp_path):
    path = one_column(tmp_path, ["1.23457E+11", "1.23457E+11", "1.23458E+11"])
    assert note_codes(load(path, ["x"], codes=["x"])) == ["codes_shortened"]
    assert not load(path, ["x"]).notes
