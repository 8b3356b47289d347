"""Complete cases, imputations and adjusted weights, as a source of statistics."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.survey.design.base import Design
from ppmcli.survey.domain import Domain
from ppmcli.survey.influence import Influence
from ppmcli.survey.sources.base import Figures, Measure, Source, Target
from ppmcli.survey.sources.data_set import DataSet
from ppmcli.survey.sources.distribution import Distribution
from ppmcli.survey.sources.estimators import NOTHING_IMPUTED, Estimator, LevelEstimates, estimator
from ppmcli.survey.variance import Variance

# From y, which is NaN for nonrespondents, a domain, and the denominator of a ratio or None.
MakeEstimator = Callable[[Floats, Domain, Floats | None], Estimator]


def design_estimator(
    design: Design | None, complete_cases: bool, y: Floats, domain: Domain, per: Floats | None
) -> Estimator:
    if complete_cases:
        answered = ~np.isnan(y)
        y, domain = np.where(answered, y, 0.0), domain.only(answered)
    return estimator(y, design, domain.codes, domain.size, per)


class CompletedSource(Source):
    """The answers `y`, with one block of imputations after another.

    `of_scope` is what units of unknown scope add to the variance of each level's total.
    """

    def __init__(
        self,
        y: Floats,
        domain: Domain,
        make: MakeEstimator,
        weighted: bool,
        completed: bool,
        of_scope: Floats | None = None,
    ) -> None:
        self.estimator, self._y, self._make = make(y, domain, None), y, make
        super().__init__(Target(domain, weighted, self.estimator, completed), self.estimator.has_missing)
        self._of_scope = None if of_scope is None else np.resize(of_scope, len(self.estimator.weight))
        self.take(NOTHING_IMPUTED)

    def fresh(self) -> "CompletedSource":
        """For another set of imputations. It shares the estimator, and nothing that a block has fixed."""
        source = copy(self)
        source._fixed = {}
        return source

    def take(self, block: Floats) -> None:
        self._block = block
        self._sums: LevelEstimates | None = None
        self._distribution: Distribution | None = None

    def means(self, of: Measure | None = None, per: Floats | None = None) -> Figures:
        if of is None and per is None:
            sums = self._of_y()
        else:
            other, missing = self.fixed((of, id(per)), lambda: self._other_estimator(of, per))
            sums = other(self._block if of is None else of(self._block, missing))
        return Figures(sums.mean, sums.mean_variance, self.estimator.df)

    def means_of(self, values: Floats) -> Figures:
        return self.means(
            self.fixed(id(values), lambda: lambda y, rows: np.broadcast_to(values[rows], y.shape))
        )

    def differences(self, other: int) -> Figures:
        sums, df = self._of_y(), self.estimator.df
        variance = sums.mean_variance + sums.mean_variance[:, [other]]
        variance = np.maximum(variance - 2 * self.estimator.covariance(self._block, other), 0.0)
        return Figures(
            sums.mean - sums.mean[:, [other]], variance, df if self.target.weighted else df + df[other]
        )

    def totals(self) -> Figures:
        sums = self._of_y()
        assert sums.total is not None and sums.total_variance is not None
        return Figures(sums.total, sums.total_variance, self.estimator.df, of_scope=self._of_scope)

    @property
    def distribution(self) -> Distribution:
        if self._distribution is None:
            self._distribution = Distribution(self.estimator.answers, self._block)
        return self._distribution

    def data_sets(self, least: float, with_mean: bool) -> Iterator[DataSet]:
        units, y = self.estimator, np.nan_to_num(self._y)
        weight = units.weights * (units.missing | ~np.isnan(self._y))
        variance = Variance(None, sampling=units.sampling)

        def of(domain: Domain, count: Floats, whole: DataSet | None) -> DataSet:
            return DataSet(
                y,
                weight,
                domain,
                lambda values: Influence.known(domain, weight * values),
                lambda influence: variance.of(influence, count),
                whole,
            )

        # The estimator has a level for the units that don't count, which a whole sample's domain lacks.
        everyone, levels = self.fixed(
            DataSet, lambda: (Domain.whole(len(y)), Domain("", units.level, ("",) * len(units.weight)))
        )
        whole = of(everyone, everyone.sums(weight != 0), None)
        data = of(levels, units.count, whole)
        for imputed in self._block:
            y = y.copy()
            y[units.missing] = np.maximum(imputed, least)
            yield replace(data, y=y, whole=replace(whole, y=y))

    def _of_y(self) -> LevelEstimates:
        if self._sums is None:
            self._sums = self.estimator(self._block)
        return self._sums

    def _other_estimator(self, of: Measure | None, per: Floats | None) -> tuple[Estimator, Ints]:
        y = self._y
        values = y if of is None else np.where(np.isnan(y), np.nan, of(y, np.arange(len(y))))
        other = self._make(values, self.target.domain, None if per is None else np.nan_to_num(per))
        return other, np.flatnonzero(self.estimator.missing)
