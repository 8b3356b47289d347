"""The bias taxonomy (Andridge and Little): a category from the proxy's strength and its deviation."""

import math
from dataclasses import replace

import numpy as np

from ppmcli.analysis.output import About
from ppmcli.analysis.tables import TaxonomyRow
from ppmcli.engines.base import Fit, ProxySummary, Sample
from ppmcli.engines.proxy import WEAK_RHO, is_weak
from ppmcli.spec.root import TaxonomySpec
from ppmcli.survey.tilting.evidence import Evidence

CATEGORIES = {
    1: "Good evidence of little nonresponse bias: the predictors track this outcome well, "
    "and respondents resemble the whole sample on them.",
    2: "Respondents differ from the whole sample, so their mean is biased, "
    "but the predictors track this outcome well enough to adjust it.",
    3: "No sign of nonresponse bias, but the evidence is weak: the predictors say little about this outcome.",
    4: "Respondents differ from the whole sample, and the predictors say too little about this outcome "
    "to measure or remove the bias.",
}
STRONG_BY_CHANCE = (
    "The predictors seem to track this outcome, but with so few respondents that may be chance, "
    "so the evidence is weak whatever the category."
)
DECIDED_BY_OUTLIER = (
    "An answer that is far from its prediction decides a figure, so the category says little "
    "until that answer is checked."
)
NO_NONRESPONSE = "Every unit that was analysed responded, so there is no nonresponse bias among them."


def taxonomy_row(about: About, sample: Sample, fit: Fit, cuts: TaxonomySpec) -> TaxonomyRow:
    """As the papers have it. `conclude.fmi` adds the FMI once the headline is known."""
    n, responded, weight = len(sample.y), sample.responded, sample.weight
    respondents = int(np.count_nonzero(responded))
    row = TaxonomyRow(
        outcome=about.outcome,
        by=about.by,
        model=about.model,
        n=n,
        respondents=respondents,
        response_rate=respondents / n if n else math.nan,
        weighted_response_rate=math.nan if weight is None else float(weight @ responded / weight.sum()),
    )
    if fit.proxy is None:
        reason = f"No assessment was possible. {fit.notes[0].message}" if fit.notes else NO_NONRESPONSE
        return replace(row, reading=reason)
    return with_evidence(row, fit.proxy, cuts, rests_on_chance(sample, fit))


def rests_on_chance(sample: Sample, fit: Fit) -> bool:
    """Whether rho is tiny, or unrelated predictors could have made it."""
    return fit.proxy is None or is_weak(
        fit.proxy.rho, int(np.count_nonzero(sample.responded)), sample.z.shape[1]
    )


def with_evidence(row: TaxonomyRow, proxy: ProxySummary, cuts: TaxonomySpec, by_chance: bool) -> TaxonomyRow:
    category, reading = _categorised(row, proxy, cuts, by_chance)
    return replace(row, **vars(proxy), category=category, reading=reading, unweighted_category=category)


def with_tilting(row: TaxonomyRow, evidence: Evidence, cuts: TaxonomySpec) -> TaxonomyRow:
    """The category then rests on tilting's weighted figures."""
    proxy = evidence.proxy
    category, reading = _categorised(row, proxy, cuts, evidence.weak)
    return replace(
        row, category=category, reading=reading, weighted_rho=proxy.rho, weighted_d_star=proxy.d_star
    )


def category_of(rho: float, d_star: float, cuts: TaxonomySpec) -> int:
    return int(1 + (abs(d_star) >= cuts.large_deviation) + 2 * (rho < cuts.strong_proxy))


def _categorised(
    row: TaxonomyRow, proxy: ProxySummary, cuts: TaxonomySpec, by_chance: bool
) -> tuple[int, str]:
    category = category_of(proxy.rho, proxy.d_star, cuts)
    if row.response_rate == 1:
        reading = NO_NONRESPONSE
    elif by_chance and category <= 2 and proxy.rho >= WEAK_RHO:
        reading = STRONG_BY_CHANCE
    else:
        reading = CATEGORIES[category]
    return category, reading
