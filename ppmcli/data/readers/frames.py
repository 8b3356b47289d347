"""A pandas DataFrame in place of a file."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ppmcli.data.column import number_text
from ppmcli.data.numerals import numeral
from ppmcli.data.readers.base import Cells, Table, column_names, word_cells
from ppmcli.errors import InputError


class Frame(Table):
    def __init__(self, frame: Any) -> None:
        super().__init__("data")
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"`data` must be a pandas DataFrame, not {type(frame).__name__}.")
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        self.frame = frame.reset_index(levels) if levels else frame
        self.names = column_names(map(str, self.frame.columns))
        if not self.names:
            raise InputError("The DataFrame has no columns.")

    def read(self, positions: Sequence[int], codes: Collection[int] = ()) -> list[Cells]:
        return [_cells(self.frame.iloc[:, position]) for position in positions]


def _cells(series: Any) -> Cells:
    types = pd.api.types
    if types.is_datetime64_any_dtype(series):
        since = pd.to_datetime(series, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
        return Cells("dates", _floats(since / pd.Timedelta(1, "D").as_unit("s")))
    if types.is_timedelta64_dtype(series):
        return Cells("numbers", _floats(series.dt.total_seconds()))
    if types.is_float_dtype(series) or (
        types.is_integer_dtype(series) and not (np.abs(_floats(series)) >= 1e15).any()
    ):
        return Cells("numbers", _floats(series))
    values = series.astype(object).tolist()
    texts = [None if absent else _text(value) for value, absent in zip(values, series.isna(), strict=True)]
    cells = word_cells(texts, "untyped")
    digits = types.infer_dtype(series) == "string" and all(map(numeral, cells.words))
    return replace(cells, kind="text") if digits or isinstance(series.dtype, pd.CategoricalDtype) else cells


def _floats(series: Any) -> Any:
    return series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)


def _text(value: Any) -> str:
    return number_text(value) if isinstance(value, float) else str(value)
