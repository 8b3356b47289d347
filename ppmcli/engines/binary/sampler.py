"""Posterior draws of the probit coefficients, by Hamiltonian Monte Carlo.

The motion under the posterior's normal approximation is a rotation and is followed exactly, so only
the remainder needs integrating. In a large sample one step then gives an almost independent draw.
Unlike a Gibbs sampler over the latent values, it doesn't slow down when events are rare.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Settings
from ppmcli.engines.binary.probit import Probit
from ppmcli.engines.driver import Run, run_until_mixed
from ppmcli.engines.regression import log_likelihood_terms
from ppmcli.engines.summaries import convergence

BURN_IN = 125
FEWEST_EFFECTIVE, LONGEST_RUN = 100, 3
MOST_STEPS = 32
TUNING_ROUND = 20
WANTED_ACCEPTANCE = 0.6
ROWS_AT_ONCE = 4096
APPROXIMATION_STEPS = 20

# The table of log Phi: outside its range the nearest parabola is extended.
TABLE_START, TABLE_END, TABLE_DENSITY = -40, 10, 256


def run_chains(probit: Probit, kept: int, settings: Settings, rng: np.random.Generator) -> Run[Floats]:
    """Coefficients of shape (chains, kept, 1 + p). A longer run goes on with finer steps, and is thinned more."""
    sampler = Sampler(probit, settings.chains, rng)
    sampler.warm_up(BURN_IN if settings.burn_in is None else settings.burn_in)

    def run(length: int) -> Run[Floats]:
        if length > 1:
            sampler.refine()
        drawn = sampler.run(kept, length * (settings.thin or 1))
        rhats, sizes = zip(*map(convergence, [latent_rho(drawn), *np.moveaxis(drawn, 2, 0)]), strict=True)
        return Run(drawn, length, {"proxy": (max(rhats), min(sizes))})

    return run_until_mixed(run(1), lambda _, length: run(length), LONGEST_RUN, FEWEST_EFFECTIVE)


def latent_rho(coefficients: Floats) -> Floats:
    """The correlation of the proxy with the latent variable."""
    variance = (coefficients[..., 1:] ** 2).sum(axis=-1)
    return np.sqrt(variance / (1 + variance))


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    knots = np.arange(TABLE_START * TABLE_DENSITY, TABLE_END * TABLE_DENSITY + 1) / TABLE_DENSITY
    value, slope, curvature = log_likelihood_terms(knots, "probit")
    return value, slope / TABLE_DENSITY, -curvature / (2 * TABLE_DENSITY**2)


def log_cdf(margin: Floats) -> tuple[Floats, Floats]:
    """log Phi, to within 1e-9, and its derivative. Several times faster than the exact functions."""
    values, slopes, bends = _table()
    position = margin * TABLE_DENSITY
    position -= TABLE_START * TABLE_DENSITY
    knot = np.clip(np.rint(position), 0, len(values) - 1)
    position -= knot
    index = knot.astype(np.intp)
    bend = bends.take(index, mode="clip")
    bend *= position
    slope = slopes.take(index, mode="clip")
    slope += bend
    position *= slope
    position += values.take(index, mode="clip")
    slope += bend
    slope *= TABLE_DENSITY
    return position, slope


@dataclass(frozen=True)
class _State:
    """All chains at once, in coordinates that make the normal approximation standard."""

    position: Floats  # (chains, 1 + p)
    remainder: Floats  # (chains,): the log posterior minus the log of the approximation
    gradient: Floats  # of the remainder


class Sampler:
    """Chains that start overdispersed, and can be run on for as long as is needed."""

    def __init__(self, probit: Probit, chains: int, rng: np.random.Generator) -> None:
        self._precision = probit.prior_precision
        self._rows, self._counts = _distinct_rows(probit.design * probit.sign[:, None])
        self._centre, covariance = self._approximation(*probit.posterior_mode())
        self._root = np.linalg.cholesky(covariance)
        self._rng = rng
        self._steps = 1
        self._state = self._at(2 * rng.standard_normal((chains, len(self._centre))))

    def warm_up(self, iterations: int) -> None:
        """Leave the starting points, in small steps at first, and find how few steps are enough."""
        self._steps = 8
        for _ in range(min(5, iterations)):
            self._advance()
        self._steps = 1
        for _ in range(math.ceil((iterations - 5) / TUNING_ROUND)):
            acceptance = np.mean([self._advance() for _ in range(TUNING_ROUND)], axis=0)
            if acceptance.mean() < WANTED_ACCEPTANCE or acceptance.min() < WANTED_ACCEPTANCE / 2:
                self.refine()

    def refine(self) -> None:
        self._steps = min(MOST_STEPS, 2 * self._steps)

    def run(self, length: int, thin: int) -> Floats:
        """The next coefficients: (chains, length, 1 + p)."""
        kept = []
        for _ in range(length):
            for _ in range(thin):
                self._advance()
            kept.append(self._state.position)
        return self._centre + np.stack(kept, axis=1) @ self._root.T

    def _approximation(self, centre: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Move from the mode to the variational normal, which fits a skewed posterior much better."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(7)
        weights /= weights.sum()
        rows, information = self._rows, np.linalg.inv(covariance)
        for _ in range(APPROXIMATION_STEPS):
            spread = np.sqrt(np.einsum("ij,ij->i", rows @ covariance, rows))
            _, slope = log_cdf(rows @ centre + np.outer(nodes, spread))
            # By Stein's identity, the expected curvature needs only the slope.
            curvature = np.maximum(-(weights * nodes) @ slope / spread, 0.0) * self._counts
            information = (information + (rows.T * curvature) @ rows + np.diag(self._precision)) / 2
            covariance = np.linalg.inv(information)
            gradient = (weights @ slope * self._counts) @ rows - self._precision * centre
            centre = centre + covariance @ gradient / 2
            if gradient @ covariance @ gradient < 1e-3:
                break
        return centre, covariance

    def _advance(self) -> Floats:
        """One quarter turn, accepted or not in each chain. Returns the chances of acceptance."""
        start = state = self._state
        angle = self._rng.uniform(0.8, 1.2) * math.pi / 2 / self._steps
        cos, sin = math.cos(angle), math.sin(angle)
        # With this kick in place of angle / 2, a constant gradient is integrated without error.
        kick = math.tan(angle / 2)
        momentum = self._rng.standard_normal(start.position.shape)
        before = _energy(start, momentum)
        for _ in range(self._steps):
            momentum = momentum + kick * state.gradient
            turned = cos * momentum - sin * state.position
            state = self._at(cos * state.position + sin * momentum)
            momentum = turned + kick * state.gradient
        chance = np.exp(np.minimum(0.0, before - _energy(state, momentum)))
        moved = self._rng.random(len(chance)) < chance
        self._state = _State(
            np.where(moved[:, None], state.position, start.position),
            np.where(moved, state.remainder, start.remainder),
            np.where(moved[:, None], state.gradient, start.gradient),
        )
        return np.nan_to_num(chance)

    def _at(self, position: Floats) -> _State:
        coefficients = self._centre + position @ self._root.T
        gradient = -self._precision * coefficients
        value = 0.5 * (gradient * coefficients + position**2).sum(axis=1)
        for at in range(0, len(self._rows), ROWS_AT_ONCE):
            rows, counts = self._rows[at : at + ROWS_AT_ONCE], self._counts[at : at + ROWS_AT_ONCE]
            terms, slope = log_cdf(coefficients @ rows.T)
            value += terms @ counts
            slope *= counts
            gradient += slope @ rows
        return _State(position, value, gradient @ self._root + position)


def _energy(state: _State, momentum: Floats) -> Floats:
    return 0.5 * (state.position**2 + momentum**2).sum(axis=1) - state.remainder


def _distinct_rows(matrix: Floats) -> tuple[Floats, Floats]:
    """Each distinct row once, with its count. Categorical predictors leave few."""
    as_bytes = np.ascontiguousarray(matrix).view(np.dtype((np.void, matrix.itemsize * matrix.shape[1])))
    _, first, counts = np.unique(as_bytes.ravel(), return_index=True, return_counts=True)
    return np.asfortranarray(matrix[first]), counts.astype(float)
