"""The binary engine's probit coefficients, and their posterior draws, in the basis of patterns.py."""

import math
from dataclasses import replace

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Settings, Streams
from ppmcli.engines.binary.model import SHORTEST_CHAIN
from ppmcli.engines.binary.probit import Probit
from ppmcli.engines.binary.sampler import run_chains
from ppmcli.engines.driver import Run
from ppmcli.engines.regression import NEWTON_STEPS, Whitening, log_likelihood_terms


def rebased(coefficients: Floats, probit: Probit, basis: Whitening) -> Floats:
    """The last axis holds an intercept and slopes. Both bases are centred on the respondents."""
    turn = np.linalg.solve(basis.rotation, probit.basis.rotation)
    return np.concatenate([coefficients[..., :1], coefficients[..., 1:] @ turn.T], axis=-1)


def draw_probit(probit: Probit, basis: Whitening, settings: Settings, streams: Streams) -> Run[Floats]:
    """Draws of shape (chains, length, 1 + columns), which serve every lambda."""
    length = max(SHORTEST_CHAIN, math.ceil(settings.draws / settings.chains))
    run = run_chains(probit, length, settings, streams.rng("chains"))
    return replace(run, drawn=rebased(run.drawn, probit, basis))


def expected_probit(design: Floats, chances: Floats, start: Floats) -> Floats | None:
    """The probit regression of answers that are each 1 with these chances. None if it has no finite solution."""
    at = start
    for _ in range(NEWTON_STEPS):
        (_, up, up_curvature), (_, down, down_curvature) = (
            log_likelihood_terms(sign * (design @ at), "probit") for sign in (1, -1)
        )
        information = (design.T * (chances * up_curvature + (1 - chances) * down_curvature)) @ design
        step = np.linalg.lstsq(information, design.T @ (chances * up - (1 - chances) * down))[0]
        at = at + step / max(1.0, float(np.linalg.norm(step)))
        if np.abs(step).max() < 1e-9:
            return at
    return None
