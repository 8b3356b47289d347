"""One outcome's curve in one cell: the mean of those who had responded by each step."""

import math
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.base import Estimate
from ppmcli.survey.completed import Estimands
from ppmcli.survey.design import Design
from ppmcli.survey.nested import change_variance


@dataclass(frozen=True)
class Point:
    respondents: int
    response_rate: float
    mean: Estimate
    change: float = math.nan  # the mean less that of the last step
    change_se: float = math.nan


def curve(
    y: Floats,
    reached: Ints,
    steps: int,
    asked: Mask,
    design: Design | None,
    confidence: float,
    proportion: bool,
) -> list[Point]:
    """`y` is NaN for nonrespondents. `reached` is each unit's first step, or -1 for one that no step counts.

    Each step is a domain of the whole design, under the base weights.
    """
    y = np.where(reached >= 0, y, np.nan)
    answered, weight = ~np.isnan(y), np.ones(len(y)) if design is None else design.weight
    counts = np.bincount(reached[answered], minlength=steps).cumsum()
    rates = np.bincount(reached[answered], weight[answered], steps).cumsum() / (
        weight[asked].sum() or math.nan
    )

    def mean_of(rows: Mask) -> Estimate:
        estimands = Estimands(
            np.where(rows, y, np.nan), design, complete_cases=True, totals=False, proportion=proportion
        )
        return estimands.observed(confidence)[-1].estimate

    last, points = mean_of(answered), list[Point]()
    for step, (count, rate) in enumerate(zip(counts.tolist(), rates.tolist(), strict=True)):
        if points and count == points[-1].respondents:
            points.append(points[-1])
            continue
        so_far = answered & (reached <= step)
        mean = last if count == counts[-1] else mean_of(so_far)
        change_se = math.sqrt(change_variance(y, so_far, design)) if math.isfinite(mean.se) else math.nan
        points.append(Point(count, rate, mean, mean.estimate - last.estimate, change_se))
    return points
