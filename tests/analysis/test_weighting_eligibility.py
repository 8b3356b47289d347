"""Weighting where some units' eligibility is unknown."""

import numpy as np
import pandas as pd
import pytest
from helpers import pick

import ppmcli

SIZE, WEIGHT = 600, 50.0
SPEC = {
    "response": {
        "column": "status",
        "respondent": "yes",
        "nonrespondent": "no",
        "unknown": "?",
        "ineligible": "gone",
    },
    "design": {"weight": "w"},
    "predictors": ["kind"],
    "weighting": {"outcomes": ["y"], "schemes": "propensity", "max_replicates": SIZE},
}


def sample(seed):
    """Synthetic: half of one kind are eligible, and nine tenths of the other. A third are never reached."""
    rng, kind = np.random.default_rng(seed), np.arange(SIZE) % 2
    status = np.where(rng.random(SIZE) < 0.6 + 0.3 * kind, "yes", "no")
    status = np.where(rng.random(SIZE) < 0.5 + 0.4 * kind, status, "gone")
    status = np.where(rng.random(SIZE) < 1 / 3, "?", status)
    y = np.where(status == "yes", 10 + 2 * kind + rng.normal(size=SIZE), np.nan)
    return pd.DataFrame({"kind": kind, "status": status, "y": y, "w": WEIGHT})


def test_the_weights_add_up_to_the_estimated_eligible_units_of_each_kind():
    data = sample(0)
    weights = ppmcli.analyze(SPEC, data)["weights"]
    known = data[data.status != "?"]
    rates = (known.status != "gone").groupby(known.kind).mean()
    found = weights.weight.groupby(data.kind[weights.row - 1].to_numpy()).sum()
    assert found.tolist() == pytest.approx((rates * WEIGHT * SIZE / 2).tolist(), rel=1e-3)
    assert (weights.base_weight == WEIGHT).all()
    assert weights.base_weight @ weights.eligibility == pytest.approx(weights.weight.sum())


def test_totals_are_unbiased_and_their_errors_allow_for_the_estimated_rates():
    rows = pd.DataFrame(
        pick(ppmcli.analyze(SPEC, sample(seed)).estimates, model="propensity", statistic="total")
        for seed in range(40)
    )
    truth = WEIGHT * SIZE / 2 * (0.5 * 10 + 0.9 * 12)
    assert abs(rows.estimate.mean() - truth) < 3 * rows.estimate.std() / np.sqrt(len(rows))
    # A unit of known status adds its y or 0. There are 400 of them, from an unstratified sample.
    variance = 0.25 * 101 + 0.45 * 145 - 7.9**2 + 0.25 * (1 / 0.6 - 1) + 0.45 * (1 / 0.9 - 1)
    within = variance - 2.9**2
    assert rows.se.mean() == pytest.approx(WEIGHT * SIZE * np.sqrt(within / 400 + 2.9**2 / 600), rel=0.05)


def test_a_calibrated_count_has_no_error_from_eligibility():
    calibration = {"totals": {"kind": {0: 7500, 1: 13500}}}
    data = sample(0).assign(y=lambda data: data.kind.where(data.y.notna()))
    rows = ppmcli.analyze(
        SPEC | {"weighting": SPEC["weighting"] | {"calibration": calibration}}, data
    ).estimates
    row = pick(rows, model="propensity+raking", statistic="total")
    assert (row.estimate, row.se) == pytest.approx((13500, 0))
