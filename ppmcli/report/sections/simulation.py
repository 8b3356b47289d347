"""What `ppm simulate` found. It is a document of its own, and no section of the analysis."""

import math
from collections.abc import Iterator, Sequence

from ppmcli.errors import counted
from ppmcli.report.blocks import Block, Paragraph, table
from ppmcli.report.formatting import (
    fixed,
    grouped,
    is_blank,
    joined,
    method_name,
    percent,
    precision_of,
    span,
)
from ppmcli.studies.base import BEFORE_DELETION, HEADLINE
from ppmcli.studies.simulation import Simulation
from ppmcli.studies.summary import SimulationRow

MOST_ROWS = 40
# Coverage is called too low when it is this far under the nominal level, and clearly so.
SHORTFALL = 0.02
CLEARLY = 2.0


def title(simulation: Simulation) -> str:
    subject = "your own data" if simulation.name == "spec" else f"the {simulation.name} study"
    return f"Simulation of {subject}, {counted(simulation.replicates, 'replicate')}"


def blocks(simulation: Simulation, rows: Sequence[SimulationRow]) -> Iterator[Block]:
    level = simulation.confidence
    holding = [row for row in rows if row.assumptions_hold and not is_blank(row.coverage)]
    short = sorted((row for row in holding if _undercovers(row, level)), key=lambda row: row.coverage)
    if quoted := [row for row in holding if row.model == HEADLINE]:
        lead = f"At the true lambda, the headline's {level:.0%} interval covers in {_range(quoted)} of the replicates."
        if complete := [row for row in holding if row.model == BEFORE_DELETION]:
            lead += f" Before any value is hidden, the ordinary interval covers in {_range(complete)}."
        yield Paragraph(lead, "lead")
    verdict = f"{len(short):,} of {len(holding):,} intervals cover" if short else "no interval covers"
    yield Paragraph(
        f"Where a method assumes the true mechanism, {verdict} clearly less often than {level:.0%}.", "lead"
    )
    if len(holding) > MOST_ROWS:
        yield from _by_method(holding)
        yield from _by_scenario("The cases that cover too seldom", short[:MOST_ROWS], level)
    else:
        yield from _by_scenario("Each case", holding, level)
    if failures := sum(row.failures for row in rows):
        yield Paragraph(
            f"In all, {counted(failures, 'fit')} failed. Each row's figures are of its other replicates."
        )
    yield Paragraph("simulation.csv also has the methods that assume another mechanism.", "note")


def _undercovers(row: SimulationRow, confidence: float) -> bool:
    error = math.sqrt(confidence * (1 - confidence) / (row.replicates - row.failures))
    return row.coverage < confidence - max(SHORTFALL, CLEARLY * error)


def _range(rows: Sequence[SimulationRow]) -> str:
    return span([row.coverage for row in rows], lambda value: percent(value, 1))


def _method(row: SimulationRow) -> str:
    if row.model == BEFORE_DELETION:
        return "before deletion"
    return row.model if row.method in ("weighting", row.model) else f"{row.model} {method_name(row.method)}"


def _by_method(rows: Sequence[SimulationRow]) -> Iterator[Block]:
    lines = []
    for method, cases in grouped(rows, _method).items():
        mean = sum(row.coverage for row in cases) / len(cases)
        lines.append([method, str(len(cases)), percent(mean, 1), _range(cases)])
    yield from table("Each method", ["Method", "Cases", "Mean coverage", "Range"], lines)


def _by_scenario(caption: str, rows: Sequence[SimulationRow], confidence: float) -> Iterator[Block]:
    lines, several = [], len({row.outcome for row in rows}) > 1
    for (scenario, outcome), methods in grouped(rows, lambda row: (row.scenario, row.outcome)).items():
        number, case = (
            precision_of(row.rmse for row in methods),
            joined(outcome if several else "", scenario, by=", "),
        )
        for row in methods:
            mark = "!" if _undercovers(row, confidence) else ""
            coverage = f"{mark}{percent(row.coverage, 1)} ({fixed(100 * row.coverage_mc_error, 1) or '-'})"
            cautions = percent(row.cautions / row.replicates) if row.cautions else ""
            lines.append(
                [case, _method(row), number(row.bias), coverage, cautions, percent(row.published_coverage, 1)]
            )
            case = ""
    yield from table(
        caption,
        ["Case", "Method", "Bias", "Coverage", "Cautions", "Paper"],
        lines,
        "Coverage is followed by its Monte Carlo error, and a ! marks one that is clearly too low. "
        "Cautions are the replicates whose row had a status other than ok.",
        text=(0, 1),
    )
