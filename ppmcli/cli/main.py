"""The entry point, and the one place where errors become messages and exit codes."""

import io
import os
import sys

from ppmcli.cli.messages import tell
from ppmcli.errors import InputError, PpmError


def main() -> None:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    try:
        from ppmcli.cli.app import app

        app(arguments, prog_name="ppm")
    except Exception as error:
        if "--debug" in sys.argv and not isinstance(error, InputError):
            raise
        lines = error.problems if isinstance(error, InputError) else [str(error)]
        tell("Error", lines if isinstance(error, PpmError) else [f"ppm failed ({type(error).__name__}). Use --debug."])
        sys.exit(error.exit_code if isinstance(error, PpmError) else 1)
