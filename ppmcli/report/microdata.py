"""Files with unit-level values: completed data sets and weights. Only their owner can read them."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ppmcli.analysis.findings import Completed, UnitRows
from ppmcli.analysis.prepared import Prepared
from ppmcli.analysis.results import Results
from ppmcli.arrays import Ints
from ppmcli.data.column import Column
from ppmcli.engines.base import block_slices
from ppmcli.errors import SystemFailure
from ppmcli.report.names import Names
from ppmcli.report.tables import csv_cell, csv_text
from ppmcli.running.folder import private_file
from ppmcli.survey.design import Strata

Columns = dict[str, Any]
OWN_COLUMNS = ("imputation", "row", "imputed", "in_scope")
# Words that Stata or SPSS won't take as the name of a variable.
_KEYWORDS = "all and by byte double eq float ge gt if in int le long lt ne not or str strl to using with"


def write_microdata(results: Results, folder: Path) -> None:
    for name, columns in unit_tables(results).items():
        parts = block_slices(len(columns["row"]), len(columns))
        _write_csv(
            private_file(folder / f"{name}.csv"),
            ({key: column[part] for key, column in columns.items()} for part in parts),
        )

    completed: dict[tuple[str, ...], list[Completed]] = {}
    for piece in results.findings.completed:
        completed.setdefault(piece.name, []).append(piece)
    names, kind = Names(), results.spec.output.imputed
    for key, pieces in completed.items():
        path = private_file(folder / "imputed" / f"{names(*key)}.{kind}")
        blocks = _stacked(results.data, pieces)
        if kind == "csv":
            _write_csv(path, blocks)
        elif kind == "parquet":
            _write_parquet(path, blocks)
        else:
            _write_statistical(path, blocks, str(kind))


def unit_tables(results: Results) -> dict[str, Columns]:
    """Each in the order of the data's rows. A column that one cell lacks is empty there."""
    tables = {}
    for table in dict.fromkeys(part.name for part in results.findings.units):
        parts = [part for part in results.findings.units if part.name == table]
        order = np.argsort(np.concatenate([part.columns["row"] for part in parts]), kind="stable")
        tables[table] = {
            name: np.concatenate([_filled(part, name) for part in parts])[order]
            for name in dict.fromkeys(name for part in parts for name in part.columns)
        }
    return tables


def _filled(part: UnitRows, name: str) -> Any:
    values = np.asarray(part.columns.get(name, np.full(len(part.columns["row"]), np.nan)))
    return values.astype(object) if values.dtype.kind == "U" else values


def _stacked(data: Prepared, pieces: Sequence[Completed]) -> Iterator[Columns]:
    """One completed data set at a time, with the columns that its estimates need."""
    analysed = np.concatenate([piece.rows for piece in pieces])
    rows = np.union1d(analysed, _stand_ins(data, analysed))
    position = np.searchsorted(rows, analysed)
    values, gaps = {}, {}
    for name in pieces[0].observed:
        observed = np.concatenate([piece.observed[name] for piece in pieces])
        values[name], gaps[name] = np.full(len(rows), np.nan), position[np.isnan(observed)]
        values[name][position] = observed
    names = Names(reserved=OWN_COLUMNS)
    context = _context(data, rows, taken=values)
    titles = {name: names(name) if name.casefold() in OWN_COLUMNS else name for name in [*values, *context]}
    flags = {
        "imputed": np.isin(np.arange(len(rows)), np.concatenate(list(gaps.values()))).astype(np.int8),
        "in_scope": np.isin(rows, analysed).astype(np.int8),
    }
    for index in range(data.spec.imputations):
        block = {"imputation": np.full(len(rows), index + 1, dtype=np.int32), "row": rows + 1}
        for name, observed in values.items():
            block[titles[name]] = completed = observed.copy()
            completed[gaps[name]] = np.concatenate([piece.imputed[name][index] for piece in pieces])
        yield block | flags | {titles[name]: column for name, column in context.items()}


def _stand_ins(data: Prepared, analysed: Ints) -> Ints:
    """One row for each PSU that has none among those analysed, so that other programs count it too."""
    if data.design is None or not isinstance(data.design.whole.variance, Strata):
        return analysed[:0]
    psu, position = data.design.whole.variance.psu, data.design.position
    first = np.flatnonzero(position >= 0)[np.unique(psu, return_index=True)[1]]
    return np.delete(first, psu[position[analysed]])


def _context(data: Prepared, rows: Ints, taken: Mapping[str, Any]) -> Columns:
    design = data.spec.design
    names = [design.weight, design.strata, design.cluster, design.fpc] if design else []
    wanted = [name for name in (*names, *data.spec.by, *data.spec.domains) if name and name not in taken]
    columns = {name: _values(data.columns[name], rows) for name in wanted}
    if design and design.weight in columns:
        weights = columns[design.weight]
        columns[design.weight] = np.where(weights >= 0, weights, 0.0)
    return columns


def _values(column: Column, rows: Ints) -> Any:
    if not (column.is_text or column.spellings):
        return column.values[rows]
    codes, levels = column.categories(rows)
    return np.array([*levels, ""], dtype=object)[codes]


def _write_csv(path: Path, blocks: Iterator[Columns]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        texts: dict[str, tuple[Any, list[str]]] = {}  # most columns are the same in every block
        for index, block in enumerate(blocks):
            if index == 0:
                writer.writerow(map(csv_text, block))
            for name, values in block.items():
                if name not in texts or texts[name][0] is not values:
                    texts[name] = values, list(map(csv_cell, values.tolist()))
            writer.writerows(zip(*(texts[name][1] for name in block), strict=True))


def _write_parquet(path: Path, blocks: Iterator[Columns]) -> None:
    import pyarrow
    from pyarrow import parquet

    tables = (
        pyarrow.table({name: pyarrow.array(column, from_pandas=True) for name, column in block.items()})
        for block in blocks
    )
    first = next(tables)
    with path.open("wb") as file, parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _write_statistical(path: Path, blocks: Iterator[Columns], kind: str) -> None:
    """These formats are written whole. A name that they can't hold is simplified, and kept as the label."""
    import pandas
    import pyreadstat

    frame = pandas.concat(map(pandas.DataFrame, blocks), ignore_index=True)
    labels, names = (
        [name.encode()[:80].decode(errors="ignore") for name in frame.columns],
        Names(32, _KEYWORDS.split()),
    )
    frame.columns = [names(name) for name in frame.columns]
    write, read = (
        getattr(pyreadstat, f"{verb}_{'xport' if kind == 'xpt' else kind}") for verb in ("write", "read")
    )
    options: dict[str, dict[str, Any]] = {
        "dta": {"version": 14},
        "xpt": {"table_name": "IMPUTED", "file_format_version": 8},
    }
    try:
        write(frame, str(path), column_labels=labels, **options.get(kind, {}))
        # The xpt writer doesn't report a full disk, so see that every row is there.
        rows = len(read(str(path), usecols=["row"])[0])
        problem = (
            "it was cut short" if rows != len(frame) or (kind == "xpt" and path.stat().st_size % 80) else ""
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        problem = str(error)
    if problem:
        raise SystemFailure(
            f"{path.name} could not be written ({problem}). Check the free space on the disk."
        )
