"""The simulation of Yuan and Little (2007): 16 synthetic populations, sampled in two stages."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ppmcli.analysis.sections.models import fit_model
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.base import Estimate, Sample, Settings, Streams
from ppmcli.studies.base import Published, Study, Trial
from ppmcli.survey.design.base import stratified_design
from ppmcli.survey.estimands import pooled_mean

CLUSTERS, SAMPLED_CLUSTERS, SAMPLED_UNITS = 200, 20, 10
SETTINGS = Settings((), ("mi",), draws=0, imputations=20, confidence=0.95, chains=2, burn_in=60)
MODELS = ("reg", "re", "pspre", "pcni", "pspcni", "poni", "psponi")

# The slopes of y on chi and on z - chi: the paper's beta, and lambda times beta.
MECHANISMS = {"mar": (0.0, 0.0), "cni": (10.0, 0.0), "oni": (10.0, 10.0), "mixed": (10.0, 5.0)}


@dataclass(frozen=True)
class Scenario:
    mechanism: str
    mean: str
    propensity: str

    def suits(self, model: str) -> bool:
        """Whether the model's own assumptions are true here. `reg` never has the cluster effects."""
        assumed = {"re": "mar", "cni": "cni", "oni": "oni"}.get(model.removeprefix("psp").removeprefix("p"))
        if assumed is None or self.mechanism not in ("mar", assumed):
            return False
        if assumed == "mar" and self.mean == "linear":
            return True
        # A spline makes up for a wrong mean, but an outcome link also needs normal errors about it.
        return self.propensity == "linear" and (self.mean == "linear" or model in ("pspre", "pspcni"))


SCENARIOS = {
    f"{mechanism}, {mean} mean, {propensity} propensity": Scenario(mechanism, mean, propensity)
    for mechanism, mean, propensity in itertools.product(MECHANISMS, *[("linear", "cubic")] * 2)
}

# Table 2 in the order of SCENARIOS and MODELS: 100 times the bias, and the coverage in percent.
TABLE_2 = (
    ((-4, -3, -3, -2, -2, 0, -4), (95.0, 95.6, 95.6, 95.4, 96.2, 96.4, 95.8)),
    ((-6, -7, -7, -6, -6, -8, -14), (95.4, 96.2, 95.6, 97.0, 96.6, 96.0, 96.6)),
    ((-106, -107, -17, -126, -20, -393, -29), (84.4, 89.0, 97.6, 86.0, 97.6, 46.8, 96.6)),
    ((-166, -172, -106, -213, -123, -475, -164), (54.8, 39.8, 71.0, 34.2, 71.0, 18.0, 70.8)),
    ((1080, 135, 148, 6, 15, 114, 84), (25.0, 93.4, 93.2, 95.4, 95.4, 94.6, 96.2)),
    ((1027, 196, 228, -15, -37, 166, 117), (32.0, 92.8, 91.4, 95.4, 95.4, 93.8, 95.2)),
    ((977, 148, 211, -109, -26, -378, -172), (44.0, 93.4, 93.8, 93.6, 95.4, 86.8, 92.6)),
    ((867, 151, 213, -263, -173, -292, -2), (56.0, 92.8, 92.4, 92.0, 94.0, 89.4, 94.6)),
    ((1385, 779, 784, 499, 503, -15, 12), (0.8, 43.2, 44.2, 77.2, 77.2, 95.6, 95.4)),
    ((1493, 1088, 1063, 701, 666, 79, 90), (0.0, 3.2, 4.8, 53.4, 59.8, 95.8, 95.6)),
    ((1283, 718, 787, 386, 483, -261, -81), (9.4, 60.6, 52.2, 87.6, 79.0, 93.2, 94.6)),
    ((1333, 899, 909, 505, 518, -77, -40), (2.8, 18.6, 17.4, 76.2, 75.2, 95.6, 95.8)),
    ((1232, 463, 466, 249, 249, 48, 52), (8.4, 81.8, 81.4, 92.0, 92.4, 94.6, 95.2)),
    ((1260, 683, 668, 328, 314, 137, 141), (5.8, 55.4, 58.6, 88.0, 89.2, 95.2, 95.6)),
    ((1625, 1006, 839, 949, 774, 831, 489), (1.2, 30.4, 52.0, 38.0, 60.2, 52.8, 83.4)),
    ((1100, 508, 540, 133, 180, -80, 18), (21.2, 75.6, 74.8, 94.4, 93.8, 94.2, 95.2)),
)


@dataclass(frozen=True)
class Population:
    """The units lie cluster by cluster."""

    sizes: Ints
    x: Floats
    y: Floats
    responds: Mask


@functools.lru_cache(maxsize=len(SCENARIOS))
def population(scenario: Scenario, seed: int) -> Population:
    """All scenarios share their clusters, covariates and errors, and have an expected mean of 20."""
    rng = Streams(seed).rng("cluster population")
    sizes = rng.integers(20, 400, CLUSTERS, endpoint=True)
    alpha, chi = (np.repeat(rng.normal(0, sd, CLUSTERS), sizes) for sd in (1, 2))
    x = rng.normal(2, 1, (sizes.sum(), 2))
    sums, cubes = x.sum(axis=1) - 4, (x**3).sum(axis=1) - 28  # about their expectations
    level, trend = (0.8, sums) if scenario.propensity == "linear" else (0.66, -0.05 * cubes)
    personal = trend + rng.standard_normal(len(x))
    between, within = MECHANISMS[scenario.mechanism]
    mean = 20 + (sums if scenario.mean == "linear" else 0.5 * cubes)
    y = mean + alpha + between * chi + within * personal + rng.standard_normal(len(x))
    return Population(sizes, x, y, level + chi + personal > 0)


def draw_sample(units: Population, rng: np.random.Generator) -> Sample:
    """Clusters with probability proportional to size, then units.

    The paper doesn't say whether clusters are replaced. Here they are, which makes the design's
    variance estimator exact for complete data, so that coverage measures the imputations alone.
    """
    chosen = rng.choice(CLUSTERS, SAMPLED_CLUSTERS, p=units.sizes / units.sizes.sum())
    starts = np.cumsum(units.sizes) - units.sizes
    rows = np.concatenate(
        [starts[index] + rng.choice(units.sizes[index], SAMPLED_UNITS, replace=False) for index in chosen]
    )
    return Sample(
        np.where(units.responds[rows], units.y[rows], np.nan),
        units.x[rows],
        ("x1", "x2"),
        (True, True),
        np.repeat(np.arange(SAMPLED_CLUSTERS), SAMPLED_UNITS),
    )


def estimate(model: str, sample: Sample, streams: Streams) -> Estimate:
    """The MI estimate with its design-based interval. Every unit has the same weight."""
    design = stratified_design(np.ones(len(sample.y)), cluster=sample.cluster)
    fit = fit_model(model, sample, SETTINGS, streams.child(model))
    return pooled_mean(sample.y, fit.imputations[0], SETTINGS.confidence, design)


def replicate(name: str, streams: Streams) -> list[Trial]:
    scenario = SCENARIOS[name]
    units = population(scenario, streams.seed)
    sample, truth = draw_sample(units, streams.rng("sample")), float(units.y.mean())
    return [
        Trial("y", model, estimate(model, sample, streams), truth, scenario.suits(model)) for model in MODELS
    ]


STUDY = Study(
    "cluster",
    500,
    tuple(SCENARIOS),
    replicate,
    {
        (name, "y", model, "mi"): Published(bias / 100, round(coverage / 100, 3))
        for name, row in zip(SCENARIOS, TABLE_2, strict=True)
        for model, bias, coverage in zip(MODELS, *row, strict=True)
    },
)
