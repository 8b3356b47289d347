"""The bias taxonomy (Andridge and Little), and the reading of the FMI (Andridge and Thompson)."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ppmcli.analysis.findings import About
from ppmcli.analysis.tables import TaxonomyRow
from ppmcli.engines.base import Fit, ProxySummary, Sample
from ppmcli.engines.proxy import WEAK_RHO, is_weak
from ppmcli.spec.root import TaxonomySpec
from ppmcli.survey.completed import Result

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
NO_NONRESPONSE = "Every unit that was analysed responded, so there is no nonresponse bias among them."
NEAR_TOTAL_LOSS = 0.9
NOTABLE_GAP = 0.08  # between two FMIs


def taxonomy_row(
    about: About, sample: Sample, fit: Fit, means: Sequence[Result], cuts: TaxonomySpec
) -> TaxonomyRow:
    """`means` are the whole cell's, on the model's scale."""
    n, responded, weight = len(sample.y), sample.responded, sample.weight
    row = TaxonomyRow(
        outcome=about.outcome,
        by=about.by,
        model=about.model,
        n=n,
        respondents=int(responded.sum()),
        response_rate=responded.mean() if n else math.nan,
        weighted_response_rate=math.nan if weight is None else float(weight @ responded / weight.sum()),
    )
    if fit.proxy is None:
        reason = f"No assessment was possible. {fit.notes[0].message}" if fit.notes else NO_NONRESPONSE
        return replace(row, reading=reason)
    return with_evidence(row, fit.proxy, means, cuts, rests_on_chance(sample, fit))


def rests_on_chance(sample: Sample, fit: Fit) -> bool:
    """Whether rho is tiny, or unrelated predictors could have made it."""
    return fit.proxy is None or is_weak(fit.proxy.rho, int(sample.responded.sum()), sample.z.shape[1])


def with_evidence(
    row: TaxonomyRow, proxy: ProxySummary, means: Sequence[Result], cuts: TaxonomySpec, by_chance: bool
) -> TaxonomyRow:
    missing = 1 - row.response_rate
    category = 1 + (abs(proxy.d_star) >= cuts.large_deviation) + 2 * (proxy.rho < cuts.strong_proxy)
    low, high = fmi_range(means)
    plain = fmi_range([result for result in means if not result.weighted])[0]
    verdict = (
        STRONG_BY_CHANCE if by_chance and category <= 2 and proxy.rho >= WEAK_RHO else CATEGORIES[category]
    )
    reading = f"{verdict} {_fmi_reading(low, high, plain, missing)}".strip()
    if missing == 0:
        reading = NO_NONRESPONSE
    return replace(row, **vars(proxy), category=int(category), fmi_min=low, fmi_max=high, reading=reading)


def fmi_range(means: Sequence[Result]) -> tuple[float, float]:
    """Over the lambdas, from weighted MI, else MI, else ML."""
    for source in (("mi", True), ("mi", False), ("ml", False)):
        found = [r.estimate.fmi for r in means if (r.estimate.method, r.weighted) == source]
        if found := [fmi for fmi in found if not math.isnan(fmi)]:
            return min(found), max(found)
    return math.nan, math.nan


def _fmi_reading(low: float, high: float, unweighted_low: float, missing: float) -> str:
    if math.isnan(low):
        return ""
    span = f"{low:.0%}" if f"{low:.0%}" == f"{high:.0%}" else f"{low:.0%} to {high:.0%}"
    span = "under 1%" if high < 0.005 else span
    rate = "under 1%" if missing < 0.005 else f"{missing:.0%}"
    start = f"With {rate} nonresponse, {span} of the information is lost"
    if high <= missing:
        return f"{start}: no more than the nonresponse rate, under any assumption tried."
    if unweighted_low <= missing < low and low - unweighted_low > NOTABLE_GAP:
        return f"{start}. The design makes that share high; unweighted, it starts at {unweighted_low:.0%}."
    if low >= NEAR_TOTAL_LOSS:
        return f"{start}: nearly all of it, under every assumption tried."
    if high >= NEAR_TOTAL_LOSS:
        return f"{start}: nearly all of it if response depends on the answer itself."
    if low > missing and unweighted_low > missing:
        return f"{start}, so the predictors recover little of it."
    if high - low > NOTABLE_GAP:
        return f"{start}: the loss is larger if response depends on the answer itself."
    return f"{start}."
