"""The proxy pattern-mixture model for a proportion: the normal model, on a latent variable."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ppmcli.catalog.statuses import Status, worst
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
from ppmcli.engines.binary.checks import Checks, check, describe_proxy
from ppmcli.engines.binary.likelihood import maximum_likelihood
from ppmcli.engines.binary.no_proxy import binomial_fit
from ppmcli.engines.binary.posterior import draw_law, draw_proportions, impute
from ppmcli.engines.binary.probit import Probit, fit_probit
from ppmcli.engines.binary.sampler import run_chains
from ppmcli.engines.binary.two_step import TwoStep, two_step
from ppmcli.engines.mixture import PHI_GRID, phi_of
from ppmcli.engines.proxy import require_respondents
from ppmcli.engines.summaries import convergence, posterior_estimate, trace
from ppmcli.errors import Note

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

    found = two_step(probit, summary.rho)
    checks = check(probit, found)
    parts = [Fit(diagnostics=diagnostics, notes=notes + checks.notes(settings))]
    if "ml" in settings.methods:
        parts.append(_by_ml(found, checks, len(sample.y), settings))
    if "bayes" in settings.methods or "mi" in settings.methods:
        parts.append(_by_draws(probit, checks, settings, streams))
    return Fit(
        tuple(estimate for part in parts for estimate in part.estimates),
        parts[-1].imputations,
        summary,
        tuple(row for part in parts for row in part.diagnostics),
        tuple(note for part in parts for note in part.notes),
        {name: curve for part in parts for name, curve in part.curves.items()},
    )


def _by_ml(found: TwoStep, checks: Checks, size: int, settings: Settings) -> Fit:
    lambdas = [float(lam) for lam in settings.lambdas if lam != "uniform"]
    phi = np.concatenate([[phi_of(lam) for lam in lambdas], PHI_GRID])
    made = maximum_likelihood(found, phi, settings.confidence, checks.weak)
    estimates = []
    for lam, (share, se, low, high) in zip(lambdas, made.T.tolist(), strict=False):
        fmi = max(0.0, 1 - share * (1 - share) / size / se**2)
        estimates.append(
            Estimate("ml", lam, share, se, low, high, math.inf, fmi, status=checks.ml_status(lam))
        )
    return Fit(tuple(estimates), curves={"phi": np.vstack([PHI_GRID, made[[0, 2, 3], len(lambdas) :]])})


def _by_draws(probit: Probit, checks: Checks, settings: Settings, streams: Streams) -> Fit:
    """One set of chains serves every lambda, and both Bayes and MI."""
    for_bayes = max(SHORTEST_CHAIN, math.ceil(settings.draws / settings.chains))
    for_mi = IMPUTATION_STRIDE * math.ceil(settings.imputations / settings.chains)
    length = max(
        for_bayes if "bayes" in settings.methods else SHORTEST_CHAIN,
        for_mi if "mi" in settings.methods else 0,
    )
    chains = run_chains(probit, length, settings, streams.rng("chains"))
    mixing = Status.OK if chains.converged else Status.NOT_CONVERGED
    status = {lam: worst(checks.status(lam), mixing) for lam in settings.lambdas}

    estimates, imputations, rejected = [], [], {}
    if "mi" in settings.methods:
        spaced = chains.coefficients[:, IMPUTATION_STRIDE - 1 :: IMPUTATION_STRIDE]
        kept = np.concatenate(spaced.swapaxes(0, 1))[: settings.imputations]
        # The same random numbers at every lambda, so that rows differ by the mechanism and not by chance.
        for lam in settings.lambdas:
            law = draw_law(probit, kept, lam, streams.rng("mi"))
            blocks = partial(impute, probit, kept, law, streams.child("mi"))
            imputations.append(Imputations(lam, blocks, status[lam]))
            rejected[lam] = law.rejected
    if "bayes" in settings.methods:
        kept = np.concatenate(chains.coefficients[:, :for_bayes])
        rngs = [streams.rng(lam, "bayes") for lam in settings.lambdas]
        laws = [draw_law(probit, kept, lam, rng) for lam, rng in zip(settings.lambdas, rngs, strict=True)]
        drawn = draw_proportions(probit, kept, laws, rngs)
        for lam, law, draws in zip(settings.lambdas, laws, drawn, strict=True):
            effective = min(draws.size, convergence(draws.reshape(settings.chains, -1))[1])
            estimates.append(posterior_estimate(lam, draws, settings.confidence, status[lam], effective))
            rejected[lam] = law.rejected

    diagnostics = [Diagnostic("rhat:proxy", chains.rhat), Diagnostic("ess:proxy", chains.effective_size)]
    diagnostics += [Diagnostic("rejected_share", share, lam) for lam, share in rejected.items()]
    note = Note(
        Status.NOT_CONVERGED, "The sampler's chains disagree, even after a longer run. Raise `mcmc.thin`."
    )
    notes = () if chains.converged else (note,)
    return Fit(
        tuple(estimates),
        tuple(imputations),
        None,
        tuple(diagnostics),
        notes,
        {"trace:rho": trace(chains.rho)},
    )
