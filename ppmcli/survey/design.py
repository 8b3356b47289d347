"""A sample design, and the part of it that one cell needs.

Rows left out of a part contribute zero to every total. Each stratum remembers how many PSUs it has in
the whole design, so no PSU is lost, and a part's cost doesn't depend on the size of the file.
"""

from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.regression import triangle
from ppmcli.survey.grouping import compact, sorting

RANK_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Strata:
    """First-stage structure. PSUs are numbered from 0 in order of stratum, and all numbers are in use."""

    psu: Ints  # (n,)
    stratum: Ints  # (PSUs here,)
    size: Ints  # (strata here,) PSUs in the whole design, those with no row here included
    factor: Floats  # (strata here,) multiplies the squared deviations of PSU totals; includes the fpc
    all_psus: int
    # Under `lonely_psu: adjust`, a stratum of one PSU is centred on the mean of all PSU totals.
    # This is the sum of the factors of all such strata, and 0 under the other rules.
    lonely_factor: float = 0.0
    sampled: Floats | None = None  # (strata here,) sampling fractions, if any is above 0

    def take(self, rows: Ints | Mask) -> "Strata":
        psus, psu = compact(self.psu[rows])
        strata, stratum = compact(self.stratum[psus])
        sampled = None if self.sampled is None else self.sampled[strata]
        size, factor = self.size[strata], self.factor[strata]
        return replace(self, psu=psu, stratum=stratum, size=size, factor=factor, sampled=sampled)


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

    @property
    def may_be_clustered(self) -> bool:
        """Replicates don't say whether they stand for clusters."""
        return isinstance(self.variance, Replicates) or len(self.variance.stratum) < len(self.weight)

    def take(self, rows: Ints | Mask) -> "Design":
        if isinstance(self.variance, Replicates):
            part = replace(self.variance, weights=self.variance.weights[rows])
            return Design(self.weight[rows], part, self.df)
        return Design(self.weight[rows], self.variance.take(rows), self.df)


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


def unsampled_share(fraction: Floats | None, strata: int) -> Floats:
    """1 - f for each stratum, and exactly 0 for a census."""
    return np.ones(strata) if fraction is None else np.where(fraction > 1 - 1e-7, 0.0, 1 - fraction)


def stratified_design(
    weight: Floats,
    stratum: Ints | None = None,
    cluster: Ints | None = None,
    fraction: Floats | None = None,
    lonely_psu: str = "certainty",
) -> Design:
    """`stratum` holds codes from 0, all in use, and `fraction` each stratum's sampling fraction."""
    stratum = np.zeros(len(weight), dtype=np.intp) if stratum is None else stratum
    psu = psu_codes(stratum, cluster)
    of_psu = psu_strata(psu, stratum)
    size = np.bincount(of_psu)
    unsampled = unsampled_share(fraction, len(size))
    lonely = (size == 1) & (unsampled > 0)
    factor = unsampled * size / np.maximum(size - 1, 1)
    if lonely_psu != "adjust":
        factor[lonely] = 0.0
    if lonely_psu == "average" and not lonely.all():
        factor *= len(size) / np.count_nonzero(~lonely)
    sampled = np.where(lonely & (lonely_psu == "certainty"), 1.0, 1 - unsampled)
    lonely_factor = float(factor[lonely].sum())
    strata = Strata(psu, of_psu, size, factor, len(of_psu), lonely_factor, sampled if sampled.any() else None)
    return Design(weight, strata, float(len(of_psu) - len(size)))


def replicate_scale(method: str, count: int, fay: float = 0.0) -> float:
    """The constant of each kind of replication. JKn has none: its multipliers differ by stratum."""
    return {
        "brr": 1 / count,
        "fay": 1 / (count * (1 - fay) ** 2),
        "jk1": (count - 1) / count,
        "jkn": 1.0,
        "sdr": 4 / count,
        "bootstrap": 1 / (count - 1),
    }[method]


def replicate_design(weight: Floats, weights: Floats, scales: Floats, df: float | None = None) -> Design:
    """Unless given, the df is the rank of the replicate weights less one, as in R `survey`."""
    if df is None:
        singular = np.linalg.svd(triangle(weights), compute_uv=False)
        df = max(1.0, float(np.sum(singular > RANK_TOLERANCE * singular[0])) - 1)
    return Design(weight, Replicates(weights, scales), df)
