"""A census's public file: many rows, each with 80 replicate weights."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import analyze, side_by_side
from scipy.special import expit

ROWS, REPLICATES = 300_000, 80


def persons(folder: Path) -> Path:
    """Synthetic whole-number weights, with the three factors of successive difference replication."""
    path, rng = folder / "persons.csv", np.random.default_rng(1)
    if not path.exists():
        weight, x = rng.integers(20, 300, ROWS), rng.standard_normal((3, ROWS)).round(4)
        y = (50 + np.array([4, 2, 1]) @ x + 4 * rng.standard_normal(ROWS)).round(3)
        y[rng.random(ROWS) < expit(x[0] / 3 - 0.85)] = np.nan
        columns = {"region": rng.integers(10, size=ROWS), "x1": x[0], "x2": x[1], "x3": x[2], "y": y}
        columns["weight"] = weight
        for number in range(1, REPLICATES + 1):
            factor = 1 + 0.5**0.5 * rng.choice([-1, 0, 0, 1], ROWS)
            columns[f"rw{number}"] = (weight * factor).round().astype(np.int16)
        pd.DataFrame(columns).to_csv(path, index=False)
    return path


def replicates(scratch: Path) -> Iterator[str]:
    """The floor reads the file with pandas."""
    path, weights = persons(scratch), ROWS * REPLICATES * 8 / 2**20
    spec = {
        "data": path,
        "design": {"weight": "weight", "replicates": {"columns": "rw*", "method": "sdr"}},
        "predictors": ["x1", "x2", "x3"],
        "outcomes": ["y"],
        "output": {"report": False},
    }
    variants = {"one mean": {}, "10 subgroups": {"domains": "region"}, "10 cells": {"by": "region"}}
    floor = [sys.executable, "-c", f"import pandas; pandas.read_csv({str(path)!r})"]
    ours = [analyze(scratch, spec | keys, "--jobs", "1") for keys in variants.values()]
    reading, *costs = side_by_side([floor, *ours], repeats=3)
    for name, cost in zip(variants, costs, strict=True):
        yield (
            f"{ROWS:,} rows with {REPLICATES} replicates, {name}: {cost.seconds:.1f} s, "
            f"{cost.seconds / reading.seconds:.1f} times the reading (target: 3); {cost.mebibytes:.0f} MiB, "
            f"{cost.mebibytes / weights:.1f} times the weights (target: 3)"
        )
