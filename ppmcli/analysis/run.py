"""Splits a spec into tasks, runs them and gathers what they find."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

from ppmcli.analysis.checks import few_draws_notes
from ppmcli.analysis.findings import About, Findings, Row, Work
from ppmcli.analysis.nonresponse import describe_nonresponse
from ppmcli.analysis.prepared import Prepared, prepare
from ppmcli.analysis.results import Input, Results
from ppmcli.errors import Problems
from ppmcli.running.executor import Workers, run_tasks
from ppmcli.spec.loading import LoadedSpec

# Keys of the spec. Each has a module of its name in ppmcli.analysis, with `plan(Prepared) -> Work`.
SECTIONS = ("outcomes", "weighting", "measurement_error")


@dataclass(frozen=True)
class Plan:
    """A spec that has passed every check against its data. It can be run once."""

    data: Prepared
    works: Sequence[Work]

    @property
    def count(self) -> int:
        return sum(work.count for work in self.works)

    @property
    def known(self) -> Findings:
        """What was found while planning: mostly warnings about the data."""
        found = Findings()
        found.warn(About(), dict.fromkeys(self.data.notes))
        found.warn(About(), few_draws_notes(self.data.spec))
        for work in self.works:
            found.merge(work.findings)
        return found

    def run(self, workers: Workers, advance: Callable[[], None] = lambda: None) -> Results:
        inputs = hashed_inputs(self.data)
        found, tasks = self.known, chain.from_iterable(work.tasks for work in self.works)
        for part in run_tasks(tasks, self.count, sum(work.seconds for work in self.works), workers):
            found.merge(part)
            advance()
        if len(self.works) > 1:
            found.tables["estimates"] = _complete_cases_once(found.tables["estimates"], self.data.spec.by)
        shared = {name: value for work in self.works for name, value in work.shared.items()}
        describe_nonresponse(self.data, found, **shared)
        return Results(self.data, found, inputs)


def make_plan(loaded: LoadedSpec, frame: Any = None) -> Plan:
    """Read the data and check the spec against it. Raises one InputError with all the problems found."""
    problems, works = Problems(), []
    data = prepare(loaded, frame, problems)
    for key in SECTIONS:
        if getattr(loaded.spec, key):
            with problems.at():
                works.append(import_module(f"ppmcli.analysis.{key}").plan(data))
    problems.raise_any()
    return Plan(data, works)


def _complete_cases_once(estimates: list[Row], by: Sequence[str]) -> list[Row]:
    """A column may be an outcome of several sections. The first one's complete-case rows stand."""
    names = ("outcome", *(f"by_{name}" for name in by), "domain", "level", "statistic", "scale", "weighted")
    rows: dict[object, Row] = {}
    for index, row in enumerate(estimates):
        rows.setdefault(tuple(row[name] for name in names) if row["method"] == "cc" else index, row)
    return list(rows.values())


def hashed_inputs(data: Prepared) -> list[Input]:
    return [Input(str(path), _sha256(path)) for path in data.source.files]


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
