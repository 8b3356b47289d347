"""The quantity response rate: the share of an amount's total that was reported."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ppmcli.analysis.findings import Row, lambda_text
from ppmcli.analysis.outcomes.resolving import Outcome
from ppmcli.analysis.outcomes.task import Units
from ppmcli.analysis.prepared import Prepared
from ppmcli.analysis.rates.counts import rate_columns
from ppmcli.analysis.rates.groups import Groups
from ppmcli.analysis.rates.roster import FEWEST_UNITS, Item
from ppmcli.arrays import Floats, Mask
from ppmcli.engines.base import Lambda
from ppmcli.errors import counted
from ppmcli.spec.expressions import column_names, parse_condition

METHODS = ("mi", "ml", "bayes")  # in order of preference: only MI serves every design and domain


@dataclass(frozen=True)
class _Unreported:
    """The part of each group's total that was not reported."""

    basis: str
    amounts: Floats  # unweighted, then weighted; NaN where it isn't known
    left_out: Floats  # nonrespondents that it doesn't cover


def quantity_rows(
    data: Prepared, groups: Groups, outcome: Outcome, item: Item, means: Sequence[Row]
) -> Iterator[Row]:
    """`means` are the outcome's estimated means on the original scale."""
    if outcome.event is not None or np.any(outcome.y < 0):
        return
    missing = item.asked & ~item.answered
    unreported = _from_file(data, groups, outcome, missing) or _from_model(
        data, groups, outcome, missing, means
    )
    if unreported is None:
        return
    reported = groups.both_ways(item.answered, outcome.y)
    # A total rests on those who report more than zero.
    positive = outcome.y > 0
    reported[0, groups.sums(positive) < FEWEST_UNITS] = np.nan
    if groups.weight is not None:
        reported[1, groups.sums(positive & (groups.weight > 0)) < FEWEST_UNITS] = np.nan
    total = reported + unreported.amounts
    reported[np.isnan(total)] = np.nan
    for row in groups.rows(
        ~np.isnan(total).all(axis=0),
        {"outcome": item.label, "rate": "quantity"},
        **rate_columns(reported, total, data.spec.thresholds.item_response),
        respondents=groups.sums(item.answered).astype(int),
        nonrespondents=groups.sums(missing).astype(int),
        basis=unreported.left_out.astype(int),
    ):
        without = f", without {counted(row['basis'], 'nonrespondent')}" if row["basis"] else ""
        yield row | {"basis": unreported.basis + without}


def _from_file(data: Prepared, groups: Groups, outcome: Outcome, missing: Mask) -> _Unreported | None:
    """The agency's own imputations, if it made one for every unit.

    A condition on the outcome itself marks bad values, and one value for all is a placeholder.
    """
    column, condition = data.columns[outcome.spec.name], outcome.spec.missing_when
    if missing.any():
        filled = column.values[missing]
        if not condition or any(
            data.columns[own] is column for own in column_names(parse_condition(condition))
        ):
            return None
        if not (np.all(np.isfinite(filled) & (filled >= 0)) and filled.any()):
            return None
        if len(filled) > FEWEST_UNITS and np.ptp(filled) == 0:
            return None
    amounts = groups.both_ways(missing, column.values)
    return _Unreported("file", amounts, np.zeros(amounts.shape[1:]))


def _from_model(
    data: Prepared, groups: Groups, outcome: Outcome, missing: Mask, means: Sequence[Row]
) -> _Unreported | None:
    """What the estimate nearest to missing at random adds to the reported total."""
    chosen = _nearest_to_mar(outcome, means)
    if not chosen:
        return None
    modelled = _modelled(data, outcome)
    imputed, everyone = groups.by_cell(modelled & missing), groups.by_cell(missing)
    amounts, left_out = list[Floats](), everyone
    for weighted, weight in ((False, np.ones(len(missing))), (True, groups.weight)):
        if weight is None:
            amounts.append(np.full_like(amounts[0], np.nan))
            continue
        mean = _arranged(data, groups, [row for row in chosen if row["weighted"] == weighted])
        added = mean * groups.by_cell(modelled, weight) - groups.by_cell(
            modelled & ~missing, weight * outcome.y
        )
        added = np.where(everyone == 0, 0.0, np.where((imputed > 0) & (added >= 0), added, np.nan))
        covered = np.where(np.isnan(added), 0.0, imputed)
        if covered.any():
            left_out = everyone - covered
        # The whole file's total is that of the cells that have one.
        whole = groups.with_whole_file(added)
        whole[0] = np.where(covered.any(axis=0), np.nansum(added, axis=0), whole[0])
        amounts.append(whole)
    model, method, lam = _source(chosen[0])
    basis = f"{model} {method}" + f" lambda {lambda_text(lam)}" * (lam is not None)
    return _Unreported(basis, np.stack(amounts), groups.with_whole_file(left_out))


def _source(row: Row) -> tuple[str, str, Lambda | None]:
    return row["model"], row["method"], row["lambda"]


def _nearest_to_mar(outcome: Outcome, means: Sequence[Row]) -> list[Row]:
    """The rows of the smallest lambda; among those, of the best method, and then of the first model."""
    models = list(outcome.models)

    def rank(source: tuple[str, str, Lambda | None]) -> tuple[float, int, int]:
        model, method, lam = source
        return 1.0 if isinstance(lam, str) else lam or 0.0, METHODS.index(method), models.index(model)

    made = [row for row in means if row["model"] in models and np.isfinite(row["estimate"])]
    best = min(dict.fromkeys(map(_source, made)), key=rank, default=None)
    return [row for row in made if _source(row) == best]


def _modelled(data: Prepared, outcome: Outcome) -> Mask:
    """The units that the outcome's estimates are about."""
    if "gamma" not in outcome.models:
        return outcome.scope
    modelled = np.zeros(len(outcome.scope), dtype=bool)
    for cell in data.cells:
        rows = cell.rows[outcome.scope[cell.rows]]
        units = Units(rows, outcome.y[rows], outcome.predictors.take(rows), None, None, ())
        modelled[units.for_gamma(outcome.models["gamma"])[0].rows] = True
    return modelled


def _arranged(data: Prepared, groups: Groups, rows: Sequence[Row]) -> Floats:
    """Estimates, in the shape of `Groups.by_cell`."""
    cells = {tuple(cell.key.values()): index for index, cell in enumerate(data.cells)}
    levels = {level: index for index, level in enumerate(groups.levels)}
    means = np.full((len(cells) + 1, len(levels)), np.nan)
    for row in rows:
        cell = cells[tuple(row[name] for name in groups.keys[0])]
        means[cell, levels[row["domain"], row["level"]]] = row["estimate"]
    return means
