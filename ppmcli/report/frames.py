"""The tables as pandas DataFrames."""

import pandas

from ppmcli.analysis.results import Results
from ppmcli.report.microdata import unit_tables
from ppmcli.report.provenance import warning_records


def data_frames(results: Results) -> dict[str, pandas.DataFrame]:
    """What is an empty cell in a CSV file is missing here."""
    frames = {}
    for name in results.table_names:
        rows = [
            {key: value for key, value in row.items() if value not in ("", None)}
            for row in results.rows(name)
        ]
        frames[name] = pandas.DataFrame(rows, columns=results.columns(name))
    for name, columns in unit_tables(results).items():
        frames[name] = pandas.DataFrame(columns)
    about = ["code", "message", "outcome", *results.by, "model"]
    return frames | {"warnings": pandas.DataFrame(warning_records(results.notices), columns=about)}
