"""Small helpers for the tests of reading."""

import csv
import io

import numpy as np
import pytest

from ppmcli.data.loading import open_data
from ppmcli.errors import InputError
from ppmcli.spec.data import DataSpec


def write(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def load(path, names=None, codes=(), numbers=(), outcomes=(), **keys):
    source = open_data(DataSpec(path=path, **keys))
    return source.load(source.names if names is None else names, codes, numbers, outcomes)


def values(column):
    """A column as Python values: numbers, texts or ISO dates, and None where missing."""
    if not column.is_text and not column.is_date:
        return [None if np.isnan(value) else value for value in column.values.tolist()]
    codes, texts = column.categories()
    return [texts[code] if code >= 0 else None for code in codes]


def table(loaded):
    return {name: values(column) for name, column in loaded.columns.items()}


def note_codes(loaded):
    return [note.code for note in loaded.notes]


def refusal(path, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        load(path, *arguments, **keys)
    return str(caught.value)


def delimited(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **{"lineterminator": "\n", **options}).writerows(rows)
    return text.getvalue()


def one_column(folder, cells, delimiter=","):
    """A file whose column `x` holds these cells."""
    return write(folder, delimited([["id", "x"], *enumerate(cells, 1)], delimiter))
