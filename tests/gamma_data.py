"""Kibble samples and short cuts for the gamma model's tests."""

import math

import numpy as np
from scipy import special

from ppmcli.engines.base import Sample, Settings, Streams
from ppmcli.engines.gamma import model as gamma
from ppmcli.engines.gamma.proxy import usable
from ppmcli.survey.estimands import pooled_mean

INF = math.inf


def kibble(count, shape, rho, rng):
    """Pairs with mean 1, by the negative binomial mixture, which the engine does not use."""
    mixed = shape + rng.negative_binomial(shape, 1 - rho, count)
    return rng.gamma(mixed) * (1 - rho) / shape, rng.gamma(mixed) * (1 - rho) / shape


def log_density(x, y, shape, rate_x, rate_y, rho):
    """Equation 2 of Andridge and Thompson."""
    z = 2 * np.sqrt(rho * rate_x * rate_y * x * y) / (1 - rho)
    return (
        shape * np.log(rate_x * rate_y)
        - np.log(1 - rho)
        - special.gammaln(shape)
        + (shape - 1) / 2 * np.log(x * y / (rho * rate_x * rate_y))
        - (rate_x * x + rate_y * y) / (1 - rho)
        + np.log(special.ive(shape - 1, z))
        + z
    )


def survey(count=150, shape=1.0, rho=0.8, seed=1, slope=0.7):
    """An outcome with missing values, and its predictor."""
    rng = np.random.default_rng(seed)
    z, y = kibble(count, shape, rho, rng)
    y[rng.random(count) < special.expit(slope * (z - 1) - 0.5)] = np.nan
    return y, z


def settings(methods=("ml", "bayes", "mi"), lambdas=(0.0, INF), draws=1000, imputations=40, **more):
    return Settings(lambdas, methods, draws, imputations, 0.95, **more)


class Run:
    """A fit to the usable rows, with its estimates keyed by method and lambda."""

    def __init__(self, y, z, seed=1, weight=None, **options):
        asked, z = settings(**options), z.reshape(len(y), -1)
        self.kept, notes = usable(Sample(y, z), asked)
        self.y = y[self.kept]
        self.fit = gamma.fit(Sample(self.y, z[self.kept], weight=weight), asked, Streams(seed))
        pooled = [pooled_mean(self.y, made, 0.95) for made in self.fit.imputations]
        self.rows = {(row.method, row.lam): row for row in (*self.fit.estimates, *pooled)}
        self.notes = {note.code: note.message for note in notes + self.fit.notes}
        self.diagnostics = {row.name: row.value for row in self.fit.diagnostics}

    def imputed(self, index=0):
        return np.concatenate(list(self.fit.imputations[index].blocks()))
