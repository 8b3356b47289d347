"""A population's mean from its participants' answers and its summaries, by the normal model.

Source: Little, West, Boonstra and Hu (2020), "Measures of the degree of departure from ignorable sample
selection", Journal of Survey Statistics and Methodology. docs/selection.md gives the formulas.

1. Find the moments of the predictors among the units that did not take part (others.py).
2. Fit the least-squares proxy X among participants. Its slopes give the others' mean and variance of X.
3. ML is the normal engine's, with the population as its sample. Summaries from a survey of n1 effective units add
   G^2 sigma_xx / n1 to the variance. widening.py adds two further errors where they are notable.
4. Bayes draws the mean of each pattern (patterns.py) and the share that took part.
5. MUB, SMUB and SMAB follow from each estimate or draw (indices.py).
"""

import math
from dataclasses import replace

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Diagnostic, Estimate, Fit, Lambda, Sample, Settings, Streams, block_slices
from ppmcli.engines.mixture import PHI_GRID, draw_phi, g, g_slope, phi_of, typical_phi
from ppmcli.engines.normal.checks import linearity_notes, model_notes, status_at
from ppmcli.engines.normal.likelihood import SMALLEST_RHO, maximum_likelihood, proxy_summary, variance_ratio
from ppmcli.engines.proxy import coefficient_rows, fit_proxy, require_respondents
from ppmcli.engines.selection.indices import Index, SelectionFit, bias_index
from ppmcli.engines.selection.others import Summaries, with_stand_ins
from ppmcli.engines.selection.patterns import Patterns, draw_linear, find_patterns
from ppmcli.engines.selection.widening import SummarizedProxy, Variances
from ppmcli.engines.summaries import complete_data_fit, ml_estimate, normal_critical_value, posterior_estimate
from ppmcli.errors import CannotEstimate, Note

INDICES = ("mub", "smub", "smab")
# The normal engine's notes that end in advice which needs records: a transform, another model or a simulation.
NEED_RECORDS = (Code.NOT_NORMAL, Code.FRAGILE_PROXY, Code.SKEWED_OUTCOME)


def fit(participants: Sample, summaries: Summaries, settings: Settings, streams: Streams) -> SelectionFit:
    y = participants.y
    require_respondents(len(y), participants.z.shape[1])
    if np.ptp(y) == 0:
        raise CannotEstimate(Status.NO_VARIATION, "Every participant gave the same answer.")
    sample, others = with_stand_ins(participants, summaries)
    proxy = SummarizedProxy(**vars(fit_proxy(sample)), others=others)
    skewness = float(np.mean((y - proxy.y_mean) ** 3)) / proxy.yy**1.5
    diagnostics = (
        *coefficient_rows(sample.terms, proxy.coefficients),
        Diagnostic("cross_validated_rho", proxy.cross_validated_rho),
        Diagnostic("skewness", skewness),
    )
    notes = model_notes(proxy, skewness, settings.lambdas) + linearity_notes(proxy, y, settings.lambdas)
    fitted = Fit(proxy=proxy_summary(proxy), diagnostics=diagnostics, notes=tuple(map(_reworded, notes)))

    parts = []
    if proxy.rho < SMALLEST_RHO:
        parts.append(_without_proxy(y, settings))
    else:
        patterns = find_patterns(sample, others)
        variances = Variances(sample, proxy, skewness, settings.as_published)
        fitted += _curve(proxy, variances, settings.confidence)
        for lam in settings.lambdas:
            if "ml" in settings.direct_methods(lam):
                parts.append(_by_ml(proxy, variances, lam, settings.confidence))
            if "bayes" in settings.methods:
                # Every lambda starts from the same random numbers, so that their differences aren't noise.
                parts.append(_by_draws(proxy, variances, patterns, lam, settings, streams.rng("bayes")))
    indices = tuple(index for part in parts for index in part.indices)
    return SelectionFit(sum((part.fit for part in parts), fitted), indices)


def _reworded(note: Note) -> Note:
    return (
        replace(note, message=note.message.rpartition(". ")[0] + ".") if note.code in NEED_RECORDS else note
    )


def _curve(proxy: SummarizedProxy, variances: Variances, confidence: float) -> Fit:
    mean = maximum_likelihood(proxy, PHI_GRID)[0]
    half = normal_critical_value(confidence) * np.sqrt(variances.of_ml(PHI_GRID))
    return Fit(curves={"phi": np.stack([PHI_GRID, mean, mean - half, mean + half])}, notes=variances.notes)


def _by_ml(proxy: SummarizedProxy, variances: Variances, lam: Lambda, confidence: float) -> SelectionFit:
    phi, status = np.array([phi_of(float(lam))]), status_at(proxy, lam)
    mean, modelled, fmi = (values.item() for values in maximum_likelihood(proxy, phi))
    variance = variances.of_ml(phi).item()
    estimate = ml_estimate(
        lam, mean, variance, 1 - (1 - fmi) * modelled / variance if variance else fmi, confidence, status
    )
    estimate = replace(estimate, correction=variances.correction("ml"))
    smab = ml_estimate(lam, *_adjusted_bias(proxy, phi.item()), math.nan, confidence, status)
    return SelectionFit(Fit((estimate,)), _indices(proxy.y_mean, proxy.yy, estimate, smab))


def _adjusted_bias(proxy: SummarizedProxy, phi: float) -> tuple[float, float]:
    """SMAB = (rho - g) d*, and its variance by the delta method."""
    rho, r, others, d_star = proxy.rho, proxy.respondents, proxy.others, proxy_summary(proxy).d_star
    excess, ratio, gap = g(phi, rho) - rho, variance_ratio(proxy), d_star / others.share
    of_excess = (1 - rho**2) * (excess**2 + (1 - rho**2) * (g_slope(phi, rho) - 1) ** 2) / r
    of_gap = 1 / r + ratio / others.worth(ratio, gap**2)
    of_share = others.share * (1 - others.share) / others.size
    of_d_star = others.share**2 * of_gap + gap**2 * of_share + proxy.direction_variance
    return 0.0 - excess * d_star, of_excess * d_star**2 + excess**2 * of_d_star


def _by_draws(
    proxy: SummarizedProxy,
    variances: Variances,
    patterns: Patterns,
    lam: Lambda,
    settings: Settings,
    rng: np.random.Generator,
) -> SelectionFit:
    means, left, rejected = np.empty(settings.draws), np.empty(settings.draws), 0.0
    for block in block_slices(settings.draws, len(proxy.slopes) + 16):
        count = block.stop - block.start
        share = rng.beta(proxy.nonrespondents + 0.5, proxy.respondents + 0.5, count)
        drawn = draw_linear(patterns, proxy, draw_phi(lam, count, rng), rng)
        means[block] = (1 - share) * drawn.respondents[:, 0] + share * drawn.others[:, 0]
        left[block] = share * (drawn.at_random - drawn.others)[:, 0]
        rejected += drawn.rejected * count / settings.draws
    if lam == 0:
        left[:] = 0.0  # as it is but for rounding
    status = status_at(proxy, lam)
    means += np.sqrt(variances.beyond_draws(np.array([typical_phi(lam)]))) * rng.standard_normal(len(means))
    estimate = posterior_estimate(lam, means, settings.confidence, status)
    estimate = replace(estimate, correction=variances.correction("bayes"))
    smab = posterior_estimate(lam, left / math.sqrt(proxy.yy), settings.confidence, status)
    fitted = Fit((estimate,), diagnostics=(Diagnostic("rejected_share", rejected, lam),))
    return SelectionFit(fitted, _indices(proxy.y_mean, proxy.yy, estimate, smab))


def _without_proxy(y: Floats, settings: Settings) -> SelectionFit:
    """With nothing that predicts Y, the participants' mean stands at lambda = 0, and nothing is known beyond."""
    estimates: list[Estimate] = []
    indices: list[Index] = []
    for observed in complete_data_fit(y, settings).estimates:
        if observed.lam == 0:
            estimate, smab = (
                replace(observed, fmi=math.nan),
                Estimate(observed.method, 0.0, 0.0, 0.0, 0.0, 0.0),
            )
        else:
            estimate = smab = Estimate(observed.method, observed.lam, status=Status.NO_PROXY)
        estimates.append(estimate)
        indices += _indices(float(y.mean()), float(y.var()), estimate, smab)
    return SelectionFit(Fit(tuple(estimates)), tuple(indices))


def _indices(observed: float, variance: float, mean: Estimate, smab: Estimate) -> tuple[Index, ...]:
    smub = bias_index("smub", observed, mean, math.sqrt(variance))
    return bias_index("mub", observed, mean), smub, Index("smab", smab)
