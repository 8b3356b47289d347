"""Makes convergence.json: synthetic chains, with the R-hat and bulk effective sample size that ArviZ gives.

Run it in this folder, with arviz-stats installed: python convergence.py. The file records the version.
"""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

rng = np.random.default_rng(1)


def autoregressive(slope, chains=4, length=200):
    values = rng.normal(size=(chains, length))
    for step in range(1, length):
        values[:, step] += slope * values[:, step - 1]
    return values


CHAINS = {
    "independent": autoregressive(0.0),
    "slow": autoregressive(0.9, length=400),
    "antithetic": autoregressive(-0.4),
    "odd length": autoregressive(0.5, chains=3, length=151),
    "one chain apart": autoregressive(0.3) + np.array([[0], [0], [0], [2]]),
    "one chain wider": autoregressive(0.3) * np.array([[1], [1], [1], [4]]),
    "drifting": autoregressive(0.3) + np.linspace(0, 2, 200),
    "heavy tails": autoregressive(0.6) / np.abs(autoregressive(0.6)),
    "ties": autoregressive(0.6).round(),
}

lines = []
for name, values in CHAINS.items():
    values = values.round(2)
    rhat, ess = array_stats.rhat(values, method="rank"), array_stats.ess(values, method="bulk")
    case = {
        "name": name,
        "source": f"arviz-stats {version('arviz-stats')}",
        "rhat": float(rhat),
        "ess": float(ess),
    }
    lines.append(json.dumps(case | {"chains": values.tolist()}, separators=(",", ":")))
Path("convergence.json").write_text("[\n" + ",\n".join(lines) + "\n]\n")
