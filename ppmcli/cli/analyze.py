"""`ppm analyze` and `ppm check`."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ppmcli.cli.messages import progress, tell
from ppmcli.cli.options import Data, Jobs, Out, Quiet, Scheduler, Seed, SpecPath

if TYPE_CHECKING:
    from ppmcli.analysis.results import Results


class Layout(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def analyze(
    spec: SpecPath,
    data: Data = None,
    out: Out = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    layout: Annotated[Layout, typer.Option("--format", help="What goes to stdout.")] = Layout.table,
) -> None:
    """Estimate how far nonresponse could move each outcome, and write the result folder."""
    from ppmcli.spec.loading import load_spec

    loaded = load_spec(spec, data=data, out=out, seed=seed)

    from ppmcli.analysis.run import make_plan
    from ppmcli.report.planned import check_output
    from ppmcli.report.sentences import failure_lines, notice_lines
    from ppmcli.report.writing import write_results
    from ppmcli.running.executor import Workers
    from ppmcli.running.folder import staged

    workers = Workers(jobs, scheduler)
    plan = make_plan(loaded)
    inputs = [spec, *plan.data.source.files]
    check_output(loaded.spec, plan.data.columns, loaded.out, inputs)
    with progress("Analysing", plan.count, quiet) as advance:
        results = plan.run(workers, advance)
    with staged(loaded.out, inputs) as folder:
        write_results(results, folder)

    if layout is not Layout.table:
        _print_data(results, layout)
    elif not quiet:
        _print_summary(results, loaded.out)
    sys.stdout.flush()
    if not quiet:
        tell("Warning", notice_lines(results.notices), "run.json has them all.")
    tell("Not estimated", failure_lines(results), "estimates.csv has them all.")
    tell("fail_on", results.fired)
    raise typer.Exit(results.exit_code)


def check(spec: SpecPath, data: Data = None, out: Out = None, quiet: Quiet = False) -> None:
    """Validate a spec against its data, and say what would run, without estimating."""
    from ppmcli.spec.loading import load_spec

    loaded = load_spec(spec, data=data, out=out)

    from ppmcli.analysis.run import make_plan
    from ppmcli.data.quoting import printable
    from ppmcli.report.planned import check_output
    from ppmcli.report.sentences import notice_lines, sample_sentence

    plan = make_plan(loaded)
    check_output(loaded.spec, plan.data.columns, loaded.out, [spec, *plan.data.source.files])
    if not quiet:
        lines = [f"{spec} is valid.", sample_sentence(plan.data)]
        lines += [line for work in plan.works for line in work.summary]
        print(*map(printable, [*lines, f"Results would go to {loaded.out}."]), sep="\n", flush=True)
        tell("Warning", notice_lines(plan.known.notices))


def _print_summary(results: "Results", out: Path) -> None:
    from ppmcli.report.terminal import print_summary, summary

    start = f", starting with {out / 'report.html'}" * results.spec.output.report
    print_summary(summary(results), f"The results are in {out}{start}.")


def _print_data(results: "Results", layout: Layout) -> None:
    from ppmcli.report.provenance import warning_records
    from ppmcli.report.tables import csv_bytes, json_rows

    if layout is Layout.csv:
        sys.stdout.buffer.write(csv_bytes(results.columns("estimates"), results.rows("estimates")))
        return
    tables = {name: json_rows(results.columns(name), results.rows(name)) for name in results.table_names}
    print(json.dumps(tables | {"warnings": warning_records(results.notices)}, allow_nan=False))
