"""The variance of totals over every stage of sampling, for all levels of a domain variable at once."""

from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.survey.design.base import Strata
from ppmcli.survey.grouping import Runs, arranged, sorting


class UnitLayout:
    """Some rows of a design, grouped into units: the rows that share a level and a unit of the last stage."""

    def __init__(
        self, strata: Strata, level: Ints, levels: int, rows: Ints | Mask | slice = slice(None)
    ) -> None:
        """`level` has an element for each of `rows`."""
        last = strata.stages[-1]
        count = len(last.stratum)
        keys = level.astype(np.int64) * count + last.psu[rows]
        self.order = sorting(keys)
        self._rows = Runs(arranged(keys, self.order))
        self.keys = self._rows.codes
        level = self.keys // count
        self._last = _StageLayout(last, self.keys % count, level, levels)
        self.by_level = self._last.by_level
        # Units are numbered in the order of those that hold them, so each of these is a run of units.
        self._above: list[tuple[Runs, _StageLayout]] = []
        for stage in strata.stages[:-1]:
            holder = arranged(stage.psu[rows], self.order)[self._rows.starts]
            runs = Runs(level * len(stage.stratum) + holder)
            self._above.append((runs, _StageLayout(stage, holder[runs.starts], level[runs.starts], levels)))

    def totals(self, values: Floats) -> Floats:
        """From (..., rows), as they were given, to (..., units)."""
        return self.unit_totals(arranged(values, self.order))

    def unit_totals(self, values: Floats) -> Floats:
        """The same for rows that are in `order` already."""
        return self._rows.sum(values)

    def row_units(self) -> Ints:
        """Each row's unit, for the rows as they were given."""
        unit = np.empty(int(self._rows.lengths.sum()), dtype=np.intp)
        place = slice(None) if self.order is None else self.order
        unit[place] = np.repeat(np.arange(len(self.keys)), self._rows.lengths)
        return unit

    def covariance(self, first: Floats, second: Floats | None = None) -> Floats:
        """From two arrays of unit totals to (..., levels). Without `second`, the variance."""
        result = self._last.covariance(first, second)
        for runs, stage in self._above:
            result += stage.covariance(runs.sum(first), None if second is None else runs.sum(second))
        return result

    def covariances(self, totals: Floats) -> Floats:
        """With a single level: from (q, units) to (q, q)."""
        return sum(
            (stage.covariances(runs.sum(totals)) for runs, stage in self._above),
            self._last.covariances(totals),
        )

    def gradient(self, totals: Floats) -> Floats:
        """For each unit, the covariance of `totals` with a total that is 1 there and 0 elsewhere."""
        result = self._last.gradient(totals)
        for runs, stage in self._above:
            result += np.repeat(stage.gradient(runs.sum(totals)), runs.lengths, axis=-1)
        return result


class LevelCovariance:
    """The covariance of each level's total with that of one level. Levels share PSUs and strata."""

    def __init__(self, strata: Strata, layout: UnitLayout) -> None:
        self._whole = UnitLayout(strata, np.zeros(len(strata.psu), dtype=np.intp), 1)
        self.level, self._unit = np.divmod(layout.keys, len(self._whole.keys))
        self._by_level = layout.by_level

    def __call__(self, totals: Floats, other: int) -> Floats:
        """From the layout's (..., units) to (..., levels)."""
        units = slice(*np.searchsorted(self.level, [other, other + 1]))
        of_other = np.zeros((*totals.shape[:-1], len(self._whole.keys)))
        of_other[..., self._unit[units]] = totals[..., units]
        return self._by_level.sum(totals * self._whole.gradient(of_other).take(self._unit, axis=-1))


class _StageLayout:
    """The term of one stage, from the totals of its units. They are in order of level, and then of `psu`."""

    def __init__(self, strata: Strata, psu: Ints, level: Ints, levels: int) -> None:
        self.level, stratum = level, strata.stratum[psu]
        self.by_level = Runs(self.level, levels)
        self.factor = strata.psu_factor(psu)

        self._units = Runs(self.level * len(strata.size) + stratum)
        first = self._units.starts
        self._size = strata.size[stratum[first]]
        if strata.probability is None:
            self._absent = (self._size - self._units.lengths) * self.factor[first]
        else:
            self._absent = strata.absent_factor(stratum[first], self._units.sum(self.factor))
        self._strata, self._has_absent = strata, bool(np.count_nonzero(self._absent))
        if strata.lonely_factor > 0:
            self._lonely = ((self._size == 1) & (self.factor[first] > 0)).nonzero()[0]
            self._lonely_level = self.level[first[self._lonely]]
            present = np.bincount(self._lonely_level, self.factor[first[self._lonely]], levels)
            self._lonely_absent = np.maximum(strata.lonely_factor - present, 0.0)

    @cached_property
    def _groups(self) -> Runs:
        """Of the strata, by level."""
        return Runs(self.level[self._units.starts], self.by_level.count)

    def covariance(self, first: Floats, second: Floats | None) -> Floats:
        deviation, centre, overall = self._centred(first)
        other = (deviation, centre, overall) if second is None else self._centred(second)
        result = self.by_level.dot(deviation * other[0], self.factor)
        if self._has_absent:
            result = result + self._groups.dot(centre * other[1], self._absent)
        return result if overall is None else result + self._lonely_absent * overall * other[2]

    def covariances(self, totals: Floats) -> Floats:
        deviation, centre, overall = self._centred(totals)
        result = (deviation * self.factor) @ deviation.T + (centre * self._absent) @ centre.T
        return result if overall is None else result + (overall * self._lonely_absent) @ overall.T

    def gradient(self, totals: Floats) -> Floats:
        deviation, centre, overall = self._centred(totals)
        result = deviation * self.factor
        if (
            self._strata.probability is not None
        ):  # a total moves its stratum's centre, which equal factors cancel
            moved = (self._units.sum(result) - self._absent * centre) * (self._size > 1) / self._size
            result -= np.repeat(moved, self._units.lengths, axis=-1)
        if overall is not None:
            by_level = Runs(self._lonely_level, overall.shape[-1])
            lonely = by_level.sum(result[..., self._units.starts[self._lonely]])
            result -= ((lonely - self._lonely_absent * overall) / self._strata.all_psus)[..., self.level]
        return result

    def _centred(self, totals: Floats) -> tuple[Floats, Floats, Floats | None]:
        """The deviations, the strata's centres, and the mean of all totals if lonely units are centred on it."""
        sums = self._units.sum(totals)
        centre, overall = sums / self._size, None
        if self._strata.lonely_factor > 0:
            overall = self._groups.sum(sums) / self._strata.all_psus
            centre[..., self._lonely] = overall[..., self._lonely_level]
        return totals - centre.repeat(self._units.lengths, axis=-1), centre, overall
