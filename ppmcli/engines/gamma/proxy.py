"""The proxy: least squares through the origin, and the units for which it is positive."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.engines.base import Sample, Settings, block_slices
from ppmcli.engines.regression import independent_columns, whitening
from ppmcli.errors import Note

REFITS = 25
# A prediction this small next to the mean is a zero with rounding error.
NEARLY_ZERO = 1e-12
REDRAWS = 6
SWEEPS = 5


@dataclass(frozen=True)
class PositiveProxy:
    """The regression of positive outcomes on the predictors."""

    covered: Mask  # (n,) the units with a positive proxy
    basis: Floats  # (covered, q) their predictors, orthonormal among the units fitted
    slopes: Floats  # (q,) on the basis
    columns: Ints  # (q,) the predictors in use
    coefficients: Floats  # (q,) on those predictors
    residual_squares: float
    fitted: int

    def values(self, slopes: Floats, rows: Mask) -> Floats:
        """The proxy of some covered units, for each row of `slopes`."""
        floor = NEARLY_ZERO * float(np.linalg.norm(self.slopes))
        return np.maximum(slopes @ self.basis[rows].T, floor)


def fit_positive_proxy(y: Floats, z: Floats) -> PositiveProxy | None:
    """Fit, set aside the units predicted at or below zero, and refit until there are none.

    There is no proxy when no predictor is other than zero among the positive outcomes.
    """
    covered = np.ones(len(y), dtype=bool)
    for _ in range(REFITS):
        rows = covered & (y > 0)
        columns = independent_columns(z[rows], intercept=False)
        if not columns.size:
            return None
        white = whitening(z[rows][:, columns], intercept=False)
        basis = white(z[:, columns])
        slopes = y[rows] @ basis[rows] / rows.sum()
        x = basis @ slopes
        covered = covered & (x > NEARLY_ZERO * y[rows].mean())
        if covered[rows].all():
            break
    squares = float(((y - x)[rows] ** 2).sum())
    return PositiveProxy(
        covered, basis[covered], slopes, columns, white.rotation @ slopes, squares, int(rows.sum())
    )


def usable(sample: Sample, settings: Settings) -> tuple[Mask, tuple[Note, ...]]:
    """The units that the analysis keeps, and a note on each kind that it leaves out."""
    complete = np.isfinite(sample.z).all(axis=1)
    zero = complete & (sample.y == 0) & (settings.zeros == "exclude")
    keep = complete & ~zero
    uncovered = np.zeros_like(keep)
    proxy = fit_positive_proxy(sample.y[keep], sample.z[keep])
    if proxy is not None:
        uncovered[keep] = ~proxy.covered
    if settings.zeros == "two_part" and sample.responded[uncovered].any():
        uncovered[:] = False
    reasons = (
        (
            Code.EXCLUDED_MISSING_PROXY,
            ~complete,
            "a missing predictor, which the gamma model does not fill in.",
        ),
        (
            Code.EXCLUDED_ZEROS,
            zero,
            "an outcome of zero, so the estimates describe positive values only. "
            "Set `zeros: two_part` to keep them.",
        ),
        (
            Code.EXCLUDED_NONPOSITIVE_PROXY,
            uncovered,
            "a proxy that is not positive, so the estimates describe the other units only. "
            "Use predictors that are positive measures of size, or `model: normal`.",
        ),
    )
    notes = tuple(
        Note(code, f"Left out {int(rows.sum()):,} of {len(keep):,} units for {reason}")
        for code, rows, reason in reasons
        if rows.any()
    )
    return keep & ~uncovered, notes


def draw_slopes(proxy: PositiveProxy, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """Posterior slopes that keep every proxy positive, and the share of plain draws that don't.

    Redrawing alone could go on without end, so a Gibbs sampler finishes what a few rounds leave.
    """
    size = len(proxy.slopes)
    sd = np.sqrt(proxy.residual_squares / proxy.fitted / rng.chisquare(proxy.fitted - size, count))[:, None]
    at_risk = proxy.basis[proxy.basis @ proxy.slopes < 8 * sd.max() * np.linalg.norm(proxy.basis, axis=1)]
    slopes = np.empty((count, size))
    rejected = 0
    for part in block_slices(count, len(at_risk)):
        waiting = np.arange(count)[part]
        for attempt in range(REDRAWS):
            slopes[waiting] = proxy.slopes + sd[waiting] * rng.standard_normal((waiting.size, size))
            waiting = waiting[(slopes[waiting] @ at_risk.T <= 0).any(axis=1)]
            rejected += waiting.size if attempt == 0 else 0
        if waiting.size:
            slopes[waiting] = _constrained_normal(proxy.slopes, sd[waiting], at_risk, rng)
    return slopes, rejected / count


def _constrained_normal(centre: Floats, sd: Floats, rows: Floats, rng: np.random.Generator) -> Floats:
    """For each SD, a normal vector about `centre` whose product with each of `rows` is positive."""
    noise = np.zeros((len(sd), len(centre)))
    room = (rows @ centre) / sd
    for _ in range(SWEEPS):
        for axis, column in enumerate(rows.T):
            room -= noise[:, axis, None] * column
            up, down = column > 0, column < 0
            low = special.ndtr((-room[:, up] / column[up]).max(axis=1, initial=-8.0))
            high = special.ndtr((-room[:, down] / column[down]).min(axis=1, initial=8.0))
            noise[:, axis] = special.ndtri(rng.uniform(low, np.maximum(low, high)))
            room += noise[:, axis, None] * column
    return centre + sd * noise
