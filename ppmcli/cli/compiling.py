"""Explaining the wait while a model's loops compile, once for this process and all its workers."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGER = "ppmcli.engines.compiled"  # named here, since importing that module loads numba
_MESSAGE = "Compiling the sampler, which can take a minute. Later runs reuse the result."


class _Notice(logging.Handler):
    """Forked workers share the pipe `ticket`. It holds one byte, and whoever gets that prints."""

    def __init__(self, ticket: int) -> None:
        super().__init__()
        self._ticket = ticket

    def emit(self, record: logging.LogRecord) -> None:
        if os.read(self._ticket, 1):
            # A worker writes past the progress bar, so it clears the bar's line first.
            start = "\r\x1b[K" if sys.stderr.isatty() and sys.stderr is sys.__stderr__ else ""
            print(start + _MESSAGE, file=sys.stderr, flush=True)


@contextmanager
def announced_compiling() -> Iterator[None]:
    ticket, dispenser = os.pipe()
    os.write(dispenser, b"1")
    os.close(dispenser)
    logger, notice = logging.getLogger(_LOGGER), _Notice(ticket)
    logger.setLevel(logging.INFO)
    logger.addHandler(notice)
    try:
        yield
    finally:
        logger.removeHandler(notice)
        logger.setLevel(logging.NOTSET)
        os.close(ticket)
