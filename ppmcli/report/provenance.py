"""run.json: all that is needed to repeat a run."""

import json
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from ppmcli.analysis.findings import Notice
from ppmcli.analysis.results import Results
from ppmcli.version import __version__

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "pyreadstat")


def run_header() -> dict[str, Any]:
    versions = {"ppm": __version__, "python": platform.python_version()}
    return {
        "format_version": FORMAT_VERSION,
        "versions": versions | {own: metadata.version(own) for own in _LIBRARIES},
    }


def warning_records(notices: Iterable[Notice]) -> list[dict[str, Any]]:
    return [
        {"code": notice.note.code, "message": notice.note.message}
        | {name: value for name, value in notice.about.columns.items() if value}
        for notice in notices
    ]


def run_record(results: Results) -> dict[str, Any]:
    spec = results.spec.model_dump(mode="json", by_alias=True)
    for outcome, label in zip(spec["outcomes"], results.spec.outcome_labels, strict=True):
        outcome |= results.findings.resolved.get(label, {})
    return run_header() | {
        "spec": spec,
        "seed": results.spec.seed,
        "inputs": [vars(own) for own in results.inputs],
        "warnings": warning_records(results.notices),
        "exit_code": results.exit_code,
    }


def write_record(folder: Path, record: dict[str, Any]) -> None:
    text = json.dumps(record, indent=2, allow_nan=False, ensure_ascii=False) + "\n"
    (folder / "run.json").write_text(text, encoding="utf-8", errors="replace")
