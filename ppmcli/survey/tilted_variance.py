"""From the linearized values of tilted estimates to their variances, degrees of freedom and FMI."""

from collections.abc import Sequence

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.survey.design import Design, Replicates
from ppmcli.survey.estimators import estimator, total_covariance
from ppmcli.survey.pooling import Pooled
from ppmcli.survey.response_phase import sampled_share
from ppmcli.survey.scope import Scope
from ppmcli.survey.tilted_totals import Linear

AT_ONCE = 16  # totals whose covariance matrix is made for its diagonal


class TiltedVariance:
    """`design` is of the sample's units. With a `scope`, the variance is taken over its units instead."""

    def __init__(self, design: Design | None, scope: Scope | None) -> None:
        self._scope, self._design = scope, design if scope is None else scope.design
        self._sampled = sampled_share(self._design)
        self._estimator = None
        if self._design is not None:
            weight = self._design.weight
            self._per_weight = 1 / np.where(weight > 0, weight, np.inf)
            if not isinstance(self._design.variance, Replicates):
                self._estimator = estimator(np.full(len(weight), np.nan), self._design)

    def __call__(self, found: Linear, units: Floats) -> Pooled:
        """`units` counts those behind each estimate. Without a design, it sets the degrees of freedom."""
        terms, response = found.terms, found.errors**2 + found.unseen**2
        if self._scope is not None:
            terms, response = _with_scope(terms, response, self._scope)
        if self._design is None:
            df = np.maximum(units - 1.0, 1.0)
            sampling = np.einsum("ij,ij->i", terms, terms) * (df + 1) / df
        else:
            df, sampling = np.full(len(terms), max(self._design.df, 1.0)), self._of_sums(terms)
        # The design's variance holds the share 1 - f of the variance from nonresponse. The rest is added.
        variance = sampling if self._sampled is None else sampling + response @ self._sampled
        lost, positive = response.sum(axis=1), np.where(variance > 0, variance, np.inf)
        fmi = np.minimum(lost / positive, 1.0)
        # Satterthwaite's rule, in which a few large residuals leave few degrees of freedom.
        response /= np.maximum(positive, lost)[:, None]
        unsteady = np.einsum("ij,ij->i", response, response) / 2 + (1 - fmi) ** 2 / df
        df = 1 / np.maximum(np.maximum(unsteady, (sampling / positive) ** 2 / df), (variance == 0) / df)
        return Pooled(found.estimate, np.sqrt(variance), df, fmi, np.full(len(df), np.nan))

    def single_psu(self, members: Mask) -> Mask:
        """Which subgroups lie in one sampled PSU: their size has a variance, and no mean in them has one."""
        if self._design is None or not self._design.may_be_clustered:
            return np.zeros(len(members), dtype=bool)
        if self._scope is not None:
            members = _spread(members, self._scope.rows, len(self._design.weight))
        share = members * self._design.weight
        share /= np.maximum(share.sum(axis=1), 1e-300)[:, None]
        probe = np.sin(np.arange(share.shape[1]) ** 1.5)
        return (self._of_sums(share * (probe - (share @ probe)[:, None])) < 1e-13) & (
            self._of_sums(share) > 1e-10
        )

    def _of_sums(self, terms: Floats) -> Floats:
        assert self._design is not None
        values = terms * self._per_weight
        if self._estimator is not None:
            variance = self._estimator(values).total_variance
            assert variance is not None
            return variance[:, 0]
        parts = (values[at : at + AT_ONCE] for at in range(0, len(values), AT_ONCE))
        return np.concatenate([np.diag(total_covariance(part, self._design)) for part in parts])


def mixed(parts: Sequence[Pooled], chances: Floats) -> Pooled:
    """The mean and variance of a mixture of estimates. Their spread counts as missing information."""
    if len(parts) == 1:
        return parts[0]
    estimates, variances = (
        np.array([part.estimate for part in parts]),
        np.array([part.se for part in parts]) ** 2,
    )
    estimate = chances @ estimates
    between = chances @ (estimates - estimate) ** 2
    variance = chances @ variances + between
    lost = chances @ (variances * [part.fmi for part in parts]) + between
    df = np.min([part.df for part in parts], axis=0)
    fmi = lost / np.where(variance > 0, variance, np.inf)
    return Pooled(estimate, np.sqrt(variance), df, fmi, parts[0].mc_error)


def _with_scope(terms: Floats, response: Floats, scope: Scope) -> tuple[Floats, Floats]:
    """Adds the error of the fitted probabilities, and the chance in whether each unknown unit is in scope."""
    of_fit, count = (terms @ scope.gradient.T) @ scope.influence, scope.influence.shape[1]
    response = response + terms**2 * ((1 - scope.probability) / np.maximum(scope.probability, 1e-300))
    return of_fit + _spread(terms, scope.rows, count), of_fit**2 + _spread(response, scope.rows, count)


def _spread(values: Floats, rows: Ints, count: int) -> Floats:
    spread = np.zeros((len(values), count))
    spread[:, rows] = values
    return spread
