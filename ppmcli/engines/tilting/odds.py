"""The odds of nonresponse that make the respondents stand for the nonrespondents on the proxy: equation 3."""

import math
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.tilting.proxy import ScoreProxy

STEEPEST = 4.0
WIDEST_LOG_ODDS = 30.0  # between two respondents: a rare answer has a score far from all others
STEPS_TO_STEEPEST = 8
TOLERANCE = 1e-10
MOST_STEPS = 80


@dataclass(frozen=True)
class Odds:
    """Odds of exp(a + `slope` * `driver`) for those who answered."""

    lent: Floats  # (n,) their weights times those odds, and 0 for the others
    driver: Floats  # (n,)
    slope: float
    solved: bool  # if not, no slope reproduces the nonrespondents' proxy, and this one comes closest
    ratio: float  # the factor on the odds for one SD of the driver among respondents


def solve_odds(proxy: ScoreProxy, phi: float, carried: Floats) -> Odds:
    """`carried` is the weight of each answer: its own, and what it carries for the earlier phases."""
    rows, missing = proxy.donors, float(proxy.unknown.sum())
    driver = (1 - phi) * proxy.x + phi * proxy.y_score
    s, share, lent = driver[rows], carried[rows] / carried.sum(), np.zeros(len(driver))
    slope, solved = 0.0, True
    if proxy.exists and missing > 0:
        gap = proxy.instrument[rows] - float(proxy.unknown @ proxy.x) / missing
        slope, solved = _nearest_root(s, gap, share)
    tilted = share * np.exp(slope * s)
    lent[rows] = tilted * (missing / float(tilted.sum()))
    spread = math.sqrt(float(share @ (s - share @ s) ** 2))
    return Odds(lent, driver, slope, solved, math.exp(slope * spread))


def _nearest_root(s: Floats, gap: Floats, share: Floats) -> tuple[float, bool]:
    """The b nearest 0 at which `gap` has mean 0 under share * exp(b s), or else the b that comes closest.

    With a weak proxy that mean is not monotone in b. So Newton's steps go outward from 0 and are kept
    short, and they turn into bisection only after the root has been passed.
    """
    direction = 1.0 if share @ gap < 0 else -1.0
    s, gap = direction * s, direction * gap
    terms = np.stack([share, share * gap, share * s, share * gap * s])
    steepest = STEEPEST / max(1.0, STEEPEST * float(s.max() - s.min()) / WIDEST_LOG_ODDS)
    b, below, above = 0.0, 0.0, math.inf
    closest, shortfall = 0.0, math.inf
    for _ in range(MOST_STEPS):
        total, of_gap, of_s, of_both = (terms @ np.exp(b * s)).tolist()
        value = of_gap / total
        rise = of_both / total - value * of_s / total
        if abs(value) < TOLERANCE:
            return direction * b, True
        if value > 0:
            above = b
        else:
            below = b
            if -value < shortfall:
                closest, shortfall = b, -value
        if below >= steepest:
            return direction * closest, False
        b = min(b + min(-value / rise if rise > 0 else math.inf, steepest / STEPS_TO_STEEPEST), steepest)
        if not below < b < above:
            b = (below + above) / 2
    return direction * b, True
