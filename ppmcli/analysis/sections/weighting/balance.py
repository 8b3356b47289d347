"""Respondents under adjusted weights, against the eligible sample under its base weights."""

import numpy as np

from ppmcli.analysis.comparison.chance import chance
from ppmcli.analysis.comparison.contrasts import ReplicatedContrast, Side
from ppmcli.analysis.comparison.differences import Differences
from ppmcli.analysis.comparison.variables import plain_factors, variables
from ppmcli.analysis.output import About
from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.sections.weighting.weights import Weights
from ppmcli.analysis.tables import ComparisonRow
from ppmcli.survey.design.base import Design


def adjusted_rows(
    about: About, predictors: Predictors, adjustment: Weights, design: Design | None, confidence: float
) -> list[ComparisonRow]:
    """The rows of one set of weights in one cell. The adjustment is redone in every replicate."""
    base, cell = adjustment.base, np.zeros(len(adjustment.weight), dtype=np.intp)
    sides = Side(adjustment.responded, adjustment.weight), Side(np.ones(len(cell), dtype=bool), base.weight)
    contrast = ReplicatedContrast(cell, 1, *sides, base.scales, adjustment.totals, base.totals)
    weighted = design is not None
    df = base.df if weighted else min(base.df, len(cell) - 1)
    by_chance = chance(contrast, design, adjustment.unit_cell)
    differences = Differences(contrast, np.array([float(df)]), confidence, by_chance)
    whose = ComparisonRow(
        outcome=about.outcome,
        by=about.by,
        stage="after",
        model=about.model,
        method="weighting",
        weighted=weighted,
    )
    compared = (variable for factor in plain_factors(predictors) for variable in variables(factor, cell, 1))
    with np.errstate(all="ignore"):
        return differences.table([whose], compared)
