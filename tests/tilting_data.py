"""Synthetic finite populations with a known response mechanism, and repeated samples from them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

from ppmcli.analysis.prepare.limits import UNLIMITED
from ppmcli.engines.base import Sample
from ppmcli.engines.mixture import phi_of
from ppmcli.survey.design.base import (
    Design,
    Stage,
    psu_codes,
    replicate_design,
    staged_design,
    stratified_design,
)
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import plain_statistics, wanted_rows
from ppmcli.survey.tilting.estimates import Tilted
from ppmcli.survey.tilting.fit import Estimated, TiltingFit
from ppmcli.survey.variance import Variance

SIZE, PER_CLUSTER = 12_000, 20
OUTCOMES = {
    "normal": lambda latent: 50 + 10 * latent,
    "skewed": lambda latent: np.exp(3 + 1.2 * latent),
    "zeros": lambda latent: np.where(latent > -0.5, np.exp(3 + latent), 0.0),
    "share": lambda latent: (latent > 0.5).astype(float),
}


@dataclass(frozen=True)
class Population:
    y: np.ndarray
    z: np.ndarray
    x: np.ndarray  # the true proxy, which is standard normal
    group: np.ndarray  # three subgroups that differ in x and in nothing else

    def propensity(self, lam, slope=-0.7):
        score = special.ndtri(stats.rankdata(self.y) / (SIZE + 1))
        driver = (1 - phi_of(lam)) * self.x + phi_of(lam) * score / score.std()
        return special.expit(0.8 + slope * driver / driver.std())


@cache
def population(outcome="normal", rho=0.7, predictors=2):
    """Runs of 20 units are clusters, which share a fifth of the variance of the predictors and of the error."""
    rng = np.random.default_rng(1)
    shared = rng.normal(size=(SIZE // PER_CLUSTER, predictors + 1)).repeat(PER_CLUSTER, axis=0)
    draws = 0.2**0.5 * shared + 0.8**0.5 * rng.normal(size=shared.shape)
    z, x = draws[:, 1:], draws[:, 1:].sum(axis=1) / predictors**0.5
    y = OUTCOMES[outcome](rho * x + (1 - rho**2) ** 0.5 * draws[:, 0])
    group = np.digitize(x + 2 * rng.normal(size=SIZE), [-1, 1])
    return Population(y, np.exp(z) if outcome in ("skewed", "zeros") else z, x, group)


def simple(_, n, rng):
    return rng.integers(SIZE, size=n), None


def stratified(units, n, rng):
    """Equal samples from very unequal strata of the proxy."""
    parts = np.split(np.argsort(units.x), [7200, 10_800, 11_760])
    rows = np.concatenate([rng.choice(part, n // 4, replace=False) for part in parts])
    stratum, fraction = np.arange(4).repeat(n // 4), n // 4 / np.array([len(part) for part in parts])
    return rows, stratified_design(1 / fraction[stratum], stratum, None, fraction)


def clustered(_, n, rng):
    cluster = np.arange(n) // 10
    rows = rng.integers(SIZE // PER_CLUSTER, size=n // 10)[cluster] * PER_CLUSTER
    return rows + rng.integers(PER_CLUSTER, size=n), stratified_design(np.full(n, SIZE / n), None, cluster)


def jackknifed(units, n, rng):
    rows, design = clustered(units, n, rng)
    count = n // 10
    kept = np.arange(n)[:, None] // 10 != np.arange(count)
    weights = design.weight[:, None] * kept * count / (count - 1)
    return rows, replicate_design(design.weight, weights, np.full(count, (count - 1) / count))


def two_stage(_, n, rng):
    """Half of 60 large PSUs, so that the second stage has much of the variance."""
    each, zeros = n // 30, np.zeros(n, dtype=np.intp)
    rows = np.concatenate([200 * psu + rng.permutation(200)[:each] for psu in rng.permutation(60)[:30]])
    psu = np.arange(n) // each
    first = Stage(zeros, psu, np.array([0.5]))
    second = Stage(psu, psu_codes(psu, None), np.full(30, each / 200), 0.5)
    return rows, staged_design(np.full(n, SIZE / n), [first, second], "certainty")


def census(_, __, ___):
    return np.arange(SIZE), stratified_design(np.ones(SIZE), None, None, np.ones(1))


@dataclass(frozen=True)
class Drawn:
    sample: Sample
    design: Design | None
    rows: np.ndarray
    groups: Domain

    def with_answers(self, y):
        return replace(self.sample, y=y)


def samples(units, plan, n, lam, count, seed=0):
    rng, propensity = np.random.default_rng(seed), units.propensity(lam)
    for _ in range(count):
        rows, design = plan(units, n, rng)
        y = np.where(rng.random(len(rows)) < propensity[rows], units.y[rows], np.nan)
        cluster = np.arange(n) // 10 if plan is clustered else None
        sample = Sample(y, units.z[rows], cluster=cluster, weight=design and design.weight)
        yield Drawn(sample, design, rows, Domain("group", units.group[rows], ("a", "b", "c")))


def one_sample(outcome="normal", plan=stratified, n=400, **options):
    return next(samples(population(outcome, **options), plan, n, 1.0, 1))


class TiltedMeans:
    """Tilting of a sample of arrays, with the rows of its means and totals."""

    def __init__(self, sample, design, domains=(), *, totals=True, proportion=False, scope=None):
        design = design.scaled(scope.probability) if scope and design else design
        weight = design.weight if design else scope.probability if scope else np.ones(len(sample.y))
        domains, limits = (Domain.whole(len(weight)), *domains), (0.0, 1.0) if proportion else UNLIMITED
        self.fit = TiltingFit(sample, weight, domains, Estimated([sample.y], proportion, limits=limits))
        self.tilted = Tilted(self.fit, Variance(design, scope), 0.95)
        self.status, self.odds_ratio = self.tilted.status, self.tilted.odds_ratio
        self.wanted = wanted_rows(domains, plain_statistics(proportion, totals), design is not None)

    def results(self, lam):
        return self.tilted.results(self.wanted, lam)[0]


def performance(estimates, truth):
    """The bias in SDs, the root mean square standard error in SDs, and the coverage."""
    table = pd.DataFrame(map(vars, estimates))
    spread = table.estimate.std()
    return (
        (table.estimate.mean() - truth) / spread,
        np.sqrt(np.mean(table.se**2)) / spread,
        np.mean((table.ci_low <= truth) & (truth <= table.ci_high)),
    )
