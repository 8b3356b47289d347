"""Conditions on columns that a file stores with few digits."""

import numpy as np
import pandas as pd
import pytest
from datafiles import load, table

from ppmcli.data.column import Column
from ppmcli.data.evaluation import Evaluator
from ppmcli.data.precision import as_written
from ppmcli.spec.expressions import parse_condition

TYPED = np.array([0.1, 0.5, 0.6, 0.7, 0.8, 1, 99.9, np.nan])


def short_numeric(values, size):
    """As SAS keeps a double under LENGTH: its first bytes."""
    return (values.view(np.uint64) >> (64 - 8 * size) << (64 - 8 * size)).view(np.float64)


STORED = {
    "double": TYPED,
    "single": TYPED.astype(np.float32).astype(float),
    "single, exported": np.array([float(f"{value:.15g}") for value in TYPED.astype(np.float32).tolist()]),
    **{f"{size} bytes": short_numeric(TYPED, size) for size in (3, 4, 5, 6, 7)},
    "transport": np.append(np.floor(TYPED[:5] * 2**24) / 2**24, [1, np.floor(99.9 * 2**16) / 2**16, np.nan]),
}


def holds(text, **columns):
    columns = {name: Column(name, values) for name, values in columns.items()}
    return Evaluator(columns, len(columns["x"].values)).condition(parse_condition(text))


@pytest.mark.parametrize("storage", STORED)
def test_a_condition_holds_where_it_would_for_the_typed_numbers(storage):
    conditions = [f"x {sign} {value}" for sign in ("<", "<=", "==", "!=", ">=", ">") for value in TYPED[:-1]]
    conditions += ["0.7 <= x <= 0.8", "x in [0.7, 0.8]", "100 * x >= 70", "x == y", "x < y", "x >= 7 / 10"]
    for text in conditions:
        np.testing.assert_array_equal(
            holds(text, x=STORED[storage], y=TYPED), holds(text, x=TYPED, y=TYPED), text
        )


def test_a_constant_with_more_digits_is_stored_as_the_column_is():
    thirds = np.array([1 / 3, 2 / 3], dtype=np.float32).astype(float)
    assert holds("x <= 1 / 3", x=thirds).tolist() == [1, 0]
    assert holds("2 / 3 == x", x=thirds).tolist() == [0, 1]


def test_doubles_and_whole_numbers_keep_every_digit():
    assert holds("x >= 0.70000001", x=TYPED[:5]).tolist() == [0, 0, 0, 0, 1]
    assert holds("x > 0.99999999", x=np.array([0.0, 1])).tolist() == [0, 1]
    assert holds("x >= 16777217", x=np.array([16777216.0, 1])).tolist() == [0, 0]
    assert holds("x >= 4000.3", x=np.array([4000, 4000.25, 4000.5])).tolist() == [0, 0, 1]
    for values in (np.random.default_rng(0).normal(size=500), np.arange(500) / 128):
        np.testing.assert_array_equal(as_written(values), values)


def test_derived_columns_and_codes_follow_the_precision_of_a_file(tmp_path):
    data = pd.DataFrame({"x": np.array([0.6, 0.7, 0.8, 99999999], dtype=np.float32)})
    data.to_parquet(path := tmp_path / "a.parquet")
    derive = {"most": "x >= 0.7", "band": "cut(x, 0.7)", "percent": "100 * x"}
    assert table(load(path, list(derive), derive=derive, missing={"x": [99999999]})) == {
        "most": [0, 1, 1, None],
        "band": ["under 0.7", "0.7 and over", "0.7 and over", None],
        "percent": [60, 70, 80, None],
    }
