"""The files of the result folder."""

from pathlib import Path

from ppmcli.analysis.results import Results
from ppmcli.report.microdata import write_microdata
from ppmcli.report.provenance import run_record, write_record
from ppmcli.report.tables import csv_bytes


def write_results(results: Results, folder: Path) -> None:
    """`folder` is empty, and is published afterwards."""
    for name in results.table_names:
        (folder / f"{name}.csv").write_bytes(csv_bytes(results.columns(name), results.rows(name)))
    write_microdata(results, folder)
    write_record(folder, run_record(results))
