"""Level-of-effort curves."""

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, ROOT, pick, survey
from reports import one_line, report_of

import ppmcli
from ppmcli.errors import InputError

ORACLES = ROOT / "tests" / "oracles"
DESIGNS = {
    "fay": {"weight": "w", "replicates": {"columns": "fay_*", "method": "fay", "fay": 0.3}},
    "fpc": DESIGN | {"fpc": "population"},
}
SPEC = {"predictors": ["x"], "outcomes": ["y"], "methods": ["ml"], "effort": {"column": "attempts"}}


@pytest.fixture
def data():
    """Those with a larger y took more attempts."""
    frame = survey()
    noisy = frame.y + np.random.default_rng(1).normal(0, 2, len(frame))
    return frame.assign(attempts=pd.qcut(noisy, 4, labels=False) * 3 + 1)


@pytest.mark.parametrize(
    ("design", "expected"), list(pd.read_csv(ORACLES / "effort_expected.csv").groupby("design"))
)
def test_the_curve_and_its_changes_agree_with_r(design, expected):
    data = pd.read_csv(ORACLES / "designs.csv")
    data["attempts"] = (data.index + 1) % 3 + 1
    curve = ppmcli.analyze(SPEC | {"design": DESIGNS[design]}, data)["effort"]
    columns = ["estimate", "se", "change", "change_se"]
    assert curve[columns][:2].to_numpy() == pytest.approx(expected[columns].to_numpy(), rel=1e-8)


def test_without_a_design_a_step_is_a_plain_mean(data):
    curve = ppmcli.analyze(SPEC, data)["effort"]
    assert list(map(int, curve.step)) == [1, 4, 7, 10]
    early, late, row = data.y[data.attempts <= 4], data.y[data.attempts > 4], curve.iloc[1]
    assert (row.estimate, row.se, row.response_rate) == pytest.approx(
        (early.mean(), early.sem(), len(early) / 400)
    )
    share = len(late) / (len(early) + len(late))
    assert row.change == pytest.approx(share * (early.mean() - late.mean()))
    given_sizes = share * np.hypot(early.sem(), late.sem())
    of_sizes = (early.mean() - late.mean()) * np.sqrt(share * (1 - share) / data.y.count())
    assert row.change_se == pytest.approx(np.hypot(given_sizes, of_sizes), rel=0.01)


def test_every_sections_curves_end_at_the_complete_cases_in_each_cell(data):
    data["tenure"] = pd.Series(np.array(["own", "rent", "free"])[data.index % 3]).where(data.y.notna())
    keys = {"design": DESIGN, "by": "group", "weighting": {"outcomes": ["y", "tenure"]}}
    tables = ppmcli.analyze(SPEC | keys, data)
    ends = tables["effort"].groupby(["outcome", "by_group"]).tail(1)
    assert len(ends) == 4 * 3 and set(ends.category.dropna()) == {"own", "rent", "free"}
    for end in ends.itertuples():
        row = pick(tables.estimates, outcome=end.outcome, by_group=end.by_group, method="cc", weighted=True)
        assert (end.estimate, end.ci_low, end.change, end.change_se) == pytest.approx(
            (row.estimate, row.ci_low, 0, 0)
        )


def test_dates_are_cut_at_the_steps_and_a_step_without_respondents_fails_no_run(data):
    data["day"] = (pd.Timestamp("2024-01-25 18:30") + pd.to_timedelta(data.attempts, "D")).astype(str)
    effort = {"column": "day", "steps": ["2024-01-29", "2024-01-01", "2030-01-01"]}
    curve = ppmcli.analyze(SPEC | {"effort": effort}, data.replace("NaT", None))["effort"]
    assert curve.step.tolist() == ["2024-01-01", "2024-01-29", "2024-02-04"]
    assert curve.respondents.tolist() == [0, (data.attempts <= 4).sum(), data.y.count()]
    assert curve.status.tolist() == ["no_respondents", "ok", "ok"]


def test_respondents_without_an_effort_are_left_out_with_a_warning(data):
    data.loc[data.attempts == 10, "attempts"] = np.nan
    tables = ppmcli.analyze(SPEC, data)
    assert tables["effort"].estimate.iloc[-1] == pytest.approx(data.y[data.attempts.notna()].mean())
    lacking = data.y.count() - data.attempts.count()
    assert f"missing for {lacking} respondents" in pick(tables.warnings, code="missing_effort").message


@pytest.mark.parametrize(
    ("effort", "message"),
    [
        ({"column": "group"}, "effort.column: 'group' holds text"),
        ({"column": "atempts"}, "no column 'atempts'"),
        ({"column": "attempts", "steps": ["soon"]}, "effort.steps: The effort is a number"),
        ({"column": "x"}, "List some in `steps`"),
    ],
)
def test_an_effort_that_gives_no_steps_is_refused(effort, message):
    with pytest.raises(InputError, match=message):
        ppmcli.analyze(SPEC | {"effort": effort}, survey(900).assign(attempts=1))


def test_the_report_tells_a_moving_curve_from_a_flat_one(data, tmp_path):
    data["flat"] = pd.Series(np.random.default_rng(2).normal(size=len(data))).where(data.y.notna())
    report = report_of(tmp_path, data, **SPEC | {"outcomes": ["flat", "y"]})
    assert "moved 1 of 2 estimates by more than chance. The clearest change is that of y." in one_line(
        report.summary
    )
    assert {"effort_y.svg", "effort_flat.svg"} <= set(report.plots)
