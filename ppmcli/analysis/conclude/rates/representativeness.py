"""The R-indicator: one less twice the standard deviation of the response propensities."""

from collections.abc import Iterator

import numpy as np

from ppmcli.analysis.conclude.rates.groups import RateGroups
from ppmcli.analysis.prepare.items import Item
from ppmcli.analysis.prepare.prepared import Cell, Prepared
from ppmcli.analysis.tables import RateRow
from ppmcli.arrays import Floats, Ints
from ppmcli.engines.regression import binary_regression, probability, whitening, with_intercept

# With fewer, the spread of the propensities is mostly noise.
UNITS_PER_COEFFICIENT = 20
MOST_FITTED = 100_000
MOST_WORK = 2e9  # fitted units times squared columns


def r_indicator_rows(data: Prepared, groups: RateGroups, item: Item) -> Iterator[RateRow]:
    """Each cell has its own model. In a cell that gets none, every unit has the cell's response rate."""
    if not (item.predictors.terms and item.asked.any()):
        return iter(())
    propensity, modelled = np.zeros(len(item.asked)), np.zeros(len(item.asked), dtype=bool)
    for cell in data.cells:
        rows = cell.rows[item.asked[cell.rows]]
        if rows.size:
            fitted = _propensities(data, cell, item, rows)
            propensity[rows] = item.answered[rows].mean() if fitted is None else fitted
            modelled[rows] = fitted is not None

    propensity -= propensity[item.asked].mean()
    size, first, second = (groups.both_ways(item.asked, term) for term in (None, propensity, propensity**2))
    count = size[0]
    variance = second / size - (first / size) ** 2
    variance = np.where(variance < 1e-12 * second / size, 0.0, variance) * count / (count - 1)
    unweighted, weighted = np.maximum(1 - 2 * np.sqrt(variance), 0.0)
    respondents = groups.sums(item.answered)
    return groups.rows(
        (groups.sums(modelled) > count / 2)
        & (count >= UNITS_PER_COEFFICIENT)
        & (respondents > 0)
        & groups.known_for(item.asked & ~item.answered, item.answered),
        item.label,
        "r_indicator",
        unweighted=unweighted,
        weighted=weighted,
        respondents=respondents.astype(int),
        nonrespondents=(count - respondents).astype(int),
    )


def _propensities(data: Prepared, cell: Cell, item: Item, rows: Ints) -> Floats | None:
    """From an unweighted logit, fitted to a random sample of a very large cell."""
    responded = item.answered[rows]
    if responded.all() or not responded.any():
        return responded.astype(float)
    work = min(len(rows), MOST_FITTED) * item.predictors.width**2
    if len(rows) < 2 * UNITS_PER_COEFFICIENT or work > MOST_WORK:
        return None
    fitted = np.ones(len(rows), dtype=bool)
    if len(rows) > MOST_FITTED:
        fitted = data.streams(cell).rng("r indicator").random(len(rows)) < MOST_FITTED / len(rows)
    try:
        z = item.predictors.take(rows).matrix(fitted).z
        if not z.shape[1] or len(rows) < UNITS_PER_COEFFICIENT * (z.shape[1] + 1):
            return None
        known = z[fitted]
        whiten = whitening(known)
        fit = binary_regression(with_intercept(whiten(known)), responded[fitted], "logit")
    except np.linalg.LinAlgError:
        return None
    slopes = whiten.rotation @ fit.coefficients[1:]
    return probability(fit.coefficients[0] + (z - whiten.centre) @ slopes, "logit")
