"""Fits the normal model by each method at each lambda."""

from functools import partial

import numpy as np

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Diagnostic, Estimate, Fit, Imputations, Sample, Settings, Streams
from ppmcli.engines.mixture import PHI_GRID, phi_of
from ppmcli.engines.normal.checks import (
    find_widenings,
    linearity_notes,
    model_notes,
    status_at,
    widening_notes,
)
from ppmcli.engines.normal.likelihood import (
    SMALLEST_RHO,
    maximum_likelihood,
    proxy_summary,
)
from ppmcli.engines.normal.posterior import draw, draw_means, impute, widened
from ppmcli.engines.normal.unequal_variance import Widening
from ppmcli.engines.proxy import coefficient_rows, fit_proxy, require_respondents
from ppmcli.engines.summaries import complete_data_fit, ml_estimate, normal_critical_value, posterior_estimate
from ppmcli.errors import CannotEstimate


def fit(sample: Sample, settings: Settings, streams: Streams) -> Fit:
    y = sample.y[sample.responded]
    require_respondents(len(y), sample.z.shape[1])
    if np.ptp(y) == 0:
        raise CannotEstimate(Status.NO_VARIATION, "Every respondent gave the same answer.")
    proxy = fit_proxy(sample)
    centred = y - proxy.y_mean
    skewness = float((centred * centred) @ centred) / len(y) / proxy.yy**1.5
    diagnostics = coefficient_rows(sample.terms, proxy.coefficients)
    diagnostics += [
        Diagnostic("cross_validated_rho", proxy.cross_validated_rho),
        Diagnostic("skewness", skewness),
    ]
    if proxy.nonrespondents == 0:
        return complete_data_fit(y, settings, proxy_summary(proxy), tuple(diagnostics))

    estimates: list[Estimate] = []
    imputations: list[Imputations] = []
    widenings = find_widenings(sample, proxy, skewness, settings)
    # Every lambda starts from the same random numbers, so that their differences aren't noise.
    for lam in settings.lambdas:
        status = status_at(proxy, lam)
        if status == Status.NO_PROXY:
            estimates += [Estimate(method, lam, status=status) for method in settings.direct_methods(lam)]
            imputations += [Imputations(lam, lambda: iter(()), status)] * ("mi" in settings.methods)
            continue
        rejected, widening = None, widenings.get(lam, Widening())
        if "ml" in settings.direct_methods(lam):
            mean, variance, fmi = maximum_likelihood(proxy, np.array([phi_of(float(lam))]))
            estimates.append(
                ml_estimate(lam, mean.item(), variance.item(), fmi.item(), settings.confidence, status)
            )
        if "mi" in settings.methods:
            drawn = draw(proxy, lam, settings.imputations, streams.rng("mi"))
            drawn = widened(proxy, drawn, widening.shifts(settings.imputations, streams.rng("mi", "shifts")))
            imputations.append(Imputations(lam, partial(impute, proxy, drawn, streams.child("mi")), status))
            rejected = drawn.rejected
        if "bayes" in settings.methods:
            means, rejected = draw_means(proxy, lam, settings.draws, streams.rng("bayes"))
            means += widening.shifts(settings.draws, streams.rng("bayes", "shifts"))
            estimates.append(posterior_estimate(lam, means, settings.confidence, status))
        if rejected is not None:
            diagnostics.append(Diagnostic("rejected_share", rejected, lam))
        if lam in widenings:
            diagnostics.append(Diagnostic("sandwich_variance_ratio", widening.ratio, lam))

    curves = {}
    if proxy.rho >= SMALLEST_RHO:
        mean, variance, _ = maximum_likelihood(proxy, PHI_GRID)
        half = normal_critical_value(settings.confidence) * np.sqrt(variance)
        curves["phi"] = np.stack([PHI_GRID, mean, mean - half, mean + half])
    notes = model_notes(proxy, skewness, settings.lambdas)
    notes += linearity_notes(proxy, y, settings.lambdas) + widening_notes(widenings)
    return Fit(tuple(estimates), tuple(imputations), proxy_summary(proxy), tuple(diagnostics), notes, curves)
