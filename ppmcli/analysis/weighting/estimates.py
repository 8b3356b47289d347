"""Means and totals under adjusted weights, in the form that the shared pooling code takes."""

from dataclasses import replace

import numpy as np

from ppmcli.analysis.checks import replicate_notes
from ppmcli.analysis.weighting.adjustment import Adjustment
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.errors import Note
from ppmcli.survey.completed import Domain, Estimands, Result
from ppmcli.survey.design import Design, Strata
from ppmcli.survey.estimators import Estimator, Statistics, estimator
from ppmcli.survey.response_phase import reweighting_variance, sampled_share


class Reweighted(Estimator):
    """The mean of those who report a value. The total gives that mean to respondents who skipped the item."""

    def __init__(self, y: Floats, applies: Mask, adjustment: Adjustment, codes: Ints, levels: int) -> None:
        reported = ~np.isnan(y)
        level = np.where(reported & (codes >= 0), codes, levels)
        super().__init__(np.where(reported, y, 0.0), adjustment.weight, level, levels + 1)
        self._base = adjustment.base
        ones = np.ones(len(y))
        sizes = adjustment.totals(ones, level, levels + 1)
        self.empty_replicates = np.count_nonzero(sizes == 0, axis=0) * (self.count > 1)
        shift = adjustment.totals(self._centred, level, levels + 1) / np.where(sizes == 0, np.nan, sizes)
        self._means = self._offset + np.nan_to_num(shift)
        self._size, self._sizes = self.weight, sizes
        skipped = np.where(applies & adjustment.responded & ~reported & (codes >= 0), codes, -1)
        if skipped.max() >= 0:
            self._size = self.weight + np.bincount(skipped + 1, adjustment.weight, levels + 2)[1:]
            self._sizes = sizes + adjustment.totals(ones, skipped, levels + 1)
        self.level, self._adjustment = level, adjustment
        self._carried = np.where(skipped >= 0, skipped, level)  # the level whose total a unit adds to

    def allow_beyond_replicates(self, design: Design | None) -> None:
        """Add what the replicates miss: the score's own error, and the nonresponse that an fpc removes."""
        made, level, levels = self._adjustment, self._carried, len(self.weight)
        share = sampled_share(design)
        if made.wobble is None and share is None:
            return
        raised = np.divide(self._size, self.weight, out=np.ones(levels), where=self.weight > 0)[level]
        deviations = raised * self._centred
        added = np.zeros((2, levels))
        for variance, values in zip(added, (deviations, deviations + self._offset[level]), strict=True):
            variance += reweighting_variance(values, made.weight, design, level, levels, made.unit_cell)
            if made.wobble:
                variance += made.wobble.variance(values * made.weight, level, levels)
        if share is not None:
            skipping = share * made.weight * made.base.weight * (1 - 1 / raised)
            added += np.bincount(level, skipping * deviations**2, levels)
        self._response_variances = added[0] / np.where(self._size > 0, self._size, np.nan) ** 2, added[1]

    def _statistics(self, values: Floats) -> Statistics:
        mean, total = self._offset, self._offset * self._size
        variances = (
            self._base.variance(mean, self._means),
            self._base.variance(total, self._means * self._sizes),
        )
        return Statistics(mean[None], variances[0][None], total[None], variances[1][None])


def weighted_results(
    y: Floats,
    adjustment: Adjustment,
    design: Design | None,
    confidence: float,
    domains: tuple[Domain, ...] = (),
    applies: Mask | None = None,
    proportion: bool = False,
) -> tuple[list[Result], list[Note]]:
    """The estimates, and warnings about replicates that they had to leave out.

    `y` is NaN for nonrespondents and outside `applies`. Without a design there are no totals.
    """
    applies = np.ones(len(y), dtype=bool) if applies is None else applies
    estimands = Estimands(y, None, domains, complete_cases=True, proportion=proportion)
    codes = [np.zeros(len(y), dtype=np.intp), *(domain.codes for domain in domains)]
    for index, (target, level) in enumerate(zip(estimands.targets, codes, strict=True)):
        made = Reweighted(y, applies, adjustment, level, len(target.levels))
        made.allow_beyond_replicates(design)
        if design is None:
            made.df = np.minimum(made.df, adjustment.base.df)
        else:
            made.df = np.full(len(made.df), adjustment.base.df)
            if isinstance(design.variance, Strata):
                made.single_psu = design.variance.single_unit(made.level, adjustment.weight > 0, len(made.df))
            else:
                made.single_psu = estimator(np.zeros(len(y)), design, made.level, len(made.df)).single_psu
        estimands.targets[index] = replace(target, weighted=design is not None, estimator=made)
    return estimands.observed(confidence, "weighting"), replicate_notes(estimands)
