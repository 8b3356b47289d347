"""What goes to stderr: warnings, errors and progress."""

import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext

from ppmcli.data.quoting import printable

MOST_LINES = 40
REDRAW_SECONDS = 0.1


def tell(kind: str, lines: Iterable[str], rest: str = "") -> None:
    """One line each in a log, and wrapped on a terminal."""
    lines = list(lines)
    if len(lines) > MOST_LINES:
        lines[MOST_LINES:] = [f"There are {len(lines) - MOST_LINES:,} more. {rest}".strip()]
    for line in lines:
        text = printable(f"{kind}: {line}")
        if sys.stderr.isatty():
            text = textwrap.fill(
                text, 80, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
            )
        print(text, file=sys.stderr)


@contextmanager
def progress(description: str, total: int, quiet: bool) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each step. The bar shows only on a terminal."""
    from ppmcli.cli.compiling import announced_compiling

    if quiet or not sys.stderr.isatty():
        with nullcontext() if quiet else announced_compiling():
            yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # No refreshing thread: worker processes are forked while the bar is up.
    with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task, drawn = bar.add_task(description, total=total), 0.0

        def advance() -> None:
            nonlocal drawn
            bar.advance(task)
            if time.monotonic() - drawn > REDRAW_SECONDS:
                drawn = time.monotonic()
                bar.refresh()

        with announced_compiling():
            yield advance
