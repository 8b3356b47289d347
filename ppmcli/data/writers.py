"""Writing columns as a Parquet, Stata, SPSS or SAS transport file, within what each format can hold."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ppmcli.data.column import Column
from ppmcli.errors import InputError, SystemFailure, row_list

Block = Mapping[str, Any]  # some rows of a table: an array for each column

_LONGEST_NAME = 32
_LONGEST_LABEL = 80
# Words that Stata or SPSS won't take as the name of a variable.
_KEYWORDS = "all and by byte double eq float ge gt if in int le long lt ne not or str strl to using with"
_STATA_TYPE = re.compile(r"str(?=\d+$)")
_ADVICE = "Set `output.imputed` to csv or parquet."


@dataclass(frozen=True)
class _Package:
    suffix: str  # of pyreadstat's functions
    largest_number: float
    longest_text: int  # in bytes
    options: Mapping[str, Any] = field(default_factory=dict)


_PACKAGES = {
    "dta": _Package("dta", 8e307, 2_000_000_000, {"version": 14}),
    "sav": _Package("sav", np.inf, 32_767),
    "xpt": _Package("xport", 9e74, 32_767, {"table_name": "IMPUTED", "file_format_version": 8}),
}


def check_writable(kind: str, columns: Iterable[Column]) -> None:
    """Refuse the columns whose values a file of this kind can't hold. Names are mended when it is written."""
    if kind not in _PACKAGES:
        return
    package, problems = _PACKAGES[kind], []
    for column in columns:
        if column.levels is None:
            unfit = np.abs(column.values) > package.largest_number
            what = f"a number beyond {package.largest_number:g}"
        else:
            long = [at for at, text in enumerate(column.levels) if len(text.encode()) > package.longest_text]
            unfit, what = np.isin(column.values, long), f"a text of over {package.longest_text:,} bytes"
        if unfit.any():
            problems.append(
                f"Column '{column.name}' has {what} in {row_list(np.flatnonzero(unfit))}, "
                f"which the {kind} format can't hold. {_ADVICE}"
            )
    if problems:
        raise InputError(*problems)


def write_table(path: Path, blocks: Iterator[Block], kind: str) -> None:
    """Write blocks with the same columns, one below the other. `kind` is parquet, dta, sav or xpt."""
    if kind == "parquet":
        _write_parquet(path, blocks)
    else:
        _write_statistical(path, blocks, kind)


def variable_names(names: Sequence[str], kind: str) -> list[str]:
    """Names that the format takes, and that differ in more than letter case. One that is fit stays as it is."""
    stems = [_plain_name(name, kind) for name in names]
    taken = set(_KEYWORDS.split())
    given = {}
    for at in sorted(range(len(names)), key=lambda at: stems[at] != names[at]):
        name, count = stems[at], 1
        while name.casefold() in taken:
            count += 1
            name = f"{stems[at][: _LONGEST_NAME - len(str(count)) - 1]}_{count}"
        taken.add(name.casefold())
        given[at] = name
    return [given[at] for at in range(len(names))]


def _plain_name(name: str, kind: str) -> str:
    unaccented = "".join(
        sign for sign in unicodedata.normalize("NFKD", name) if not unicodedata.combining(sign)
    )
    plain = re.sub(r"\W", "_", unaccented, flags=re.ASCII)
    plain = (plain if plain[:1].isalpha() else f"v{plain}")[:_LONGEST_NAME]
    if kind == "dta" and _STATA_TYPE.match(plain):
        return f"str_{plain[3:]}"[:_LONGEST_NAME]
    return plain


def _write_parquet(path: Path, blocks: Iterator[Block]) -> None:
    import pyarrow
    from pyarrow import parquet

    tables = (
        pyarrow.table({name: pyarrow.array(values, from_pandas=True) for name, values in block.items()})
        for block in blocks
    )
    first = next(tables)
    with path.open("wb") as file, parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _write_statistical(path: Path, blocks: Iterator[Block], kind: str) -> None:
    """These formats are written whole. A column's name, which may have been mended, is kept as its label."""
    import pandas
    import pyreadstat

    package = _PACKAGES[kind]
    frame = pandas.concat(map(pandas.DataFrame, blocks), ignore_index=True)
    for name, values in frame.select_dtypes("number").items():
        if (values.abs() > package.largest_number).any():  # drawn, since `check_writable` saw the data
            raise InputError(f"Some values of '{name}' are too large for the {kind} format. {_ADVICE}")
    labels = [name.encode()[:_LONGEST_LABEL].decode(errors="ignore") for name in frame.columns]
    frame.columns = variable_names(list(frame.columns), kind)
    write, read = (getattr(pyreadstat, f"{verb}_{package.suffix}") for verb in ("write", "read"))
    try:
        write(frame, str(path), column_labels=labels, **package.options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        if "unable to write" in str(error).lower():
            raise _cut_short(path) from error
        raise SystemFailure(f"{path.name} could not be written ({error}). {_ADVICE}") from error
    # The xpt writer doesn't report a full disk, so see that every row is there.
    try:
        rows = len(read(str(path), usecols=[frame.columns[0]])[0])
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise _cut_short(path) from error
    if rows != len(frame) or (kind == "xpt" and path.stat().st_size % 80):
        raise _cut_short(path)


def _cut_short(path: Path) -> SystemFailure:
    return SystemFailure(f"{path.name} could not be written to its end. Check the free space on the disk.")
