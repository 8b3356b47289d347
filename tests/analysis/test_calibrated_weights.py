import numpy as np
import pytest
from scipy import special

from ppmcli.analysis.sections.weighting import calibrated
from ppmcli.analysis.sections.weighting.adjustment import adjust
from ppmcli.analysis.sections.weighting.calibrated import OneStep, Redone, with_replicates
from ppmcli.engines.base import Streams
from ppmcli.engines.calibration.controls import Controls
from ppmcli.engines.calibration.distances import Distance
from ppmcli.engines.calibration.problem import calibrate
from ppmcli.engines.weighting.cells import Rules
from ppmcli.engines.weighting.schemes import Classifiers
from ppmcli.survey.design.base import replicate_design, stratified_design
from ppmcli.survey.design.resampling import resampling

SIZE = 2400
RNG = np.random.default_rng(0)
PSU, GROUP, WEIGHT = np.arange(SIZE) // 100, RNG.integers(0, 4, SIZE), RNG.uniform(1, 5, SIZE)
X, Z = RNG.normal(size=SIZE), RNG.normal(size=(SIZE, 1))
RESPONDED = RNG.random(SIZE) < special.expit(0.5 + Z[:, 0])
Y = np.where(RESPONDED, 10 + GROUP + X + Z[:, 0] + RNG.normal(size=SIZE), 0.0)
TOTALS = np.array([1700, 1900, 2000, 1800, 300.0])
ONE = np.zeros(SIZE, dtype=int)
DESIGNS = {
    "strata": stratified_design(WEIGHT, PSU // 4, PSU),
    "grouped": stratified_design(WEIGHT),
    "supplied": replicate_design(
        WEIGHT, RNG.choice([-0.2, 0, 1, 2.2], (SIZE, 16)) * WEIGHT[:, None], np.ones(16)
    ),
}


def parts(design, distance=Distance("raking")):  # noqa: B008
    scores = Classifiers(Y[:, None], RESPONDED, Z, Z).of("propensity")
    adjustment = adjust(scores, RESPONDED, resampling(DESIGNS[design], Streams(1), most=40), Rules())
    controls = Controls((GROUP,), (4,), X[None]).take(RESPONDED)
    return adjustment, calibrate(controls, adjustment.weight[RESPONDED], TOTALS, distance)


@pytest.mark.parametrize("make", [with_replicates, OneStep])
@pytest.mark.parametrize("design", DESIGNS)
def test_every_replicate_gives_the_totals(design, make):
    made = make(*parts(design))
    found = np.hstack([made.totals(np.ones(SIZE), GROUP, 4), made.totals(X, ONE, 1)])
    assert found == pytest.approx(np.tile(TOTALS, (len(found), 1)), rel=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_replicate_is_calibrated_from_its_own_adjusted_weights(design):
    adjustment, calibration = parts(design)
    made, controls = with_replicates(adjustment, calibration), Controls((GROUP,), (4,), X[None])
    start = adjustment.replicate_weights()[:, 3]
    expected = start * calibrate(controls, start, TOTALS, Distance("raking")).factors
    assert made.replicate_weights()[:, 3] == pytest.approx(expected)
    assert made.totals(Y, GROUP - 1, 2)[3] == pytest.approx(np.bincount(GROUP, expected * Y)[1:3])


@pytest.mark.parametrize(
    "distance", [Distance("raking"), Distance("linear", 0.9, 1.17), Distance("logit", 0.5, 2)]
)
def test_one_step_gives_nearly_the_standard_errors_of_solving_every_replicate(distance):
    adjustment, calibration = parts("grouped", distance)
    level = (X > 0).astype(int)
    solved, linearized = (
        made.base.variance(np.bincount(level, made.weight * Y), made.totals(Y, level, 2))
        for made in (with_replicates(adjustment, calibration), OneStep(adjustment, calibration))
    )
    assert np.sqrt(linearized) == pytest.approx(np.sqrt(solved), rel=0.02)


def test_a_subgroup_that_a_replicate_takes_out_stays_empty_after_one_step():
    sizes = OneStep(*parts("strata")).totals(np.ones(SIZE), PSU, 24)
    assert np.array_equal(sizes == 0, np.eye(24, dtype=bool))


def test_only_a_large_jackknife_that_is_not_exported_is_linearized(monkeypatch):
    monkeypatch.setattr(calibrated, "MOST_REDONE", 1000)
    assert isinstance(with_replicates(*parts("strata")), OneStep)
    assert isinstance(with_replicates(*parts("strata"), exported=True), Redone)
    assert isinstance(with_replicates(*parts("supplied")), Redone)
