"""How small a cell tilting can serve: its coverage beside that of the normal model's MI.

    python benchmarks/small_cells.py [--replicates N] [--population FILE OUTCOME PREDICTOR]...

Three synthetic populations are built in, and each CSV file adds one. Cells of 8 to 60 units are drawn in two
strata, with half of the sample from the top fifth of the predictor. Further predictor columns are noise.
About 30% do not respond, at lambda = 0 and at infinity, and each cell is analysed at its true lambda.
Cells are grouped by their respondents, and by how many of those there are for each predictor column.
"""

import argparse
import itertools
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special, stats

from ppmcli.arrays import Floats
from ppmcli.engines.base import Estimate, Sample, Settings, Streams
from ppmcli.engines.normal import model as normal
from ppmcli.errors import CannotEstimate
from ppmcli.survey.design.base import stratified_design
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import complete_case_mean, pooled_mean
from ppmcli.survey.statistics.mean import Mean
from ppmcli.survey.tilting.estimates import Tilted
from ppmcli.survey.tilting.fit import Estimated, TiltingFit
from ppmcli.survey.variance import Variance

SHAPES = [
    (8, 1),
    (12, 1),
    (20, 1),
    (40, 1),
    (12, 3),
    (20, 3),
    (40, 3),
    (20, 8),
    (30, 8),
    (60, 8),
    (40, 20),
    (60, 20),
]
RESPONDENTS = [0, 5, 7, 9, 14, 24, math.inf]
PER_COLUMN = [0, 1.5, 2, 3, 5, math.inf]


def synthetic(rng: np.random.Generator) -> dict[str, tuple[Floats, Floats]]:
    x, error = rng.standard_normal((2, 20_000))
    return {
        "synthetic normal": (0.8 * x + 0.6 * error, x),
        "synthetic normal, rho 0.5": (0.5 * x + 0.75**0.5 * error, x),
        "synthetic lognormal": (np.exp(x + 0.5 * error), np.exp(x)),
    }


def cells(y: Floats, z: Floats, replicates: int, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    strata = np.split(np.argsort(z), [len(z) * 4 // 5])
    drivers = {
        lam: special.ndtri(stats.rankdata(values) / (len(y) + 1)) for lam, values in ((0.0, z), (math.inf, y))
    }
    for (n, columns), lam, seed in itertools.product(SHAPES, drivers, range(replicates)):
        rows = np.concatenate([rng.choice(stratum, n // 2) for stratum in strata])
        weight = np.repeat([len(stratum) / (n // 2) for stratum in strata], n // 2)
        design = stratified_design(weight, np.arange(n) // (n // 2))
        responded = rng.random(n) < special.expit(1.3 - 0.7 * drivers[lam][rows])
        predictors = np.column_stack([z[rows], rng.standard_normal((n, columns - 1))])
        sample = Sample(np.where(responded, y[rows], np.nan), predictors, weight=weight)
        if responded.all():
            continue
        try:
            whole = Domain.whole(n)
            tilting = Tilted(
                TiltingFit(sample, weight, (whole,), Estimated([sample.y])), Variance(design), 0.95
            )
            tilted = tilting.results([(whole, Mean())], lam)[0][0].estimate
            fit = normal.fit(sample, Settings((lam,), ("mi",), 100, 50, 0.95), Streams(seed))
        except CannotEstimate:
            continue
        complete = complete_case_mean(y[rows], 0.95, design)
        imputed = pooled_mean(sample.y, fit.imputations[0], 0.95, design)
        yield {
            "lambda": lam,
            "respondents": responded.sum(),
            "per column": responded.sum() / columns,
            "complete": covers(complete, y.mean()),
            "tilting": covers(tilted, y.mean()),
            "mi": covers(imputed, y.mean()),
            "tilting width": width(tilted) / width(complete),
            "mi width": width(imputed) / width(complete),
            "tilting error": abs(tilted.estimate - y.mean()) / y.std() * math.sqrt(n),
            "mi error": abs(imputed.estimate - y.mean()) / y.std() * math.sqrt(n),
        }


def covers(estimate: Estimate, truth: float) -> float:
    return 100.0 * (estimate.ci_low <= truth <= estimate.ci_high)


def width(estimate: Estimate) -> float:
    return estimate.ci_high - estimate.ci_low


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--population", nargs=3, action="append", default=[])
    arguments, rng = parser.parse_args(), np.random.default_rng(1)
    populations = synthetic(rng)
    for file, outcome, predictor in arguments.population:
        y, z = pd.read_csv(file)[[outcome, predictor]].dropna().to_numpy(float).T
        populations[outcome] = y, z
    runs = pd.concat(
        pd.DataFrame(cells(y, z, arguments.replicates, rng)).assign(population=name)
        for name, (y, z) in populations.items()
    )
    figures = {"lambda": "size"} | dict.fromkeys(("complete", "tilting", "mi"), "mean")
    figures |= dict.fromkeys(("tilting width", "mi width", "tilting error", "mi error"), "median")
    runs["kind"] = np.where(runs.population.str.contains("synthetic normal"), "normal", "other")
    print(
        "Coverage in percent. Medians of the width against complete data, and of the error in SD / sqrt(n)."
    )
    for by in (pd.cut(runs.respondents, RESPONDENTS), pd.cut(runs["per column"], PER_COLUMN)):
        table = runs.groupby(["kind", by], observed=True).agg(figures)
        print(table.rename(columns={"lambda": "cells"}).round(2).to_string(), end="\n\n")
    table = runs.groupby(["population", "lambda"]).agg(figures)
    print(table.rename(columns={"lambda": "cells"}).round(2).to_string())


if __name__ == "__main__":
    main()
