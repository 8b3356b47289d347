"""Quantiles, ratios and differences under adjusted and calibrated weights, against the exported replicates."""

import numpy as np
import pytest
from helpers import DESIGN, pick, survey
from scipy import stats

import ppmcli

SPEC = {
    "predictors": ["x"],
    "design": DESIGN,
    "domains": "group",
    "differences": "group",
    "ratios": {"numerator": "y", "denominator": "rooms"},
    "outcomes": {"name": "y", "quantiles": 0.5},
    "methods": "ml",
    "weighting": {
        "outcomes": "y",
        "replicate_weights": True,
        "calibration": {"totals": {"sex": {"F": 1900, "M": 2200}, "x": 150}},
    },
}


@pytest.fixture(scope="module")
def analysed():
    data, rng = survey(), np.random.default_rng(1)
    data["sex"] = rng.choice(["F", "M"], len(data))
    data["rooms"] = np.where(data.y.isna(), np.nan, rng.integers(1, 6, len(data)))
    return data, ppmcli.analyze(SPEC, data)


@pytest.fixture(params=["joint", "joint+raking"])
def case(request, analysed):
    """The respondents, their weight and replicate weights, a standard error, and the set's rows."""
    data, tables = analysed
    replicates, kept = tables["weighting_replicates"], data.y.notna().to_numpy()
    weights = tables["weights"].query("scheme == @request.param")[["weight", *replicates.column]].to_numpy()

    def se(values):
        return np.sqrt((values[1:] - values[0]) ** 2 @ replicates.scale)

    return data[kept], weights[kept], se, tables.estimates.query("model == @request.param")


def test_a_ratio_is_recomputed_in_each_replicate(case):
    data, weights, se, rows = case
    both = data.group == "b"
    ratios = data.y[both] @ weights[both] / (data.rooms[both] @ weights[both])
    row = pick(rows, statistic="ratio", domain="group", level="b")
    assert (row.estimate, row.se) == pytest.approx((ratios[0], se(ratios)))


def test_a_difference_is_recomputed_in_each_replicate(case):
    data, weights, se, rows = case
    a, c = (
        data.y[inside] @ weights[inside] / weights[inside].sum(0)
        for inside in (data.group == "a", data.group == "c")
    )
    row = pick(rows, statistic="difference", domain="group", level="c")
    assert (row.estimate, row.se) == pytest.approx(((c - a)[0], se(c - a)))


def test_a_median_has_woodruffs_interval_from_the_replicated_share(case):
    data, weights, se, rows = case

    def quantile(probability):
        return np.quantile(data.y, probability, weights=weights[:, 0], method="inverted_cdf")

    shares = (data.y <= quantile(0.5)) @ weights / weights.sum(0)
    half = stats.t.ppf(0.975, 15) * se(shares)
    row = pick(rows, statistic="quantile")
    assert [row.estimate, row.ci_low, row.ci_high] == pytest.approx(
        quantile([0.5, shares[0] - half, shares[0] + half])
    )
