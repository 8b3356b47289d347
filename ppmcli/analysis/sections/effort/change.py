"""The mean of a subgroup less that of a larger group which holds it."""

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.survey.design.base import Design, Replicates, stratified_design
from ppmcli.survey.variance import total_covariance


def change_variance(y: Floats, inner: Mask, design: Design | None) -> float:
    """Of the mean of `y` in `inner`, less its mean in all rows where it is not NaN. Both must have weight.

    The groups overlap, so the variance is that of the difference of their linearized values. Replicates
    compute both means again, and those that give `inner` no weight are left out.
    """
    outer = ~np.isnan(y)
    if design is None:
        y, inner, outer = y[outer], inner[outer], outer[outer]
        design = stratified_design(np.ones(len(y)))
    members = np.stack([inner & outer, outer]).astype(float)
    sizes = members @ design.weight
    values = np.where(outer, y, 0.0)
    deviations = members * (values - ((members * values) @ design.weight / sizes)[:, None])
    if isinstance(design.variance, Replicates):
        replicate_sizes = members @ design.variance.weights
        shifts = (
            deviations @ design.variance.weights / np.where(replicate_sizes == 0, np.nan, replicate_sizes)
        )
        return float(np.nan_to_num(shifts[0] - shifts[1]) ** 2 @ design.variance.scales)
    linearized = deviations[0] / sizes[0] - deviations[1] / sizes[1]
    return float(total_covariance(linearized[None], design)[0, 0])
