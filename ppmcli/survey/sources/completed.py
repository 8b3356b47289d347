"""Complete cases, imputations and adjusted weights, as a source of statistics."""

from collections.abc import Callable

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.survey.sources.base import Figures, Measure, Source, Target
from ppmcli.survey.sources.distribution import Distribution
from ppmcli.survey.sources.estimators import NOTHING_IMPUTED, Estimator, LevelEstimates


class CompletedSource(Source):
    """The answers, with one block of imputations after another.

    `remake(y, per)` gives an estimator like the target's, for other values.
    """

    def __init__(self, target: Target, remake: Callable[[Floats, Floats | None], Estimator]) -> None:
        super().__init__(target, bool(target.estimator.missing.any()))
        self._remake = remake
        self.take(NOTHING_IMPUTED)

    def take(self, block: Floats) -> None:
        self._block = block
        self._sums: LevelEstimates | None = None
        self._distribution: Distribution | None = None

    def means(self, of: Measure | None = None, per: Floats | None = None) -> Figures:
        if of is None and per is None:
            found = self._of_y()
        else:
            made, missing = self.fixed((of, id(per)), lambda: self._estimator(of, per))
            found = made(self._block if of is None else of(self._block, missing))
        return Figures(found.mean, found.mean_variance, self.target.estimator.df)

    def means_of(self, values: Floats) -> Figures:
        return self.means(
            self.fixed(id(values), lambda: lambda y, rows: np.broadcast_to(values[rows], y.shape))
        )

    def differences(self, other: int) -> Figures:
        made, found = self.target.estimator, self._of_y()
        variance = found.mean_variance + found.mean_variance[:, [other]]
        variance = np.maximum(variance - 2 * made.covariance(self._block, other), 0.0)
        df = made.df if self.target.weighted else made.df + made.df[other]
        return Figures(found.mean - found.mean[:, [other]], variance, df)

    def totals(self) -> Figures:
        found = self._of_y()
        assert found.total is not None and found.total_variance is not None
        return Figures(found.total, found.total_variance, self.target.estimator.df)

    @property
    def distribution(self) -> Distribution:
        if self._distribution is None:
            self._distribution = Distribution(self.target.answers, self._block)
        return self._distribution

    def _of_y(self) -> LevelEstimates:
        if self._sums is None:
            self._sums = self.target.estimator(self._block)
        return self._sums

    def _estimator(self, of: Measure | None, per: Floats | None) -> tuple[Estimator, Ints]:
        y, missing = self.target.estimator.y, self.target.estimator.missing
        values = y if of is None else np.where(missing, np.nan, of(y, np.arange(len(y))))
        return self._remake(values, None if per is None else np.nan_to_num(per)), np.flatnonzero(missing)
