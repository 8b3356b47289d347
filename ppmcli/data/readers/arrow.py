"""From Arrow arrays to cells, through their buffers: Arrow's own conversions would import pandas."""

from collections.abc import Sequence
from functools import cache
from string import ascii_letters
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.data.readers.base import Cells

_COMMON_MISSING = ("NA", "N/A", "NaN", "nan", "NULL", "null", "#N/A", ".", "._")
MISSING_WORDS = (*_COMMON_MISSING, *(f".{letter}" for letter in ascii_letters))


def strings(texts: Sequence[str]) -> Any:
    """An array of these texts."""
    whole = "".join(texts)
    lengths = map(len, texts if whole.isascii() else (text.encode(errors="replace") for text in texts))
    offsets = np.cumsum([0, *lengths]).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(whole.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def to_numpy(array: Any, dtype: type, blank: float) -> Any:
    """A copy of an array of fixed-width values, with `blank` for its nulls."""
    if not len(array):
        return np.empty(0, dtype)
    validity, data = array.buffers()[:2]
    end = array.offset + len(array)
    values: Any = np.frombuffer(data, dtype, end)[array.offset :].copy()
    if array.null_count:
        valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=end, bitorder="little")
        values[valid[array.offset :] == 0] = blank
    return values


def text_cells(chunks: Sequence[Any], kind: Literal["text", "untyped"]) -> Cells:
    """Cells for a column of strings, each distinct one held once."""
    encoded = pc.dictionary_encode(pa.chunked_array(chunks, pa.string())).chunks
    if not encoded:
        return Cells(kind, np.empty(0))
    word_at = np.concatenate([to_numpy(chunk.indices, np.int32, -1) for chunk in encoded])
    return Cells(kind, np.full(len(word_at), np.nan), encoded[-1].dictionary.to_pylist(), word_at)


@cache
def _missing_words() -> Any:
    return strings([*MISSING_WORDS, ""])


def _bytes(array: Any) -> tuple[Ints, Any]:
    """Where each string of an unsliced array starts and the last one ends, and the bytes of them all."""
    offsets = np.frombuffer(array.buffers()[1], np.int32, len(array) + 1)
    return offsets, np.frombuffer(array.buffers()[2] or b"", np.uint8, offsets[-1])


def _kept(array: Any, rows: Mask) -> Any:
    bits = pa.py_buffer(np.packbits(rows, bitorder="little"))
    return array if rows.all() else array.filter(pa.Array.from_buffers(pa.bool_(), len(rows), [None, bits]))


def _without_missing(array: Any) -> tuple[Any, Mask, Ints]:
    """The strings that may be numbers, their rows, and the other rows' positions in MISSING_WORDS."""
    offsets, text = _bytes(array)
    word_at = np.full(len(array), -1, np.int8)
    numeric = offsets[1:] > offsets[:-1]
    if array.null_count:
        numeric &= to_numpy(pc.binary_length(array), np.int32, 0) > 0
    lone_point = (text[offsets[:-1][np.diff(offsets) == 1]] == ord(".")).any()
    if lone_point or (len(text) and (text.min() <= ord(" ") or text.max() > ord("9"))):
        array = pc.ascii_trim_whitespace(array)
        word_at = to_numpy(pc.index_in(array, value_set=_missing_words()), np.int32, -1).astype(np.int8)
        numeric &= word_at < 0
        word_at[word_at == len(MISSING_WORDS)] = -1
    return _kept(array, numeric), numeric, word_at


def clean_numbers(
    array: Any, decimal: str | None, whole: bool, zero_filled: bool = False
) -> tuple[Floats, Ints] | None:
    """The values and the positions in MISSING_WORDS, if nothing else is there and no spelling is lost."""
    array, numeric, word_at = _without_missing(array)
    if not len(array):
        return np.full(len(numeric), np.nan), word_at
    offsets, text = _bytes(array)
    zeros = np.flatnonzero(text.take(offsets[:-1]) == ord("0"))
    second = offsets[zeros] + 1
    if (whole or not zero_filled) and (text[second[second < offsets[zeros + 1]]] >= ord("0")).any():
        return None
    if (whole or decimal != ".") and (text == ord(".")).any():
        return None
    if whole and text.max() > ord("9") and pc.any(pc.match_substring_regex(array, "[eE][0-9]")).as_py():
        return None
    if decimal == "," and not whole:
        array = pc.replace_substring(array, ",", ".")
    try:
        pc.cast(array[:32], pa.float64())  # a cast that fails is slow, so try a few first
        numbers = to_numpy(pc.cast(array, pa.float64()), np.float64, np.nan)
    except pa.ArrowInvalid:
        return None
    if not -1e15 < numbers.min() <= numbers.max() < 1e15:
        return None
    if len(numbers) == len(numeric):
        return numbers, word_at
    values = np.full(len(numeric), np.nan)
    values[numeric] = numbers
    return values, word_at
