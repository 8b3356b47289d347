"""Which row leads, and what tilting says of the other rows. All data is synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, SPEC, businesses, pick, ppm, read_rows, survey, write_spec

import ppmcli
from ppmcli.analysis.prepare.limits import within

KEY = ["outcome", "domain", "level", "statistic", "lambda"]


def run(frame, **keys):
    return ppmcli.analyze(SPEC | keys, frame)


def leader(tables):
    rows = tables.estimates[tables.estimates.headline]
    return set(zip(rows.model, rows.method, rows.weighted, strict=True))


BUSINESS = {"design": {"weight": "w", "strata": "stratum"}, "predictors": ["x"], "imputations": 30}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"design": DESIGN}, ("tilting", "tilting", True)),
        ({}, ("normal", "mi", False)),
        ({"design": {"strata": "stratum"}}, ("normal", "mi", True)),
        ({"design": DESIGN, "outcomes": [{"name": "y", "model": "normal"}]}, ("normal", "mi", True)),
        ({"design": DESIGN, "outcomes": [{"name": "y", "model": "tilting"}]}, ("tilting", "tilting", True)),
        ({"design": DESIGN, "methods": ["ml", "mi"]}, ("normal", "mi", True)),
        ({"methods": ["tilting"]}, ("tilting", "tilting", False)),
    ],
)
def test_one_row_leads_for_each_subgroup_statistic_and_lambda(keys, expected):
    tables = run(survey(), domains=["group"], **keys)
    assert leader(tables) == {expected}
    rows = tables.estimates.query("method != 'cc'")
    assert set(rows.groupby(KEY, dropna=False).headline.sum()) == {1}
    assert pick(tables.taxonomy).category == 2


def test_tilting_changes_no_other_row():
    keys = {"design": DESIGN, "domains": ["group"]}
    rows, without = (
        run(survey(), **keys).estimates,
        run(survey(), methods=["ml", "bayes", "mi"], **keys).estimates,
    )
    kept = rows.query("method != 'tilting'").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept.drop(columns="headline"), without.drop(columns="headline"))


def test_a_small_cell_falls_back_on_the_model():
    tables = run(survey(9, seed=1), design={"weight": "w"}, predictors=["x"], **{"lambda": [0]})
    assert leader(tables) == {("normal", "mi", True)}
    assert pick(tables.estimates, method="tilting").status == "small_count"


def test_a_model_that_tilting_contradicts_is_marked_and_does_not_lead():
    frame, truth = businesses()
    tables = run(frame, **BUSINESS, outcomes=[{"name": "y", "model": "normal"}], **{"lambda": [0]})
    imputed, quoted = (
        pick(tables.estimates, weighted=True, **keys) for keys in ({"method": "mi"}, {"headline": True})
    )
    assert imputed.status == "poor_fit" and abs(imputed.estimate - truth) > 2 * quoted.se
    assert (quoted.method, quoted.status) == ("tilting", "ok") and quoted.ci_low < truth < quoted.ci_high


def test_a_model_that_is_true_is_seldom_marked():
    marked = [
        pick(
            run(survey(seed=seed), design=DESIGN, methods=["mi"], **{"lambda": [0]}).estimates,
            method="mi",
            weighted=True,
        ).status
        for seed in range(40)
    ]
    assert marked.count("ok") >= 37


def test_codes_that_only_nonrespondents_have_are_named_and_give_an_impossible_mean():
    rng = np.random.default_rng(0)
    code = np.r_[rng.integers(1, 6, 300), rng.integers(7, 9, 100)]
    frame = pd.DataFrame(
        {"code": code, "y": np.where(code < 6, 110 - 20 * code + rng.uniform(-9, 9, 400), np.nan)}
    )
    tables = run(frame, predictors=["code"], **{"lambda": [0]})
    assert "'code'" in pick(tables.warnings, code="outside_respondents").message
    assert set(tables.estimates.query("model == 'normal'").status) == {"poor_fit"}
    assert pick(tables.estimates, headline=True).estimate >= 0.75 * frame.y.mean() - 1e-9

    frame["other"] = rng.normal(size=400)
    tables = run(frame, predictors=["code", "other"], data={"categorical": ["code"]})
    assert "code" in pick(tables.warnings, code="predictor_unknown").message
    assert pick(tables.taxonomy).rho == pytest.approx(abs(frame.y.corr(frame.other)))


def test_a_tipping_point_that_is_noise_is_seldom_ok():
    rng, tips = np.random.default_rng(0), []
    for _ in range(100):
        x = rng.normal(size=1500)
        y = np.where(rng.random(1500) < 0.7, 0.2 * x + rng.normal(size=1500), np.nan)
        rows = run(pd.DataFrame({"x": x, "y": y}), predictors=["x"], methods=["tilting", "ml"]).tipping
        tips.append(rows[rows.phi.notna()])
    tips = pd.concat(tips)
    assert (tips.method == "ml").sum() > 15
    assert tips.query("status == 'ok'").method.value_counts().max() <= 10


def test_the_category_rests_on_the_weights():
    """The sample's two halves deviate in opposite directions, and one of them has nearly all the weight."""
    rng = np.random.default_rng(1)
    x, heavy = rng.normal(size=4000), np.arange(4000) < 2000
    y = 50 + 10 * x + rng.normal(0, 5, 4000)
    responds = rng.random(4000) < 1 / (1 + np.exp(np.where(heavy, x, -x) - 0.8))
    frame = pd.DataFrame({"x": x, "w": np.where(heavy, 50, 1), "y": np.where(responds, y, np.nan)})
    tables = run(frame, design={"weight": "w"}, predictors=["x"])
    row, quoted = pick(tables.taxonomy), tables.estimates.query("headline and statistic == 'mean'")
    assert (row.unweighted_category, row.category) == (1, 2)
    centre = np.average(x[responds], weights=frame.w[responds])
    sd = math.sqrt(np.average((x[responds] - centre) ** 2, weights=frame.w[responds]))
    assert row.weighted_d_star == pytest.approx((np.average(x, weights=frame.w) - centre) / sd, rel=0.05)
    assert (row.fmi_min, row.fmi_max) == (quoted.fmi.min(), quoted.fmi.max())
    assert f"With {1 - row.weighted_response_rate:.0%} nonresponse" in row.reading


def test_a_small_deviation_that_is_many_standard_errors_is_not_called_little_bias():
    rng = np.random.default_rng(2)
    x = rng.normal(size=40_000)
    y = np.where(
        rng.random(40_000) < 1 / (1 + np.exp(0.12 * x - 0.8)), x + rng.normal(0, 0.4, 40_000), np.nan
    )
    row = pick(run(pd.DataFrame({"x": x, "y": y}), predictors=["x"], methods=["ml"]).taxonomy)
    assert (
        row.category == 1
        and "little nonresponse bias" not in row.reading
        and "standard errors" in row.reading
    )


def test_the_odds_of_responding_are_those_of_the_mechanism():
    rng = np.random.default_rng(3)
    x = rng.normal(size=30_000)
    y = 0.8 * x + 0.6 * rng.normal(size=30_000)
    frame = pd.DataFrame(
        {"x": x, "y": np.where(rng.random(30_000) < 1 / (1 + np.exp(0.7 * y - 1)), y, np.nan)}
    )
    found = run(frame, predictors=["x"], methods=["tilting"]).diagnostics
    expected = math.exp(0.7 * frame.y.std())
    assert pick(found, math.inf, name="odds_ratio").value == pytest.approx(expected, rel=0.05)


def amounts():
    frame = survey()
    return frame.assign(y=(frame.y - 19).clip(0.01, 6))


@pytest.mark.parametrize(
    "keys", [{}, {"transform": "log"}, {"transform": "sqrt"}, {"model": "tilting"}, {"model": "reg"}]
)
def test_imputations_respect_the_bounds(tmp_path, keys):
    outcome = {"name": "y", "bounds": [0, 6]} | keys
    spec = SPEC | {"data": "data.csv", "design": DESIGN, "outcomes": [outcome], "lambda": [0]}
    path = write_spec(tmp_path, spec | {"output": {"imputed": "csv", "report": False}}, amounts())
    assert ppm("analyze", path, "--out", tmp_path / "out").returncode == 0
    (file,) = (tmp_path / "out" / "imputed").glob("*.csv")
    values = [float(row["y"]) for row in read_rows(file)]
    assert len(values) == 4000 and min(values) >= 0 and max(values) <= 6


def test_bounds_keep_the_mean_and_their_absence_is_named_on_export(tmp_path):
    free, held = (
        pick(run(amounts(), outcomes=[{"name": "y"} | keys]).estimates, 0, method="mi")
        for keys in ({}, {"bounds": [0, 6]})
    )
    assert held.estimate == pytest.approx(free.estimate) and held.se < free.se
    path = write_spec(tmp_path, SPEC | {"data": "data.csv", "output": {"imputed": "csv"}}, amounts())
    assert "`bounds: [0, inf]`" in " ".join(ppm("analyze", path, "--out", tmp_path / "out").stderr.split())


@pytest.mark.parametrize("bounds", [(0, math.inf), (-math.inf, 0.5), (0.2, 0.5), (5, 9)])
def test_shifted_and_clipped_values_keep_any_mean_that_is_possible(bounds):
    block = np.random.default_rng(0).normal(0.35, 1, (20, 400))
    found = within(block, bounds)
    assert found.min() >= bounds[0] and found.max() <= bounds[1]
    assert found.mean(axis=1) == pytest.approx(block.mean(axis=1).clip(*bounds), abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bounds": [0, 20]}, "outside its `bounds`"),
        ({"bounds": [5, 1]}, "first bound"),
        ({"bounds": 3}, "least and the greatest"),
        ({"event": [77, 78]}, "No row of 'y' has the event"),
    ],
)
def test_wrong_bounds_and_events_are_refused(keys, message):
    with pytest.raises(ppmcli.InputError, match=message):
        run(survey(), outcomes=[{"name": "y"} | keys])


def test_a_list_of_events_is_the_share_of_any_of_them():
    frame = survey()
    frame = frame.assign(y=pd.qcut(frame.y, 5, labels=False) + 1)
    listed = run(frame, outcomes=[{"name": "y", "event": [4, 5]}]).estimates
    coded = run(frame.assign(y=(frame.y >= 4).where(frame.y.notna()).astype(float))).estimates
    pd.testing.assert_frame_equal(listed, coded)


def test_as_published_takes_the_corrections_away():
    rng = np.random.default_rng(4)
    x = rng.gamma(2, 1, 2000)
    y = np.where(rng.random(2000) < 1 / (1 + np.exp(x - 3)), 20 + x + x**1.5 * rng.normal(size=2000), np.nan)
    keys = {"predictors": ["x"], "lambda": [0], "imputations": 100}
    frame = pd.DataFrame({"x": x, "y": y})
    ours, theirs = (
        pick(run(frame, as_published=flag, **keys).estimates, method="mi") for flag in (False, True)
    )
    assert ours.correction == "sandwich" and pd.isna(theirs.correction) and theirs.se < ours.se
