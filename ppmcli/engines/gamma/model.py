"""The gamma proxy pattern-mixture model.

Source: Andridge and Thompson (2015), "Assessing nonresponse bias in a business survey: proxy pattern-mixture
analysis for skewed data", Annals of Applied Statistics. docs/gamma.md lists where this engine differs.

1. The proxy X is the least-squares prediction of Y through the origin, from respondents with a positive outcome
   (proxy.py). If zeros are kept, a logistic regression on X says who is positive (zeros.py).
2. Section 3: in each pattern (X, Y) has Kibble's bivariate gamma distribution (kibble.py). The patterns share
   the regression of Y on X at lambda 0, and that of X on Y at infinity.
3. ML, section 3.1: maximize the respondents' likelihood, and fit a gamma distribution to the nonrespondents' X.
   Let R be the nonrespondents' mean of X over the respondents'. The same ratio for Y is 1 + rho (R - 1) at
   lambda 0, and 1 + (R - 1) / rho at infinity. The variance comes from the delta method, and the FMI from
   section 3.3 and appendix B (ml.py).
4. Bayes, section 3.2: draw the proxy's slopes, then the respondents' shape, rho and means, then the
   nonrespondents' shape and mean of X. Step 3 turns each draw into a mean (posterior.py).
5. MI, section 3.2: for each of some such draws, draw every nonrespondent's Y given its X. Where the model's
   residuals don't fit the respondents', take them from donors, unless `as_published` is set (impute.py).

checks.py holds the checks of fit of section 4.1, which decide the statuses and the use of donors.
"""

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
from ppmcli.engines.driver import Run
from ppmcli.engines.gamma.cell import GammaCell, sort_units
from ppmcli.engines.gamma.checks import GammaChecks, check_fit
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

DONORS = Note(
    Code.OBSERVED_RESIDUALS,
    "The outcomes stray from the gamma model's regression, so MI takes its residuals from "
    "respondents of a like size. At lambda = inf the shift in the mean still rests on the model.",
)
NO_DONORS = Note(
    Status.POOR_FIT,
    "The outcomes stray from the gamma model's regression, so its MI rows may mislead too. "
    "Without `as_published`, MI takes its residuals from respondents of a like size.",
)


@dataclass(frozen=True)
class MlFit:
    cell: GammaCell
    first: Respondents
    second: Nonrespondents
    checks: GammaChecks

    def caution(self, lam: Lambda) -> Status:
        """The status that all methods share at this lambda."""
        if lam == 0 or not self.cell.missing.any():
            return Status.OK
        if self.first.rho == 0:
            return Status.NO_PROXY
        if is_weak(self.first.rho, self.first.pairs.count, len(self.cell.proxy.slopes)):
            return Status.WEAK_PROXY
        return (
            Status.BOUNDARY
            if growth(lam, self.first.rho, self.second.mean_x / self.first.mean_x) < 0
            else Status.OK
        )

    def parametric_caution(self, lam: Lambda) -> Status:
        """The status of ML and Bayes, which rest on the model wherever MI does, and for their whole variance."""
        return worst(
            self.imputation_caution(lam, True), Status.POOR_FIT if self.checks.poor_fit else Status.OK
        )

    def imputation_caution(self, lam: Lambda, with_donors: bool) -> Status:
        """Observed residuals mend a poor fit at lambda 0, but the shift at infinity is still the model's."""
        status = self.caution(lam)
        if status != Status.OK or (lam == 0 and with_donors) or not self.checks.needs_donors:
            return status
        slight = ml_mean(self.cell, self.first, self.second, lam).fmi < SLIGHT_FMI
        return Status.OK if slight and not self.checks.wrong_slope else Status.POOR_FIT


def fit(sample: Sample, settings: Settings, streams: Streams) -> Fit:
    """Fit the gamma model at lambda 0 and infinity. Zeros in the sample get the two-part model."""
    if sample.responded.all() and len(sample.y) > 1:
        return _fit_complete(sample, settings)
    model = _fit_by_ml(sample)
    result = Fit(diagnostics=_coefficients(sample, model)) + _describe(model) + _cautions(model, settings)
    if "ml" in settings.methods:
        result += Fit(tuple(_ml(model, lam, settings) for lam in settings.lambdas))
    if "bayes" in settings.methods:
        result += _bayes(model, settings, streams.child("bayes"))
    if "mi" in settings.methods:
        result += _mi(model, settings, streams.child("mi"))
    return result


def _fit_by_ml(sample: Sample) -> MlFit:
    cell = sort_units(sample)
    first = fit_respondents(cell.x[cell.positive], cell.y[cell.positive])
    second = fit_nonrespondents(cell, first)
    return MlFit(cell, first, second, check_fit(cell, first, second))


def _fit_complete(sample: Sample, settings: Settings) -> Fit:
    """With no nonrespondents the model only describes the data, and the estimates don't need it."""
    try:
        described = _describe(_fit_by_ml(sample))
    except CannotEstimate:
        described = Fit()
    complete = complete_data_fit(sample.y, settings, described.proxy, described.diagnostics)
    return replace(complete, curves=described.curves)


def _coefficients(sample: Sample, model: MlFit) -> tuple[Diagnostic, ...]:
    proxy = model.cell.proxy
    names = sample.terms or [f"z{column + 1}" for column in range(sample.z.shape[1])]
    return tuple(
        Diagnostic(f"coefficient:{names[column]}", float(value))
        for column, value in zip(proxy.columns, proxy.coefficients, strict=True)
    )


def _describe(model: MlFit) -> Fit:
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


def _cautions(model: MlFit, settings: Settings) -> Fit:
    cell = model.cell
    at_infinity = model.caution(math.inf) if math.inf in settings.lambdas else Status.OK
    known = (
        Note(
            Status.NO_PROXY,
            "Rho is 0, so only lambda = 0 can be estimated. Add a predictor that measures size.",
        ),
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
        notes.append(NO_DONORS if settings.as_published else DONORS)
    if cell.aside.count:
        message = (
            f"The proxy is not positive for {cell.aside.count:,} units. At every lambda, the "
            f"{int(cell.aside.missing.sum()):,} nonrespondents among them take the values of the others."
        )
        notes.append(Note(Code.NONPOSITIVE_PROXY, message))
    return Fit(notes=(*model.checks.notes, *notes))


def _ml(model: MlFit, lam: Lambda, settings: Settings) -> Estimate:
    status = model.parametric_caution(lam)
    if status == Status.NO_PROXY:
        return Estimate("ml", lam, status=status)
    mean = ml_mean(model.cell, model.first, model.second, lam if model.cell.missing.any() else 0.0)
    return ml_estimate(lam, mean.estimate, mean.variance, mean.fmi, settings.confidence, status)


def _bayes(model: MlFit, settings: Settings, streams: Streams) -> Fit:
    versions = whole_chains(BAYES_VERSIONS, settings.chains)
    each = math.ceil(max(FEWEST_DRAWS, settings.draws) / versions)
    run = draw_posterior(model.cell, model.first, versions, each, settings, streams)
    posterior, estimates = run.drawn, []
    for lam in settings.lambdas:
        status = worst(model.parametric_caution(lam), run.status)
        if status == Status.NO_PROXY:
            estimates.append(Estimate("bayes", lam, status=status))
            continue
        allowed = posterior.allowed(lam)
        means = draw_means(model.cell, posterior, lam, streams.rng("shares", float(lam)))[allowed]
        worth = run.effective * len(allowed) / posterior.rho.size if math.isfinite(run.effective) else None
        estimates.append(posterior_estimate(lam, means, settings.confidence, status, worth))
    return replace(_sampler_report(run, settings), estimates=tuple(estimates))


def _mi(model: MlFit, settings: Settings, streams: Streams) -> Fit:
    versions = whole_chains(max(FEWEST_VERSIONS, settings.imputations), settings.chains)
    run = draw_posterior(model.cell, model.first, versions, DRAWS_PER_IMPUTATION, settings, streams)
    donors, imputations = model.checks.needs_donors and not settings.as_published, []
    for lam in settings.lambdas:
        keyed = streams.child(float(lam))
        blocks = partial(imputed_blocks, model.cell, run.drawn, lam, settings.imputations, donors, keyed)
        status = worst(model.imputation_caution(lam, donors), run.status)
        imputations.append(Imputations(lam, blocks, status, "donor_residuals" if donors else ""))
    # The Bayes run has the same target and is longer, so its diagnostics stand for both.
    report = Fit(notes=run.notes()) if "bayes" in settings.methods else _sampler_report(run, settings)
    return replace(report, imputations=tuple(imputations))


def _sampler_report(run: Run[Posterior], settings: Settings) -> Fit:
    rows = [*run.diagnostics, Diagnostic("rejected_proxy_share", run.drawn.versions.rejected)]
    if math.inf in settings.lambdas:
        rows.append(Diagnostic("rejected_share", float(np.mean(run.drawn.growth(math.inf) <= 0)), math.inf))
    chains = {name: values.reshape(settings.chains, -1) for name, values in run.drawn.watched.items()}
    curves = {f"trace:{name}": trace(values) for name, values in chains.items()}
    return Fit(diagnostics=tuple(rows), notes=run.notes(), curves=curves)
