"""Run chains until they agree, and then impute from where they stand."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Diagnostic, Fit, Imputations, Settings, Streams, block_slices
from ppmcli.engines.cluster.normality import residual_shape
from ppmcli.engines.cluster.parts import (
    CLUSTER_LINK,
    DELTA,
    IMPUTED_MEAN,
    NO_LINK,
    OMEGA2,
    OUTCOME_LINK,
    SIGMA2,
    TAU2,
    TURN_DELTA,
    MixedModel,
)
from ppmcli.engines.cluster.plausibility import doubts, extreme_link_notes
from ppmcli.engines.cluster.prepare import ScaledModel
from ppmcli.engines.cluster.sampler import advance
from ppmcli.engines.cluster.starts import dispersed_start, restart_hopeless
from ppmcli.engines.driver import Run, run_until_mixed
from ppmcli.engines.summaries import convergence, trace
from ppmcli.errors import CannotEstimate

BURN_IN, HELD_SWEEPS = 200, 30
STUCK_RHAT = 1.2
FIRST_SWEEPS = {NO_LINK: 100, CLUSTER_LINK: 200, OUTCOME_LINK: 320}
# A run aims at two effective draws of every parameter for each imputation, within these bounds.
FEWEST_EFFECTIVE, ENOUGH_EFFECTIVE = 40, 400
# The cap on a chain's sweeps grows with the imputations, and is lower in a very large sample.
SWEEPS_PER_IMPUTATION, MOST_ROW_SWEEPS = 60, 2 * 10**8
LOWEST_CAP, HIGHEST_CAP = 1000, 20_000
MOST_THINNING = 50
ROW_SWEEPS_PER_CALL = 4 * 10**6  # compiled code can't be interrupted, so it must return often


@dataclass(frozen=True)
class Chains:
    states: list[Floats]  # where they stand
    history: Floats  # (chains, sweeps, values): the records after the burn-in
    draws: dict[str, Floats]  # (chains, draws), in the outcome's unit
    restarted: int


def fit_chains(scaled: ScaledModel, settings: Settings, streams: Streams) -> Fit:
    run = _converge(scaled, settings, streams)
    states, draws = run.drawn.states, run.drawn.draws
    # Imputations lie so far apart that their means have a correlation of about 0.05 at most.
    independent = min(2 * run.effective, run.checks["imputed_mean"][1] / 1.5)
    thin = settings.thin or min(MOST_THINNING, math.ceil(draws["imputed_mean"].size / independent))
    diagnostics, notes = _diagnostics(run, thin), scaled.notes
    cautions = doubts(scaled.observed, draws["imputed_mean"])
    if scaled.model.link == OUTCOME_LINK:
        shape = residual_shape(scaled.model, states, streams.rng("check"))
        diagnostics += shape.diagnostics
        if shape.poor_fit:
            cautions.append((Status.POOR_FIT, shape.note))
        if not cautions:
            notes += extreme_link_notes(draws)
    blocks = partial(_impute, scaled, states, settings.imputations, thin, streams)
    status = worst(run.status, *(status for status, _ in cautions))
    return Fit(
        imputations=(Imputations(None, blocks, status, "" if settings.as_published else "scaled_priors"),),
        diagnostics=diagnostics,
        notes=notes + tuple(note for _, note in cautions) + run.notes(_advice(run)),
        curves={f"trace:{name}": trace(values) for name, values in draws.items()},
    )


def _converge(scaled: ScaledModel, settings: Settings, streams: Streams) -> Run[Chains]:
    model = scaled.model
    rngs = [streams.rng("chain", chain) for chain in range(settings.chains)]
    places = np.linspace(-1, 1, len(rngs)) if len(rngs) > 1 else [0.0]
    states = [dispersed_start(scaled, place, rng) for place, rng in zip(places, rngs, strict=True)]
    burn_in = BURN_IN if settings.burn_in is None else settings.burn_in

    def extend(draws: int, thin: int = 1, model: MixedModel = model) -> Floats:
        return np.array([_records(model, *chain, draws, thin) for chain in zip(states, rngs, strict=True)])

    def lengthen(run: Run[Chains], length: int) -> Run[Chains]:
        restarted = run.drawn.restarted
        if run.rhat > STUCK_RHAT and restarted < len(states) and (count := restart_hopeless(model, states)):
            restarted += count
            extend(1, max(burn_in, HELD_SWEEPS))
            history = extend(FIRST_SWEEPS[model.link])
        else:
            history = np.concatenate([run.drawn.history, extend(length - run.length)], axis=1)
        # Chains that needed lengthening may also have needed a longer burn-in.
        return _assess(scaled, states, history, history.shape[1] // 10, restarted)

    # At first delta stays near its start, so that each chain finds the mode on its own side.
    held = min(burn_in // 2, HELD_SWEEPS) if model.link == OUTCOME_LINK else 0
    if held:
        extend(1, held, model._replace(chances=model.chances * (np.arange(len(model.chances)) != TURN_DELTA)))
    if burn_in:
        extend(1, burn_in - held)
    cap = min(SWEEPS_PER_IMPUTATION * settings.imputations, MOST_ROW_SWEEPS // len(model.cluster))
    cap, wanted = min(max(cap, LOWEST_CAP), HIGHEST_CAP), min(2 * settings.imputations, ENOUGH_EFFECTIVE)
    first = _assess(scaled, states, extend(FIRST_SWEEPS[model.link]), 0, 0)
    return run_until_mixed(first, lengthen, cap, FEWEST_EFFECTIVE, wanted)


def _records(
    model: MixedModel,
    state: Floats,
    rng: np.random.Generator,
    draws: int,
    thin: int,
    centres: Floats | None = None,
) -> Floats:
    records = np.empty((draws, IMPUTED_MEAN + 1))
    centres = np.empty((0, 0)) if centres is None else centres
    most = max(1, ROW_SWEEPS_PER_CALL // len(model.cluster))
    step = max(1, most // thin)
    for start, done in itertools.product(range(0, draws, step), range(0, thin, most)):
        rows = slice(start, start + step)
        advance(model, state, min(most, thin - done), records[rows], centres[rows], rng)
    if not np.isfinite(records).all():
        raise CannotEstimate(
            Status.SAMPLER_FAILED,
            "The sampler left the range of numbers, because the data says too little about this model. "
            "Use fewer predictors, larger cells or a simpler model.",
        )
    return records


def _assess(
    scaled: ScaledModel, states: list[Floats], history: Floats, skip: int, restarts: int
) -> Run[Chains]:
    model, unit, kept = scaled.model, scaled.unit, history[:, skip:]
    draws = {"sigma2": unit**2 * np.exp(kept[..., SIGMA2]), "tau2": unit**2 * np.exp(kept[..., TAU2])}
    if model.link != NO_LINK:
        draws |= {"omega2": np.exp(kept[..., OMEGA2]), "delta": unit * kept[..., DELTA]}
    draws["imputed_mean"] = scaled.centre + unit * kept[..., IMPUTED_MEAN]
    checks = {name: convergence(values) for name, values in draws.items()}
    return Run(Chains(states, history, draws, restarts), history.shape[1], checks)


def _impute(
    scaled: ScaledModel, starts: list[Floats], imputations: int, thin: int, streams: Streams
) -> Iterator[Floats]:
    """The chains take turns. They run on from copies, so no draws are stored and every call is alike."""
    model = scaled.model
    missing = len(model.cluster) - len(model.y)
    chains = [(state.copy(), streams.rng("imputations", chain)) for chain, state in enumerate(starts)]
    for block in block_slices(imputations, missing):
        values = np.empty((block.stop - block.start, missing))
        for offset in range(min(len(chains), len(values))):
            state, rng = chains[(block.start + offset) % len(chains)]
            centres = np.empty(values[offset :: len(chains)].shape)
            sigma = np.exp(_records(model, state, rng, len(centres), thin, centres)[:, [SIGMA2]] / 2)
            values[offset :: len(chains)] = centres + sigma * rng.standard_normal(centres.shape)
        yield scaled.centre + scaled.unit * values


def _diagnostics(run: Run[Chains], thin: int) -> tuple[Diagnostic, ...]:
    chains = run.drawn
    values = {name: np.median(draws) for name, draws in chains.draws.items()}
    if "delta" in chains.draws:
        values["delta_sd"] = chains.draws["delta"].std(ddof=1)
    values |= {"rhat": run.rhat, "ess": run.effective} | {row.name: row.value for row in run.diagnostics}
    values |= {"chains": len(chains.states), "sweeps": run.length, "thin": thin}
    values["restarted_chains"] = chains.restarted
    return tuple(Diagnostic(name, float(value)) for name, value in values.items())


def _advice(run: Run[Chains]) -> str:
    slowest = min(run.checks, key=lambda name: run.checks[name][1])
    return (
        f"After {run.length:,} sweeps of each chain, R-hat is {run.rhat:.2f} and {slowest} has "
        f"{run.effective:.0f} effective draws. More imputations allow longer chains. If the traces stay apart, "
        "the data fits several values of delta: use a simpler model, or transform a skewed outcome."
    )
