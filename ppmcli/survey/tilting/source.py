"""Tilting as a source of statistics. Every figure is made from its totals, with a row for each phi."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.engines.tilting.prediction import has_long_tail
from ppmcli.survey.domain import Domain
from ppmcli.survey.influence import Influence
from ppmcli.survey.sources.base import Figures, LevelUnits, Measure, Source, Target
from ppmcli.survey.sources.data_set import DataSet
from ppmcli.survey.sources.distribution import Answers, Distribution
from ppmcli.survey.sources.estimators import NOTHING_IMPUTED
from ppmcli.survey.tilting.fit import Tilt
from ppmcli.survey.variance import Variance


class TiltedUnits(LevelUnits):
    """Only the answers that have some weight count as respondents."""

    def __init__(self, y: Floats, weight: Floats, domain: Domain, single_psu: Mask) -> None:
        super().__init__(y, weight, domain.codes, domain.size)
        self.respondents, self.single_psu = domain.sums((weight > 0) & ~self.missing), single_psu

    @cached_property
    def effective_count(self) -> Floats:
        carried = self.weights * ~self.missing
        size, squares = (np.bincount(self.level, part, len(self.count)) for part in (carried, carried**2))
        return np.maximum(size**2 / np.maximum(squares, 1e-300), 1.0)


class TiltedSource(Source):
    """Of the tilted variable or, for an item with categories, of the one at `position`.

    The nonrespondents' part of its total is multiplied by `factor`. `whole` is the tilt's domain without subgroups.
    """

    def __init__(
        self,
        target: Target,
        tilt: Tilt,
        whole: Domain,
        position: int,
        variance: Variance,
        proportion: bool,
        factor: float = 1.0,
    ) -> None:
        super().__init__(target, modelled=True)
        self._tilt, self._position, self._variance, self._proportion = tilt, position, variance, proportion
        self._domain, self._units, self._factor = target.domain, target.units, factor
        self._whole = whole

    def means(self, of: Measure | None = None, per: Floats | None = None) -> Figures:
        if of is None and per is None:
            return _widened(self._plain_means, self._unseen_events) if self._proportion else self._plain_means
        if of is None and per is not None:
            return self._figures(self._of_y / self._of_other(per))
        assert of is not None
        y = self._units.y
        above, below = of(y, np.arange(len(y))), np.ones(len(y)) if per is None else per
        return self._figures(self._tilt.weighted_ratio(above, below, self._domain))

    def means_of(self, values: Floats) -> Figures:
        return self._figures(self._of_other(values) / self._sizes)

    def differences(self, other: int) -> Figures:
        gaps = self.mean - self.mean.for_each(self.mean.terms.domain, other)
        figures = self._figures(gaps, self._units.count[other] - 1)
        if not self._proportion:
            return figures
        return _widened(figures, self._unseen_events + self._unseen_events[..., [other]])

    def totals(self) -> Figures:
        figures = self._figures(self._of_y)
        return (
            _widened(figures, self._unseen_events * self._sizes.estimate**2) if self._proportion else figures
        )

    @cached_property
    def distribution(self) -> Distribution:
        """Of the respondents, each with its own weight and that which it carries for nonrespondents."""
        domain, weight = self._domain, self._tilt.weights(self._domain)
        return Distribution(
            Answers(np.nan_to_num(self._units.y), weight, domain.codes, domain.size), NOTHING_IMPUTED
        )

    def data_sets(self, least: float, with_mean: bool) -> Iterator[DataSet]:
        y, tilt, count = np.nan_to_num(self._units.y), self._tilt, self._units.count

        def of(domain: Domain, units: Floats, whole: DataSet | None) -> DataSet:
            return DataSet(
                y,
                tilt.weights(domain),
                domain,
                lambda values: tilt.weighted_total(values, domain),
                lambda influence: self._variance.of(influence, units),
                whole,
            )

        data = of(self._domain, count, of(self._whole, count.sum(keepdims=True), None))
        own = np.abs(self._units.weights) * ~self._units.missing
        is_skewed = with_mean and own @ y > 0 and has_long_tail(y, own)
        yield data.held_to(self.mean) if is_skewed else data

    @cached_property
    def _of_y(self) -> Influence:
        if self._factor != 1:
            return self._tilt.shifted(self._domain, self._position, self._factor)
        return self._tilt.total(self._domain, self._position)

    @cached_property
    def _sizes(self) -> Influence:
        return self._tilt.size(self._domain)

    @cached_property
    def mean(self) -> Influence:
        return self._of_y / self._sizes

    @cached_property
    def _plain_means(self) -> Figures:
        return self._figures(self.mean)

    @cached_property
    def _unseen_events(self) -> Floats:
        """Where all of a subgroup's respondents agree, what a share's variance lacks of a binomial one."""
        units, share = self._units, self.mean.estimate
        events = self._domain.sums((units.y == 1) & (units.weights > 0))
        agree = (events == 0) | (events == units.respondents)
        binomial = share * (1 - share) / units.effective_count
        return agree * np.maximum(binomial - self._plain_means.variance, 0.0)

    def _of_other(self, values: Floats) -> Influence:
        return self.fixed(id(values), lambda: self._tilt.total_beside(values, self._domain))

    def _figures(self, influence: Influence, more_units: float = 0.0) -> Figures:
        pooled = self._variance.of(influence, self._units.count + more_units)
        return Figures(np.atleast_2d(pooled.estimate), np.atleast_2d(pooled.se) ** 2, pooled.df, pooled.fmi)


def _widened(figures: Figures, variance: Floats) -> Figures:
    return Figures(figures.estimate, figures.variance + variance, figures.df, figures.fmi)
