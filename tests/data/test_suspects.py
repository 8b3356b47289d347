"""Warnings of undeclared missing codes."""

import numpy as np
import pytest
from datafiles import load, one_column

from ppmcli.data.column import Column
from ppmcli.data.suspects import suspected_codes

PRESSURES = np.random.default_rng(1).normal(125, 18, 500).round()
INCOMES = np.random.default_rng(2).lognormal(10, 1, 500).round()


@pytest.mark.parametrize(
    ("ordinary", "codes", "repeats"),
    [
        (PRESSURES, ["888"], 1),
        (PRESSURES, ["-9"], 1),
        (PRESSURES, ["-2", "-1", "997", "999"], 4),
        (PRESSURES / 5, ["99.9"], 4),
        (PRESSURES - 125, ["-999"], 3),
        (INCOMES, ["9999998", "9999999"], 2),
        (INCOMES, ["9999"], 20),
        (np.tile([1, 2], 50), ["9"], 2),
    ],
)
def test_codes_are_found(ordinary, codes, repeats):
    assert (
        suspected_codes(Column("x", np.append(ordinary, [float(code) for code in codes] * repeats))) == codes
    )


def test_ordinary_data_seldom_raises_an_alarm():
    rng = np.random.default_rng(3)
    alarms = 0
    for size in [30, 200, 2000] * 100:
        columns = (
            rng.lognormal(rng.uniform(1, 8), 2, size).round(),
            rng.poisson(2, size),
            rng.integers(18, 100, size),
            rng.integers(-2, 3, size),
            rng.normal(20, 10, size).round(),
        )
        alarms += sum(bool(suspected_codes(Column("x", column.astype(float)))) for column in columns)
    assert alarms <= 15  # one column in a hundred


def test_labels_on_an_amount_mark_codes():
    column = Column("x", np.append(INCOMES, [999998, 0]), value_labels={"999998": "Withheld", "0": "Nothing"})
    assert suspected_codes(column) == ["999998"]


def test_the_warning_shows_the_line_to_add(tmp_path):
    path = one_column(tmp_path, [*PRESSURES, 888, 888, -9])
    loaded = load(path, ["x"], missing={"x": [-9]})
    assert "`missing: {x: [-9, 888]}`" in loaded.notes[0].message
    assert np.nanmax(loaded.columns["x"].values) == 888
    assert not load(path, ["x"], missing={"x": [-9, 888]}).notes


def test_weights_identifiers_and_cleared_columns_are_trusted(tmp_path):
    path = one_column(tmp_path, [*PRESSURES, 888])
    for keys in ({"numbers": ["x"]}, {"codes": ["x"]}, {"missing": {"x": []}}):
        assert not load(path, ["x"], **keys).notes


def test_real_files(shared):
    for name in ("library_census", "sepe", "SBS2000", "nhanes2_brr"):
        assert not load(shared / f"data/{name}.csv").notes
    columns = load(shared / "data/nhanes3_adults.csv").columns
    found = {name: codes for name, column in columns.items() if (codes := suspected_codes(column))}
    assert found == {"PEPMNK1R": ["888"], "PEPMNK5R": ["888"], "BMPBMI": ["8888"]}


@pytest.mark.parametrize("value", [777.777, 888.8, 666, 5555, 9995])
def test_a_rare_number_that_may_be_an_answer_is_named_by_its_row(tmp_path, value):
    loaded = load(one_column(tmp_path, [*PRESSURES, value]), ["x"])
    message = loaded.notes[0].message
    assert "row 501" in message and "[THE_NUMBER]" in message and str(value) not in message
    assert suspected_codes(loaded.columns["x"]) == []
    assert suspected_codes(Column("x", np.append(PRESSURES, [value] * 3))) == [str(value)]
