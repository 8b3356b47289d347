"""The selection engines against known truths, and against direct computations."""

import math

import numpy as np
import pytest
from scipy import special
from selection_data import (
    World,
    awkward_trials,
    census,
    coefficient_trials,
    masked,
    mean_trials,
    participants,
    regression,
    settings,
    summaries,
)

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Streams
from ppmcli.engines.regression import with_intercept
from ppmcli.engines.selection import coefficients, mean, proportion
from ppmcli.engines.selection.others import Others, Summaries, with_stand_ins


def assert_covers(hits):
    """Within three Monte Carlo errors of 95%."""
    for name, found in hits.items():
        assert abs(np.mean(found) - 0.95) <= 3 * math.sqrt(0.95 * 0.05 / len(found)), name


@pytest.mark.parametrize(
    ("lam", "source"),
    [(0.0, "reference"), (1.0, "reference with size"), (1.0, "means"), (math.inf, "moments")],
)
def test_intervals_of_a_mean_cover_at_the_true_lambda(lam, source):
    assert_covers(mean_trials(World(lam), source, False, 150, np.random.default_rng(1)))


def test_intervals_of_a_proportion_cover_with_a_reference_survey():
    assert_covers(mean_trials(World(1.0), "reference", True, 100, np.random.default_rng(1)))


@pytest.mark.parametrize(("source", "binary"), [("records", False), ("reference", False), ("records", True)])
def test_intervals_of_coefficients_cover_at_the_true_lambda(source, binary):
    world = World(1.0, with_terms=True)
    assert_covers(coefficient_trials(world, source, binary, 50, np.random.default_rng(1)))


@pytest.mark.parametrize("kind", ["spread", "direction"])
def test_intervals_are_widened_where_the_published_ones_are_too_short(kind):
    assert_covers(awkward_trials(kind, 150, np.random.default_rng(1)))
    assert np.mean(awkward_trials(kind, 100, np.random.default_rng(1), as_published=True)["ml"]) < 0.87


def test_a_reference_survey_adds_the_variance_of_its_mean_proxy():
    z, y, r = World(0.0).units(2000, 0.4, np.random.default_rng(2))
    sample, asked = participants(z, y, r), settings(0.0, methods=("ml",), as_published=True)
    exact, surveyed = (
        mean.fit(sample, summaries(z, **more), asked, Streams(1)).fit.estimates[0]
        for more in ({}, {"effective_size": 250})
    )
    slopes = regression(z[:r], y[:r], False)[1:]
    assert surveyed.se**2 - exact.se**2 == pytest.approx(np.var(z @ slopes) / 250)


@pytest.mark.parametrize(("lam", "binary"), [(1.0, False), (math.inf, False), (1.0, True)])
def test_coefficients_of_a_large_sample_reach_the_truth(lam, binary):
    z, y, r = census(World(lam, with_terms=True), 0.5)
    sample = masked(z, 1.0 * (y > 0) if binary else y, r)
    found = coefficients.fit(
        sample, 2, Others.recorded(sample), binary, settings(lam, methods=("ml",)), Streams(1)
    )
    observed, adjusted = np.reshape([row.value.estimate for row in found.coefficients], (2, 3))
    truth = regression(z[:, :2], y, binary)
    assert np.abs(adjusted - truth).max() < 0.015
    assert np.abs(observed - truth).max() > 0.1


def test_linear_coefficients_at_random_are_least_squares_on_completed_data():
    z, y, r = World(1.0, with_terms=True).units(500, 0.6, np.random.default_rng(3))
    completed = np.where(np.arange(500) < r, y, with_intercept(z) @ regression(z[:r], y[:r], False))
    recorded = masked(z, y, r)
    summarized = with_stand_ins(participants(z, y, r), summaries(z, size=500))
    for sample, others in ((recorded, Others.recorded(recorded)), summarized):
        found = coefficients.fit(sample, 2, others, False, settings(0.0, methods=("ml",)), Streams(1))
        adjusted = [row.value.estimate for row in found.coefficients[3:]]
        assert adjusted == pytest.approx(regression(z[:, :2], completed, False), rel=1e-9)


@pytest.mark.parametrize("engine", [mean, proportion])
def test_draws_end_where_almost_none_meets_the_variance_constraint(engine):
    z, y = World(0.0).draw(2000, True, np.random.default_rng(4))
    sample = masked(z, 1.0 * (y > 0) if engine is proportion else y, len(y))
    narrow = Summaries(np.full(3, 0.2), 1e-3 * np.eye(3))
    found = engine.fit(sample, narrow, settings(math.inf, methods=("bayes",)), Streams(1)).fit
    (estimate,), (rejected,) = (
        found.estimates,
        [d.value for d in found.diagnostics if d.name == "rejected_share"],
    )
    assert rejected > 0.99
    assert estimate.status is Status.BOUNDARY
    assert estimate.ci_low <= estimate.estimate <= estimate.ci_high


def test_a_proportion_at_random_is_the_mean_probit_prediction():
    z, y = World(0.0).draw(20_000, True, np.random.default_rng(5))
    fitted, asked = regression(z, y, True), settings(0.0, methods=("ml",))
    found = proportion.fit(masked(z, 1.0 * (y > 0), len(y)), summaries(1.2 * z + 0.4), asked, Streams(1))
    direct = special.ndtr(with_intercept(1.2 * z + 0.4) @ fitted).mean()
    assert found.fit.estimates[0].estimate == pytest.approx(direct, abs=0.003)
