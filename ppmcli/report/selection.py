"""Which rows lead a summary, and in what order."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.report.formatting import is_blank

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def grouped(rows: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def whole_means(rows: Iterable[Row]) -> list[Row]:
    """Means of whole cells: no totals and no domains."""
    return [row for row in rows if row["statistic"] == "mean" and not row["domain"]]


def headline(rows: Sequence[Row]) -> list[Row]:
    """Of one model's rows, those of the method to quote: on the original scale and weighted, if any are."""

    def rank(row: Row) -> tuple[bool, bool, int]:
        methods = ("mi", "ml", "bayes", "weighting", "cc")
        return row["scale"] != "original", not row["weighted"], methods.index(row["method"])

    best = min(map(rank, rows), default=None)
    return [row for row in rows if rank(row) == best]


def weighted_first(rows: Sequence[Row]) -> list[Row]:
    """Each model's method weighted, if it comes both ways."""
    both = {(row["model"], row["method"]) for row in rows if row["weighted"]}
    kept = [row for row in rows if row["weighted"] or (row["model"], row["method"]) not in both]
    return sorted(kept, key=lambda row: not row["weighted"])


def worst_first(taxonomy: Iterable[Row]) -> list[Row]:
    """Cells that couldn't be assessed, then by category and FMI. Cells where all responded come last."""

    def rank(row: Row) -> tuple[bool, int, float]:
        fmi = 0.0 if is_blank(row.get("fmi_max")) else row["fmi_max"]
        return row.get("response_rate") == 1, -row.get("category", 5), -fmi

    return sorted(taxonomy, key=rank)


def cell_name(results: Results, row: Row) -> str:
    """Such as 'industry 44, year 2021'. Empty without `by`."""
    return ", ".join(f"{name} {level_name(results, name, row[f'by_{name}'])}" for name in results.spec.by)


def level_name(results: Results, column: str, code: str) -> str:
    """A code, with its value label where the file has one."""
    label = results.data.columns[column].value_labels.get(code)
    return f"{code} ({label})" if label and label != code else code


def outcome_title(results: Results, outcome: str) -> str:
    """An outcome's name, with its variable label where the file has one, and the event of a proportion."""
    names = dict(zip(results.spec.outcome_labels, (own.name for own in results.spec.outcomes), strict=True))
    name = names.get(outcome, outcome)
    column = results.data.columns.get(name)
    title = f"{outcome}: {column.label}" if column and column.label and column.label != outcome else outcome
    event = results.findings.resolved.get(outcome, {}).get("event")
    return title if event is None else f"{title} (share of {level_name(results, name, event)})"
