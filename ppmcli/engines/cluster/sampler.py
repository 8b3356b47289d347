"""The one sampler of the six random-effects models: a sweep runs the updates that their parts call for."""

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.cluster.gibbs import (
    BASE,
    LINK,
    draw_effects,
    draw_hyperparameters,
    draw_latent,
    predict,
    summarize,
)
from ppmcli.engines.cluster.moves import move, move_clusters
from ppmcli.engines.cluster.parts import DELTA, IMPUTED_MEAN, OUTCOME_LINK, SHIFT_CLUSTERS, MixedModel
from ppmcli.engines.compiled import compiled, inner


@inner
def sweep(
    model: MixedModel, state: Floats, fitted: Floats, targets: Floats, rng: np.random.Generator
) -> None:
    """Update everything once. `fitted` matches the state before and after, and z is in `targets`."""
    for kind in range(len(model.chances)):
        if rng.random() >= model.chances[kind]:
            continue
        if kind == SHIFT_CLUSTERS:
            move_clusters(model, state, fitted, rng)
        else:
            move(kind, model, state, fitted, rng)
    draw_latent(model, state, fitted, targets, rng)
    means, products = summarize(model, targets)
    draw_hyperparameters(model, state, fitted, targets, means, rng)
    draw_effects(model, state, means, products, 1.0, rng)
    predict(model, state, fitted)


@compiled
def advance(
    model: MixedModel, state: Floats, thin: int, records: Floats, centres: Floats, rng: np.random.Generator
) -> None:
    """Move `state` on by `thin` sweeps for each row of `records`, and fill that row.

    Where `centres` has that row too, it gets the nonrespondents' means given the state and z.
    """
    r, n = len(model.y), len(model.cluster)
    fitted, targets = np.empty((3, n)), np.zeros((2, n))
    predict(model, state, fitted)
    link = targets[1] if model.link == OUTCOME_LINK else fitted[LINK]
    for draw in range(len(records)):
        for _ in range(thin):
            sweep(model, state, fitted, targets, rng)
        total = 0.0
        for i in range(r, n):
            centre = fitted[BASE, i] + state[DELTA] * link[i]
            total += centre
            if draw < len(centres):
                centres[draw, i - r] = centre
        for index in range(IMPUTED_MEAN):
            records[draw, index] = state[index]
        records[draw, IMPUTED_MEAN] = total / (n - r)
