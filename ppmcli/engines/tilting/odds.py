"""The odds of nonresponse that make the respondents stand for the nonrespondents on the proxy: equation 3."""

import math

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.stacks import dot, total
from ppmcli.engines.tilting.proxy import ScoreProxy
from ppmcli.records import record

STEEPEST = 4.0
WIDEST_LOG_ODDS = 30.0  # between two respondents: a rare answer has a score far from all others
STEPS_TO_STEEPEST = 8
TOLERANCE = 1e-10
MOST_STEPS = 80


@record
class Odds:
    """Odds of exp(a + `slope` * `driver`) for those who answered. A stack of phis is the first axis of each."""

    lent: Floats  # (n,) their weights times those odds, and 0 for the others
    driver: Floats  # (n,)
    slope: Floats  # (1,)
    solved: Mask  # (1,) if not, no slope reproduces the nonrespondents' proxy, and this one comes closest
    ratio: Floats  # (1,) the factor on the odds for one SD of the driver among respondents


def solve_odds(proxy: ScoreProxy, phi: Floats | float, carried: Floats) -> Odds:
    """`carried` is the weight of each answer: its own, and what it carries for the earlier phases."""
    rows, missing, phi = proxy.donors, proxy.size, np.asarray(phi)[..., None]
    driver = (1 - phi) * proxy.x + phi * proxy.y_score
    s, share = driver.take(rows, axis=-1), carried.take(rows, axis=-1) / total(carried)
    if proxy.exists and missing > 0:
        gap = proxy.instrument[rows] - float(proxy.unknown @ proxy.x) / missing
        slope, solved = _nearest_roots(s, gap, share)
    else:
        slope, solved = np.zeros(phi.shape), np.ones(phi.shape, dtype=bool)
    tilted, lent = share * np.exp(slope * s), np.zeros(driver.shape)
    lent.T[rows] = (tilted * (missing / total(tilted))).T
    spread = np.sqrt(dot(share, (s - dot(share, s)) ** 2))
    return Odds(lent, driver, slope, solved, np.exp(slope * spread))


def _nearest_roots(s: Floats, gap: Floats, share: Floats) -> tuple[Floats, Mask]:
    """The b nearest 0 at which `gap` has mean 0 under share * exp(b s), or else the b that comes closest."""
    direction, shape = np.where(dot(share, gap) < 0, 1.0, -1.0), (*s.shape[:-1], 1)
    s = (direction * s).reshape(-1, 1, len(gap))
    terms = np.empty((len(s), 4, len(gap)))
    terms[:, 0], terms[:, 1] = share, share * (direction * gap)
    np.multiply(terms[:, :2], s, out=terms[:, 2:])
    searches = [_Search(width) for width in (s.max(axis=2) - s.min(axis=2)).ravel().tolist()]
    sums, going = np.add.reduce(terms, 2).tolist(), list(enumerate(searches))
    for _ in range(MOST_STEPS):
        if not (going := [(place, search) for place, search in going if search.step(*sums[place])]):
            break
        sums = np.vecdot(terms, np.exp(np.array([one.b for one in searches])[:, None, None] * s)).tolist()
    slopes, solved = np.array([one.b for one in searches]), np.array([one.solved for one in searches])
    return direction * slopes.reshape(shape), solved.reshape(shape)


class _Search:
    """For the root at one phi, whose driver has a range of this `width`. The mean of the gap starts below 0.

    With a weak proxy that mean is not monotone in b. So Newton's steps go outward from 0 and are kept
    short, and they turn into bisection only after the root has been passed.
    """

    def __init__(self, width: float) -> None:
        self.b, self.solved = 0.0, True
        self._steepest = STEEPEST / max(1.0, STEEPEST * width / WIDEST_LOG_ODDS)
        self._below, self._above, self._closest, self._shortfall = 0.0, math.inf, 0.0, math.inf

    def step(self, size: float, of_gap: float, of_s: float, of_both: float) -> bool:
        """From the sums of 1, the gap, s and their product under the odds at `b`, to whether it goes on."""
        b, steepest, value = self.b, self._steepest, of_gap / size
        rise = of_both / size - value * of_s / size
        if abs(value) < TOLERANCE:
            return False
        if value > 0:
            self._above = b
        else:
            self._below = b
            if -value < self._shortfall:
                self._closest, self._shortfall = b, -value
        if self._below >= steepest:
            self.b, self.solved = self._closest, False
            return False
        longest = steepest / STEPS_TO_STEEPEST
        b += -value / rise if rise > 0 and -value < longest * rise else longest
        b = b if b < steepest else steepest
        self.b = b if self._below < b < self._above else (self._below + self._above) / 2
        return True
