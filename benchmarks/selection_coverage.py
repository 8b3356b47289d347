"""Coverage of 95% intervals from population summaries and of regression coefficients, at the true lambda.

usage: python benchmarks/selection_coverage.py [REPLICATIONS]
The populations are synthetic, and the model holds in them (tests/selection_data.py).
"""

import math
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from selection_data import World, awkward_trials, coefficient_trials, mean_trials

LAMBDAS = (0.0, 1.0, math.inf)


def main(replications: int) -> None:
    table = defaultdict(list)
    for at, lam in enumerate(LAMBDAS):
        for binary in (False, True):
            for source in ("means", "moments", "reference", "reference with size"):
                if not (binary and source == "means"):
                    rng = np.random.default_rng(at)
                    for name, hits in mean_trials(World(lam), source, binary, replications, rng).items():
                        table[("mean", "proportion")[binary], source, name].append(np.mean(hits))
            for source in ("records", "reference"):
                world, rng = World(lam, with_terms=True), np.random.default_rng(at)
                for name, hits in coefficient_trials(world, source, binary, replications, rng).items():
                    table[("linear", "probit")[binary], source, name].append(np.mean(hits))
    print("| Estimand | Source | Interval | 0 | 1 | inf |")
    for key, shares in table.items():
        print("|", " | ".join([*key, *(f"{100 * share:.1f}" for share in shares)]), "|")
    for kind in ("spread", "direction"):
        for as_published in (False, True):
            found = awkward_trials(kind, replications, np.random.default_rng(0), as_published)
            shares = ", ".join(f"{name} {np.mean(hits):.1%}" for name, hits in found.items())
            print(f"Lambda 0, {kind}{', as published' if as_published else ''}: {shares}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
