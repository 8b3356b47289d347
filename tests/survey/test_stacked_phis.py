"""A small cell solves its values of phi as one stack. Each must come out as it does alone."""

from operator import attrgetter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from random_surveys import survey
from tilting_data import TiltedMeans, clustered, jackknifed, one_sample, simple, stratified, two_stage

import ppmcli
from ppmcli.analysis.sections.outcomes import steps
from ppmcli.engines.tilting.balance import balanced
from ppmcli.engines.tilting.odds import solve_odds
from ppmcli.survey.domain import Domain
from ppmcli.survey.tilting import estimates
from ppmcli.survey.tilting.fit import Tilt

LAMBDAS = (0.0, 0.5, np.inf, "uniform")
NUMBERS = attrgetter("estimate", "se", "ci_low", "ci_high", "df", "fmi")
PHIS = np.linspace(0, 1, 7)


@pytest.mark.parametrize("plan", [simple, stratified, clustered, jackknifed, two_stage])
@pytest.mark.parametrize("outcome", ["skewed", "share"])
def test_rows_and_curves_are_those_of_one_phi_at_a_time(outcome, plan):
    """Three levels have a shared row each, and twenty have fewer rows than levels."""
    drawn = one_sample(outcome, plan, n=120)
    domains = drawn.groups, Domain("many", np.arange(120) % 20, tuple(map(str, range(20))))
    stacked, alone = (
        TiltedMeans(drawn.sample, drawn.design, domains, proportion=outcome == "share") for _ in range(2)
    )
    stacked.tilted.expect(LAMBDAS, curves=True)
    for lam in LAMBDAS:
        assert stacked.odds_ratio(lam) == pytest.approx(alone.odds_ratio(lam), rel=1e-9)
        for row, wanted in zip(stacked.results(lam), alone.results(lam), strict=True):
            assert (row.estimand, row.estimate.status) == (wanted.estimand, wanted.estimate.status)
            np.testing.assert_allclose(NUMBERS(row.estimate), NUMBERS(wanted.estimate), rtol=1e-9, atol=1e-12)
    curves, wanted = ([curve for *_, curve in one.tilted.curves(one.wanted)] for one in (stacked, alone))
    assert len(curves) > 20
    np.testing.assert_allclose(curves, wanted, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5])  # 1 takes longer than all of these
def test_a_run_gives_the_same_tables_without_stacks(seed, monkeypatch):
    made = survey(seed)
    made.spec.pop("disclosure", None)  # it would hide most figures
    stacked = ppmcli.analyze(made.spec, made.data)
    monkeypatch.setattr(estimates, "MOST_STACKED", 0)
    for name, table in ppmcli.analyze(made.spec, made.data).items():
        pd.testing.assert_frame_equal(stacked[name], table, rtol=1e-8, atol=1e-10)


def test_a_small_cell_is_tilted_once_for_its_lambdas_and_the_start_of_its_curve(monkeypatch):
    asked = []

    class Counted(Tilt):
        def __init__(self, fit, phi):
            super().__init__(fit, phi)
            asked.append(self.phis)

    monkeypatch.setattr(estimates, "Tilt", Counted)
    sample = one_sample(n=100).sample
    data = pd.DataFrame({"y": sample.y, "x": sample.z.sum(axis=1), "w": sample.weight})
    ppmcli.analyze(
        {"design": {"weight": "w"}, "predictors": "x", "outcomes": "y", "methods": "tilting"}, data
    )
    assert sorted(asked[0]) == [step / 8 for step in range(9)]
    assert len(asked) <= 2


def test_each_phi_has_its_own_search_for_the_odds():
    """With a weak proxy, only the lower phis have a root."""
    drawn = one_sample(plan=simple, n=100, rho=0.1)
    proxy = TiltedMeans(drawn.sample, None).fit.proxy
    proxy.instrument = proxy.x - 0.8
    stack = solve_odds(proxy, PHIS, proxy.known)
    assert stack.solved.any() and not stack.solved.all()
    for place, phi in enumerate(PHIS):
        alone = solve_odds(proxy, phi, proxy.known)
        assert stack.solved[place] == alone.solved
        np.testing.assert_allclose(stack.lent[place], alone.lent, rtol=1e-12)


def test_weights_that_are_balanced_wait_for_those_that_must_halve_their_steps():
    x = np.random.default_rng(1).standard_normal(60)
    columns, wanted, penalty = np.array([np.ones(60), x]), np.array([1.0, x.mean()]), np.diag([0.0, 0.01])
    lent = np.exp(np.array([[0.0], [0.5], [12.0]]) * x)
    stack = balanced(columns, lent, wanted, penalty)
    assert np.array_equal(stack.share[0], np.full(60, 1 / 60))
    for share, start in zip(stack.share, lent, strict=True):
        np.testing.assert_allclose(share, balanced(columns, start, wanted, penalty).share, rtol=1e-12)
        slope = np.polyfit(x, np.log(share / start), 1)[0]
        assert share @ x == pytest.approx(x.mean() - 0.01 * slope, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_step_that_overflows_is_halved():
    x = np.append(np.random.default_rng(1).standard_normal(60), 400.0)
    columns, penalty = np.array([np.ones(61), x]), np.diag([0.0, 0.01])
    start = np.append(np.ones(60), 1e-9)
    share = balanced(columns, start, np.array([1.0, 5.0]), penalty).share
    slope = np.polyfit(x, np.log(share / start), 1)[0]
    assert share @ x == pytest.approx(5.0 - 0.01 * slope, abs=1e-4)


def test_no_cell_depends_on_the_cells_that_share_its_task(monkeypatch):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"cell": np.arange(720) // 60, "x": rng.gamma(3, 2, 720), "w": rng.uniform(1, 9, 720)}
    )
    data["y"] = (data.x * rng.gamma(9, 1, 720)).mask(rng.random(720) < 0.3).mask(data.cell == 4)
    data["kind"] = pd.Series(rng.choice(list("abc"), 720)).mask(data.y.isna())
    outcomes = ["y", {"name": "kind", "model": "nominal"}]
    spec = {"design": {"weight": "w"}, "by": "cell", "predictors": "x", "outcomes": outcomes}
    spec |= {"imputations": 4, "draws": 200}
    assert [len(company) for company in steps.companies([SimpleNamespace(rows=range(60))] * 12)] == [3] * 4
    together = ppmcli.analyze(spec, data)
    monkeypatch.setattr(steps, "MOST_CELLS", 1)
    for name, table in ppmcli.analyze(spec, data).items():
        pd.testing.assert_frame_equal(together[name], table, check_exact=True)
