"""The summary that `ppm analyze` prints."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module

from rich.console import Console
from rich.text import Text

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.data.quoting import printable
from ppmcli.report.selection import cell_name, grouped, outcome_title, worst_first
from ppmcli.report.sentences import DEFAULT_TITLE, LAMBDA_LEGEND, sample_sentence
from ppmcli.report.terminal import proxy, rates
from ppmcli.report.terminal.parts import STAR_LEGEND, Part, heading, paragraph
from ppmcli.spec.outcomes import CLUSTER_MODELS

WIDTH = 80
MOST_OUTCOMES = 12
MOST_CELLS_IN_FULL = 3


def print_summary(parts: Iterable[Part], last_line: str) -> None:
    """The last line names a path, so it isn't wrapped."""
    show(parts, Console(highlight=False, force_terminal=sys.stdout.isatty()))
    print(printable(last_line))


def show(parts: Iterable[Part], console: Console) -> None:
    """Print with a blank line between parts. Names wrap, and a table whose numbers are too wide runs on."""
    width = min(console.width, WIDTH) if console.is_terminal else WIDTH
    roomy = console.options.update_width(10_000)
    for part in parts:
        if isinstance(part, Text) and not part:
            continue
        console.width = (
            width if isinstance(part, Text) else max(width, console.measure(part, options=roomy).minimum)
        )
        with console.capture() as captured:
            console.print(part)
        console.file.write("".join(line.rstrip() + "\n" for line in captured.get().splitlines()) + "\n")
    console.width = width


def summary(results: Results) -> Iterator[Part]:
    spec = results.spec
    yield heading(spec.title or DEFAULT_TITLE)
    yield paragraph(sample_sentence(results.data))
    yield from rates.render(results)
    if results.rows("taxonomy"):
        yield from proxy.overview(results)
    yield from _outcomes(results)
    for section in ("weighting", "measurement_error"):
        if getattr(spec, section):
            yield from import_module(f"{__name__}.{section}").render(results)
    if results.rows("taxonomy"):
        in_full = len(results.data.cells) <= MOST_CELLS_IN_FULL
        starred = (
            in_full and spec.design and any(row["method"] == "bayes" for row in results.rows("estimates"))
        )
        yield paragraph(LAMBDA_LEGEND + f" {STAR_LEGEND}" * bool(starred), "dim")


def _outcomes(results: Results) -> Iterator[Part]:
    tables = [
        grouped(results.rows(name), lambda row: row["outcome"])
        for name in ("estimates", "taxonomy", "tipping")
    ]
    ranked = [row["outcome"] for row in worst_first(results.rows("taxonomy"))]
    outcomes = list(dict.fromkeys(ranked + results.spec.outcome_labels))
    for outcome in outcomes[:MOST_OUTCOMES]:
        estimates, taxonomy, tipping = (own.get(outcome, []) for own in tables)
        yield heading(outcome_title(results, outcome))
        if taxonomy:
            yield from _proxy_models(results, estimates, taxonomy, tipping)
        models = {row["model"] for row in estimates}
        for section, own in (("gamma", ("gamma",)), ("cluster", CLUSTER_MODELS)):
            if models.intersection(own):
                yield from import_module(f"{__name__}.{section}").render(results, outcome)
    if len(outcomes) > MOST_OUTCOMES:
        yield paragraph(f"The other {len(outcomes) - MOST_OUTCOMES:,} outcomes are in the result folder.")


def _proxy_models(
    results: Results, estimates: Sequence[Row], taxonomy: Sequence[Row], tipping: Sequence[Row]
) -> Iterator[Part]:
    if len(results.data.cells) > MOST_CELLS_IN_FULL:
        yield from proxy.cells(results, estimates, taxonomy)
        return
    by_cell = [grouped(rows, results.cell_of) for rows in (estimates, taxonomy, tipping)]
    for cell, own in by_cell[1].items():
        yield paragraph(cell_name(results, own[0]), "underline")
        yield from proxy.detail(results, *(rows.get(cell, []) for rows in by_cell))
