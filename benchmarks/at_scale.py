"""Start-up, a million rows, growth with each dimension, and a second core."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from measure import PPM, analyze, side_by_side
from synthetic import DESIGN, NONRESPONSE, businesses, households

MILLION = 1_000_000
NO_REPORT = {"output": {"report": False}}


def _normal(path: Path, **keys: Any) -> dict[str, Any]:
    return (
        {"data": path, "design": DESIGN, "predictors": ["x1", "x2", "x3"], "outcomes": ["y"]}
        | NO_REPORT
        | keys
    )


def _gamma(path: Path) -> dict[str, Any]:
    outcome = {"name": "payroll", "model": "gamma", "predictors": "expenses"}
    return {
        "data": path,
        "design": {"weight": "weight", "strata": "cell"},
        "by": "cell",
        "outcomes": outcome,
    } | NO_REPORT


def startup(scratch: Path) -> Iterator[str]:
    typo = analyze(scratch, {"data": "any.csv", "predictors": "x", "outcomse": "y"})
    commands = [[sys.executable, "-c", "import pandas"], [*PPM, "--help"], typo]
    pandas, *costs = side_by_side(commands, repeats=15, exits=(0, 2))
    for name, cost in zip(("ppm --help", "A typo in a spec"), costs, strict=True):
        yield f"{name}: {cost.seconds:.2f} s, import pandas {pandas.seconds:.2f} s (target: faster)"


def million(scratch: Path) -> Iterator[str]:
    """The floor reads the file with pandas, and draws a variate for each imputed value."""
    path = households(scratch, MILLION)
    floor = (
        f"import numpy, pandas; pandas.read_csv({str(path)!r}); rng = numpy.random.default_rng()\n"
        f"for _ in range(3 * 200): rng.standard_normal({round(NONRESPONSE * MILLION)})"
    )
    designs = {"2,000 PSUs": DESIGN, "no clusters": {"weight": "weight", "strata": "stratum"}}
    ours = [analyze(scratch, _normal(path, imputations=200, design=design)) for design in designs.values()]
    least, *costs = side_by_side([[sys.executable, "-c", floor], *ours], repeats=3)
    for name, cost in zip(designs, costs, strict=True):
        yield (
            f"A million rows, {name}: {cost.seconds:.1f} s and {cost.mebibytes:.0f} MiB, floor {least.seconds:.1f} s: "
            f"{cost.seconds / least.seconds:.1f} times (target: 3, and 1,024 MiB)"
        )


def median(scratch: Path) -> Iterator[str]:
    """A run with a median estimates the mean too. The time of a tiny run is taken off both."""
    path, outcome = households(scratch, 100_000), {"name": "y", "quantiles": [0.5]}
    specs = [
        _normal(households(scratch, 400, 20), imputations=2),
        _normal(path, imputations=100),
        _normal(path, imputations=100, outcomes=[outcome]),
        _normal(path, imputations=1000, outcomes=[outcome]),
    ]
    start, mean, few, many = side_by_side([analyze(scratch, spec, "--jobs", "1") for spec in specs], 3)
    yield (
        f"A median of 100,000 rows with 100 imputations: {few.seconds:.1f} s, and a mean {mean.seconds:.1f} s: "
        f"{(few.seconds - start.seconds) / (mean.seconds - start.seconds):.1f} times after start-up (target: 3); "
        f"{few.mebibytes:.0f} MiB, and {many.mebibytes:.0f} MiB with 1,000 imputations"
    )


def growth(scratch: Path) -> Iterator[str]:
    pairs = {
        "rows, 100,000 to 1,000,000": [_normal(households(scratch, rows)) for rows in (100_000, MILLION)],
        "cells of 100 rows, 200 to 2,000": [
            _normal(households(scratch, 100 * cells, groups=cells), by="group") for cells in (200, 2000)
        ],
        "PSUs, 10,000 to 100,000": [
            _normal(households(scratch, 300_000, psus)) for psus in (10_000, 100_000)
        ],
        "domains, 100 to 1,000": [
            _normal(households(scratch, 100_000, groups=levels), domains="group") for levels in (100, 1000)
        ],
        "imputations, 200 to 2,000": [
            _normal(households(scratch, 100_000), imputations=k) for k in (200, 2000)
        ],
    }
    return _tenfold(scratch, pairs)


def clusters(scratch: Path) -> Iterator[str]:
    """PCNI where clusters differ in their response, and where they don't and delta is barely identified."""
    outcomes = {"name": "y", "model": "pcni"}
    pairs = {
        f"pcni clusters of 20 rows, 200 to 2,000, with a willingness SD of {sd}": [
            _normal(households(scratch, 20 * psus, psus, willingness=sd), outcomes=outcomes)
            for psus in (200, 2000)
        ]
        for sd in (1, 0)
    }
    return _tenfold(scratch, pairs)


def _tenfold(scratch: Path, pairs: dict[str, list[dict[str, Any]]]) -> Iterator[str]:
    """The time of a tiny run, which is start-up, is taken off both of a pair."""
    for name, specs in pairs.items():
        idle = {key: value for key, value in specs[0].items() if key != "by"}
        idle |= {"data": households(scratch, 400, 20), "imputations": 2}
        start, small, large = side_by_side(
            [analyze(scratch, spec, "--jobs", "1") for spec in (idle, *specs)], 3
        )
        ratio = (large.seconds - start.seconds) / (small.seconds - start.seconds)
        yield (
            f"Ten times the {name}: {small.seconds:.1f} to {large.seconds:.1f} s, {ratio:.1f} times after "
            f"{start.seconds:.1f} s of start-up; {small.mebibytes:.0f} to {large.mebibytes:.0f} MiB"
        )


def cores(scratch: Path) -> Iterator[str]:
    for name, spec, repeats in (
        ("2,000 gamma cells", _gamma(businesses(scratch, 2000)), 1),
        ("A small job of 3 gamma cells", _gamma(businesses(scratch, 3)), 7),
    ):
        one, two = side_by_side(
            [analyze(scratch, spec, "--jobs", jobs) for jobs in "12"], repeats, exits=(0, 3)
        )
        ratio = one.seconds / two.seconds
        yield f"{name}: {one.seconds:.2f} s on one core, {two.seconds:.2f} s on two: {ratio:.2f} times"
