"""Quantiles, ratios, differences and categories, from the spec to the tables. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest
from helpers import ppm, write_spec
from scipy.special import expit

import ppmcli

DESIGN = {"weight": "w", "strata": "stratum"}
SPEC = {
    "design": DESIGN,
    "predictors": ["x", "sex"],
    "domains": "sex",
    "outcomes": [
        {"name": "income", "quantiles": [0.5]},
        {"name": "health", "model": "ordinal", "order": ["poor", "fair", "good"]},
        "tenure",
    ],
    "ratios": [{"numerator": "income", "denominator": "rooms"}],
    "differences": "sex",
    "lambda": [0, "inf"],
    "imputations": 20,
}
ITEMS = ["income", "health", "tenure"]


@pytest.fixture(scope="module")
def answers():
    """Heavily weighted units own their homes more often, which the predictors don't show."""
    rng, n = np.random.default_rng(5), 4000
    x, stratum, sex = rng.standard_normal(n), rng.integers(2, size=n), rng.choice(["f", "m"], n)
    owner = rng.random(n) < expit(x + 3 * stratum - 1.5)
    return pd.DataFrame(
        {
            "x": x,
            "sex": sex,
            "stratum": stratum,
            "w": 1.0 + 9 * stratum,
            "rooms": rng.integers(1, 6, n),
            "income": np.exp(0.6 * x + 0.2 * (sex == "m") + 0.4 * rng.standard_normal(n)),
            "health": np.array(["poor", "fair", "good"])[np.digitize(x + rng.standard_normal(n), [-1, 0.5])],
            "tenure": np.where(owner, "owner", rng.choice(["renter", "other"], n)),
        }
    )


@pytest.fixture(scope="module")
def survey(answers):
    responds = np.random.default_rng(6).random(len(answers)) < expit(0.6 + answers.x)
    return answers.assign(**{name: answers[name].where(responds) for name in ITEMS})


@pytest.fixture(scope="module")
def rows(survey):
    return ppmcli.analyze(SPEC, survey).estimates


def mean(frame, values):
    return np.average(values, weights=frame.w)


def truths(frame):
    ordered, men = frame.sort_values("income"), frame.sex == "m"
    return {
        ("income", "quantile"): ordered.income[ordered.w.cumsum() >= ordered.w.sum() / 2].iloc[0],
        ("income", "ratio"): mean(frame, frame.income) / mean(frame, frame.rooms),
        ("income", "difference"): mean(frame[men], frame.income[men]) - mean(frame[~men], frame.income[~men]),
        ("health=good", "mean"): mean(frame, frame.health == "good"),
        ("tenure=owner", "mean"): mean(frame, frame.tenure == "owner"),
    }


def whole(rows, outcome, statistic):
    level = "m" if statistic == "difference" else ""
    return rows[(rows.outcome == outcome) & (rows.statistic == statistic) & (rows.level.fillna("") == level)]


def test_complete_case_rows_are_the_respondents_weighted_figures(rows, survey):
    for key, value in truths(survey.dropna()).items():
        (row,) = whole(rows[(rows.method == "cc") & rows.weighted], *key).itertuples()
        assert row.estimate == pytest.approx(value), key


def test_the_headline_recovers_the_figures_from_before_the_answers_were_hidden(rows, answers, survey):
    biased = truths(survey.dropna())
    for key, value in truths(answers).items():
        (row,) = whole(rows[rows.headline & (rows["lambda"] == 0)], *key).itertuples()
        assert row.method == "tilting"
        assert abs(row.estimate - value) < 2 * row.se, key
        if key[1] != "difference":
            assert abs(biased[key] - value) > 3 * row.se, key


def test_a_nominal_item_leads_with_the_fit_that_uses_the_weights(rows, answers):
    owners = whole(rows[rows.weighted], "tenure=owner", "mean").set_index("method").estimate
    error = (owners - truths(answers)["tenure=owner", "mean"]).abs()
    assert error.mi > 0.05 > 0.02 > error.tilting


@pytest.mark.parametrize(("item", "lambdas"), [("health", [0, np.inf]), ("tenure", [0])])
def test_shares_add_to_one_in_every_subgroup_and_at_every_lambda(rows, item, lambdas):
    shares = rows[rows.headline & rows.outcome.str.startswith(f"{item}=") & (rows.statistic == "mean")]
    sums = shares.groupby(["lambda", shares.level.fillna("")]).estimate.agg(["sum", "size"])
    assert sums.index.tolist() == [(lam, level) for lam in lambdas for level in ("", "f", "m")]
    assert sums.to_numpy() == pytest.approx(np.tile([1, 3], (len(sums), 1)))


def test_the_terminal_and_the_report_quote_the_median_and_the_ratio(rows, survey, tmp_path):
    spec = write_spec(tmp_path, SPEC | {"data": "data.csv"}, survey)
    run = ppm("analyze", spec, "--out", tmp_path / "out")
    report = (tmp_path / "out" / "report.html").read_text()
    for statistic in ("quantile", "ratio"):
        (row,) = whole(rows[rows.headline & (rows["lambda"] == 0)], "income", statistic).itertuples()
        for text in (run.stdout, report):
            assert any(f"{row.estimate:.{digits}f}" in text for digits in (3, 4)), statistic
