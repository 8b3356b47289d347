"""What a linear and a probit regression each bring to coefficients.py, from the respondents alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Diagnostic, Lambda, Sample, Settings, Streams
from ppmcli.engines.binary.probit import Probit, fit_probit
from ppmcli.engines.mixture import draw_phi
from ppmcli.engines.proxy import WEAK_P_VALUE, WEAK_RHO, fit_proxy, is_weak
from ppmcli.engines.regression import Whitening, whitening
from ppmcli.engines.selection.latent import draw_probit, rebased
from ppmcli.engines.selection.patterns import Patterns, Regressions, draw_latent, draw_linear
from ppmcli.errors import Note

SEPARATION = Note(
    Status.SEPARATION,
    "The terms or auxiliaries tell some respondents' answers perfectly, as in a category without events. A weak "
    "prior keeps the coefficients finite, and decides how large those of such terms are. Merge rare categories.",
)


@dataclass(frozen=True)
class CompleteCases:
    """The respondents' regression of Y on (1, Z), in the terms' own units."""

    coefficients: Floats
    se: Floats
    df: float
    status: Status = Status.OK


@dataclass(frozen=True)
class Posterior:
    """Draws the regressions at a lambda. The rest describes the Markov chains behind it, if there are any."""

    draw: Callable[[Lambda, np.random.Generator], Regressions]
    status: Status = Status.OK
    diagnostics: tuple[Diagnostic, ...] = ()
    notes: tuple[Note, ...] = ()


def to_own_units(basis: Whitening, terms: int) -> Floats:
    """The matrix that takes an intercept and slopes on the first white columns to the terms' own units."""
    part = Whitening(basis.centre[:terms], basis.rotation[:terms, :terms])
    return np.column_stack([part.original(unit[0], unit[1:]) for unit in np.eye(terms + 1)])


def partial_rho(fitted: Floats, unexplained: float, terms: int) -> float:
    explained = float(fitted[terms + 1 :] @ fitted[terms + 1 :])
    return (
        math.sqrt(explained / (explained + unexplained))
        if explained > 1e-24 * (fitted[1:] @ fitted[1:])
        else 0.0
    )


class Linear:
    """`fitted` and `unexplained` are those of `estimate_regressions`."""

    is_latent = False
    status = Status.OK
    notes: tuple[Note, ...] = ()

    def __init__(self, sample: Sample, terms: int, settings: Settings) -> None:
        self._proxy, self._draws = fit_proxy(sample), settings.draws
        r, auxiliaries = self._proxy.respondents, self._proxy.slopes[terms:]
        self.fitted = np.append(self._proxy.y_mean, self._proxy.slopes)
        self.unexplained = self._proxy.residual_variance
        self.rho = partial_rho(self.fitted, self.unexplained, terms)
        self.weak = is_weak(self.rho, r - terms, len(auxiliaries))
        units, df = to_own_units(whitening(sample.z[sample.responded]), terms), r - terms - 1
        sd = math.sqrt((self.unexplained + float(auxiliaries @ auxiliaries)) / df)
        self.complete_cases = CompleteCases(
            units @ self.fitted[: terms + 1], sd * np.linalg.norm(units, axis=1), df
        )

    def posterior(self, patterns: Patterns, streams: Streams) -> Posterior:
        def draw(lam: Lambda, rng: np.random.Generator) -> Regressions:
            return draw_linear(patterns, self._proxy, draw_phi(lam, self._draws, rng), rng)

        return Posterior(draw)


class Latent:
    """A probit regression. `sample.y` is 1 for the event, and 0 otherwise."""

    is_latent = True
    unexplained = 1.0

    def __init__(self, sample: Sample, terms: int, settings: Settings) -> None:
        self._probit, self._settings = fit_probit(sample), settings
        self._basis = whitening(sample.z[sample.responded])
        self.fitted = rebased(self._probit.coefficients, self._probit, self._basis)
        self.rho = partial_rho(self.fitted, 1.0, terms)
        self.status = Status.BOUNDARY if self._probit.separated else Status.OK
        self.notes = (SEPARATION,) if self._probit.separated else ()
        on_terms = fit_probit(Sample(sample.y, sample.z[:, :terms]))
        deviance = 2 * (_log_likelihood(self._probit) - _log_likelihood(on_terms))
        chance = special.chdtrc(sample.z.shape[1] - terms, max(deviance, 0.0))
        self.weak = bool(self.rho < WEAK_RHO or chance > WEAK_P_VALUE)
        self.complete_cases = _complete_cases(on_terms)

    def posterior(self, patterns: Patterns, streams: Streams) -> Posterior:
        """One set of chains serves every lambda."""
        run = draw_probit(self._probit, self._basis, self._settings, streams)
        drawn = np.concatenate(run.drawn)

        def draw(lam: Lambda, rng: np.random.Generator) -> Regressions:
            return draw_latent(patterns, self.fitted, drawn, draw_phi(lam, len(drawn), rng), rng)

        return Posterior(draw, run.status, run.diagnostics, run.notes())


def _log_likelihood(probit: Probit) -> float:
    return float(special.log_ndtr(probit.sign * (probit.design @ probit.coefficients)).sum())


def _complete_cases(probit: Probit) -> CompleteCases:
    """Standard errors come from the expected information, as in R's glm."""
    covariance = probit.covariance
    if not probit.separated:
        index = probit.design @ probit.coefficients
        weight = np.exp(-(index**2) - special.log_ndtr(index) - special.log_ndtr(-index)) / (2 * math.pi)
        covariance = np.linalg.inv((probit.design.T * weight) @ probit.design)
    units = to_own_units(probit.basis, len(covariance) - 1)
    se = np.sqrt(np.diag(units @ covariance @ units.T))
    return CompleteCases(
        units @ probit.coefficients, se, math.inf, Status.BOUNDARY if probit.separated else Status.OK
    )
