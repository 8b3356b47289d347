"""How far a tilted estimate can be trusted: its status, the proxy's summary, and the smallest cell."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import ProxySummary
from ppmcli.engines.tilting.columns import HANDFUL, has_several
from ppmcli.engines.tilting.odds import Odds
from ppmcli.engines.tilting.proxy import ScoreProxy
from ppmcli.errors import Note

# From benchmarks/small_cells.py: below 8 the normal model covers clearly better, and below 2 it is narrower.
FEWEST_RESPONDENTS = 8
RESPONDENTS_PER_COLUMN = 2
NOTABLE_PHASE = 0.25  # of the nonrespondents' weight
BOUNDARY = Note(
    Status.BOUNDARY,
    "At some lambda, no plausible odds of responding make the respondents resemble the nonrespondents on the "
    "proxy. The data speak against that lambda, or the nonrespondents lie outside the respondents' range.",
)


def can_serve(respondents: int, nonrespondents: int, columns: int) -> bool:
    """Whether a cell is large enough for tilting's intervals to cover. Count units of positive weight."""
    return not nonrespondents or respondents >= max(FEWEST_RESPONDENTS, RESPONDENTS_PER_COLUMN * columns)


def statuses_at(phis: Sequence[float], phases: Sequence[tuple[ScoreProxy, Odds]]) -> list[Status]:
    """Of the phases to which lambda applies. One that holds few of their units has no say."""
    sizes, statuses = [proxy.size for proxy, _ in phases], [Status.OK] * len(phis)
    for size, (proxy, odds) in zip(sizes, phases, strict=True):
        notable = size >= NOTABLE_PHASE * sum(sizes) and np.count_nonzero(proxy.unknown) >= HANDFUL
        if size == 0 or not (notable or size == max(sizes)):
            continue
        no_proxy = not any(other.exists for other, _ in phases) and proxy.y_score.any()
        for place, (phi, solved) in enumerate(zip(phis, odds.solved.ravel().tolist(), strict=True)):
            if phi > 0 and (no_proxy or proxy.weak):
                statuses[place] = worst(statuses[place], Status.NO_PROXY if no_proxy else Status.WEAK_PROXY)
            elif not solved:
                statuses[place] = worst(statuses[place], Status.BOUNDARY)
    return statuses


def proxy_summary(proxy: ScoreProxy, y: Floats) -> ProxySummary:
    """Weighted, and on the scale of scores, except that d is in the outcome's units.

    For an outcome with two values rho is the biserial correlation, as it is in the binary model.
    """
    share, y = proxy.regression.share, np.where(np.isnan(y), 0.0, y)
    weight = proxy.known + proxy.unknown
    d_star = float(weight @ proxy.x / weight.sum())
    d = d_star * proxy.rho * math.sqrt(float(share @ (y - share @ y) ** 2))
    answers, rho = y[share > 0], proxy.rho
    if proxy.exists and not has_several(answers):
        p = float(share @ (y == answers.max()))
        density = math.exp(-(float(special.ndtri(p)) ** 2) / 2) / math.sqrt(2 * math.pi)
        rho = min(1.0, rho * math.sqrt(p * (1 - p)) / density)
    return ProxySummary(rho, d, d_star)
