"""Handing back the memory of large columns that are gone."""

import ctypes
import sys


def release_freed_memory() -> None:
    """The C library of Linux keeps freed blocks of a column's size, and can't reuse them for a larger array."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
