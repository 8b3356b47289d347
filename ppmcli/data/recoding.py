"""A column under the spec's `recode`, `labels` and `value_labels`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.codes import TAG, code_number, codes_named, folded, matching_words
from ppmcli.data.column import Column, date_spellings, number_text
from ppmcli.data.quoting import yaml_text
from ppmcli.data.readers.base import tidy_text
from ppmcli.data.words import PLAIN_MISSING, Request
from ppmcli.errors import InputError, Note, row_list, short_list


def recoded(column: Column, request: Request, rows_of: Mapping[str, Mask], notes: list[Note]) -> Column:
    """All codes change at once, so two may swap. `rows_of` has the rows that hold each code of `recode`."""
    if not request.recode:
        return column
    place = f"data.recode.{request.name}"
    changes = np.sum(list(rows_of.values()), axis=0)
    if changes.max() > 1:
        rows = np.flatnonzero(changes > 1)
        twice = [yaml_text(code) for code, held in rows_of.items() if held[rows[0]]]
        raise InputError(f"{place}: {' and '.join(twice)} both name the value in {row_list(rows)}. Keep one.")
    if absent := [yaml_text(code) for code, rows in rows_of.items() if not rows.any()]:
        message = (
            f"{place}: No row has {short_list(absent)} once `missing` and `not_applicable` are applied. "
            "Check the code."
        )
        notes.append(Note(Code.VALUE_NOT_FOUND, message))
    kept = replace(column, values=np.where(changes > 0, np.nan, column.values))
    moves = [(rows_of[code], tidy_text(target)) for code, target in request.recode.items()]
    made = _with_numbers(kept, moves) or _with_texts(kept, moves, request)
    return replace(made, value_labels=_moved_labels(column, made, request.recode))


def _with_numbers(kept: Column, moves: Sequence[tuple[Mask, str]]) -> Column | None:
    """The column as numbers or dates, if the values that stay and the new ones all are."""
    if kept.missing.all():
        kept = replace(kept, levels=None, ordered=False)
    numbers = [code_number(kept, target) for _, target in moves]
    if kept.is_text or not np.isfinite(numbers).all():
        return None
    values = kept.values.copy()
    for (rows, _), number in zip(moves, numbers, strict=True):
        values[rows] = number
    return replace(kept, values=values, spellings=date_spellings(values) if kept.is_date else kept.spellings)


def _with_texts(kept: Column, moves: Sequence[tuple[Mask, str]], request: Request) -> Column:
    place = f"data.recode.{request.name}"
    codes, levels = kept.categories()
    targets = [target for _, target in moves]
    blanks = [text for text in targets if text in ("", ".") or TAG.fullmatch(text)]
    if blanks or (not kept.is_text and any(text.casefold() in PLAIN_MISSING for text in targets)):
        raise InputError(f"{place}: To make a code missing, list it in `data.missing` instead.")
    if request.role == "number":
        raise InputError(f"{place}: The column must hold numbers. Recode every text to a number.")
    spelling = {} if request.keep_case else {folded(text): text for text in (*targets, *levels)}
    targets = [spelling.get(folded(text), text) for text in targets]
    texts = sorted({*levels, *targets})
    position = {text: at for at, text in enumerate(texts)}
    values: Floats = np.array([*(position[level] for level in levels), np.nan])[codes]
    for (rows, _), target in zip(moves, targets, strict=True):
        values[rows] = position[target]
    return replace(kept, values=values, levels=tuple(texts), spellings={}, is_date=False, ordered=False)


def _moved_labels(before: Column, after: Column, recode: Mapping[str, str]) -> dict[str, str]:
    """A label follows its code. Where codes merge, their labels are joined."""
    targets = {
        key: _key(after, target)
        for code, target in recode.items()
        for key in codes_named(before.value_labels, code) or [_key(before, code)]
    }
    labels: dict[str, list[str]] = {}
    for code, label in before.value_labels.items():
        if code not in targets or not after.is_text or not math.isnan(code_number(before, targets[code])):
            labels.setdefault(targets.get(code, code), []).append(label)
    return {code: " or ".join(dict.fromkeys(texts)) for code, texts in labels.items()}


def labelled(column: Column, request: Request, notes: list[Note]) -> Column:
    """The spec's labels replace the file's, code by code. They are for the codes after `recode`."""
    column = replace(column, label=request.label or column.label)
    if not request.value_labels:
        return column
    place = f"data.value_labels.{request.name}"
    given = {_key(column, code): label for code, label in request.value_labels.items()}
    if len(given) < len(request.value_labels):
        raise InputError(f"{place}: A code is listed in two spellings. Keep one.")
    moves = {_key(column, code): _key(column, target) for code, target in request.recode.items()}
    moved = {code for code, target in moves.items() if code != target and code in given}
    if moved & set(moves.values()) and (removed := sorted(moved - set(moves.values()))):
        raise InputError(
            f"{place}: `recode` leaves no code {short_list(removed)}. Label the codes as they are after it."
        )
    if column.is_text and set(given).isdisjoint(column.levels or ()) and not request.missing:
        classes = f" Its classes are: {', '.join(column.levels or ())}." if column.ordered else ""
        notes.append(Note(Code.VALUE_NOT_FOUND, f"{place}: No row has any of these codes.{classes}"))
    return replace(column, value_labels={**column.value_labels, **given})


def _key(column: Column, code: str) -> str:
    """A code as `Column.categories` spells it."""
    if column.levels is not None:
        return next((column.levels[at] for at in matching_words(column.levels, code)), tidy_text(code))
    number = code_number(column, code)
    return column.spellings.get(number) or number_text(number) if math.isfinite(number) else tidy_text(code)
