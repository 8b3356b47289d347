"""The smallest lambda at which a conclusion changes, from the estimate's curve over phi."""

import numpy as np

from ppmcli.analysis.findings import Row
from ppmcli.arrays import Floats
from ppmcli.engines.mixture import lambda_of


def tipping_rows(curve: Floats, benchmark: float | None) -> list[Row]:
    """`curve` holds phi from 0 to 1, the estimate and its interval. Between points it is a line."""
    phi, estimate, low, high = curve
    edge = high[0] if estimate[-1] >= estimate[0] else low[0]
    leaves = _first(_crossing(phi, estimate - low[0]), _crossing(phi, estimate - high[0]))
    rows = [_row("leaves_mar_interval", edge, "inside", leaves)]
    if benchmark is not None:
        side = "above" if estimate[0] > benchmark else "below"
        rows.append(_row("estimate_crosses_benchmark", benchmark, side, _crossing(phi, estimate - benchmark)))
        side = "covers" if low[0] <= benchmark <= high[0] else side
        either_end = _first(_crossing(phi, low - benchmark), _crossing(phi, high - benchmark))
        rows.append(_row("interval_crosses_benchmark", benchmark, side, either_end))
    return rows


def _row(criterion: str, threshold: float, at_mar: str, phi: float | None) -> Row:
    lam = "never" if phi is None else lambda_of(phi)
    return {
        "criterion": criterion,
        "threshold": float(threshold),
        "at_mar": at_mar,
        "lambda": lam,
        "phi": phi,
    }


def _first(*crossings: float | None) -> float | None:
    return min((phi for phi in crossings if phi is not None), default=None)


def _crossing(phi: Floats, gap: Floats) -> float | None:
    changed = np.flatnonzero(np.sign(gap) != np.sign(gap[0]))
    if not changed.size:
        return None
    after = changed[0]
    share = gap[after - 1] / (gap[after - 1] - gap[after])
    return float(phi[after - 1] + share * (phi[after] - phi[after - 1]))
