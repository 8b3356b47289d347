"""Real surveys whose answers are known from R, JAGS and the methods' papers."""

import math

import pytest
from helpers import ROOT, read_rows

import ppmcli

CASES = sorted(f"{path.parent.name}/{path.stem}" for path in ROOT.parent.glob("shared/reference*/*.yaml"))


def typed(text):
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text, text)


@pytest.mark.parametrize("case", CASES or ["none"])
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
