"""Checks of fit among the respondents with a positive outcome: shapes, moments and distribution functions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.engines.gamma.cell import Cell
from ppmcli.engines.gamma.kibble import SMALLEST_GAP, conditional_mean, conditional_variance
from ppmcli.engines.gamma.margin import mean_and_spread, ml_shape
from ppmcli.engines.gamma.ml import Respondents
from ppmcli.engines.proxy import overfit_notes
from ppmcli.errors import Note

GRID_POINTS = 60
# Two variances or shapes disagree when their ratio is beyond both this and what chance would give.
TOLERATED_RATIO = 1.5
CHANCE_SDS = 3.0
# With fewer respondents than this times the squared skewness, a mean is far from normally distributed.
UNITS_PER_SKEWNESS = 10


@dataclass(frozen=True)
class Checks:
    values: dict[str, float]
    curves: dict[str, Floats]
    poor_fit: bool
    heavy_residuals: bool  # the outcomes scatter about their regression more than the model allows
    notes: tuple[Note, ...]


def check_fit(cell: Cell, fitted: Respondents) -> Checks:
    x, y, weight = (values[cell.positive] for values in (cell.x, cell.y, cell.weight))
    weight = weight / weight.sum() if weight.sum() > 0 else np.full(len(y), 1 / len(y))
    values: dict[str, float] = {}
    curves = {}
    for name, margin in (("outcome", y), ("proxy", x)):
        found, curves[f"ecdf:{name}"] = _check_margin(margin, weight)
        values |= {f"{name}_{key}": value for key, value in found.items()}
        values[f"{name}_shape"] = float(margin.mean() ** 2 / margin.var())
    values["variance_ratio"] = fitted.shape / values["outcome_shape"]
    values["residual_variance_ratio"] = _residual_ratio(x / x.mean(), y / y.mean(), fitted)
    values["correlation"], values["cross_validated_rho"] = _correlations(cell)
    values["aic_gamma"] = 8 - 2 * fitted.log_likelihood
    values["aic_normal"] = 10 - 2 * _normal_log_likelihood(x / x.mean(), y / y.mean())

    limit = max(math.log(TOLERATED_RATIO), CHANCE_SDS * math.sqrt((1 + 2 / fitted.shape) / len(y)))
    poor_fit = abs(math.log(values["variance_ratio"])) > limit
    notes = [_variance_note(values["variance_ratio"])] if poor_fit else []
    if abs(math.log(values["outcome_shape"] / values["proxy_shape"])) > limit:
        notes.append(_shape_note(values["outcome_shape"], values["proxy_shape"]))
    skewness = float(np.mean((y / y.mean() - 1) ** 3)) * values["outcome_shape"] ** 1.5
    if poor_fit and len(y) < UNITS_PER_SKEWNESS * skewness**2:
        notes.append(_tail_note(skewness))
    if len(cell.proxy.slopes) > 1:
        notes += overfit_notes(values["correlation"], values["cross_validated_rho"])
    heavy_residuals = values["residual_variance_ratio"] > math.exp(limit)
    return Checks(values, curves, poor_fit, heavy_residuals, tuple(notes))


def _correlations(cell: Cell) -> tuple[float, float]:
    """Pearson's correlation of the outcome with its proxy, and with the proxy fitted without that unit."""
    x, y, basis = cell.x[cell.positive], cell.y[cell.positive], cell.proxy.basis[cell.positive]
    kept = 1 - np.vecdot(basis, basis) / cell.proxy.fitted
    left_out = y - np.divide(y - x, kept, out=y - y.mean(), where=kept > 1e-8)
    plain, validated = np.corrcoef([y, x, left_out])[0, 1:]
    return float(plain), float(validated)


def _residual_ratio(x: Floats, y: Floats, fitted: Respondents) -> float:
    squares = (y - conditional_mean(x, fitted.rho)) ** 2
    return float(squares.sum() / conditional_variance(x, fitted.shape, fitted.rho).sum())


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
        "poor_fit",
        f"The respondents' variance is {ratio:,.2f} times the fitted gamma's, so the ML and Bayes standard "
        f"errors are too {'small' if ratio > 1 else 'large'}. Use the MI rows, which take their variance "
        "from the completed data.",
    )


def _tail_note(skewness: float) -> Note:
    return Note(
        "heavy_tail",
        f"A few units dominate the outcome (skewness {skewness:.1f}). With this many respondents, unweighted "
        "intervals tend to fall short on the high side, even those of MI. Larger cells help.",
    )


def _shape_note(outcome: float, proxy: float) -> Note:
    return Note(
        "shapes_differ",
        f"The gamma model gives the outcome and the proxy one shape, but theirs are {outcome:.3g} and "
        f"{proxy:.3g}. Its adjustment may be biased: compare it with `model: normal`.",
    )
