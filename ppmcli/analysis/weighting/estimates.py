"""Means and totals under adjusted weights, in the form that the shared pooling code takes."""

from dataclasses import replace

import numpy as np

from ppmcli.analysis.checks import replicate_notes
from ppmcli.analysis.weighting.calibrated import Calibrated
from ppmcli.analysis.weighting.weights import Weights
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.errors import Note
from ppmcli.survey.completed import Domain, Estimands, Result
from ppmcli.survey.design import Design, Strata
from ppmcli.survey.estimators import Estimator, Statistics, estimator
from ppmcli.survey.response_phase import sampled_share

# A standard error this small beside the values is what the solver left of a total that calibration fixes.
EXACT = 1e-8


class Reweighted(Estimator):
    """The mean of those who report a value. The total gives that mean to respondents who skipped the item."""

    def __init__(
        self, y: Floats, applies: Mask, weights: Weights, design: Design | None, codes: Ints, levels: int
    ) -> None:
        reported, count, ones = ~np.isnan(y), levels + 1, np.ones(len(y))
        level = np.where(reported & (codes >= 0), codes, levels)
        super().__init__(np.where(reported, y, 0.0), weights.weight, level, count)
        self._set, self._design = weights, design
        sizes = weights.totals(ones, level, count)
        self.empty_replicates = np.count_nonzero(sizes == 0, axis=0) * (self.count > 1)
        shift = weights.totals(self._centred, level, count) / np.where(sizes == 0, np.nan, sizes)
        self._means = self._offset + np.nan_to_num(shift)
        self._size, self._sizes = self.weight, sizes
        skipped = np.where(applies & weights.responded & ~reported & (codes >= 0), codes, -1)
        if skipped.max() >= 0:
            self._size = self.weight + np.bincount(skipped + 1, weights.weight, count + 1)[1:]
            self._sizes = sizes + weights.totals(ones, skipped, count)
        self._carried = np.where(skipped >= 0, skipped, level)  # the level whose total a unit adds to
        self._found = self._means_and_totals()
        self._take_design(level)

    def _take_design(self, level: Ints) -> None:
        design, count = self._design, len(self.weight)
        if design is None:
            self.df = np.minimum(self.df, self._set.base.df)
            return
        self.df = np.full(count, self._set.base.df)
        if isinstance(design.variance, Strata):
            self.single_psu = design.variance.single_unit(level, self._weights != 0, count)
        else:
            self.single_psu = estimator(np.zeros(len(level)), design, level, count).single_psu

    def _means_and_totals(self) -> Statistics:
        base, mean, total = self._set.base, self._offset, self._offset * self._size
        of_mean, of_total = self._omitted_variances()
        of_mean += base.variance(mean, self._means)
        of_total += base.variance(total, self._means * self._sizes)
        spread = np.bincount(self._level, np.abs(self._weights * self._centred), len(mean))
        fixed = (spread > 0) & (np.sqrt(of_mean) * np.abs(self.weight) <= EXACT * spread)
        of_mean[fixed] = 0.0
        of_total[np.sqrt(of_total) <= EXACT * (spread + np.abs(total))] = 0.0
        if isinstance(self._set, Calibrated):
            self.effective_count[fixed] = np.inf  # so a known share has no interval around it
        return Statistics(mean[None], of_mean[None], total[None], of_total[None])

    def _omitted_variances(self) -> tuple[Floats, Floats]:
        """Of the means and of the totals. Under an fpc, item nonresponse is omitted as unit nonresponse is."""
        made, level, levels = self._set, self._carried, len(self.weight)
        raised = np.divide(self._size, self.weight, out=np.ones(levels), where=self.weight > 0)[level]
        deviations = raised * self._centred * (level < levels - 1)
        added = np.stack(
            [
                made.omitted_variance(values, level, levels, self._design)
                for values in (deviations, deviations + self._offset[level] * (level < levels - 1))
            ]
        )
        if (share := sampled_share(self._design)) is not None:
            skipping = share * np.abs(made.weight) * made.base.weight * (1 - 1 / raised)
            added += np.bincount(level, skipping * deviations**2, levels)
        return added[0] / np.where(self._size > 0, self._size, np.nan) ** 2, added[1]

    def _statistics(self, values: Floats) -> Statistics:
        return self._found


def weighted_results(
    y: Floats,
    weights: Weights,
    design: Design | None,
    confidence: float,
    domains: tuple[Domain, ...] = (),
    applies: Mask | None = None,
    proportion: bool = False,
    totals: bool | None = None,
) -> tuple[list[Result], list[Note]]:
    """The estimates, and warnings about replicates that they had to leave out.

    `y` is NaN for nonrespondents and outside `applies`. By default, there are `totals` if there is a design.
    """
    applies = np.ones(len(y), dtype=bool) if applies is None else applies
    totals = design is not None if totals is None else totals
    estimands = Estimands(y, None, domains, complete_cases=True, totals=totals, proportion=proportion)
    codes = [np.zeros(len(y), dtype=np.intp), *(domain.codes for domain in domains)]
    for index, (target, level) in enumerate(zip(estimands.targets, codes, strict=True)):
        made = Reweighted(y, applies, weights, design, level, len(target.levels))
        estimands.targets[index] = replace(target, weighted=True, estimator=made)
    results = estimands.observed(confidence, "weighting")
    # The column `weighted` says whether a design was used.
    return [replace(result, weighted=design is not None) for result in results], replicate_notes(estimands)
