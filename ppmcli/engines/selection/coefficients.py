"""The coefficients of a linear or probit regression in the whole population, at each lambda.

Source: West, Little, Andridge, Boonstra, Ware, Pandit and Alvarado-Leiton (2021), "Assessing selection bias in
regression coefficients estimated from nonprobability samples", Annals of Applied Statistics. docs/selection.md
gives the formulas, and says where they depart from the paper.

1. Fit Y on the terms Z among respondents, by least squares or as a probit. These are the complete-case rows.
2. Estimate or draw the regression of each pattern k: coefficients beta_k and residual variance t_k (patterns.py).
3. MUBNS is beta_0 - beta_1. A probit coefficient is that of the latent variable over its residual SD, so there
   MUBNS is beta_0 / sqrt(t_0) - beta_1 / sqrt(t_1).
4. With M_k the mean of (1, Z)(1, Z)' in pattern k, and f the share that responded, least squares on both gives
       beta = (f M_0 + (1 - f) M_1)^-1 (f M_0 beta_0 + (1 - f) M_1 beta_1).
   Its residual variance t is the patterns' average, plus the variance of their lines about the common one.
5. The linear estimate is beta. The probit estimate is the complete-case one, moved by the difference between
   beta / sqrt(t) and beta_0 / sqrt(t_0). That is exact where f is 0, and otherwise an approximation.
6. With records, the probit estimate needs no approximation: it is the probit regression on everyone, in which each
   nonrespondent has its own pattern's chance of the event. The draws of step 5 are centred on it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Diagnostic, Estimate, Lambda, Sample, Settings, Streams
from ppmcli.engines.mixture import phi_of, typical_phi, variance_floor
from ppmcli.engines.normal.likelihood import SMALLEST_RHO
from ppmcli.engines.proxy import BORROWED_VARIANCE, BOUNDARY, require_respondents
from ppmcli.engines.regression import with_intercept
from ppmcli.engines.selection.latent import expected_probit
from ppmcli.engines.selection.links import CompleteCases, Latent, Linear, to_own_units
from ppmcli.engines.selection.others import Others
from ppmcli.engines.selection.patterns import (
    NO_VARIANCE,
    Patterns,
    Regressions,
    estimate_regressions,
    find_patterns,
    inverse_root,
)
from ppmcli.engines.summaries import posterior_estimate
from ppmcli.errors import CannotEstimate, Note, short_list

NO_AUXILIARY = Note(
    Status.NO_PROXY,
    "No auxiliary varies with the outcome once the terms are known, so only lambda = 0 can be estimated.",
)


@dataclass(frozen=True)
class Coefficient:
    """One term by one method at one lambda. `value` is the population's, or for complete cases the respondents'."""

    term: str
    value: Estimate
    mubns: Estimate | None = None


@dataclass(frozen=True)
class CoefficientFit:
    coefficients: tuple[Coefficient, ...]  # the complete cases come first
    rho: float = math.nan  # of the proxy with the outcome, given the terms
    diagnostics: tuple[Diagnostic, ...] = ()
    notes: tuple[Note, ...] = ()


def fit(
    sample: Sample, terms: int, others: Others, probit: bool, settings: Settings, streams: Streams
) -> CoefficientFit:
    """The first `terms` columns of `sample.z` are the model of interest, and the rest are the auxiliaries."""
    y = sample.y[sample.responded]
    require_respondents(len(y), sample.z.shape[1])
    if np.ptp(y) == 0:
        raise CannotEstimate(Status.NO_VARIATION, "Every respondent gave the same answer.")
    link = Latent(sample, terms, settings) if probit else Linear(sample, terms, settings)
    names = ("intercept", *sample.terms[:terms])
    observed = _observed(names, link.complete_cases, settings.confidence)
    if others.count == 0:
        return CoefficientFit((*observed, *_unadjusted(observed, settings, True)), link.rho, (), link.notes)
    if link.rho < SMALLEST_RHO:
        notes = (*link.notes, NO_AUXILIARY) if any(settings.lambdas) else link.notes
        return CoefficientFit((*observed, *_unadjusted(observed, settings, False)), 0.0, (), notes)

    adjustment = _Adjustment(names, sample, link, find_patterns(sample, others, terms))
    rows, diagnostics, notes = list(observed), [], link.notes + adjustment.notes(settings.lambdas)
    for lam in settings.lambdas:
        if "ml" in settings.direct_methods(lam):
            rows += adjustment.by_ml(lam)
    if "bayes" in settings.methods:
        posterior = link.posterior(adjustment.patterns, streams)
        diagnostics, notes = list(posterior.diagnostics), notes + posterior.notes
        for lam in settings.lambdas:
            # Every lambda starts from the same random numbers, so that their differences aren't noise.
            drawn = posterior.draw(lam, streams.rng("bayes"))
            rows += adjustment.by_draws(lam, drawn, posterior.status, settings.confidence, streams.rng("mix"))
            diagnostics.append(Diagnostic("rejected_share", drawn.rejected, lam))
    return CoefficientFit(tuple(rows), link.rho, tuple(diagnostics), notes)


def _observed(names: tuple[str, ...], cases: CompleteCases, confidence: float) -> list[Coefficient]:
    critical = float(special.stdtrit(cases.df, 0.5 + confidence / 2))
    rows = []
    for name, value, se in zip(names, cases.coefficients.tolist(), cases.se.tolist(), strict=True):
        low, high = value - critical * se, value + critical * se
        rows.append(
            Coefficient(name, Estimate("cc", None, value, se, low, high, cases.df, status=cases.status))
        )
    return rows


def _unadjusted(observed: list[Coefficient], settings: Settings, everywhere: bool) -> list[Coefficient]:
    """The complete cases as every method's answer: at all lambdas, or else at 0 with no answer beyond."""
    rows = []
    for method in ("ml", "bayes"):
        for lam in (lam for lam in settings.lambdas if method in settings.direct_methods(lam)):
            for case in observed:
                if not (everywhere or lam == 0):
                    value = Estimate(method, lam, status=Status.NO_PROXY)
                elif method == "ml":
                    value = Estimate(method, lam, case.value.estimate, status=case.value.status)
                else:
                    value = replace(case.value, method=method, lam=lam)
                rows.append(Coefficient(case.term, value))
    return rows


class _Adjustment:
    """Turns the regressions of both patterns into the population's coefficients and MUBNS."""

    def __init__(
        self, names: tuple[str, ...], sample: Sample, link: Linear | Latent, patterns: Patterns
    ) -> None:
        self.names, self.sample, self.link, self.patterns = names, sample, link, patterns
        share, slopes = patterns.others.share, link.fitted[len(names) :]
        whole = (1 - share) * np.eye(len(names)) + share * patterns.products
        self._root = inverse_root(whole)
        self._pull = share * patterns.products @ self._root @ self._root.T
        self._units = to_own_units(patterns.basis, patterns.terms)
        self._identified = _estimable(self._units, whole, self._root)
        self._has_mubns = _estimable(self._units, patterns.products, patterns.root)
        self._ratio = None if patterns.borrows_variance(slopes) else float(patterns.ratio(slopes))

    def status(self, lam: Lambda) -> Status:
        if lam != 0 and self.link.weak:
            return Status.WEAK_PROXY
        if self._ratio is not None and self._ratio < variance_floor(typical_phi(lam), self.link.rho):
            return Status.BOUNDARY
        return self.link.status

    def notes(self, lambdas: tuple[Lambda, ...]) -> tuple[Note, ...]:
        notes, phi = [], max(map(typical_phi, lambdas))
        if self.link.weak and phi > 0:
            message = (
                f"Given the terms, the auxiliaries (rho = {self.link.rho:.2f}) are too weak to support coefficients "
                "at lambda above 0. Add auxiliaries that are related to the outcome."
            )
            notes.append(Note(Status.WEAK_PROXY, message))
        elif self._ratio is not None and self._ratio < variance_floor(phi, self.link.rho):
            notes.append(BOUNDARY)
        if self._ratio is None:
            notes.append(BORROWED_VARIANCE)
        if lacking := [name for name, known in zip(self.names, self._has_mubns, strict=True) if not known]:
            message = (
                "These terms are constant or collinear among the nonrespondents, who so have no coefficient of "
                f"their own to give MUBNS: {short_list(lacking)}."
            )
            notes.append(Note(Code.NO_MUBNS if self._identified.all() else Status.SINGULAR, message))
        return tuple(notes)

    def by_ml(self, lam: Lambda) -> list[Coefficient]:
        values, mubns = self._combine(self._estimated(phi_of(float(lam))))
        pairs = zip((values[0] + self._correction(lam)).tolist(), mubns[0].tolist(), strict=True)
        status = self.status(lam)
        return self._rows([(Estimate("ml", lam, a, status=status), Estimate("ml", lam, b)) for a, b in pairs])

    def by_draws(
        self, lam: Lambda, drawn: Regressions, mixing: Status, confidence: float, rng: np.random.Generator
    ) -> list[Coefficient]:
        values, mubns = self._combine(drawn, rng)
        values += self._correction(lam)
        status = worst(self.status(lam), mixing)
        return self._rows(
            [
                (posterior_estimate(lam, a, confidence, status), posterior_estimate(lam, b, confidence))
                for a, b in zip(values.T, mubns.T, strict=True)
            ]
        )

    def _rows(self, pairs: list[tuple[Estimate, Estimate]]) -> list[Coefficient]:
        rows = []
        for at, (value, mubns) in enumerate(pairs):
            if not self._identified[at]:
                value = Estimate(value.method, value.lam, status=Status.SINGULAR)
            rows.append(Coefficient(self.names[at], value, mubns if self._has_mubns[at] else None))
        return rows

    def _correction(self, lam: Lambda) -> Floats:
        """What step 6 adds to step 5."""
        values, mubns = (rows[0] for rows in self._combine(self._estimated(typical_phi(lam))))
        exact = None
        if self.link.is_latent and self.patterns.others.has_records and np.isfinite(mubns).all():
            z, cases = self.sample.z[:, : self.patterns.terms], self.link.complete_cases.coefficients
            chances = np.where(
                self.sample.responded, self.sample.y, special.ndtr(with_intercept(z) @ (cases - mubns))
            )
            design = with_intercept(z) @ self._units
            exact = expected_probit(design, chances, np.linalg.solve(self._units, values))
        return np.zeros(len(values)) if exact is None else self._units @ exact - values

    def _estimated(self, phi: float) -> Regressions:
        return estimate_regressions(self.patterns, self.link.fitted, self.link.unexplained, np.array([phi]))

    def _combine(
        self, regressions: Regressions, rng: np.random.Generator | None = None
    ) -> tuple[Floats, Floats]:
        """The population's coefficients and MUBNS, each (rows, p). Draws get the error of the patterns' mix."""
        others, difference = self.patterns.others, regressions.others - regressions.respondents
        move = difference @ self._pull
        rest = difference - move
        between = (1 - others.share) * np.einsum("ij,ij->i", move, move)
        between += others.share * np.maximum(np.einsum("ij,ij->i", rest @ self.patterns.products, rest), 0.0)
        whole = regressions.respondents + move
        if rng is not None:
            error = rng.standard_normal((len(whole), self._root.shape[1])) @ self._root.T
            whole += error * np.sqrt(between / others.size)[:, None]
        if not self.link.is_latent:
            return whole @ self._units.T, -difference @ self._units.T

        variance = (
            (1 - others.share) * regressions.variance + others.share * regressions.others_variance + between
        )
        mubns = _probit(regressions.respondents, regressions.variance) - _probit(
            regressions.others, regressions.others_variance
        )
        fitted = self._estimated(0.0)
        change = _probit(whole, variance) - _probit(fitted.respondents, fitted.variance)
        return self.link.complete_cases.coefficients + change @ self._units.T, mubns @ self._units.T


def _probit(latent: Floats, variance: Floats) -> Floats:
    """A latent variable without a variance has no probit coefficients."""
    return latent / np.sqrt(np.where(variance >= NO_VARIANCE, variance, np.nan))[:, None]


def _estimable(units: Floats, products: Floats, root: Floats) -> Mask:
    """The coefficients that a regression with these cross-products identifies."""
    unseen = units - units @ root @ root.T @ products
    return np.asarray(np.linalg.norm(unseen, axis=1) < 1e-5 * np.linalg.norm(units, axis=1))
