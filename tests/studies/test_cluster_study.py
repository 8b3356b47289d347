"""The paper's pattern. Each estimate is paired with its sample's complete-data mean, which removes the
sampling error that all methods share."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ppmcli.engines.base import Streams
from ppmcli.studies.cluster import MODELS, SCENARIOS, STUDY, draw_sample, estimate, population


def biases(scenario, models, replicates):
    units = population(SCENARIOS[scenario], 1)
    complete, errors = replace(units, responds=np.ones_like(units.responds)), []
    for index in range(replicates):
        streams = Streams(1).child(index)
        sample, mean = draw_sample(units, streams.rng()), draw_sample(complete, streams.rng()).y.mean()
        errors.append([estimate(model, sample, streams).estimate - mean for model in models])
    return dict(zip(models, np.mean(errors, axis=0), strict=True))


def test_random_effects_are_biased_under_cluster_specific_nonresponse_and_pcni_is_not():
    bias = biases("cni, linear mean, linear propensity", ("reg", "re", "pcni", "pspcni"), 24)
    assert bias["reg"] > 6
    assert bias["re"] > 0.8
    assert max(abs(bias["pcni"]), abs(bias["pspcni"])) < 0.5


def test_only_the_outcome_specific_models_remove_outcome_specific_bias():
    bias = biases("oni, linear mean, linear propensity", MODELS, 12)
    assert max(abs(bias.pop("poni")), abs(bias.pop("psponi"))) < 1.5
    assert min(bias.values()) > 3


def test_splines_survive_a_cubic_mean():
    bias = biases("mar, cubic mean, linear propensity", ("re", "pcni", "pspre", "pspcni"), 24)
    assert max(bias["re"], bias["pcni"]) < -0.6
    assert max(abs(bias["pspre"]), abs(bias["pspcni"])) < 0.4


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_populations_have_the_papers_mean_and_response_rate(scenario):
    units = population(SCENARIOS[scenario], 1)
    assert units.y.mean() == pytest.approx(20, abs=0.3 if scenario.startswith("mar") else 5)
    assert units.responds.mean() == pytest.approx(0.6, abs=0.07)


def test_a_replicate_gives_a_trial_for_each_published_figure():
    scenario = "cni, cubic mean, linear propensity"
    trials = pickle.loads(pickle.dumps(STUDY.replicate))(scenario, Streams(1).child(0))
    assert len(STUDY.published) == 16 * len(trials)
    assert all(
        (scenario, trial.outcome, trial.model, trial.result.method) in STUDY.published for trial in trials
    )
    assert [trial.model for trial in trials if trial.assumptions_hold] == ["pspcni"]
    assert STUDY.published[scenario, "y", "pcni", "mi"].bias == -1.09
