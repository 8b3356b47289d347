"""The simulation of Andridge and Thompson (2015), Table 2: skewed data, about half of it missing.

Kibble's distribution holds in the whole sample, not within each pattern, so neither model is exactly
right. Both are run at the lambda that matches the response mechanism.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.analysis.sections.models import fit_model
from ppmcli.engines.base import Sample, Settings, Streams
from ppmcli.engines.gamma.kibble import draw_conditional
from ppmcli.studies.base import Published, Study, Trial
from ppmcli.survey.estimands import complete_case_mean, pooled_mean

SAMPLE_SIZE = 100
SHAPE = 1.0
MEAN_Y = 50.0
MEAN_Z = 100.0
RHOS = (0.5, 0.7, 0.9)
METHODS = ("ml", "bayes", "mi")
DRAWS = 2000
IMPUTATIONS = 200
CONFIDENCE = 0.95
MODELS = ("gamma", "normal")


@dataclass(frozen=True)
class Mechanism:
    """The log odds of nonresponse are linear in Z or in Y."""

    intercept: float
    on_z: float
    on_y: float


MECHANISMS = {
    "1 MAR larger": Mechanism(-1, 0.01, 0),
    "2 MAR smaller": Mechanism(1, -0.01, 0),
    "3 MNAR larger": Mechanism(-1, 0, 0.02),
    "4 MNAR smaller": Mechanism(1, 0, -0.02),
}
SCENARIOS = {f"{name} rho={rho}": (mechanism, rho) for name, mechanism in MECHANISMS.items() for rho in RHOS}

# MI's median relative bias in percent and its coverage, in the order of SCENARIOS.
# The authors' normal model did not finish in two of them.
TABLE_2 = {
    "gamma": (
        *((-2.6, 0.90), (-3.1, 0.92), (-2.7, 0.94)),
        *((1.5, 0.96), (-0.2, 0.95), (-0.8, 0.95)),
        *((16.2, 0.98), (5.4, 0.95), (-1.1, 0.94)),
        *((0.7, 0.97), (-2.9, 0.94), (-2.4, 0.93)),
    ),
    "normal": (
        *((-0.7, 0.86), (-1.7, 0.86), (-2.3, 0.89)),
        *((-1.2, 0.97), (-2.3, 0.96), (-2.1, 0.96)),
        *((2.0, 0.94), (1.6, 0.91), (-2.9, 0.90)),
        *(None, None, (-2.1, 0.94)),
    ),
}


def draw(scenario: str, rng: np.random.Generator) -> Sample:
    mechanism, rho = SCENARIOS[scenario]
    size = rng.standard_gamma(SHAPE, SAMPLE_SIZE) / SHAPE
    z, y = MEAN_Z * size, MEAN_Y * draw_conditional(size, SHAPE, rho, rng)
    chance = special.expit(mechanism.intercept + mechanism.on_z * z + mechanism.on_y * y)
    return Sample(np.where(rng.random(SAMPLE_SIZE) < chance, np.nan, y), z[:, None], ("z",), (True,))


def replicate(scenario: str, streams: Streams) -> list[Trial]:
    sample = draw(scenario, streams.rng("sample"))
    lam = math.inf if SCENARIOS[scenario][0].on_y else 0.0
    settings = Settings((lam,), METHODS, DRAWS, IMPUTATIONS, CONFIDENCE)
    trials = [Trial("y", "none", complete_case_mean(sample.y, CONFIDENCE), MEAN_Y, False)]
    for model in MODELS:
        fit = fit_model(model, sample, settings, streams.child(model))
        results = [*fit.estimates, pooled_mean(sample.y, fit.imputations[0], CONFIDENCE)]
        trials += [Trial("y", model, result, MEAN_Y, True) for result in results]
    return trials


PUBLISHED = {
    (scenario, "y", model, "mi"): Published(figures[0] * MEAN_Y / 100, figures[1])
    for model, rows in TABLE_2.items()
    for scenario, figures in zip(SCENARIOS, rows, strict=True)
    if figures
}
STUDY = Study("gamma", 500, tuple(SCENARIOS), replicate, PUBLISHED)
