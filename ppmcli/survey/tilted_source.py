"""Tilting at one phi, as a source of statistics. Its cost is linear in the units and in the levels."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.engines.tilting.prediction import (
    Prediction,
    is_skewed,
    linear_prediction,
    log_columns,
    proportional_prediction,
)
from ppmcli.survey.level_terms import LevelTerms
from ppmcli.survey.sources.base import Figures, Measure, Source, Target
from ppmcli.survey.sources.distribution import Answers, Distribution
from ppmcli.survey.sources.estimators import NOTHING_IMPUTED
from ppmcli.survey.tilted import Tilted
from ppmcli.survey.tilted_rows import Subgroups
from ppmcli.survey.tilted_totals import Levels


def tilted_totals(tilted: Tilted, phi: float, prediction: Prediction, groups: Subgroups) -> Levels:
    """Where the levels are fewer than the rows that they would share, each gets a row of its own."""
    count, tilt = len(groups.domain.levels), tilted.tilt(phi)
    if count > len(prediction.regression.columns):
        return tilt.level_totals(prediction, groups.level, count)
    found, nothing = (
        tilt.totals(prediction, groups.level == np.arange(count)[:, None]),
        np.zeros(len(groups.level)),
    )
    parts = (
        LevelTerms(groups.level, nothing, np.eye(count), rows)
        for rows in (found.terms, found.errors, found.unseen)
    )
    return Levels(found.estimate, *parts)


class TiltedSource(Source):
    """Of the target's variable, whose `prediction` is given.

    `settled` holds each level's total of it, with the nonrespondents' part kept within what is possible.
    """

    def __init__(
        self,
        target: Target,
        tilted: Tilted,
        phi: float,
        groups: Subgroups,
        prediction: Prediction,
        settled: Floats | None,
        proportion: bool,
    ) -> None:
        super().__init__(target, modelled=True)
        self._tilted, self._phi, self._groups, self._prediction = tilted, phi, groups, prediction
        self._settled, self._proportion = settled, proportion
        self._y, self._weight = target.estimator.y, target.estimator.weights

    def means(self, of: Measure | None = None, per: Floats | None = None) -> Figures:
        if of is None and per is None:
            return replace(self._plain_means, variance=self._plain_means.variance + self._unseen_events)
        rows = np.arange(len(self._y))
        found = self._of_y if of is None else self._totals(self._tilted.predict(of(self._y, rows)))
        return self._figures(_over(found, self._sizes if per is None else self._of_other(per)))

    def means_of(self, values: Floats) -> Figures:
        return self._figures(_over(self._of_other(values), self._sizes))

    def differences(self, other: int) -> Figures:
        means, units = _over(self._of_y, self._sizes), self._groups.units
        parts = (_less_level(part, other) for part in _parts(means))
        found = self._figures(
            Levels(means.estimate - means.estimate[other], *parts), units + units[other] - 1
        )
        return replace(found, variance=found.variance + self._unseen_events + self._unseen_events[:, [other]])

    def totals(self) -> Figures:
        found = self._figures(self._of_y)
        return replace(found, variance=found.variance + self._unseen_events * self._groups.weight**2)

    @cached_property
    def distribution(self) -> Distribution:
        """Of the respondents, each with its own weight and that which it carries for nonrespondents."""
        tilt, made = self._tilted.tilt(self._phi), self.target.estimator
        weight = np.where(self._weight > 0, tilt.proxy.known + tilt.lent, 0.0)
        answers = Answers(np.nan_to_num(self._y), weight, made.level, len(made.weight))
        return Distribution(answers, NOTHING_IMPUTED)

    @cached_property
    def _of_y(self) -> Levels:
        found, groups = self._totals(self._prediction), self._groups
        if self._settled is not None:
            return replace(found, estimate=self._settled)
        least, most = (
            groups.observed + np.where(groups.missing > 0, limit, 0.0) * groups.missing
            for limit in self._tilted.limits
        )
        return replace(found, estimate=np.clip(found.estimate, least, most))

    @cached_property
    def _sizes(self) -> Levels:
        return self._known(np.ones(len(self._y)))

    @cached_property
    def _plain_means(self) -> Figures:
        return self._figures(_over(self._of_y, self._sizes))

    @cached_property
    def _unseen_events(self) -> Floats:
        """Where all of a subgroup's respondents agree, what a share's variance lacks of a binomial one."""
        groups, share = self._groups, self._plain_means.estimate
        observed = np.bincount(groups.level, self._weight * np.nan_to_num(self._y))[: len(groups.weight)]
        agree = (observed == 0) | (observed + groups.missing >= groups.weight * (1 - 1e-12))
        binomial = share * (1 - share) / np.maximum(groups.effective, 1.0)
        return np.where(agree & self._proportion, np.maximum(binomial - self._plain_means.variance, 0.0), 0.0)

    def _totals(self, prediction: Prediction) -> Levels:
        return tilted_totals(self._tilted, self._phi, prediction, self._groups)

    def _of_other(self, values: Floats) -> Levels:
        """One that has missing values is predicted as y is, so that in a ratio their errors cancel."""
        if not np.isnan(values).any():
            return self._known(values)
        proxy = self._tilted.tilt(self._phi).proxy
        data = replace(proxy.data, y=np.where(proxy.data.responded, values, 0.0))
        if not self._prediction.proportional:
            return self._totals(linear_prediction(data.y, self._prediction.regression))
        if is_skewed(data):
            return self._totals(proportional_prediction(data, log_columns(data), 1.0 * (proxy.weight > 0)))
        return self._totals(self._tilted.predict(values))

    def _known(self, values: Floats) -> Levels:
        count, terms = len(self._groups.weight), values * self._weight
        known = LevelTerms(self._groups.level, terms, np.zeros((count, 1)), np.zeros((1, len(terms))))
        nothing = replace(known, local=np.zeros(len(terms)))
        return Levels(known.within(terms[None])[:, 0], known, nothing, nothing)

    def _figures(self, found: Levels, units: Floats | None = None) -> Figures:
        pooled = self._tilted.pooled_levels(found, self._groups.units if units is None else units)
        return Figures(pooled.estimate[None], pooled.se[None] ** 2, pooled.df, pooled.fmi)


def _parts(levels: Levels) -> tuple[LevelTerms, ...]:
    return levels.terms, levels.errors, levels.unseen


def _over(first: Levels, second: Levels) -> Levels:
    """Each level's ratio. It is 0 where the denominator is, so that the other levels stay finite."""
    inverse = 1 / np.where(second.estimate == 0, np.inf, second.estimate)
    ratio, parts = first.estimate * inverse, []
    for top, bottom in zip(_parts(first), _parts(second), strict=True):
        less = bottom.by_level(-ratio)
        coefficients, shared = (
            np.hstack([top.coefficients, less.coefficients]),
            np.vstack([top.shared, less.shared]),
        )
        parts.append(LevelTerms(top.level, top.local + less.local, coefficients, shared).by_level(inverse))
    return Levels(ratio, *parts)


def _less_level(terms: LevelTerms, other: int) -> LevelTerms:
    """The other level's own part becomes one more row that all levels share."""
    coefficients = np.column_stack(
        [terms.coefficients - terms.coefficients[other], -np.ones(len(terms.coefficients))]
    )
    return replace(
        terms,
        coefficients=coefficients,
        shared=np.vstack([terms.shared, terms.local * (terms.level == other)]),
    )
