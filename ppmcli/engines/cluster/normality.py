"""A posterior predictive check of the models with an outcome link, whose delta rests on normal errors.

Selection on the answer skews the respondents' residuals, but only as far as their chances of response
allow. Residuals of any other shape show that delta is standing in for the outcome's own distribution.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Diagnostic, block_slices
from ppmcli.engines.cluster.parts import COEFFICIENTS, DELTA, SIGMA2, MixedModel
from ppmcli.errors import Note

REPLICATES = 100
# The skewness or kurtosis is off when its gap from the model's is beyond both chance and these sizes.
# The kurtosis has a long right tail by chance alone.
CHANCE_SDS = np.array([3.0, 4.0])
TOLERATED_GAPS = np.array([0.15, 0.75])


@dataclass(frozen=True)
class Shape:
    """Each array holds the skewness and the excess kurtosis of the respondents' residuals."""

    observed: Floats
    expected: Floats
    sd: Floats  # of data that the model makes

    @property
    def poor_fit(self) -> bool:
        limits = np.maximum(CHANCE_SDS * self.sd, TOLERATED_GAPS)
        return bool((np.abs(self.observed - self.expected) > limits).any())

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return tuple(
            Diagnostic(f"residual_{name}{suffix}", float(values[index]))
            for index, name in enumerate(("skewness", "kurtosis"))
            for suffix, values in (("", self.observed), ("_model", self.expected))
        )

    @property
    def note(self) -> Note:
        return Note(
            Status.POOR_FIT,
            f"The respondents' residuals have skewness {self.observed[0]:.2f} and excess kurtosis "
            f"{self.observed[1]:.2f}, where this model implies {self.expected[0]:.2f} and {self.expected[1]:.2f}. "
            "It takes the outcome's shape for nonresponse bias, so don't quote it. Try a transform or other terms.",
        )


def residual_shape(model: MixedModel, states: list[Floats], rng: np.random.Generator) -> Shape:
    """Averaged over `states`, which are posterior draws."""
    each = math.ceil(REPLICATES / len(states))
    observed, replicated = zip(*(_at_state(model, state, each, rng) for state in states), strict=True)
    made = np.concatenate(replicated)
    return Shape(np.mean(observed, axis=0), made.mean(axis=0), made.std(axis=0, ddof=1))


def _at_state(
    model: MixedModel, state: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The moments of the data, (2,), and of new outcomes for the same respondents, (count, 2)."""
    r, split = len(model.y), model.gamma - COEFFICIENTS
    cluster, columns = model.cluster[:r], model.columns[:, :r]
    base = state[COEFFICIENTS : model.gamma] @ columns[:split] + state[model.alpha :][cluster]
    propensity = state[model.gamma : model.alpha] @ columns[split:] + state[model.chi :][cluster]
    delta, sigma = state[DELTA], math.exp(state[SIGMA2] / 2)
    log_chance = special.log_ndtr(propensity)
    mills = np.exp(-(propensity**2) / 2 - log_chance) / math.sqrt(2 * math.pi)
    sd = np.sqrt(sigma**2 + delta**2 * np.maximum(1 - mills * (propensity + mills), 0.0))
    parts = []
    for block in block_slices(count, r):
        size = (block.stop - block.start, r)
        latent = -special.ndtri_exp(
            log_chance - rng.standard_exponential(size)
        )  # z less its mean, given z > 0
        parts.append(_moments((delta * (latent - mills) + sigma * rng.standard_normal(size)) / sd))
    return _moments((model.y - base - delta * (propensity + mills)) / sd), np.concatenate(parts)


def _moments(residuals: Floats) -> Floats:
    centred = residuals - residuals.mean(axis=-1, keepdims=True)
    standard = centred / centred.std(axis=-1, keepdims=True)
    squares = standard * standard
    return np.stack([(squares * standard).mean(axis=-1), (squares * squares).mean(axis=-1) - 3], axis=-1)
