"""The summary that `ppm simulate` prints."""

import math
from collections.abc import Iterator, Sequence

from ppmcli.analysis.findings import Row
from ppmcli.errors import counted
from ppmcli.report.formatting import METHOD_NAMES, fixed, percent, precision, span
from ppmcli.report.selection import grouped
from ppmcli.report.terminal.parts import Part, heading, paragraph, table
from ppmcli.studies.simulation import Simulation

MOST_ROWS = 40
# Coverage is called too low when it is this far under the nominal level, and clearly so.
SHORTFALL = 0.02
CLEARLY = 2.0


def summary(simulation: Simulation, rows: Sequence[Row]) -> Iterator[Part]:
    title = "your own data" if simulation.name == "spec" else f"the {simulation.name} study"
    yield heading(f"Simulation of {title}, {counted(simulation.replicates, 'replicate')}")
    holding = [row for row in rows if row.get("assumptions_hold") and "coverage" in row]
    short = [row for row in holding if _undercovers(row, simulation.confidence)]
    verdict = f"{len(short):,} of {len(holding):,} intervals cover" if short else "no interval covers"
    yield paragraph(
        f"Where a method assumes the true mechanism, {verdict} clearly less often than {simulation.confidence:.0%}.",
        "bold",
    )
    if len(holding) > MOST_ROWS:
        yield _by_method(holding)
    if (
        shown := holding
        if len(holding) <= MOST_ROWS
        else sorted(short, key=lambda row: row["coverage"])[:MOST_ROWS]
    ):
        yield _by_scenario(shown, simulation.confidence)
    if failures := sum(row["failures"] for row in rows):
        yield paragraph(
            f"In all, {counted(failures, 'fit')} failed. Each row's figures are of its other replicates."
        )
    yield paragraph(
        "Coverage is followed by its Monte Carlo error, and a ! marks one that is clearly too low. "
        "Cautions are the replicates whose row had a status other than ok. "
        "simulation.csv also has the methods that assume another mechanism.",
        "dim",
    )


def _undercovers(row: Row, confidence: float) -> bool:
    error = math.sqrt(confidence * (1 - confidence) / (row["replicates"] - row["failures"]))
    return bool(row["coverage"] < confidence - max(SHORTFALL, CLEARLY * error))


def _method(row: Row) -> str:
    return f"{row['model']} {METHOD_NAMES[row['method']]}".removesuffix(" Weighting")


def _by_method(rows: Sequence[Row]) -> Part:
    lines = []
    for method, own in grouped(rows, _method).items():
        coverage = [row["coverage"] for row in own]
        ends = span(min(coverage), max(coverage), lambda value: percent(value, 1))
        lines.append([method, str(len(own)), percent(sum(coverage) / len(own), 1), ends])
    return table(["Method", "Cases", "Mean coverage", "Range"], lines)


def _by_scenario(rows: Sequence[Row], confidence: float) -> Part:
    lines, several = [], len({row["outcome"] for row in rows}) > 1
    for (scenario, outcome), own in grouped(rows, lambda row: (row["scenario"], row["outcome"])).items():
        number = precision({"se": row["rmse"]} for row in own)
        for index, row in enumerate(own):
            case = (f"{outcome}, " * several + scenario) * (index == 0)
            mark = "!" * _undercovers(row, confidence)
            coverage = (
                f"{mark}{percent(row['coverage'], 1)} ({fixed(100 * row['coverage_mc_error'], 1) or '-'})"
            )
            cautions = percent(row["cautions"] / row["replicates"]) if row["cautions"] else ""
            paper = percent(row["published_coverage"], 1)
            lines.append([case, _method(row), number(row["bias"]), coverage, cautions, paper])
    return table(["Case", "Method", "Bias", "Coverage", "Cautions", "Paper"], lines, left=(0, 1))
