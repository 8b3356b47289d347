"""Runs the methods that were asked for, and gives each row its status."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import (
    Diagnostic,
    Estimate,
    Fit,
    Imputations,
    Lambda,
    ProxySummary,
    Sample,
    Settings,
    Streams,
)
from ppmcli.engines.gamma.cell import Cell, sort_units
from ppmcli.engines.gamma.checks import Checks, check_fit
from ppmcli.engines.gamma.impute import imputed_blocks
from ppmcli.engines.gamma.ml import (
    Nonrespondents,
    Respondents,
    fit_nonrespondents,
    fit_respondents,
    growth,
    ml_mean,
)
from ppmcli.engines.gamma.posterior import Posterior, draw_means, draw_posterior, whole_chains
from ppmcli.engines.proxy import BORROWED_VARIANCE, is_weak, weak_note
from ppmcli.engines.summaries import complete_data_fit, ml_estimate, posterior_estimate, trace
from ppmcli.errors import CannotEstimate, Note

BAYES_VERSIONS = 250
FEWEST_VERSIONS = 100
# Fewer draws give too short an interval, and an R-hat that is mostly noise.
FEWEST_DRAWS = 400
DRAWS_PER_IMPUTATION = 8
# Below this FMI, even imputations that scatter far too little would hardly change an interval.
SLIGHT_FMI = 0.1
UNRELATED = Status.NO_PROXY


@dataclass(frozen=True)
class Model:
    cell: Cell
    first: Respondents
    second: Nonrespondents
    checks: Checks

    def caution(self, lam: Lambda) -> Status:
        """The status that all methods share at this lambda."""
        if lam == 0 or not self.cell.missing.any():
            return Status.OK
        if self.first.rho == 0:
            return UNRELATED
        if is_weak(self.first.rho, self.first.pairs.count, len(self.cell.proxy.slopes)):
            return Status.WEAK_PROXY
        return (
            Status.BOUNDARY
            if growth(lam, self.first.rho, self.second.mean_x / self.first.mean_x) < 0
            else Status.OK
        )

    def parametric_caution(self, lam: Lambda) -> Status:
        """The status of ML and Bayes, which rest on the model wherever MI does, and for their whole variance."""
        return worst(self.imputation_caution(lam), Status.POOR_FIT if self.checks.poor_fit else Status.OK)

    def imputation_caution(self, lam: Lambda) -> Status:
        """Observed residuals mend a poor fit at lambda 0, but the shift at infinity is still the model's."""
        status = self.caution(lam)
        if status != Status.OK or lam == 0 or not self.checks.needs_donors:
            return status
        slight = ml_mean(self.cell, self.first, self.second, lam).fmi < SLIGHT_FMI
        return Status.OK if slight and not self.checks.wrong_slope else Status.POOR_FIT


def fit(sample: Sample, settings: Settings, streams: Streams) -> Fit:
    """Fit the gamma model at lambda 0 and infinity. Zeros in the sample get the two-part model."""
    if sample.responded.all() and len(sample.y) > 1:
        return _fit_complete(sample, settings)
    model = _fit_model(sample)
    parts = [_describe(model), _cautions(model, settings)]
    if "ml" in settings.methods:
        parts.append(Fit(estimates=tuple(_ml(model, lam, settings) for lam in settings.lambdas)))
    if "bayes" in settings.methods:
        parts.append(_bayes(model, settings, streams.child("bayes")))
    if "mi" in settings.methods:
        parts.append(_mi(model, settings, streams.child("mi")))
    return Fit(
        tuple(estimate for part in parts for estimate in part.estimates),
        parts[-1].imputations,
        parts[0].proxy,
        _coefficients(sample, model) + tuple(row for part in parts for row in part.diagnostics),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        {name: curve for part in parts for name, curve in part.curves.items()},
    )


def _fit_model(sample: Sample) -> Model:
    cell = sort_units(sample)
    first = fit_respondents(cell.x[cell.positive], cell.y[cell.positive])
    second = fit_nonrespondents(cell, first)
    return Model(cell, first, second, check_fit(cell, first, second))


def _fit_complete(sample: Sample, settings: Settings) -> Fit:
    """With no nonrespondents the model only describes the data, and the estimates don't need it."""
    try:
        described = _describe(_fit_model(sample))
    except CannotEstimate:
        described = Fit()
    complete = complete_data_fit(sample.y, settings, described.proxy, described.diagnostics)
    return replace(complete, curves=described.curves)


def _coefficients(sample: Sample, model: Model) -> tuple[Diagnostic, ...]:
    proxy = model.cell.proxy
    names = sample.terms or [f"z{column + 1}" for column in range(sample.z.shape[1])]
    return tuple(
        Diagnostic(f"coefficient:{names[column]}", float(value))
        for column, value in zip(proxy.columns, proxy.coefficients, strict=True)
    )


def _describe(model: Model) -> Fit:
    cell, first, second = model.cell, model.first, model.second
    values = {
        "shape": first.shape,
        "rho": first.rho,
        "rho_se": math.sqrt(first.covariance[0, 0]),
        "rate_outcome": first.shape / first.mean_y,
        "rate_proxy": first.shape / first.mean_x,
    }
    if cell.missing.any():
        values["shape_nonrespondents"] = second.shape
        values["rate_proxy_nonrespondents"] = second.shape / second.mean_x
    if cell.zeros and cell.missing.any():
        values["zero_share_respondents"] = float(np.mean(cell.y[~cell.missing] == 0))
        values["zero_share_nonrespondents"] = float(1 - cell.zeros.chance.mean())
    answered = cell.x[~cell.missing]
    d = float(cell.x.mean() - answered.mean())
    return Fit(
        proxy=ProxySummary(first.rho, d, d / float(answered.std())),
        diagnostics=tuple(Diagnostic(*item) for item in (values | model.checks.values).items()),
        curves=model.checks.curves,
    )


def _cautions(model: Model, settings: Settings) -> Fit:
    cell = model.cell
    at_infinity = model.caution(math.inf) if math.inf in settings.lambdas else Status.OK
    known = (
        Note(UNRELATED, "Rho is 0, so only lambda = 0 can be estimated. Add a predictor that measures size."),
        weak_note(model.first.rho),
        Note(
            Status.BOUNDARY,
            "At lambda = inf the gamma model implies a negative mean for nonrespondents. ML puts that mean "
            "at 0, and Bayes and MI keep it from falling below. The model may not suit these data.",
        ),
    )
    notes = [note for note in known if note.code == at_infinity]
    if model.second.borrowed:
        notes.append(BORROWED_VARIANCE)
    if model.checks.needs_donors and "mi" in settings.methods:
        message = (
            "The outcomes stray from the gamma model's regression, so MI takes its residuals from "
            "respondents of a like size. At lambda = inf the shift in the mean still rests on the model."
        )
        notes.append(Note(Code.OBSERVED_RESIDUALS, message))
    if cell.aside.count:
        message = (
            f"The proxy is not positive for {cell.aside.count:,} units. At every lambda, the "
            f"{int(cell.aside.missing.sum()):,} nonrespondents among them take the values of the others."
        )
        notes.append(Note(Code.NONPOSITIVE_PROXY, message))
    return Fit(notes=(*model.checks.notes, *notes))


def _ml(model: Model, lam: Lambda, settings: Settings) -> Estimate:
    status = model.parametric_caution(lam)
    if status == UNRELATED:
        return Estimate("ml", lam, status=status)
    mean = ml_mean(model.cell, model.first, model.second, lam if model.cell.missing.any() else 0.0)
    return ml_estimate(lam, mean.estimate, mean.variance, mean.fmi, settings.confidence, status)


def _bayes(model: Model, settings: Settings, streams: Streams) -> Fit:
    versions = whole_chains(BAYES_VERSIONS, settings.chains)
    each = math.ceil(max(FEWEST_DRAWS, settings.draws) / versions)
    posterior = draw_posterior(model.cell, model.first, versions, each, settings, streams)
    effective = min(size for _, size in posterior.mixing.values())
    estimates = []
    for lam in settings.lambdas:
        status = worst(model.parametric_caution(lam), _mixing_status(posterior))
        if status == UNRELATED:
            estimates.append(Estimate("bayes", lam, status=status))
            continue
        allowed = posterior.allowed(lam)
        means = draw_means(model.cell, posterior, lam, streams.rng("shares", float(lam)))[allowed]
        worth = effective * len(allowed) / posterior.rho.size if math.isfinite(effective) else None
        estimates.append(posterior_estimate(lam, means, settings.confidence, status, worth))
    return replace(_sampler_report(posterior, settings), estimates=tuple(estimates))


def _mi(model: Model, settings: Settings, streams: Streams) -> Fit:
    versions = whole_chains(max(FEWEST_VERSIONS, settings.imputations), settings.chains)
    posterior = draw_posterior(model.cell, model.first, versions, DRAWS_PER_IMPUTATION, settings, streams)
    imputations = tuple(
        Imputations(
            lam,
            partial(
                imputed_blocks,
                model.cell,
                posterior,
                lam,
                settings.imputations,
                model.checks.needs_donors,
                streams.child(float(lam)),
            ),
            worst(model.imputation_caution(lam), _mixing_status(posterior)),
        )
        for lam in settings.lambdas
    )
    report = _sampler_report(posterior, settings)
    # The Bayes run has the same target and is longer, so its diagnostics stand for both.
    return replace(
        Fit(notes=report.notes) if "bayes" in settings.methods else report, imputations=imputations
    )


def _mixing_status(posterior: Posterior) -> Status:
    return Status.OK if posterior.converged else Status.NOT_CONVERGED


def _sampler_report(posterior: Posterior, settings: Settings) -> Fit:
    rows = [
        Diagnostic(f"{measure}:{name}", value)
        for name, values in posterior.mixing.items()
        for measure, value in zip(("rhat", "ess"), values, strict=True)
    ]
    rows.append(Diagnostic("rejected_proxy_share", posterior.versions.rejected))
    if math.inf in settings.lambdas:
        rows.append(Diagnostic("rejected_share", float(np.mean(posterior.growth(math.inf) <= 0)), math.inf))
    note = Note(
        Status.NOT_CONVERGED, "The sampler's chains disagree, even after longer runs. Raise `mcmc.thin`."
    )
    return Fit(
        diagnostics=tuple(rows),
        notes=() if posterior.converged else (note,),
        curves={f"trace:{name}": trace(chains) for name, chains in posterior.chains.items()},
    )
