"""The phases of one cell, each with its predictor columns: gaps are predicted, and thin levels are merged."""

from dataclasses import replace
from functools import partial

import numpy as np

from ppmcli.analysis.prepare.bracket_terms import with_brackets
from ppmcli.analysis.prepare.phasing import ANSWERED, Group, Phasing
from ppmcli.analysis.prepare.predictors import NEARLY_ALL, Matrix, Predictors
from ppmcli.analysis.prepare.thin_levels import Support
from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.factors import Factor
from ppmcli.engines.base import Phase
from ppmcli.engines.tilting.columns import HANDFUL, Columns, has_several
from ppmcli.engines.tilting.prediction import predicted
from ppmcli.errors import Note

FEWEST_TO_RESEMBLE = 0.25  # as a multiple of the units that are to resemble them


def phases_of(
    phasing: Phasing, weight: Floats, y: Floats | None, plain: Matrix | None = None
) -> tuple[tuple[Phase, ...], list[Note]]:
    """In the order in which they are adjusted for. `y` holds the answers, if they have an order.

    `plain` is the matrix of all units that is fitted to the answers, if that is at hand.
    """
    answered, phases, notes = phasing.group == ANSWERED, list[Phase](), list[Note]()
    of_group: dict[int | None, Phase] = {}
    for indices, absent in _joined(phasing):
        group, like = phasing.groups[indices[0]], None
        if (parent := of_group.get(group.like)) is not None and _covers(parent, answered):
            like = parent if parent.absent.sum() >= max(HANDFUL, FEWEST_TO_RESEMBLE * absent.sum()) else None
        predictors = phasing.predictors.without(group.dropped)
        if plain and (answered | absent).all() and weight.all() and _are_numbers(predictors, plain):
            matrix = plain
        else:
            matrix = _matrix(predictors, answered, absent, np.abs(weight), y)
        predicting = frozenset(
            name for name, factor in phasing.predicting.items() if factor in predictors.factors
        )
        written = predictors.written_out(matrix)
        phases.append(
            Phase(
                absent,
                matrix.z,
                matrix.continuous,
                written,
                group.tilts,
                like,
                group.unknown,
                predicting,
                grain=group.grain,
            )
        )
        if group.bracketed and phasing.bounded:
            phases[-1] = with_brackets(phases[-1], *phasing.bounded, answered, np.abs(weight))
        of_group |= dict.fromkeys(indices, phases[-1])
        notes += [note for note in matrix.notes if note.code is Code.THIN_LEVEL]
    return tuple(phases), notes


def _covers(phase: Phase, answered: Mask) -> bool:
    """Brackets that hold only some of the answers may have been offered only there, and tell nothing of others."""
    return bool(np.count_nonzero(answered * phase.affinity) >= NEARLY_ALL * np.count_nonzero(answered))


def _joined(phasing: Phasing) -> list[tuple[list[int], Mask]]:
    """The groups that the cell has. A handful of units join their neighbours, if as much is known of both."""
    joined: list[tuple[list[int], Mask]] = []
    last: Group | None = None
    for index, group in enumerate(phasing.groups):
        if not (rows := phasing.group == index).any():
            continue
        if group == last and min(rows.sum(), joined[-1][1].sum()) < HANDFUL:
            joined[-1] = [*joined[-1][0], index], joined[-1][1] | rows
        else:
            joined.append(([index], rows))
        last = group
    return joined


def _are_numbers(predictors: Predictors, matrix: Matrix) -> bool:
    """Whether its columns are just these predictors, with nothing to merge or to fill in."""
    names = tuple(":".join(term) for term in predictors.terms)
    return matrix.terms == names and all(matrix.continuous) and not predictors.incomplete.any()


def _matrix(predictors: Predictors, answered: Mask, absent: Mask, weight: Floats, y: Floats | None) -> Matrix:
    """With a row for every unit. It is 0 for those that are in other phases."""
    rows = np.flatnonzero(answered | absent)
    is_all = len(rows) == len(weight)
    if not is_all:
        predictors, answered, weight = predictors.take(rows), answered[rows], weight[rows]
        y = None if y is None else y[rows]
    support = Support(answered & (weight > 0), y)
    matrix = _without_gaps(predictors, weight).matrix(
        support.answered, merged=partial(support.merged, weight=weight)
    )
    if is_all:
        return matrix
    z = np.zeros((len(matrix.terms), len(absent)))
    z[:, rows] = matrix.z.T
    return replace(matrix, z=z.T)


def _without_gaps(predictors: Predictors, weight: Floats) -> Predictors:
    """A number with two values becomes a category. Another is predicted where it is missing, and that is marked."""
    factors = {name: _as_category(factor, weight > 0) for name, factor in predictors.factors.items()}
    gaps = {name: np.isnan(factor.values) for name, factor in factors.items() if factor.levels is None}
    gaps = {name: rows for name, rows in gaps.items() if rows.any() and weight[~rows].any()}
    terms = predictors.terms
    others = Predictors(factors, terms).without(gaps).matrix(weight > 0) if gaps else None
    for name, rows in gaps.items():
        assert others is not None
        marker = f"{name}[missing]"
        factors[name] = replace(factors[name], values=_filled(factors[name].values, others, weight))
        factors[marker], terms = Factor(marker, 1.0 * rows, ("no", "yes")), (*terms, (marker,))
    return Predictors(factors, terms)


def _as_category(factor: Factor, counts: Mask) -> Factor:
    values = factor.values[counts & ~np.isnan(factor.values)]
    if factor.levels is not None or not values.size or has_several(values):
        return factor
    codes = np.where(np.isnan(factor.values), np.nan, factor.values > values.min())
    return Factor(factor.name, codes, ("low", "high"))


def _filled(values: Floats, others: Matrix, weight: Floats) -> Floats:
    """By the same prediction as an answer's, kept within the range of the known values."""
    lacks, known = np.isnan(values), weight * ~np.isnan(values)
    columns = Columns(Phase(lacks, others.z, others.continuous), ~lacks, weight)
    fit = predicted(np.nan_to_num(values), columns)
    fitted = fit.fitted + fit.scale * (known @ (fit.values - fit.fitted)) / (known @ fit.scale)
    return np.where(lacks, fitted.clip(values[known > 0].min(), values[known > 0].max()), values)
