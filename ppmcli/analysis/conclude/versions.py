"""One set of results from those of each implicate or plausible value, by Rubin's rules. See docs/units.md.

A figure with an error gains the variance between the versions. Any other number is their mean.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ppmcli.analysis.comparison.differences import p_value
from ppmcli.analysis.conclude.association.model import with_odds
from ppmcli.analysis.conclude.association.rows import OddsRow, ResponseTestRow
from ppmcli.analysis.conclude.association.tests import pooled_test
from ppmcli.analysis.conclude.rates.counts import ROUNDING
from ppmcli.analysis.output import Anchor, Curve, Notice, Output
from ppmcli.analysis.prepare.limits import UNLIMITED, Limits
from ppmcli.analysis.sections.outcomes.taxonomy import CATEGORIES, DECIDED_BY_OUTLIER, category_of
from ppmcli.analysis.sections.outcomes.tipping import found_again
from ppmcli.analysis.tables import ComparisonRow, EstimateRow, FigureKey, RateRow, TaxonomyRow, TippingRow
from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Estimate
from ppmcli.spec.root import Spec
from ppmcli.survey.pooling import barnard_rubin, critical_value

T = TypeVar("T")


class _Error(NamedTuple):
    """The fields of a figure and its error. A row has no field whose name is empty."""

    estimate: str
    se: str = ""
    low: str = ""
    high: str = ""
    df: str = ""


_USUAL = _Error("estimate", "se", "ci_low", "ci_high", "df")
# For each table, the fields that tell its rows apart, and its figures.
TABLES: dict[str, tuple[str, list[_Error]]] = {
    "estimates": ("outcome by scale model method lam estimand", [_USUAL]),
    "taxonomy": ("outcome by model", []),
    "diagnostics": ("outcome by model lam name", []),
    "tipping": ("outcome by model method weighted scale criterion statistic domain level versus", []),
    "response": ("outcome by domain level rate", [_Error("corrected", "se", "ci_low", "ci_high")]),
    "response_tests": ("outcome by predictor", []),
    "response_model": ("outcome by term versus", [_Error("coefficient", "se", df="df")]),
    "response_partials": ("outcome by predictor level", [_USUAL._replace(estimate="partial")]),
    "comparison": (
        "outcome by stage predictor level model method lam weighted",
        [_USUAL._replace(estimate="difference"), _Error("difference", "chance_se")],
    ),
    "coefficients": (
        "outcome by model term method lam",
        [_USUAL._replace(df=""), _Error("mubns", "", "mubns_low", "mubns_high")],
    ),
    "selection": ("outcome model method lam index", [_USUAL._replace(se="", df="")]),
    "effort": ("outcome by category step", [_USUAL, _Error("change", "change_se")]),
    "weighting": ("scheme outcome by", []),
    "calibration": ("scheme outcome by variable level", []),
}
OWN_LIMITS = {"gini": (0.0, math.inf), "quintile_share": (1.0, math.inf), "poverty_rate": (0.0, 1.0)}
OF_THE_FIRST = ("weighting_cells", "weighting_replicates")  # each version has cells of its own


@dataclass(frozen=True)
class Pool:
    spec: Spec
    limits: Mapping[str, Limits]  # of the outcomes that have any
    design_df: float

    def output(self, outputs: Sequence[Output]) -> Output:
        if len(outputs) == 1:
            return outputs[0]
        pooled, count = Output(notices=notices_once([output.notices for output in outputs])), len(outputs)
        for kind in dict.fromkeys(kind for output in outputs for kind in output.tables):
            if kind.table in OF_THE_FIRST:
                pooled.add(kind, outputs[0].rows(kind))
                continue
            groups = _matched((one.rows(kind) for one in outputs), attrgetter(*TABLES[kind.table][0].split()))
            pooled.add(kind, filter(None, (self._row(rows, count) for rows in groups)))
        if EstimateRow in pooled.tables:
            pooled.tables[EstimateRow] = _relinked(pooled.rows(EstimateRow))
        curves = _matched((output.curves for output in outputs), lambda curve: (curve.about, curve.name))
        pooled.curves += filter(None, (self._drawn(group, count) for group in curves))
        for key in outputs[0].anchors:
            if all(key in output.anchors for output in outputs):
                pooled.anchors[key] = self._anchor(key, [output.anchors[key] for output in outputs])
        for key in outputs[0].published:
            pooled.published[key] = _mean([output.published.get(key, math.nan) for output in outputs])
        for version, output in enumerate(outputs):
            pooled.units += output.units
            pooled.tallies += [replace(one, version=version) for one in output.tallies]
        return pooled

    def _row(self, rows: Sequence[Any], count: int) -> Any:
        first, errors = rows[0], TABLES[rows[0].table][1]
        if isinstance(first, TippingRow):
            curve = self._curve([row.curve for row in rows], count, first.weighted)
            return None if curve is None else found_again(_averaged(rows), curve)
        if isinstance(first, TaxonomyRow):
            return self._verdict(rows)
        limits = (
            self._limits(first.key)
            if isinstance(first, EstimateRow) and first.scale == "original"
            else UNLIMITED
        )
        row = self._figure(rows, errors, (0.0, 1.0) if isinstance(first, RateRow) else limits)
        if (
            len(rows) < count
            and (errors or isinstance(row, ResponseTestRow))
            and not isinstance(row, RateRow)
        ):
            numbers = (name for name in row.written if isinstance(getattr(row, name), float))
            blank = dict.fromkeys(set(numbers) - {"lam", "probability", "phi"}, math.nan)
            return replace(row, **blank, status=Status.NOT_IN_EVERY_VERSION)
        if isinstance(row, RateRow) and row.below_threshold is not None:
            rate = row.unweighted if math.isnan(row.weighted) else row.weighted
            return replace(row, below_threshold=rate < row.threshold - ROUNDING)
        if isinstance(row, ResponseTestRow):
            return pooled_test(row, rows)
        if isinstance(row, OddsRow):
            return with_odds(row, self.spec.confidence)
        return _tested_again(row) if isinstance(row, ComparisonRow) else row

    def _figure(self, rows: Sequence[T], errors: Sequence[_Error], limits: Limits) -> T:
        row: Any = _averaged(rows)
        changes: dict[str, float] = {}
        for error in errors:
            numbers = [[getattr(one, name) if name else math.nan for one in rows] for name in error]
            table = np.array(numbers)[..., None]
            # A quantile can be the same in all versions, though its error is not.
            if not (table.max(axis=1) > table.min(axis=1)).any() or math.isnan(getattr(row, error.estimate)):
                continue
            estimate, se, low, high, df = (float(one[0]) for one in rubin(table, self.spec.confidence))
            low, high = max(low, min(limits[0], estimate)), min(high, max(limits[1], estimate))
            changes |= {
                name: value for name, value in zip(error, (estimate, se, low, high, df), strict=True) if name
            }
            if (
                hasattr(row, "fmi") and se > 0
            ):  # it stays the share that comes from the nonresponse that we see
                changes["fmi"] = _mean([one.fmi * one.se**2 for one in rows]) / se**2  # type: ignore[attr-defined]
        pooled: T = replace(row, **changes)
        return pooled

    def _limits(self, key: FigureKey) -> Limits:
        if key.statistic in ("mean", "quantile"):
            return self.limits.get(key.outcome, UNLIMITED)
        return OWN_LIMITS.get(key.statistic, UNLIMITED)

    def _anchor(self, key: FigureKey, anchors: Sequence[Anchor]) -> Anchor:
        def pooled(estimates: Sequence[Estimate]) -> Estimate:
            return self._figure(estimates, [_USUAL], self._limits(key))

        controlled = [anchor.controlled for anchor in anchors if anchor.controlled is not None]
        if len(controlled) < len(anchors):  # then none is held to the totals, and the headline stands
            anchors, controlled = [anchor for anchor in anchors if anchor.controlled is None], []
        shifts = (at for at in anchors[0].shifted if all(at in anchor.shifted for anchor in anchors))
        lows, highs = zip(*(anchor.limits for anchor in anchors), strict=True)
        return replace(
            _averaged(anchors),
            estimate=pooled([anchor.estimate for anchor in anchors]),
            limits=(min(lows), max(highs)),
            is_amount=all(anchor.is_amount for anchor in anchors),
            shifted={at: pooled([anchor.shifted[at] for anchor in anchors]) for at in shifts},
            controlled=tuple(map(pooled, zip(*controlled, strict=True))) if controlled else None,
        )

    def _verdict(self, rows: Sequence[TaxonomyRow]) -> TaxonomyRow:
        """The category is that of the mean figures."""
        if unassessed := [row for row in rows if row.category is None]:
            return unassessed[0]
        row, cuts = _averaged(rows), self.spec.taxonomy
        plain = None if math.isnan(row.rho) else category_of(row.rho, row.d_star, cuts)
        category = (
            plain
            if math.isnan(row.weighted_rho)
            else category_of(row.weighted_rho, row.weighted_d_star, cuts)
        )
        readings = [
            one.reading for one in rows if one.category == category or one.reading == DECIDED_BY_OUTLIER
        ]
        reading = DECIDED_BY_OUTLIER if DECIDED_BY_OUTLIER in readings else next(iter(readings), None)
        return replace(
            row,
            category=category,
            unweighted_category=plain,
            reading=reading or CATEGORIES.get(category or 0, row.reading),
        )

    def _drawn(self, curves: Sequence[Curve], count: int) -> Curve | None:
        """The plots that check a model's fit or its chains are the first version's."""
        if curves[0].name != "phi":
            return curves[0]
        values = self._curve([curve.values for curve in curves], count, self.spec.design is not None)
        return None if values is None else replace(curves[0], values=values)

    def _curve(self, curves: Sequence[Floats], count: int, weighted: bool) -> Floats | None:
        """Each has the rows phi, estimate, low and high. Only the points that all have can be pooled."""
        phi = np.array(sorted(set.intersection(*(set(curve[0].tolist()) for curve in curves))))
        if len(curves) < count or len(phi) < 2:
            return None
        _, estimate, low, high = np.stack([curve[:4, np.isin(curve[0], phi)] for curve in curves], axis=1)
        df = np.full(low.shape, self.design_df if weighted else math.inf)
        pooled = rubin(np.array([estimate, low * math.nan, low, high, df]), self.spec.confidence)
        return np.array([phi, pooled[0], pooled[2], pooled[3]])


@np.errstate(all="ignore")
def rubin(table: Floats, confidence: float) -> Floats:
    """From (5, versions, figures) to (5, figures): the estimate, se, both ends of the interval, and df.

    Each side of the interval is pooled as a standard error is. So a t interval becomes Rubin's, and a skewed one stays
    skewed. A figure without an se takes it from its interval, and one without df counts as normal.
    """
    estimates, ses, lows, highs, dfs = table
    # Any spread between versions costs degrees of freedom, so rounding must not pass for one.
    rounding = np.fmax(1e-13 * np.abs(estimates[0]), 1e-9 * ses[0])
    count, agree = len(estimates), (np.abs(estimates - estimates[0]) <= rounding).all(axis=0)
    estimate = np.where(agree, estimates[0], estimates.mean(axis=0))
    dfs = np.where(np.isnan(dfs), np.inf, dfs)
    sides = (np.array([estimates - lows, highs - estimates]) / critical_value(dfs, confidence)) ** 2
    within = np.where(np.isnan(ses), sides.mean(axis=0), ses**2).mean(axis=0)
    between = np.where(agree, 0.0, (1 + 1 / count) * estimates.var(axis=0, ddof=1))
    share = between / np.where(within + between == 0, 1.0, within + between)
    df = np.where(between > 0, barnard_rubin(count, share, dfs.mean(axis=0)), dfs.mean(axis=0))
    below, above = critical_value(df, confidence) * np.sqrt(sides.mean(axis=1) + between)
    se = np.sqrt((ses**2).mean(axis=0) + between)
    return np.array(
        [estimate, se, estimate - below, estimate + above, np.where(np.isnan(table[4, 0]), np.nan, df)]
    )


def notices_once(versions: Iterable[Sequence[Notice]]) -> list[Notice]:
    """A warning that several versions give with other numbers stands as the first gives it."""
    kept: list[Notice] = []
    seen: set[Hashable] = set()
    for notices in versions:
        gists = [
            (one.about, one.note.code, re.sub(r"-?\d[\d.,]*|s\b", "", one.note.message)[:60])
            for one in notices
        ]
        kept += [notice for notice, gist in zip(notices, gists, strict=True) if gist not in seen]
        seen.update(gists)
    return kept


def _matched(versions: Iterable[Iterable[T]], key: Callable[[T], Hashable]) -> list[list[T]]:
    """The versions' rows that belong together. Rows of one version with the same key go in their order."""
    groups: dict[Hashable, list[T]] = {}
    for rows in versions:
        seen = Counter[Hashable]()
        for row in rows:
            seen[name := key(row)] += 1
            groups.setdefault((name, seen[name]), []).append(row)
    return list(groups.values())


def _mean(values: Sequence[float]) -> float:
    return values[0] if len(set(values)) == 1 else sum(values) / len(values)


def _averaged(rows: Sequence[T]) -> T:
    """A dataclass with the mean of each number, the gravest status, and else the first value that says anything."""
    first: Any = rows[0]
    changes: dict[str, Any] = {}
    for name in (field.name for field in fields(first)):
        values = [getattr(row, name) for row in rows]
        if all(isinstance(value, Status) for value in values):
            changes[name] = worst(*values)
        elif all(isinstance(value, float) for value in values):
            changes[name] = _mean(values)
        elif all(type(value) is int for value in values):
            changes[name] = min(values) if name == "fewest" else round(_mean(values))
        elif isinstance(values[0], str | bool):
            changes[name] = next(filter(None, values), values[0])
    averaged: T = replace(first, **changes)
    return averaged


def _relinked(rows: Sequence[EstimateRow]) -> list[EstimateRow]:
    cases = {
        (row.outcome, row.by, row.scale, row.estimand): row for row in reversed(rows) if row.method == "cc"
    }
    return [
        replace(row, baseline=cases[row.outcome, row.by, row.scale, row.estimand]) if row.baseline else row
        for row in rows
    ]


def _tested_again(row: ComparisonRow) -> ComparisonRow:
    def tested(se: float, before: float) -> float:
        if math.isnan(before) or not se > 0:
            return before
        return float(p_value(row.difference / se, row.df if row.df > 0 else math.inf))

    return replace(
        row, p_value=tested(row.se, row.p_value), chance_p_value=tested(row.chance_se, row.chance_p_value)
    )
