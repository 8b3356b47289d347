"""The smallest lambda at which a conclusion changes, from the estimate's curve over phi."""

from dataclasses import replace

import numpy as np

from ppmcli.analysis.tables import TippingRow
from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.mixture import lambda_of


def tipping_rows(
    whose: TippingRow, curve: Floats, benchmark: float | None, by_chance: bool = False
) -> list[TippingRow]:
    """`curve` holds phi from 0 to 1, the estimate and its interval. Between points it is a line.

    If its slope may be there `by_chance`, so may any tipping point.
    """
    status = worst(whose.status, Status.WEAK_PROXY) if by_chance else whose.status

    def row(criterion: str, threshold: float, at_mar: str, at: float | None) -> TippingRow:
        return replace(
            whose,
            curve=curve,
            by_chance=by_chance,
            criterion=criterion,
            threshold=float(threshold),
            at_mar=at_mar,
            lam="never" if at is None else lambda_of(at),
            phi=np.nan if at is None else at,
            status=whose.status if at is None else status,
        )

    phi, estimate, low, high = curve
    edge = high[0] if estimate[-1] >= estimate[0] else low[0]
    leaves = _first(_crossing(phi, estimate - low[0]), _crossing(phi, estimate - high[0]))
    rows = [row("leaves_mar_interval", edge, "inside", leaves)]
    if benchmark is not None:
        side = "above" if estimate[0] > benchmark else "below"
        rows.append(row("estimate_crosses_benchmark", benchmark, side, _crossing(phi, estimate - benchmark)))
        side = "covers" if low[0] <= benchmark <= high[0] else side
        either_end = _first(_crossing(phi, low - benchmark), _crossing(phi, high - benchmark))
        rows.append(row("interval_crosses_benchmark", benchmark, side, either_end))
    return rows


def crossing_zero(whose: TippingRow, curve: Floats, by_chance: bool) -> TippingRow:
    """Where a gap stops being clear or, if it isn't clear at lambda 0, where it becomes so."""
    return replace(tipping_rows(whose, curve, 0.0, by_chance)[-1], criterion="interval_crosses_zero")


def found_again(row: TippingRow, curve: Floats) -> TippingRow:
    """The row's criterion on another curve."""
    if row.criterion == "interval_crosses_zero":
        return crossing_zero(row, curve, row.by_chance)
    rows = tipping_rows(row, curve, row.threshold, row.by_chance)
    return next(found for found in rows if found.criterion == row.criterion)


def _first(*crossings: float | None) -> float | None:
    return min((phi for phi in crossings if phi is not None), default=None)


def _crossing(phi: Floats, gap: Floats) -> float | None:
    signs = np.sign(gap)
    (changed,) = (signs != signs[0]).nonzero()
    if not changed.size:
        return None
    after = changed[0]
    share = gap[after - 1] / (gap[after - 1] - gap[after])
    return float(phi[after - 1] + share * (phi[after] - phi[after - 1]))
