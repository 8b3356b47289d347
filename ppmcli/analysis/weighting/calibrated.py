"""Adjusted weights after calibration, with both steps redone in every replicate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.analysis.weighting.adjustment import Adjustment
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.calibration.controls import Controls, Inverse
from ppmcli.engines.calibration.problem import Calibration, Relaxed
from ppmcli.engines.calibration.solver import DAMPING
from ppmcli.survey.resampling import Resampling, Supplied

# A jackknife of our own is calibrated replicate by replicate up to this many replicates times respondents.
MOST_REDONE = 10_000_000


@dataclass(frozen=True)
class Calibrated:
    """The weights of n eligible units, of which r responded. Those of nonrespondents are 0."""

    adjustment: Adjustment
    calibration: Calibration  # of the respondents

    @property
    def base(self) -> Resampling:
        return self.adjustment.base

    @property
    def responded(self) -> Mask:
        return self.adjustment.responded

    @cached_property
    def weight(self) -> Floats:
        return self.adjustment.weight * self._for_all(self.calibration.factors)

    @property
    def relaxed(self) -> tuple[Relaxed, ...]:
        """What each replicate that was solved had to give up."""
        raise NotImplementedError

    def totals(self, values: Floats, codes: Ints, count: int) -> Floats:
        """As `Adjustment.totals`, under each replicate's calibrated weights."""
        raise NotImplementedError

    def residuals(self, values: Floats) -> Floats:
        """What the controls leave of the respondents' values. A calibrated total varies as their total does."""
        known = values[self.responded]
        slopes = self._inverse(self._controls.totals(self._pull * known))
        return self._for_all(known - self._controls.combined(slopes))

    @cached_property
    def _controls(self) -> Controls:
        return self.calibration.controls.take(self.calibration.pattern)

    @cached_property
    def _pull(self) -> Floats:
        """(r,) how fast each weight follows its linear predictor."""
        calibration = self.calibration
        return self.adjustment.weight[self.responded] * (
            calibration.slopes + DAMPING[0] * calibration.slopes.max()
        )

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self._controls, self._pull)

    def _for_all(self, values: Floats) -> Floats:
        spread = np.zeros(len(self.responded), dtype=values.dtype)
        spread[self.responded] = values
        return spread

    def _counted(self, values: Floats, codes: Ints, count: int) -> tuple[Floats, Ints]:
        """The respondents' values and codes, with 0 for both where the code is out of range."""
        values, codes = values[self.responded], codes[self.responded]
        counted = (codes >= 0) & (codes < count)
        return np.where(counted, values, 0.0), np.where(counted, codes, 0)


@dataclass(frozen=True)
class Redone(Calibrated):
    """Every replicate is calibrated as the full sample was."""

    replicates: Supplied  # of the respondents
    given_up: tuple[Relaxed, ...]

    @property
    def relaxed(self) -> tuple[Relaxed, ...]:
        return self.given_up

    def totals(self, values: Floats, codes: Ints, count: int) -> Floats:
        return self.replicates.totals(*self._counted(values, codes, count), count)

    def replicate_weights(self) -> Floats:
        """(n, R)."""
        weights = np.zeros((len(self.responded), len(self.base.scales)))
        weights[self.responded] = self.replicates.columns
        return weights + 0.0


@dataclass(frozen=True)
class OneStep(Calibrated):
    """Calibration linearized about the full sample's solution, so that no matrix of weights is needed.

    A replicate's adjusted weights get the full sample's factors. One Newton step, with the full sample's
    derivatives, then closes its gaps exactly. A total becomes sum w g (y - x'B) + T'B.
    """

    @property
    def relaxed(self) -> tuple[Relaxed, ...]:
        return ()

    def totals(self, values: Floats, codes: Ints, count: int) -> Floats:
        values, codes = self._counted(values, codes, count)
        uncorrected = self._with_factors(values, codes, count)
        controls, margins = self._controls, len(self._controls.sizes)
        coded = Controls((*controls.codes, codes), (*controls.sizes, count), controls.numbers)
        correction = self._steps @ coded.cross(margins, self._pull * values, list(range(margins))).T
        return np.where(uncorrected == 0, 0.0, uncorrected + correction)  # an empty subgroup stays empty

    @cached_property
    def _steps(self) -> Floats:
        """(R, K)."""
        controls, ones = self._controls, np.ones(len(self._pull))
        parts = [
            self._with_factors(ones, *margin) for margin in zip(controls.codes, controls.sizes, strict=True)
        ]
        parts += [
            self._with_factors(column, np.zeros(len(ones), dtype=np.intp), 1) for column in controls.numbers
        ]
        return self._inverse(self.calibration.totals - np.hstack(parts))

    def _with_factors(self, values: Floats, codes: Ints, count: int) -> Floats:
        return self.adjustment.totals(
            self._for_all(values * self.calibration.factors), self._for_all(codes), count
        )


def with_replicates(adjustment: Adjustment, calibration: Calibration, exported: bool = False) -> Calibrated:
    """Supplied replicates, and any that are `exported`, take their matrix's memory anyway and are all solved."""
    base, controls = adjustment.base, calibration.controls
    # A Newton step passes over the respondents, and over the products of the controls.
    products = controls.count * (controls.count - max(controls.sizes, default=0))
    work = len(base.scales) * max(len(calibration.pattern), products)
    if work > MOST_REDONE and base.kind != "supplied" and not exported:
        return OneStep(adjustment, calibration)
    columns, given_up = np.empty((len(calibration.pattern), len(base.scales))), []
    for which, block in _adjusted_blocks(adjustment):
        for weight in block:
            factors, relaxed = calibration.redone(weight)
            weight *= factors
            given_up.append(relaxed)
        columns[:, which] = block.T
    full = adjustment.weight[adjustment.responded] * calibration.factors
    return Redone(
        adjustment, calibration, Supplied(base.kind, full, base.scales, base.df, columns), tuple(given_up)
    )


def _adjusted_blocks(made: Adjustment) -> Iterator[tuple[slice, Floats]]:
    """The respondents' adjusted weights, a few replicates at a time."""
    cell, weight = made.unit_cell[made.responded], made.weight[made.responded]
    for which, base in made.base.take(made.responded).blocks():
        yield which, base * made.replicate_factors[which][:, cell] + np.outer(made.borrowed[which], weight)
