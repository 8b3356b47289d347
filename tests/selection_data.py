"""Synthetic populations in which the pattern-mixture model holds exactly, at a known lambda."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from ppmcli.engines.base import Sample, Settings, Streams
from ppmcli.engines.mixture import phi_of
from ppmcli.engines.regression import binary_regression, with_intercept
from ppmcli.engines.selection import coefficients, mean, proportion
from ppmcli.engines.selection.others import Others, Summaries, with_stand_ins

SLOPES = np.array([0.6, 0.4, 0.0])


@dataclass(frozen=True)
class World:
    """Y has three auxiliaries. Given the terms, the others differ only in W = X* + lambda Y."""

    lam: float
    shift: float = 0.6  # of W, in the respondents' SDs
    spread: float = 1.15
    with_terms: bool = False  # a number and an indicator, on which the patterns differ too

    def draw(self, count, responded, rng):
        """The columns of the terms and then of the auxiliaries, and Y."""
        terms = np.column_stack(
            [
                rng.normal(0.0 if responded else 0.6, 1, count),
                rng.random(count) < (0.3 if responded else 0.55),
            ]
        )
        residual = rng.standard_normal((count, 4))
        if not responded:
            phi, x, y = phi_of(self.lam), np.append(SLOPES, 0.0), np.append(SLOPES, 0.7)
            w = (1 - phi) * x / np.linalg.norm(x) + phi * y / np.linalg.norm(y)
            w /= np.linalg.norm(w)
            shift = self.shift + self.with_terms * (terms @ [0.3, -0.4])
            residual += np.outer(shift + (self.spread - 1) * (residual @ w), w)
        auxiliary = residual[:, :3] + self.with_terms * 0.3 * terms[:, :1]
        y = auxiliary @ SLOPES + 0.7 * residual[:, 3] + self.with_terms * (terms @ [0.2, 0.5]) - 0.4
        return np.column_stack([terms, auxiliary]) if self.with_terms else auxiliary, y

    def units(self, count, share, rng):
        """A random sample of everyone, of whom this share responds: columns, Y, and how many come first and respond."""
        r = rng.binomial(count, share)
        (z0, y0), (z1, y1) = self.draw(r, True, rng), self.draw(count - r, False, rng)
        return np.concatenate([z0, z1]), np.concatenate([y0, y1]), r


def masked(z, y, r):
    names = tuple(f"z{at}" for at in range(z.shape[1]))
    return Sample(np.where(np.arange(len(y)) < r, y, np.nan), z, names)


def participants(z, y, r):
    return masked(z[:r], y[:r], r)


def summaries(z, **more):
    return Summaries(z.mean(axis=0), np.atleast_2d(np.cov(z.T, bias=True)), **more)


def settings(*lambdas, methods=("ml", "bayes"), draws=400, **more):
    return Settings(lambdas, methods, draws, 2, 0.95, **more)


def regression(z, y, binary):
    design = with_intercept(z)
    return (
        binary_regression(design, y > 0, "probit").coefficients if binary else np.linalg.lstsq(design, y)[0]
    )


@cache
def census(world, share):
    return world.units(300_000, share, np.random.default_rng(99))


def covers(estimate, truth):
    return estimate.ci_low <= truth <= estimate.ci_high


def mean_trials(world, source, binary, count, rng, methods=("ml", "bayes")):
    """Whether each interval covers. About 500 take part: 40% of the population where it has a size.

    A reference survey has 300 units, so that its error is the larger part.
    """
    share = 0.4 if source in ("moments", "reference with size") else 0.0
    everyone, y, _ = census(world, share)
    truth, hits = np.mean(y > 0 if binary else y), defaultdict(list)
    for trial in range(count):
        z, y, r = world.units(1250, share, rng) if share else (*world.draw(500, True, rng), 500)
        if source == "means":
            known = Summaries(everyone.mean(axis=0))
        elif source == "moments":
            known = summaries(z, size=len(z))
        elif source == "reference":
            known = summaries(world.draw(300, False, rng)[0], effective_size=300)
        else:
            known = summaries(z[rng.integers(len(z), size=300)], size=len(z), effective_size=300)
        sample = participants(z, 1.0 * (y > 0) if binary else y, r)
        asked = settings(world.lam, methods=methods, chains=2, burn_in=10)
        found = (proportion if binary else mean).fit(sample, known, asked, Streams(trial))
        for estimate in found.fit.estimates:
            hits[estimate.method].append(covers(estimate, truth))
    return hits


def awkward_trials(kind, count, rng, as_published=False):
    """Whether each interval covers at lambda = 0, for 400 participants and exact means.

    With `spread`, the residuals grow with the predictor, which is larger in the population. With `direction`, the
    population differs on five predictors that say nothing of the outcome.
    """
    hits = defaultdict(list)
    for trial in range(count):
        if kind == "spread":
            z, known = rng.gamma(2, 1, (400, 1)), np.array([3.5])
            y = z[:, 0] * (1 + 0.5 * rng.standard_normal(400))
        else:
            z, known = rng.standard_normal((400, 6)), np.full(6, 0.6)
            y = z[:, 0] + rng.standard_normal(400)
        asked = settings(0.0, as_published=as_published)
        for estimate in mean.fit(masked(z, y, 400), Summaries(known), asked, Streams(trial)).fit.estimates:
            hits[estimate.method].append(covers(estimate, known[0]))
    return hits


def coefficient_trials(world, source, binary, count, rng):
    """Whether each interval covers, over the three coefficients. MUBNS is judged on records only."""
    share = 0.5 if source == "records" else 0.0
    z, y, r = census(world, share)
    truth, hits = regression(z[:, :2], y, binary), defaultdict(list)
    mubns = regression(z[:r, :2], y[:r], binary) - regression(z[r:, :2], y[r:], binary) if r else None
    for trial in range(count):
        z, y, r = world.units(1000, share, rng) if share else (*world.draw(500, True, rng), 500)
        sample = masked(z, 1.0 * (y > 0) if binary else y, r)
        others = Others.recorded(sample)
        if source == "reference":
            sample, others = with_stand_ins(
                sample, summaries(world.draw(300, False, rng)[0], effective_size=300)
            )
        asked = settings(world.lam, methods=("bayes",), chains=2, burn_in=10)
        rows = coefficients.fit(sample, 2, others, binary, asked, Streams(trial)).coefficients[3:]
        hits["bayes"] += [covers(row.value, value) for row, value in zip(rows, truth, strict=True)]
        if mubns is not None:
            hits["mubns"] += [covers(row.mubns, value) for row, value in zip(rows, mubns, strict=True)]
    return hits


def people(count=1500):
    """A population, of which the older and those with a larger y take part more often."""
    rng = np.random.default_rng(7)
    region = rng.choice(["east", "north", "west"], count, p=[0.3, 0.3, 0.4])
    age, visits = rng.integers(18, 80, count), 1 + rng.poisson(4, count)
    y = 15 + 0.2 * age + 2 * (region == "west") + visits + rng.normal(0, 3, count)
    took_part = rng.random(count) < 1 / (1 + np.exp(3.5 - 0.1 * y))
    columns = {"age": age, "region": region, "visits": visits, "y": y, "yes": 1 * (y > 30)}
    return pd.DataFrame(columns | {"took_part": took_part})


def moments_of(frame):
    """A table for `population.moments` of `people`, which leaves out the first level."""
    columns = {"age": frame.age, "log(visits)": np.log(frame.visits)}
    for level in ("west", "north"):
        columns[f"region[{level}]"] = 1.0 * (frame.region == level)
        columns[f"age:region[{level}]"] = frame.age * (frame.region == level)
    z = pd.DataFrame(columns)
    return z.cov(ddof=0).assign(mean=z.mean()).reset_index(names="term")
