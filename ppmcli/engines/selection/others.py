"""The units that did not take part, from summaries of the whole population.

Source: Little, West, Boonstra and Hu (2020), "Measures of the degree of departure from ignorable sample
selection", Journal of Survey Statistics and Methodology.

1. The r participants have predictor means m0 and covariances S0. The population includes them, and has m and S.
   With the sampled share f = r / N, the others have
       m1 = (m - f m0) / (1 - f)   and   S1 = (S - f S0) / (1 - f) - f (m1 - m0) (m1 - m0)'.
   Where only means are known, S1 is taken to be S0.
2. The models use no more of the others than m1, S1 and their number. So a few artificial rows with exactly
   those moments stand in for them in the fits of the normal and binary engines, and `Others` holds the number.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.base import Sample
from ppmcli.engines.regression import whitening

ENDLESS = 10**16  # the others' number without a population size: the sampled share is then 0 to rounding
# More units than this for each participant add no precision that draws could show.
MOST_UNITS_EACH = 10_000
# A variance may fall this far below 0, as a share of the participants', because summaries are rounded.
ROUNDING = 1e-3


@dataclass(frozen=True)
class Summaries:
    """The population's moments of the predictor columns. Covariances divide by the count."""

    mean: Floats  # (p,)
    covariance: Floats | None = None  # (p, p)
    size: int | None = None  # more than the participants; None is so large that their share is 0
    effective_size: float = math.inf  # of the survey that estimated the moments


@dataclass(frozen=True)
class Others:
    """How many units did not respond or take part, and how well their predictors are known."""

    respondents: int
    count: int
    effective_size: float = math.inf
    has_covariances: bool = True
    has_records: bool = False  # otherwise their rows only stand in for them

    @classmethod
    def recorded(cls, sample: Sample) -> "Others":
        """Nonrespondents who each have a row in the sample."""
        respondents = int(sample.responded.sum())
        return cls(respondents, len(sample.y) - respondents, has_records=True)

    @property
    def size(self) -> int:
        return self.respondents + self.count

    @property
    def share(self) -> float:
        """1 - f."""
        return self.count / self.size

    def worth(self, ratio: float, gap_squared: float) -> float:
        """The size of a simple random sample of the others that would know their mean proxy as well.

        `ratio` is their variance of the proxy and `gap_squared` the square of their gap from the respondents,
        both as multiples of the respondents' variance. A survey's error falls on the others alone.
        """
        whole = 1 + self.share * (ratio - 1 + (1 - self.share) * gap_squared)
        of_survey = whole / max(ratio, ROUNDING) / (self.effective_size * self.share**2)
        return min(1 / (1 / self.count + of_survey), MOST_UNITS_EACH * self.respondents)


def with_stand_ins(participants: Sample, summaries: Summaries) -> tuple[Sample, Others]:
    """The participants, who all have an answer, followed by rows that have the others' moments."""
    r, width = participants.z.shape
    basis = whitening(participants.z)
    mean, covariance = _white_moments(participants.z, summaries)
    variances, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.maximum(variances, 0.0))).T
    white = mean + math.sqrt(width + 1) * np.concatenate([root, -root, np.zeros((2, width))])
    rows = basis.centre + white @ np.linalg.inv(basis.rotation)
    sample = replace(
        participants,
        y=np.concatenate([participants.y, np.full(len(rows), np.nan)]),
        z=np.concatenate([participants.z, rows]),
    )
    count = ENDLESS if summaries.size is None else summaries.size - r
    return sample, Others(r, count, summaries.effective_size, summaries.covariance is not None)


def impossible_columns(z: Floats, summaries: Summaries) -> Ints:
    """The columns to which the summaries leave a negative variance among the others, alone or in combination."""
    covariance = _white_moments(z, summaries)[1]
    least = -ROUNDING / (1 - _sampled_share(z, summaries))
    variances, axes = np.linalg.eigh(covariance)
    if not np.any(variances < least):
        return np.arange(0)
    rotation = whitening(z).rotation
    loadings = np.linalg.inv(rotation) / z.std(axis=0)
    alone = np.flatnonzero(np.einsum("ij,ij->j", covariance @ loadings, loadings) < least)
    weights = np.abs(rotation @ axes[:, 0]) * z.std(axis=0)
    return alone if alone.size else np.flatnonzero(weights >= weights.max() / 3)


def _sampled_share(z: Floats, summaries: Summaries) -> float:
    return 0.0 if summaries.size is None else len(z) / summaries.size


def _white_moments(z: Floats, summaries: Summaries) -> tuple[Floats, Floats]:
    """m1 and S1, in the basis in which m0 is 0 and S0 is the identity."""
    basis, f, identity = whitening(z), _sampled_share(z, summaries), np.eye(z.shape[1])
    mean = basis(summaries.mean) / (1 - f)
    if summaries.covariance is None:
        return mean, identity
    whole = basis.rotation.T @ summaries.covariance @ basis.rotation
    return mean, (whole - f * identity) / (1 - f) - f * np.outer(mean, mean)
