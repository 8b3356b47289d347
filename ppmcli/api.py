"""`ppmcli.analyze`, for Python programs."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame


class Tables(dict[str, "DataFrame"]):
    """DataFrames by name. `tables.estimates` is `tables["estimates"]`."""

    def __getattr__(self, name: str) -> "DataFrame":
        if name not in self:
            raise AttributeError(f"There is no table '{name}'. This analysis has {', '.join(self)}.")
        return self[name]


def analyze(spec: str | os.PathLike[str] | Mapping[str, Any], data: "DataFrame | None" = None) -> Tables:
    """Run an analysis in this process, and return the tables of the result folder. Nothing is written.

    `spec` is the path of a YAML spec, or a dict with the same keys. `data` replaces the spec's main file.
    The table `warnings` holds what the command prints on stderr. Bad input raises `InputError`.
    """
    from ppmcli.analysis.run import make_plan
    from ppmcli.report.frames import data_frames
    from ppmcli.running.executor import Workers
    from ppmcli.running.machine import single_threaded
    from ppmcli.spec.loading import load_spec

    with single_threaded():
        plan = make_plan(load_spec(spec, has_frame=data is not None), data)
        return Tables(data_frames(*plan.run(Workers(jobs=1))))
