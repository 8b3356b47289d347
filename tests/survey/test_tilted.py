"""Tilting on single synthetic samples: exact values, invariances and edges."""

import math
from dataclasses import replace

import numpy as np
import pytest
from tilting_data import (
    TiltedMeans,
    clustered,
    jackknifed,
    one_sample,
    population,
    samples,
    simple,
    stratified,
    two_stage,
)

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Estimate, Sample
from ppmcli.engines.mixture import lambda_of
from ppmcli.engines.normal.likelihood import weighted_fit
from ppmcli.engines.tilting.evidence import can_serve
from ppmcli.errors import CannotEstimate
from ppmcli.survey.design.base import stratified_design
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import complete_case_mean
from ppmcli.survey.scope import fit_scope
from ppmcli.survey.tilting.contradiction import contradicts

LAMBDAS = (0.0, 1.0, math.inf)


def figures(tilted, lambdas=LAMBDAS, names=("estimate", "se", "ci_low", "ci_high", "fmi", "df")):
    rows = [row.estimate for lam in lambdas for row in tilted.results(lam)]
    return np.array([[getattr(row, name) for name in names] for row in rows])


def mean(tilted, lam):
    return tilted.results(lam)[0].estimate


def table(*cells):
    """A sample of one indicator, from (z, y, count) cells."""
    z, y, counts = np.array(cells).T
    return Sample(y.repeat(counts.astype(int)), z.repeat(counts.astype(int))[:, None], continuous=(False,))


def test_a_two_by_two_table_has_its_closed_forms():
    sample = table((0, 0, 60), (0, 1, 20), (1, 0, 15), (1, 1, 45), (0, np.nan, 20), (1, np.nan, 40))
    tilted = TiltedMeans(sample, None, proportion=True)
    # At random, the nonrespondents answer like their class. At infinity, they mix the two answers' classes.
    at_random, by_answer = (20 * 20 / 80 + 40 * 45 / 60) / 60, (40 / 60 - 15 / 75) / (45 / 65 - 15 / 75)
    assert mean(tilted, 0.0).estimate == pytest.approx((65 + 60 * at_random) / 200)
    assert mean(tilted, math.inf).estimate == pytest.approx((65 + 60 * by_answer) / 200)
    spread, log_odds = math.sqrt(80 * 60) / 140, math.log((40 / 60) / (20 / 80))
    assert tilted.odds_ratio(0.0) == pytest.approx(math.exp(log_odds * spread))


def test_it_agrees_with_weighted_ml_where_the_normal_model_is_true():
    rng, n = np.random.default_rng(2), 40_000
    weight, missing = rng.uniform(1, 5, n), rng.random(n) < 0.4
    for phi in (0.0, 0.5, 1.0):
        x, error = rng.standard_normal((2, n))
        y = 0.6 * x + 0.8 * error
        # Nonrespondents differ in the mean of the driver, and in nothing else.
        x, y = x + 0.5 * missing * (1 - 0.4 * phi), y + 0.5 * missing * (0.6 + 0.4 * phi)
        sample = Sample(np.where(missing, np.nan, y), x[:, None])
        found = mean(TiltedMeans(sample, stratified_design(weight)), lambda_of(phi)).estimate
        assert found == pytest.approx(weighted_fit(sample, weight).at(np.array([phi]))[0][0], abs=0.004)
        assert found - np.nanmean(sample.y) > 0.1


@pytest.mark.parametrize("outcome", ["normal", "skewed", "zeros"])
def test_units_of_measurement_only_scale_the_results(outcome):
    drawn = one_sample(outcome)
    plain = figures(TiltedMeans(drawn.sample, drawn.design, (drawn.groups,)))
    sample = replace(drawn.sample, y=drawn.sample.y * 1e9, z=drawn.sample.z * [1e-8, 1e7])
    scaled = figures(TiltedMeans(sample, drawn.design, (drawn.groups,)))
    assert scaled / [1e9, 1e9, 1e9, 1e9, 1, 1] == pytest.approx(plain, rel=1e-7)


def test_the_origin_the_sign_and_the_size_of_the_weights_do_not_matter():
    drawn = one_sample()
    plain = figures(TiltedMeans(drawn.sample, drawn.design, totals=False), names=("estimate", "se"))
    sample = replace(drawn.sample, y=1e6 - drawn.sample.y, z=1e4 - drawn.sample.z)
    design = replace(drawn.design, weight=drawn.design.weight * 1e-6)
    moved = figures(TiltedMeans(sample, design, totals=False), names=("estimate", "se"))
    assert [1e6, 0] + moved * [-1, 1] == pytest.approx(plain, rel=1e-7)


@pytest.mark.parametrize(
    ("outcome", "plan"), [("normal", two_stage), ("zeros", stratified), ("share", jackknifed)]
)
def test_the_order_of_the_rows_does_not_matter(outcome, plan):
    drawn = one_sample(outcome, plan, 300)
    sample = replace(drawn.sample, z=drawn.sample.z.round(1))

    def in_order(rows):
        part, design = Sample(sample.y[rows], sample.z[rows]), drawn.design.take(rows)
        return figures(TiltedMeans(part, design, (drawn.groups.take(rows),), proportion=outcome == "share"))

    assert in_order(np.random.default_rng(0).permutation(300)) == pytest.approx(in_order(np.arange(300)))


def test_units_without_weight_change_nothing():
    drawn = one_sample("skewed")
    kept = np.arange(400) % 7 > 0
    design = replace(drawn.design, weight=drawn.design.weight * kept)
    wild = drawn.with_answers(np.where(kept, drawn.sample.y, -1e12))
    without = TiltedMeans(Sample(drawn.sample.y[kept], drawn.sample.z[kept]), design.take(kept))
    assert figures(TiltedMeans(wild, design)) == pytest.approx(figures(without))


def test_a_jackknife_gives_the_linearized_variance_of_a_total():
    by_formula, by_replicates = (one_sample(plan=plan) for plan in (clustered, jackknifed))
    totals = [
        TiltedMeans(drawn.sample, drawn.design).results(1.0)[1] for drawn in (by_formula, by_replicates)
    ]
    assert totals[0].statistic == "total"
    assert totals[1].estimate.se == pytest.approx(totals[0].estimate.se)


@pytest.mark.parametrize("plan", [simple, stratified, two_stage, jackknifed])
@pytest.mark.parametrize("uncertain", [False, True])
def test_many_levels_at_once_match_one_level_at_a_time(plan, uncertain):
    drawn = one_sample("skewed", plan, 300)
    sample, design, scope, rows = drawn.sample, drawn.design, None, np.arange(300)
    if uncertain:
        state = np.where(sample.responded, rows % 4 > 0, np.nan)
        rows = np.flatnonzero(state != 0)
        scope = fit_scope([state], sample.z, design, rows)
        sample, design = Sample(sample.y[rows], sample.z[rows]), design and design.take(rows)
    domain = Domain.of("d", rows % 15 - 1, tuple("abcdefghijklmn"))
    first = replace(domain.only(domain.codes == 0), name="first")
    first = replace(first, codes=np.minimum(first.codes, 1), levels=("a",))
    rows = TiltedMeans(sample, design, (domain, first), scope=scope).results(1.0)
    among_many, alone = (
        [
            (row.estimate.estimate, row.estimate.se, row.estimate.fmi)
            for row in rows
            if (row.domain, row.level) == (name, "a")
        ]
        for name in ("d", "first")
    )
    assert np.array(among_many) == pytest.approx(np.array(alone))


def test_the_totals_of_subgroups_add_up():
    drawn = one_sample("zeros")
    tilted = TiltedMeans(drawn.sample, drawn.design, (drawn.groups,))
    for lam in (*LAMBDAS, "uniform"):
        whole, *parts = (row.estimate.estimate for row in tilted.results(lam) if row.statistic == "total")
        assert sum(parts) == pytest.approx(whole)


def test_the_uniform_prior_mixes_the_curve():
    drawn = one_sample()
    tilted = TiltedMeans(drawn.sample, drawn.design)
    rows = [mean(tilted, lambda_of(phi)) for phi in (np.arange(50) + 0.5) / 50]
    means, errors = np.transpose([(row.estimate, row.se) for row in rows])
    found = mean(tilted, "uniform")
    assert found.estimate == pytest.approx(means.mean(), rel=1e-4)
    assert found.se**2 == pytest.approx(means.var() + np.mean(errors**2), rel=0.002)


def test_without_nonresponse_it_is_the_ordinary_estimate():
    drawn = one_sample()
    y = population().y[drawn.rows]
    found, ordinary = (
        mean(TiltedMeans(drawn.with_answers(y), drawn.design), 1.0),
        complete_case_mean(y, 0.95, drawn.design),
    )
    assert (found.estimate, found.se, found.fmi) == pytest.approx((ordinary.estimate, ordinary.se, 0.0))


def test_a_subgroup_in_which_all_answered_has_its_ordinary_error_without_a_design():
    drawn = one_sample(plan=simple)
    rows, y = drawn.groups.codes == 0, population().y[drawn.rows]
    tilted = TiltedMeans(
        drawn.with_answers(np.where(rows, y, drawn.sample.y)), None, (drawn.groups,), totals=False
    )
    row = tilted.results(1.0)[1].estimate
    assert (row.estimate, row.se, row.fmi) == pytest.approx(
        (y[rows].mean(), y[rows].std(ddof=1) / rows.sum() ** 0.5, 0)
    )


def test_a_share_whose_answers_all_agree_has_at_least_the_binomial_variance():
    sample = table((0, 0, 8), (1, np.nan, 4), (0, 0, 60), (0, 1, 5), (1, 0, 3), (1, 1, 60), (1, np.nan, 20))
    domain = Domain("d", 1 * (np.arange(160) >= 12), ("agree", "others"))
    row = TiltedMeans(sample, None, (domain,), totals=False, proportion=True).results(0.0)[1].estimate
    assert row.estimate > 0.25
    assert row.se**2 == pytest.approx(row.estimate * (1 - row.estimate) / 8)


def test_without_a_proxy_only_lambda_0_has_an_estimate():
    drawn = one_sample()
    tilted = TiltedMeans(Sample(drawn.sample.y, np.empty((400, 0))), drawn.design)
    ordinary = complete_case_mean(drawn.sample.y, 0.95, drawn.design)
    assert mean(tilted, 0.0).estimate == pytest.approx(ordinary.estimate)
    assert mean(tilted, 0.0).se == pytest.approx(ordinary.se, rel=0.05)
    assert tilted.status(1.0) == Status.NO_PROXY
    assert [row.estimand for row in tilted.results(1.0)] == [row.estimand for row in tilted.results(0.0)]


def test_an_unrelated_proxy_is_weak_above_lambda_0():
    for drawn in samples(population(rho=0.0), simple, 200, 0.0, 20):
        tilted = TiltedMeans(drawn.sample, None)
        assert [mean(tilted, lam).status for lam in LAMBDAS] == [Status.OK, *[Status.WEAK_PROXY] * 2]


def test_a_gap_that_no_tilt_reaches_is_a_boundary_with_a_possible_estimate():
    sample = table((0, 0, 60), (0, 1, 20), (1, 0, 15), (1, 1, 45), (0, np.nan, 2), (1, np.nan, 58))
    found = mean(TiltedMeans(sample, None, proportion=True), math.inf)
    assert found.status == Status.BOUNDARY
    assert found.estimate == pytest.approx((65 + 60) / 200, abs=1e-3)


def test_the_standard_error_holds_where_the_tilt_makes_an_answer_rare():
    def at_infinity(ones):
        missing = (0, np.nan, 600 - ones), (1, np.nan, ones)
        sample = table((0, 0, 600), (0, 1, 200), (1, 0, 150), (1, 1, 450), *missing)
        return mean(TiltedMeans(sample, None, proportion=True), math.inf)

    # With 120 of 600 in the second class, every nonrespondent would answer 0.
    assert at_infinity(110).se == pytest.approx(at_infinity(130).se, rel=0.05)


def test_a_very_rare_answer_does_not_overflow_the_odds():
    sample = table((0, 0, 60_000), (1, 0, 99), (1, 1, 1), (0, np.nan, 1), (1, np.nan, 500))
    z = np.column_stack([sample.z, np.where(sample.responded, np.nan_to_num(sample.y), 3.0)])
    found = mean(TiltedMeans(Sample(sample.y, z, continuous=(False, False)), None, proportion=True), math.inf)
    assert 0 <= found.ci_low <= found.estimate <= found.ci_high <= 1


def test_too_few_respondents_are_refused_and_a_few_more_cannot_lead():
    with pytest.raises(CannotEstimate) as refusal:
        TiltedMeans(Sample(np.array([1.0, 2, 4, np.nan]), np.arange(4.0)[:, None]), None)
    assert refusal.value.status == Status.TOO_FEW_RESPONDENTS
    assert can_serve(21, 9, 3) and can_serve(3, 0, 1)
    assert not can_serve(6, 3, 1) and not can_serve(30, 10, 20)


def test_a_contradiction_needs_more_than_chance_and_enough_to_matter():
    tilted = Estimate("tilting", 0.0, 10.0, 1.0, df=200.0, fmi=0.25)
    imputed = Estimate("mi", 0.0, 11.2, 1.0, mc_error=0.05)
    assert contradicts(tilted, imputed)
    assert not contradicts(replace(tilted, fmi=0.5), imputed)
    assert not contradicts(tilted, replace(imputed, mc_error=0.5))
    assert not contradicts(tilted, replace(imputed, se=4.0))
    assert not contradicts(replace(tilted, status=Status.WEAK_PROXY), imputed)
    assert not contradicts(Estimate("tilting", 0.0, status=Status.NO_PROXY), imputed)
