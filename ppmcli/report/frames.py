"""The tables as pandas DataFrames."""

import math
from typing import Any

import pandas

from ppmcli.analysis.conclude.results import Microdata, Results
from ppmcli.report.microdata import unit_tables
from ppmcli.report.provenance import warning_records


def data_frames(results: Results, microdata: Microdata) -> dict[str, pandas.DataFrame]:
    """What is an empty cell in a CSV file is missing here."""
    frames, by = {}, results.spec.by
    for kind, rows in results.tables.items():
        frames[kind.table] = pandas.DataFrame(
            [list(map(_plain, row.values(by))) for row in rows], columns=kind.columns(by)
        )
    for name, columns in unit_tables(microdata).items():
        frames[name] = pandas.DataFrame(columns)
    about = ["code", "message", "outcome", *(f"by_{name}" for name in by), "model"]
    return frames | {"warnings": pandas.DataFrame(warning_records(results.notices, by), columns=about)}


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return str(value) or math.nan
    return math.nan if value is None else value
