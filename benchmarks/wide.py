"""How `inspect` and `init` grow with the number of columns."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import PPM, side_by_side

ROWS = 300
WIDTHS = (500, 5_000)


def questionnaire(scratch: Path, width: int, suffix: str) -> Path:
    """A synthetic file of amounts and five-point scales. Every third column has gaps."""
    rng = np.random.default_rng(0)
    values = rng.normal(50, 10, (ROWS, width)).round(1)
    values[:, ::2] = rng.integers(1, 6, values[:, ::2].shape)
    values[:, ::3][rng.random(values[:, ::3].shape) < 0.2] = np.nan
    frame, path = pd.DataFrame(values).add_prefix("q"), scratch / f"wide-{width}.{suffix}"
    if suffix == "dta":
        frame.to_stata(path, write_index=False)
    elif suffix == "parquet":
        frame.to_parquet(path)
    else:
        frame.to_csv(path, index=False)
    return path


def columns(scratch: Path) -> Iterator[str]:
    for suffix in ("csv", "dta", "parquet"):
        paths = [questionnaire(scratch, width, suffix) for width in WIDTHS]
        for command in ("inspect", "init"):
            narrow, wide = side_by_side([[*PPM, command, path] for path in paths], repeats=3)
            yield (
                f"ppm {command}, {suffix}: {narrow.seconds:.1f} s for {WIDTHS[0]:,} columns and {wide.seconds:.1f} s "
                f"for {WIDTHS[1]:,}, {wide.seconds / narrow.seconds:.1f} times as long (target: at most 10)"
            )
