"""Run chains until they agree, and then impute from where they stand."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Diagnostic, Fit, Imputations, Settings, Streams, block_slices
from ppmcli.engines.cluster.model import (
    COEFFICIENTS,
    DELTA,
    IMPUTED_MEAN,
    NO_LINK,
    OMEGA2,
    OUTCOME_LINK,
    PHI2,
    SIGMA2,
    TAU2,
    Model,
)
from ppmcli.engines.cluster.prepare import Prepared
from ppmcli.engines.cluster.sampler import advance
from ppmcli.engines.summaries import RHAT_LIMIT, convergence, trace
from ppmcli.errors import CannotEstimate, Note

BURN_IN = 200
FIRST_SWEEPS = 600  # over all chains
FEWEST_EFFECTIVE, ENOUGH_EFFECTIVE = 100, 400
# A chain stops at 50 sweeps for each effective draw that is wanted, or sooner in a very large sample.
SWEEPS_PER_EFFECTIVE = 50
MOST_ROW_SWEEPS, LOWEST_CAP = 2 * 10**8, 1000
MOST_THINNING = 100


@dataclass(frozen=True)
class Run:
    states: list[Floats]
    sweeps: int  # of each chain, after the burn-in
    draws: dict[str, Floats]  # (chains, draws), in the outcome's unit
    checks: dict[str, tuple[float, float]]  # R-hat and effective sample size

    @property
    def rhat(self) -> float:
        return max(rhat for rhat, _ in self.checks.values())

    @property
    def effective(self) -> float:
        return min(effective for _, effective in self.checks.values())


def fit_chains(prepared: Prepared, settings: Settings, streams: Streams) -> Fit:
    run = _converge(prepared, settings, streams)
    sweeps_per_effective = run.draws["sigma2"].size / run.effective
    thin = settings.thin or min(MOST_THINNING, math.ceil(1.5 * sweeps_per_effective))
    converged = run.rhat <= RHAT_LIMIT and run.effective >= FEWEST_EFFECTIVE

    def blocks() -> Iterator[Floats]:
        return _impute(prepared, run.states, settings.imputations, thin, streams)

    return Fit(
        imputations=(Imputations(None, blocks, "ok" if converged else "not_converged"),),
        diagnostics=_diagnostics(run, thin),
        notes=prepared.notes + (() if converged else (_not_converged(run),)),
        curves={f"trace:{name}": trace(draws) for name, draws in run.draws.items()},
    )


def _converge(prepared: Prepared, settings: Settings, streams: Streams) -> Run:
    model = prepared.model
    rngs = [streams.rng("chain", chain) for chain in range(settings.chains)]
    states = [_dispersed_start(prepared, rng) for rng in rngs]

    def extend(draws: int, thin: int) -> Floats:
        return np.array([_records(model, *chain, draws, thin) for chain in zip(states, rngs, strict=True)])

    if burn_in := BURN_IN if settings.burn_in is None else settings.burn_in:
        extend(1, burn_in)
    wanted = min(max(4 * settings.imputations, FEWEST_EFFECTIVE), ENOUGH_EFFECTIVE)
    cap = max(LOWEST_CAP, min(SWEEPS_PER_EFFECTIVE * wanted, MOST_ROW_SWEEPS // len(model.cluster)))
    history = extend(max(100, FIRST_SWEEPS // settings.chains), 1)
    run = _assess(prepared, states, history, 0)
    while run.sweeps < cap and (run.rhat > RHAT_LIMIT or run.effective < wanted):
        length = min(cap, math.ceil(run.sweeps * min(max(1.3 * wanted / run.effective, 1.5), 3.0)))
        history = np.concatenate([history, extend(length - run.sweeps, 1)], axis=1)
        # Chains that needed lengthening may also have needed a longer burn-in.
        run = _assess(prepared, states, history, length // 10)
    return run


def _dispersed_start(prepared: Prepared, rng: np.random.Generator) -> Floats:
    """Variances and delta far apart. The first sweep draws the coefficients and effects to suit them."""
    model = prepared.model
    state = np.zeros(2 * model.chi - model.alpha)
    state[SIGMA2:COEFFICIENTS] = rng.uniform(-1.5, 1.5, COEFFICIENTS - SIGMA2)
    state[TAU2] += 2 * math.log(prepared.spread)
    state[COEFFICIENTS : model.gamma - model.knots] = (
        model.columns[: model.gamma - model.knots - COEFFICIENTS, : len(model.y)] @ model.y / len(model.y)
    )
    state[model.gamma : model.alpha] = prepared.gamma
    if model.link != NO_LINK:
        state[DELTA] = rng.uniform(-1, 1) * (1.0 if model.link == OUTCOME_LINK else prepared.spread)
    return state


def _records(
    model: Model,
    state: Floats,
    rng: np.random.Generator,
    draws: int,
    thin: int,
    centres: Floats | None = None,
) -> Floats:
    records = np.empty((draws, IMPUTED_MEAN + 1))
    advance(model, state, thin, records, np.empty((0, 0)) if centres is None else centres, rng)
    if not np.isfinite(records).all():
        raise CannotEstimate(
            "sampler_failed",
            "The sampler left the range of numbers, because the data says too little about this model. "
            "Use fewer predictors, larger cells or a simpler model.",
        )
    return records


def _assess(prepared: Prepared, states: list[Floats], history: Floats, skip: int) -> Run:
    model, unit, kept = prepared.model, prepared.unit, history[:, skip:]
    draws = {"sigma2": unit**2 * np.exp(kept[..., SIGMA2]), "tau2": unit**2 * np.exp(kept[..., TAU2])}
    if model.link != NO_LINK:
        draws |= {"omega2": np.exp(kept[..., OMEGA2]), "delta": unit * kept[..., DELTA]}
    if model.knots:
        draws["phi2"] = unit**2 * np.exp(kept[..., PHI2])
    draws["imputed_mean"] = prepared.centre + unit * kept[..., IMPUTED_MEAN]
    return Run(states, history.shape[1], draws, {name: convergence(each) for name, each in draws.items()})


def _impute(
    prepared: Prepared, starts: list[Floats], imputations: int, thin: int, streams: Streams
) -> Iterator[Floats]:
    """The chains take turns. They run on from copies, so no draws are stored and every call is alike."""
    model = prepared.model
    missing = len(model.cluster) - len(model.y)
    chains = [(state.copy(), streams.rng("imputations", chain)) for chain, state in enumerate(starts)]
    for block in block_slices(imputations, missing):
        values = np.empty((block.stop - block.start, missing))
        for offset in range(min(len(chains), len(values))):
            state, rng = chains[(block.start + offset) % len(chains)]
            centres = np.empty(values[offset :: len(chains)].shape)
            sigma = np.exp(_records(model, state, rng, len(centres), thin, centres)[:, [SIGMA2]] / 2)
            values[offset :: len(chains)] = centres + sigma * rng.standard_normal(centres.shape)
        yield prepared.centre + prepared.unit * values


def _diagnostics(run: Run, thin: int) -> tuple[Diagnostic, ...]:
    values = {name: np.median(draws) for name, draws in run.draws.items()}
    if "delta" in run.draws:
        values["delta_sd"] = run.draws["delta"].std(ddof=1)
    values |= {"rhat": run.rhat, "ess": run.effective}
    for name, (rhat, effective) in run.checks.items():
        values |= {f"rhat:{name}": rhat, f"ess:{name}": effective}
    values |= {"chains": len(run.states), "sweeps": run.sweeps, "thin": thin}
    return tuple(Diagnostic(name, float(value)) for name, value in values.items())


def _not_converged(run: Run) -> Note:
    slowest = min(run.checks, key=lambda name: run.checks[name][1])
    return Note(
        "not_converged",
        f"After {run.sweeps:,} sweeps of each chain, R-hat is {run.rhat:.2f} and {slowest} has "
        f"{run.effective:.0f} effective draws. Raise mcmc.burn_in or mcmc.chains, or use a simpler model.",
    )
