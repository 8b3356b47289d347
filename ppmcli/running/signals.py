"""Holding back Ctrl-C and its kin during steps that must not stop halfway."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A request to stop that arrives within the block takes effect at its end."""
    if threading.current_thread() is not threading.main_thread():  # handlers run in no other thread
        yield
        return
    arrived: list[int] = []
    earlier = {
        number: signal.signal(number, lambda received, _: arrived.append(received))
        for number in STOP_SIGNALS
        if signal.getsignal(number) not in (None, signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        if arrived:
            signal.raise_signal(arrived[0])
