import numpy as np
import pytest

from ppmcli.engines.base import Streams
from ppmcli.studies.gamma import STUDY, draw


def test_the_design_is_the_papers():
    assert len(STUDY.scenarios) == 12
    assert len(STUDY.published) == 22
    rng = np.random.default_rng(1)
    for scenario in STUDY.scenarios:
        samples = [draw(scenario, rng) for _ in range(100)]
        z, seen = np.concatenate([s.z[:, 0] for s in samples]), np.concatenate([s.responded for s in samples])
        assert (z.mean(), z.std()) == pytest.approx((100, 100), rel=0.06)
        assert seen.mean() == pytest.approx(0.5, abs=0.04)
        assert (z[~seen].mean() > z[seen].mean()) == ("larger" in scenario)


@pytest.mark.parametrize(
    "scenario", ["4 MNAR smaller rho=0.5", "4 MNAR smaller rho=0.7", "1 MAR larger rho=0.9"]
)
def test_both_models_finish_and_cover(scenario):
    trials = [trial for index in range(25) for trial in STUDY.replicate(scenario, Streams(1).child(index))]
    for model in ("gamma", "normal"):
        for method in ("ml", "bayes", "mi"):
            rows = [t.result for t in trials if (t.model, t.result.method) == (model, method)]
            assert np.isfinite([row.estimate for row in rows]).sum() == 25
            assert np.mean([row.ci_low < 50 < row.ci_high for row in rows]) >= 0.75
