"""From a sample to the model that the sampler reads, with the checks that it can be fitted."""

import math
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Sample, Settings
from ppmcli.engines.cluster.parts import (
    NO_LINK,
    OUTCOME_LINK,
    MixedModel,
    Parts,
    Prior,
    assemble,
    cluster_means,
)
from ppmcli.engines.cluster.regression import FEWEST_DF, LeastSquares
from ppmcli.engines.cluster.spline import spline_design
from ppmcli.engines.regression import BinaryFit, binary_regression, whitening, with_intercept
from ppmcli.errors import CannotEstimate, Note

FEWEST_CLUSTERS = 4
FEW_CLUSTERS = 10
PAPERS_SCALE, OUTCOME_LINK_SCALE = 0.1, 0.001


@dataclass(frozen=True)
class ScaledModel:
    """The model is for (y - centre) / unit, where unit^2 is the residual variance within clusters."""

    model: MixedModel
    observed: Floats  # the respondents' values as they came
    centre: float
    unit: float
    spread: float  # the SD of the residuals when clusters are ignored, in that unit
    gamma: Floats  # a probit fit that ignores the clusters; empty without a link
    notes: tuple[Note, ...]


def prepare(parts: Parts, sample: Sample, line: LeastSquares, settings: Settings) -> ScaledModel:
    if sample.cluster is None:
        raise CannotEstimate(
            Status.NO_CLUSTERS, "This model needs clusters. Name their column in design.cluster."
        )
    responded = sample.responded
    variance, between = _within_clusters(line, responded, sample.cluster)
    notes = _check_clusters(sample.cluster[responded], between)
    scales = _prior_scales(parts.link, variance, settings.as_published)
    d, w, gamma, prior = line.design, np.empty((len(responded), 0)), np.empty(0), Prior(scales=scales)
    if parts.link != NO_LINK or parts.spline:
        white = whitening(sample.z)
        w = with_intercept(white(sample.z))
        probit = binary_regression(w, responded, "probit")
        notes += _check_separation(probit, w, responded)
        if parts.link != NO_LINK:
            _check_mixed_clusters(responded, sample.cluster)
            gamma, penalty = probit.coefficients, probit.prior_precision
            prior = prior._replace(gamma_intercept=float(penalty[0]), gamma=float(penalty[-1]))
        if parts.spline:
            continuous = np.array(sample.continuous or [True] * sample.z.shape[1], dtype=bool)
            slopes = white.rotation @ probit.coefficients[1:]
            curved = (
                spline_design(sample.z, continuous, slopes, responded, settings.knots)
                if slopes.size
                else None
            )
            if curved is None:
                notes.append(_NO_SPLINE)
            else:
                d = curved
    centre, unit = float(line.coefficients[0]), math.sqrt(variance)
    penalized = 0 if d is line.design else settings.knots
    model = assemble(parts.link, (sample.y - centre) / unit, d, w, sample.cluster, penalized, prior)
    spread = math.sqrt(line.variance) / unit
    return ScaledModel(model, sample.y[responded], centre, unit, spread, gamma, tuple(notes))


def _prior_scales(link: int, variance: float, as_published: bool) -> tuple[float, float, float, float]:
    """For sigma2, tau2, omega2 and phi2, of an outcome that is scaled to a residual `variance` of 1.

    An inverse gamma prior rules out values much below its scale. With an outcome link, delta z can be nearly
    all of the residual variance, so sigma2 and tau2 must be free to be a small part of it.
    """
    scale = OUTCOME_LINK_SCALE if link == OUTCOME_LINK else PAPERS_SCALE
    if as_published:
        scale = PAPERS_SCALE / variance
    return scale, scale, PAPERS_SCALE, PAPERS_SCALE


_NO_SPLINE = Note(
    Code.NO_SPLINE,
    "The response propensity takes too few values for a spline, so the predictors enter linearly. "
    "Add a continuous predictor, or use the model without a spline.",
)


def _within_clusters(line: LeastSquares, responded: Mask, cluster: Ints) -> tuple[float, int]:
    """The residual variance of y on the predictors and cluster indicators, and the number of
    predictors that vary only between clusters."""
    groups = cluster[responded]
    values = np.column_stack([line.design[responded, 1:], line.residuals])
    values -= cluster_means(values, groups, int(cluster.max()) + 1)[groups]
    sizes, directions = np.linalg.eigh(values[:, :-1].T @ values[:, :-1])
    varying = sizes > 1e-10 * len(groups)
    basis = values[:, :-1] @ (directions[:, varying] / np.sqrt(sizes[varying]))
    residuals = values[:, -1] - basis @ (basis.T @ values[:, -1])
    df = len(groups) - np.count_nonzero(np.bincount(groups)) - basis.shape[1]
    variance = float(residuals @ residuals / df) if df >= FEWEST_DF else line.variance
    return max(variance, 1e-6 * line.variance), len(sizes) - basis.shape[1]


def _check_clusters(groups: Ints, between: int) -> list[Note]:
    count = np.count_nonzero(np.bincount(groups))
    found = f"{count:,} cluster{' has' if count == 1 else 's have'} respondents"
    if between:
        found += f", and {between:,} of the predictor columns can only tell those clusters apart"
    if count - between < FEWEST_CLUSTERS:
        raise CannotEstimate(
            Status.TOO_FEW_CLUSTERS,
            f"Only {found}. A model with cluster effects needs at least {FEWEST_CLUSTERS + between:,}. "
            f"Use {'fewer cluster-level predictors, ' if between else ''}larger cells, or the model reg.",
        )
    if count - between < FEW_CLUSTERS:
        return [Note(Code.FEW_CLUSTERS, f"Only {found}, so the cluster variances lean on their priors.")]
    return []


def _check_separation(probit: BinaryFit, w: Floats, responded: Mask) -> list[Note]:
    if not probit.separated:
        return []
    score = w @ probit.coefficients
    if score[responded].min() > score[~responded].max():
        raise CannotEstimate(
            Status.SEPARATION,
            "The predictors tell respondents from nonrespondents without error, so response can't be "
            "modelled. Remove the predictor that decides who responds, or use the model re.",
        )
    return [
        Note(
            Status.SEPARATION,
            "Some values of the predictors go with certain response or certain nonresponse, so a weak "
            "prior keeps the response model finite. Merging small categories may remove the need.",
        )
    ]


def _check_mixed_clusters(responded: Mask, cluster: Ints) -> None:
    respondents = np.bincount(cluster, responded)
    if not np.any((respondents > 0) & (respondents < np.bincount(cluster))):
        raise CannotEstimate(
            Status.SEPARATION,
            "No cluster has both respondents and nonrespondents, so the clusters' willingness to respond "
            "can't be estimated. Check design.cluster, or use the model re or pspre.",
        )
