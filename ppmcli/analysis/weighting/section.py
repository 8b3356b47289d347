"""A task for each `by` cell, which makes all its weights and estimates."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ppmcli.analysis.cell import Options
from ppmcli.analysis.columns import Finder
from ppmcli.analysis.facts import OutcomeFacts
from ppmcli.analysis.prepared import Prepared
from ppmcli.analysis.rates.roster import Item, plain_item
from ppmcli.analysis.weighting.resolving import Weighting, resolve, unit_response
from ppmcli.analysis.weighting.rows import ReplicateRow
from ppmcli.analysis.weighting.tables import replicate_rows
from ppmcli.analysis.weighting.task import weight_cell
from ppmcli.analysis.work import Work
from ppmcli.engines.weighting.schemes import is_per_outcome
from ppmcli.errors import InputError, counted
from ppmcli.spec.root import Spec

# The replicate weights of weights.csv are held in memory until the file is written.
MOST_EXPORTED_WEIGHTS = 100_000_000
# The scheme to quote comes first.
PREFERENCE = ("joint", "joint_predictive_mean", "propensity", "predictive_mean", "canonical")


def name_columns(spec: Spec, finder: Finder) -> None:
    assert spec.weighting is not None
    finder.columns(spec.weighting.outcomes, ("weighting", "outcomes"), finder.needs.outcomes)
    finder.terms(spec.weighting.predictors or [], ("weighting", "predictors"))
    finder.column(spec.weighting.id, ("weighting", "id"), finder.needs.categorical)


def plan(data: Prepared) -> Work:
    weighting, options = resolve(data), Options.of(data)
    spec, keys, size = weighting.spec, weighting.keys, int(np.count_nonzero(weighting.scope))
    if spec.replicate_weights:
        _check_export(weighting, size)
        weighting.known.add(ReplicateRow, replicate_rows(weighting.replicates))
    cells = [cell for cell in data.cells if weighting.scope[cell.rows].any()]
    estimates = len(spec.schemes) * len(keys) * (1 + len(data.domains))
    return Work(
        tasks=(partial(weight_cell, weighting.frame(cell), options) for cell in cells),
        count=len(cells),
        seconds=estimates * (0.004 * len(cells) + 3e-7 * size),
        summary=list(_summary(weighting, size)),
        known=weighting.known,
        outcomes={key.label: OutcomeFacts(key.column, key.event) for key in keys},
        models={key.label: PREFERENCE for key in keys},
        items=[plain_item(data, name, weighting.predictors) for name in spec.outcomes],
        unit=Item("", *unit_response(data, keys), weighting.predictors),
    )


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
