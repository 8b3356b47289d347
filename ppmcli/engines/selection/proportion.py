"""A population's proportion from its participants' answers and its summaries, by the binary model.

Source: Andridge, West, Little, Boonstra and Alvarado-Leiton (2019), "Indices of non-ignorable selection bias for
proportions estimated from non-probability samples", Journal of the Royal Statistical Society, Series C.
docs/selection.md gives the formulas.

1. Find the moments of the predictors among the units that did not take part (others.py).
2. Fit the probit proxy X among participants. Its slopes give the others' mean and variance of X.
3. ML is the binary engine's two-step estimator. The errors of those two moments are a normal sample's.
4. Bayes draws the probit coefficients, then the latent variable's mean and variance in each pattern
   (patterns.py), and the share that took part. A pattern's proportion is Phi(mean / SD).
5. MUBP follows from each estimate (indices.py).

Both methods take X to be normal. To judge that, the participants are reweighted to the others' moments of X.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Diagnostic, Estimate, Fit, Lambda, Sample, Settings, Streams
from ppmcli.engines.binary.checks import TOLERATED_BIAS, BinaryChecks, check, describe_proxy
from ppmcli.engines.binary.likelihood import maximum_likelihood
from ppmcli.engines.binary.model import NO_EVIDENCE, SMALLEST_SPREAD
from ppmcli.engines.binary.no_proxy import binomial_fit
from ppmcli.engines.binary.probit import Probit, fit_probit
from ppmcli.engines.binary.two_step import TwoStep, two_step
from ppmcli.engines.mixture import FEWEST_FOR_VARIANCE, PHI_GRID, draw_phi, phi_of
from ppmcli.engines.proxy import require_respondents
from ppmcli.engines.selection.indices import SelectionFit, bias_index
from ppmcli.engines.selection.latent import draw_probit, rebased
from ppmcli.engines.selection.others import Others, Summaries, with_stand_ins
from ppmcli.engines.selection.patterns import Patterns, draw_latent, find_patterns
from ppmcli.engines.summaries import convergence, posterior_estimate
from ppmcli.errors import Note

INDICES = ("mubp",)
TILTING_STEPS = 30

VARIANCE_ASSUMED = Note(
    Code.VARIANCE_ASSUMED,
    "A proportion depends on the population's covariances, and only means were given. The predictors are taken to "
    "vary as they do among the participants. Give `moments` with covariances, or a `reference` survey.",
)
PROXY_NOT_NORMAL = Note(
    Status.POOR_FIT,
    "From summaries, the proxy must be taken as normal, and here that moves the proportion by over half a standard "
    "error. Add numeric predictors or transform skewed ones. Records of the whole population avoid the assumption.",
)


def fit(participants: Sample, summaries: Summaries, settings: Settings, streams: Streams) -> SelectionFit:
    """`participants.y` is 1 for the event, and 0 otherwise."""
    require_respondents(len(participants.y), participants.z.shape[1])
    sample, others = with_stand_ins(participants, summaries)
    probit = fit_probit(sample) if np.ptp(participants.y) > 0 else None
    if probit is None or probit.spread < SMALLEST_SPREAD:
        fitted = binomial_fit(sample, settings, streams)
        estimates = tuple(replace(estimate, fmi=math.nan) for estimate in fitted.estimates)
        fitted = replace(fitted, estimates=estimates, proxy=None if probit is None else NO_EVIDENCE)
    else:
        fitted = _with_proxy(sample, others, probit, settings, streams)
    observed = float(participants.y.mean())
    return SelectionFit(
        fitted, tuple(bias_index("mubp", observed, estimate) for estimate in fitted.estimates)
    )


def _with_proxy(sample: Sample, others: Others, probit: Probit, settings: Settings, streams: Streams) -> Fit:
    summary, diagnostics, notes = describe_proxy(probit, sample.terms)
    parameters = _two_step(probit, summary.rho, others)
    d_star = others.share * parameters.shift
    borrows = others.count < FEWEST_FOR_VARIANCE
    checks = replace(check(probit, parameters), poor_fit=False, borrows_variance=borrows)
    notes += checks.notes(settings)
    if not others.has_covariances:
        notes += (VARIANCE_ASSUMED,)
    shape = Status.OK
    if _leans_on_normality(probit, parameters):
        shape, notes = Status.POOR_FIT, (*notes, PROXY_NOT_NORMAL)

    summary = replace(summary, d=d_star * probit.spread, d_star=d_star)
    fitted = Fit(proxy=summary, diagnostics=diagnostics, notes=notes) + _by_ml(checks, others, settings)
    if "bayes" in settings.methods:
        fitted += _by_draws(probit, find_patterns(sample, others), checks, settings, streams)
    estimates = tuple(
        replace(estimate, status=worst(estimate.status, shape)) for estimate in fitted.estimates
    )
    return replace(fitted, estimates=estimates)


def _two_step(probit: Probit, rho: float, others: Others) -> TwoStep:
    """The binary engine's parameters, with the errors that the others' number and summaries bring."""
    two_steps = two_step(probit, rho, others_exact=True)
    covariance, ratio, responding = two_steps.covariance.copy(), two_steps.ratio, 1 - others.share
    if not others.has_covariances or others.count < FEWEST_FOR_VARIANCE:
        ratio, covariance[4], covariance[:, 4] = 1.0, 0.0, 0.0
    else:
        covariance[4, 4] += 2 / others.worth(ratio, two_steps.shift**2)
    covariance[3, 3] += ratio / others.worth(ratio, two_steps.shift**2)
    covariance[0, 0] = responding * others.share / others.size
    return replace(two_steps, responding=responding, ratio=ratio, covariance=covariance)


def _by_ml(checks: BinaryChecks, others: Others, settings: Settings) -> Fit:
    """The rows that are asked for, and in any case the curve that tipping points need."""
    lambdas = [float(lam) for lam in settings.lambdas if "ml" in settings.direct_methods(lam)]
    phi = np.concatenate([[phi_of(lam) for lam in lambdas], PHI_GRID])
    figures = maximum_likelihood(checks.found, phi, settings.confidence, checks.weak)
    estimates = []
    for lam, (share, se, low, high) in zip(lambdas, figures.T.tolist(), strict=False):
        fmi = max(0.0, 1 - share * (1 - share) / others.size / se**2) if se > 0 else math.nan
        estimates.append(
            Estimate("ml", lam, share, se, low, high, math.inf, fmi, status=checks.ml_status(lam))
        )
    return Fit(tuple(estimates), curves={"phi": np.vstack([PHI_GRID, figures[[0, 2, 3], len(lambdas) :]])})


def _by_draws(
    probit: Probit, patterns: Patterns, checks: BinaryChecks, settings: Settings, streams: Streams
) -> Fit:
    run = draw_probit(probit, patterns.basis, settings, streams)
    fitted, coefficients = rebased(probit.coefficients, probit, patterns.basis), np.concatenate(run.drawn)
    others, count = patterns.others, len(coefficients)

    def at(lam: Lambda, rng: np.random.Generator) -> Fit:
        share = rng.beta(others.count + 0.5, others.respondents + 0.5, count)
        drawn = draw_latent(patterns, fitted, coefficients, draw_phi(lam, count, rng), rng)
        draws = (1 - share) * special.ndtr(drawn.respondents[:, 0] / np.sqrt(drawn.variance))
        draws += share * special.ndtr(drawn.others[:, 0] / np.sqrt(drawn.others_variance))
        effective = min(count, convergence(draws.reshape(settings.chains, -1))[1])
        status = worst(checks.status(lam), run.status)
        estimate = posterior_estimate(lam, draws, settings.confidence, status, effective)
        return Fit((estimate,), diagnostics=(Diagnostic("rejected_share", drawn.rejected, lam),))

    chains = Fit(diagnostics=run.diagnostics, notes=run.notes())
    return sum((at(lam, streams.rng("bayes")) for lam in settings.lambdas), chains)


def _leans_on_normality(probit: Probit, two_steps: TwoStep) -> bool:
    """Whether a proxy of the participants' own shape would give another proportion at lambda = 0."""
    proxy = probit.design[:, 1:] @ probit.coefficients[1:]
    weights = _tilted(proxy / probit.spread, two_steps.shift, two_steps.ratio)
    if weights is None:
        return False
    others = weights @ special.ndtr(probit.coefficients[0] + proxy)
    direct = two_steps.responding * probit.event.mean() + (1 - two_steps.responding) * others
    estimate, se, _, _ = maximum_likelihood(two_steps, np.zeros(1), 0.95, weak=False)[:, 0]
    return bool(abs(estimate - direct) > TOLERATED_BIAS * se)


def _tilted(x: Floats, mean: float, variance: float) -> Floats | None:
    """Weights, log-quadratic in x, that give it this mean and variance. Failing that, log-linear ones for the mean."""
    both = np.column_stack([x - mean, (x - mean) ** 2 - variance])
    for gaps in (both, both[:, :1]):
        slopes = np.zeros(gaps.shape[1])
        for _ in range(TILTING_STEPS):
            weights = special.softmax(gaps @ slopes)
            miss = weights @ gaps
            if np.abs(miss).max() < 1e-6:
                return weights
            step = np.linalg.lstsq((gaps.T * weights) @ gaps - np.outer(miss, miss), miss, rcond=1e-10)[0]
            slopes -= step / max(1.0, 2 * float(np.abs(step).max()))
    return None
