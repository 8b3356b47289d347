"""A task's arrays go when it ends. In a reference cycle they would pile up until Python next looks for cycles."""

import gc
from pathlib import Path

import numpy as np
import pytest

import ppmcli

EXAMPLES = sorted((Path(__file__).resolve().parents[2] / "configs").glob("*.yaml"))


def holders_of_arrays(objects):
    """The classes of ours among these that have an array as an attribute."""
    ours = (found for found in objects if type(found).__module__.startswith("ppmcli"))
    return {
        type(found).__name__
        for found in ours
        if any(isinstance(value, np.ndarray) for value in getattr(found, "__dict__", {}).values())
    }


@pytest.mark.parametrize("spec", EXAMPLES, ids=lambda path: path.stem)
def test_no_array_is_left_in_a_reference_cycle(spec):
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        ppmcli.analyze(spec)
        gc.collect()
        assert holders_of_arrays(gc.garbage) == set()
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
