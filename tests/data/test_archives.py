"""Packed files, and the limit on what they unpack to."""

import gzip
import zipfile

import pandas as pd
import pytest
from datafiles import load, refusal, table, write

from ppmcli.data.readers import archives

TEXT = "a,b\n" + "1,2\n" * 50_000


def zipped(folder, members):
    with zipfile.ZipFile(folder / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "data.zip"


def test_the_one_data_file_in_a_zip_is_read(tmp_path):
    path = zipped(tmp_path, {"README.txt": "Read me", "__MACOSX/._a.csv": "x", "wave/a.csv": "a,b\n1,2\n"})
    assert table(load(path)) == {"a": [1], "b": [2]}
    assert "2 files (a.csv, b.csv)" in refusal(zipped(tmp_path, {"a.csv": TEXT, "b.csv": TEXT}))


def test_a_cut_archive_is_refused_by_name(tmp_path):
    assert "data.csv.gz can't be read" in refusal(
        write(tmp_path, gzip.compress(TEXT.encode())[:-20], "data.csv.gz")
    )
    whole = zipped(tmp_path, {"a.csv": TEXT}).read_bytes()
    assert "data.zip can't be read" in refusal(write(tmp_path, whole[:-20], "data.zip"))


@pytest.mark.parametrize("packing", ["gz", "zip", "xlsx"])
def test_the_unpacked_size_is_limited(tmp_path, monkeypatch, packing):
    if packing == "xlsx":
        pd.DataFrame({"a": [1] * 500, "b": 2}).to_excel(path := tmp_path / "data.xlsx", index=False)
    elif packing == "zip":
        path = zipped(tmp_path, {"a.csv": TEXT})
    else:
        path = write(tmp_path, gzip.compress(TEXT.encode()), "data.csv.gz")
    assert load(path).rows >= 500
    monkeypatch.setattr(archives, "ALWAYS_UNPACKED_BYTES", 10_000)
    monkeypatch.setattr(archives, "MAX_UNPACKED_RATIO", 2)
    assert f"{path.name} unpacks to more than" in refusal(path)
