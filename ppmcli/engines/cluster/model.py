"""The seven imputation models for cluster samples.

Source: Yuan and Little (2007), "Parametric and semiparametric model-based estimates of the finite population
mean for two-stage cluster samples with item nonresponse", Biometrics. parts.py writes out the model.

1. Regress Y on the predictors among respondents. `reg` imputes from that posterior, and is done (regression.py).
2. Section 2.1: add a random effect alpha for each cluster (`re`). For `pcni` and `poni`, model response by a
   latent z with a cluster effect chi. Then add delta chi (`pcni`) or delta z (`poni`) to the mean of Y.
3. Section 2.2: in `pspre`, `pspcni` and `psponi`, a penalized spline of the probit propensity takes the place of
   one predictor, and the other continuous ones enter as residuals from their own splines (spline.py).
4. Section 2.3: the coefficients have flat priors, and the variances inverse gamma ones. Unless
   `as_published` is set, these are scaled by the data, so that the outcome's unit doesn't matter (prepare.py).
5. Start chains from dispersed values of delta (starts.py). A sweep makes joint moves with z integrated out
   (moves.py). It then draws z, the variances, and all coefficients and cluster effects in one block (gibbs.py).
6. Run until the chains agree. Then run them on, and at spaced sweeps draw every nonrespondent's Y (chains.py).

normality.py and plausibility.py give the rows their statuses.
"""

from dataclasses import replace

import numpy as np

from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Fit, Sample, Settings, Streams
from ppmcli.engines.cluster.parts import PARTS
from ppmcli.engines.cluster.prepare import prepare
from ppmcli.engines.cluster.regression import fit_regression, least_squares
from ppmcli.errors import Note

MODELS = ("reg", *PARTS)


def fit(name: str, sample: Sample, settings: Settings, streams: Streams) -> Fit:
    """Multiple imputations under one of `MODELS`."""
    result = _fit(name, sample, settings, streams)
    if sample.responded.all() or len(np.unique(sample.y[sample.responded])) != 2:
        return result
    note = Note(
        Code.TWO_VALUES,
        "The outcome has two values, but this model imputes from a normal distribution. Use the model binary.",
    )
    marked = tuple(replace(each, status=worst(each.status, Status.POOR_FIT)) for each in result.imputations)
    return replace(result, imputations=marked, notes=(*result.notes, note))


def _fit(name: str, sample: Sample, settings: Settings, streams: Streams) -> Fit:
    line = least_squares(sample)
    responded = sample.responded
    # With nothing to impute, or nothing left for clusters to explain, all seven models are the same.
    exact = np.abs(line.residuals).max() <= 1e-13 * np.abs(sample.y[responded]).max()
    if name == "reg" or responded.all() or exact:
        return fit_regression(sample, line, settings.imputations, streams)
    scaled = prepare(PARTS[name], sample, line, settings)

    from ppmcli.engines.cluster.chains import fit_chains  # loads numba

    return fit_chains(scaled, settings, streams)
