"""Tilting in repeated samples from synthetic populations.

The bounds allow about three Monte Carlo errors: in 200 samples, 0.07 for a bias in SDs, 0.05 for the ratio
of the standard error to the SD, and 0.016 for a coverage.
"""

import math

import numpy as np
import pytest
from scipy import special
from tilting_data import (
    SIZE,
    TiltedMeans,
    census,
    clustered,
    jackknifed,
    performance,
    population,
    samples,
    simple,
    stratified,
    two_stage,
)

from ppmcli.engines.base import Sample, Settings, Streams
from ppmcli.engines.normal import model as normal
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import pooled_mean
from ppmcli.survey.scope import fit_scope
from ppmcli.survey.tilting.contradiction import contradicts


def assert_calibrated(estimates, truth):
    bias, ratio, coverage = performance(estimates, truth)
    assert abs(bias) < 0.3
    assert 0.85 < ratio < 1.22
    assert coverage >= 0.89


@pytest.mark.parametrize(
    ("outcome", "plan", "lam"),
    [
        ("normal", simple, math.inf),
        ("normal", clustered, 0.0),
        ("normal", jackknifed, 1.0),
        ("normal", two_stage, math.inf),
        ("skewed", stratified, 0.0),
        ("zeros", stratified, 1.0),
        ("share", stratified, math.inf),
    ],
)
def test_the_standard_error_and_fmi_match_simulation(outcome, plan, lam):
    units, rows, complete = population(outcome, 0.8), [], []
    for drawn in samples(units, plan, 360, lam, 400):
        tilted = TiltedMeans(
            drawn.sample, drawn.design, (drawn.groups,), totals=False, proportion=outcome == "share"
        )
        rows.append([row.estimate for row in tilted.results(lam)])
        complete.append(np.average(units.y[drawn.rows], weights=drawn.sample.weight))
    whole, _, _, last = zip(*rows, strict=True)
    assert_calibrated(whole, units.y.mean())
    assert_calibrated(last, units.y[units.group == 2].mean())
    lost = np.var([row.estimate for row in whole] - np.array(complete))
    # `lost` has a Monte Carlo error of 7% or more, and the FMI errs on the high side by about as much.
    assert 0.7 < np.mean([row.fmi * row.se**2 for row in whole]) / lost < 1.5


@pytest.mark.parametrize(
    ("rho", "predictors", "n", "lam"),
    [(0.8, 1, 30, 0.0), (0.7, 20, 200, 0.0), (0.7, 20, 400, 1.0), (0.02, 2, 200, 0.0)],
)
def test_small_cells_many_predictors_and_no_correlation(rho, predictors, n, lam):
    units = population("normal", rho, predictors)
    found = [
        TiltedMeans(drawn.sample, None).results(lam)[0].estimate
        for drawn in samples(units, simple, n, lam, 200)
    ]
    assert_calibrated(found, units.y.mean())


def test_a_cell_of_30_covers_at_infinity_with_intervals_of_a_useful_width():
    units = population()
    drawn = samples(units, simple, 30, math.inf, 200)
    found = [TiltedMeans(one.sample, None).results(math.inf)[0].estimate for one in drawn]
    assert performance(found, units.y.mean())[2] >= 0.9
    assert np.median([row.se for row in found]) < 2 * units.y.std() / 30**0.5


def test_a_census_keeps_the_variance_from_nonresponse():
    units = population()
    found = [
        TiltedMeans(one.sample, one.design).results(1.0)[1].estimate
        for one in samples(units, census, 0, 1.0, 60)
    ]
    assert performance(found, units.y.sum())[1] == pytest.approx(1, abs=0.27)
    assert [row.fmi for row in found] == pytest.approx([1.0] * 60)


def test_the_totals_of_many_levels_cover():
    units, level, covered = population(), np.arange(SIZE) % 20, []
    truths = np.bincount(level, units.y)
    for drawn in samples(units, clustered, 1000, 1.0, 40):
        domain = Domain("d", level[drawn.rows], tuple(map(str, range(20))))
        totals = [
            row.estimate for row in TiltedMeans(drawn.sample, drawn.design, (domain,)).results(1.0)[-20:]
        ]
        covered += [row.ci_low <= truth <= row.ci_high for row, truth in zip(totals, truths, strict=True)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_a_total_under_uncertain_scope_is_unbiased_and_covers():
    units = population()
    inside = np.random.default_rng(4).random(SIZE) < special.expit(0.8 + 0.8 * units.x)
    found, in_full = [], []
    for drawn in samples(units, stratified, 600, 0.0, 200):
        state = np.where(drawn.sample.responded, inside[drawn.rows], np.nan)
        rows = np.flatnonzero(state != 0)
        sample, design = Sample(drawn.sample.y[rows], drawn.sample.z[rows]), drawn.design.take(rows)
        scope = fit_scope([state], drawn.sample.z, drawn.design, rows)
        found.append(TiltedMeans(sample, design, scope=scope).results(0.0)[1].estimate)
        in_full.append(design.weight @ units.y[drawn.rows[rows]])
    assert_calibrated(found, units.y[inside].sum())
    assert np.mean(in_full) > 1.1 * units.y[inside].sum()


@pytest.mark.parametrize(("outcome", "least", "most"), [("normal", 0.0, 0.08), ("skewed", 0.15, 1.0)])
def test_it_contradicts_the_normal_model_only_where_that_is_wrong(outcome, least, most):
    verdicts, settings = [], Settings((math.inf,), ("mi",), 100, 20, 0.95)
    for seed, drawn in enumerate(samples(population(outcome), stratified, 800, math.inf, 60)):
        (imputations,) = normal.fit(drawn.sample, settings, Streams(seed)).imputations
        imputed = pooled_mean(drawn.sample.y, imputations, 0.95, drawn.design)
        verdicts.append(
            contradicts(TiltedMeans(drawn.sample, drawn.design).results(math.inf)[0].estimate, imputed)
        )
    assert least <= np.mean(verdicts) <= most
