from collections import defaultdict

import numpy as np
import pytest

from ppmcli.engines.base import Streams
from ppmcli.studies.weighting import STUDY, draw

# The only results that the paper gives as numbers: RMSEs by outcome and model, averaged over the scenarios.
PUBLISHED_RMSE = {("y1", "propensity"): 0.034359, ("y1", "joint"): 0.034859}


@pytest.fixture(scope="module")
def errors():
    found = defaultdict(list)
    for scenario in STUDY.scenarios:
        for index in range(8):
            for trial in STUDY.replicate(scenario, Streams(1).child(scenario, index)):
                assert trial.result.status == "ok"
                found[trial.outcome, trial.model].append(trial.result.estimate - trial.truth)
    return {key: np.array(values) for key, values in found.items()}


@pytest.mark.parametrize("scenario", STUDY.scenarios)
def test_about_55_percent_respond_as_in_the_paper(scenario):
    rng = np.random.default_rng(1)
    assert np.mean([draw(scenario, rng)[2] for _ in range(10)]) == pytest.approx(0.55, abs=0.015)


def test_respondents_are_biased_on_two_outcomes_and_joint_cells_remove_most_of_it(errors):
    assert abs(errors["y2", "none"].mean()) < 0.02
    for outcome in ("y1", "y3"):
        assert errors[outcome, "none"].mean() > 0.1
        assert abs(errors[outcome, "joint"].mean()) < 0.25 * errors[outcome, "none"].mean()


def test_rmse_is_of_the_published_size(errors):
    """An RMSE from 24 samples has a relative error of 14%, and the covariance matrix is our own."""
    for key, published in PUBLISHED_RMSE.items():
        assert np.sqrt(np.mean(errors[key] ** 2)) == pytest.approx(published, rel=0.4)
