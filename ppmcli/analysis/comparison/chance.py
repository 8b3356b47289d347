"""The variance of a difference that random response causes, and that an fpc takes out of the design's."""

from dataclasses import dataclass

import numpy as np

from ppmcli.analysis.comparison.contrasts import Contrast
from ppmcli.analysis.comparison.variables import Category, Number
from ppmcli.arrays import Floats, Ints
from ppmcli.survey.design.base import Design
from ppmcli.survey.response_phase import reweighting_variance, sampled_share


@dataclass(frozen=True)
class Chance:
    """Response is taken to be random within `classes`. Arrays are in the order of the contrast's rows."""

    contrast: Contrast
    design: Design
    classes: Ints

    def of_mean(self, number: Number, estimate: Floats) -> Floats:
        contrast = self.contrast
        deviations = (number.values - np.nan_to_num(estimate)[contrast.cell]) * number.known
        size = contrast.sums(self._raised * number.known)
        return self._of_totals(deviations, contrast.cell, contrast.cells) / size**2

    def of_shares(self, category: Category) -> Floats:
        totals = self._of_totals(np.ones(len(self.classes)), category.entry, len(category.cell))
        return totals / self.contrast.sizes[1][category.cell] ** 2

    @property
    def _raised(self) -> Floats:
        """The respondents' weights, raised to the sample's total."""
        contrast = self.contrast
        return (
            contrast.respondents.weight
            * np.nan_to_num(contrast.sizes[1] / contrast.sizes[0], posinf=0.0)[contrast.cell]
        )

    def _of_totals(self, values: Floats, level: Ints, levels: int) -> Floats:
        return reweighting_variance(values, self._raised, self.design, level, levels, self.classes)


def chance(contrast: Contrast, design: Design | None, classes: Ints) -> Chance | None:
    """None without an fpc, since the design's variance then has it all."""
    return None if design is None or sampled_share(design) is None else Chance(contrast, design, classes)
