"""`ppm example`: the sample data and its specs, wherever ppm is installed."""

from pathlib import Path
from typing import Annotated

import typer

from ppmcli.errors import InputError, short_list

FIRST_SPEC = "household.yaml"


def command(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")]) -> None:
    """Write synthetic sample data, DIR/spec.yaml and a spec for each other kind of analysis."""
    files = {folder / name: content for name, content in _examples().items()}
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a new folder.")
    others = [path.name for path, content in files.items() if path.exists() and not _holds(path, content)]
    if others:
        raise InputError(f"{folder} already has {short_list(others)}, with other content. Name a new folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"{folder} can't be written ({error.strerror}). Name another folder.") from None
    print(f"Wrote synthetic sample data and specs. Now run: ppm analyze {folder / 'spec.yaml'}")


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _examples() -> dict[str, bytes]:
    """A wheel carries the two folders inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    root = package / "examples" if (package / "examples").is_dir() else package.parent
    files = {path.name: path.read_bytes() for path in sorted((root / "sample_data").glob("*.csv"))}
    for path in sorted((root / "configs").glob("*.yaml")):
        name = "spec.yaml" if path.name == FIRST_SPEC else path.name
        files[name] = path.read_bytes().replace(b"../sample_data/", b"")
    return files
