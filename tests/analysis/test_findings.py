"""findings.csv and shifts.csv: one row for each figure, its likely interval, and what would move it."""

import numpy as np
import pandas as pd
import pytest
from helpers import businesses, pick, ppm, write_spec
from untidy_data import RESPONSE, hidden, people

import ppmcli
from ppmcli.survey.tilting.fit import Tilt

SPEC = {"design": {"weight": "one"}, "predictors": ["x"], "outcomes": ["y"], "imputations": 5, "draws": 200}
KEYS = ["outcome", "domain", "level", "statistic", "probability", "denominator", "versus"]
Z = 1.959964


def seen(n=3000):
    data = people(n)
    return hidden(data.assign(size=5 + data.luck), 0.5 + 0.5 * data.x, asked=["sex"])


def allowance_of(row):
    """The standard deviation that the likely interval adds."""
    return np.sqrt((row.likely_high - row.estimate) ** 2 - (row.ci_high - row.estimate) ** 2) / Z


def test_each_figure_has_one_row_which_repeats_the_headline():
    keys = {
        "outcomes": [{"name": "y", "quantiles": [0.5]}],
        "ratios": [{"numerator": "y", "denominator": "size"}],
        "domains": ["state"],
        "differences": ["state"],
        "weighting": {"outcomes": "y", "schemes": ["joint", "propensity"]},
    }
    tables = ppmcli.analyze(SPEC | RESPONSE | keys, seen(900))
    rows, findings = (
        table.astype(dict.fromkeys(KEYS, object)).fillna(dict.fromkeys(KEYS, ""))
        for table in (tables.estimates, tables.findings)
    )
    findings = findings.set_index(KEYS).sort_index()
    assert findings.index.is_unique and len(findings) == 5 * 4 + 3

    def figures(query):
        return rows.query(query).set_index(KEYS).sort_index()

    at_random, start = figures("headline and `lambda` == 0"), figures("method == 'cc' and weighted")
    for name in ("estimate", "se", "ci_low", "units", "respondents", "status"):
        assert list(findings[name]) == list(at_random[name])
    ranges = figures("headline and `lambda` >= 0").groupby(KEYS).estimate
    assert (list(findings.range_low), list(findings.range_high)) == (list(ranges.min()), list(ranges.max()))
    assert list(findings.respondents_estimate) == list(start.estimate)
    assert list(findings.published) == list(figures("model == 'propensity'").estimate)
    shift = 100 * (findings.estimate - findings.published) / findings.published.abs()
    assert list(findings["shift"]) == pytest.approx(list(shift))
    has_likely = findings.likely_low.notna().groupby("statistic").mean()
    assert dict(has_likely) == {"mean": 1, "total": 1, "difference": 1, "quantile": 0, "ratio": 0}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"outcomes": [{"name": "y", "model": "normal"}], "methods": ["mi"]},
        {"outcomes": [{"name": "y", "model": "reg"}]},
        {"lambda": [1]},
        {"outcomes": [], "weighting": {"outcomes": "y"}},
        {"design": None},
    ],
    ids=["tilting", "mi", "no lambda", "not at 0", "weighting", "no design"],
)
def test_the_allowance_is_so_many_residual_sds_of_the_nonrespondents(keys):
    """The residual SD is that of `skill`, sex and the noise."""
    data = seen()
    row = pick(ppmcli.analyze(SPEC | keys, data).findings)
    assert row.estimate == pytest.approx(people(3000).y.mean(), abs=0.15)
    assert allowance_of(row) == pytest.approx(0.12 * data.y.isna().mean() * np.sqrt(4 + 0.81 + 1), rel=0.05)
    assert "none of businesses" in row.likely_basis


def test_subgroups_totals_and_differences_get_their_own_share_of_it():
    data = people(4000)
    data["y"] += 6 * data.noise * (data.state == "b")
    data = hidden(data, np.where(data.state == "a", np.inf, 0.5), asked=["sex"])
    keys = {
        "domains": ["state", "sex"],
        "differences": [{"domain": "state", "versus": "c"}],
        "allowance": 0.3,
    }
    rows = ppmcli.analyze(SPEC | RESPONSE | keys, data).findings
    of_states = {level: allowance_of(pick(rows, domain="state", level=level)) for level in "abc"}
    missing = data.y.isna().groupby(data.state).mean()
    assert of_states["a"] == 0
    assert [of_states["b"], of_states["c"]] == pytest.approx(
        [0.3 * missing.b * np.sqrt(4.81 + 49), 0.3 * missing.c * np.sqrt(5.81)], rel=0.1
    )
    total = pick(rows, statistic="total", domain="state", level="b")
    assert allowance_of(total) == pytest.approx(of_states["b"] * (data.state == "b").sum())
    gap = pick(rows, statistic="difference", domain="state", level="b")
    assert allowance_of(gap) == pytest.approx(np.hypot(of_states["b"], of_states["c"]))
    of_women = allowance_of(pick(rows, domain="sex", level="F"))
    assert of_women == pytest.approx(allowance_of(pick(rows)), rel=0.1)
    assert gap.likely_basis == "the spec's allowance of 0.3"


def test_a_skewed_amounts_allowance_follows_the_size_of_its_nonrespondents():
    """Answers scatter by 30% around their size, and the nonrespondents are small."""
    rng = np.random.default_rng(0)
    size = rng.lognormal(2, 1.3, 4000)
    y, absent = size * rng.gamma(1 / 0.09, 0.09, 4000), rng.random(4000) < np.where(size < 8, 0.5, 0.02)
    data = pd.DataFrame({"x": size, "y": np.where(absent, np.nan, y), "one": 1.0})
    total = pick(ppmcli.analyze(SPEC, data).findings, statistic="total")
    assert allowance_of(total) == pytest.approx(0.12 * 0.3 * size[absent].sum(), rel=0.15)


def test_an_allowance_of_0_leaves_the_confidence_interval_and_a_share_stays_a_share():
    data = seen(300)
    data["y"] = (data.y > 14).astype(float).where(data.y.notna())
    none, wide = (pick(ppmcli.analyze(SPEC | {"allowance": tau}, data).findings) for tau in (0, 10))
    assert (none.likely_low, none.likely_high) == pytest.approx((none.ci_low, none.ci_high))
    assert wide.likely_high == 1 and 0 <= wide.likely_low < 0.5


def test_a_figure_that_no_method_adjusts_says_so():
    tables = ppmcli.analyze(SPEC | {"methods": ["ml"], "domains": ["state"], "shifts": [10]}, seen(300))
    row = pick(tables.findings, domain="state", level="a")
    assert row.status == "not_adjusted" and np.isnan(row.estimate) and row.respondents_estimate > 0
    assert pick(tables.shifts, domain="state", level="a").status == "not_adjusted"
    assert pick(tables.findings).source == "normal ml"


@pytest.mark.parametrize("model", [{}, {"model": "normal"}], ids=["tilting", "mi"])
def test_a_shift_multiplies_the_nonrespondents_total(model):
    data = seen(900)
    keys = {"outcomes": [{"name": "y", **model}], "domains": ["state"], "shifts": [-20, 0, 10]}
    tables = ppmcli.analyze(SPEC | keys, data)
    for domain, level, part in [(None, None, data), ("state", "b", data[data.state == "b"])]:
        for statistic, divisor in (("total", 1), ("mean", len(part))):
            where = {"statistic": statistic, "domain": domain, "level": level}
            finding, reported = pick(tables.findings, **where), part.y.sum() / divisor
            rows = {percent: pick(tables.shifts, shift=percent, **where) for percent in (-20, 0, 10)}
            for percent, row in rows.items():
                assert row.estimate - reported == pytest.approx(
                    (finding.estimate - reported) * (1 + percent / 100)
                )
            assert list(rows[0][["se", "ci_low", "ci_high"]]) == pytest.approx(
                list(finding[["se", "ci_low", "ci_high"]])
            )
            per_percent = (rows[10].estimate - finding.estimate) / 10
            assert finding.one_se_shift * per_percent == pytest.approx(finding.se)


def test_nonrespondents_of_0_leave_the_respondents_total_with_its_error():
    tables = ppmcli.analyze(SPEC | {"shifts": [-100]}, seen(900))
    shifted, plain = (
        pick(tables.shifts, statistic="total"),
        pick(tables.estimates, method="cc", statistic="total"),
    )
    assert (shifted.estimate, shifted.se) == pytest.approx((plain.estimate, plain.se))


def test_a_shift_stays_within_the_bounds_and_its_subgroups_add_up():
    data = seen(900).assign(state=lambda data: np.where(data.x > 0.5, "high", "low"))
    keys = {"outcomes": [{"name": "y", "bounds": [0, 35]}], "domains": ["state"], "shifts": [50, 200]}
    totals = ppmcli.analyze(SPEC | keys, data).shifts.query("statistic == 'total'")
    most = data.y.fillna(35).groupby(data.state).sum()
    assert pick(totals, statistic="total", shift=200).estimate == pytest.approx(most.sum())
    parts = totals.query("shift == 50").set_index("level").estimate
    assert parts["high"] == pytest.approx(most["high"]) and parts["low"] < most["low"]
    assert parts["high"] + parts["low"] == pytest.approx(parts.iloc[0])


def test_a_shift_of_a_part_that_was_cut_to_nothing_ignores_the_trace_that_is_left(monkeypatch):
    """The state has no event, and its nonrespondents' count is cut to 0, but for rounding."""
    data = seen(900).assign(state=lambda data: np.where(data.x < -1, "none", "some"))
    data["y"] = (data.y > data.y.median()).where(data.y.notna()) * 1.0 * (data.state == "some")
    spec = SPEC | {"outcomes": [{"name": "y", "event": 1}], "domains": ["state"], "shifts": [50]}

    def error(traces):
        def cut(tilt, domain, shift=None):
            parts = possible(tilt, domain, shift).copy()
            if domain.name:
                parts[..., domain.levels.index("none")] = traces[shift is not None]
            return parts

        monkeypatch.setattr(Tilt, "_possible", cut)
        return pick(ppmcli.analyze(spec, data).shifts, statistic="total", domain="state", level="none").se

    possible = Tilt._possible
    assert error((1e-16, 4e-14)) == pytest.approx(error((0.0, 0.0)))


def test_a_figure_that_is_0_but_for_rounding_has_no_shift():
    """Both groups' answers add up to the same, in another order."""
    answers = np.random.default_rng(2).lognormal(size=60)
    data = pd.DataFrame({"y": [*answers, *answers[::-1] * (1 + 2e-15), *[np.nan] * 30], "one": 1.0})
    data = data.assign(state=["a"] * 60 + ["b"] * 90, x=data.y.fillna(3) + data.index % 2)
    tables = ppmcli.analyze(SPEC | {"domains": ["state"], "differences": ["state"]}, data)
    row = pick(tables.findings, statistic="difference", domain="state")
    assert 0 < abs(row.respondents_estimate) < 1e-13 and abs(row.estimate) > 0.1
    assert np.isnan(row["shift"])


def test_a_withheld_figure_is_withheld_in_every_new_table():
    data = seen(600).assign(final=2.0)
    data.loc[data.index[data.y.notna()][:2], "state"] = "rare"
    keys = {"domains": ["state"], "disclosure": {}, "shifts": [5], "published": {"weight": "final"}}
    tables = ppmcli.analyze(SPEC | keys, data)
    for table in (tables.findings, tables.shifts.drop(columns="shift")):
        rare = table[table.level == "rare"].drop(columns=["units", "respondents"], errors="ignore")
        assert set(rare.status) == {"withheld"} and rare.select_dtypes(float).isna().all(axis=None)
        assert table.estimate.notna().any()


@pytest.mark.parametrize(("limit", "code"), [(1, 4), (10, 0)])
def test_fail_on_shift_judges_whole_cells_and_not_the_respondents_bare_sum(tmp_path, limit, code):
    """The mean moves by about 2.5%, and the total lies over half above the respondents' own."""
    spec = write_spec(tmp_path, SPEC | {"data": "data.csv", "fail_on": {"shift": limit}}, seen(900))
    done = ppm("analyze", spec, "--quiet", cwd=tmp_path)
    assert done.returncode == code
    assert ("y: the mean moves by -" in done.stderr) == bool(code) and "total" not in done.stderr


def warnings_of(data, **keys):
    spec = {"design": {"weight": "w"}, "predictors": ["x"], "outcomes": ["y"], "methods": ["tilting"]}
    tables = ppmcli.analyze(spec | keys, data)
    return list(tables.warnings.query("code == 'deciding_answer'").message), tables


@pytest.mark.parametrize("complete", [False, True])
@pytest.mark.parametrize("kind", ["too large", "too small", "signed"])
def test_an_answer_in_the_wrong_unit_is_named_by_its_row(kind, complete):
    data = businesses()[0]
    data = data.dropna().reset_index(drop=True) if complete else data
    if kind == "signed":
        data["y"] = 10 + np.log(data.y) - 12 * (data.index % 50 == 0)
    row = data.y.dropna().index[200]
    if kind == "too small":
        data.loc[row, ["x", "y"]] *= [60, 60**1.2]
    assert warnings_of(data)[0] == []
    data.loc[row, "y"] *= 0.001 if kind == "too small" else 1000
    (message,), tables = warnings_of(data)
    assert f"The answer in row {row + 1} decides" in message
    assert complete or "evidence" not in pick(tables.taxonomy).reading


def test_an_answer_that_decides_only_its_subgroup_is_named_too():
    data = businesses()[0].assign(trade=lambda data: np.where(data.index < 30, "small", "large"))
    row = data.y.dropna().index[3]
    data.loc[row, "y"] *= 100
    assert warnings_of(data)[0] == []
    assert f"row {row + 1} " in warnings_of(data, domains=["trade"])[0][0]
