"""The parts of a cluster model, and the arrays that its sampler reads.

    y = d'beta + alpha + delta * link + N(0, sigma2)        alpha ~ N(0, tau2)
    z = w'gamma + chi + N(0, 1), and z > 0 is a response    chi ~ N(0, omega2)

The link is absent, chi or z. The last columns of d may be a spline, with coefficients N(0, phi2).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppmcli.arrays import Floats, Ints

NO_LINK, CLUSTER_LINK, OUTCOME_LINK = range(3)

# A state is one vector: delta, the logs of four variances, then beta, gamma, alpha and chi.
DELTA, SIGMA2, TAU2, OMEGA2, PHI2, COEFFICIENTS = range(6)
# A record of a sweep holds the state's first five values, and then the mean imputed.
IMPUTED_MEAN = COEFFICIENTS

# The moves that integrate z out; see moves.py.
SCALE_SPLINE, SCALE_RESPONSE, SHIFT_RESPONSE, TURN_DELTA, SHIFT_CLUSTERS, SCALE_CLUSTERS = range(6)
# For each link, the chance that a sweep makes each move, up to the last that it can make. They trade a
# sweep's cost against its gain.
CHANCES = {
    NO_LINK: [0.3, 0.0, 0.0, 0.0, 0.0],
    CLUSTER_LINK: [0.3, 0.7, 0.0, 0.0, 0.7],
    OUTCOME_LINK: [0.3, 0.6, 0.3, 0.6, 1.0, 0.6],
}


@dataclass(frozen=True)
class Parts:
    link: int
    spline: bool


PARTS = {
    "re": Parts(NO_LINK, spline=False),
    "pcni": Parts(CLUSTER_LINK, spline=False),
    "poni": Parts(OUTCOME_LINK, spline=False),
    "pspre": Parts(NO_LINK, spline=True),
    "pspcni": Parts(CLUSTER_LINK, spline=True),
    "psponi": Parts(OUTCOME_LINK, spline=True),
}


class Prior(NamedTuple):
    """Each variance is inverse gamma. The rest are precisions of normals about 0, and 0 is flat."""

    shape: float = 0.1
    scales: tuple[float, float, float, float] = (0.1, 0.1, 0.1, 0.1)  # of sigma2, tau2, omega2 and phi2
    delta: float = 0.0
    beta: float = 0.0
    gamma_intercept: float = 0.0
    gamma: float = 0.0


class MixedModel(NamedTuple):
    """n rows with the r respondents first, c clusters, p columns of d and q of w (0 without a link)."""

    link: int
    knots: int
    prior: Prior
    y: Floats  # (r,)
    columns: Floats  # (p + q, n): d, then w
    cluster: Ints  # (n,)
    counts: Floats  # (2, c): respondents, and all units
    means: Floats  # (p + q, c): d's among respondents, and w's among all units
    within: Floats  # (p + q, p + q): cross-products about those means
    overlap: Floats  # (q, p): w regressed on d
    chances: Floats  # of each move
    # Where these start in a state.
    gamma: int
    alpha: int
    chi: int


def assemble(
    link: int, y: Floats, d: Floats, w: Floats, cluster: Ints, knots: int, prior: Prior
) -> MixedModel:
    """The model for these rows, of which `y` is NaN for nonrespondents. Both groups keep their order."""
    responded = ~np.isnan(y)
    order = np.argsort(~responded, kind="stable")
    r, p, clusters = int(responded.sum()), d.shape[1], int(cluster.max()) + 1
    d, cluster = d[order], cluster[order]
    w = w[order, : 0 if link == NO_LINK else None]
    size = p + w.shape[1]
    means, within, overlap = np.zeros((size, clusters)), np.zeros((size, size)), np.zeros((size - p, p))
    for part, values in ((slice(p), d[:r]), (slice(p, size), w)):
        groups = cluster[: len(values)]
        means[part] = cluster_means(values, groups, clusters).T
        centred = values - means[part].T[groups]
        within[part, part] = centred.T @ centred
    overlap[:, : p - knots] = np.linalg.lstsq(d[:r, : p - knots], w[:r])[0].T
    counts = np.array([np.bincount(cluster[:r], minlength=clusters), np.bincount(cluster)], dtype=float)
    columns = np.ascontiguousarray(np.concatenate([d.T, w.T]))
    starts = COEFFICIENTS + p, COEFFICIENTS + size, COEFFICIENTS + size + clusters
    codes = cluster.astype(np.uint32)  # unsigned indices spare compiled code a test for negative ones
    chances = np.array(CHANCES[link])
    chances[SCALE_SPLINE] *= knots > 0
    arrays = y[responded], columns, codes, counts, means, within, overlap, chances
    return MixedModel(link, knots, prior, *arrays, *starts)


def cluster_means(values: Floats, cluster: Ints, clusters: int) -> Floats:
    """The mean of each column in each cluster, and 0 in an empty one."""
    sums = np.zeros((clusters, values.shape[1]))
    for index, column in enumerate(values.T):
        sums[:, index] = np.bincount(cluster, column, clusters)
    return sums / np.maximum(np.bincount(cluster, minlength=clusters), 1)[:, None]
