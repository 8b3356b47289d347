"""Imputations from tilted donors, on synthetic populations."""

import math
from dataclasses import replace

import numpy as np
import pytest
from tilting_data import TiltedMeans, clustered, one_sample, performance, population, samples, stratified

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Sample, Settings, Streams
from ppmcli.engines.tilting.model import fit
from ppmcli.errors import CannotEstimate
from ppmcli.survey.estimands import pooled_mean


def imputations(sample, lam, count=10, seed=1):
    return fit(sample, Settings((lam,), ("mi",), 100, count, 0.95), Streams(seed)).imputations[0]


def values(sample, lam=1.0, count=10):
    return np.concatenate(list(imputations(sample, lam, count).blocks()))


@pytest.mark.parametrize(
    ("outcome", "plan", "lam"),
    [("normal", clustered, 1.0), ("skewed", stratified, 0.0), ("share", stratified, math.inf)],
)
def test_pooled_intervals_cover(outcome, plan, lam):
    units = population(outcome, 0.8)
    found = [
        pooled_mean(drawn.sample.y, imputations(drawn.sample, lam, 6, seed), 0.95, drawn.design)
        for seed, drawn in enumerate(samples(units, plan, 400, lam, 120))
    ]
    bias, ratio, coverage = performance(found, units.y.mean())
    assert abs(bias) < 0.4
    assert 0.8 < ratio < 1.25
    assert coverage >= 0.88


@pytest.mark.parametrize("lam", [0.0, math.inf, "uniform"])
def test_many_imputations_agree_with_the_direct_estimate(lam):
    drawn = one_sample(plan=clustered, n=3000)
    direct = TiltedMeans(drawn.sample, drawn.design).results(lam)[0].estimate
    pooled = pooled_mean(drawn.sample.y, imputations(drawn.sample, lam, 60), 0.95, drawn.design)
    assert pooled.estimate == pytest.approx(direct.estimate, abs=0.5 * direct.se)


def test_donors_are_respondents_with_a_weight():
    sample = one_sample().sample
    weight = sample.weight * (np.arange(400) % 2)
    assert np.isin(values(replace(sample, weight=weight)), sample.y[weight > 0]).all()


def test_a_skewed_amount_keeps_its_zeros_and_its_sign():
    imputed = values(one_sample("zeros").sample)
    assert imputed.min() == 0
    assert 0.02 < np.mean(imputed == 0) < 0.3


@pytest.mark.parametrize("outcome", ["normal", "skewed"])
def test_units_only_scale_the_imputations(outcome):
    sample = one_sample(outcome).sample
    scaled = replace(sample, y=sample.y * 1e6, z=sample.z * [1e-5, 1e5], weight=sample.weight * 7)
    assert values(scaled) == pytest.approx(values(sample) * 1e6)


def test_every_respondent_of_a_large_class_can_be_a_donor():
    y = np.where(np.arange(400) % 4 < 2, np.arange(400) + 1000.0 * (np.arange(400) % 2), np.nan)
    imputed = values(Sample(y, (np.arange(400.0) % 2)[:, None], continuous=(False,)), 0.0, 40)
    assert set(imputed[:, 0::2].ravel()) == set(y[0::4])
    assert set(imputed[:, 1::2].ravel()) == set(y[1::4])


def test_equal_answers_are_refused():
    with pytest.raises(CannotEstimate) as refusal:
        values(Sample(np.array([2.0] * 9 + [np.nan]), np.arange(10.0)[:, None]))
    assert refusal.value.status == Status.NO_VARIATION
