"""Units that may be out of scope: the probability that each is in, and the error of that estimate.

1. Among the units whose scope is known, fit a weighted logistic regression of being in scope on the
   predictors. With too few units on either side, take their overall rate.
2. Multiply the weight of each unit of unknown scope by its fitted probability.
3. Add the fit's linearized values to those of every total. Units known to be out of scope have such
   values too, so the variance is taken over more rows than the outcome has.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.regression import independent_columns, newton, whitening, with_intercept
from ppmcli.survey.design.base import Design

UNITS_PER_COLUMN = 5  # on the rarer side
# A normal prior with this SD on each standardized direction keeps a separated fit finite.
PRIOR_SD = 10.0
SETTLED = 2.0  # a condition holds on grounds that no unit in doubt has, so the unit is no evidence for them
SHOWN = 3.0  # the unit would be in doubt with the others, but it answered or gave a bracket
LEAST = 1e-4  # of a chance that is lowered, since those who answered have left the group


@dataclass(frozen=True)
class Scope:
    """For the n units of an outcome's sample, among the N that also hold those known to be out of scope."""

    probability: Floats  # (n,)
    rows: Ints  # (n,) positions among the N
    design: Design | None  # of the N
    gradient: Floats  # (k, n) of the logarithm of `factor` in the coefficients
    influence: Floats  # (k, N) the coefficients' error is the sum of the columns
    # (n,) each, where there is a `within_weight`: see survey/within.py. Its fit is then among the coefficients.
    within: Floats | None = None
    dispersion: Floats | None = None

    @classmethod
    def certain(cls, rows: Ints, units: int) -> "Scope":
        return cls(np.ones(len(rows)), rows, None, np.empty((0, len(rows))), np.empty((0, units)))

    def take(self, rows: Ints) -> "Scope":
        return replace(
            self,
            probability=self.probability[rows],
            rows=self.rows[rows],
            gradient=self.gradient[:, rows],
            within=None if self.within is None else self.within[rows],
            dispersion=None if self.dispersion is None else self.dispersion[rows],
        )

    @property
    def factor(self) -> Floats:
        """On each unit's weight."""
        return self.probability if self.within is None else self.probability * self.within

    @property
    def odds_out(self) -> Floats:
        """Times a unit's squared term, the variance from whether it is in scope, and from a predicted factor."""
        more = 0.0 if self.dispersion is None else self.dispersion
        return (1 - self.probability + more) / np.maximum(self.probability, 1e-100)


def fit_scope(
    states: Sequence[Floats], z: Floats, design: Design | None, rows: Ints, weight: Floats | None = None
) -> Scope:
    """Each of `states` is one condition of being in scope: 1 or more if it holds, 0 if not, and NaN if unknown.

    The states, the (N, p) predictors and the design cover the same N units, and `rows` are those in the
    outcome's sample. A later condition is taken given the earlier ones, and is NaN where one of those fails.
    A `weight` takes the place of the design's.
    """
    if weight is None:
        weight = np.ones(len(z)) if design is None else design.weight
    probability = np.ones(len(rows))
    gradients, influences = [np.empty((0, len(rows)))], [np.empty((0, len(z)))]
    for state in states:
        unknown, inside = np.isnan(state), state == 1
        known = weight * (state <= 1)
        if not unknown[rows].any() or not known[~inside].any():
            continue
        columns = _columns(z, known, inside)
        fitted, influence = _logistic(columns, inside, known)
        slopes = columns.T  # of the log odds
        if (state[rows] == SHOWN).any():
            counted = np.bincount(rows, weight[rows], len(z))
            fitted, slopes, influence = _given_silence(state, counted, fitted, slopes, influence)
        probability *= np.where(unknown, fitted, 1.0)[rows]
        gradients.append((slopes * (unknown * (1 - fitted)))[:, rows])
        influences.append(influence)
    return Scope(probability, rows, design, np.vstack(gradients), np.vstack(influences))


def _given_silence(
    state: Floats, weight: Floats, fitted: Floats, slopes: Floats, influence: Floats
) -> tuple[Floats, Floats, Floats]:
    """The same three, for units that gave no answer where others in doubt did. The share that did is estimated too."""
    shown = weight * (state == SHOWN)
    expected = (shown + weight * np.isnan(state)) * fitted
    size = expected.sum() + 1e-300
    answering = min(shown.sum() / size, 1 - LEAST)
    if answering < 1 - LEAST:
        of_share = shown - answering * expected - answering * (slopes @ (expected * (1 - fitted))) @ influence
        slopes = np.vstack([slopes, np.full(len(state), -1 / (1 - answering))])
        influence = np.vstack([influence, of_share / size])
    return np.maximum(fitted * (1 - answering) / (1 - fitted * answering), LEAST), slopes, influence


def _columns(z: Floats, known: Floats, inside: Floats) -> Floats:
    """An intercept, and the whitened predictors if the known units can support them."""
    counts = known > 0
    rarer = min(np.count_nonzero(counts & inside), np.count_nonzero(counts & ~inside))
    complete = z[:, np.isfinite(z).all(axis=0)]
    kept = complete[:, independent_columns(complete[counts])]
    if rarer < UNITS_PER_COLUMN * (1 + kept.shape[1]):
        return np.ones((len(z), 1))
    return with_intercept(whitening(kept[counts])(kept))


def _logistic(columns: Floats, inside: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Fitted probabilities, and each unit's influence on the coefficients."""
    weight = known * (known.sum() / (known @ known))  # they sum to Kish's count
    precision = np.append(0.0, np.full(columns.shape[1] - 1, PRIOR_SD**-2))
    coefficients, covariance, _ = newton(columns, inside, "logit", precision, weight)
    fitted = special.expit(columns @ coefficients)
    return fitted, covariance @ (columns.T * (weight * (inside - fitted)))
