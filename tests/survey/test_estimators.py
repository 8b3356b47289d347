"""The incremental estimators against the textbook formulas on each completed data set."""

import numpy as np
import pytest

from ppmcli.engines.base import Imputations
from ppmcli.survey.design.base import replicate_design, stratified_design
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import Estimands, complete_case_mean, pooled_mean
from ppmcli.survey.sources.estimators import estimator
from ppmcli.survey.variance import total_covariance


def textbook_variance(values, stratum, cluster, fraction, rule):
    strata = [
        np.array([values[(stratum == h) & (cluster == c)].sum() for c in np.unique(cluster[stratum == h])])
        for h in np.unique(stratum)
    ]
    grand = np.concatenate(strata).mean()
    parts = [(1 - f) * len(t) * t.var(ddof=1) for t, f in zip(strata, fraction, strict=True) if len(t) > 1]
    lonely = [(1 - f) * (t[0] - grand) ** 2 for t, f in zip(strata, fraction, strict=True) if len(t) == 1]
    if rule == "average":
        return np.mean(parts) * len(strata)
    return sum(parts) + (sum(lonely) if rule == "adjust" else 0)


@pytest.mark.parametrize("rule", ["certainty", "adjust", "average"])
@pytest.mark.parametrize("clustered", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_part_of_the_design_gives_what_zeros_in_the_whole_design_give(rule, clustered, seed):
    rng = np.random.default_rng(seed)
    stratum = rng.permutation(np.r_[rng.integers(0, 4, 117), 4, 5, 6])
    cluster = rng.integers(0, 5, 120) if clustered else np.arange(120)
    weight, fraction = rng.uniform(1, 9, 120), rng.uniform(0, 0.5, 7)
    design = stratified_design(weight, stratum, cluster if clustered else None, fraction, rule)
    rows = np.flatnonzero((rng.random(120) < 0.6) & (stratum != 6))
    level = rng.integers(0, 3, len(rows))
    y = np.where(rng.random(len(rows)) < 0.4, np.nan, rng.normal(50, 5, len(rows)))
    block = rng.normal(55, 5, (2, np.isnan(y).sum()))
    found = estimator(y, design.take(rows), level, 3)(block)
    for k, code in np.ndindex(2, 3):
        completed, inside = np.zeros(120), np.zeros(120)
        completed[rows] = y
        completed[np.isnan(completed)] = block[k]
        inside[rows[level == code]] = weight[rows[level == code]]
        mean = inside @ completed / inside.sum()
        of_mean = textbook_variance(inside * (completed - mean), stratum, cluster, fraction, rule)
        of_total = textbook_variance(inside * completed, stratum, cluster, fraction, rule)
        assert found.mean[k, code] == pytest.approx(mean, rel=1e-12)
        assert found.mean_variance[k, code] == pytest.approx(of_mean / inside.sum() ** 2, rel=1e-9)
        assert found.total_variance[k, code] == pytest.approx(of_total, rel=1e-9)
    values = rng.normal(size=(2, 120))
    both = textbook_variance(weight * values.sum(axis=0), stratum, cluster, fraction, rule)
    assert total_covariance(values, design).sum() == pytest.approx(both)


def test_replicates_of_imputed_data_equal_those_of_the_completed_data():
    rng = np.random.default_rng(1)
    weight, level = rng.uniform(1, 3, 60), rng.integers(0, 3, 60)
    design = replicate_design(weight, weight[:, None] * rng.poisson(1, (60, 9)), np.full(9, 1 / 8))
    completed = rng.normal(size=60)
    y = np.where(rng.random(60) < 0.3, np.nan, completed)
    imputed = estimator(y, design, level, 3)(completed[np.isnan(y)][None])
    whole = estimator(completed, design, level, 3)()
    for name in ("mean", "mean_variance", "total", "total_variance"):
        assert getattr(imputed, name) == pytest.approx(getattr(whole, name))


def test_a_huge_offset_costs_no_precision():
    rng = np.random.default_rng(2)
    design = stratified_design(rng.uniform(1, 3, 200), np.arange(200) % 4, np.arange(200) % 20)
    y = np.where(rng.random(200) < 0.3, np.nan, rng.integers(0, 9, 200))
    block = rng.integers(0, 9, (5, np.isnan(y).sum())).astype(float)
    for chosen in (None, design):
        near = pooled_mean(y, Imputations(0.0, lambda: iter([block])), 0.95, chosen)
        far = pooled_mean(
            y + 1e9, Imputations(0.0, lambda: iter([block[:2] + 1e9, block[2:] + 1e9])), 0.95, chosen
        )
        assert far.se == pytest.approx(near.se, rel=1e-6)


def test_the_unweighted_mean_has_the_t_interval():
    found = complete_case_mean(np.array([1.0, 2, np.nan, 3, 4]), 0.95)
    assert (found.estimate, found.df) == (2.5, 3)
    assert found.ci_high == pytest.approx(2.5 + 3.182446305 * np.sqrt(5 / 12))


def test_levels_without_enough_data_say_why():
    domain = Domain.of("d", np.array([0, 0, 1, 1, 2, 2, -1]), ("a", "b", "c", "d"))
    y = np.array([1, 2, 3, np.nan, np.nan, np.nan, 9])
    found = Estimands(y, None, (domain,), complete_cases=True).observed(0.95)
    assert [r.estimate.status for r in found] == [
        "ok",
        "ok",
        "too_few_respondents",
        "no_respondents",
        "empty_domain",
    ]
    assert [r.estimate.estimate for r in found[:2]] == [3.75, 1.5]
    assert np.isnan(found[2].estimate.estimate)


def test_a_mean_inside_one_psu_gets_no_standard_error():
    design = stratified_design(np.ones(8), None, np.arange(8) // 2)
    found = complete_case_mean(np.array([1.0, 4]), 0.95, design.take(np.array([0, 1])))
    assert (found.estimate, found.status) == (2.5, "single_psu")
    assert np.isnan(found.se)


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_an_extreme_proportion_has_an_interval_of_some_width_inside_0_and_1(value):
    design = stratified_design(np.arange(1.0, 7), None, np.arange(6) // 2)
    for result in Estimands(np.full(6, value), design, totals=False, proportion=True).observed(0.95):
        assert 0 <= result.estimate.ci_low <= value <= result.estimate.ci_high <= 1
        assert result.estimate.ci_high - result.estimate.ci_low > 0.3


def test_a_census_with_nonresponse_has_only_imputation_variance():
    design = stratified_design(np.ones(4), fraction=np.array([1.0]))
    block = np.array([[1.0], [5.0], [9.0]])
    found = pooled_mean(np.array([1, 2, 4, np.nan]), Imputations(0.0, lambda: iter([block])), 0.95, design)
    assert (found.estimate, found.se**2, found.df, found.fmi) == pytest.approx((3, 4 / 3, 2, 1))


def test_a_count_of_no_events_is_as_uncertain_as_its_share():
    design = stratified_design(np.arange(1.0, 7))
    mean, total = (row.estimate for row in Estimands(np.zeros(6), design, proportion=True).observed(0.95)[1:])
    assert (total.ci_low, total.ci_high) == pytest.approx((0, 21 * mean.ci_high))
