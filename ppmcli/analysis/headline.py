"""Which rows to quote, and why. The terminal, the report and the column `headline` all follow this.

Each section lists an outcome's models in the order in which they are to lead. The first one that fits does,
by its best method. Where it has no estimate for a subgroup, statistic or lambda, the next one stands in.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

from ppmcli.analysis.tables import By, EstimateRow, TaxonomyRow

METHODS = ("tilting", "mi", "ml", "bayes", "weighting")  # the best first


class Source(NamedTuple):
    """What the rows of one method have in common, whatever their subgroup, statistic and lambda."""

    model: str
    method: str
    weighted: bool
    scale: str


class Reason(StrEnum):
    """Why a source leads. Each completes a sentence such as "Weighted MI is quoted, because"."""

    ONLY = "it is the outcome's only model"
    FIRST = "its model comes first"
    FIRST_THAT_FITS = "the models before it could not be fitted"
    DESIGN = "it uses the sample design throughout and assumes no distribution"
    NO_MODEL_FITS = "no listed model could be fitted"
    TOO_SMALL_TO_TILT = "the cell is too small for tilting"
    NOTHING_FITS = "nothing could be estimated"


@dataclass(frozen=True)
class Lead:
    source: Source
    reason: Reason
    assessed_by: str  # the model whose row of the taxonomy gives the verdict; empty if there is none


def source_of(row: EstimateRow) -> Source:
    return Source(row.model, row.method, row.weighted, row.scale)


def method_rank(source: Source) -> tuple[bool, bool, int]:
    """Sorts one model's sources: on the original scale, weighted, and by the best method first."""
    return source.scale != "original", not source.weighted, METHODS.index(source.method)


def choose(
    estimates: Sequence[EstimateRow], taxonomy: Iterable[TaxonomyRow], order: Mapping[str, Sequence[str]]
) -> tuple[list[EstimateRow], dict[tuple[str, By], Lead]]:
    """The rows with `headline` set, and each case's lead. `order` lists each outcome's models."""
    cases: dict[tuple[str, By], list[int]] = {}
    for index, row in enumerate(estimates):
        if row.method != "cc":
            cases.setdefault((row.outcome, row.by), []).append(index)
    assessed: dict[tuple[str, By], dict[str, bool]] = {}
    for evidence in taxonomy:
        assessed.setdefault((evidence.outcome, evidence.by), {})[evidence.model] = bool(evidence.category)

    marked, leads = list(estimates), {}
    for case, indices in cases.items():
        rows, models = [estimates[index] for index in indices], order[case[0]]
        fitted = {source_of(row) for row in rows if row.status.has_estimate and not row.domain}
        sources = _ranked(rows, models, fitted)
        verdicts = assessed.get(case, {})
        leads[case] = Lead(sources[0], _reason(sources, models, fitted), _assessor(sources[0], verdicts))
        for position in _quoted(rows, sources):
            marked[indices[position]] = replace(rows[position], headline=True)
    return marked, leads


def _ranked(rows: Sequence[EstimateRow], models: Sequence[str], fitted: set[Source]) -> list[Source]:
    def rank(source: Source) -> tuple[bool, bool, int, tuple[bool, bool, int]]:
        return (
            source not in fitted,
            source.scale != "original",
            models.index(source.model),
            method_rank(source),
        )

    return sorted({source_of(row) for row in rows}, key=rank)


def _quoted(rows: Sequence[EstimateRow], sources: Sequence[Source]) -> Iterable[int]:
    """For each subgroup, statistic and lambda, the position of the best row that has an estimate."""
    rank = {source: place for place, source in enumerate(sources)}
    weighted = any(row.weighted for row in rows)
    best: dict[object, tuple[bool, bool, int, int]] = {}
    for position, row in enumerate(rows):
        if row.scale == "original":
            key = row.domain, row.level, row.statistic, row.lam
            # An unweighted figure is no stand-in for a weighted one that failed.
            merit = weighted and not row.weighted, not row.status.has_estimate, rank[source_of(row)], position
            best[key] = min(merit, best.get(key, merit))
    return (merit[-1] for merit in best.values())


def _reason(sources: Sequence[Source], models: Sequence[str], fitted: set[Source]) -> Reason:
    present = [model for model in models if any(source.model == model for source in sources)]
    if not fitted:
        return Reason.NOTHING_FITS
    if sources[0].model != present[0]:
        return Reason.FIRST_THAT_FITS
    return Reason.FIRST if len(present) > 1 else Reason.ONLY


def _assessor(lead: Source, verdicts: Mapping[str, bool]) -> str:
    """The leading model if it has a category, and else the first that has one, or at least a row."""
    return max(verdicts, key=lambda model: (verdicts[model], model == lead.model), default="")
