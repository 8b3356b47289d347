"""A case is one outcome in one cell: its rows, the ones to quote, and the verdict on it."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property

from ppmcli.analysis.conclude.fmi import CLEAR_BIAS
from ppmcli.analysis.conclude.headline import Lead, approach_of, method_rank
from ppmcli.analysis.output import Curve
from ppmcli.analysis.prepare.facts import OutcomeFacts
from ppmcli.analysis.sections.outcomes.taxonomy import STRONG_BY_CHANCE
from ppmcli.analysis.tables import (
    By,
    DiagnosticRow,
    EstimateRow,
    FindingRow,
    TaxonomyRow,
    TippingRow,
    in_percent,
)
from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Kind, Status
from ppmcli.report.blocks import Tone
from ppmcli.report.formatting import Number, Unit, grouped, is_blank, joined, percent_text, precision, unit_of


class Verdict(Enum):
    """Worst first. Without a category there is only the size of the adjustment, which shows no absence of bias."""

    def __init__(self, title: str, tallied: str, tone: Tone) -> None:
        self.title, self.tallied, self.tone = title, tallied, tone

    # fmt: off
    OUTLIER = "A single answer decides a figure", "with a figure that a single answer decides", "bad"
    OUTSIDE = "The published figure lies outside the likely interval", "published outside the likely interval", "bad"
    UNMEASURABLE = "Signs of bias, of uncertain size", "with signs of bias, of uncertain size", "bad"
    WEAK_EVIDENCE = "Weak evidence either way", "with weak evidence either way", "fair"
    ADJUSTABLE = "Biased unless adjusted", "biased unless adjusted", "fair"
    MOVED = "Adjustment moves it by more than a standard error", "moved by more than a standard error", "fair"
    SMALL_BUT_CLEAR = "A small but clear bias", "with a small but clear bias", "fair"
    INSIDE = "The published figure lies in the likely interval", "published within the likely interval", "good"
    LITTLE_BIAS = "Little bias", "with little bias", "good"
    UNMOVED = "Adjustment moves it by less than a standard error", "moved by less than a standard error", "neutral"
    COMPLETE = "No nonresponse", "without nonresponse", "good"
    WITHHELD = "Withheld", "withheld", "neutral"
    UNASSESSED = "Could not be assessed", "could not be assessed", "neutral"
    # fmt: on


_BY_CATEGORY = {
    1: Verdict.LITTLE_BIAS,
    2: Verdict.ADJUSTABLE,
    3: Verdict.WEAK_EVIDENCE,
    4: Verdict.UNMEASURABLE,
}
_PLACES = {verdict: place for place, verdict in enumerate(Verdict)}


def best_rows(rows: Iterable[EstimateRow], model: str) -> list[EstimateRow]:
    """The model's rows by its best method. They are for a model that doesn't lead."""
    sources = grouped((row for row in rows if row.model == model), approach_of)
    return sources[min(sources, key=method_rank)] if sources else []


def weighted_first(rows: Sequence[EstimateRow]) -> list[EstimateRow]:
    """Each model's method with the design, if it comes both ways."""
    both = {(row.model, row.method) for row in rows if row.weighted}
    kept = [row for row in rows if row.weighted or (row.model, row.method) not in both]
    return sorted(kept, key=lambda row: not row.weighted)


def is_firm(row: EstimateRow) -> bool:
    """Whether the estimate is there, and can be relied on."""
    return not is_blank(row.estimate) and row.status is not Status.WEAK_PROXY


def standard_errors_moved(row: EstimateRow) -> float:
    error = row.se or (row.baseline.se if row.baseline else 0.0)  # a mean that calibration fixes has none
    return abs(row.bias) / error if error > 0 and not is_blank(row.bias) else 0.0


def strength(row: TaxonomyRow) -> tuple[float, float, float]:
    """The response rate, rho and d* on which the category rests."""
    if is_blank(row.weighted_rho):
        return row.response_rate, row.rho, row.d_star
    rate = row.response_rate if is_blank(row.weighted_response_rate) else row.weighted_response_rate
    return rate, row.weighted_rho, row.weighted_d_star


@dataclass
class Case:
    outcome: str
    by: By
    lead: Lead | None
    estimates: Sequence[EstimateRow]
    taxonomy: Sequence[TaxonomyRow] = ()
    tipping: Sequence[TippingRow] = ()
    diagnostics: Sequence[DiagnosticRow] = ()
    curves: Sequence[Curve] = field(default=(), repr=False)
    findings: Sequence[FindingRow] = ()  # of the whole cell
    is_share: bool = False
    leads_with_total: bool = False
    is_published: bool = False  # the spec says how the agency makes its figures
    has_outlier: bool = False

    @cached_property
    def means(self) -> list[EstimateRow]:
        return [row for row in self.estimates if row.is_whole_mean]

    @cached_property
    def finding(self) -> FindingRow | None:
        """Of its key figure: the mean, or the total where that leads."""
        rows = {row.statistic: row for row in self.findings}
        return (self.leads_with_total and rows.get("total")) or rows.get("mean")

    @property
    def is_total(self) -> bool:
        return self.finding is not None and self.finding.statistic == "total"

    @cached_property
    def unadjusted(self) -> float:
        """The key figure from the respondents alone. For a total, their mean stands for everyone."""
        mean = next((row for row in self.findings if row.statistic == "mean"), None)
        if mean is None or self.finding is None or (self.is_total and not mean.estimate):
            return math.nan
        return mean.respondents_estimate * (self.finding.estimate / mean.estimate if self.is_total else 1.0)

    @property
    def moved(self) -> float:
        """How far our key figure lies from the published one, or else from the respondents'."""
        if (row := self.finding) is None:
            return 0.0
        size = abs(row.estimate - (self.unadjusted if is_blank(row.published) else row.published))
        return 0.0 if is_blank(size) else size

    @property
    def is_too_weak(self) -> bool:
        """At some lambda. The quoted rows decide that for every sentence."""
        return any(row.status is Status.WEAK_PROXY for row in self.leading)

    @property
    def is_withheld(self) -> bool:
        return self.finding is not None and self.finding.status.kind is Kind.WITHHELD

    @property
    def is_held(self) -> bool:
        """Whether its finding is held to known totals, and so is none of its estimates."""
        return self.finding is not None and self.finding.controlled

    @cached_property
    def models(self) -> list[str]:
        return list(dict.fromkeys(row.model for row in self.means if row.method != "cc"))

    def means_of(self, models: Collection[str]) -> list[EstimateRow]:
        """After those of the respondents."""
        return [row for row in self.means if row.method == "cc"] + [
            row for row in self.means if row.model in models
        ]

    @cached_property
    def has_lambdas(self) -> bool:
        """Whether the rows that lead do."""
        source = self.lead.source if self.lead else None
        return any(row.lam is not None for row in self.means if approach_of(row) == source)

    def quoted(self, rows: Iterable[EstimateRow]) -> list[EstimateRow]:
        """The headline among these rows. On a transformed scale no row is marked, so there they are the lead's."""
        if self.lead and self.lead.source.scale != "original":
            return [row for row in rows if approach_of(row) == self.lead.source]
        return [row for row in rows if row.headline and (row.lam is not None) == self.has_lambdas]

    @cached_property
    def leading(self) -> list[EstimateRow]:
        """The adjusted means that the finding rests on."""
        return self.quoted(self.means)

    @cached_property
    def firm(self) -> list[EstimateRow]:
        return list(filter(is_firm, self.leading))

    @cached_property
    def respondents(self) -> EstimateRow | None:
        """The complete-case mean that the finding starts from."""
        plain = weighted_first([row for row in self.means_of(()) if row.scale == "original"])
        return next(filter(None, [*(row.baseline for row in self.leading), *plain]), None)

    @cached_property
    def number(self) -> Number:
        """So that a sentence and a table give a figure the same digits."""
        return precision(self.firm or [self.respondents], Unit.SHARE if self.is_share else Unit.PLAIN)

    @cached_property
    def key_number(self) -> Number:
        """The same for its key figure."""
        row = self.finding
        if row is None or (self.firm and not (self.is_total or row.controlled)):
            return self.number
        return precision([row], unit_of(row.statistic, self.is_share))

    def gap(self, other: float) -> str:
        """Of our key figure from another, such as '4.1% higher'. Empty where they print alike."""
        ours = self.finding.estimate if self.finding else math.nan
        number, size = self.key_number, ours - other
        if is_blank(size) or number(ours) == number(other):
            return ""
        if self.is_share and not self.is_total:  # of the shares as they are printed
            first, second = (float(number(one).rstrip("%").replace(",", "")) for one in (ours, other))
            amount = f"{number(abs(first - second) / 100).rstrip('%')} points"
        else:
            share = in_percent(size, other, 0.0)
            amount = number(abs(size)) if math.isnan(share) else percent_text(share)
        return f"{amount} {'higher' if size > 0 else 'lower'}"

    @cached_property
    def evidence(self) -> TaxonomyRow | None:
        return next((row for row in self.taxonomy if self.lead and row.model == self.lead.assessed_by), None)

    @cached_property
    def shift(self) -> float:
        """The furthest that a firm mean lies from the respondents', in standard errors."""
        return max(map(standard_errors_moved, self.firm), default=0.0)

    @cached_property
    def verdict(self) -> Verdict:
        rows = self.leading or self.means
        if rows and all(row.status.kind is Kind.WITHHELD for row in rows):
            return Verdict.WITHHELD
        calibrated = any("+" in row.model for row in rows)  # that moves a mean without nonresponse too
        finding = self.finding if self.is_published else None
        if self.has_outlier:
            return Verdict.OUTLIER
        if finding and finding.is_outside:
            return Verdict.OUTSIDE
        if rows and rows[0].units and rows[0].respondents == rows[0].units and not calibrated:
            return Verdict.COMPLETE
        if finding and not is_blank(finding.published + finding.likely_low + finding.likely_high):
            return Verdict.INSIDE
        if self.evidence and self.evidence.category:
            # The category counts standard deviations, and a precise survey feels a small part of one.
            at_random = [standard_errors_moved(row) for row in self.firm if row.lam == 0]
            if self.evidence.category in (1, 3) and max(at_random, default=0) > CLEAR_BIAS:
                return Verdict.SMALL_BUT_CLEAR
            if self.evidence.reading.startswith(STRONG_BY_CHANCE):
                return Verdict.WEAK_EVIDENCE
            return _BY_CATEGORY[self.evidence.category]
        if not self.firm:
            return Verdict.UNASSESSED
        return Verdict.MOVED if self.shift > 1 else Verdict.UNMOVED

    @property
    def is_assessed(self) -> bool:
        """Whether there is nonresponse, and something can be said of it."""
        return _PLACES[self.verdict] < _PLACES[Verdict.COMPLETE]

    @property
    def category(self) -> int | None:
        return self.evidence.category if self.evidence and self.is_assessed else None

    @property
    def rank(self) -> tuple[int, float]:
        """Sorts the worst first."""
        size = self.evidence.fmi_max if self.evidence and self.category else self.shift
        if self.finding and self.verdict in (Verdict.OUTSIDE, Verdict.INSIDE):
            size = abs(self.finding.shift)
        verdict = (
            Verdict.WEAK_EVIDENCE
            if self.category == 3 and self.verdict is Verdict.SMALL_BUT_CLEAR
            else self.verdict
        )
        return _PLACES[verdict], 0.0 if is_blank(size) else -size

    def values(self, model: str) -> dict[str, float]:
        """The model's diagnostics that hold for every lambda."""
        rows = (row for row in self.diagnostics if row.model == model and row.lam is None)
        return {row.name: row.value for row in rows if not is_blank(row.value)}

    def curves_of(self, model: str, kind: str) -> Mapping[str, Floats]:
        """The curves named `kind` or `kind:NAME`, by NAME."""
        named = ((curve.name.partition(":"), curve) for curve in self.curves if curve.about.model == model)
        return {name: curve.values for (start, _, name), curve in named if start == kind}


@dataclass(frozen=True)
class Outcome:
    name: str
    title: str
    facts: OutcomeFacts
    cases: Sequence[Case]  # worst first

    @property
    def worst(self) -> Case:
        return self.cases[0]

    def measure(self, scale: str = "original") -> str:
        """What its estimates are of."""
        if self.facts.event is not None:
            return "share"
        return joined("mean", "" if scale == "original" else f"on the {scale} scale")
