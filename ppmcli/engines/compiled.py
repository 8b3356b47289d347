"""The one place that wraps numba. Importing it is slow, so import it only where a loop will run.

Machine code is cached in the first folder that can be written, and compiled afresh where none can.
"""

import functools
import hashlib
import os
import pickle
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorize, but NaN and infinity keep their meaning.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}}


def inner(function: Function) -> Function:
    """Let compiled code call `function`. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def lean(function: Function) -> Function:
    """`inner` for a function that makes no arrays, which spares it the counting of references."""
    return cast(Function, register_jitable(_nrt=False, **OPTIONS)(function))


def compiled(function: Function) -> Function:
    """Compile `function`, with the `inner` functions that it calls, at its first call."""
    dispatcher = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        try:
            if dispatcher is None:
                dispatcher = _dispatcher(function, cache_folder())
            return dispatcher(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            # Only the cache touches files, and it does so before the function starts.
            dispatcher = _dispatcher(function, None)
            return dispatcher(*arguments)

    return cast(Function, call)


def cache_folder() -> Path | None:
    """The first usable folder for machine code."""
    for folder in _candidates():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield Path(__file__).parent / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "ppm"
    if private := _private_temporary_folder():
        yield private


def _private_temporary_folder() -> Path | None:
    """A cache is code that will be run, so in a shared place nobody else may be able to write it."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"ppm-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    return folder if private else None


def _dispatcher(function: Callable[..., Any], folder: Path | None) -> Any:
    if folder is None:
        return numba.njit(**OPTIONS)(function)
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / f"compiled-{_fingerprint(function)}")
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # numba found no source file to tie the cache to
        return numba.njit(**OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual


def _fingerprint(function: Callable[..., Any]) -> str:
    """numba sees changes to the function's own file only, but its neighbours are compiled into it."""
    sources = [Path(__file__), *sorted(Path(function.__code__.co_filename).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]
