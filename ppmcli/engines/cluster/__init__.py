"""Item nonresponse in cluster samples: the seven models of Yuan and Little (2007)."""

import numpy as np

from ppmcli.engines.base import Fit, Sample, Settings, Streams
from ppmcli.engines.cluster.model import PARTS
from ppmcli.engines.cluster.prepare import prepare
from ppmcli.engines.cluster.regression import fit_regression, least_squares

MODELS = ("reg", *PARTS)


def fit(model: str, sample: Sample, settings: Settings, streams: Streams) -> Fit:
    """Multiple imputations under one of `MODELS`."""
    line = least_squares(sample)
    responded = sample.responded
    # With nothing to impute, or nothing left for clusters to explain, all seven models are the same.
    exact = np.abs(line.residuals).max() <= 1e-13 * np.abs(sample.y[responded]).max()
    if model == "reg" or responded.all() or exact:
        return fit_regression(sample, line, settings.imputations, streams)
    prepared = prepare(PARTS[model], sample, line, settings.knots)

    from ppmcli.engines.cluster.chains import fit_chains  # loads numba

    return fit_chains(prepared, settings, streams)
