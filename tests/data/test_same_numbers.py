"""One data set, in every format and form, gives the same estimates.csv."""

import gzip

import pyreadstat
import pytest
from helpers import DESIGN, SPEC, ppm, read_rows, survey, write_spec

import ppmcli

# Rounded, since openpyxl writes only 16 digits. One column is large enough for thousands marks.
DATA = survey(120).round(10).assign(y=lambda data: (1000 * data["y"]).round(2))
ANALYSIS = SPEC | {"design": DESIGN, "domains": ["group"], "imputations": 4, "output": {"report": False}}


def text(path, edit=str, encoding="utf-8", **options):
    path.write_bytes(edit(DATA.to_csv(index=False, **options)).encode(encoding))


def grouped(path):
    amounts = DATA["y"].map("{:,.2f}".format, na_action="ignore").str.translate(str.maketrans(",.", ".,"))
    DATA.assign(y=amounts).to_csv(path, index=False, sep=";", decimal=",")


WRITERS = {
    "bom.csv": lambda path: text(path, encoding="utf-8-sig", lineterminator="\r\n"),
    "utf16.txt": lambda path: text(path, encoding="utf-16", sep="\t"),
    "windows.csv": lambda path: text(path, lambda rows: f"Enquête\n\n{rows},,,,,\n\x1a", "cp1252"),
    "german.csv": lambda path: text(path, "sep=;\n".__add__, sep=";", decimal=","),
    "grouped.csv": grouped,
    "bars.txt": lambda path: text(path, lambda rows: rows.replace("|", " | "), sep="|", na_rep="NA"),
    "tagged.csv": lambda path: text(
        path, na_rep=".R", lineterminator="\r", header=list(DATA.columns.str.upper())
    ),
    "reordered.csv": lambda path: DATA.iloc[:, ::-1].to_csv(path, index=False),
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(DATA.to_csv(index=False).encode())),
    "a.csv.zip": lambda path: DATA.to_csv(path, index=False),
    "a.xpt": lambda path: pyreadstat.write_xport(DATA, path, file_format_version=5),
    "v8.xpt": lambda path: pyreadstat.write_xport(DATA, path),
    "a.dta": lambda path: pyreadstat.write_dta(DATA, path),
    "a.dta.gz": lambda path: DATA.to_stata(path, write_index=False),
    "a.sav": lambda path: pyreadstat.write_sav(DATA, path),
    "a.zsav": lambda path: pyreadstat.write_sav(DATA, path, compress=True),
    "a.parquet": DATA.to_parquet,
    "a.xlsx": lambda path: DATA.to_excel(path, index=False),
}


def estimates(folder, data, frame=None):
    return ppmcli.analyze(ANALYSIS | {"data": str(folder / data)}, frame).estimates.to_csv()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    text(folder / "clean.csv")
    return estimates(folder, "clean.csv")


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_and_form(tmp_path, expected, name):
    WRITERS[name](tmp_path / name)
    assert estimates(tmp_path, name) == expected


def test_data_frames_of_any_dtype(tmp_path, expected):
    for frame in (DATA, DATA.convert_dtypes(), DATA.astype(object), DATA.astype({"group": "category"})):
        assert estimates(tmp_path, "absent.csv", frame) == expected


def test_the_written_bytes_are_the_same(tmp_path):
    spec, written = write_spec(tmp_path, ANALYSIS), set()
    for name in ("grouped.csv", "a.dta"):
        WRITERS[name](tmp_path / name)
        assert ppm("analyze", spec, "--data", tmp_path / name, "--out", tmp_path / "out").returncode == 0
        written.add((tmp_path / "out/estimates.csv").read_bytes())
    assert len(written) == 1 and len(read_rows(tmp_path / "out/estimates.csv")) > 20


def test_an_untouched_business_file_with_three_lines(tmp_path, shared):
    lines = f"data: {shared}/data/SBS2000.csv\npredictors: [size, staff]\noutcomes: [turnover]\n"
    taxonomy = ppmcli.analyze(write_spec(tmp_path, lines)).taxonomy
    assert (taxonomy["n"][0], taxonomy["respondents"][0]) == (60, 56)
