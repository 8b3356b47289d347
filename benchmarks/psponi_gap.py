"""Why `psponi` is biased under MAR with a cubic mean, where Yuan and Little report a bias of -0.29.

    python benchmarks/psponi_gap.py [SAMPLES]

Each error is measured from the same sample's complete-data mean. The first part makes the outcome's errors about
the spline normal. The second runs a plain Gibbs sampler, of the kind that the paper describes, for ever longer.
"""

import math
import sys
from dataclasses import replace

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from ppmcli.engines.base import Streams
from ppmcli.engines.cluster.model import fit
from ppmcli.engines.cluster.numerics import normal_above, solve_and_draw
from ppmcli.engines.cluster.parts import COEFFICIENTS, PARTS
from ppmcli.engines.cluster.prepare import prepare
from ppmcli.engines.cluster.regression import least_squares
from ppmcli.studies.cluster import SCENARIOS, SETTINGS, draw_sample, population

SWEEPS = (200, 500, 1000, 2000, 5000, 20_000)
PUBLISHED = replace(SETTINGS, as_published=True)


@numba.njit(fastmath=True)
def plain_gibbs(y, respondents, d, w, cluster, knots, scales, rng):
    """The completed mean after each sweep, from delta = 0. The latent z and the missing y are drawn as data."""
    (n, p), sizes, means = d.shape, np.bincount(cluster), np.empty(SWEEPS[-1])
    dd, ww, z = d.T @ d, w.T @ w, np.zeros(n)
    beta, gamma, alpha, chi = np.zeros(p), np.zeros(w.shape[1]), np.zeros(len(sizes)), np.zeros(len(sizes))
    delta, sigma2, tau2, omega2, phi2 = 0.0, y[:respondents].var(), 1.0, 1.0, 1.0
    for sweep in range(len(means)):
        gap, variance = y - alpha[cluster], 1 / (1 + delta**2 / sigma2)
        centres = variance * (w @ gamma + chi[cluster] + delta * (gap - d @ beta) / sigma2)
        for i in range(n):
            sd = math.sqrt(variance) * (1 if i < respondents else -1)
            z[i] = centres[i] + sd * normal_above(-centres[i] / sd, rng)

        precision, drawn = np.zeros((p + 1, p + 1)), np.append(gap @ d, gap @ z) / sigma2
        precision[:p, :p], precision[p, :p], precision[p, p] = dd / sigma2, z @ d / sigma2, z @ z / sigma2
        for k in range(p - knots, p):
            precision[k, k] += 1 / phi2
        solve_and_draw(precision, drawn, 1.0, rng)
        beta, delta, gamma = drawn[:p].copy(), drawn[p], (z - chi[cluster]) @ w
        solve_and_draw(ww.copy(), gamma, 1.0, rng)

        fitted, noise = d @ beta + delta * z, rng.standard_normal((2, len(sizes)))
        spread = 1 / (sizes / sigma2 + 1 / tau2)
        alpha = spread * np.bincount(cluster, y - fitted) / sigma2 + np.sqrt(spread) * noise[0]
        spread = 1 / (sizes + 1 / omega2)
        chi = spread * np.bincount(cluster, z - w @ gamma) + np.sqrt(spread) * noise[1]
        fitted += alpha[cluster]
        sigma2, tau2, omega2, phi2 = [
            (scales[k] + errors @ errors / 2) / rng.standard_gamma(0.1 + len(errors) / 2)
            for k, errors in enumerate([y - fitted, alpha, chi, beta[p - knots :].copy()])
        ]
        y[respondents:] = fitted[respondents:] + math.sqrt(sigma2) * rng.standard_normal(n - respondents)
        means[sweep] = y.mean()
    return means


def by_plain_gibbs(sample, streams):
    """The estimate from the second half of a run of each length."""
    scaled = prepare(PARTS["psponi"], sample, least_squares(sample), PUBLISHED)
    model = scaled.model
    d, w = (part.T.copy() for part in np.split(model.columns, [model.gamma - COEFFICIENTS]))
    y, cluster = np.append(model.y, np.zeros(len(d) - len(model.y))), model.cluster.astype(np.int64)
    means = plain_gibbs(y, len(model.y), d, w, cluster, model.knots, model.prior.scales, streams.rng("plain"))
    return [scaled.centre + scaled.unit * means[length // 2 : length].mean() for length in SWEEPS]


def by_ppm(sample, streams):
    """The estimate under the default priors, and under the paper's."""
    fits = [fit("psponi", sample, settings, streams) for settings in (SETTINGS, PUBLISHED)]
    totals = [np.concatenate(list(found.imputations[0].blocks())).sum(axis=1).mean() for found in fits]
    return (np.nansum(sample.y) + np.array(totals)) / len(sample.y)


def bias(units, estimator, samples):
    complete, errors = replace(units, responds=np.ones_like(units.responds)), []
    for streams in (Streams(1).child(index) for index in range(samples)):
        estimates = estimator(draw_sample(units, streams.rng()), streams)
        errors.append(estimates - draw_sample(complete, streams.rng()).y.mean())
    pairs = zip(np.mean(errors, axis=0), np.std(errors, axis=0) / math.sqrt(samples), strict=True)
    return ", ".join(f"{mean:.2f} ({error:.2f})" for mean, error in pairs)


def with_normal_errors(units):
    """With s = x1 + x2 and t = x1 - x2, the cubic mean is s^3 / 8 + 3 s t^2 / 8, and t^2 has mean 2 and variance 8."""
    s, t = units.x.sum(axis=1), units.x[:, 0] - units.x[:, 1]
    normal = Streams(1).rng("normal errors").normal(2, math.sqrt(8), len(s))
    return replace(units, y=units.y + 3 / 8 * s * (normal - t**2))


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    cubic = population(SCENARIOS["mar, cubic mean, linear propensity"], 1)
    with threadpool_limits(1):
        print(f"Bias (Monte Carlo error) in {count} samples")
        print("ppm, default priors and the paper's:", bias(cubic, by_ppm, count), flush=True)
        print("the same with normal errors:", bias(with_normal_errors(cubic), by_ppm, count), flush=True)
        print(f"plain Gibbs after {SWEEPS} sweeps:", bias(cubic, by_plain_gibbs, count))
