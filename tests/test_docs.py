"""The manual names what the code writes."""

import re

from helpers import ROOT

from ppmcli.analysis.results import COLUMNS
from ppmcli.report.formatting import STATUS_MEANINGS

MANUAL = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))


def unnamed(names):
    return sorted(name for name in names if f"`{name}`" not in MANUAL)


def test_every_warning_code_is_in_the_manual():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "ppmcli").rglob("*.py"))
    codes = set(re.findall(r'\b[Nn]ote\(\s*"(\w+)"', source))
    assert "weak_proxy" in codes
    assert unnamed(codes) == []


def test_every_status_table_and_column_is_in_the_manual():
    assert unnamed(STATUS_MEANINGS) == []
    assert [table for table in COLUMNS if f"{table}.csv" not in MANUAL] == []
    assert unnamed({name for columns in COLUMNS.values() for name in columns.split()}) == []
