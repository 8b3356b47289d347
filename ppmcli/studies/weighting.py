"""The simulation of Vartivarian and Little: three outcomes, six covariates and three response mechanisms.

The paper's covariance matrix was not available, so ours follows its description. The covariates are
independent. X1 has a correlation of 0.8 with Y1, X2 the same with Y2, and X3 and X4 a multiple correlation
of 0.85 with Y3. X5 and X6 drive response and no outcome.
"""

from collections.abc import Iterator

import numpy as np

from ppmcli.analysis.sections.weighting.adjustment import adjust
from ppmcli.analysis.sections.weighting.estimates import weighted_results
from ppmcli.arrays import Floats, Mask
from ppmcli.engines.base import Streams
from ppmcli.engines.weighting.cells import Rules
from ppmcli.engines.weighting.schemes import SCHEMES, Classifiers, is_per_outcome
from ppmcli.studies.base import BEFORE_DELETION, Study, Trial
from ppmcli.survey.design.base import stratified_design
from ppmcli.survey.design.resampling import resampling
from ppmcli.survey.estimands import complete_case_mean

SAMPLE_SIZE = 2200
CONFIDENCE = 0.95
OUTCOMES = ("y1", "y2", "y3")
SLOPES = np.array([[0.8, 0, 0, 0, 0, 0], [0, 0.8, 0, 0, 0, 0], [0, 0, 0.6, 0.6, 0, 0]])
# The probit coefficients of X1 + X3 and of X5 + X6, from the paper's Table 2.
SCENARIOS = {"b1=0.5 b2=0.5": (0.5, 0.5), "b1=0.2 b2=0.8": (0.2, 0.8), "b1=0.8 b2=0.2": (0.8, 0.2)}


def draw(scenario: str, rng: np.random.Generator) -> tuple[Floats, Floats, Mask]:
    """Covariates, outcomes of mean 0 and variance 1, and who responds."""
    x = rng.standard_normal((SAMPLE_SIZE, 6))
    y = x @ SLOPES.T + rng.standard_normal((SAMPLE_SIZE, 3)) * np.sqrt(1 - (SLOPES**2).sum(axis=1))
    first, second = SCENARIOS[scenario]
    index = (
        0.2 + first * (x[:, 0] + x[:, 2]) + second * (x[:, 4] + x[:, 5]) + rng.standard_normal(SAMPLE_SIZE)
    )
    return x, y, rng.standard_normal(SAMPLE_SIZE) < index


def replicate(scenario: str, streams: Streams) -> list[Trial]:
    x, complete, responded = draw(scenario, streams.rng("sample"))
    y = np.where(responded[:, None], complete, np.nan)
    trials = []
    for column, outcome in enumerate(OUTCOMES):
        trials += [
            Trial(outcome, BEFORE_DELETION, complete_case_mean(complete[:, column], CONFIDENCE), 0.0, True),
            Trial(outcome, "none", complete_case_mean(y[:, column], CONFIDENCE), 0.0, False),
        ]
    base = resampling(stratified_design(np.ones(SAMPLE_SIZE)), streams)
    for model, scheme, classifiers, right in _models(x, y, responded):
        adjustment = None
        for column, outcome in enumerate(OUTCOMES):
            if adjustment is None or is_per_outcome(scheme):
                adjustment = adjust(classifiers.of(scheme, column), responded, base, Rules())
            (mean,), _ = weighted_results(y[:, column], adjustment, None, CONFIDENCE)
            trials.append(Trial(outcome, model, mean.estimate, 0.0, right))
    return trials


def _models(x: Floats, y: Floats, responded: Mask) -> Iterator[tuple[str, str, Classifiers, bool]]:
    """Each model's name, scheme and scores, and whether it has the true propensity or predictive mean.

    The misspecified propensity leaves out X5 and X6.
    """
    full = Classifiers(y, responded, x, x, "probit")
    misspecified = Classifiers(y, responded, x[:, :4], x, "probit")
    for scheme, scores in SCHEMES.items():
        yield scheme, scheme, full, scheme != "canonical"
        if "propensity" in scores:
            yield f"{scheme}_misspecified", scheme, misspecified, is_per_outcome(scheme)


STUDY = Study("weighting", 100, tuple(SCENARIOS), replicate)
