"""How strong the binary model's proxy is, and which estimates deserve a caution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Diagnostic, Lambda, ProxySummary, Settings
from ppmcli.engines.binary.likelihood import maximum_likelihood
from ppmcli.engines.binary.probit import Probit
from ppmcli.engines.binary.two_step import TwoStep, biserial
from ppmcli.engines.mixture import FEWEST_FOR_VARIANCE, typical_phi, variance_floor
from ppmcli.engines.proxy import (
    BORROWED_VARIANCE,
    BOUNDARY,
    WEAK_P_VALUE,
    WEAK_RHO,
    coefficient_rows,
    overfit_notes,
    weak_note,
)
from ppmcli.engines.regression import log_likelihood_terms
from ppmcli.errors import Note

# A bias of half a standard error takes a 95% interval's coverage down to 92%.
TOLERATED_BIAS = 0.5

SEPARATION = Note(
    Status.SEPARATION,
    "The predictors tell some respondents' answers perfectly, as in a category without events. A weak prior "
    "keeps the proxy finite. Prefer the Bayes and MI rows to ML, or merge rare categories.",
)
POOR_FIT = Note(
    Status.POOR_FIT,
    "ML takes the proxy to be normal, and here that moves the proportion by over half a standard error. "
    "Prefer the Bayes and MI rows, which use each nonrespondent's own proxy.",
)
FEW_EVENTS = Note(
    Code.FEW_EVENTS,
    "Fewer respondents gave the rarer answer than the proxy has terms, so its prior decides much of the "
    "adjustment and the intervals may be too short. Use fewer terms or larger cells.",
)


@dataclass(frozen=True)
class BinaryChecks:
    found: TwoStep
    weak: bool
    separated: bool
    poor_fit: bool
    borrows_variance: bool
    few_events: bool

    def status(self, lam: Lambda) -> Status:
        plain = Status.POOR_FIT if self.few_events else Status.OK
        if lam == 0:
            return plain
        if self.weak:
            return Status.WEAK_PROXY
        phi = typical_phi(lam)
        return Status.BOUNDARY if self.found.ratio < variance_floor(phi, self.found.rho) else plain

    def ml_status(self, lam: Lambda) -> Status:
        return worst(
            self.status(lam),
            Status.BOUNDARY if self.separated else Status.POOR_FIT if self.poor_fit else Status.OK,
        )

    def notes(self, settings: Settings) -> tuple[Note, ...]:
        statuses = {self.status(lam) for lam in settings.lambdas}
        candidates = (
            (weak_note(self.found.rho), Status.WEAK_PROXY in statuses),
            (BOUNDARY, Status.BOUNDARY in statuses),
            (SEPARATION, self.separated),
            (FEW_EVENTS, self.few_events),
            (POOR_FIT, self.poor_fit and "ml" in settings.methods),
            (BORROWED_VARIANCE, self.borrows_variance),
        )
        return tuple(note for note, applies in candidates if applies)


def check(probit: Probit, estimates: TwoStep) -> BinaryChecks:
    share = float(probit.event.mean())
    fitted = special.log_ndtr(probit.sign * (probit.design @ probit.coefficients)).sum()
    deviance = 2 * (fitted + len(probit.event) * (special.entr(share) + special.entr(1 - share)))
    chance = special.chdtrc(probit.others.shape[1], max(deviance, 0.0))
    weak = bool(estimates.rho < WEAK_RHO or chance > WEAK_P_VALUE)

    # At lambda = 0 the probit fit gives the proportion without any assumption on the proxy's shape.
    others = special.ndtr(probit.coefficients[0] + probit.others @ probit.coefficients[1:]).mean()
    direct = estimates.responding * share + (1 - estimates.responding) * others
    estimate, se, _, _ = maximum_likelihood(estimates, np.zeros(1), 0.95, weak=False)[:, 0]
    poor_fit = bool(abs(estimate - direct) > TOLERATED_BIAS * se)
    few_events = bool(min(probit.event.sum(), (~probit.event).sum()) < probit.others.shape[1])
    borrows = len(probit.others) < FEWEST_FOR_VARIANCE
    return BinaryChecks(estimates, weak, probit.separated, poor_fit, borrows, few_events)


def describe_proxy(
    probit: Probit, terms: tuple[str, ...]
) -> tuple[ProxySummary, tuple[Diagnostic, ...], tuple[Note, ...]]:
    """d is on the probit scale."""
    intercept, slopes = probit.coefficients[0], probit.coefficients[1:]
    rho = max(0.0, biserial(probit.design[:, 1:] @ slopes, probit.event))
    d = float((probit.others @ slopes).sum()) / (len(probit.event) + len(probit.others))
    cross_validated = min(rho, max(0.0, biserial(_left_out_proxy(probit), probit.event)))
    diagnostics = (
        *coefficient_rows(terms, probit.basis.original(intercept, slopes)),
        Diagnostic("cross_validated_rho", cross_validated),
        Diagnostic("events", float(probit.event.sum())),
    )
    return ProxySummary(rho, d, d / probit.spread), diagnostics, tuple(overfit_notes(rho, cross_validated))


def _left_out_proxy(probit: Probit) -> Floats:
    """Each respondent's centred proxy, one Newton step towards the fit without that respondent."""
    design = probit.design
    _, slope, curvature = log_likelihood_terms(probit.sign * (design @ probit.coefficients), "probit")
    moved = design @ probit.covariance
    kept = np.maximum(1 - curvature * np.einsum("ij,ij->i", moved, design), 1e-6)
    slopes = probit.coefficients[1:] - moved[:, 1:] * (probit.sign * slope / kept)[:, None]
    return np.einsum("ij,ij->i", design[:, 1:], slopes)
