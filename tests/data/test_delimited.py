"""Delimited text in the forms that people and spreadsheets save."""

import os
import subprocess
import sys

import pytest
from datafiles import load, note_codes, one_column, refusal, table, values, write

from ppmcli.data.readers import grid, text

CLEAN = "id,town,pay,age\n1,Köln,1200.5,34\n2,L’Aquila,,51\n3,Köln,-0.25,28\n"
EXPECTED = {
    "id": [1, 2, 3],
    "town": ["Köln", "L’Aquila", "Köln"],
    "pay": [1200.5, None, -0.25],
    "age": [34, 51, 28],
}
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode().replace("ö".encode(), b"\xf6", 1),
    "decomposed": CLEAN.replace("ö", "o\u0308", 1),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",,", ",.,").replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\u00a0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "swiss": CLEAN.replace("1200", "1'200"),
    "accounts": CLEAN.replace("1200.5", '"$1,200.50"').replace("-0.25", "($0.25)"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "full-width": CLEAN.replace("34", "３４"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN[:-1],
    "end-of-file byte": CLEAN + "\x1a",
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Pay survey, 2024\n\nDraft\n" + CLEAN,
    "padded title": "Pay survey,,,\n,,,\n" + CLEAN,
    "comment": "# made by a, b, c and d\n" + CLEAN,
    "units": f"{HEADER}\n,,EUR,years\n{BODY}",
    "empty rows": CLEAN.replace("\n2", "\n\n,,,\n  \n2") + ",,,\n",
    "one row of commas": CLEAN.replace("\n2", "\n,,,\n2"),
    "footer": CLEAN + "\nSource: the pay survey\n",
    "padded footer": CLEAN + "Source: the pay survey,,,\n",
    "total": CLEAN + "Total,,1200.25,113\n",
    "repeated header": CLEAN.replace("\n3", f"\n{HEADER}\n3"),
    "stray spaces": CLEAN.replace(",", " , "),
    "space before quotes": CLEAN.replace(",Köln", ', "Köln"'),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in the rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "row names": '"id","town","pay","age"\n'
    + "".join(f"{n},{row}\n" for n, row in enumerate(BODY.splitlines(), 1)),
    "letter case": CLEAN.replace(HEADER, HEADER.upper()).replace("3,Köln", "3,KÖLN"),
    "guarded": CLEAN.replace("34", '="34"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(tmp_path, form):
    assert table(load(write(tmp_path, FORMS[form]), EXPECTED)) == EXPECTED


@pytest.mark.parametrize("form", ["windows", "titles", "units", "footer", "total", "letter case"])
def test_what_was_assumed_is_said(tmp_path, form):
    assert load(write(tmp_path, FORMS[form])).notes


def test_a_clean_file_gives_no_warning(tmp_path):
    assert not load(write(tmp_path, CLEAN)).notes


def test_a_given_encoding_is_used_and_checked(tmp_path):
    path = write(tmp_path, "id,город\n1,Омск\n".encode("cp1251"))
    assert values(load(path, encoding="cp1251").columns["город"]) == ["Омск"]
    assert "not valid utf-8" in refusal(path, encoding="utf-8")
    assert "not known" in refusal(path, encoding="hex")


def test_a_mark_that_could_be_either_needs_the_decimal_key(tmp_path):
    path = one_column(tmp_path, ["1.234", "12.500", "7"], ";")
    assert "rows 1, 2" in refusal(path) and "`decimal" in refusal(path)
    assert table(load(path, decimal="."))["x"] == [1.234, 12.5, 7]
    assert table(load(path, decimal=","))["x"] == [1234, 12500, 7]


def test_other_columns_settle_the_mark(tmp_path):
    loaded = load(write(tmp_path, "x;y\n1.234;0,5\n12.500;2\n"))
    assert table(loaded) == {"x": [1234, 12500], "y": [0.5, 2]}
    assert note_codes(loaded) == ["thousands_mark"]
    assert table(load(write(tmp_path, "x;y\n1.234;0.5\n12.500;2\n")))["x"] == [1.234, 12.5]


def test_two_decimal_marks_in_a_column_are_refused(tmp_path):
    assert "row 3" in refusal(one_column(tmp_path, ["1.5", "2.25", "3,5"], ";"))


def test_one_column_with_decimal_commas(tmp_path):
    assert table(load(write(tmp_path, "x\n1,5\n2,25\n3,5\n"))) == {"x": [1.5, 2.25, 3.5]}


def test_a_quoted_value_may_span_lines(tmp_path):
    path = write(tmp_path, 'id,address,age\n1,"5 High St,\nLeeds",30\n2,"a ""b""",40\n')
    assert table(load(path)) == {"id": [1, 2], "address": ["5 High St, Leeds", 'a "b"'], "age": [30, 40]}


@pytest.mark.parametrize("second_quote", ["", '"'])
def test_a_stray_quote_never_swallows_rows(tmp_path, second_quote):
    path = write(tmp_path, f'id,x,remark\n1,2,ok\n2,3,"late\n3,4,ok\n4,5,ok{second_quote}\n5,6,ok\n')
    assert "quote that opens in row 2" in refusal(path, ["x"])


def test_rows_of_the_wrong_width_are_named(tmp_path):
    assert "row 2 has 5 fields" in refusal(write(tmp_path, CLEAN.replace("L’A", "L,A")))
    assert "row 3" in refusal(write(tmp_path, CLEAN[:-8]))
    assert "row 1 has 3 fields" in refusal(write(tmp_path, "id,x\n1,2,5\n2,3,5\n3,4,5\n"))


def test_dropped_trailing_blanks_are_blank(tmp_path):
    loaded = load(write(tmp_path, "id,x,y\n1,2,3\n2,4\n3\n4,5,6\n"))
    assert table(loaded)["y"] == [3, None, None, 6]
    assert note_codes(loaded) == ["short_rows"]


def test_a_last_unit_with_no_answers_is_kept(tmp_path):
    assert load(write(tmp_path, "id,x,y\nA1,2,3\nA2,,\n"), ["x"]).rows == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("a,b\n", "no rows"),
        ("1,2.5\n3,4.5\n", "no header"),
        ("a,b\n1,\0", "binary"),
    ],
)
def test_files_without_a_table(tmp_path, content, cause):
    assert cause in refusal(write(tmp_path, content))


@pytest.mark.parametrize("ending", ["", "\n,,\n"])
def test_a_bare_na_is_missing_where_all_text_is_quoted(tmp_path, ending):
    path = write(tmp_path, '"id","region","x"\n1,"NA",NA\n2,NA,2\n3,"EU",3' + ending)
    assert table(load(path)) == {"id": [1, 2, 3], "region": ["NA", None, "EU"], "x": [None, 2, 3]}


def test_what_comes_late_in_a_long_file_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 500)
    cells = [str(number) for number in range(1, 600)]
    assert table(load(one_column(tmp_path, [*cells, "1,234.5"])))["x"] == [*range(1, 600), 1234.5]
    assert table(load(one_column(tmp_path, [*cells, "01"]), codes=["x"]))["x"] == [*cells, "01"]
    assert "row 600" in refusal(one_column(tmp_path, [*cells, "oops"]))


@pytest.mark.parametrize("size", range(60, 80, 3))
def test_odd_rows_anywhere_in_a_long_file(tmp_path, monkeypatch, size):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", size)
    rows = [
        f'{n},"two\nlines"\n' if n % 37 == 0 else f"{n},a\n" + ",\n" * (n % 29 == 0) for n in range(1, 100)
    ]
    loaded = table(load(write(tmp_path, "id,t\n" + "".join(rows))))
    assert loaded == {"id": [*range(1, 100)], "t": ["a" if n % 37 else "two lines" for n in range(1, 100)]}


def test_columns_that_are_not_used_are_not_examined(tmp_path):
    path = write(tmp_path, "a,b,b,c\n1,2,3,4\n2,oops,3,5\n3,4,5,6\n")
    assert table(load(path, ["a", "c"])) == {"a": [1, 2, 3], "c": [4, 5, 6]}


def test_reading_text_does_not_import_pandas(tmp_path):
    script = (
        "import sys; from ppmcli.data.loading import open_data; from ppmcli.spec.data import DataSpec;"
        "source = open_data(DataSpec(path=sys.argv[1])); source.load(source.names);"
        "sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, write(tmp_path, CLEAN)]).returncode == 0


def test_untouched_business_survey(shared):
    loaded = load(shared / "data/SBS2000.csv")
    first = {name: column[0] for name, column in table(loaded).items()}
    assert (loaded.rows, loaded.notes) == (60, ())
    assert (first["size"], first["incl.prob"], first["staff"], first["turnover"]) == ("sc0", 0.02, 75, None)


def test_a_point_among_tabs_is_decimal_unless_it_looks_like_thousands(tmp_path):
    assert table(load(one_column(tmp_path, ["1.234", "2.500", "3"], "\t")))["x"] == [1.234, 2.5, 3]
    assert "`decimal" in refusal(one_column(tmp_path, ["1.234", "2.500", "857"], "\t"))


@pytest.mark.parametrize(("delimiter", "last"), [("\t", "3.125"), ("|", "3.125"), (",", "857")])
def test_an_assumed_decimal_point_is_said(tmp_path, delimiter, last):
    path = one_column(tmp_path, ["1.234", "2.500", last], delimiter)
    assert table(load(path))["x"][0] == 1.234
    assert note_codes(load(path)) == ["decimal_assumed"]
    assert not load(path, decimal=".").notes
    assert table(load(path, decimal=","))["x"][:2] == [1234, 2500]
    assert not load(one_column(tmp_path, ["1.234", "0.500", last], delimiter)).notes


@pytest.mark.parametrize(
    "labels",
    [
        "Person,Town,Monthly pay,Age in years\n",
        'Person,,"Pay,\nmonthly",Age in years\n{id: 1},{id: 2},{id: 3},{id: 4}\n',
    ],
)
def test_rows_of_labels_below_the_header_are_skipped(tmp_path, labels):
    loaded = load(write(tmp_path, f"{HEADER}\n{labels}{BODY * 3}"))
    assert table(loaded) == {name: cells * 3 for name, cells in EXPECTED.items()}
    assert note_codes(loaded) == ["rows_skipped"]


@pytest.mark.parametrize("first", ["NaN,Köln,N/A,null", "none,Köln,none,none", ".A,Köln,.B,.C"])
def test_a_first_unit_with_no_answers_is_no_row_of_labels(tmp_path, first):
    assert load(write(tmp_path, f"{HEADER}\n{first}\n{BODY * 3}")).rows == 10


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "data.csv")
    assert "Save it to a file" in refusal(tmp_path / "data.csv")


@pytest.mark.parametrize("ending", ["", "\n", "\n2,b\n"])
def test_the_limit_on_a_line_is_exact_and_named(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 30)
    monkeypatch.setattr(text, "MAX_LINE_CHARACTERS", 100)
    assert table(load(write(tmp_path, "id,t\n1," + "a" * 98 + ending)))["t"][0] == "a" * 98
    assert "a line of more than 100 characters" in refusal(write(tmp_path, "id,t\n1," + "a" * 99 + ending))


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_the_limit_on_columns_is_exact(tmp_path, monkeypatch, delimiter):
    monkeypatch.setattr(grid, "MAX_COLUMNS", 4)
    four = 'a,b,c,d\n1,2,3,"x;y|z;;;;"\n4,5,6,w\n'.replace(",", delimiter)
    assert load(write(tmp_path, four), delimiter=delimiter).rows == 2
    assert "more than 4 columns" in refusal(
        write(tmp_path, four.replace("\n", f"{delimiter}e\n")), delimiter=delimiter
    )
