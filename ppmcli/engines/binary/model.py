"""The binary proxy pattern-mixture model.

Source: Andridge and Little (2020), "Proxy pattern-mixture analysis for a binary variable subject to
nonresponse", Journal of Official Statistics. It puts the model of Andridge and Little (2008, section 3) on a
latent variable U, with the event where U > 0. docs/binary.md gives the formulas.

1. Fit a probit regression among respondents. Its linear predictor is the proxy X (probit.py).
2. Standardize X and U among respondents. U has the mean w = Phi^-1(their proportion). Given w, the biserial
   correlation rho maximizes the likelihood of the events (two_step.py).
3. ML: X has mean d and variance k among nonrespondents, and g = (lambda + rho) / (lambda rho + 1). Their U then
   has mean w + g d and variance 1 + g^2 (k - 1), which gives their proportion (likelihood.py).
4. Bayes and MI: draw the probit coefficients from their posterior (sampler.py). They fix rho, so it is not
   drawn again. Draw the mean and variance of X in each pattern, such that U keeps a positive variance. That
   gives each nonrespondent a chance of the event, from its X (posterior.py).
5. MI draws each nonrespondent's event. Bayes draws their count, and then the proportion from its Jeffreys
   posterior (proportion.py).

checks.py gives the rows their statuses. Without a proxy, or without nonrespondents, no_proxy.py takes over.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ppmcli.catalog.statuses import worst
from ppmcli.engines.base import (
    Diagnostic,
    Estimate,
    Fit,
    Imputations,
    ProxySummary,
    Sample,
    Settings,
    Streams,
)
from ppmcli.engines.binary.checks import BinaryChecks, check, describe_proxy
from ppmcli.engines.binary.likelihood import maximum_likelihood
from ppmcli.engines.binary.no_proxy import binomial_fit
from ppmcli.engines.binary.posterior import draw_law, impute
from ppmcli.engines.binary.probit import Probit, fit_probit
from ppmcli.engines.binary.proportion import draw_proportions
from ppmcli.engines.binary.sampler import latent_rho, run_chains
from ppmcli.engines.binary.two_step import TwoStep, two_step
from ppmcli.engines.mixture import PHI_GRID, phi_of
from ppmcli.engines.proxy import require_respondents
from ppmcli.engines.summaries import bulk_effective_size, posterior_estimate, trace

SMALLEST_SPREAD = 1e-6
# Imputations take every fourth draw, so that they are as good as independent.
IMPUTATION_STRIDE = 4
SHORTEST_CHAIN = 200
NO_EVIDENCE = ProxySummary(0.0, 0.0, 0.0)


def fit(sample: Sample, settings: Settings, streams: Streams) -> Fit:
    """`sample.y` is 1 for the event, 0 otherwise, and NaN for nonrespondents."""
    y = sample.y[sample.responded]
    require_respondents(len(y), sample.z.shape[1])
    probit = fit_probit(sample) if np.ptp(y) > 0 else None
    if probit is None or probit.spread < SMALLEST_SPREAD:
        return replace(binomial_fit(sample, settings, streams), proxy=None if probit is None else NO_EVIDENCE)
    summary, diagnostics, notes = describe_proxy(probit, sample.terms)
    if len(probit.others) == 0:
        return replace(binomial_fit(sample, settings, streams), proxy=summary, diagnostics=diagnostics)

    two_steps = two_step(probit, summary.rho)
    checks = check(probit, two_steps)
    result = Fit(proxy=summary, diagnostics=diagnostics, notes=notes + checks.notes(settings))
    if "ml" in settings.methods:
        result += _by_ml(two_steps, checks, len(sample.y), settings)
    if "bayes" in settings.methods or "mi" in settings.methods:
        result += _by_draws(probit, checks, settings, streams)
    return result


def _by_ml(two_steps: TwoStep, checks: BinaryChecks, size: int, settings: Settings) -> Fit:
    lambdas = [float(lam) for lam in settings.lambdas if lam != "uniform"]
    phi = np.concatenate([[phi_of(lam) for lam in lambdas], PHI_GRID])
    figures = maximum_likelihood(two_steps, phi, settings.confidence, checks.weak)
    estimates = []
    for lam, (share, se, low, high) in zip(lambdas, figures.T.tolist(), strict=False):
        fmi = max(0.0, 1 - share * (1 - share) / size / se**2)
        estimates.append(
            Estimate("ml", lam, share, se, low, high, math.inf, fmi, status=checks.ml_status(lam))
        )
    return Fit(tuple(estimates), curves={"phi": np.vstack([PHI_GRID, figures[[0, 2, 3], len(lambdas) :]])})


def _by_draws(probit: Probit, checks: BinaryChecks, settings: Settings, streams: Streams) -> Fit:
    """One set of chains serves every lambda, and both Bayes and MI."""
    for_bayes = max(SHORTEST_CHAIN, math.ceil(settings.draws / settings.chains))
    for_mi = IMPUTATION_STRIDE * math.ceil(settings.imputations / settings.chains)
    length = max(
        for_bayes if "bayes" in settings.methods else SHORTEST_CHAIN,
        for_mi if "mi" in settings.methods else 0,
    )
    run = run_chains(probit, length, settings, streams.rng("chains"))
    status = {lam: worst(checks.status(lam), run.status) for lam in settings.lambdas}

    estimates, imputations, rejected = [], [], {}
    if "mi" in settings.methods:
        spaced = run.drawn[:, IMPUTATION_STRIDE - 1 :: IMPUTATION_STRIDE]
        kept = np.concatenate(spaced.swapaxes(0, 1))[: settings.imputations]
        # The same random numbers at every lambda, so that rows differ by the mechanism and not by chance.
        for lam in settings.lambdas:
            law = draw_law(probit, kept, lam, streams.rng("mi"))
            blocks = partial(impute, probit, kept, law, streams.child("mi"))
            imputations.append(Imputations(lam, blocks, status[lam]))
            rejected[lam] = law.rejected
    if "bayes" in settings.methods:
        kept = np.concatenate(run.drawn[:, :for_bayes])
        rngs = [streams.rng(lam, "bayes") for lam in settings.lambdas]
        laws = [draw_law(probit, kept, lam, rng) for lam, rng in zip(settings.lambdas, rngs, strict=True)]
        drawn = draw_proportions(probit, kept, laws, rngs)
        for lam, law, draws in zip(settings.lambdas, laws, drawn, strict=True):
            effective = min(draws.size, bulk_effective_size(draws.reshape(settings.chains, -1)))
            estimates.append(posterior_estimate(lam, draws, settings.confidence, status[lam], effective))
            rejected[lam] = law.rejected

    shares = tuple(Diagnostic("rejected_share", share, lam) for lam, share in rejected.items())
    curves = {"trace:rho": trace(latent_rho(run.drawn))}
    return Fit(tuple(estimates), tuple(imputations), None, run.diagnostics + shares, run.notes(), curves)
