"""The results sorted into cases, each one outcome in one cell, and the outcomes ranked worst first."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ppmcli.analysis.findings import Curve, Notice, Row
from ppmcli.analysis.results import Results
from ppmcli.arrays import Floats
from ppmcli.report import cluster_text
from ppmcli.report.formatting import exact_percent, is_blank
from ppmcli.report.selection import cell_name, grouped, headline, level_name, outcome_title, whole_means
from ppmcli.report.weighting_text import PREFERENCE, leading_scheme, standard_errors_moved

UNASSESSED = 5
MOST_OUTCOMES_IN_FULL = 12
MOST_CELLS_IN_FULL = 3


@dataclass
class Case:
    outcome: str
    cell: tuple[str, ...]
    place: str  # the cell in words; empty without `by`
    estimates: list[Row] = field(default_factory=list)
    taxonomy: list[Row] = field(default_factory=list)
    tipping: list[Row] = field(default_factory=list)
    diagnostics: list[Row] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)

    @cached_property
    def means(self) -> list[Row]:
        return whole_means(self.estimates)

    def means_of(self, models: Collection[str]) -> list[Row]:
        return [row for row in self.means if row["model"] in models]

    def quoted(self, model: str) -> list[Row]:
        """The model's means by the method to quote, one for each lambda."""
        return headline(self.means_of([model]))

    def respondents(self, like: Row) -> Row | None:
        """The complete-case row that another is compared with."""
        keys = ("domain", "level", "statistic", "scale", "weighted")
        cases = (row for row in self.estimates if row["method"] == "cc")
        return next((row for row in cases if all(row[key] == like[key] for key in keys)), None)

    def values(self, model: str) -> dict[str, float]:
        """The model's diagnostics that hold for every lambda."""
        rows = (row for row in self.diagnostics if row["model"] == model and row["lambda"] is None)
        return {row["name"]: row["value"] for row in rows}

    def curves_of(self, model: str, kind: str) -> dict[str, Floats]:
        """The curves named `kind` or `kind:NAME`, by NAME."""
        named = ((own.name.partition(":"), own.values) for own in self.curves if own.about.model == model)
        return {name: values for (start, _, name), values in named if start == kind}

    @cached_property
    def evidence(self) -> Row | None:
        """The taxonomy row of the first model that could be fitted. The finding rests on it."""
        return max(self.taxonomy, key=lambda row: bool(row.get("category")), default=None)

    @cached_property
    def leading(self) -> list[Row]:
        """The adjusted means that the finding rests on."""
        if self.evidence is not None:
            return self.quoted(self.evidence["model"])
        if clustered := cluster_text.quoted_rows(self.means):
            return cluster_text.compared(clustered) or clustered
        return next(filter(None, map(self.quoted, (*PREFERENCE, "pmm"))), [])

    @cached_property
    def firm(self) -> list[Row]:
        """Those of them that were made, and can be relied on."""
        return [
            row for row in self.leading if not is_blank(row["estimate"]) and row["status"] != "weak_proxy"
        ]

    @cached_property
    def shift(self) -> float:
        """The furthest that they lie from the respondents' mean, in standard errors."""
        return max(map(standard_errors_moved, self.firm), default=0.0)

    @cached_property
    def concern(self) -> int:
        """The category, or 0 where all responded. Without a proxy, 2 if a model moves the mean and else 1."""
        if self.evidence is not None:
            return (
                0 if self.evidence.get("response_rate") == 1 else self.evidence.get("category") or UNASSESSED
            )
        if not self.firm:
            return UNASSESSED
        return 2 if self.shift > 1 else 1

    @property
    def rank(self) -> tuple[bool, int, bool, float]:
        """Sorts the worst first, and last those that could not be assessed."""
        size = self.shift if self.evidence is None else self.evidence.get("fmi_max", 0.0)
        return (
            self.concern == UNASSESSED,
            -self.concern,
            self.evidence is None,
            0.0 if is_blank(size) else -size,
        )


@dataclass(frozen=True)
class Outcome:
    name: str
    title: str
    is_proportion: bool
    benchmark: float | None
    cases: Sequence[Case]  # worst first

    @property
    def worst(self) -> Case:
        return self.cases[0]

    def subject(self, case: Case, *more: str) -> str:
        """What a plot is of."""
        return "; ".join(filter(None, [self.title, case.place, *more]))


class Study:
    """What every section reads."""

    def __init__(self, results: Results) -> None:
        self.results, self.spec = results, results.spec
        self.level = exact_percent(results.spec.confidence)

    @cached_property
    def outcomes(self) -> list[Outcome]:
        """Worst first. One with no assessment at all leads, since nothing is known about it."""
        benchmarks = dict(
            zip(self.spec.outcome_labels, (own.benchmark for own in self.spec.outcomes), strict=True)
        )
        outcomes = []
        for name, cases in self._cases().items():
            event = self.results.findings.resolved.get(name, {}).get("event")
            title = outcome_title(self.results, name)
            ranked = sorted(cases, key=lambda case: case.rank)
            outcomes.append(Outcome(name, title, event is not None, benchmarks.get(name), ranked))
        return sorted(outcomes, key=lambda own: own.worst.rank[1:])

    @cached_property
    def models(self) -> set[str]:
        return {row["model"] for row in self.results.rows("estimates")}

    @cached_property
    def scheme(self) -> str:
        """The weighting scheme to quote, if there is one."""
        return leading_scheme(self.results) if self.results.rows("weighting") else ""

    @cached_property
    def warned(self) -> dict[str, list[Notice]]:
        """The warnings about each outcome."""
        return grouped(self.results.notices, lambda notice: notice.about.outcome)

    @property
    def cell_header(self) -> str:
        return ", ".join(self.spec.by)

    def cell_text(self, row: Row) -> str:
        """A row's cell as it stands under `cell_header`. Empty for a row about the whole file."""
        levels = zip(self.spec.by, self.results.cell_of(row), strict=True)
        return ", ".join(level_name(self.results, name, level) for name, level in levels if level)

    def category(self, name: str, level: str = "") -> str:
        """A column or a term, and one of its levels, with their labels where the file has them."""
        column = self.results.data.columns.get(name)
        if column is None:
            return f"{name}: {level}" if level else name
        return (column.label or name) + (f": {level_name(self.results, name, level)}" if level else "")

    def place(self, row: Row) -> str:
        """A row's cell in words. Empty for a row about the whole file."""
        return cell_name(self.results, row) if any(self.results.cell_of(row)) else ""

    def _cases(self) -> dict[str, list[Case]]:
        results, cases = self.results, dict[tuple[str, tuple[str, ...]], Case]()
        by = results.by
        for table in ("estimates", "taxonomy", "tipping", "diagnostics"):
            groups = grouped(
                results.rows(table), lambda row: (row["outcome"], tuple(map(row.__getitem__, by)))
            )
            for key, rows in groups.items():
                if table == "estimates":
                    cases[key] = Case(*key, cell_name(results, rows[0]))
                if key in cases:
                    setattr(cases[key], table, rows)
        for curve in results.findings.curves:
            if case := cases.get((curve.about.outcome, tuple(curve.about.cell.values()))):
                case.curves.append(curve)
        return grouped(cases.values(), lambda case: case.outcome)


def in_full(outcomes: Sequence[Outcome]) -> int:
    """How many cells of each of these outcomes get their own tables and plots: all of a few, or the worst."""
    cells = max((len(own.cases) for own in outcomes), default=1)
    return cells if cells <= MOST_CELLS_IN_FULL and cells * len(outcomes) <= MOST_OUTCOMES_IN_FULL else 1
