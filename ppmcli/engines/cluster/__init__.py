"""Item nonresponse in cluster samples: the seven models of Yuan and Little (2007)."""

from dataclasses import replace

import numpy as np

from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Fit, Sample, Settings, Streams
from ppmcli.engines.cluster.model import PARTS
from ppmcli.engines.cluster.prepare import prepare
from ppmcli.engines.cluster.regression import fit_regression, least_squares
from ppmcli.errors import Note

MODELS = ("reg", *PARTS)


def fit(model: str, sample: Sample, settings: Settings, streams: Streams) -> Fit:
    """Multiple imputations under one of `MODELS`."""
    result = _fit(model, sample, settings, streams)
    if sample.responded.all() or len(np.unique(sample.y[sample.responded])) != 2:
        return result
    note = Note(
        Code.TWO_VALUES,
        "The outcome has two values, but this model imputes from a normal distribution. Use the model binary.",
    )
    marked = tuple(replace(each, status=worst(each.status, Status.POOR_FIT)) for each in result.imputations)
    return replace(result, imputations=marked, notes=(*result.notes, note))


def _fit(model: str, sample: Sample, settings: Settings, streams: Streams) -> Fit:
    line = least_squares(sample)
    responded = sample.responded
    # With nothing to impute, or nothing left for clusters to explain, all seven models are the same.
    exact = np.abs(line.residuals).max() <= 1e-13 * np.abs(sample.y[responded]).max()
    if model == "reg" or responded.all() or exact:
        return fit_regression(sample, line, settings.imputations, streams)
    prepared = prepare(PARTS[model], sample, line, settings.knots)

    from ppmcli.engines.cluster.chains import fit_chains  # loads numba

    return fit_chains(prepared, settings, streams)
