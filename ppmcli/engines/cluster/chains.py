"""Run chains until they agree, and then impute from where they stand."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Diagnostic, Fit, Imputations, Settings, Streams, block_slices
from ppmcli.engines.cluster.model import (
    CLUSTER_LINK,
    DELTA,
    IMPUTED_MEAN,
    NO_LINK,
    OMEGA2,
    OUTCOME_LINK,
    SIGMA2,
    TAU2,
    TURN_DELTA,
    Model,
)
from ppmcli.engines.cluster.normality import residual_shape
from ppmcli.engines.cluster.plausibility import doubts, extreme_link_notes
from ppmcli.engines.cluster.prepare import Prepared
from ppmcli.engines.cluster.sampler import advance
from ppmcli.engines.cluster.starts import dispersed_start, restart_hopeless
from ppmcli.engines.summaries import RHAT_LIMIT, convergence, trace
from ppmcli.errors import CannotEstimate, Note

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
class Run:
    states: list[Floats]
    sweeps: int  # of each chain, after the burn-in
    draws: dict[str, Floats]  # (chains, draws), in the outcome's unit
    checks: dict[str, tuple[float, float]]  # R-hat and effective sample size
    restarted: int = 0

    @property
    def rhat(self) -> float:
        return max(rhat for rhat, _ in self.checks.values())

    @property
    def effective(self) -> float:
        return min(effective for _, effective in self.checks.values())


def fit_chains(prepared: Prepared, settings: Settings, streams: Streams) -> Fit:
    run = _converge(prepared, settings, streams)
    # Imputations lie so far apart that their means have a correlation of about 0.05 at most.
    independent = min(2 * run.effective, run.checks["imputed_mean"][1] / 1.5)
    thin = settings.thin or min(MOST_THINNING, math.ceil(run.draws["imputed_mean"].size / independent))
    diagnostics, notes = _diagnostics(run, thin), prepared.notes
    cautions = doubts(prepared.observed, run.draws["imputed_mean"])
    if prepared.model.link == OUTCOME_LINK:
        shape = residual_shape(prepared.model, run.states, streams.rng("check"))
        diagnostics += shape.diagnostics
        cautions += [(Status.POOR_FIT, shape.note)] * shape.poor_fit
        notes += () if cautions else extreme_link_notes(run.draws)
    if not (run.rhat <= RHAT_LIMIT and run.effective >= FEWEST_EFFECTIVE):
        cautions.append((Status.NOT_CONVERGED, _not_converged(run)))

    def blocks() -> Iterator[Floats]:
        return _impute(prepared, run.states, settings.imputations, thin, streams)

    return Fit(
        imputations=(Imputations(None, blocks, worst(Status.OK, *(status for status, _ in cautions))),),
        diagnostics=diagnostics,
        notes=notes + tuple(note for _, note in cautions),
        curves={f"trace:{name}": trace(draws) for name, draws in run.draws.items()},
    )


def _converge(prepared: Prepared, settings: Settings, streams: Streams) -> Run:
    model = prepared.model
    rngs = [streams.rng("chain", chain) for chain in range(settings.chains)]
    places = np.linspace(-1, 1, len(rngs)) if len(rngs) > 1 else [0.0]
    states = [dispersed_start(prepared, place, rng) for place, rng in zip(places, rngs, strict=True)]
    burn_in = BURN_IN if settings.burn_in is None else settings.burn_in

    def extend(draws: int, thin: int = 1, model: Model = model) -> Floats:
        return np.array([_records(model, *chain, draws, thin) for chain in zip(states, rngs, strict=True)])

    # At first delta stays near its start, so that each chain finds the mode on its own side.
    held = min(burn_in // 2, HELD_SWEEPS) if model.link == OUTCOME_LINK else 0
    if held:
        extend(1, held, model._replace(chances=model.chances * (np.arange(len(model.chances)) != TURN_DELTA)))
    if burn_in:
        extend(1, burn_in - held)
    wanted = min(max(2 * settings.imputations, FEWEST_EFFECTIVE), ENOUGH_EFFECTIVE)
    cap = min(SWEEPS_PER_IMPUTATION * settings.imputations, MOST_ROW_SWEEPS // len(model.cluster))
    cap = min(max(cap, LOWEST_CAP), HIGHEST_CAP)
    history = extend(FIRST_SWEEPS[model.link])
    run, restarted = _assess(prepared, states, history, 0), 0
    while run.sweeps < cap and (run.rhat > RHAT_LIMIT or run.effective < wanted):
        if run.rhat > STUCK_RHAT and restarted < len(states) and (count := restart_hopeless(model, states)):
            restarted += count
            extend(1, max(burn_in, HELD_SWEEPS))
            history = extend(FIRST_SWEEPS[model.link])
        else:
            length = min(cap, math.ceil(run.sweeps * min(max(1.2 * wanted / run.effective, 1.4), 2.5)))
            history = np.concatenate([history, extend(length - run.sweeps)], axis=1)
        # Chains that needed lengthening may also have needed a longer burn-in.
        run = _assess(prepared, states, history, history.shape[1] // 10)
    return replace(run, restarted=restarted)


def _records(
    model: Model,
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


def _assess(prepared: Prepared, states: list[Floats], history: Floats, skip: int) -> Run:
    model, unit, kept = prepared.model, prepared.unit, history[:, skip:]
    draws = {"sigma2": unit**2 * np.exp(kept[..., SIGMA2]), "tau2": unit**2 * np.exp(kept[..., TAU2])}
    if model.link != NO_LINK:
        draws |= {"omega2": np.exp(kept[..., OMEGA2]), "delta": unit * kept[..., DELTA]}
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
    values |= {
        "chains": len(run.states),
        "sweeps": run.sweeps,
        "thin": thin,
        "restarted_chains": run.restarted,
    }
    return tuple(Diagnostic(name, float(value)) for name, value in values.items())


def _not_converged(run: Run) -> Note:
    slowest = min(run.checks, key=lambda name: run.checks[name][1])
    return Note(
        Status.NOT_CONVERGED,
        f"After {run.sweeps:,} sweeps of each chain, R-hat is {run.rhat:.2f} and {slowest} has "
        f"{run.effective:.0f} effective draws. More imputations allow longer chains. If the traces stay apart, "
        "the data fits several values of delta: use a simpler model, or transform a skewed outcome.",
    )
