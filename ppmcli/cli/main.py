"""The entry point, and the one place where errors become messages and exit codes."""

import gc
import os
import signal
import sys
import warnings
from contextlib import suppress

from ppmcli.cli.messages import tell
from ppmcli.cli.stopping import Stopped, StopRequests
from ppmcli.cli.streams import guard_streams
from ppmcli.errors import InputError, PpmError, SystemFailure
from ppmcli.running.machine import ONE_THREAD


def main() -> None:
    os.environ.update(ONE_THREAD)
    gc.set_threshold(50_000, 100, 1000)  # a collection walks the rows of the results, and frees none
    guard_streams()
    debug = "--debug" in sys.argv[1:]
    if not debug and not sys.warnoptions:
        warnings.simplefilter("ignore")  # libraries' own are not for users, and may quote the data
    requests = StopRequests()
    try:
        with requests:
            code = _run([argument for argument in sys.argv[1:] if argument != "--debug"])
    except (Exception, Stopped) as error:
        if debug and not isinstance(error, InputError):
            sys.excepthook(type(error), error, error.__traceback__)
        code = _report(error) if requests.number is None else _report_stop(requests.number)
    with suppress(SystemFailure):  # one error is enough
        sys.stdout.flush()
    gc.freeze()  # spares the interpreter its last collections, which take long with pandas loaded
    sys.exit(code)


def _run(arguments: list[str]) -> int | str | None:
    from ppmcli.cli.app import app

    code: int | str | None = 0
    try:
        app(arguments, prog_name="ppm")
    except SystemExit as done:
        code = done.code
    sys.stdout.flush()
    return code


def _report_stop(number: int) -> int:
    tell(
        "Stopped", ["interrupted." if number == signal.SIGINT else f"received {signal.Signals(number).name}."]
    )
    return 128 + number


def _report(error: BaseException) -> int:
    tell("Error", error.problems if isinstance(error, InputError) else [_explanation(error)])
    return error.exit_code if isinstance(error, PpmError) else 1


def _explanation(error: BaseException) -> str:
    """The text of an unforeseen error is left out, since it may quote a respondent's answer."""
    if isinstance(error, PpmError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Fewer --jobs, or fewer outcomes in one run, need less."
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) + (f": {error.filename}." if error.filename else ".")
    return f"ppm failed with {type(error).__name__}, which is a bug. Run again with --debug to see where."
