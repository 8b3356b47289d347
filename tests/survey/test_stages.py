"""Later stages against stored results of R `survey` (see oracles/stages.R), and against known truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, pick

import ppmcli
from ppmcli.engines.base import Streams
from ppmcli.survey.design.base import Stage, by_stratum, psu_codes, staged_design
from ppmcli.survey.design.resampling import resampling
from ppmcli.survey.response_phase import sampled_share
from ppmcli.survey.sources.estimators import estimator
from ppmcli.survey.variance import total_covariance

ORACLES = ROOT / "tests" / "oracles"
DATA = pd.read_csv(ORACLES / "stages.csv")
SPEC = {"predictors": ["x", "level"], "outcomes": "y", "methods": "ml"}
SCHOOLS = {"weight": "w", "strata": ["year", "region"], "cluster": "school"}
CLASSES = {"strata": "level", "cluster": "class", "fpc": "classes"}
THREE = SCHOOLS | {"fpc": "schools", "stages": [CLASSES, {"fpc": "pupils"}]}
DESIGNS = {
    "columns": SCHOOLS | {"cluster": ["region", "school"]},
    "rows": THREE | {"stages": {"fpc": "all_pupils"}},
    "two": THREE | {"stages": [CLASSES]},
    "fractions": SCHOOLS | {"fpc": "school_share", "stages": [CLASSES | {"fpc": "class_share"}]},
    "three": THREE,
    "implied": THREE | {"weight": None},
    "open": THREE | {"stages": [CLASSES | {"fpc": None}, {"fpc": "pupils"}]},
    "lonely": THREE
    | {
        "stages": {"strata": "track", "cluster": ["level", "class"], "fpc": "rooms"},
        "lonely_psu": "certainty",
    },
    "jk2": {"weight": "w", "replicates": {"columns": "jk*", "method": "jk2"}},
}


def from_r(case, *statistics):
    table = pd.read_csv(ORACLES / "stages_expected.csv", keep_default_na=False)
    rows = table[(table.case == case) & table.statistic.isin(statistics)]
    assert len(rows) == 3 * len(statistics)
    return rows.itertuples()


@pytest.mark.parametrize("case", DESIGNS)
def test_complete_case_estimates(case):
    found = ppmcli.analyze(SPEC | {"domains": "part", "design": DESIGNS[case]}, DATA).estimates
    for row in from_r(case, "mean", "total"):
        where = {"domain": "part", "level": row.level} if row.level else {}
        ours = pick(found, method="cc", weighted=True, statistic=row.statistic, **where)
        assert (ours.estimate, ours.se) == pytest.approx((row.estimate, row.se), rel=1e-8)
        assert ours.df == row.df


@pytest.mark.parametrize("case", ["rows", "three"])
def test_comparisons_in_the_whole_file_and_in_cells(case):
    found = ppmcli.analyze(SPEC | {"by": "part", "design": DESIGNS[case]}, DATA).comparison
    for row in from_r(case, "x", "high"):
        what = {"predictor": "x"} if row.statistic == "x" else {"level": "high"}
        ours = pick(found, by_part=row.level or None, **what)
        assert (ours.difference, ours.se) == pytest.approx((row.estimate, row.se), rel=1e-7)


def test_certainty_psus_are_the_strata_of_the_next_stage_in_every_method():
    spec = SPEC | {"methods": ["ml", "mi"], "imputations": 5, "weighting": {"outcomes": "y", "groups": 2}}
    strata = {"weight": "w", "strata": ["year", "region", "school"], "fpc": "all_pupils"}
    staged, stratified = (
        ppmcli.analyze(spec | {"design": design}, DATA.assign(schools=3))
        for design in (DESIGNS["rows"], strata)
    )
    weighted = staged.estimates.query("weighted")
    assert set(weighted.method) == {"cc", "ml", "mi", "weighting"} and (weighted.se > 0).all()
    np.testing.assert_allclose(staged.estimates.se, stratified.estimates.se)
    assert set(staged.comparison.stage) == {"before", "after"}
    np.testing.assert_allclose(*(tables.comparison[["se", "chance_se"]] for tables in (staged, stratified)))


def test_weighting_without_nonresponse_gives_a_total_its_linearized_variance():
    spec = SPEC | {"design": THREE, "weighting": {"outcomes": "y", "schemes": "joint"}}
    found = ppmcli.analyze(spec, DATA.assign(y=DATA.y.fillna(0))).estimates
    ours = pick(found, method="weighting", statistic="total")
    assert ours.se == pytest.approx(next(from_r("three", "total")).se)


def nested(rule, seed=0):
    """Three stages in shuffled rows, with a census stratum and with lonely units at each stage."""
    rng = np.random.default_rng(seed)
    stratum = rng.permutation(np.r_[np.arange(146) % 3, [3] * 4])
    stages, above = [], 1.0
    for units in (4, 4, 3):
        unit = psu_codes(stratum, rng.integers(0, units, 150) * (stratum % 4 != 3))
        fraction = np.r_[1.0, rng.uniform(0.2, 0.9, stratum.max())]
        stages.append(Stage(stratum, unit, fraction, above))
        above, stratum = by_stratum(stages[-1].reach(rule)[stratum], unit), unit
    return stages, staged_design(rng.uniform(1, 9, 150), stages, rule)


def textbook_variance(values, stages, rule):
    variance, above = 0.0, np.ones(len(values))
    for stage in stages:
        terms, grand = [], values.sum() / len(np.unique(stage.unit))
        for code, fraction in enumerate(stage.fraction):
            rows = stage.stratum == code
            totals = pd.Series(values[rows]).groupby(stage.unit[rows]).sum()
            lonely = {"adjust": (totals.sum() - grand) ** 2, "certainty": 0.0, "average": np.nan}[rule]
            spread = len(totals) * totals.var() if len(totals) > 1 else lonely
            terms.append(0.0 if fraction == 1 else above[rows][0] * (1 - fraction) * spread)
        variance += np.nanmean(terms) * len(terms)
        above = above * stage.fraction[stage.stratum]
    return variance


@pytest.mark.parametrize("rule", ["certainty", "adjust", "average"])
def test_imputations_and_the_jackknife_in_a_part_of_the_design(rule):
    (stages, design), rng = nested(rule), np.random.default_rng(1)
    assert all(stage.lonely.any() for stage in stages)
    rows = rng.permutation(150)[:100]
    level, completed = rng.integers(0, 2, 100), rng.normal(50, 5, (2, 100))
    missing = rng.random(100) < 0.4
    completed[1, ~missing] = completed[0, ~missing]
    found = estimator(np.where(missing, np.nan, completed[0]), design.take(rows), level, 2)(
        completed[:, missing]
    )
    replicates = resampling(design, Streams(1)).take(rows)
    for k, code in np.ndindex(2, 2):
        values, inside = np.zeros((2, 150))
        values[rows], inside[rows] = completed[k], design.weight[rows] * (level == code)
        of_total = textbook_variance(inside * values, stages, rule)
        of_mean = textbook_variance(inside * (values - found.mean[k, code]) / inside.sum(), stages, rule)
        assert (found.mean_variance[k, code], found.total_variance[k, code]) == pytest.approx(
            (of_mean, of_total)
        )
        totals = replicates.totals(completed[k], level, 2)[:, code]
        assert replicates.variance(inside @ values, totals) == pytest.approx(of_total)
        assert total_covariance((values * (inside > 0))[None], design)[0, 0] == pytest.approx(of_total)


@pytest.mark.parametrize("most", [20, 500])
def test_the_stages_replicates_agree_with_their_totals(most):
    made = resampling(nested("adjust")[1], Streams(1), most)
    values, count = np.arange(150.0), len(made.scales)
    weights = np.vstack([made.weights(slice(start, start + 7)) for start in range(0, count, 7)])
    assert made.totals(values, np.zeros(150, dtype=int), 1)[:, 0] == pytest.approx(weights @ values)
    assert made.kind == ("jackknife" if most == 500 else "grouped_jackknife")


def test_the_sampled_share_is_the_product_of_the_fractions():
    stages, design = nested("adjust")
    product = np.prod([stage.fraction[stage.stratum] for stage in stages], axis=0)
    assert sampled_share(design.take(np.arange(149, 50, -1))) == pytest.approx(product[149:50:-1])


def test_a_mean_inside_one_class_of_a_certainty_school_gets_no_standard_error():
    data = DATA.assign(schools=3, y=lambda d: d.y.fillna(9))
    first = data.year.eq(1) & data.region.eq("N") & data.school.eq(1)
    data["part"] = np.select([first & data.room.eq(1), first], ["class", "school"], "rest")
    found = ppmcli.analyze(SPEC | {"design": THREE, "domains": "part"}, data).estimates
    rows = {
        level: pick(found, method="cc", weighted=True, domain="part", level=level) for level in set(data.part)
    }
    assert (rows["class"].status, rows["school"].status) == ("single_psu", "ok")
    assert rows["school"].se > 0
