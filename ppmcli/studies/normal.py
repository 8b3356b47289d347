"""The normal model where it is exactly true. Its paper has no simulation, so the design is ours.

Among respondents the predictor and the outcome are standard normal. Nonrespondents have the same
covariance, a predictor that is half an SD higher, and the outcome's mean that the true lambda implies.
"""

import itertools
import math

import numpy as np

from ppmcli.analysis.sections.models import fit_model
from ppmcli.analysis.tables import lambda_text
from ppmcli.engines.base import Sample, Settings, Streams
from ppmcli.studies.base import Study, Trial
from ppmcli.survey.estimands import complete_case_mean, pooled_mean

NONRESPONSE = 0.3
PREDICTOR_SHIFT = 0.5
CONFIDENCE = 0.95
SCENARIOS = {
    f"rho={rho} n={n} lambda={lambda_text(lam)}": (rho, n, lam)
    for rho, n, lam in itertools.product((0.2, 0.5, 0.8), (100, 1000), (0.0, 1.0, math.inf))
}


def replicate(scenario: str, streams: Streams) -> list[Trial]:
    rho, n, lam = SCENARIOS[scenario]
    rng = streams.rng("sample")
    outcome_shift = PREDICTOR_SHIFT * {0.0: rho, 1.0: 1.0, math.inf: 1 / rho}[lam]
    missing = rng.random(n) < NONRESPONSE
    z, noise = rng.standard_normal((2, n))
    y = np.where(missing, np.nan, rho * z + math.sqrt(1 - rho**2) * noise)
    sample = Sample(y, (z + PREDICTOR_SHIFT * missing)[:, None])

    fit = fit_model("normal", sample, Settings((lam,), ("ml", "bayes", "mi"), 2000, 100, CONFIDENCE), streams)
    truth = NONRESPONSE * outcome_shift
    results = [*fit.estimates, pooled_mean(y, fit.imputations[0], CONFIDENCE)]
    return [
        Trial("y", "none", complete_case_mean(y, CONFIDENCE), truth, False),
        *(Trial("y", "normal", result, truth, True) for result in results),
    ]


STUDY = Study("normal", 1000, tuple(SCENARIOS), replicate)
