"""Posterior draws of every parameter, with the proxy and the zeros redrawn.

A version of the data is one draw of the proxy and of which nonrespondents are positive. Each version
has its own chain. With one predictor a new slope only rescales the proxy and changes nothing, so
without zeros there is one version, and it has several chains.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.engines.base import Lambda, Settings, Streams, block_slices
from ppmcli.engines.driver import Run, run_until_mixed
from ppmcli.engines.gamma import margin
from ppmcli.engines.gamma.cell import FEWEST_FOR_SHAPE, GammaCell
from ppmcli.engines.gamma.kibble import Pairs, draw_tilt, summarize
from ppmcli.engines.gamma.ml import Respondents, growth
from ppmcli.engines.gamma.proxy import draw_slopes
from ppmcli.engines.gamma.sampler import Bounds, Density, Peak, Schedule, climb, metropolis
from ppmcli.engines.summaries import convergence

BURN_IN = 15
# The proposal needs only to be near the peak.
PEAK_TOLERANCE = 0.05
# Draws of one version are alike however long the run, so far fewer are asked for than there are versions.
FEWEST_EFFECTIVE, LONGEST_RUN = 25, 16
# The prior keeps the nonrespondents' mean proxy below this multiple of the largest proxy in the cell.
CEILING = 2.0
# When fewer draws than this meet the constraint at infinity, the rest are put on its boundary.
FEWEST_ALLOWED = 0.05


@dataclass(frozen=True)
class Versions:
    count: int
    slopes: Floats  # (count, q), or (1, q) where the proxy does not change
    rejected: float  # the share of drawn proxies that were not positive throughout
    zero_coefficients: Floats  # (count, terms), or empty where there are no zeros
    streams: Streams

    def proxy(self, cell: GammaCell, versions: Ints, rows: Mask) -> Floats:
        return cell.proxy.values(self.slopes[versions % len(self.slopes)], rows)

    def nonrespondents(self, cell: GammaCell, versions: Ints) -> tuple[Floats, Floats]:
        """Their proxy, and 1 where their outcome is positive, each as (versions, nonrespondents)."""
        x = self.proxy(cell, versions, cell.missing)
        positive = np.ones(x.shape)
        if cell.zeros:
            for row, version in enumerate(versions.tolist()):
                rng = self.streams.rng("positive", version)
                positive[row] = cell.zeros.draw_positive(self.zero_coefficients[version], rng)
        return x, positive


@dataclass(frozen=True)
class Posterior:
    """Each array has one value a draw. Names that end in 1 are the nonrespondents'."""

    versions: Versions
    version: Ints
    shape: Floats
    rho: Floats
    mean_x: Floats
    mean_y: Floats
    count_1: Floats
    shape_1: Floats
    mean_x_1: Floats

    @property
    def watched(self) -> dict[str, Floats]:
        """The parameters that Metropolis steps drew."""
        return {"rho": self.rho, "shape": self.shape, "shape_nonrespondents": self.shape_1}

    def growth(self, lam: Lambda) -> Floats:
        return growth(lam, self.rho, self.mean_x_1 / self.mean_x)

    def allowed(self, lam: Lambda) -> Ints:
        """The draws to use: those that give nonrespondents a positive mean, if there are enough."""
        positive = self.growth(lam) > 0
        return np.flatnonzero(positive) if positive.mean() >= FEWEST_ALLOWED else np.arange(positive.size)


def draw_posterior(
    cell: GammaCell, start: Respondents, versions: int, each: int, settings: Settings, streams: Streams
) -> Run[Posterior]:
    """`each` draws for each of `versions`, a multiple of the chains. Runs longer if it has to."""
    drawn = _draw_versions(cell, versions, streams)
    burn_in = BURN_IN if settings.burn_in is None else settings.burn_in
    kept = versions * each // settings.chains

    def run(length: int) -> Run[Posterior]:
        plan = Schedule(settings.chains, kept, burn_in * length, (settings.thin or 1) * length)
        posterior = _draw_parameters(cell, start, drawn, plan, streams.rng("parameters", length))
        runs = zip(
            posterior.watched.items(), (len(drawn.slopes), len(drawn.slopes), drawn.count), strict=True
        )
        checks = {name: _mixing(values.reshape(plan.chains, -1), count) for (name, values), count in runs}
        return Run(posterior, length, checks)

    return run_until_mixed(run(1), lambda _, length: run(length), LONGEST_RUN, FEWEST_EFFECTIVE)


def _draw_versions(cell: GammaCell, count: int, streams: Streams) -> Versions:
    zeros = cell.zeros.draw_coefficients(count, streams.rng("zeros")) if cell.zeros else np.empty(0)
    if len(cell.proxy.slopes) > 1:
        return Versions(count, *draw_slopes(cell.proxy, count, streams.rng("proxy")), zeros, streams)
    return Versions(count if cell.zeros else 1, cell.proxy.slopes[None], 0.0, zeros, streams)


def _draw_parameters(
    cell: GammaCell, start: Respondents, versions: Versions, plan: Schedule, rng: np.random.Generator
) -> Posterior:
    total = plan.chains * plan.kept
    shape, rho, mean_x, mean_y = _respondents(cell, start, versions, _shared(plan, len(versions.slopes)), rng)
    version = np.arange(total) * versions.count // total
    count, mean, spread = _nonrespondent_statistics(cell, versions)
    has_shape = (count >= FEWEST_FOR_SHAPE) & (spread >= margin.SMALLEST_SPREAD)
    shape_1 = shape.copy()
    if has_shape.any():
        shape_1[has_shape[version]] = draw_shapes(
            count[has_shape], spread[has_shape], _shared(plan, versions.count), rng
        )
    count, mean = count[version], np.where(count[version] > 0, mean[version], mean_x)
    ceiling = CEILING * np.maximum(cell.x.max(), mean)
    mean_x_1 = margin.draw_mean(mean, np.maximum(count, 1) * shape_1, ceiling, rng)
    return Posterior(versions, version, shape, rho, mean_x, mean_y, count, shape_1, mean_x_1)


def _mixing(chains: Floats, versions: int) -> tuple[float, float]:
    """R-hat and effective size. Versions differ by design, so with several R-hat compares their steps."""
    rhat, effective = convergence(chains)
    return (convergence(chains.reshape(versions, -1).T)[0] if versions > 1 else rhat), effective


def _shared(plan: Schedule, versions: int) -> Schedule:
    """The schedule of one version, when `plan` is shared among `versions`."""
    return plan if versions == 1 else replace(plan, chains=1, kept=plan.chains * plan.kept // versions)


def _respondents(
    cell: GammaCell, start: Respondents, versions: Versions, plan: Schedule, rng: np.random.Generator
) -> Floats:
    """Rows of shape, rho, mean proxy and mean outcome."""
    if len(versions.slopes) == 1:
        return draw_kibble(start.pairs, start.point, plan, rng)
    y = cell.y[cell.positive]
    parts = []
    for part in block_slices(versions.count, max(len(y), 512)):
        pairs = summarize(cell.proxy.values(versions.slopes[part], cell.positive), y)
        parts.append(draw_kibble(pairs, start.point, plan, rng))
    return np.concatenate(parts, axis=1)


def draw_kibble(pairs: Pairs, start: Floats, plan: Schedule, rng: np.random.Generator) -> Floats:
    """The posterior under a uniform prior on rho, and flat ones on the logs of the shape and rates.

    The tilt is integrated out for the Metropolis steps, and drawn exactly afterwards.
    """

    def density(points: Floats) -> Floats:
        prior = special.log_expit(points[..., 1]) + special.log_expit(-points[..., 1])
        return pairs.log_likelihood(points) + np.log(special.k0e(pairs.concentration(points))) + prior

    starts = np.tile(np.maximum(start, [-np.inf, -3.0, 0.0]), (len(pairs.gap), 1))
    peak = climb(density, starts, pairs.bounds(), PEAK_TOLERANCE)
    points = _sample_without_logit(density, peak, pairs.bounds(), plan, rng)
    log_shape, logit, log_size = points.T
    tilt = draw_tilt(pairs.concentration(points), rng)
    mean_x = np.repeat(pairs.mean_x, plan.chains * plan.kept) * np.exp(log_size + tilt)
    return np.array([np.exp(log_shape), special.expit(logit), mean_x, pairs.mean_y * np.exp(log_size - tilt)])


def _sample_without_logit(
    density: Density, peak: Peak, bounds: Bounds, plan: Schedule, rng: np.random.Generator
) -> Floats:
    """Propose -log(1 - rho) in place of the logit, whose long left tail would trap a chain."""

    def forth(points: Floats) -> Floats:
        return np.stack([points[..., 0], np.logaddexp(0, points[..., 1]), points[..., 2]], axis=-1)

    def back(points: Floats) -> Floats:
        return np.stack([points[..., 0], np.log(np.expm1(points[..., 1])), points[..., 2]], axis=-1)

    def moved(points: Floats) -> Floats:
        logits = back(points)
        return density(logits) - special.log_expit(logits[..., 1])

    root = peak.root.copy()
    root[:, 1] *= special.expit(peak.point[:, 1, None])
    return back(
        metropolis(moved, Peak(forth(peak.point), root), (forth(bounds[0]), forth(bounds[1])), plan, rng)
    )


def _nonrespondent_statistics(cell: GammaCell, versions: Versions) -> Floats:
    """Rows of the positive nonrespondents' count, mean proxy and spread, in each version."""
    parts = []
    for part in block_slices(versions.count, int(cell.missing.sum())):
        x, positive = versions.nonrespondents(cell, np.arange(versions.count)[part])
        parts.append(np.array([positive.sum(axis=1), *margin.mean_and_spread(x, positive)]))
    return np.concatenate(parts, axis=1)


def draw_shapes(count: Floats, spread: Floats, plan: Schedule, rng: np.random.Generator) -> Floats:
    """The posterior of one gamma distribution's shape, for each count and spread."""

    def density(points: Floats) -> Floats:
        return margin.log_shape_density(points[..., 0], count[:, None], spread[:, None])

    bounds = np.array([-9.0]), np.array([22.0])
    peak = climb(density, np.log(margin.ml_shape(spread))[:, None], bounds, PEAK_TOLERANCE)
    return np.exp(metropolis(density, peak, bounds, plan, rng)[:, 0])


def draw_means(cell: GammaCell, posterior: Posterior, lam: Lambda, rng: np.random.Generator) -> Floats:
    """The overall mean in every draw. The groups' shares have a Dirichlet posterior."""
    size = posterior.rho.size
    positive, aside = int(cell.positive.sum()), cell.aside
    zeros = len(cell.y) - positive - posterior.count_1
    shares = [rng.standard_gamma(count, size) for count in (positive, posterior.count_1, zeros, aside.count)]
    total = posterior.mean_y * (shares[0] + shares[1] * np.maximum(posterior.growth(lam), 0.0))
    if aside.variance > 0:
        shape = aside.mean**2 / aside.variance_of_mean
        shares_of_mean = rng.standard_gamma(shape, size) / shape
    else:
        shares_of_mean = np.ones(size)
    return (total + shares[3] * aside.mean * shares_of_mean) / sum(shares)


def whole_chains(count: int, chains: int) -> int:
    return chains * math.ceil(count / chains)
