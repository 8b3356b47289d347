import runpy
from pathlib import Path

SAMPLE_DATA = Path(__file__).resolve().parents[1] / "sample_data"


def test_the_business_sample_is_what_its_script_writes(tmp_path):
    runpy.run_path(str(SAMPLE_DATA / "make_business.py"))["write"](tmp_path / "business.csv")
    assert (tmp_path / "business.csv").read_text() == (SAMPLE_DATA / "business.csv").read_text()
