"""Joint imputation of the outcomes. What a unit reported is kept, and the rest is drawn given it."""

from collections.abc import Callable, Iterator

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Imputations, Streams, block_slices
from ppmcli.engines.measurement_error.data import AUXILIARY, TRUE_VALUE, Standardized
from ppmcli.engines.measurement_error.identified import Identified
from ppmcli.engines.measurement_error.multivariate import regress
from ppmcli.engines.regression import independent_columns, triangle, with_intercept

# One draw of the parameters, as the normal law of the incomplete units' values: their means (1 + k, units),
# and factors of their covariance where the true value is reported and where it is not.
Law = tuple[Floats, Floats, Floats]


def pattern_mixture_imputations(
    model: Identified, count: int, streams: Streams, status: Status
) -> Imputations:
    data = model.data
    design, reported = data.design[~data.complete].T.copy(), data.values[~data.complete, TRUE_VALUE]
    lacking = np.isnan(reported)

    def laws(rng: np.random.Generator) -> Iterator[Law]:
        draws = model.draw(count, rng)
        for coefficients, factor, variance in zip(
            draws.coefficients, draws.factors, draws.variances, strict=True
        ):
            means, slopes = np.dot(coefficients[:-1].T, design), coefficients[-1]
            true_value = reported.copy()
            auxiliary = model.nonrespondents.draw_means(variance, rng)
            true_value[lacking] = (auxiliary - means[AUXILIARY][lacking]) / slopes[AUXILIARY]
            spread = np.sqrt(max(variance - factor[0, AUXILIARY] ** 2, 0.0)) / slopes[AUXILIARY]
            yield means + np.outer(slopes, true_value), factor, np.vstack([factor, spread * slopes])

    return _imputations(data, laws, count, streams, status)


def mar_imputations(data: Standardized, count: int, streams: Streams) -> Imputations:
    """The comparator: normal regression on the auxiliary and the covariates."""
    predictors = np.column_stack([data.design[:, 1:], data.values[:, AUXILIARY]])
    design = with_intercept(predictors[:, independent_columns(predictors[data.complete])])
    regression = regress(design[data.complete], data.values[data.complete, TRUE_VALUE:])
    design, auxiliary = design[~data.complete].T.copy(), data.values[~data.complete, AUXILIARY]

    def laws(rng: np.random.Generator) -> Iterator[Law]:
        for coefficients, drawn in zip(*regression.draw(count, rng), strict=True):
            factor = np.column_stack([np.zeros(len(drawn)), drawn])
            yield np.vstack([auxiliary, coefficients.T @ design]), factor, factor

    return _imputations(data, laws, count, streams, Status.OK)


def _imputations(
    data: Standardized,
    laws: Callable[[np.random.Generator], Iterator[Law]],
    count: int,
    streams: Streams,
    status: Status,
) -> Imputations:
    values = data.values[~data.complete].T.copy()
    patterns = _patterns(np.isnan(values.T))

    def blocks() -> Iterator[Floats]:
        rng, drawn = streams.rng("values"), laws(streams.rng("parameters"))
        for part in block_slices(count, values.size):
            block = np.tile(data.reported.T, (part.stop - part.start, 1, 1))
            for completed in block:
                means, *factors = next(drawn)
                for rows, missing in patterns:
                    factor = factors[int(missing[TRUE_VALUE])]
                    fresh = _conditional(values[:, rows], means[:, rows], factor, missing, rng)
                    for column, value in zip(np.flatnonzero(missing), fresh, strict=True):
                        completed[column - 1, rows] = data.centre[column] + data.scale[column] * value
            yield block.swapaxes(1, 2)

    return Imputations(None, blocks, status)


def _patterns(missing: Mask) -> list[tuple[Ints | slice, Mask]]:
    """The rows that lack each combination of outcomes."""
    if len(missing) and (missing == missing[0]).all():
        return [(slice(None), missing[0])]
    kinds, codes = np.unique(missing, axis=0, return_inverse=True)
    return [(np.flatnonzero(codes.ravel() == code), kind) for code, kind in enumerate(kinds)]


def _conditional(
    values: Floats, means: Floats, factor: Floats, missing: Mask, rng: np.random.Generator
) -> Floats:
    """Draw the missing variables given the others. The covariance, factor.T @ factor, may be singular."""
    slopes = np.linalg.lstsq(factor[:, ~missing], factor[:, missing], rcond=1e-9)[0]
    root = triangle(factor[:, missing] - factor[:, ~missing] @ slopes)
    drawn = root.T @ rng.standard_normal((len(root), values.shape[1]))
    drawn += np.dot(slopes.T, values[~missing] - means[~missing])
    drawn += means[missing]
    return drawn
