import os
from pathlib import Path

import pytest
from hypothesis import settings

from ppmcli.running.machine import ONE_THREAD

# The tests run side by side, one process to a core.
os.environ.update(ONE_THREAD)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("long", deadline=None, max_examples=5000, database=None)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs the real survey files and reference values in ../shared")
    return SHARED
