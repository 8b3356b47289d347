"""Headers of several rows, as questionnaire tools export them. The data is synthetic."""

import json

import numpy as np
import openpyxl
import pytest
from datafiles import delimited, load, note_codes, table, write

from ppmcli.data.readers import text

RNG = np.random.default_rng(3)
UNITS = 40
COLUMNS = {
    "StartDate": ("Start Date", [f"2024-05-{day:02} 09:30:00" for day in RNG.integers(1, 29, UNITS)]),
    "ResponseId": ("Response ID", [f"R_{number}x{number * 7}" for number in range(UNITS)]),
    "Q1": ("Do you smoke?", RNG.choice(["Yes", "No", ""], UNITS).tolist()),
    "Q2": ("Rate us, from poor\nto good", RNG.choice(["Poor", "Fair", "Good"], UNITS).tolist()),
    "Q3": ("Pay in 2023", [str(number) for number in RNG.integers(100, 5000, UNITS)]),
    "sex": ("sex", RNG.choice(["f", "m"], UNITS).tolist()),
}
CHOICES = [list(COLUMNS), ["Q1", "Q2"], ["Q1", "sex"], ["ResponseId", "Q3"], ["StartDate", "Q1", "sex"]]


def export(names, extra):
    labels = [[COLUMNS[name][0] for name in names], [json.dumps({"ImportId": name}) for name in names]]
    return [names, *labels[:extra]], [[COLUMNS[name][1][unit] for name in names] for unit in range(UNITS)]


def saved(folder, rows, form="csv"):
    if form != "xlsx":
        content = delimited(rows) if form == "csv" else delimited(rows, "\t").encode("utf-16")
        return write(folder, content)
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([cell or None for cell in row])
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


@pytest.mark.parametrize("form", ["csv", "tsv", "xlsx"])
@pytest.mark.parametrize("extra", [1, 2])
@pytest.mark.parametrize("names", CHOICES, ids="+".join)
def test_further_rows_of_the_header_are_no_units(tmp_path, names, extra, form):
    header, units = export(names, extra)
    expected = table(load(saved(tmp_path, header[:1] + units)))
    loaded = load(saved(tmp_path, header + units, form))
    assert table(loaded) == expected
    assert (loaded.rows, note_codes(loaded)) == (UNITS, ["rows_skipped"])


@pytest.mark.parametrize("names", CHOICES, ids="+".join)
def test_no_unit_is_taken_for_a_row_of_the_header(tmp_path, names):
    header, units = export(names, 0)
    for first in range(UNITS):
        assert load(saved(tmp_path, header + units[first:] + units[:first])).rows == UNITS


@pytest.mark.parametrize(
    "first",
    [
        ["2024-05-01 09:30:00", "R_9z", "Prefer not to say", "Superb", "Over 5000", "x"],
        ["", "", *["Refused"] * 4],
    ],
)
def test_a_first_unit_with_rare_answers_is_kept(tmp_path, first):
    header, units = export(list(COLUMNS), 0)
    assert load(saved(tmp_path, [*header, first, *units]), ["sex"]).rows == UNITS + 1


@pytest.mark.parametrize("block", [1500, 2**22])
@pytest.mark.parametrize("repeated", [slice(0, 3), slice(1, 3)])
def test_exports_put_end_to_end(tmp_path, monkeypatch, block, repeated):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", block)
    header, units = export(["ResponseId", "Q1", "Q3", "sex"], 2)
    assert load(saved(tmp_path, header + units + header[repeated] + units)).rows == 2 * UNITS


def test_a_later_export_may_word_its_questions_otherwise(tmp_path):
    header, units = export(["ResponseId", "Q1", "sex"], 1)
    reworded = [header[0], ["Identifier", "Are you a smoker?", "Your sex"]]
    assert load(saved(tmp_path, header + units + reworded + units)).rows == 2 * UNITS


def test_question_texts_of_many_lines(tmp_path):
    header, units = export(["Q1", "Q2"], 2)
    header[1][0] += "\nRead this first." * 500
    assert load(saved(tmp_path, header + units)).rows == len([unit for unit in units if any(unit)])


@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize("options", [["Bus", "Car"], ["Bus", "Car", "Tram", "Train", "Boat"]])
def test_questions_above_the_texts_of_their_options(tmp_path, form, options):
    header = [
        ["Respondent ID", "Start Date", "Do you smoke?", "How do you travel?", *[""] * (len(options) - 1)],
        ["", "", "Response", *options],
    ]
    units = [
        [str(1000 + unit), COLUMNS["StartDate"][1][unit], ["Yes", "No"][unit % 2]]
        + [option if unit % (at + 2) else "" for at, option in enumerate(options)]
        for unit in range(UNITS)
    ]
    found = table(load(saved(tmp_path, header + units, form)))
    assert list(found) == [*header[0][:4], *options[1:]]
    assert found["Do you smoke?"] == ["Yes", "No"] * (UNITS // 2)
    assert found["Car"][:3] == [None, "Car", "Car"]
