"""Ctrl-C, SIGTERM and SIGHUP as an exception, so that workers and half-written files are cleared away."""

import signal
import sys
import threading
import time
from typing import Any

from ppmcli.running.signals import STOP_SIGNALS

REPEAT_SECONDS = 2.0  # a signal that follows sooner would only cut short the clearing up
_RETRY_SECONDS = 0.05


class Stopped(BaseException):
    """The run was asked to stop. It is no KeyboardInterrupt, which libraries handle in their own ways."""


class StopRequests:
    """Raises `Stopped` within the block. `number` is the signal that came, whatever became of the exception."""

    def __init__(self) -> None:
        self.number: int | None = None
        self._raised = -REPEAT_SECONDS
        self._heard = [number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]

    def __enter__(self) -> None:
        self._earlier_hook, sys.unraisablehook = sys.unraisablehook, self._on_unraisable
        for number in self._heard:
            signal.signal(number, self._on_signal)

    def __exit__(self, *_: object) -> None:
        for number in self._heard:  # from here on there is nothing to clear up
            signal.signal(number, signal.SIG_DFL if self.number is None else signal.SIG_IGN)

    def _on_signal(self, number: int, _: object) -> None:
        if time.monotonic() - self._raised >= REPEAT_SECONDS:
            self.number, self._raised = number, time.monotonic()
            raise Stopped

    def _on_unraisable(self, event: Any) -> None:
        """An exception can't leave a destructor or a callback from C, so ask again in a moment."""
        if self.number is None:
            self._earlier_hook(event)
        elif isinstance(event.exc_value, Stopped):
            self._raised = -REPEAT_SECONDS
            retry = threading.Timer(_RETRY_SECONDS, signal.raise_signal, [self.number])
            retry.daemon = True
            retry.start()
