"""Implicates and plausible values, against Rubin's rules applied here to separate runs."""

import pkgutil
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, SPEC, pick, ppm, survey, write_spec
from scipy import stats

import ppmcli
from ppmcli.analysis.conclude.versions import OF_THE_FIRST, TABLES, rubin
from ppmcli.analysis.tables import Row

COUNT = 4
BASE = SPEC | {"design": DESIGN, "lambda": [0, 1], "methods": ["tilting", "ml"]}
POOLED = {"data": {"id": "unit", "implicates": "implicate"}}
EVERY_SECTION = {
    "response": {"column": "status", "respondent": "yes", "nonrespondent": "no"},
    "outcomes": [{"name": "y", "quantiles": [0.5], "benchmark": 20.5}, "high"],
    "domains": ["group"],
    "differences": ["group"],
    "methods": ["tilting", "ml", "bayes", "mi"],
    "published": {"weight": "final"},
    "shifts": [10],
    "weighting": {"outcomes": ["y"], "calibration": {"totals": {"group": {"a": 1300, "b": 1300, "c": 1400}}}},
    "effort": {"column": "calls"},
    "regressions": [{"outcome": "y", "terms": ["group"]}],
}


def versions(spread=1.0):
    """The agency filled in a third of x and of y."""
    data, rng = survey(), np.random.default_rng(7)
    data = data.assign(
        unit=data.index,
        calls=data.index % 3 + 1,
        final=data.w * 1.4,
        status=np.where(data.y.isna(), "no", "yes"),
    )
    filled = rng.random((2, len(data))) < 1 / 3
    made = []
    for number in range(1, COUNT + 1):
        x, y = (
            data[name] + spread * gaps * rng.normal(0, 2, len(data))
            for name, gaps in zip("xy", filled, strict=True)
        )
        made.append(data.assign(implicate=number, x=x, y=y, high=(y > 21).astype(float).where(y.notna())))
    return made


def by_rubin(estimates, errors, df):
    """Rubin (1987), with the df of Barnard and Rubin (1999)."""
    between = (1 + 1 / COUNT) * np.var(estimates, ddof=1)
    total = np.mean(np.square(errors)) + between
    share = between / total
    observed = (df + 1) / (df + 3) * df * (1 - share)
    return np.mean(estimates), total**0.5, 1 / (share**2 / (COUNT - 1) + 1 / observed)


@pytest.fixture(scope="module")
def runs():
    spec = BASE | EVERY_SECTION | {"outcomes": EVERY_SECTION["outcomes"][:1]}
    shuffled = pd.concat(versions()[::-1])
    return ppmcli.analyze(spec | POOLED, shuffled), [ppmcli.analyze(spec, data) for data in versions()]


@pytest.mark.parametrize(
    "which",
    [
        {"method": "cc", "weighted": True},
        {"method": "tilting", "lam": 1, "statistic": "total"},
        {"method": "mi", "lam": 0, "weighted": True, "domain": "group", "level": "b"},
        {"method": "tilting", "lam": 0, "statistic": "difference", "domain": "group", "level": "c"},
        {"method": "weighting", "model": "joint+raking"},
    ],
)
def test_estimates_follow_rubins_rules(runs, which):
    row, parts = (
        pick(runs[0].estimates, **which),
        pd.DataFrame([pick(run.estimates, **which) for run in runs[1]]),
    )
    estimate, se, df = by_rubin(parts.estimate, parts.se, parts.df.mean())
    assert se > 1.01 * parts.se.mean()
    assert [row.estimate, row.se, row.df] == pytest.approx([estimate, se, df])
    assert [row.ci_low, row.ci_high] == pytest.approx(stats.t.interval(0.95, df, estimate, se))
    assert row.units == parts.units.iloc[0]


@pytest.mark.parametrize(
    ("name", "figure", "which"),
    [
        ("coefficients", "estimate", {"term": "group[b]", "method": "cc"}),
        ("effort", "estimate", {"step": "2"}),
        ("comparison", "difference", {"outcome": None, "stage": "before", "predictor": "x"}),
        ("findings", "estimate", {}),
        ("shifts", "estimate", {}),
    ],
)
def test_every_other_table_gains_the_variance_between_versions(runs, name, figure, which):
    row, parts = pick(runs[0][name], **which), pd.DataFrame([pick(run[name], **which) for run in runs[1]])
    assert [row[figure], row.se] == pytest.approx(by_rubin(parts[figure], parts.se, 15)[:2])
    if "p_value" in row:
        assert row.p_value == pytest.approx(2 * stats.t.sf(abs(row.difference / row.se), row.df))


def test_what_follows_from_the_estimates_follows_from_the_pooled_ones(runs):
    pooled, parts = runs
    quoted, finding = pick(pooled.estimates, lam=0, method="tilting"), pick(pooled.findings)
    assert finding.likely_low < finding.ci_low < finding.ci_high < finding.likely_high
    assert finding.published == pytest.approx(np.mean([pick(part.findings).published for part in parts]))
    assert quoted.bias == pytest.approx(
        pick(pooled.estimates, method="cc", weighted=True).estimate - quoted.estimate
    )
    lost = [(row := pick(part.estimates, lam=0, method="tilting")).fmi * row.se**2 for part in parts]
    assert quoted.fmi == pytest.approx(np.mean(lost) / quoted.se**2)
    edge = pick(pooled.tipping, method="tilting", criterion="leaves_mar_interval").threshold
    assert edge == pytest.approx(quoted.ci_high, abs=0.02 * quoted.se)
    assert pooled.taxonomy.weighted_rho[0] == pytest.approx(
        np.mean([part.taxonomy.weighted_rho[0] for part in parts])
    )
    assert pooled.weights.groupby("version").row.min().tolist() == [1201, 801, 401, 1]


@pytest.mark.parametrize(
    "keys", [EVERY_SECTION, {"design": None, "population": {"means": {"x": 0.3}}, "predictors": ["x"]}]
)
def test_versions_that_agree_give_the_results_of_one(keys):
    spec, same = BASE | keys, versions(spread=0)
    pooled, single = ppmcli.analyze(spec | POOLED, pd.concat(same[:2])), ppmcli.analyze(spec, same[0])
    for name in set(single) - {"weights"}:
        pd.testing.assert_frame_equal(pooled[name], single[name], obj=name)


def test_plausible_values_are_implicates_side_by_side():
    long = [data.assign(x=versions()[0].x) for data in versions()]
    wide = (
        long[0].drop(columns="y").assign(**{f"PV{at}Y": long[at - 1].y.fillna(9999) for at in (3, 1, 2, 4)})
    )
    derived = {"derive": {"top": "y > 21"}}
    outcomes = [{"name": "y", "plausible_values": "pv*y"}, "top"]
    found = ppmcli.analyze(BASE | {"outcomes": outcomes, "data": derived | {"missing": {"y": 9999}}}, wide)
    wanted = ppmcli.analyze(
        BASE | {"outcomes": ["y", "top"], "data": POOLED["data"] | derived}, pd.concat(long)
    )
    pd.testing.assert_frame_equal(found.estimates, wanted.estimates)
    assert found.warnings.empty == wanted.warnings.empty
    for data, is_doubted in (({}, True), ({"recode": {"y": {9999: 20}}}, False)):
        warnings = ppmcli.analyze(BASE | {"outcomes": outcomes[:1], "data": data}, wide).warnings
        assert warnings.message.str.contains("9999").any() == is_doubted


def test_a_share_keeps_its_interval_within_0_and_1():
    rare = [data.assign(y=1.0 * (data.unit < 6 * (data.implicate == 1) + 1)) for data in versions()]
    rows = ppmcli.analyze(BASE | POOLED, pd.concat(rare)).estimates.query("statistic == 'mean'")
    assert rows.ci_low.min() == 0 and (rows.ci_high > rows.estimate).all()


def test_the_data_before_imputation_is_left_out_but_stands_for_units_without_versions():
    made = versions()
    wanted = ppmcli.analyze(
        BASE | POOLED, pd.concat([data.assign(x=data.x.mask(data.y.isna(), made[0].x)) for data in made])
    )
    original = made[0].assign(implicate=0, y=np.nan)
    found = ppmcli.analyze(BASE | POOLED, pd.concat([original, *(data.dropna(subset="y") for data in made)]))
    pd.testing.assert_frame_equal(found.estimates, wanted.estimates)


def test_a_subgroup_that_one_version_lacks_has_no_figure():
    made = versions()
    made[1].loc[:30, "group"] = "d"
    rows = ppmcli.analyze(
        BASE | POOLED | {"domains": ["group"], "predictors": ["x"]}, pd.concat(made)
    ).estimates
    assert set(rows[rows.level == "d"].status) == {"not_in_every_version"}
    assert rows.estimate.isna().tolist() == (rows.level == "d").tolist()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"data": {"implicates": "implicate"}}, "in `id`"),
        ({"data": POOLED["data"] | {"rows": "unit != 5 or implicate != 2"}}, r"1 unit \(rows 6, 806, 1206\)"),
        ({"data": {"id": "unit", "implicates": "group"}}, "needs one row for each of the 3 values"),
        ({"data": {"id": "unit"}}, "data.implicates"),
        ({"data": POOLED["data"] | {"where": "implicate == 1"}}, "^In version 2 of the .*No row meets"),
        (POOLED | {"methods": ["mi"], "output": {"imputed": "csv"}}, "no completed data"),
        ({"outcomes": [{"name": "v", "plausible_values": "*"}]}, "differ in more than a number"),
        ({"outcomes": [{"name": "v", "plausible_values": "y"}]}, "Name 2 to"),
        ({"outcomes": [{"name": "y", "plausible_values": ["x", "y"]}]}, "a `name` of its own"),
        (POOLED | {"outcomes": [{"name": "v", "plausible_values": ["w", "y"]}]}, "'v' has 2 and there are 4"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ppmcli.InputError, match=words):
        ppmcli.analyze(BASE | keys, pd.concat(versions()))


def test_every_table_of_an_analysis_has_a_rule():
    for module in pkgutil.walk_packages(ppmcli.analysis.__path__, "ppmcli.analysis."):
        import_module(module.name)
    names = {
        kind.table
        for kind in Row.__subclasses__()
        if kind.__module__.startswith("ppmcli.analysis") and hasattr(kind, "table")
    }
    assert names == {*TABLES, *OF_THE_FIRST}


def hints(frame, **keys):
    found = ppmcli.analyze(SPEC | {"methods": ["ml"]} | keys, frame).warnings
    return " ".join(found.message[found.code == "possible_versions"])


def test_versions_that_the_spec_does_not_name_bring_a_warning():
    stacked = pd.concat(versions())
    assert "4 implicates of each unit, which 'implicate' numbers. Each row" in hints(stacked)
    assert "One of them is analysed" in hints(stacked, data={"rows": "implicate == 2"})
    for order in (stacked, stacked.sort_values("unit")):
        assert "4 implicates" in hints(order.drop(columns="implicate"))
    wide = survey().assign(**{f"PV{at}MATH": data.y for at, data in enumerate(versions(), 1)})
    assert 'plausible_values: "PV*MATH"' in hints(wide, outcomes=["PV2MATH"])
    assert "one of 4 plausible" in hints(
        wide, outcomes=["mean"], data={"derive": {"mean": "(PV1MATH + PV2MATH) / 2"}}
    )


def test_flags_sorted_files_and_households_bring_none():
    data = survey(1200)
    assert not hints(data.assign(imputation=data.index % 2, y=data.y.round(1)).sort_values("y"))
    assert not hints(
        data.loc[data.index.repeat(data.index % 3 + 1)].sample(frac=1, random_state=1).sort_values("x")
    )
    assert not hints(data.assign(pv1=1, pv2=2, pv3=3))


@pytest.mark.parametrize("kind", ["named", "in the row's number", "plausible"])
def test_the_starter_spec_pools_them(tmp_path, kind):
    data = pd.concat(versions())[["unit", "implicate", "w", "x", "y"]]
    if kind == "in the row's number":
        data = data.assign(row=data.unit * 10 + data.implicate).drop(columns="implicate")
    if kind == "plausible":
        data = survey().assign(**{f"PV{at}READ": one.y.fillna(one.x) for at, one in enumerate(versions(), 1)})
    write_spec(tmp_path, "", data)
    starter = ppm("init", tmp_path / "data.csv").stdout
    said = ppm("check", write_spec(tmp_path, starter))
    assert "400 units" in said.stdout and "pooled over 4" in said.stdout and "seems to" not in said.stderr


def test_studies_refuse_them(tmp_path):
    spec = write_spec(tmp_path, BASE | {"data": POOLED["data"] | {"path": "data.csv"}}, pd.concat(versions()))
    for command in ("backtest", "simulate"):
        assert "Pick one implicate" in ppm(command, spec, "--out", tmp_path / "out").stderr


def test_a_group_that_one_version_exposes_is_withheld_with_a_second():
    made = [data.assign(y=data.y.abs()) for data in versions()]
    made[2].loc[made[2].y[made[2].group == "c"].idxmax(), "y"] = 1e6
    keys = {"domains": ["group"], "disclosure": {"p_percent": 10}, "data": POOLED["data"], "design": None}
    rows = ppmcli.analyze(BASE | keys, pd.concat(made)).findings
    assert (
        pick(rows, domain="group", level="c").status == "withheld" and (rows.status == "withheld").sum() > 1
    )
    assert "withheld" not in set(ppmcli.analyze(BASE | keys, pd.concat(made[:2])).findings.status)


def test_a_quantile_that_all_versions_share_still_gets_their_mean_variance():
    spec = {"predictors": ["x"], "outcomes": [{"name": "y", "quantiles": [0.5]}], "methods": ["tilting"]}
    first = survey(200).assign(unit=range(200), implicate=1)
    second = first.assign(implicate=2, y=first.y + 2 * (first.y - first.y.median()).clip(lower=0.1) - 0.2)
    which = {"method": "cc", "statistic": "quantile"}
    parts = pd.DataFrame([pick(ppmcli.analyze(spec, data).estimates, **which) for data in (first, second)])
    row = pick(ppmcli.analyze(spec | POOLED, pd.concat([first, second])).estimates, **which)
    assert parts.estimate.nunique() == 1 and parts.se.max() > 1.2 * parts.se.min()
    assert [row.estimate, row.se] == pytest.approx([parts.estimate.iloc[0], (parts.se**2).mean() ** 0.5])


@pytest.mark.parametrize(("first", "second"), [(0.8, np.nextafter(0.8, 1)), (0.0, 1e-17)])
def test_versions_that_differ_by_rounding_keep_their_interval(first, second):
    versions = [[estimate, 0.2, estimate - 0.5, estimate + 0.1, 3.0] for estimate in (first, second)]
    pooled = rubin(np.array(versions).T[..., None], 0.95)
    assert pooled.ravel() == pytest.approx(versions[0])
