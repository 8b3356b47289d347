"""The `weighting` section: a task for each `by` cell, which makes all its weights and estimates."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ppmcli.analysis.findings import Work
from ppmcli.analysis.prepared import Prepared
from ppmcli.analysis.weighting.resolving import Weighting, resolve
from ppmcli.analysis.weighting.tables import replicate_rows
from ppmcli.analysis.weighting.task import weight_cell
from ppmcli.engines.weighting.schemes import is_per_outcome
from ppmcli.errors import InputError, counted

# The replicate weights of weights.csv are held in memory until the file is written.
MOST_EXPORTED_WEIGHTS = 100_000_000


def plan(data: Prepared) -> Work:
    weighting = resolve(data)
    spec, size = weighting.spec, int(np.count_nonzero(weighting.scope))
    if spec.replicate_weights:
        _check_export(weighting, size)
        weighting.known.add("weighting_replicates", replicate_rows(weighting.replicates))
    cells = [cell for cell in data.cells if weighting.scope[cell.rows].any()]
    tasks = (
        partial(weight_cell, weighting.units(cell), cell.key, data.spec.confidence, data.has_weights)
        for cell in cells
    )
    estimates = len(spec.schemes) * len(weighting.keys) * (1 + len(data.domains))
    seconds = estimates * (0.004 * len(cells) + 3e-7 * size)
    summary = list(_summary(weighting, size))
    return Work(tasks, len(cells), seconds, summary, weighting.known, {"weighting": weighting})


def _check_export(weighting: Weighting, size: int) -> None:
    sets = sum(len(weighting.keys) if is_per_outcome(scheme) else 1 for scheme in weighting.spec.schemes)
    values = sets * size * len(weighting.replicates.scales)
    if values > MOST_EXPORTED_WEIGHTS:
        raise InputError(
            f"{weighting.data.places('weighting', 'replicate_weights')}: weights.csv would hold {values:,} "
            f"replicate weights, over the limit of {MOST_EXPORTED_WEIGHTS:,}. Ask for fewer schemes, "
            "or lower `max_replicates`."
        )


def _summary(weighting: Weighting, size: int) -> Iterator[str]:
    outcomes = ", ".join(weighting.spec.outcomes)
    terms = ", ".join(":".join(term) for term in weighting.predictors.terms)
    yield f"weighting for {outcomes}: {weighting.responded.sum():,} of {size:,} responded; predictors {terms}"
    replicates = counted(
        len(weighting.replicates.scales), f"{weighting.replicates.kind.replace('_', ' ')} replicate"
    )
    yield f"  {', '.join(weighting.spec.schemes)} cells, with {replicates}"
