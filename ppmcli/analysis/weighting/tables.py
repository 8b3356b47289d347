"""The rows of weighting.csv, weighting_cells.csv, weighting_replicates.csv and weights.csv."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ppmcli.analysis.findings import Row, UnitRows
from ppmcli.analysis.weighting.adjustment import Adjustment
from ppmcli.analysis.weighting.units import Units, WeightSet
from ppmcli.engines.weighting.cells import kish_deff
from ppmcli.survey.resampling import Resampling

LETTERS = {"propensity": "P", "canonical": "C", "predictive_mean": "M"}
REASONS = {"too_few_respondents": "too few respondents", "large_factor": "large factor"}


def scheme_row(units: Units, weights: WeightSet) -> Row:
    row = {"n": len(units.rows), "respondents": int(units.responded.sum()), "status": units.status}
    if (made := weights.adjustment) is None:
        return row
    canonical = weights.scores.get("canonical")
    predictive = canonical or weights.scores.get("predictive_mean")
    return row | {
        "cells": made.cells.count,
        "max_factor": float(made.factors.max()),
        "kish_deff": kish_deff(made.weight),
        "canonical_correlation": predictive.correlation if predictive else None,
        "variance_explained": canonical.variance_explained if canonical else None,
        "merges": len(made.cells.merges),
        "base_kish_deff": kish_deff(units.base.weight[units.responded]),
        "replication": units.base.kind,
        "replicates": len(units.base.scales),
        "joined_replicates": int(made.joined.sum()),
    }


def cell_rows(weights: WeightSet, made: Adjustment) -> Iterator[Row]:
    """A class is named by its groups, as in P1C3. In a merge, each side goes by its first class."""
    cells, base = made.cells, made.base.weight
    names = [
        "".join(f"{LETTERS[score]}{group + 1}" for score, group in zip(weights.scores, groups, strict=True))
        for groups in cells.groups
    ]
    merges: list[list[str]] = [[] for _ in range(cells.count)]
    for merge in cells.merges:
        step = f"{names[merge.moved[0]]} into {names[merge.into[0]]} ({REASONS[merge.reason]})"
        merges[cells.class_cell[merge.moved[0]]].append(step)
    respondents, weight, carried = (
        np.bincount(made.unit_cell, own) for own in (made.responded, base, base * made.responded)
    )
    for cell in range(cells.count):
        yield {
            "cell": cell + 1,
            "classes": " ".join(names[index] for index in np.flatnonzero(cells.class_cell == cell)),
            "n": int(cells.sizes[cell]),
            "respondents": int(respondents[cell]),
            "base_weight": float(weight[cell]),
            "respondent_weight": float(carried[cell]),
            "factor": float(made.factors[cell]),
            "merges": "; ".join(merges[cell]),
        }


def replicate_rows(replicates: Resampling) -> list[Row]:
    return [
        {"column": name, "scale": scale, "df": replicates.df}
        for name, scale in zip(_replicate_names(replicates), replicates.scales.tolist(), strict=True)
    ]


def unit_rows(units: Units, weights: WeightSet, cell: Mapping[str, str]) -> UnitRows:
    made, size = weights.adjustment, len(units.rows)
    labels = {"scheme": weights.scheme, "outcome": weights.outcome, **cell}
    columns: dict[str, Any] = {
        name: np.array([text], dtype=object).repeat(size) for name, text in labels.items()
    }
    columns |= {
        "respondent": units.responded.astype(np.int8),
        "cell": made.unit_cell + 1 if made else np.full(size, np.nan),
        "base_weight": units.base.weight,
        "weight": made.weight if made else np.zeros(size),
    }
    if units.spec.replicate_weights:
        names = _replicate_names(units.base)
        values = made.replicate_weights().T if made else np.zeros((len(names), size))
        columns |= dict(zip(names, values, strict=True))
    first: dict[str, Any] = {"row": units.rows + 1}
    if name := units.spec.id:
        taken = {own.casefold() for own in (*first, *columns)}
        first[f"id_{name}" if name.casefold() in taken else name] = units.ids
    return UnitRows("weights", first | columns)


def _replicate_names(replicates: Resampling) -> list[str]:
    return [f"rep_{number}" for number in range(1, len(replicates.scales) + 1)]
