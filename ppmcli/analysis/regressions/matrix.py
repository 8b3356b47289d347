"""The columns of a regression: those of the model of interest, and then the auxiliaries'."""

from dataclasses import dataclass

import numpy as np

from ppmcli.analysis.predictors import Matrix, Predictors, Term
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.factors import Factor
from ppmcli.engines.regression import independent_columns, whitening, with_intercept
from ppmcli.engines.selection.links import to_own_units
from ppmcli.errors import Note, short_list

WHOLE_LEVERAGE = 1 - 1e-8


@dataclass(frozen=True)
class ModelMatrix(Matrix):
    interest: int = 0  # how many columns belong to the model of interest


def only(predictors: Predictors, terms: tuple[Term, ...]) -> Predictors:
    return Predictors({name: predictors.factors[name] for term in terms for name in term}, terms)


def model_matrix(interest: tuple[Term, ...], predictors: Predictors, fitted: Mask) -> ModelMatrix:
    """The terms of `predictors` that are not of `interest` are the auxiliaries. There is at least one."""
    model = _against_first_levels(only(predictors, interest), fitted)
    auxiliary = only(predictors, tuple(term for term in predictors.terms if term not in interest)).matrix(fitted)
    z, names = np.column_stack([model.z, auxiliary.z]), model.terms + auxiliary.terms
    kept, notes = independent_columns(z[fitted]), model.notes + auxiliary.notes
    # An interaction repeats its single terms by design.
    lost = [name for at, name in enumerate(names) if at not in kept and ":" not in name and name not in model.terms]
    if lost:
        message = f"These auxiliaries add nothing to the terms among the respondents: {short_list(lost)}."
        notes += (Note(Code.DROPPED_TERM, message),)
    kinds = model.continuous + auxiliary.continuous
    return ModelMatrix(
        z[:, kept],
        tuple(names[at] for at in kept),
        tuple(kinds[at] for at in kept),
        notes,
        int(np.count_nonzero(kept < len(model.terms))),
    )


def _against_first_levels(predictors: Predictors, fitted: Mask) -> Matrix:
    """Code interactions as readers of a regression expect, with each variable's first level as the baseline.

    A matrix drops the last of collinear columns, so within interactions the first level is put last.
    """
    plain = predictors.matrix(fitted)
    crossed = {name for term in predictors.terms if len(term) > 1 for name in term}
    aliases = {name: f"{name}\0" for name in crossed if predictors.factors[name].levels is not None}
    if not aliases or not fitted.any():
        return plain
    factors = {alias: _first_level_last(predictors.factors[name], fitted) for name, alias in aliases.items()}
    terms = tuple(
        tuple(aliases.get(name, name) for name in term) if len(term) > 1 else term for term in predictors.terms
    )
    recoded = Predictors({**predictors.factors, **factors}, terms).matrix(fitted)
    return Matrix(recoded.z, recoded.terms, recoded.continuous, plain.notes)


def _first_level_last(factor: Factor, fitted: Mask) -> Factor:
    levels = (*(factor.levels or ()), "missing")
    codes = np.nan_to_num(factor.values, nan=len(levels) - 1)
    step = int(codes[fitted].min()) + 1
    return Factor(factor.name, (codes - step) % len(levels), levels[step:] + levels[:step])


def smallest_groups(model: Predictors, z: Floats) -> list[Ints]:
    """For the intercept and each column, the smallest group of respondents without whom it has no estimate.

    Such a group is a level, the baseline that a level is compared with, or a respondent whom the model fits exactly.
    A coefficient tells of that group's answers. `model` and `z` hold the respondents only.
    """
    basis = whitening(z)
    design = with_intercept(basis(z)) / np.sqrt(len(z))
    units = to_own_units(basis, z.shape[1])
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    alone = np.flatnonzero(np.einsum("ij,ij->i", design, design) > WHOLE_LEVERAGE)
    groups = [*alone[:, None], *(group for term in model.terms for group in _cells(model, term))]
    smallest = [np.arange(len(z))] * len(units)
    for group in sorted(groups, key=len, reverse=True):
        _, shares, directions = np.linalg.svd(design[group], full_matrices=False)
        for at in np.flatnonzero(np.linalg.norm(units @ directions[shares**2 > WHOLE_LEVERAGE].T, axis=1) > 1e-6):
            smallest[at] = group
    return smallest


def _cells(model: Predictors, term: Term) -> list[Ints]:
    """The rows of each combination of a term's levels. Two values of a number are levels, and so is being missing."""
    cells = np.zeros(len(model.incomplete), dtype=np.intp)
    for factor in (model.factors[name] for name in term):
        values, codes = np.unique(factor.values, return_inverse=True)
        if factor.levels is None and np.count_nonzero(~np.isnan(values)) > 2:
            codes = np.isnan(factor.values).astype(np.intp)
        cells = np.unique(cells * len(values) + codes, return_inverse=True)[1]
    return np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells))[:-1])
