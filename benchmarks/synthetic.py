"""Synthetic surveys of any size."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

DESIGN = {"weight": "weight", "strata": "stratum", "cluster": "psu"}
NONRESPONSE = 0.3


def households(folder: Path, rows: int, psus: int = 2000, groups: int = 10, willingness: float = 0) -> Path:
    """Three predictors and an outcome, in a stratified cluster design, with rows in random order.

    `willingness` is the SD of the PSUs' log odds of response.
    """
    path, rng = folder / f"households-{rows}-{psus}-{groups}-{willingness}.csv", np.random.default_rng(1)
    if not path.exists():
        psu, x = rng.permutation(rows) % psus, rng.standard_normal((3, rows)).round(4)
        y = 50 + np.array([4, 2, 1]) @ x + rng.standard_normal(psus)[psu] + 4 * rng.standard_normal(rows)
        odds = (
            x[0] / 3
            + rng.logistic(size=rows)
            + willingness * np.random.default_rng(2).standard_normal(psus)[psu]
        )
        y[np.argsort(odds)[: round(NONRESPONSE * rows)]] = np.nan
        design = {"stratum": psu // 10, "psu": psu, "weight": rng.uniform(50, 150, rows).round(2)}
        values = {
            "group": rng.integers(groups, size=rows),
            "x1": x[0],
            "x2": x[1],
            "x3": x[2],
            "y": y.round(3),
        }
        pd.DataFrame(design | values).to_csv(path, index=False)
    return path


def businesses(folder: Path, cells: int, size: int = 100) -> Path:
    """Kibble's bivariate gamma with rho = 0.9 in every cell. Small units respond less."""
    path, rng, rows = folder / f"businesses-{cells}.csv", np.random.default_rng(1), cells * size
    if not path.exists():
        expenses, payroll = rng.standard_gamma(1.5 + rng.negative_binomial(1.5, 0.1, rows), (2, rows))
        payroll[rng.random(rows) < expit(-0.3 - expenses / 30)] = np.nan
        columns = {"cell": np.arange(rows) // size, "weight": rng.uniform(1, 20, rows), "expenses": expenses}
        pd.DataFrame(columns | {"payroll": payroll}).to_csv(path, index=False, float_format="%.6g")
    return path
