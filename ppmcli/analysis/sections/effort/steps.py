"""The steps of a curve, and the step at which each unit responded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.data.column import Column, number_text
from ppmcli.data.dates import date_readings, date_texts
from ppmcli.data.numerals import plain_number
from ppmcli.errors import InputError, row_list
from ppmcli.spec.effort import MOST_STEPS


@dataclass(frozen=True)
class Steps:
    labels: tuple[str, ...]
    values: Floats  # ascending; dates are days since 1970
    reached: Ints  # for each row of the file: the first step that counts it, or -1 without an effort


def effort_values(column: Column, responded: Mask) -> Floats:
    """The respondents' efforts, and NaN for the others. A time of day counts as its date."""
    if column.is_text:
        raise InputError(
            f"'{column.name}' holds text, which has no order. Give a column of numbers, or of dates such as "
            "2024-01-31. If some codes mean no value, list them in `data.missing`."
        )
    values = np.where(responded, column.values, np.nan)
    if np.isnan(values).all():
        raise InputError(f"No respondent has a value of '{column.name}'. Name the column with their effort.")
    if (wrong := np.flatnonzero(np.isinf(values))).size:
        raise InputError(f"'{column.name}' is infinite in {row_list(wrong)}. Correct the file.")
    return np.floor(values) if column.is_date else values


def cut_steps(values: Floats, is_date: bool, typed: Sequence[str] | None) -> Steps:
    """The steps end at the largest effort. A step that was typed beyond it would only repeat it."""
    known = ~np.isnan(values)
    cuts = np.unique(values[known])
    if typed is not None:
        wanted = np.array([_step_value(text, is_date) for text in typed])
        cuts = np.unique(np.append(wanted[wanted < cuts[-1]], cuts[-1]))
    elif len(cuts) > MOST_STEPS:
        raise InputError(
            f"The effort has {len(cuts):,} values, over the limit of {MOST_STEPS} steps. List some in `steps`."
        )
    labels = date_texts(cuts) if is_date else [number_text(cut) for cut in cuts.tolist()]
    return Steps(tuple(labels), cuts, np.where(known, np.searchsorted(cuts, values), -1))


def _step_value(text: str, is_date: bool) -> float:
    if is_date:
        if len(readings := date_readings([text.strip()])) != 1:
            raise InputError(
                f"The effort is a date, and '{text}' is not clearly one. Write it as 2024-01-31."
            )
        return float(np.floor(readings[0][0]))
    if not np.isfinite(number := plain_number(text.strip())):
        raise InputError(f"The effort is a number, and '{text}' is not. Give numbers as steps.")
    return number
