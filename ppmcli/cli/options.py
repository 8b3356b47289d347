"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="The YAML spec.", show_default=False)]
Data = Annotated[Path | None, typer.Option(metavar="FILE", help="Replaces data.path.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The result folder.")]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="The seed of every random stream.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Worker processes. The default is one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print no summary, progress or warnings.")]
