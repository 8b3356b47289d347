"""Puts the sections in order, and writes report.html and plots/."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ppmcli.analysis.results import Results
from ppmcli.catalog.codes import Code
from ppmcli.data.quoting import printable
from ppmcli.errors import Note
from ppmcli.report.html import (
    comparisons,
    findings,
    measurement_error,
    methods,
    outcomes,
    rates,
    record,
    weighting,
)
from ppmcli.report.html.blocks import Block, Figure, Paragraph
from ppmcli.report.html.cases import Study
from ppmcli.report.names import Names
from ppmcli.report.sentences import DEFAULT_TITLE

LONGEST_TEXT = 3000
LONGEST_FILE_NAME = 80

Builder = Callable[[Study], Iterable[Block]]


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: list[Block]


def write_report(results: Results, run: dict[str, Any], folder: Path) -> list[Note]:
    """`run` is the content of run.json. Returns a warning for each section that could not be finished."""
    study, sections, notes = Study(results), [], []
    for anchor, title, build in _contents(run):
        blocks: list[Block] = []
        try:
            blocks.extend(build(study))
        except Exception as error:  # a fault in presenting the estimates must not lose them
            message = (
                f"The report's section '{title}' is incomplete, through a fault in ppm ({type(error).__name__}). "
                "The CSV files are complete."
            )
            blocks.append(Paragraph(message, "alert"))
            notes.append(Note(Code.REPORT_INCOMPLETE, message))
        if blocks:
            sections.append(Section(anchor, title, blocks))
    files = _write_plots((block for section in sections for block in section.blocks), folder / "plots")
    page = _environment().get_template("report.html")
    text = page.render(title=results.spec.title, kind=DEFAULT_TITLE, sections=sections, files=iter(files))
    (folder / "report.html").write_bytes(text.encode())
    return notes


def _contents(run: dict[str, Any]) -> Iterator[tuple[str, str, Builder]]:
    yield "findings", "Findings", findings.section
    yield "design", "Sample and design", record.design
    yield "response", "Response rates", rates.section
    yield "comparisons", "Comparisons", comparisons.section
    yield "evidence", "Strength of the evidence", outcomes.evidence
    yield "results", "Results for each outcome", outcomes.section
    yield "weighting", "Weighting adjustment", weighting.section
    yield "measurement-error", "Measurement error", measurement_error.section
    yield "warnings", "Warnings", record.warnings
    yield "methods", "Methods and their limits", methods.section
    yield "provenance", "Provenance", partial(record.provenance, run)


def _write_plots(blocks: Iterable[Block], folder: Path) -> list[tuple[int, str]]:
    """Each figure's number and file."""
    names, files = Names(LONGEST_FILE_NAME), []
    for block in blocks:
        if isinstance(block, Figure):
            folder.mkdir(exist_ok=True)
            files.append(f"{names(*block.name)}.svg")
            (folder / files[-1]).write_bytes(block.plot.svg.encode())
    return list(enumerate(files, start=1))


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"plain": _plain, "kind": lambda block: type(block).__name__, "next": next}
    return environment


def _plain(text: str) -> str:
    """Without control characters, and cut in the middle if it is far too long to read."""
    half = LONGEST_TEXT // 2
    return printable(text if len(text) <= LONGEST_TEXT else f"{text[:half]}…{text[-half:]}")
