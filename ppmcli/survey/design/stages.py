"""The stages of sampling, read from a file's columns and checked against each other and the weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.column import Column
from ppmcli.errors import InputError, Note, Problems, row_list, short_list
from ppmcli.spec.design import DesignSpec, StageSpec
from ppmcli.spec.document import Places
from ppmcli.survey.design.base import Stage, by_stratum, psu_codes
from ppmcli.survey.grouping import compact

# Below this sampling fraction, the stages that follow add too little variance to warn of.
NOTABLE_FRACTION = 0.1
# How far weights may lie from the inverse of the fraction: in a census, and on average in other strata,
# where unequal probabilities scatter them.
CENSUS_SLACK, SAMPLE_SLACK = 0.01, 0.5


@dataclass(frozen=True)
class StageReader:
    spec: DesignSpec
    columns: Mapping[str, Column]
    kept: Mask  # the rows of the file that the design holds
    scope: Mask  # of those rows
    places: Places

    def stages(self) -> list[Stage]:
        problems, stages = Problems(), list[Stage]()
        for key, spec in self.spec.all_stages:
            with problems.at(self.places(*key, "fpc")):
                stages.append(self._later(spec, stages[-1]) if stages else self._first(spec))
            problems.raise_any()
        return stages

    def notes(self, stages: Sequence[Stage], weight: Floats) -> list[Note]:
        """Raises where a lonely unit leaves the variance unknown."""
        problems, notes = Problems(), []
        with problems.at(self.places("design", "strata" if self.spec.strata else "cluster")):
            notes += self._lonely_psus(stages[0])
        for index, stage in enumerate(stages[1:]):
            with problems.at(self.places("design", "stages", index)):
                notes += self._lonely_units(stage, index + 2)
        problems.raise_any()
        return notes + self._omitted_stage(stages, weight)

    def _first(self, spec: StageSpec) -> Stage:
        stratum = self._codes(spec.strata)
        stage = Stage(stratum, psu_codes(stratum, self._codes(spec.cluster) if spec.cluster else None), None)
        if not spec.fpc:
            return stage
        fraction, varies, short = _fractions(self.columns[spec.fpc].values[self.kept], stage)
        if varies.any():
            raise InputError(
                f"'{spec.fpc}' varies within {self._named(stage, varies)}. It must hold each stratum's number "
                "of PSUs in the population, or its sampling fraction. Check `design.strata`."
            )
        if short.any():
            raise InputError(
                f"'{spec.fpc}' is smaller than the number of sampled PSUs in {self._named(stage, short)}. "
                "Give population counts for all strata, or fractions for all, and check `design.cluster`."
            )
        return replace(stage, fraction=fraction)

    def _later(self, spec: StageSpec, parent: Stage) -> Stage:
        """A row that is out of scope and lacks this stage's ids counts only at the stages above."""
        unplaced = np.zeros(len(self.scope), dtype=bool)
        for name in (*(spec.strata or ()), *(spec.cluster or ())):
            unplaced |= self.columns[name].missing[self.kept]
        stratum = _crossed(parent.unit, np.where(unplaced, 0, 1 + self._codes(spec.strata)))
        above = by_stratum(parent.reach(self.spec.lonely_psu)[parent.stratum], stratum)
        above *= np.bincount(stratum, self.scope) > 0
        stage = Stage(
            stratum, psu_codes(stratum, self._codes(spec.cluster) if spec.cluster else None), None, above
        )
        if not spec.fpc:
            return stage
        values = self.columns[spec.fpc].values[self.kept]
        fraction, varies, short = _fractions(
            np.where(self.scope | ((values > 0) & ~unplaced), values, np.nan), stage
        )
        if varies.any():
            raise InputError(
                f"'{spec.fpc}' varies within {self._holding(stage, varies)}. It must hold the number of units "
                "that this stage sampled from there, or its sampling fraction. Check this stage's `strata`, "
                "and the `cluster` of the stage above."
            )
        if short.any():
            raise InputError(
                f"'{spec.fpc}' is smaller than the number of sampled units in {self._holding(stage, short)}. "
                "Give population counts everywhere, or fractions everywhere, and check this stage's `cluster`."
            )
        return replace(stage, fraction=fraction)

    def _codes(self, names: Sequence[str] | None) -> Ints:
        """A code from 0 for each combination of values that occurs. Missing is a value too."""
        codes = np.zeros(len(self.scope), dtype=np.intp)
        for name in names or ():
            codes = _crossed(codes, self.columns[name].categories(self.kept)[0] + 1)
        return codes

    def _first_rows(self, stage: Stage, strata: Mask) -> Ints:
        """The first row of the file in each of these strata."""
        return np.flatnonzero(self.kept)[np.unique(stage.stratum, return_index=True)[1][strata]]

    def _named(self, stage: Stage, strata: Mask) -> str:
        """Strata of the first stage, by their codes."""
        rows = self._first_rows(stage, strata)
        parts = [self.columns[name].categories(rows) for name in self.spec.strata or ()]
        names = [":".join(levels[codes[at]] for codes, levels in parts) for at in range(len(rows))]
        listed = short_list([f"'{name or 'the whole sample'}'" for name in names], 10)
        return f"stratum {listed}" if len(rows) == 1 else f"strata {listed}"

    def _holding(self, stage: Stage, strata: Mask) -> str:
        """Strata of a later stage, by a row of each: their codes may identify a household."""
        rows = np.sort(self._first_rows(stage, strata))
        kind = "the cluster or stratum" if len(rows) == 1 else "the clusters or strata"
        return f"{kind} of {row_list(rows)}"

    def _lonely_psus(self, stage: Stage) -> list[Note]:
        if not stage.lonely.any():
            return []
        rule, fault = self.spec.lonely_psu, f"There is only one PSU in {self._named(stage, stage.lonely)}"
        if stage.lonely.all():
            raise InputError(
                f"{fault}: in every stratum, so no `lonely_psu` rule can give a variance. "
                "Check that strata and cluster are not swapped, or collapse strata."
            )
        if rule == "fail":
            raise InputError(
                f"{fault}, so its variance is unknown. Collapse strata, "
                "or set `design.lonely_psu` to adjust (centre on the mean of all PSUs), certainty (no variance) "
                "or average (the other strata's average variance)."
            )
        return [Note(Code.LONELY_PSU, f"{fault}; the rule '{rule}' is used.")]

    def _lonely_units(self, stage: Stage, number: int) -> list[Note]:
        if not stage.lonely.any():
            return []
        rule = self.spec.lonely_psu
        fault = f"Stage {number} sampled only one unit in {self._holding(stage, stage.lonely)}"
        if rule == "fail" or (rule == "average" and stage.lonely[stage.in_use].all()):
            average = "" if stage.lonely[stage.in_use].all() else ", average (the others' average variance)"
            raise InputError(
                f"{fault}, so its variance is unknown. Check this stage's `cluster` and `strata`, or set "
                f"`design.lonely_psu` to adjust (centre on the mean of the stage's units){average} "
                "or certainty (no variance)."
            )
        return [Note(Code.LONELY_PSU, f"{fault}; the rule '{rule}' is used.")]

    def _omitted_stage(self, stages: Sequence[Stage], weight: Floats) -> list[Note]:
        """An fpc takes out variance that a later stage puts back, so one that the spec lacks is lost."""
        first, last, clustered = stages[0], stages[-1], self.spec.all_stages[-1][1].cluster
        if last.fraction is None and not clustered:
            return []
        reach, counted = last.reach(self.spec.lonely_psu)[last.stratum], self.scope & (weight > 0)
        census = counted & (reach == 1)
        if not self.spec.weight:
            if not (clustered and census[counted].all()):
                return []
            message = (
                "The fpc says that every cluster was taken, so the complete cases have standard errors of 0. "
                "If the rows are a sample within the clusters, add that stage to `design.stages`."
            )
            return [Note(Code.OMITTED_STAGE, message)]
        ratio = weight * reach
        shown = _mean_exceeds(np.abs(ratio - 1), census, first.stratum, CENSUS_SLACK)
        sampled = counted & ~census & (reach > NOTABLE_FRACTION)
        if sampled.any() and ratio[sampled].mean() > 1 + SAMPLE_SLACK:
            shown |= _mean_exceeds(ratio - 1, sampled, first.stratum, SAMPLE_SLACK)
        if not shown.any():
            return []
        fix = "Add it" if clustered else "Name the clusters in `cluster`, and add it"
        message = (
            f"In {self._named(first, shown)}, '{self.spec.weight}' is not the inverse of the sampling fraction "
            "that the spec gives, which shows a later stage of sampling. Its variance is left out, so standard "
            f"errors are too small, and 0 where every PSU was taken. {fix} to `design.stages`. If there is no "
            "such stage, check the fpc, and that this is the base weight."
        )
        return [Note(Code.OMITTED_STAGE, message)]


def implied_weight(stages: Sequence[Stage]) -> Floats:
    """The inverse of the product of the sampling fractions that are known."""
    weight = np.ones(len(stages[0].stratum))
    for stage in stages:
        if stage.fraction is not None:
            weight /= np.where(stage.fraction > 0, stage.fraction, 1.0)[stage.stratum]
    return weight


def _crossed(outer: Ints, inner: Ints) -> Ints:
    """Number the pairs that occur, in order of `outer`."""
    return compact(outer.astype(np.int64) * (int(inner.max()) + 1) + inner)[1]


def _fractions(values: Floats, stage: Stage) -> tuple[Floats, Mask, Mask]:
    """Each stratum's sampling fraction, whether its fpc varies, and whether it is below the units' count.

    Values that are all at most 1 are fractions, and else counts.
    """
    low, high = np.full(len(stage.size), np.inf), np.full(len(stage.size), -np.inf)
    np.fmin.at(low, stage.stratum, values)
    np.fmax.at(high, stage.stratum, values)
    known = high >= low
    varies = known & (low < high * (1 - 1e-6))
    if high.max() <= 1:
        return np.where(known, high, 0.0), varies, np.zeros(len(high), dtype=bool)
    short = known & (high < stage.size * (1 - 1e-6))
    return np.where(known, stage.size / np.maximum(high, stage.size), 0.0), varies, short


def _mean_exceeds(values: Floats, rows: Mask, stratum: Ints, limit: float) -> Mask:
    """For each stratum, whether the mean of its `rows` is above the limit."""
    return np.bincount(stratum, rows * (values - limit)) > 0
