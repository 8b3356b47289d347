"""What the findings need of a tilted variable: each figure at lambda 0, and how far nonrespondents could move it."""

import math
from collections.abc import Sequence

from ppmcli.analysis.output import Anchor
from ppmcli.analysis.prepare.limits import UNLIMITED, Limits
from ppmcli.analysis.tables import By, FigureKey
from ppmcli.analysis.tilted import TiltedVariable
from ppmcli.engines.base import Estimate
from ppmcli.errors import CannotEstimate
from ppmcli.survey.results import Result
from ppmcli.survey.tilting.estimates import Standing


def key_of(label: str, by: By, result: Result) -> FigureKey:
    return FigureKey(label, by, result.domain, result.level, result.statistic, result.qualifier)


def keyed(variable: TiltedVariable, by: By, results: Sequence[Sequence[Result]]) -> dict[FigureKey, Estimate]:
    """`results` holds the rows of each share."""
    return {
        key_of(share.label, by, result): result.estimate
        for share, rows in zip(variable.shares, results, strict=True)
        for result in rows
    }


def anchors_of(
    variable: TiltedVariable, by: By, at_random: Sequence[Sequence[Result]], shifts: Sequence[float]
) -> dict[FigureKey, Anchor]:
    """`at_random` holds each share's results at lambda 0."""
    shifted = {percent: keyed(variable, by, variable.shifted(percent)) for percent in shifts}
    domains = {
        one.name: (one, {level: at for at, level in enumerate(one.levels)}) for one in variable.domains
    }
    anchors, tilted = {}, variable.tilted
    for position, (share, results) in enumerate(zip(variable.shares, at_random, strict=True)):
        limits = (0.0, 1.0) if share.proportion else share.bounds or _sign(share.limits)
        for result in results:
            key = key_of(share.label, by, result)
            moved = {at: rows[key] for at, rows in shifted.items() if key in rows}
            if isinstance(tilted, CannotEstimate) or not result.estimate.status.has_estimate:
                anchors[key] = Anchor(result.estimate, shifted=moved)
                continue
            domain, places = domains[result.domain]
            placed = _placed(result, tilted.standing(domain), position, places, limits)
            is_amount = limits[0] >= 0 and not share.proportion
            anchors[key] = Anchor(result.estimate, *placed, is_amount=is_amount, shifted=moved)
    return anchors


def _sign(limits: Limits) -> Limits:
    return 0.0 if limits[0] >= 0 else -math.inf, 0.0 if limits[1] <= 0 else math.inf


def _placed(
    result: Result, standing: Standing, position: int, places: dict[str, int], limits: Limits
) -> tuple[float, float, Limits]:
    """The anchor's `spread`, `reported` and `limits`."""
    level, spreads = places[result.level], standing.spreads[position]
    spread, reported, size = (
        float(spreads[level]),
        float(standing.reported[position, level]),
        float(standing.sizes[level]),
    )
    match result.statistic:
        case "mean":
            return spread, reported / size if size else math.nan, limits
        case "total":
            return spread * abs(size), reported, _sign(limits)
        case "difference":  # each subgroup's nonrespondents may be off in their own way
            width = limits[1] - limits[0]
            spread = math.hypot(spread, spreads[places[result.qualifier.versus]])
            return spread, math.nan, (-width, width) if width > 0 else UNLIMITED
    return math.nan, math.nan, UNLIMITED
