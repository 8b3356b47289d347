from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from ppmcli.engines.base import Streams
from ppmcli.studies import measurement_error
from ppmcli.studies.measurement_error import STUDY


@pytest.fixture
def trials(monkeypatch):
    monkeypatch.setattr(
        measurement_error, "SETTINGS", replace(measurement_error.SETTINGS, draws=500, imputations=20)
    )

    def run(scenario, replicates):
        found = defaultdict(list)
        for replicate in range(replicates):
            for trial in STUDY.replicate(scenario, Streams(1).child(scenario, replicate)):
                found[scenario, trial.outcome, trial.model, trial.result.method].append(trial)
        return found

    return run


def test_the_model_covers_under_the_selection_design_where_mar_does_not(trials):
    for (_, _, model, _), group in trials("selection rho=0.6 a=0 b=2", 200).items():
        coverage = np.mean([trial.result.ci_low <= trial.truth <= trial.result.ci_high for trial in group])
        assert group[0].assumptions_hold == (model == "pmm")
        assert 0.91 <= coverage <= 0.99 if model == "pmm" else coverage < 0.25


@pytest.mark.parametrize("scenario", STUDY.scenarios)
def test_biases_are_the_published_ones(trials, scenario):
    found = trials(scenario, 6)
    assert {key for key in STUDY.published if key[0] == scenario} <= set(found)
    for key, group in found.items():
        if key in STUDY.published or group[0].assumptions_hold:
            bias = np.mean([trial.result.estimate - trial.truth for trial in group])
            error = np.mean([trial.result.se for trial in group]) / np.sqrt(6)
            expected = STUDY.published[key].bias if key in STUDY.published else 0.0
            assert bias == pytest.approx(expected, abs=4 * error), key
