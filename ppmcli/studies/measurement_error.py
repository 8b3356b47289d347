"""Both simulation designs of West and Little, with the figures of their Tables 1 to 3.

X1 is the auxiliary, X2 the true value that drives response, and X3 another outcome.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.base import Estimate, Settings, Streams
from ppmcli.engines.measurement_error.data import ErrorSample
from ppmcli.engines.measurement_error.model import fit, fit_mar, inverse_propensities
from ppmcli.studies.base import Published, Study, Trial
from ppmcli.survey.design.base import stratified_design
from ppmcli.survey.estimands import Estimands, Pooling, blank_of, complete_case_mean

SIZE = 1000
OUTCOMES = ("x2", "x3")
SETTINGS = Settings(lambdas=(), methods=("ml", "bayes", "mi"), draws=2000, imputations=100, confidence=0.95)
PATTERN_MEANS = {0.9: ((1.1, 1, 9.5), (2, 2, 10)), 0.6: ((1.4, 1, 10.5), (2, 2, 11))}


@dataclass(frozen=True)
class Mixture:
    """Respondents and nonrespondents are each normal, and differ in their means."""

    rho: float
    missing: float
    ignorable = False

    def __str__(self) -> str:
        return f"mixture rho={self.rho} missing={self.missing}"

    @property
    def means(self) -> Floats:
        return np.array([1 - self.missing, self.missing]) @ PATTERN_MEANS[self.rho]

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Mask]:
        missing = rng.random(SIZE) < self.missing
        return np.array(PATTERN_MEANS[self.rho])[missing.astype(int)] + _noise(self.rho, rng), missing


@dataclass(frozen=True)
class Selection:
    """The population is normal, and the log odds of response are a + b X2."""

    rho: float
    a: int
    b: int

    def __str__(self) -> str:
        return f"selection rho={self.rho} a={self.a} b={self.b}"

    @property
    def ignorable(self) -> bool:
        return self.b == 0

    @property
    def means(self) -> Floats:
        return np.array([1.0, 1.0, 10.0])

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Mask]:
        values = self.means + _noise(self.rho, rng)
        return values, rng.random(SIZE) > special.expit(self.a + self.b * values[:, 1])


DESIGNS: tuple[Mixture | Selection, ...] = (
    *(Mixture(rho, missing) for rho in (0.9, 0.6) for missing in (0.5, 0.25)),
    *(Selection(rho, a, b) for a in (0, -1) for rho in (0.9, 0.6) for b in (2, 1, 0)),
)
SCENARIOS = {str(design): design for design in DESIGNS}

# For each of METHODS: relative bias in parts per 10,000 and coverage per 1000, for X2 and then for X3.
# The paper has no figures for a = -1 with b = 0.
METHODS = (
    ("pmm", "bayes"),
    ("pmm", "mi"),
    ("mar", "mi"),
    ("inverse_propensity", "weighting"),
    ("none", "cc"),
)
# fmt: off
TABLES: dict[Mixture | Selection, tuple[tuple[int, ...], ...]] = {
    Mixture(0.9, 0.5): (
        (-1, 945, 1, 930), (7, 979, 1, 923), (-637, 281, -141, 197),
        (-632, 694, -141, 248), (-3339, 0, -257, 0),
    ),
    Mixture(0.9, 0.25): (
        (-1, 954, -1, 936), (-2, 967, -1, 931), (-384, 722, -72, 527),
        (-376, 855, -72, 551), (-2007, 0, -130, 72),
    ),
    Mixture(0.6, 0.5): (
        (18, 962, 1, 949), (30, 966, 2, 941), (-2127, 0, -162, 53),
        (-2129, 0, -162, 47), (-3327, 0, -231, 0),
    ),
    Mixture(0.6, 0.25): (
        (-14, 959, -1, 950), (18, 962, 1, 941), (-1292, 5, -83, 334),
        (-1290, 9, -83, 344), (-2007, 0, -118, 73),
    ),
    Selection(0.9, 0, 2): (
        (1, 942, 1, 931), (-4, 953, 1, 939), (698, 402, 101, 204),
        (736, 580, 110, 185), (2904, 0, 145, 10),
    ),
    Selection(0.9, 0, 1): (
        (-11, 954, -1, 947), (-6, 958, 1, 954), (539, 630, 79, 454),
        (537, 782, 80, 458), (2546, 0, 127, 70),
    ),
    Selection(0.9, 0, 0): (
        (9, 948, 2, 937), (1, 986, -1, 933), (9, 953, 2, 945),
        (9, 988, 2, 947), (9, 949, 2, 942),
    ),
    Selection(0.6, 0, 2): (
        (-12, 949, -1, 944), (-34, 951, 1, 956), (2045, 0, 111, 120),
        (2062, 0, 112, 121), (2898, 0, 144, 21),
    ),
    Selection(0.6, 0, 1): (
        (-14, 947, 1, 945), (-18, 960, -1, 941), (1714, 2, 95, 281),
        (1716, 2, 95, 289), (2542, 0, 128, 56),
    ),
    Selection(0.6, 0, 0): (
        (35, 945, 2, 945), (16, 967, -1, 942), (20, 958, 1, 949),
        (18, 974, 1, 946), (8, 957, 1, 946),
    ),
    Selection(0.9, -1, 2): (
        (18, 944, -1, 923), (-13, 955, -1, 916), (1131, 54, 160, 36),
        (1217, 362, 171, 65), (4352, 0, 217, 0),
    ),
    Selection(0.9, -1, 1): (
        (5, 937, 2, 932), (-15, 981, -1, 909), (920, 238, 134, 182),
        (937, 576, 135, 211), (4129, 0, 208, 3),
    ),
    Selection(0.6, -1, 2): (
        (-29, 939, -2, 948), (-30, 965, -2, 951), (3119, 0, 171, 6),
        (3147, 0, 173, 7), (4324, 0, 217, 0),
    ),
    Selection(0.6, -1, 1): (
        (-53, 950, -2, 947), (-1, 969, -2, 936), (2824, 0, 156, 62),
        (2828, 0, 156, 64), (4146, 0, 209, 1),
    ),
}
# fmt: on


def replicate(scenario: str, streams: Streams) -> list[Trial]:
    design = SCENARIOS[scenario]
    values, missing = design.draw(streams.rng("data"))
    outcomes = np.where(missing[:, None], np.nan, values[:, 1:])
    sample = ErrorSample(values[:, 0], outcomes, np.empty((SIZE, 0)))
    return [
        Trial(
            OUTCOMES[index], model, result, float(design.means[1 + index]), model == "pmm" or design.ignorable
        )
        for index, model, result in _results(sample, streams)
    ]


def _noise(rho: float, rng: np.random.Generator) -> Floats:
    covariance = np.array([[1, rho, 0.25], [rho, 1, 0.5], [0.25, 0.5, 1]])
    return rng.standard_normal((SIZE, 3)) @ np.linalg.cholesky(covariance).T


def _results(sample: ErrorSample, streams: Streams) -> Iterator[tuple[int, str, Estimate]]:
    confidence = SETTINGS.confidence
    for model, engine in (("pmm", fit), ("mar", fit_mar)):
        found = engine(sample, SETTINGS, streams.child(model))
        assert found.imputations is not None
        imputed = np.concatenate(list(found.imputations.blocks()))
        for index, y in enumerate(sample.outcomes.T):
            yield from ((index, model, estimate) for estimate in found.estimates[index])
            pooling = Pooling(Estimands(y))
            pooling.add(imputed[..., index])
            yield index, model, pooling.results(blank_of(found.imputations), confidence)[0].estimate
    weighted = stratified_design(inverse_propensities(sample, sample.complete)[0])
    for index, y in enumerate(sample.outcomes.T):
        yield (
            index,
            "inverse_propensity",
            replace(complete_case_mean(y, confidence, weighted), method="weighting"),
        )
        yield index, "none", complete_case_mean(y, confidence)


def _published() -> dict[tuple[str, str, str, str], Published]:
    return {
        (str(design), outcome, model, method): Published(
            row[2 * index] * float(design.means[1 + index]) / 10_000, row[2 * index + 1] / 1000
        )
        for design, rows in TABLES.items()
        for (model, method), row in zip(METHODS, rows, strict=True)
        for index, outcome in enumerate(OUTCOMES)
    }


STUDY = Study("measurement-error", 1000, tuple(SCENARIOS), replicate, _published())
