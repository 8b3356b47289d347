"""Which rows to quote, and why. The terminal, the report and the column `headline` all follow this.

Each section lists an outcome's models in the order in which they are to lead. The first one that fits does,
by its best method. One that is marked as unsound, or leaves units out, goes behind those that don't. Where the
leader has no estimate for a subgroup, statistic or lambda, the next one stands in. The categories of an item go
together, and so do the quantiles of a subgroup, so that shares add to 1 and quantiles rise.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum, StrEnum
from functools import cache
from typing import NamedTuple

from ppmcli.analysis.tables import By, EstimateRow, TaxonomyRow
from ppmcli.catalog.models import TILTING
from ppmcli.catalog.statuses import Status

METHODS = (TILTING, "mi", "ml", "bayes", "weighting")  # the best first


class Approach(NamedTuple):
    """What the rows of one method have in common, whatever their subgroup, statistic and lambda."""

    model: str
    method: str
    weighted: bool
    scale: str


class Reason(StrEnum):
    """Why a source leads. Each completes a sentence such as "Weighted MI is quoted, because"."""

    ONLY = "it is the outcome's only model"
    FIRST = "its model comes first"
    FIRST_THAT_FITS = "the models before it don't fit"
    DESIGN = "it uses the sample design throughout and assumes no distribution"
    REFERENCE = "it gives every statistic and assumes no distribution"
    NO_MODEL_FITS = "no listed model fits"
    ALL_UNITS = "it covers the units that the listed models leave out"
    SUBGROUPS = "it gives the subgroups too"
    ASKED = "it allows for subgroups or predictors that only respondents state"
    TOO_SMALL_TO_TILT = "the cell is too small for tilting"
    NOTHING_FITS = "nothing could be estimated"


class Flaw(IntEnum):
    """What speaks against quoting a model that has estimates, the least first."""

    NONE = 0
    TOO_SMALL = 1
    NO_SUBGROUPS = 2  # those of another method would not add to its whole
    PARTIAL = 3  # it leaves out units that are in scope
    ASKED = 4  # it can't allow for what only respondents state
    POOR_FIT = 5


_BY_FLAW = {  # of the model that would have led
    Flaw.TOO_SMALL: Reason.TOO_SMALL_TO_TILT,
    Flaw.NO_SUBGROUPS: Reason.SUBGROUPS,
    Flaw.PARTIAL: Reason.ALL_UNITS,
    Flaw.ASKED: Reason.ASKED,
}


@dataclass(frozen=True)
class Lead:
    source: Approach
    reason: Reason
    assessed_by: str  # the model whose row of the taxonomy gives the verdict; empty if there is none


_approach = cache(Approach)  # a run has few


def approach_of(row: EstimateRow) -> Approach:
    return _approach(row.model, row.method, row.weighted, row.scale)


def method_rank(source: Approach) -> tuple[bool, bool, int]:
    """Sorts one model's sources: on the original scale, weighted, and by the best method first."""
    return source.scale != "original", not source.weighted, METHODS.index(source.method)


def choose(
    estimates: Sequence[EstimateRow],
    taxonomy: Iterable[TaxonomyRow],
    order: Mapping[str, Sequence[str]],
    of_panel: bool = False,
) -> tuple[list[EstimateRow], dict[tuple[str, By], Lead]]:
    """The rows with `headline` set, and each case's lead. `order` lists each outcome's models."""
    cases: dict[tuple[str, By], list[int]] = {}
    for index, row in enumerate(estimates):
        if row.method != "cc":
            cases.setdefault((row.question, row.by), []).append(index)
    assessed: dict[tuple[str, By], dict[str, bool]] = {}
    for evidence in taxonomy:
        assessed.setdefault((evidence.outcome, evidence.by), {})[evidence.model] = bool(evidence.category)

    marked, leads = list(estimates), {}
    for indices in cases.values():
        rows = [estimates[index] for index in indices]
        models = order[rows[0].outcome]
        fitted = {approach_of(row) for row in rows if row.status.has_estimate and not row.domain}
        flaws = _flaws(rows)
        sources = _ranked(rows, models, fitted, flaws)
        if of_panel:  # no model has a weighted row there, and `_quoted` takes no other in place of one
            sources.sort(key=lambda source: not source.weighted)
        reason = _reason(sources, models, flaws) if fitted else Reason.NOTHING_FITS
        if of_panel and fitted and sources[0].method == TILTING:
            reason = Reason.REFERENCE
        for case in dict.fromkeys((row.outcome, row.by) for row in rows):
            leads[case] = Lead(sources[0], reason, _assessor(sources[0], assessed.get(case, {})))
        for position in _quoted(rows, sources):
            marked[indices[position]] = replace(rows[position], headline=True)
    return marked, leads


def _flaws(rows: Sequence[EstimateRow]) -> dict[str, Flaw]:
    """Each model is judged by the whole means of its best method."""
    means: dict[Approach, list[EstimateRow]] = {}
    for row in rows:
        if row.is_whole_mean and row.status.has_estimate:
            means.setdefault(approach_of(row), []).append(row)
    tilted = {
        source.weighted: of_source[0].units for source, of_source in means.items() if source.method == TILTING
    }
    flaws, partial = dict[str, Flaw](), {approach_of(row) for row in rows if row.partial}
    split = {approach_of(row) for row in rows if row.domain and row.lam is not None}
    for source in sorted(means, key=method_rank):
        statuses, flaw = {row.status for row in means[source]}, Flaw.NONE
        if source.method == TILTING and Status.SMALL_COUNT in statuses:
            flaw = Flaw.TOO_SMALL
        elif source in partial and tilted:
            flaw = Flaw.ASKED
        elif Status.POOR_FIT in statuses:
            flaw = Flaw.POOR_FIT
        elif (means[source][0].units or 0) < (tilted.get(source.weighted) or 0):
            flaw = Flaw.PARTIAL
        elif split and source not in split and means[source][0].lam is not None:
            flaw = Flaw.NO_SUBGROUPS
        flaws.setdefault(source.model, flaw)
    return flaws


def _ranked(
    rows: Sequence[EstimateRow], models: Sequence[str], fitted: set[Approach], flaws: Mapping[str, Flaw]
) -> list[Approach]:
    def rank(source: Approach) -> tuple[object, ...]:
        flaw, place = flaws.get(source.model, Flaw.NONE), models.index(source.model)
        return source not in fitted, source.scale != "original", flaw, place, method_rank(source)

    return sorted({approach_of(row) for row in rows}, key=rank)


def _quoted(rows: Sequence[EstimateRow], sources: Sequence[Approach]) -> Iterable[int]:
    """For each subgroup, statistic and lambda, the positions of the rows of the best source that has an estimate."""
    rank = {source: place for place, source in enumerate(sources)}
    weighted = any(row.weighted for row in rows)
    families: dict[object, dict[Approach, list[int]]] = {}
    for position, row in enumerate(rows):
        if row.scale == "original":
            key = row.domain, row.level, row.statistic, row.denominator, row.versus, row.lam
            families.setdefault(key, {}).setdefault(approach_of(row), []).append(position)

    def merit(entry: tuple[Approach, list[int]]) -> tuple[bool, bool, int]:
        """An unweighted figure is no stand-in for a weighted one that failed."""
        source, positions = entry
        is_blank = not any(rows[position].status.has_estimate for position in positions)
        return weighted and not source.weighted, is_blank, rank[source]

    return (position for family in families.values() for position in min(family.items(), key=merit)[1])


def _reason(sources: Sequence[Approach], models: Sequence[str], flaws: Mapping[str, Flaw]) -> Reason:
    present = [model for model in models if any(source.model == model for source in sources)]
    lead, first = sources[0], present[0]
    if lead.model == first:
        if lead.method == TILTING and lead.weighted:
            return Reason.DESIGN
        return Reason.FIRST if set(present) - {first, TILTING} else Reason.ONLY
    if flaws.get(first) in _BY_FLAW and flaws[first] is not flaws.get(lead.model):
        return _BY_FLAW[flaws[first]]
    return Reason.NO_MODEL_FITS if lead.method == TILTING else Reason.FIRST_THAT_FITS


def _assessor(lead: Approach, verdicts: Mapping[str, bool]) -> str:
    """The leading model if it has a category, and else the first that has one, or at least a row."""
    return max(verdicts, key=lambda model: (verdicts[model], model == lead.model), default="")
