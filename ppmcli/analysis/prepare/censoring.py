"""An outcome's top and bottom codes against its answers, and what they do to its figures."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ppmcli.analysis.prepare.entries import entry_for
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.data.column import Column
from ppmcli.data.ends import ENDS, Ends, is_stand_in, labelled_ends
from ppmcli.data.meanings import meaning_of
from ppmcli.data.strays import code_text
from ppmcli.data.suspects import pile_notes, without_suspects
from ppmcli.data.words import Request
from ppmcli.errors import InputError, Note, Problems, counted
from ppmcli.spec.disclosure import FEWEST_UNITS
from ppmcli.spec.outcomes import OutcomeSpec

_SIDES = {1: ("top", "low", "high"), -1: ("bottom", "high", "low")}


def censoring(data: Prepared, variable: Variable, problems: Problems, notes: list[Note]) -> Ends:
    """The variable's codes. Shares and dates have none."""
    entry = entry_for(data, variable.label)
    stated = [key for key in ("top_code", "bottom_code") if getattr(entry, key) is not None]
    is_date = data.columns[entry.name].is_date
    if is_date or variable.proportion or variable.categories:
        for key in stated:
            with problems.at(data.places("outcomes", data.spec.outcomes.index(entry), key)):
                kind = "holds dates" if is_date else "is analysed as shares"
                other = (
                    "derive a number from them"
                    if is_date
                    else "if its values are amounts, say `model: normal`"
                )
                raise InputError(
                    f"'{variable.label}' {kind}, so this key doesn't apply. Remove it, or {other}."
                )
        return Ends()
    ends, answers = _ends(data, entry), variable.y[variable.answered]
    notes += _derived_notes(data, entry, variable)
    for sign, code in _codes(ends):
        name, off, _ = _SIDES[sign]
        if (sign * answers >= sign * code).any():
            effect = f"means and totals too {off}"
            notes.append(_caution(data, entry, answers, sign, code, effect))
        elif answers.size and f"{name}_code" in stated:
            message = (
                f"No answer of '{entry.name}' reaches its `{name}_code`, so the key has no effect. Check its value, "
                "and that `data.missing` doesn't list it."
            )
            notes.append(Note(Code.KEY_IGNORED, message))
    return ends


def denominator_notes(data: Prepared, entry: OutcomeSpec, values: Floats) -> list[Note]:
    answers = values[~np.isnan(values)]
    return [
        _caution(data, entry, answers, sign, code, f"its total too {_SIDES[sign][1]}")
        for sign, code in _codes(_ends(data, entry))
        if (sign * answers >= sign * code).any()
    ]


def _derived_notes(data: Prepared, entry: OutcomeSpec, variable: Variable) -> list[Note]:
    """A new column keeps no label of its inputs, so only a pile shows their codes. Others are searched as read."""
    column, spec = data.columns[entry.name], data.spec.data
    lists = [codes for name, codes in spec.missing.items() if data.source.find(name) == column.name]
    if column.name not in map(data.source.find, spec.derive) or not all(lists):
        return []
    request = Request(column.name, "data.derive", missing=[code for codes in lists for code in codes])
    return pile_notes(column, request, without_suspects(column), variable.answered, Ends.of(entry))


def _codes(ends: Ends) -> Iterator[tuple[int, float]]:
    return ((sign, code) for sign, code in ((1, ends.top), (-1, ends.bottom)) if math.isfinite(code))


def _ends(data: Prepared, entry: OutcomeSpec) -> Ends:
    column = _labelled(data, entry.name)
    stated = Ends.of(entry).as_stored(column.values)
    if not column.value_labels:
        return stated
    return stated.completed(labelled_ends(column, without_suspects(column)))


def _labelled(data: Prepared, name: str) -> Column:
    """Words such as "5 or more" that `recode` made a number count as its label."""
    column = data.columns[name]
    recodes = (codes for key, codes in data.spec.data.recode.items() if data.source.find(key) == column.name)
    words = {to: text for codes in recodes for text, to in codes.items() if meaning_of(text) in ENDS}
    return replace(column, value_labels={**words, **column.value_labels})


def _caution(
    data: Prepared, entry: OutcomeSpec, answers: Floats, sign: int, code: float, effect: str
) -> Note:
    name, _, opposite = _SIDES[sign]
    on, beyond = np.count_nonzero(answers == code), np.count_nonzero(sign * answers > sign * code)
    fewest = max(FEWEST_UNITS, data.spec.disclosure.min_respondents if data.spec.disclosure else 0)
    if data.spec.differences or data.spec.ratios:
        effect += ", and may distort differences and ratios"
    share = 100 * (on + beyond) / len(answers)
    message = (
        f"'{entry.name}' has {counted(on + beyond, 'answer')} ({share:.{1 if share >= 0.1 else 3}f}%) "
        f"{'on or beyond' if beyond else 'on'} its {name} code{f' of {code_text(code)}' if on >= fewest else ''}. "
    )
    if beyond:
        message += (
            f"Cutting values off at a {name} code makes {effect}. Those beyond it are used as they stand: if they are "
            "the mean of the hidden values, they keep the figures right only for the groups in which it was taken."
        )
    elif is_stand_in(_labelled(data, entry.name), answers, code):
        message += (
            f"If that is the least extreme value that it stands for, it makes {effect}. But it looks like no true "
            f"amount, and they may then be too {opposite}: give it its amount in `data.recode`."
        )
    else:
        message += (
            f"That hides how far out they lie, and makes {effect}. Say so where the figures are published."
        )
    return Note(Code.CENSORED_VALUES, message)
