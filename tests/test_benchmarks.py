"""The benchmarks are not run here, but they must not fall behind the code that they import."""

import subprocess
import sys

from helpers import ROOT


def test_every_benchmark_can_be_imported():
    names = [
        path.stem for path in (ROOT / "benchmarks").glob("*.py") if path.stem != "other_populations"
    ]  # needs data
    command = [sys.executable, "-c", f"import {', '.join(names)}"]
    done = subprocess.run(command, cwd=ROOT / "benchmarks", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(names) > 10
