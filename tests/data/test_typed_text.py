"""Numbers that a workbook or a typed file stores as text."""

import openpyxl
import pandas as pd
import pytest
from datafiles import load, note_codes, table


def workbook(folder, cells):
    book = openpyxl.Workbook()
    for row in [("id", "x"), *enumerate(cells, 1)]:
        book.active.append(row)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([3.125, "2,5", 7], [3.125, 2.5, 7]),
        (["1.234", "12.500", 7], [1234, 12500, 7]),
        ([3.125, "1.234,5", 1e-7], [3.125, 1234.5, 1e-7]),
        ([3.125, 0.5, 7], [3.125, 0.5, 7]),
    ],
)
def test_a_decimal_comma_applies_to_a_sheets_text_and_not_to_its_numbers(tmp_path, cells, expected):
    loaded = load(workbook(tmp_path, cells), decimal=",")
    assert table(loaded)["x"] == expected
    assert not loaded.notes


def test_ambiguous_text_in_a_sheet_is_pointed_out(tmp_path):
    assert note_codes(load(workbook(tmp_path, [9400.5, "9.512"]))) == ["decimal_assumed"]
    for cells in ([3.125, 9.512], ["0.5", "9.512"]):
        assert not load(workbook(tmp_path, cells)).notes


def test_ambiguous_text_in_a_typed_file_is_pointed_out(tmp_path):
    path = tmp_path / "data.dta"
    pd.DataFrame({"x": ["1.234", "857"]}).to_stata(path, write_index=False)
    assert note_codes(load(path, outcomes=["x"])) == ["decimal_assumed"]
    assert table(load(path, outcomes=["x"], decimal=","))["x"] == [1234, 857]
