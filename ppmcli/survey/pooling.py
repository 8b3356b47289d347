"""Rubin's rules, and confidence intervals."""

from collections.abc import Sequence
from dataclasses import replace
from operator import add

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.records import record


@record
class Pooled:
    """One element a level. Complete data has no `fmi` or `mc_error`: they are NaN."""

    estimate: Floats
    se: Floats
    df: Floats
    fmi: Floats
    mc_error: Floats

    def widened(self, variance: Floats | None) -> "Pooled":
        """With so much more variance, all of which comes from nonresponse."""
        if variance is None:
            return self
        both = self.se**2 + variance
        kept = np.divide(self.se**2, both, out=np.ones(len(both)), where=both > 0)
        return replace(self, se=np.sqrt(both), fmi=1 - (1 - self.fmi) * kept)


def mixed(parts: Sequence[Pooled], chances: Floats) -> Pooled:
    """The mean and variance of a mixture of estimates. Their spread counts as missing information."""
    if len(parts) == 1:
        return parts[0]
    estimates, errors = np.array([(part.estimate, part.se) for part in parts]).swapaxes(0, 1)
    estimate = estimates[0] + chances @ (estimates - estimates[0])  # exact where they agree
    between = chances @ (estimates - estimate) ** 2
    variance = chances @ errors**2 + between
    lost = chances @ (errors**2 * [part.fmi for part in parts]) + between
    df = np.min([part.df for part in parts], axis=0)
    fmi = lost / np.where(variance > 0, variance, np.inf)
    return Pooled(estimate, np.sqrt(variance), df, fmi, parts[0].mc_error)


class RubinSums:
    """Running sums over imputations, so that memory doesn't grow with their number."""

    def __init__(self) -> None:
        self._count = 0
        self._first: Floats
        self._sums: tuple[Floats | float, ...] = 0.0, 0.0, 0.0

    def add(self, estimates: Floats, variances: Floats) -> None:
        """Both are (imputations, levels)."""
        if self._count == 0:
            self._first = estimates[0].copy()
        self._count += len(estimates)
        if self._count == 1:
            self._sums = 0.0, 0.0, variances[0].copy()
            return
        deviations = estimates - self._first
        added = np.add.reduce([deviations, deviations**2, variances], axis=1)
        self._sums = tuple(map(add, self._sums, added))

    def result(self, complete_df: Floats) -> Pooled:
        """With a single data set, its own estimate and variance."""
        k = self._count
        if k == 1:
            unknown = np.full(len(self._first), np.nan)
            return Pooled(self._first, np.sqrt(self._sums[2]), complete_df, unknown, unknown)
        shift, squares, within = np.array(self._sums) / k
        between = np.maximum(squares - shift**2, 0.0) * k / (k - 1)
        total = within + (1 + 1 / k) * between
        fmi = (1 + 1 / k) * between / np.where(total == 0, 1.0, total)
        df = barnard_rubin(k, fmi, complete_df)
        return Pooled(self._first + shift, np.sqrt(total), df, fmi, np.sqrt(between / k))


def barnard_rubin(imputations: int, fmi: Floats, complete_df: Floats) -> Floats:
    """Barnard and Rubin's df.

    A census has no sampling variance whose df could be small, and gets Rubin's original df.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - fmi)
        observed = np.where(np.isinf(complete_df) | (fmi >= 1 - 1e-12), np.inf, observed)
        return 1 / (fmi**2 / (imputations - 1) + 1 / observed)


def critical_value(df: Floats | float, confidence: float) -> Floats:
    """The t quantile. Below 1 df it explodes into the billions, so that is the least it uses."""
    return special.stdtrit(np.minimum(np.maximum(df, 1.0), 1e12), 0.5 + confidence / 2)


def t_interval(pooled: Pooled, confidence: float) -> tuple[Floats, Floats]:
    half = critical_value(pooled.df, confidence) * pooled.se
    return pooled.estimate - half, pooled.estimate + half


def within(
    pooled: Pooled, interval: tuple[Floats, Floats], least: float, most: float
) -> tuple[Floats, Floats]:
    """The interval, cut at these bounds but never short of the estimate."""
    low, high = interval
    if least == -np.inf and most == np.inf:
        return interval
    return np.maximum(low, np.minimum(least, pooled.estimate)), np.minimum(
        high, np.maximum(most, pooled.estimate)
    )


def proportion_interval(pooled: Pooled, count: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Wilson's interval at the effective sample size, which is `count` where the variance is 0."""
    p = np.clip(pooled.estimate, 0.0, 1.0)
    spread = p * (1 - p)
    known = (spread > 1e-12) & (pooled.se > 1e-9)
    size = np.where(known, spread / np.where(known, pooled.se, 1.0) ** 2, count)
    ratio = critical_value(pooled.df, confidence) ** 2 / np.where(size > 0, size, np.nan)
    centre, half = (p + ratio / 2) / (1 + ratio), np.sqrt(ratio * spread + ratio**2 / 4) / (1 + ratio)
    return np.minimum(np.maximum(centre - half, 0.0), p), np.minimum(np.maximum(centre + half, p), 1.0)
