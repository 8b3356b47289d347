"""How calibration and the effort curves grow with the rows and with the totals. Times are CPU time."""

import resource
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import analyze, once
from synthetic import DESIGN, households

POPULATION = 100  # units for each row


def _spec(folder: Path, rows: int, totals: int, effort: bool = False) -> dict[str, Any]:
    """Raking with bounds, to areas that have nine tenths of the totals, classes that have the rest, and a number."""
    path, rng = folder / f"controls-{rows}-{totals}.csv", np.random.default_rng(2)
    sizes = {"area": totals * 9 // 10, "kind": totals // 10}
    if not path.exists():
        codes = {name: rng.integers(size, size=rows) for name, size in (sizes | {"attempts": 10}).items()}
        pd.read_csv(households(folder, rows)).assign(**codes).to_csv(path, index=False)
    known: dict[str, Any] = {
        name: dict.fromkeys(range(size), POPULATION * rows / size) for name, size in sizes.items()
    }
    return {
        "data": path,
        "design": DESIGN,
        "predictors": ["x1", "x2", "x3"],
        "weighting": {"outcomes": "y", "calibration": {"totals": known | {"x2": 0}, "bounds": [0.3, 3]}},
        "effort": {"column": "attempts"} if effort else None,
        "output": {"report": False},
    }


def _cost(folder: Path, spec: dict[str, Any]) -> tuple[float, float]:
    command, before = analyze(folder, spec, "--jobs", "1"), resource.getrusage(resource.RUSAGE_CHILDREN)
    memory, after = once(command).mebibytes, resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, memory


def calibration(scratch: Path) -> Iterator[str]:
    pairs = {
        "rows, 100,000 to 1,000,000, with 100 totals": [(100_000, 100), (1_000_000, 100)],
        "totals, 100 to 1,000, with 100,000 rows": [(100_000, 100), (100_000, 1_000)],
        "rows, 2,500 to 25,000, every replicate solved": [(2_500, 20), (25_000, 20)],
        "rows, 100,000 to 1,000,000, with 10 steps of effort too": [
            (100_000, 100, True),
            (1_000_000, 100, True),
        ],
    }
    for name, sizes in pairs.items():
        (small, _), (large, memory) = (_cost(scratch, _spec(scratch, *size)) for size in sizes)
        yield (
            f"Calibration, {name}: {small:.1f} s to {large:.1f} s, {large / small:.1f} times (target: 10); "
            f"{memory:.0f} MiB"
        )
