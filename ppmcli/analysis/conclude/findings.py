"""findings.csv and shifts.csv: one row for each figure, whichever methods estimate it. See docs/findings.md."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from scipy import special

from ppmcli.analysis.conclude.headline import Lead, approach_of
from ppmcli.analysis.output import Anchor, Output
from ppmcli.analysis.sections.weighting.sets import last_set
from ppmcli.analysis.tables import (
    SAMPLING_ALONE,
    By,
    EstimateRow,
    FigureKey,
    FindingRow,
    ShiftRow,
    in_percent,
)
from ppmcli.catalog.models import TILTING
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Estimate
from ppmcli.spec.published import ALLOWANCE
from ppmcli.spec.root import Spec

_UNADJUSTED = Estimate("", None, status=Status.NOT_ADJUSTED)


def likely_interval(
    estimate: Estimate | EstimateRow, anchor: Anchor, allowance: float, confidence: float
) -> tuple[float, float]:
    """Each side of the confidence interval grows by the allowance, as an independent error would make it."""
    centre, (least, most) = estimate.estimate, anchor.limits
    more = float(special.ndtri(0.5 + confidence / 2)) * allowance * anchor.spread
    if math.isnan(more):
        return math.nan, math.nan
    low, high = (
        centre - math.hypot(centre - estimate.ci_low, more),
        centre + math.hypot(estimate.ci_high - centre, more),
    )
    return max(low, min(least, estimate.ci_low)), min(high, max(most, estimate.ci_high))


def add_findings(spec: Spec, output: Output, leads: Mapping[tuple[str, By], Lead]) -> None:
    figures: dict[FigureKey, list[EstimateRow]] = {}
    for row in output.rows(EstimateRow):
        if row.scale == "original":
            figures.setdefault(row.key, []).append(row)
    for key, anchor in output.anchors.items():
        # Known totals give totals where the design has no weight.
        if anchor.controlled is not None and (means := figures.get(key._replace(statistic="mean"))):
            figures.setdefault(key, [replace(means[0], statistic=key.statistic, estimate=math.nan)])
    output.add(FindingRow, ())
    if spec.shifts:
        output.add(ShiftRow, ())
    for key, rows in figures.items():
        figure = _Figure(spec, key, rows, leads.get((key.outcome, key.by)), output.anchors.get(key))
        output.add(FindingRow, [figure.finding(output.published.get(key, math.nan))])
        if spec.shifts and key.statistic in ("mean", "total"):
            output.add(ShiftRow, figure.shifts())


class _Figure:
    """`quoted` is the estimate at lambda 0, and `others` are those at every lambda."""

    def __init__(
        self,
        spec: Spec,
        key: FigureKey,
        rows: Sequence[EstimateRow],
        lead: Lead | None,
        anchor: Anchor | None,
    ) -> None:
        self._spec, self._key, self._rows, self._anchor = spec, key, rows, anchor or Anchor(_UNADJUSTED)
        headline = [row for row in rows if row.headline]
        row = _at_random(headline, lead)
        self._counted = row or max(rows, key=lambda row: (row.method == "cc", row.weighted))
        self._start = self._counted.baseline or self._counted
        self.others: Sequence[Estimate | EstimateRow] = [row for row in headline if row.lam is not None]
        self.quoted: Estimate | EstimateRow
        if self._anchor.controlled is not None:
            self.quoted, self.source = self._anchor.estimate, f"{TILTING}+controls"
            self.others = self._anchor.controlled
        elif (
            self._anchor.is_wider
            and (spec.published or spec.weighting)
            and not (row and row.method == TILTING)
        ):
            # The figure that it is set against covers all units.
            self.quoted, self.source = self._anchor.estimate, TILTING
            self.others = [one for one in rows if one.method == TILTING]
        elif row:
            self.quoted, self.source = (
                row,
                row.model if row.method == row.model else f"{row.model} {row.method}",
            )
        elif anchor and TILTING in spec.methods:
            self.quoted, self.source = anchor.estimate, TILTING
        else:
            self.quoted, self.source = _UNADJUSTED, ""

    def finding(self, published: float) -> FindingRow:
        spec, quoted, anchor = self._spec, self.quoted, self._anchor
        if spec.weighting and not spec.published:
            name = last_set(spec.weighting)
            published = next((row.estimate for row in self._rows if row.model == name), math.nan)
        start = self._start.estimate if self._start.method == "cc" else math.nan
        base = start if math.isnan(published) else published
        low, high = likely_interval(quoted, anchor, spec.allowance, spec.confidence)
        estimates = [one.estimate for one in self.others if not math.isnan(one.estimate)]
        firm = [one.estimate for one in self.others if one.status is not Status.WEAK_PROXY]
        part = abs(self._unreported) if anchor.is_amount and anchor.spread > 0 else 0.0
        return FindingRow(
            **self._names(),
            respondents_estimate=start,
            published=published,
            estimate=quoted.estimate,
            se=quoted.se,
            shift=in_percent(quoted.estimate - base, base, quoted.se),
            likely_low=low,
            likely_high=high,
            range_low=min(estimates, default=math.nan),
            range_high=max(estimates, default=math.nan),
            units=self._counted.units,
            respondents=self._counted.respondents,
            status=quoted.status,
            ci_low=quoted.ci_low,
            ci_high=quoted.ci_high,
            one_se_shift=in_percent(quoted.se, part, 0.0) if part > 1e-9 * abs(quoted.estimate) else math.nan,
            source=self.source,
            likely_basis="" if math.isnan(low) and math.isnan(high) else _basis(spec, anchor),
            controlled=anchor.controlled is not None,
            firm_range=tuple(firm),
            too_weak=len(firm) < len(self.others),
        )

    def shifts(self) -> Iterator[ShiftRow]:
        """Tilting's own rows. Another method's row moves by the same factor, and its interval grows alike."""
        quoted, anchor = self.quoted, self._anchor
        plain = anchor.estimate
        for percent in self._spec.shifts:
            shifted = anchor.shifted.get(percent, plain)
            estimate = quoted.estimate + (shifted.estimate - plain.estimate) * _ratio(
                self._unreported, plain.estimate - anchor.reported
            )
            status = worst(quoted.status, Status.OK if shifted.status.has_estimate else shifted.status)
            below = (quoted.estimate - quoted.ci_low) * _ratio(
                shifted.estimate - shifted.ci_low, plain.estimate - plain.ci_low
            )
            above = (quoted.ci_high - quoted.estimate) * _ratio(
                shifted.ci_high - shifted.estimate, plain.ci_high - plain.estimate
            )
            yield ShiftRow(
                **self._names(),
                shift=percent,
                estimate=estimate,
                se=math.nan if math.isnan(estimate) else quoted.se * _ratio(shifted.se, plain.se),
                ci_low=estimate - below,
                ci_high=estimate + above,
                status=Status.NOT_ADJUSTED if math.isnan(estimate) and status.has_estimate else status,
                respondents=self._counted.respondents,
            )

    @property
    def _unreported(self) -> float:
        """The nonrespondents' part of the estimate. Adjusted weights don't show it, so there it is tilting's."""
        whose = self._anchor.estimate if self.quoted.method == "weighting" else self.quoted
        return whose.estimate - self._anchor.reported

    def _names(self) -> dict[str, Any]:
        return self._key.columns | {"weighted": self._counted.weighted, "category": self._counted.category}


def _at_random(headline: Sequence[EstimateRow], lead: Lead | None) -> EstimateRow | None:
    """Methods without a lambda have a headline of their own. The outcome's lead decides, if it has numbers."""
    return min(
        (row for row in headline if not row.lam),
        key=lambda row: (
            math.isnan(row.estimate),
            lead is None or approach_of(row) != lead.source,
            row.lam is None,
        ),
        default=None,
    )


def _ratio(part: float, whole: float) -> float:
    return part / whole if abs(whole) > 0 else 1.0


def _basis(spec: Spec, anchor: Anchor) -> str:
    if anchor.spread == 0:
        return SAMPLING_ALONE
    if (allowance := spec.allowance) == ALLOWANCE:
        panels = " or opt-in panels" if spec.population else ""
        return f"real nonresponse in 15 studies of people; none of businesses{panels}"
    return f"the spec's allowance of {allowance:g}"
