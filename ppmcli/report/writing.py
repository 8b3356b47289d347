"""The files of the result folder."""

from pathlib import Path

from ppmcli.analysis.findings import About, Notice
from ppmcli.analysis.results import Results
from ppmcli.report.microdata import write_microdata
from ppmcli.report.provenance import run_record, warning_records, write_record
from ppmcli.report.tables import csv_bytes


def write_results(results: Results, folder: Path) -> None:
    """`folder` is empty, and is published afterwards."""
    for name in results.table_names:
        (folder / f"{name}.csv").write_bytes(csv_bytes(results.columns(name), results.rows(name)))
    write_microdata(results, folder)
    record = run_record(results)
    if results.spec.output.report:
        from ppmcli.report.html.page import write_report

        faults = write_report(results, record, folder)
        results.notices.extend(Notice(About(), note) for note in faults)
        record["warnings"] = warning_records(results.notices)
    write_record(folder, record)
