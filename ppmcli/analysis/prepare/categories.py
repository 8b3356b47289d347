"""An outcome whose answers are categories: which they are, and in what order."""

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.catalog.codes import Code
from ppmcli.data.codes import matches
from ppmcli.data.column import Column
from ppmcli.errors import InputError, Note, counted, short_list
from ppmcli.spec import limits
from ppmcli.spec.outcomes import OutcomeSpec


def as_categories(
    column: Column, spec: OutcomeSpec, y: Floats, notes: list[Note]
) -> tuple[Floats, tuple[str, ...]]:
    """Each answer's position among the categories, and their codes."""
    reported = ~np.isnan(y)
    codes, levels = column.categories(reported)
    if not 2 <= len(levels) <= limits.CATEGORIES:
        fix = "Group them, or if it holds amounts, list it in `data.numeric`."
        raise InputError(
            f"'{spec.name}' has {counted(len(levels), 'different answer')}, and shares need 2 to "
            f"{limits.CATEGORIES} categories. {fix if len(levels) > 1 else 'Check its missing codes.'}"
        )
    if spec.order:
        order = _order(
            spec, [np.unique(codes[matches(column, [code])[reported]]) for code in spec.order], levels, notes
        )
        codes, levels = np.argsort(order)[codes], tuple(levels[index] for index in order)
    elif spec.model == ["ordinal"] and column.is_text and not column.ordered:
        raise InputError(
            f"'{spec.name}' holds text, so its order is unknown. List its categories from low to high in `order`: "
            f"{short_list(levels, limits.CATEGORIES)}."
        )
    positions = np.full(len(y), np.nan)
    positions[reported] = codes
    return positions, levels


def _order(
    spec: OutcomeSpec, of_entries: list[Ints], levels: tuple[str, ...], notes: list[Note]
) -> list[int]:
    """`of_entries` holds the levels that each entry of `order` stands for."""
    order = np.concatenate(of_entries).tolist()
    unused = [code for code, some in zip(spec.order or (), of_entries, strict=True) if not some.size]
    if len(set(order)) < len(order):
        raise InputError(f"`order` names a category of '{spec.name}' twice. Remove one.")
    if absent := [level for index, level in enumerate(levels) if index not in order]:
        raise InputError(
            f"`order` lacks these answers to '{spec.name}': {short_list(absent)}. "
            "Add them, or list them in `data.missing` if they mean no answer."
        )
    if unused:
        notes.append(
            Note(
                Code.EVENT_NOT_FOUND, f"Nobody answered {short_list(unused)}, so there are no rows for that."
            )
        )
    return list(order)
