"""What tasks return: rows of the result tables, warnings, curves for plots, and unit-level values."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.engines.base import Diagnostic, Lambda
from ppmcli.errors import Note
from ppmcli.survey.completed import Result

Row = dict[str, Any]


@dataclass(frozen=True)
class About:
    """What a row, warning or curve concerns. Parts that don't apply are empty."""

    outcome: str = ""
    cell: Mapping[str, str] = field(default_factory=dict)  # by_<name>: level
    model: str = ""

    @property
    def columns(self) -> Row:
        return {"outcome": self.outcome, **self.cell, "model": self.model}


@dataclass(frozen=True)
class Notice:
    about: About
    note: Note


@dataclass(frozen=True)
class Curve:
    about: About
    name: str
    values: Floats


@dataclass(frozen=True)
class Completed:
    """One cell's part of a set of completed data. Parts with the same `name` go into one file."""

    name: tuple[str, ...]  # such as outcome, model and lambda
    rows: Ints  # of the file
    observed: Mapping[str, Floats]  # for each variable, (rows,) with NaN where it is imputed
    imputed: Mapping[str, Floats]  # for each variable, (imputations, its NaNs in row order)


@dataclass(frozen=True)
class UnitRows:
    """One cell's part of a unit-level CSV file. The column `row` holds 1-based rows of the data."""

    name: str
    columns: Mapping[str, Any]  # arrays or lists of one length


class Baseline:
    """The complete-case results of one variable on one scale, which every bias is measured from."""

    def __init__(self, y: Floats, results: Sequence[Result], scale: str = "original") -> None:
        observed = y[~np.isnan(y)]
        self.results, self.scale = results, scale
        self._sd = float(observed.std()) if observed.size else 0.0
        self._estimates = {self._key(result): result.estimate.estimate for result in results}

    def bias(self, result: Result) -> Row:
        if result.estimate.method == "cc":
            return {}
        bias = self._estimates.get(self._key(result), np.nan) - result.estimate.estimate
        standardizes = result.statistic == "mean" and self._sd > 0
        return {"bias": bias, "standardized_bias": bias / self._sd if standardizes else np.nan}

    @staticmethod
    def _key(result: Result) -> tuple[str, str, str, bool]:
        return result.domain, result.level, result.statistic, result.weighted


@dataclass
class Findings:
    """In a row, a missing key, None and NaN all mean an empty cell."""

    tables: dict[str, list[Row]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    completed: list[Completed] = field(default_factory=list)
    units: list[UnitRows] = field(default_factory=list)
    resolved: dict[str, Row] = field(default_factory=dict)  # by outcome, the defaults that the data settled

    def add(self, table: str, rows: Iterable[Row]) -> None:
        self.tables.setdefault(table, []).extend(rows)

    def add_estimates(self, about: About, results: Iterable[Result], baseline: Baseline) -> None:
        own, rows = about.columns, []
        for result in results:
            numbers = dict(vars(result.estimate))
            numbers["lambda"] = numbers.pop("lam")
            what = {"domain": result.domain, "level": result.level, "statistic": result.statistic}
            rows.append(
                own
                | what
                | {"scale": baseline.scale, "weighted": result.weighted}
                | numbers
                | baseline.bias(result)
            )
        self.add("estimates", rows)

    def add_diagnostics(self, about: About, diagnostics: Iterable[Diagnostic]) -> None:
        own = about.columns
        self.add(
            "diagnostics", (own | {"lambda": d.lam, "name": d.name, "value": d.value} for d in diagnostics)
        )

    def warn(self, about: About, notes: Iterable[Note]) -> None:
        self.notices += [Notice(about, note) for note in notes]

    def merge(self, other: "Findings") -> None:
        for table, rows in other.tables.items():
            self.add(table, rows)
        self.notices += other.notices
        self.curves += other.curves
        self.completed += other.completed
        self.units += other.units
        self.resolved |= other.resolved


Task = Callable[[], Findings]


@dataclass(frozen=True)
class Work:
    """What one section of the spec asks for. Each task is picklable and holds only its own data."""

    tasks: Iterable[Task]  # made lazily
    count: int
    seconds: float  # a rough guess of the time on one core
    summary: Sequence[str] = ()  # what `ppm check` says would run
    findings: Findings = field(default_factory=Findings)  # what is known before any task runs
    shared: Mapping[str, Any] = field(default_factory=dict)  # arguments for `describe_nonresponse`


def lambda_text(lam: Lambda | None) -> str:
    """0, 0.5, inf or uniform."""
    return "" if lam is None else str(lam).removesuffix(".0")
