"""The regression of an outcome Y on terms Z in both patterns, given auxiliaries A. A mean is the case without Z.

Source: West, Little, Andridge, Boonstra, Ware, Pandit and Alvarado-Leiton (2021), "Assessing selection bias in
regression coefficients estimated from nonprobability samples", Annals of Applied Statistics. Given Z, the
model is that of mixture.py.

1. Regress Y on (Z, A) among respondents, with slopes c on A. The proxy is X = c'A.
2. In each pattern k, regress X on Z: coefficients h_k and residual variance v_k. Among respondents, Y on Z has
   coefficients beta_0 and residual variance t_0. In a probit model Y is latent, and t_0 = 1 + v_0.
3. With rho^2 = v_0 / t_0 and G = g / rho, the others have beta_1 = beta_0 + G (h_1 - h_0) and
   t_1 = t_0 + G^2 (v_1 - v_0).
4. Bayes draws the coefficients of step 1, then the variances, then (h_0, beta_0) and h_1 from their normal
   posteriors. Variances that break the model's constraint are replaced by one direct draw from the truncated
   posterior (constraint.py), so that no draw is ever repeated.

Everything is in a basis in which the respondents' Z is white, and their A is white and uncorrelated with Z.
There h_0 is 0, and v_0 is |c|^2. Each result has a row for each value of phi or each draw.
"""

from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.base import Sample
from ppmcli.engines.constraint import ordered_variances
from ppmcli.engines.mixture import FEWEST_FOR_VARIANCE, draw_covariance, draw_variates, g, variance_floor
from ppmcli.engines.proxy import Proxy
from ppmcli.engines.regression import Whitening, whitening, with_intercept
from ppmcli.engines.selection.others import Others

NO_VARIANCE = 1e-10  # as a share of the respondents'


@dataclass(frozen=True)
class Patterns:
    """What the predictors say of the others. Z has q columns, and p = q + 1 with the intercept. A has a columns."""

    others: Others
    basis: Whitening  # of (Z, A)
    products: Floats  # (p, p): the others' mean of (1, Z)(1, Z)'; the respondents' is the identity
    root: Floats  # (p, its rank): its `inverse_root`
    gaps: Floats  # (p, a): the others' regression of A on (1, Z)
    residual: Floats  # (a, a): its residual covariance

    @property
    def terms(self) -> int:
        """q."""
        return len(self.products) - 1

    def ratio(self, slopes: Floats) -> Floats:
        """v_1 / v_0 for each row of slopes on A."""
        return np.einsum("...i,...i", slopes @ self.residual, slopes) / np.einsum("...i,...i", slopes, slopes)

    def worth(self, slopes: Floats) -> float:
        """See `Others.worth`."""
        gap = self.gaps @ slopes
        return self.others.worth(
            float(self.ratio(slopes)), float(gap @ self.products @ gap / (slopes @ slopes))
        )

    def borrows_variance(self, slopes: Floats) -> bool:
        """Whether the others' variance of X is not known, or they are too few or too alike to have one."""
        too_few = round(self.worth(slopes)) - (self.root.shape[1] - 1) < FEWEST_FOR_VARIANCE
        return too_few or not self.others.has_covariances or float(self.ratio(slopes)) < NO_VARIANCE


@dataclass(frozen=True)
class Regressions:
    """Y on (1, Z) in both patterns."""

    respondents: Floats  # (rows, p): beta_0
    others: Floats  # (rows, p): beta_1
    at_random: Floats  # (rows, p): what beta_1 would be at lambda = 0
    variance: Floats  # (rows,): t_0
    others_variance: Floats  # (rows,): t_1
    rejected: float = 0.0  # the share of plain draws that broke the variance constraint


def inverse_root(products: Floats) -> Floats:
    """A matrix R, with a column for each dimension that `products` has, such that R R' is its pseudo-inverse."""
    variances, axes = np.linalg.eigh(products)
    kept = variances > NO_VARIANCE
    return axes[:, kept] / np.sqrt(variances[kept])


def find_patterns(sample: Sample, others: Others, terms: int = 0) -> Patterns:
    """The first `terms` columns are Z. The sample has at least one row without an answer."""
    basis = whitening(sample.z[sample.responded])
    white = basis(sample.z[~sample.responded])
    design, auxiliary = with_intercept(white[:, :terms]), white[:, terms:]
    products = design.T @ design / len(design)
    root = inverse_root(products)
    gaps = root @ (root.T @ (design.T @ auxiliary)) / len(design)
    residual = auxiliary - design @ gaps
    return Patterns(others, basis, products, root, gaps, residual.T @ residual / len(design))


def estimate_regressions(patterns: Patterns, fitted: Floats, unexplained: float, phi: Floats) -> Regressions:
    """ML. `fitted` holds the intercept and slopes of step 1, and `unexplained` is its residual variance."""
    beta, slopes = np.split(fitted, [patterns.terms + 1])
    variance = unexplained + float(slopes @ slopes)
    rho = float(np.sqrt(slopes @ slopes / variance))
    ratio = 1.0 if patterns.borrows_variance(slopes) else patterns.ratio(slopes)
    gain, gap, rows = g(phi, rho), patterns.gaps @ slopes, np.ones((len(phi), 1))
    others_variance = variance * (1 + gain**2 * (np.maximum(ratio, variance_floor(phi, rho)) - 1))
    others = beta + np.outer(gain / rho, gap)
    return Regressions(rows * beta, others, rows * (beta + gap), rows[:, 0] * variance, others_variance)


def draw_linear(patterns: Patterns, proxy: Proxy, phi: Floats, rng: np.random.Generator) -> Regressions:
    """One posterior draw for each element of `phi`."""
    q, r, count = patterns.terms, proxy.respondents, len(phi)
    beta, fitted = np.append(proxy.y_mean, proxy.slopes[:q]), proxy.slopes[q:]
    slopes = proxy.draw_slopes(count, rng)[:, q:]
    noise = rng.standard_normal((2, count, q + 1))
    worth = patterns.worth(fitted)
    error = _others_error(patterns, worth, count, rng)

    # Given Z, the patterns are like samples with q fewer units each. X and Y are in their SDs in such a sample.
    xx, yy = np.einsum("ij,ij->i", slopes, slopes), proxy.residual_variance + float(fitted @ fitted)
    x_sd, y_sd = np.sqrt(xx * r / (r - q))[:, None], np.sqrt(yy * r / (r - q))
    rho = np.clip(slopes @ fitted / np.sqrt(xx * yy), -1.0, 1.0)
    squares = None if patterns.borrows_variance(fitted) else worth * patterns.ratio(slopes) * (r - q) / r
    sizes = r - q, worth - (patterns.root.shape[1] - 1)
    variates = draw_variates(*sizes, squares, count, rng)
    drawn, rejected = draw_covariance(*sizes, rho, squares, phi, variates, rng)

    slope = (drawn.xy / drawn.xx)[:, None]
    x = noise[0] * np.sqrt(drawn.xx / r)[:, None]
    y = slope * x + noise[1] * np.sqrt(np.maximum(drawn.yy - drawn.xy**2 / drawn.xx, 0.0) / r)[:, None]
    gap = y_sd * (slopes @ patterns.gaps.T / x_sd + error * np.sqrt(drawn.missing_xx)[:, None] - x)
    respondents = beta + y_sd * y
    return Regressions(
        respondents,
        respondents + drawn.shift[:, None] * gap,
        respondents + slope * gap,
        y_sd**2 * drawn.yy,
        y_sd**2 * (drawn.yy + drawn.shift**2 * (drawn.missing_xx - drawn.xx)),
        rejected,
    )


def draw_latent(
    patterns: Patterns, fitted: Floats, drawn: Floats, phi: Floats, rng: np.random.Generator
) -> Regressions:
    """One posterior draw for each row of `drawn`, which holds draws of the probit coefficients `fitted`.

    They fix rho through v_0, so rho is not drawn again.
    """
    p, r, count = patterns.terms + 1, patterns.others.respondents, len(drawn)
    slopes, worth = drawn[:, p:], patterns.worth(fitted[p:])
    xx = np.einsum("ij,ij->i", slopes, slopes)
    variance = r * xx / rng.chisquare(r - p, count)
    x = rng.standard_normal((count, p)) * np.sqrt(variance / r)[:, None]
    error, rho = _others_error(patterns, worth, count, rng), np.sqrt(variance / (1 + variance))

    ratio, broken = np.ones(count), np.zeros(count, dtype=bool)
    if not patterns.borrows_variance(fitted[p:]):
        df, floor = worth - patterns.root.shape[1], variance_floor(phi, rho)
        squares = worth * xx * np.maximum(patterns.ratio(slopes), NO_VARIANCE)
        ratio = squares / rng.chisquare(df, count) / variance
        broken = ratio < floor
        larger, smaller, _ = ordered_variances(squares[broken], df, (floor * r * xx)[broken], r - p, rng)
        ratio[broken] = floor[broken] * larger / smaller

    gain, respondents = g(phi, rho), drawn[:, :p] + x
    gap = slopes @ patterns.gaps.T + error * np.sqrt(ratio * variance)[:, None] - x
    others_variance = (1 + variance) * np.maximum(1 + gain**2 * (ratio - 1), NO_VARIANCE)
    others = respondents + (gain / rho)[:, None] * gap
    return Regressions(
        respondents, others, respondents + gap, 1 + variance, others_variance, float(broken.mean())
    )


def _others_error(patterns: Patterns, worth: float, count: int, rng: np.random.Generator) -> Floats:
    """Draws of the error of h_1, for a v_1 of 1."""
    return rng.standard_normal((count, patterns.root.shape[1])) @ patterns.root.T / np.sqrt(worth)
