import math

import numpy as np
import pytest
from helpers import DESIGN, SPEC, pick, survey
from scipy.special import expit

import ppmcli
from ppmcli.analysis.sections.outcomes.weighted_ml import WeightedMl
from ppmcli.engines.base import Sample
from ppmcli.engines.normal.likelihood import weighted_fit
from ppmcli.survey.design.base import stratified_design

PHI = np.array([0.0, 0.5, 1.0])


def test_whole_weights_act_as_repeated_rows():
    data = survey().assign(w=np.arange(400) % 3 + 1)
    spec = SPEC | {"methods": "ml"}
    weighted = ppmcli.analyze(spec | {"design": DESIGN}, data).estimates
    repeated = ppmcli.analyze(spec, data.loc[data.index.repeat(data.w)]).estimates
    for lam in (0, 1, math.inf):
        expected = pick(repeated, lam, method="ml").estimate
        assert pick(weighted, lam, method="ml", weighted=True).estimate == pytest.approx(expected)
        total = pick(weighted, lam, method="ml", statistic="total")
        assert total.estimate == pytest.approx(expected * data.w.sum())


def test_the_influence_values_are_the_derivatives_in_the_weights():
    data = survey(60)
    sample, weight = Sample(data.y.to_numpy(), data[["x", "psu"]].to_numpy()), data.w.to_numpy()
    fit = weighted_fit(sample, weight)
    mean, gradient = fit.at(PHI)
    numeric = [(weighted_fit(sample, weight + step).at(PHI)[0] - mean) / 1e-5 for step in 1e-5 * np.eye(60)]
    np.testing.assert_allclose(gradient @ fit.influence, np.transpose(numeric), atol=1e-7)


def test_replicates_give_nearly_the_linearized_standard_error():
    data = survey()
    for stratum, psu in np.ndindex(5, 4):
        data[f"r{stratum}{psu}"] = data.w * np.where(data.stratum == stratum, (data.psu != psu) * 4 / 3, 1)
    jackknife = {"weight": "w", "replicates": {"columns": "r*", "method": "jkn", "multipliers": 0.75}}
    first, second = (
        ppmcli.analyze(SPEC | {"methods": "ml", "design": design}, data).estimates.query("method == 'ml'")
        for design in (DESIGN, jackknife)
    )
    np.testing.assert_allclose(first[["se", "df"]], second[["se", "df"]], rtol=1e-9)


def informative_sample(rng):
    """20 strata of 4 clusters of 15. Strata with larger outcomes and slopes are sampled more heavily."""
    cluster = np.repeat(np.arange(80), 15)
    stratum = cluster // 4
    z = rng.normal(size=(1200, 3)) + 0.5 * rng.normal(size=(80, 3))[cluster]
    y = stratum / 10 + (0.6 + stratum / 25) * z[:, 0] + 0.4 * z[:, 1] + 0.5 * rng.normal(size=80)[cluster]
    y += rng.normal(size=1200)
    y[rng.random(1200) < expit(-1.2 + 0.5 * y + 0.5 * z[:, 2])] = np.nan
    return Sample(y, z), stratified_design(np.exp(-stratum / 8), stratum, cluster)


def test_the_standard_error_matches_the_sampling_spread_under_an_informative_design():
    rng = np.random.default_rng(1)
    curves = np.array([WeightedMl(*informative_sample(rng), 0.95).curve(PHI) for _ in range(1000)])
    ratio = np.sqrt((curves[:, 4] ** 2).mean(axis=0)) / curves[:, 1].std(axis=0, ddof=1)
    assert ratio == pytest.approx([1, 1, 1], abs=0.08)
