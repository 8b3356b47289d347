"""Checks of fit among the units with a positive outcome: shapes, moments and distribution functions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import CLEAR_EVIDENCE
from ppmcli.engines.gamma.cell import GammaCell
from ppmcli.engines.gamma.kibble import SMALLEST_GAP, conditional_mean, conditional_variance
from ppmcli.engines.gamma.margin import mean_and_spread, ml_shape
from ppmcli.engines.gamma.ml import Nonrespondents, Respondents, ml_mean
from ppmcli.engines.proxy import overfit_notes
from ppmcli.errors import Note

GRID_POINTS = 60
# Two variances or shapes disagree when their ratio is beyond both this and what chance would give.
TOLERATED_RATIO = 1.5
# With fewer respondents than this times the squared skewness, a mean is far from normally distributed.
UNITS_PER_SKEWNESS = 10
# The data's slope and the model's come from the same units, so their gap varies about half as much as
# the first alone. It matters when it moves the mean by this many of the mean's standard errors.
SLOPE_SDS = 1.5
MATERIAL_SHIFT = 1 / 3


@dataclass(frozen=True)
class GammaChecks:
    values: dict[str, float]
    curves: dict[str, Floats]
    wrong_variance: bool
    wrong_slope: bool
    wrong_residuals: bool
    heavy_nonrespondents: bool
    notes: tuple[Note, ...]

    @property
    def poor_fit(self) -> bool:
        return self.wrong_variance or self.wrong_slope or self.heavy_nonrespondents

    @property
    def needs_donors(self) -> bool:
        """Whether the model's Y given X is too far from the respondents' to impute from."""
        return self.wrong_residuals or self.wrong_slope


def check_fit(cell: GammaCell, first: Respondents, second: Nonrespondents) -> GammaChecks:
    values, curves = _check_margins(cell)
    x, y = cell.x[cell.positive] / first.mean_x, cell.y[cell.positive] / first.mean_y
    residual, variance = y - conditional_mean(x, first.rho), conditional_variance(x, first.shape, first.rho)
    centred = x - np.average(x, weights=1 / variance)
    slope_variance = 1 / float(centred**2 @ (1 / variance))
    slope_gap = float(centred @ (residual / variance)) * slope_variance
    values["correlation"], values["cross_validated_rho"] = _correlations(cell)
    values |= {
        "variance_ratio": first.shape * float(y.var()),
        "residual_variance_ratio": float(residual @ residual / variance.sum()),
        "observed_slope": first.rho + slope_gap,
        "aic_gamma": 8 - 2 * first.log_likelihood,
        "aic_normal": 10 - 2 * _normal_log_likelihood(x, y),
    }

    limit, variance_of_mean = _log_limit(first.shape, len(y)), ml_mean(cell, first, second, 0.0).variance
    wrong_variance = abs(math.log(values["variance_ratio"])) > limit
    shift = slope_gap * first.mean_y * (second.mean_x / first.mean_x - 1) * second.count / cell.size
    wrong_slope = (
        slope_gap**2 > SLOPE_SDS**2 * slope_variance and shift**2 > MATERIAL_SHIFT**2 * variance_of_mean
    )
    tail, heavy_nonrespondents = _check_nonrespondents(cell, first, second, variance_of_mean)
    values |= {"nonrespondent_variance_ratio": tail} if second.count > 1 else {}
    skewness = float(np.mean((y - 1) ** 3) / y.var() ** 1.5)
    shapes = values["outcome_shape"], values["proxy_shape"]
    found = (
        (wrong_variance, _variance_note(values["variance_ratio"])),
        (heavy_nonrespondents, _nonrespondents_note(tail)),
        (wrong_slope, _slope_note(values["observed_slope"], first.rho)),
        (abs(math.log(shapes[0] / shapes[1])) > limit, _shape_note(*shapes)),
        (wrong_variance and len(y) < UNITS_PER_SKEWNESS * skewness**2, _tail_note(skewness)),
    )
    notes = [note for applies, note in found if applies]
    if len(cell.proxy.slopes) > 1:
        notes += overfit_notes(values["correlation"], values["cross_validated_rho"])
    # Skewed residuals often seem light by chance, so that counts only if the outcome's variance is low too.
    light = max(values["residual_variance_ratio"], values["variance_ratio"]) < math.exp(-limit)
    wrong_residuals = light or values["residual_variance_ratio"] > math.exp(limit)
    return GammaChecks(
        values, curves, wrong_variance, wrong_slope, wrong_residuals, heavy_nonrespondents, tuple(notes)
    )


def _log_limit(shape: float, count: float) -> float:
    """How far from 0 the log of a sample's variance over its fitted gamma's may lie."""
    return max(math.log(TOLERATED_RATIO), CLEAR_EVIDENCE * math.sqrt((1 + 2 / shape) / count))


def _check_nonrespondents(
    cell: GammaCell, first: Respondents, second: Nonrespondents, variance_of_mean: float
) -> tuple[float, bool]:
    """The variance of their proxy over their gamma's, and whether the mean's variance misses much by that."""
    if second.count <= 1:
        return 1.0, False
    relative = cell.x[cell.missing] / second.mean_x
    variance = float(np.average((relative - 1) ** 2, weights=cell.zeros.chance if cell.zeros else None))
    effect = first.rho * first.mean_y * second.mean_x / first.mean_x / cell.size
    missed = effect**2 * second.count * (variance - 1 / second.shape)
    ratio = variance * second.shape
    clear = ratio > math.exp(_log_limit(second.shape, second.count))
    return ratio, clear and missed > (TOLERATED_RATIO - 1) * variance_of_mean


def _check_margins(cell: GammaCell) -> tuple[dict[str, float], dict[str, Floats]]:
    weight = cell.weight[cell.positive]
    weight = weight / weight.sum() if weight.sum() > 0 else np.full(len(weight), 1 / len(weight))
    values: dict[str, float] = {}
    curves = {}
    for name, margin in (("outcome", cell.y[cell.positive]), ("proxy", cell.x[cell.positive])):
        found, curves[f"ecdf:{name}"] = _check_margin(margin, weight)
        values |= {f"{name}_{key}": value for key, value in found.items()}
        values[f"{name}_shape"] = float(margin.mean() ** 2 / margin.var())
    return values, curves


def _correlations(cell: GammaCell) -> tuple[float, float]:
    """Pearson's correlation of the outcome with its proxy, and with the proxy fitted without that unit."""
    x, y, basis = cell.x[cell.positive], cell.y[cell.positive], cell.proxy.basis[cell.positive]
    kept = 1 - np.vecdot(basis, basis) / cell.proxy.fitted
    left_out = y - np.divide(y - x, kept, out=y - y.mean(), where=kept > 1e-8)
    plain, validated = np.corrcoef([y, x, left_out])[0, 1:]
    return float(plain), float(validated)


def _check_margin(values: Floats, weight: Floats) -> tuple[dict[str, float], Floats]:
    """Weighted moments and ECDF, beside those of the gamma and normal distributions fitted with weights."""
    mean, spread = map(float, mean_and_spread(values, weight))
    shape = float(ml_shape(np.array(spread)))
    sd = max(math.sqrt(weight @ (values - mean) ** 2), 1e-12 * mean)

    def fitted(at: Floats) -> Floats:
        return np.array([special.gammainc(shape, at * shape / mean), special.ndtr((at - mean) / sd)])

    order = np.argsort(values)
    ordered, steps = values[order], np.concatenate([[0.0], np.cumsum(weight[order])])
    expected = fitted(ordered)
    distances = np.maximum(expected - steps[:-1], steps[1:] - expected).max(axis=1)
    # Quantiles of the fitted gamma, so that the grid holds no respondent's value.
    grid = special.gammaincinv(shape, (np.arange(GRID_POINTS) + 0.5) / GRID_POINTS) * mean / shape
    found = {
        "mean": mean,
        "variance": sd**2,
        "variance_gamma": mean**2 / shape,
        "skewness": float(weight @ ((values - mean) / sd) ** 3),
        "skewness_gamma": 2 * sd / mean,
        "distance_gamma": float(distances[0]),
        "distance_normal": float(distances[1]),
    }
    return found, np.vstack([grid, steps[np.searchsorted(ordered, grid, side="right")], fitted(grid)])


def _normal_log_likelihood(x: Floats, y: Floats) -> float:
    unexplained = max(1 - np.corrcoef(x, y)[0, 1] ** 2, SMALLEST_GAP)
    return -len(y) * (1 + math.log(2 * math.pi) + 0.5 * math.log(x.var() * y.var() * unexplained))


def _variance_note(ratio: float) -> Note:
    return Note(
        Status.POOR_FIT,
        f"The respondents' variance is {ratio:,.2f} times the fitted gamma's, so the ML and Bayes standard "
        f"errors are too {'small' if ratio > 1 else 'large'}. Use the MI rows, which take their variance "
        "from the completed data.",
    )


def _nonrespondents_note(ratio: float) -> Note:
    return Note(
        Code.LARGE_NONRESPONDENTS,
        f"A few nonrespondents are far larger than the gamma model allows: their proxy's variance is {ratio:,.1f} "
        "times the model's. The ML and Bayes standard errors are too small, so use the MI rows.",
    )


def _slope_note(observed: float, rho: float) -> Note:
    return Note(
        Code.SLOPE_DIFFERS,
        f"The outcome's slope on the proxy is {observed:.2f} in the data and {rho:.2f} in the gamma model, "
        "which biases its ML and Bayes means. Use the MI rows. A category among the predictors can cause "
        "this: put it in `by`, or multiply it with a measure of size, as in `revenue:region`.",
    )


def _tail_note(skewness: float) -> Note:
    return Note(
        Code.HEAVY_TAIL,
        f"A few units dominate the outcome (unweighted skewness {skewness:.1f}). With so few respondents, "
        "intervals tend to fall short on the high side, even those of MI. Larger cells help.",
    )


def _shape_note(outcome: float, proxy: float) -> Note:
    return Note(
        Code.SHAPES_DIFFER,
        f"The gamma model gives the outcome and the proxy one shape, but theirs are {outcome:.3g} and "
        f"{proxy:.3g}. Its adjustment may be biased: compare it with `model: normal`.",
    )
