"""The design of a file, from its columns, with every check that a design can fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.column import Column
from ppmcli.errors import InputError, Note, Problems, counted, row_list, short_list
from ppmcli.spec.design import DesignSpec, ReplicatesSpec
from ppmcli.spec.document import Places
from ppmcli.survey.design import (
    Design,
    Replicates,
    psu_codes,
    psu_strata,
    replicate_design,
    replicate_scale,
    stratified_design,
    unsampled_share,
)
from ppmcli.survey.grouping import arranged, compact, sorting

WRONG_SCALE = 2.0


@dataclass(frozen=True)
class FileDesign:
    """The design, addressed by rows of the file. A row out of scope needs no weight, stratum or cluster."""

    whole: Design
    position: Ints  # of each row of the file in `whole`, or -1
    psu: Ints | None  # for each row of `whole`, where the spec names clusters
    has_weights: bool  # without them, totals mean nothing
    notes: tuple[Note, ...]

    def of(self, rows: Ints) -> Design:
        return self.whole.take(self.position[rows])

    def weight(self, rows: Ints) -> Floats:
        return self.whole.weight[self.position[rows]]

    def in_psu_order(self, rows: Ints) -> Ints:
        """Estimators sum by PSU, and needn't rearrange each imputation of rows that are in this order."""
        if isinstance(self.whole.variance, Replicates):
            return rows
        return arranged(rows, sorting(self.whole.variance.psu[self.position[rows]]))

    def weightless(self, rows: Ints) -> Mask:
        """Rows whose weight is 0, or whose every replicate weight is."""
        return self._weightless[self.position[rows]]

    @cached_property
    def _weightless(self) -> Mask:
        zero = self.whole.weight == 0
        if isinstance(self.whole.variance, Replicates):
            zero |= ~self.whole.variance.weights.any(axis=1)
        return zero

    def clusters(self, rows: Ints) -> Ints | None:
        return None if self.psu is None else compact(self.psu[self.position[rows]])[1]


def build_design(
    spec: DesignSpec, columns: Mapping[str, Column], replicates: Sequence[str], scope: Mask, places: Places
) -> FileDesign:
    problems = Problems()
    for key in ("weight", "strata", "cluster", "fpc"):
        if name := getattr(spec, key):
            with problems.at(places("design", key)):
                _check_column(key, name, columns[name], scope)
    with problems.at(places("design", "replicates", "columns")):
        for name in replicates:
            _check_column("replicates", name, columns[name], scope)
    problems.raise_any()

    kept = np.ones(len(scope), dtype=bool)
    for name in filter(None, (spec.strata, spec.cluster)):
        kept &= ~columns[name].missing
    stratum = np.zeros(int(kept.sum()), dtype=np.intp)
    names: tuple[str, ...] = ("the whole sample",)
    if spec.strata:
        stratum, names = columns[spec.strata].categories(kept)
    cluster = columns[spec.cluster].categories(kept)[0] if spec.cluster else None
    psu = None if cluster is None else psu_codes(stratum, cluster)
    size = np.bincount(stratum if psu is None else psu_strata(psu, stratum))

    fraction, notes = None, []
    if spec.fpc:
        with problems.at(places("design", "fpc")):
            fraction = _fractions(spec.fpc, columns[spec.fpc].values[kept], stratum, size, names)
        problems.raise_any()
    weight = np.ones(len(stratum)) if fraction is None else 1 / np.where(fraction > 0, fraction, 1.0)[stratum]
    if spec.weight:
        weight = np.where(scope, columns[spec.weight].values, 0.0)[kept]
        if zeros := np.count_nonzero(weight[scope[kept]] == 0):
            message = (
                f"'{spec.weight}' is 0 in {counted(zeros, 'row')}, which count in unweighted results only."
            )
            notes.append(Note(Code.ZERO_WEIGHTS, message))

    if spec.replicates:
        weights = np.column_stack([np.nan_to_num(columns[name].values[kept]) for name in replicates])
        with problems.at(places("design", "replicates")):
            whole = _replicated(spec.replicates, weight, weights, scope[kept])
    else:
        with problems.at(places("design", "strata" if spec.strata else "cluster")):
            notes += _check_lonely(spec.lonely_psu, size, fraction, names)
        whole = stratified_design(weight, stratum, psu, fraction, spec.lonely_psu)
    problems.raise_any()
    position = np.where(kept, np.cumsum(kept) - 1, -1)
    return FileDesign(whole, position, psu, bool(spec.weight or spec.fpc), tuple(notes))


def _check_column(key: str, name: str, column: Column, scope: Mask) -> None:
    if (missing := np.flatnonzero(scope & column.missing)).size:
        raise InputError(
            f"'{name}' is missing in {row_list(missing)}. Every sampled unit needs it, nonrespondents too. "
            "Fill it in, or leave those rows out with `data.where`."
        )
    if key in ("weight", "fpc") and (negative := np.flatnonzero(scope & (column.values < 0))).size:
        raise InputError(f"'{name}' is negative in {row_list(negative)}. Correct it in the file.")
    if key == "weight" and not np.any(column.values[scope] > 0):
        raise InputError(f"'{name}' is 0 in every row that is analysed. Name the base weight.")


def _fractions(name: str, values: Floats, stratum: Ints, size: Ints, names: Sequence[str]) -> Floats:
    """Each stratum's sampling fraction. Values that are all at most 1 are fractions, and else counts."""
    low, high = np.full(len(size), np.inf), np.full(len(size), -np.inf)
    np.fmin.at(low, stratum, values)
    np.fmax.at(high, stratum, values)
    known = high >= low
    if (varies := np.flatnonzero(known & (high - low > 1e-6 * high))).size:
        raise InputError(
            f"'{name}' varies within {_strata(varies, names)}. It must hold each stratum's number of PSUs "
            "in the population, or its sampling fraction. Check `design.strata`."
        )
    if high.max() <= 1:
        return np.where(known, high, 0.0)
    if (short := np.flatnonzero(known & (high < size * (1 - 1e-6)))).size:
        raise InputError(
            f"'{name}' is smaller than the number of sampled PSUs in {_strata(short, names)}. "
            "Give population counts for all strata, or fractions for all, and check `design.cluster`."
        )
    return np.where(known, np.minimum(size / high, 1.0), 0.0)


def _strata(which: Ints, names: Sequence[str]) -> str:
    return ("stratum " if len(which) == 1 else "strata ") + short_list([f"'{names[at]}'" for at in which], 10)


def _check_lonely(rule: str, size: Ints, fraction: Floats | None, names: Sequence[str]) -> list[Note]:
    lonely = np.flatnonzero((size == 1) & (unsampled_share(fraction, len(size)) > 0))
    if not lonely.size:
        return []
    if len(lonely) == len(size):
        raise InputError(
            f"There is only one PSU in {_strata(lonely, names)}: in every stratum, so no `lonely_psu` rule can "
            "give a variance. Check that strata and cluster are not swapped, or collapse strata."
        )
    if rule == "fail":
        raise InputError(
            f"There is only one PSU in {_strata(lonely, names)}, so its variance is unknown. Collapse strata, "
            "or set `design.lonely_psu` to adjust (centre on the mean of all PSUs), certainty (no variance) "
            "or average (the other strata's average variance)."
        )
    return [
        Note(
            Code.LONELY_PSU, f"There is only one PSU in {_strata(lonely, names)}; the rule '{rule}' is used."
        )
    ]


def _replicated(spec: ReplicatesSpec, weight: Floats, weights: Floats, scope: Mask) -> Design:
    count = weights.shape[1]
    multipliers = np.array(spec.multipliers or [1.0])
    if len(multipliers) not in (1, count):
        raise InputError(
            f"There are {count} replicates but {len(multipliers)} multipliers. Give one for each."
        )
    ratio = float((scope @ weights).mean() / weight.sum())
    if not 1 / WRONG_SCALE < ratio < WRONG_SCALE:
        raise InputError(
            f"The replicates add up to {ratio:.3g} times the weight's total, so they aren't weights. "
            "If they are factors, multiply them by the weight; else check `columns`."
        )
    scale = spec.scale or replicate_scale(spec.method, count, spec.fay or 0.0)
    return replicate_design(weight, weights, np.full(count, scale) * multipliers, spec.df)
