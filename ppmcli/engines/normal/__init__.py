"""The normal proxy pattern-mixture model (Andridge and Little)."""

import math
from functools import partial

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.engines.base import Diagnostic, Estimate, Fit, Imputations, Lambda, Sample, Settings, Streams
from ppmcli.engines.mixture import PHI_GRID, phi_of
from ppmcli.engines.normal.likelihood import (
    SMALLEST_RHO,
    SPARE_RESPONDENTS,
    maximum_likelihood,
    on_boundary,
    proxy_summary,
)
from ppmcli.engines.normal.linearity import shift_error
from ppmcli.engines.normal.posterior import draw, draw_means, impute
from ppmcli.engines.proxy import (
    BORROWED_VARIANCE,
    Proxy,
    coefficient_rows,
    fit_proxy,
    is_weak,
    overfit_notes,
    weak_note,
)
from ppmcli.engines.summaries import complete_data_fit, ml_estimate, posterior_estimate
from ppmcli.errors import CannotEstimate, Note

PLAINLY_SKEWED = 2.0
NOTABLE_BIAS = 0.4  # in standard errors: enough to bring a 95% interval down to 93%


def fit(sample: Sample, settings: Settings, streams: Streams) -> Fit:
    y = sample.y[sample.responded]
    needed = sample.z.shape[1] + SPARE_RESPONDENTS
    if len(y) < needed:
        raise CannotEstimate(
            "too_few_respondents",
            f"The proxy needs {needed} respondents and has {len(y)}. Use fewer terms or larger cells.",
        )
    if np.ptp(y) == 0:
        raise CannotEstimate("no_variation", "Every respondent gave the same answer.")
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
    # Every lambda starts from the same random numbers, so that their differences aren't noise.
    for lam in settings.lambdas:
        status = _status(proxy, lam)
        if status == "no_proxy":
            estimates += [Estimate(method, lam, status=status) for method in settings.direct_methods(lam)]
            imputations += [Imputations(lam, lambda: iter(()), status)] * ("mi" in settings.methods)
            continue
        rejected = None
        if "ml" in settings.direct_methods(lam):
            mean, variance, fmi = maximum_likelihood(proxy, np.array([phi_of(float(lam))]))
            estimates.append(
                ml_estimate(lam, mean.item(), variance.item(), fmi.item(), settings.confidence, status)
            )
        if "mi" in settings.methods:
            drawn = draw(proxy, lam, settings.imputations, streams.rng("mi"))
            imputations.append(Imputations(lam, partial(impute, proxy, drawn, streams.child("mi")), status))
            rejected = drawn.rejected
        if "bayes" in settings.methods:
            means, rejected = draw_means(proxy, lam, settings.draws, streams.rng("bayes"))
            estimates.append(posterior_estimate(lam, means, settings.confidence, status))
        if rejected is not None:
            diagnostics.append(Diagnostic("rejected_share", rejected, lam))

    curves = {}
    if proxy.rho >= SMALLEST_RHO:
        mean, variance, _ = maximum_likelihood(proxy, PHI_GRID)
        half = special.ndtri(0.5 + settings.confidence / 2) * np.sqrt(variance)
        curves["phi"] = np.stack([PHI_GRID, mean, mean - half, mean + half])
    notes = _notes(proxy, skewness, {_status(proxy, lam) for lam in settings.lambdas})
    notes += _linearity_notes(proxy, y, settings.lambdas)
    return Fit(tuple(estimates), tuple(imputations), proxy_summary(proxy), tuple(diagnostics), notes, curves)


def _linearity_notes(proxy: Proxy, y: Floats, lambdas: tuple[Lambda, ...]) -> tuple[Note, ...]:
    """Warn where the lack of normality could move an estimate by a good part of its standard error."""
    moves = {}
    for lam in lambdas:
        if lam != "uniform" and _status(proxy, lam) in ("ok", "boundary"):
            phi = phi_of(float(lam))
            error = shift_error(proxy.fitted, y, phi) * proxy_summary(proxy).d_star
            moves[lam] = abs(error) * math.sqrt(
                proxy.yy / maximum_likelihood(proxy, np.array([phi]))[1].item()
            )
    notable = [f"{lam:g}" for lam, move in moves.items() if move > NOTABLE_BIAS]
    if not notable:
        return ()
    message = (
        f"The outcome and its proxy are not jointly normal, which could move the estimate at lambda = "
        f"{', '.join(notable)} by up to {max(moves.values()):.1f} standard errors. Try a transform or more "
        "flexible terms, and measure the effect with `ppm simulate SPEC`."
    )
    return (Note("not_normal", message),)


def _borrows_variance(proxy: Proxy) -> bool:
    return proxy.rho >= SMALLEST_RHO and proxy.moments(proxy.slopes[None]).borrows_variance


def _status(proxy: Proxy, lam: Lambda) -> str:
    if lam == 0:
        return "ok"
    if proxy.rho < SMALLEST_RHO:
        return "no_proxy"
    if is_weak(proxy.rho, proxy.respondents, len(proxy.slopes)):
        return "weak_proxy"
    # Under the flat prior, the row is marked when most values of phi are past the boundary.
    phi = 0.5 if lam == "uniform" else phi_of(float(lam))
    return "boundary" if proxy.nonrespondents > 2 and on_boundary(proxy, phi) else "ok"


def _notes(proxy: Proxy, skewness: float, statuses: set[str]) -> tuple[Note, ...]:
    notes = overfit_notes(proxy.rho, proxy.cross_validated_rho)
    if "no_proxy" in statuses:
        message = "No predictor varies with the outcome, so only lambda = 0 can be estimated."
        notes.append(Note("no_proxy", message))
    if "weak_proxy" in statuses:
        notes.append(weak_note(proxy.rho))
    if "boundary" in statuses:
        message = (
            "The nonrespondents' proxy varies less than the model allows at the larger lambdas. "
            "The data speak against those lambdas, or against normality."
        )
        notes.append(Note("boundary", message))
    if _borrows_variance(proxy):
        notes.append(BORROWED_VARIANCE)
    if abs(skewness) > PLAINLY_SKEWED:
        message = (
            f"The outcome is skewed (skewness {skewness:.1f}), so the normal model's intervals and FMI "
            "may mislead. A transform or, for amounts, the gamma model usually does better."
        )
        notes.append(Note("skewed_outcome", message))
    return tuple(notes)
