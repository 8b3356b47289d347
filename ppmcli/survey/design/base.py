"""A sample design, and the part of it that one cell needs.

Rows left out of a part contribute zero to every total. Each stratum remembers how many PSUs it has in
the whole design, so no PSU is lost, and a part's cost doesn't depend on the size of the file.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.base import block_slices
from ppmcli.survey.grouping import compact, sorting, taken

RANK_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Strata:
    """The first stage. PSUs are numbered from 0 in order of stratum, and all numbers are in use.

    Each later stage has the same form. Its "PSUs" are its own units, and its strata lie within the units
    of the stage above, in their order. A variance is the sum of the stages' terms. Rows change their order
    only through `take`, which keeps the stages in step.
    """

    psu: Ints  # (n,)
    stratum: Ints  # (PSUs here,)
    size: Ints  # (strata here,) PSUs in the whole design, those with no row here included
    factor: Floats  # (strata here,) multiplies the squared deviations of PSU totals; includes the fpc
    all_psus: int
    # Under `lonely_psu: adjust`, a stratum of one PSU is centred on the mean of all PSU totals.
    # This is the sum of the factors of all such strata, and 0 under the other rules.
    lonely_factor: float = 0.0
    # (strata here,) the share of a row's own variance that this stage and those above it leave out, if
    # any is above 0: the product of their sampling fractions.
    sampled: Floats | None = None
    later: tuple["Strata", ...] = ()
    # (PSUs here,) where each had its own. `factor` and `sampled` are then means over all of a stratum's PSUs.
    probability: Floats | None = None

    @property
    def stages(self) -> tuple["Strata", ...]:
        return (self, *self.later)

    @property
    def psu_sampled(self) -> Floats | None:
        """`sampled` for each PSU."""
        if self.sampled is None:
            return None
        sampled = self.sampled[self.stratum]
        return sampled if self.probability is None else np.where(sampled < 1, self.probability, 1.0)

    def psu_factor(self, psus: Ints | slice = slice(None)) -> Floats:
        """`factor` for these PSUs. In Brewer's variance each has its own 1 - p in place of its stratum's 1 - f."""
        stratum = self.stratum[psus]
        if self.probability is None or self.sampled is None:
            return self.factor[stratum]
        unsampled = np.where(self.sampled < 1, 1 - self.sampled, np.inf)
        return (self.factor / unsampled)[stratum] * (1 - self.probability[psus])

    def absent_factor(self, strata: Ints, present: Floats) -> Floats:
        """The sum of the factors of the other PSUs in these strata, given that of the `present` ones."""
        whole = self.size[strata] * self.factor[strata]
        return np.where(whole - present > 1e-11 * whole, whole - present, 0.0)

    def take(self, rows: Ints | Mask | slice) -> "Strata":
        psus, psu = compact(self.psu[rows])
        strata, stratum = compact(self.stratum[psus])
        return replace(
            self,
            psu=psu,
            stratum=stratum,
            size=self.size[strata],
            factor=self.factor[strata],
            sampled=None if self.sampled is None else self.sampled[strata],
            later=tuple(stage.take(rows) for stage in self.later),
            probability=None if self.probability is None else self.probability[psus],
        )

    def single_unit(self, level: Ints, counted: Mask, levels: int) -> Mask:
        """Levels whose `counted` rows lie in one unit that was sampled, so that a mean's variance is unknown."""
        single, level = np.zeros(levels, dtype=bool), level[counted]
        for stage in self.stages if level.size else ():
            unit, any_one = stage.psu[counted], np.zeros(levels, dtype=np.intp)
            any_one[level] = unit
            others = np.bincount(level, unit != any_one[level], levels)
            if np.count_nonzero(others) < levels:
                single |= (others == 0) & (stage.psu_factor(any_one) > 0)
        return single


@dataclass(frozen=True)
class Replicates:
    """A variance is the sum of `scales` times the squared deviations from the full-sample estimate."""

    weights: Floats  # (n, R)
    scales: Floats  # (R,)


@dataclass(frozen=True)
class Design:
    """Base weights, and either strata or replicates."""

    weight: Floats  # (n,)
    variance: Strata | Replicates
    df: float
    has_weight: bool = True  # else `weight` is all 1: nothing is weighted, and totals mean nothing

    @property
    def may_be_clustered(self) -> bool:
        """Replicates don't say whether they stand for clusters."""
        return isinstance(self.variance, Replicates) or len(self.variance.stratum) < len(self.weight)

    @property
    def own_df(self) -> float:
        """Of a part of a design: the df that its rows alone support, as R `survey` has it for a subset."""
        if isinstance(self.variance, Replicates):
            return min(self.df, replicate_design(self.weight, self.variance.weights, self.variance.scales).df)
        return float(
            next(filter(None, (len(one.stratum) - len(one.size) for one in self.variance.stages)), 0)
        )

    def scaled(self, factors: Floats) -> "Design":
        """With every weight, in the replicates too, multiplied by its unit's factor."""
        variance = self.variance
        if isinstance(variance, Replicates):
            variance = replace(variance, weights=variance.weights * factors[:, None])
        return replace(self, weight=self.weight * factors, variance=variance)

    def take(self, rows: Ints | Mask | slice) -> "Design":
        if isinstance(self.variance, Replicates):
            part = replace(self.variance, weights=taken(self.variance.weights, rows))
            return replace(self, weight=self.weight[rows], variance=part)
        return replace(self, weight=self.weight[rows], variance=self.variance.take(rows))


@dataclass(frozen=True)
class Stage:
    """How one stage drew the whole sample, before a rule for lonely units makes `Strata` of it."""

    stratum: Ints  # (n,) codes from 0, all in use, in order of the units of the stage above
    unit: Ints  # (n,) from `psu_codes`
    fraction: Floats | None  # (strata,)
    above: Floats | float = 1.0  # (strata,) multiplies the stage's term: see `reach`
    probability: Floats | None = None  # (units,) where each has its own; `fraction` is then their mean

    @cached_property
    def size(self) -> Ints:
        return np.bincount(psu_strata(self.unit, self.stratum))

    @cached_property
    def unsampled(self) -> Floats:
        """1 - f for each stratum, and exactly 0 for a census."""
        if self.fraction is None:
            return np.ones(len(self.size))
        return np.where(self.fraction > 1 - 1e-7, 0.0, 1 - self.fraction)

    @property
    def in_use(self) -> Mask:
        """The strata whose term the variance needs."""
        return np.broadcast_to(self.above, self.size.shape) > 0

    @property
    def lonely(self) -> Mask:
        return (self.size == 1) & (self.unsampled > 0) & self.in_use

    @property
    def row_fraction(self) -> Floats:
        """For each row, the probability that this stage drew its unit, or 1 where that is not known."""
        if self.fraction is None:
            return np.ones(len(self.unit))
        known = self.fraction[self.stratum] if self.probability is None else self.probability[self.unit]
        return np.where(known > 0, known, 1.0)

    def reach(self, lonely_psu: str) -> Floats:
        """For each stratum, the product of the sampling fractions down to this stage.

        Where no fpc says otherwise, the rule `certainty` gives a lonely unit the fraction 1.
        """
        certain = self.lonely & (self.fraction is None and lonely_psu == "certainty")
        return self.above * np.where(certain, 1.0, 1 - self.unsampled)

    def row_reach(self, lonely_psu: str) -> Floats:
        """`reach` for each row. Only a first stage has a `probability`."""
        return self.reach(lonely_psu)[self.stratum] if self.probability is None else self.row_fraction


def psu_codes(stratum: Ints, cluster: Ints | None) -> Ints:
    """Number the PSUs in order of stratum. The same cluster in two strata is two PSUs."""
    if cluster is None:
        psu, order = np.arange(len(stratum)), sorting(stratum)
        if order is not None:
            psu[order] = np.arange(len(stratum))
        return psu
    keys = stratum.astype(np.int64) * (int(cluster.max()) + 1) + cluster
    return compact(keys)[1]


def psu_strata(psu: Ints, stratum: Ints) -> Ints:
    """Each PSU's stratum, from each row's PSU and stratum."""
    of_psu = np.zeros(int(psu.max()) + 1, dtype=np.intp)
    of_psu[psu] = stratum
    return of_psu


def by_stratum(values: Floats, stratum: Ints) -> Floats:
    """Each stratum's value, from rows that all have it."""
    of_strata = np.zeros(int(stratum.max()) + 1)
    of_strata[stratum] = values
    return of_strata


def stratified_design(
    weight: Floats,
    stratum: Ints | None = None,
    cluster: Ints | None = None,
    fraction: Floats | None = None,
    lonely_psu: str = "certainty",
) -> Design:
    """`stratum` holds codes from 0, all in use, and `fraction` each stratum's sampling fraction."""
    stratum = np.zeros(len(weight), dtype=np.intp) if stratum is None else stratum
    return staged_design(weight, [Stage(stratum, psu_codes(stratum, cluster), fraction)], lonely_psu)


def staged_design(weight: Floats, stages: Sequence[Stage], lonely_psu: str) -> Design:
    """The df is PSUs less strata. Where that is 0, it is the same count at the next stage."""
    of_stages = [_strata(stages[0], lonely_psu, 1.0)]
    for stage in stages[1:]:
        above = of_stages[-1]
        if (sampled := above.psu_sampled) is None or not stage.in_use.any():
            break
        left_out = by_stratum(sampled[above.psu], stage.stratum)
        of_stages.append(_strata(stage, lonely_psu, left_out))
    counts = (strata.all_psus - len(strata.size) for strata in of_stages)
    return Design(
        weight, replace(of_stages[0], later=tuple(of_stages[1:])), float(next(filter(None, counts), 0))
    )


def _strata(stage: Stage, lonely_psu: str, left_out: Floats | float) -> Strata:
    """`left_out` is `Strata.sampled` of the stage above, for each stratum of this one."""
    size, lonely = stage.size, stage.lonely
    factor = stage.above * stage.unsampled * size / np.maximum(size - 1, 1)
    if lonely_psu != "adjust":
        factor[lonely] = 0.0
    if lonely_psu == "average" and (others := np.count_nonzero(stage.in_use & ~lonely)):
        factor *= np.count_nonzero(stage.in_use) / others
    fraction = np.where(lonely & (lonely_psu == "certainty"), 1.0, 1 - stage.unsampled)
    sampled = left_out - stage.above + stage.above * fraction
    of_unit = psu_strata(stage.unit, stage.stratum)
    lonely_factor = float(factor[lonely].sum())
    return Strata(
        stage.unit,
        of_unit,
        size,
        factor,
        len(of_unit),
        lonely_factor,
        sampled if sampled.any() else None,
        probability=stage.probability,
    )


def replicate_scale(method: str, count: int, fay: float = 0.0) -> float:
    """The constant of each kind of replication. JKn has none: its multipliers differ by stratum."""
    return {
        "brr": 1 / count,
        "fay": 1 / (count * (1 - fay) ** 2),
        "jk1": (count - 1) / count,
        "jk2": 1.0,
        "jkn": 1.0,
        "sdr": 4 / count,
        "bootstrap": 1 / (count - 1),
    }[method]


def replicate_design(weight: Floats, weights: Floats, scales: Floats, df: float | None = None) -> Design:
    """Unless given, the df is the rank of the replicate weights less one, as in R `survey`."""
    if df is None:
        blocks = (weights[rows] / (weight.max() or 1.0) for rows in block_slices(*weights.shape))
        squares = np.linalg.eigvalsh(sum(block.T @ block for block in blocks))  # of the singular values
        df = max(1.0, float(np.sum(squares > RANK_TOLERANCE**2 * squares[-1])) - 1)
    return Design(weight, Replicates(weights, scales), df)
