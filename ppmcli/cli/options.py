"""Arguments and flags that several commands share."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ppmcli.errors import InputError


def _saved_if_piped(context: typer.Context, path: Path | None) -> Path | None:
    """Data is read more than once, so a pipe is saved in a private folder until the command ends."""
    if path is None or not (str(path) == "-" or path.is_fifo()):
        return path
    import shutil
    import tempfile

    if str(path) == "-" and sys.stdin.isatty():
        raise InputError("--data - reads the data from stdin, but nothing is piped in. Name a file.")
    saved = Path(context.with_resource(tempfile.TemporaryDirectory(prefix="ppm-")), "stdin")
    with sys.stdin.buffer if str(path) == "-" else path.open("rb") as source, saved.open("wb") as target:
        shutil.copyfileobj(source, target)
    return saved


SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="The YAML spec.", show_default=False)]
Data = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_saved_if_piped, help="Replaces data.path; - is stdin."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The result folder.")]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="The seed of every random stream.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Worker processes. The default is one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print no summary, progress or warnings.")]
