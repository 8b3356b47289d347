"""Real surveys whose answers are known from R, JAGS and the methods' papers."""

import math

import pytest
from helpers import ROOT, read_rows

import ppmcli

CASES = sorted(f"reference/{path.stem}" for path in (ROOT.parent / "shared" / "reference").glob("*.yaml"))
CASES += [f"reference-further/nhanes2003-{name}" for name in ("raking", "poststrata", "bounded", "trimmed")]
CASES += ["reference-further/involvement-effort"]


def typed(text):
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text, text)


@pytest.mark.parametrize("case", CASES)
def test_every_reference_value_agrees(shared, case):
    tables = ppmcli.analyze(shared / f"{case}.yaml")
    for expected in read_rows(shared / f"{case}.csv"):
        table = tables[expected["table"]]
        wanted = dict(part.split("=") for part in expected["match"].split(";"))
        if expected["table"] == "estimates":
            wanted = {"statistic": "mean", "domain": ""} | wanted
        for name, value in wanted.items():
            table = table[table[name].isna() if value == "" else table[name].isin([value, typed(value)])]
        (found,) = table[expected["column"]]
        assert math.isclose(
            found, float(expected["value"]), rel_tol=0, abs_tol=float(expected["tolerance"])
        ), expected
