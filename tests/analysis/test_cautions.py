"""Imputations that would give a plausible number and be wrong are marked."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, SPEC, pick, survey
from scipy.special import expit

import ppmcli
from ppmcli.analysis.cell import CellRun, Options, Series, Units
from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.analysis.sections.outcomes.cautions import mark_unstable
from ppmcli.engines.base import Imputations


def run(frame, **keys):
    return ppmcli.analyze(SPEC | keys, frame)


def test_a_back_transform_that_explodes_is_marked():
    rng = np.random.default_rng(1)
    x = rng.normal(size=1500)
    y = np.where(rng.random(1500) < expit(x - 1), np.nan, np.exp(10 + 0.25 * x + rng.normal(size=1500)))
    rows = run(
        pd.DataFrame({"x": x, "y": y}), predictors="x", outcomes={"name": "y", "transform": "log"}
    ).estimates
    statuses = [
        pick(rows, lam, method="mi", scale=scale).status
        for lam in (0, math.inf)
        for scale in ("log", "original")
    ]
    assert statuses == ["ok", "ok", "ok", "weak_proxy"]


@pytest.mark.parametrize(("wild", "status"), [(3, "ok"), (3000, "weak_proxy")])
def test_one_wild_imputation_marks_the_rows(wild, status):
    y = survey().y.to_numpy()
    block = np.full((20, np.isnan(y).sum()), 20.0)
    block[0] += wild
    variable = Variable("y", "y", y, np.ones(len(y), dtype=bool))
    run = CellRun(
        Units((), np.arange(len(y)), (variable,), Predictors({}, ()), None, ()), Options(0.95, False)
    )
    series = Series(run, variable)
    pooled = run.pool(Imputations(math.inf, lambda: iter([block])), {series: np.asarray})
    mark_unstable(pooled, math.inf)
    assert pooled[series][0].estimate.status == status


@pytest.mark.parametrize(("lognormal", "status"), [(True, "ok"), (False, "poor_fit")])
def test_a_back_transform_with_the_wrong_mean_is_marked(lognormal, status):
    rng = np.random.default_rng(1)
    x = rng.normal(size=3000)
    y = np.exp(x / 2) * (rng.lognormal(size=3000) if lognormal else rng.exponential(size=3000))
    data = pd.DataFrame({"x": x, "y": np.where(rng.random(3000) < 0.4, np.nan, y)})
    rows = run(data, predictors="x", outcomes={"name": "y", "transform": "log"}).estimates
    row = pick(rows, 0, method="mi", scale="original")
    assert (row.status, row.ci_low < y.mean() < row.ci_high) == (status, lognormal)


def test_a_subgroup_without_respondents_is_marked():
    data = survey().assign(y=lambda d: d.y.where(d.group != "a"))
    assert (
        pick(run(data, domains="group").estimates, 0, method="mi", domain="group", level="a").status
        == "weak_proxy"
    )


@pytest.mark.parametrize("model", ["normal", "reg"])
def test_imputation_that_ignores_strong_clusters_is_warned_of(model):
    data, keys = (
        survey(2000),
        {"design": DESIGN, "outcomes": {"name": "y", "model": model}, "imputations": 50},
    )
    assert "clustered_residuals" not in set(run(data, **keys).warnings.code)
    assert "clustered_residuals" in set(run(data.assign(y=data.y + 2 * data.psu), **keys).warnings.code)
