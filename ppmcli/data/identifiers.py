"""The check that `data.id` asks for: one row for each unit."""

from collections.abc import Sequence

import numpy as np

from ppmcli.arrays import Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.column import Column
from ppmcli.errors import InputError, Note, counted, row_list

_UNITS_SHOWN = 3


def refuse_repeats(columns: Sequence[Column], population: Mask) -> list[Note]:
    """Rows outside the population don't count, so `where` can pick each unit's main row."""
    names = " and ".join(f"'{column.name}'" for column in columns)
    blank = population & np.all([column.missing for column in columns], axis=0)
    rows = np.flatnonzero(population & ~blank)
    unit = np.zeros(len(rows), dtype=np.int64)
    for column in columns:
        codes, levels = np.unique(column.values[rows], return_inverse=True)[::-1]
        unit = np.unique(unit * len(levels) + codes, return_inverse=True)[1]
    repeated = list(dict.fromkeys(unit[np.bincount(unit)[unit] > 1].tolist()))
    if repeated:
        shown = "; ".join(row_list(rows[unit == at]) for at in repeated[:_UNITS_SHOWN])
        more = "; and others" if len(repeated) > _UNITS_SHOWN else ""
        raise InputError(
            f"data.id: The same {names} is in several rows, for {counted(len(repeated), 'unit')} ({shown}{more}). "
            "Each unit needs one row. Remove the repeats, keep one row of each with `data.where`, or list "
            "more columns under `id`."
        )
    if not blank.any():
        return []
    message = (
        f"data.id: There is no {names} in {row_list(np.flatnonzero(blank))}. Check that these are units."
    )
    return [Note(Code.ID_NOT_UNIQUE, message)]
