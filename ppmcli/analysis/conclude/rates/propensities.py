"""The fitted chances of responding, and how the error of each cell's fit moves their sums."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ppmcli.analysis.prepare.items import Item
from ppmcli.analysis.prepare.prepared import Cell, Prepared
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.regression import Whitening, newton_of_stack, penalized, probability, whitening
from ppmcli.engines.stacks import times, total
from ppmcli.records import record
from ppmcli.survey.design.base import Replicates
from ppmcli.survey.variance import sampling_of

# With fewer, the spread of the propensities is mostly noise.
UNITS_PER_COEFFICIENT = 20
MOST_FITTED = 100_000
MOST_WORK = 2e9  # fitted units times squared columns
MOST_STACKED = 1 << 15  # values in the columns of the cells that are fitted together


@record
class _Logit:
    at: int  # the cell's place
    rows: Ints  # of the file
    z: Floats
    fitted: Mask  # of these rows
    whiten: Whitening

    @property
    def shape(self) -> tuple[int, int]:
        """Of its columns. Rows of zeros let it join cells of nearly its size, and depend on none of them."""
        return -(-int(np.count_nonzero(self.fitted)) // 32) * 32, self.z.shape[1] + 1


class Propensities:
    """Each cell has its own unweighted logit. In a cell that gets none, every unit has the cell's response rate.

    With p for a propensity and w for a base weight, `moves` has each unit's share of the error that the fit brings to
    the sums of w p and of w p². `noise` has each cell's sum of w Var(p), and the variance of its sum of w p.
    """

    def __init__(self, data: Prepared, item: Item) -> None:
        self._data, self._item, self._width, count = data, item, item.predictors.width, len(item.asked)
        self.values, self.modelled = np.zeros(count), np.zeros(count, dtype=bool)
        self.moves, self.noise = np.zeros((2, count)), np.zeros((2, len(data.cells)))
        self.weight = item.asked.astype(float)
        if data.design:
            self.weight[item.asked] = data.design.weight(np.flatnonzero(item.asked))
        stacks: dict[tuple[int, int], list[_Logit]] = {}
        for at, cell in enumerate(data.cells):
            rows = cell.rows[item.asked[cell.rows]]
            responding = np.count_nonzero(item.answered[rows])
            if responding in (0, len(rows)):
                self.values[rows], self.modelled[rows] = bool(responding), True
            elif logit := self._logit(at, cell, rows):
                stacks.setdefault(shape := logit.shape, []).append(logit)
                if len(stacks[shape]) * prod(shape) >= MOST_STACKED:
                    self._fit(stacks.pop(shape))
            else:
                self.values[rows] = rate = responding / len(rows)
                self._add_error(at, rows, np.ones((len(rows), 1)), np.eye(1) / (responding * (1 - rate)))
        for stack in stacks.values():
            self._fit(stack)

    def _logit(self, at: int, cell: Cell, rows: Ints) -> _Logit | None:
        """The cell's model, if it has one. That of a very large cell is fitted to a random sample."""
        if len(rows) < 2 * UNITS_PER_COEFFICIENT or min(len(rows), MOST_FITTED) * self._width**2 > MOST_WORK:
            return None
        fitted: Mask = np.ones(len(rows), dtype=bool)
        if len(rows) > MOST_FITTED:
            fitted = self._data.streams(cell).rng("r indicator").random(len(rows)) < MOST_FITTED / len(rows)
        try:
            z = self._item.predictors.take(rows).matrix(fitted).z
            if not z.shape[1] or len(rows) < UNITS_PER_COEFFICIENT * (z.shape[1] + 1):
                return None
            return _Logit(at, rows, z, fitted, whitening(z[fitted]))
        except np.linalg.LinAlgError:
            return None

    def _fit(self, stack: Sequence[_Logit]) -> None:
        """Of one shape."""
        columns = np.zeros((len(stack), *stack[0].shape))
        answered = np.zeros(columns.shape[:2], dtype=bool)
        for place, logit in enumerate(stack):
            used = logit.rows[logit.fitted]
            columns[place, : len(used), 0], answered[place, : len(used)] = 1.0, self._item.answered[used]
            columns[place, : len(used), 1:] = logit.whiten(logit.z[logit.fitted])
        flat, start = np.zeros(columns.shape[2]), _start(columns, answered)
        fits = newton_of_stack(columns, answered, "logit", flat, columns[..., 0], start)
        for logit, design, coefficients, covariance, exists in zip(stack, columns, *fits, strict=True):
            rows, whiten, used = logit.rows, logit.whiten, logit.rows[logit.fitted]
            design = design[: len(used)]
            if not exists:
                fit = penalized(design, self._item.answered[used], "logit")
                coefficients, covariance = fit.coefficients, fit.covariance
            slopes = whiten.rotation @ coefficients[1:]
            self.values[rows] = probability(coefficients[0] + (logit.z - whiten.centre) @ slopes, "logit")
            self.modelled[rows] = True
            self._add_error(logit.at, used, design, covariance, len(rows) / len(used))

    def _add_error(
        self, at: int, rows: Ints, columns: Floats, covariance: Floats, raised: float = 1.0
    ) -> None:
        """The fit used these `rows`, each of which stands for `raised` of its cell's."""
        p, design = self.values[rows], self._data.design
        gradient = columns.T * (p * (1 - p))  # of each propensity
        weighted = gradient * (self.weight[rows] * raised)
        sums, squares = weighted.sum(axis=1), weighted @ gradient.T
        effects = covariance @ columns.T * (self._item.answered[rows] - p)
        if design and isinstance(
            design.whole.variance, Replicates
        ):  # no replicate moves a unit without weight
            effects *= self.weight[rows] > 0
        self.moves[:, rows] = np.array([sums, 2 * weighted @ p]) @ effects
        if design and design.whole.may_be_clustered and len(sums) > 1:
            # Neighbours respond alike, which adds noise. The design's figure alone is too low where PSUs are few.
            by_design = sampling_of(design.of(rows)).covariance(effects)
            spread = squares - np.outer(sums, sums) / (self.weight[rows].sum() * raised or 1.0)
            covariance = max(covariance, by_design, key=lambda one: float(np.vdot(one, spread)))
        self.noise[:, at] = np.vdot(covariance, squares), sums @ covariance @ sums


def _start(columns: Floats, answered: Mask) -> Floats:
    """One Newton step from the model without predictors, which saves two. No slope is beyond 1 yet."""
    count = total(columns[..., 0])
    rate = (total(answered) + 0.5) / (count + 1)
    start = np.clip(times(answered - rate, columns) / (count * rate * (1 - rate)), -1.0, 1.0)
    start[:, :1] = np.log(rate / (1 - rate))
    return start
