"""The rows of simulation.csv: each method's performance, with Monte Carlo errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from ppmcli.analysis.tables import Row, row_type
from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Lambda
from ppmcli.studies.base import Case, Published
from ppmcli.studies.runner import Score, Scores


@row_type
class SimulationRow(Row):
    table = "simulation"
    study: str
    scenario: str
    outcome: str
    model: str = ""
    method: str = ""
    lam: Lambda | None = None
    assumptions_hold: bool | None = None
    replicates: int
    failures: int
    bias: float = nan
    rmse: float = nan
    coverage: float = nan
    width: float = nan
    fmi: float = nan
    median_bias: float = nan
    bias_mc_error: float = nan
    rmse_mc_error: float = nan
    coverage_mc_error: float = nan
    width_mc_error: float = nan
    fmi_mc_error: float = nan
    median_bias_mc_error: float = nan
    cautions: int | None = None
    truth: float = nan
    published_bias: float = nan
    published_coverage: float = nan


def summarize(
    study: str,
    cases: Sequence[Case],
    replicates: int,
    scores: Scores,
    published: Mapping[tuple[str, str, str, str], Published],
) -> Iterator[SimulationRow]:
    for position, case in enumerate(cases):
        methods: dict[tuple[object, ...], list[Score]] = {}
        for index in range(replicates):
            for score in scores[position, index]:
                methods.setdefault(score[:4], []).append(score)
        none_made = SimulationRow(
            study=study,
            scenario=case.scenario,
            outcome=case.outcome,
            replicates=replicates,
            failures=replicates,
        )
        if not methods:
            yield none_made
        for tried in methods.values():
            first = tried[0]
            made = [
                score for score in tried if Status(score.status).has_estimate and math.isfinite(score.error)
            ]
            paper = published.get((case.scenario, first.outcome, first.model, first.method), Published())
            yield replace(
                none_made,
                **_figures(made),
                outcome=first.outcome,
                model=first.model,
                method=first.method,
                lam=first.lam,
                assumptions_hold=first.assumptions_hold,
                failures=replicates - len(made),
                cautions=sum(score.status != Status.OK for score in made),
                truth=first.truth,
                published_bias=paper.bias,
                published_coverage=paper.coverage,
            )


def _figures(made: Sequence[Score]) -> dict[str, Any]:
    if not made:
        return {}
    error, covers, width, fmi = np.array([score[7:] for score in made], dtype=float).T
    with np.errstate(all="ignore"):
        squared, squared_error = _mean(error**2)
        step = min(0.5, 1 / math.sqrt(len(made)))
        below, median, above = np.quantile(error, [0.5 - step, 0.5, 0.5 + step]).tolist()
        figures = {
            "bias": _mean(error),
            "rmse": (math.sqrt(squared), squared_error / (2 * math.sqrt(squared) or 1.0)),
            "coverage": _mean(covers),
            "width": _mean(width),
            "fmi": _mean(fmi),
            "median_bias": (median, (above - below) / 4 if len(made) > 1 else math.nan),
        }
    return {name + end: pair[bool(end)] for name, pair in figures.items() for end in ("", "_mc_error")}


def _mean(values: Floats) -> tuple[float, float]:
    error = float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return float(values.mean()), error
