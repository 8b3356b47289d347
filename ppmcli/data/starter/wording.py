"""Searching the names and labels of columns."""

import re
from collections.abc import Iterable

from ppmcli.data.column import Column

_WORD_BREAK = re.compile(r"[_.\s]+|(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)")
YES = re.compile(r"(\d\W+)?(yes|y|true|agree|ja|oui|s[ií])\b", re.IGNORECASE)
NO = re.compile(r"(\d\W+)?(no|n|false|nein|nee|non)\b", re.IGNORECASE)


def name_words(column: Column) -> str:
    """BaseWeight2 and base_weight_2 are both "base weight 2"."""
    return _WORD_BREAK.sub(" ", column.name).strip().lower()


def is_named(column: Column, pattern: str) -> bool:
    return bool(re.search(pattern, name_words(column)))


def says(column: Column, pattern: str) -> bool:
    """Whether the name or the label has this wording."""
    return is_named(column, pattern) or bool(re.search(pattern, column.label.lower()))


def saying(columns: Iterable[Column], pattern: str) -> list[Column]:
    """The columns with this wording, first those that have it in their name."""
    found = [column for column in columns if says(column, pattern)]
    return sorted(found, key=lambda column: not is_named(column, pattern))
