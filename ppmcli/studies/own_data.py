"""A study on the user's survey: its respondents are the population, and values are hidden again.

A replicate draws as many units as the cell has, with replacement. The log odds of hiding a value are
linear in the normal score of X* + lambda Y. Their intercept gives the survey's nonresponse rate, and
their slope its gap in the proxy between nonrespondents and respondents. The replicate is then analysed
as `ppm analyze` would.
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import optimize, special

from ppmcli.analysis.findings import About, Findings, lambda_text
from ppmcli.analysis.outcomes import question_of, units_of
from ppmcli.analysis.outcomes.fitting import analyse_cell
from ppmcli.analysis.outcomes.resolving import resolve_outcomes
from ppmcli.analysis.outcomes.task import Question, Units
from ppmcli.analysis.outcomes.transforms import TRANSFORMS
from ppmcli.analysis.prepared import Prepared
from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.engines.base import Estimate, Lambda, Streams
from ppmcli.engines.mixture import phi_of
from ppmcli.engines.regression import binary_regression, whitening, with_intercept
from ppmcli.engines.summaries import normal_scores
from ppmcli.errors import InputError, Note
from ppmcli.studies.base import Case, Trial

REPLICATES = 200
FEWEST_RESPONDENTS = 20
# The slope is at least the first of these, so that the test is never trivial, and at most the second.
SLOPES = (0.5, 3.0)
_NUMBERS = [field.name for field in fields(Estimate) if field.name != "lam"]


@dataclass(frozen=True)
class Population:
    """One outcome's respondents in one cell."""

    question: Question
    units: Units
    y: Floats  # on the scale of the model
    proxy: Floats  # the fitted value, or for a proportion the probit's linear predictor
    size: int
    nonresponse: float
    gap: float  # the survey's nonrespondents' mean proxy less its respondents'


@dataclass(frozen=True)
class Experiment:
    population: Population
    lam: Lambda
    chance: Floats | None  # of hiding each unit's value; None where every replicate draws its own lambda

    def __call__(self, streams: Streams) -> list[Trial]:
        own, rng = self.population, streams.rng("sample")
        chance = hiding_chances(own, rng.random(), rng) if self.chance is None else self.chance
        drawn = rng.integers(len(own.y), size=own.size)
        units = own.units.take(drawn)
        units = replace(units, y=np.where(rng.random(own.size) < chance[drawn], np.nan, units.y))
        trials = []
        for row in analyse_cell(own.question, {}, units, streams).tables["estimates"]:
            original = row["scale"] == "original"
            name = row["outcome"] if original else f"{row['scale']}({row['outcome']})"
            # Models without a lambda assume, or include, missingness at random.
            holds = row["method"] != "cc" and (row["lambda"] or 0.0) == self.lam
            result = Estimate(lam=row["lambda"], **{key: row[key] for key in _NUMBERS})
            trials.append(
                Trial(name, row["model"], result, float((own.units.y if original else own.y).mean()), holds)
            )
        return trials


def cases_of(data: Prepared, found: Findings) -> list[Case]:
    """A case for each outcome, cell and true lambda. Warnings go to `found`."""
    if not data.spec.outcomes:
        raise InputError(
            f"{data.places('outcomes')}: `ppm simulate` tests the models of `outcomes`. Add some."
        )
    cases = []
    for outcome in resolve_outcomes(data):
        question = replace(
            question_of(data, outcome),
            benchmark=None,
            totals=False,
            keeps_curves=False,
            keeps_imputations=False,
        )
        for cell in data.cells:
            population = _population(question, units_of(data, outcome, cell))
            if population is None:
                message = f"Skipped: a study needs {FEWEST_RESPONDENTS} respondents who differ, and some nonresponse."
                found.warn(About(outcome.label, cell.key), [Note(Code.NOT_SIMULATED, message)])
                continue
            where = "".join(f"{name[3:]}={level} " for name, level in cell.key.items())
            for lam in data.spec.lambdas:
                rng = data.streams(cell, "latent values", outcome.spec.name.casefold()).rng()
                chance = None if lam == "uniform" else hiding_chances(population, phi_of(float(lam)), rng)
                experiment = Experiment(population, lam, chance)
                cases.append(Case(f"{where}lambda={lambda_text(lam)}", experiment, outcome.label))
    if not cases:
        raise InputError(
            f"{data.places('outcomes')}: No outcome has a cell with {FEWEST_RESPONDENTS} respondents who differ and "
            "some nonresponse, so there is nothing to simulate. Use larger cells."
        )
    return cases


def hiding_chances(own: Population, phi: float, rng: np.random.Generator) -> Floats:
    y = own.y
    if own.question.proportion:
        sign = 2 * y - 1
        y = own.proxy - sign * special.ndtri_exp(
            np.log1p(-rng.random(len(y))) + special.log_ndtr(sign * own.proxy)
        )
    scores = normal_scores((1 - phi) * own.proxy / (own.proxy.std() or 1.0) + phi * y / y.std())
    direction = math.copysign(1.0, own.gap)

    def chances(slope: float) -> Floats:
        odds = direction * slope * scores
        intercept = optimize.brentq(lambda at: special.expit(at + odds).mean() - own.nonresponse, -60, 60)
        return special.expit(intercept + odds)

    def excess(slope: float) -> float:
        hidden = chances(slope)
        gap = np.average(own.proxy, weights=hidden) - np.average(own.proxy, weights=1 - hidden)
        return direction * float(gap - own.gap)

    least, most = SLOPES
    if excess(least) >= 0:
        return chances(least)
    return chances(most if excess(most) <= 0 else optimize.brentq(excess, least, most, xtol=1e-3))


def _population(question: Question, units: Units) -> Population | None:
    if question.gamma:
        units = units.for_gamma(question.gamma)[0]
    responded = ~np.isnan(units.y)
    y = units.y[responded]
    if responded.all() or len(y) < FEWEST_RESPONDENTS or np.ptp(y) == 0:
        return None
    y = y if question.transform == "none" else TRANSFORMS[question.transform].forward(y)
    z = units.matrix("normal").z
    basis = with_intercept(whitening(z[responded])(z))
    if question.proportion:
        proxy = basis @ binary_regression(basis[responded], y == 1, "probit").coefficients
    else:
        proxy = basis @ (y @ basis[responded] / len(y))
    gap = float(proxy[~responded].mean() - proxy[responded].mean())
    respondents = replace(units, design=None, domains=()).take(np.flatnonzero(responded))
    return Population(question, respondents, y, proxy[responded], len(proxy), float(np.mean(~responded)), gap)
