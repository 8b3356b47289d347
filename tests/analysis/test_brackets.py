"""`bounds` from columns: those who give no amount may give a bracket."""

import numpy as np
import pandas as pd
import pytest
from helpers import pick, ppm, write_spec
from scipy.special import expit

import ppmcli

CUTS = np.array([np.nan, 800, 1300, 2000, 3500, np.nan])


def incomes(n=2000, seed=0):
    """Synthetic. The higher the bracket, the more give only that."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    truth = np.exp(7.1 + 0.2 * x + 0.5 * rng.normal(size=n))
    place = np.digitize(truth, CUTS[1:-1])
    hidden = rng.random(n) < expit(0.7 * place - 2)
    frame = pd.DataFrame(
        {"x": x, "w": rng.uniform(5, 15, n), "truth": truth, "y": np.where(hidden, np.nan, truth)}
    )
    return frame.assign(
        low=np.where(hidden, CUTS[place], np.nan), high=np.where(hidden, CUTS[place + 1], np.nan)
    )


DATA = incomes()


def spec_of(bounds=("low", "high"), outcome=None, **keys):
    entry = {"name": "y", "bounds": bounds and list(bounds), "quantiles": [0.5]} | (outcome or {})
    return {
        "design": {"weight": "w"},
        "predictors": ["x"],
        "outcomes": [entry],
        "lambda": [0],
        "imputations": 5,
    } | keys


def test_brackets_remove_the_bias_that_the_predictors_leave():
    truth = np.average(DATA.truth, weights=DATA.w)
    informed, blind = (
        pick(ppmcli.analyze(spec_of(bounds), DATA).estimates, headline=True)
        for bounds in (("low", "high"), None)
    )
    assert abs(informed.estimate - truth) < 0.5 * informed.se
    assert truth - blind.estimate > 5 * informed.se
    assert informed.fmi < blind.fmi


def test_no_lambda_takes_the_estimate_beyond_what_the_brackets_allow():
    data = DATA.assign(low=DATA.low.fillna(0), high=DATA.high.fillna(12_000))
    rows = ppmcli.analyze(spec_of(methods=["tilting"], **{"lambda": [0, 1, "inf"]}), data).estimates
    least, most = (np.average(data.y.fillna(data[end]), weights=data.w) for end in ("low", "high"))
    assert rows.query("headline and statistic == 'mean'").estimate.between(least, most).tolist() == [True] * 3


def test_a_bracket_of_one_value_is_as_good_as_that_answer():
    exact = DATA.truth.where(DATA.y.isna())
    rows = ppmcli.analyze(spec_of(methods=["tilting"]), DATA.assign(low=exact, high=exact)).estimates
    assert pick(rows, headline=True).estimate == pytest.approx(np.average(DATA.truth, weights=DATA.w))


def test_blank_columns_bound_nothing():
    blank = DATA.assign(low=np.nan, high=np.nan)
    with_columns, without = (
        ppmcli.analyze(spec_of(bounds, methods=["tilting"]), blank).estimates
        for bounds in (("low", "high"), None)
    )
    pd.testing.assert_frame_equal(with_columns, without)


@pytest.mark.parametrize("outcome", [{"model": "normal"}, {"transform": "log"}, {"model": "tilting"}])
def test_every_imputation_lies_in_its_bracket(tmp_path, outcome):
    spec = spec_of(outcome=outcome, data="data.csv", output={"imputed": "csv", "report": False})
    assert ppm("analyze", write_spec(tmp_path, spec, DATA), "--out", tmp_path / "out").returncode == 0
    (path,) = (tmp_path / "out" / "imputed").iterdir()
    file = pd.read_csv(path)
    own = DATA.iloc[file.row - 1].set_axis(file.index)
    assert file.y.notna().all() and not ((file.y < own.low) | (file.y > own.high)).any()
    assert file.y[file.imputed == 1].nunique() > 100


def test_the_rows_that_cannot_use_brackets_are_marked():
    tables = ppmcli.analyze(spec_of(), DATA)
    assert set(tables.estimates.query("method in ('ml', 'bayes')").status) == {"poor_fit"}
    assert "brackets_ignored" in set(tables.warnings.code)


@pytest.mark.parametrize(
    ("change", "bounds", "message"),
    [
        ({}, ("high", "low"), "are crossed: 'high' is above 'low' in rows"),
        (
            {"low": 1000.0, "high": np.nan},
            ("low", "high"),
            "'y' is outside its `bounds`, 'low' to 'high', in rows",
        ),
        ({}, ("1,000", "high"), "A bound is a number, or a column of numbers"),
        ({}, ("y", "high"), "can't be its own bound"),
    ],
)
def test_wrong_bounds_are_refused(change, bounds, message):
    with pytest.raises(ppmcli.InputError, match=message):
        ppmcli.analyze(spec_of(bounds), DATA.assign(**change))


def test_what_is_derived_from_a_bracketed_outcome_or_asks_about_it_uses_the_brackets():
    spec = spec_of(data={"derive": {"poor": "y < 1300", "logged": "log(y)"}})
    spec["outcomes"] += ["poor", "logged"]
    spec["regressions"] = [{"outcome": "y", "label": "upper", "terms": ["x"], "where": "y > 1300"}]
    tables, upper = ppmcli.analyze(spec, DATA), DATA[DATA.truth > 1300]
    for name, truth in (("poor", DATA.truth < 1300), ("logged", np.log(DATA.truth))):
        row = pick(tables.estimates, outcome=name, headline=True)
        assert abs(row.estimate - np.average(truth, weights=DATA.w)) < 0.5 * row.se
    intercept = tables.coefficients.query("headline and term == 'intercept'").iloc[0]
    assert abs(intercept.estimate - np.polyfit(upper.x, upper.truth, 1, w=upper.w**0.5)[1]) < intercept.se


def test_the_ends_of_a_bracket_decide_no_band_between_them():
    """Both ends of the bracket from 800 to 1,300 lie outside this band."""
    asked = DATA.truth.between(900, 1100)
    spec = spec_of(
        outcomes=[{"name": "y", "bounds": ["low", "high"]}, {"name": "z", "where": "abs(y - 1000) <= 100"}]
    )
    rows = ppmcli.analyze(spec, DATA.assign(z=DATA.x.where(asked & DATA.y.notna()))).estimates
    assert pick(rows, outcome="z", headline=True).units == (asked | DATA.y.isna()).sum()


def filtered(n):
    """Half were asked, and 40% left the filter blank. Of those who were asked and did, none gave an amount."""
    rng, frame = np.random.default_rng(1), incomes(n)
    asked, blank = rng.random(n) < 0.5, rng.random(n) < 0.4
    place = np.digitize(frame.truth, CUTS[1:-1])
    bracketed = asked & (frame.y.isna() | blank)
    return frame.assign(
        truth=frame.truth * asked,
        works=np.where(blank, np.nan, asked),
        y=frame.y.where(asked & ~blank),
        low=np.where(bracketed, CUTS[place], np.nan),
        high=np.where(bracketed, CUTS[place + 1], np.nan),
        status="yes",
    )


@pytest.mark.parametrize("listed", [[], ["works"]])
def test_a_bracket_behind_a_blank_filter_shows_that_the_unit_was_asked(tmp_path, listed):
    data, keys = (
        filtered(6000),
        {"response": {"column": "status", "respondent": "yes"}, "methods": ["tilting"]},
    )
    spec = spec_of(outcome={"where": "works == 1"}, **keys)
    spec["outcomes"] += listed
    total = pick(ppmcli.analyze(spec, data).estimates, 0, outcome="y", statistic="total", method="tilting")
    assert total.estimate == pytest.approx(data.w @ data.truth, rel=0.02)

    spec |= {"data": "data.csv", "output": {"completed": {"format": "csv"}, "report": False}}
    assert ppm("analyze", write_spec(tmp_path, spec, data), "--out", tmp_path / "out").returncode == 0
    file = pd.read_csv(tmp_path / "out" / "completed.csv").query("imputation > 0")
    assert file.y[data.truth.to_numpy()[file.row - 1] > 0].notna().all()


def test_a_bound_that_the_others_have_too_does_not():
    data = filtered(6000).assign(most=1e6)
    bounded, plain = (
        pick(
            ppmcli.analyze(spec_of(bounds, {"where": "works == 1"}, methods=["tilting"]), data).estimates,
            0,
            statistic="total",
            method="tilting",
        )
        for bounds in ((0, "most"), None)
    )
    assert bounded.estimate == pytest.approx(plain.estimate, rel=1e-3)
