"""Tables as CSV and JSON."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from operator import getitem
from typing import Any

import numpy as np

from ppmcli.analysis.tables import Row

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@lru_cache(maxsize=1024)
def csv_text(text: str) -> str:
    """An apostrophe in front keeps a spreadsheet from running the text as a formula."""
    return (
        "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text) else text
    )


def csv_cell(value: Any) -> str:
    """The shortest text that reads back as the same value."""
    if isinstance(value, float):
        return _number(value)
    if isinstance(value, str):
        return csv_text(value)
    if isinstance(value, (bool, np.bool_)):
        return "true" if value else "false"
    return "" if value is None else str(value)


def _number(value: float) -> str:
    return float.__repr__(value + 0.0).removesuffix(".0") if value == value else ""


class _Cells(dict[Any, str]):
    """Those of one column as they stand in the file. Most values recur."""

    def __missing__(self, value: Any) -> str:
        if isinstance(value, float):
            text = _number(value)
        elif _NEEDS_QUOTES.search(text := csv_cell(value)):
            text = '"' + text.replace('"', '""') + '"'
        self[value] = text
        return text


def csv_bytes(kind: type[Row], rows: Iterable[Row], by: Sequence[str] = ()) -> bytes:
    names = kind.columns(by)
    cells = [_Cells() for _ in names]
    lines = (",".join(map(getitem, cells, line)) for line in chain([names], (row.values(by) for row in rows)))
    return ("\n".join(lines) + "\n").encode("utf-8", "replace")


def json_rows(rows: Sequence[Row], by: Sequence[str] = ()) -> list[dict[str, Any]]:
    """What doesn't apply is null, and an infinite number is the text inf."""
    columns = rows[0].columns(by) if rows else []
    return [dict(zip(columns, map(_json_value, row.values(by)), strict=True)) for row in rows]


def _json_value(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return None if value == "" else value
