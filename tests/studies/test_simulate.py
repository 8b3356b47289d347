import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import PPM, SPEC, ppm, survey, write_spec

from ppmcli.engines.base import Estimate
from ppmcli.errors import CannotEstimate
from ppmcli.running.executor import Workers
from ppmcli.studies.base import Case, Trial
from ppmcli.studies.runner import Checkpoint
from ppmcli.studies.simulation import Simulation


def simulate(folder, study, replicates, *flags):
    done = ppm("simulate", study, "--replicates", replicates, "--out", folder / "out", *flags)
    assert done.returncode == 0, done.stderr
    assert max(map(len, done.stdout.splitlines()[:-1])) <= 80
    return pd.read_csv(folder / "out" / "simulation.csv")


@pytest.mark.parametrize(
    ("study", "scenarios", "replicates"),
    [
        ("normal", 18, 10),
        ("gamma", 12, 10),
        ("cluster", 16, 3),
        ("weighting", 3, 10),
        ("measurement-error", 16, 5),
    ],
)
def test_a_small_run_of_each_study(tmp_path, study, scenarios, replicates):
    rows = simulate(tmp_path, study, replicates)
    assert rows.scenario.nunique() == scenarios
    assert (rows.replicates == replicates).all()
    assert rows.failures.sum() == 0
    assert rows[["bias_mc_error", "rmse_mc_error", "coverage_mc_error"]].notna().all(axis=None)
    assert rows[rows.assumptions_hold].coverage.mean() > 0.85 > rows[~rows.assumptions_hold].coverage.mean()
    assert rows.published_coverage.notna().any() == (study not in ("normal", "weighting"))


def test_on_own_data_the_true_lambda_is_unbiased_and_the_others_are_not(tmp_path):
    data = survey(1500).assign(x=lambda d: d.x + np.random.default_rng(1).normal(size=1500))
    spec = write_spec(tmp_path, SPEC | {"data": "data.csv", "methods": "ml", "lambda": [0, "inf"]}, data)
    rows = simulate(tmp_path, spec, 100).query("method == 'ml'")
    assert rows.truth.tolist() == pytest.approx([data.y.mean()] * 4)
    assert rows.assumptions_hold.tolist() == [True, False, False, True]
    assert rows[rows.assumptions_hold].coverage.min() > 0.85
    assert rows[~rows.assumptions_hold].coverage.max() < 0.5


KILLED_AT_THE_TENTH_REPLICATE = """
import signal
from ppmcli.cli.main import main
from ppmcli.studies.runner import Checkpoint

add = Checkpoint.add

def add_then_die(self, key, scores):
    add(self, key, scores)
    if len(self.read()) == 10:
        signal.raise_signal(signal.SIGKILL)

Checkpoint.add = add_then_die
main()
"""


def test_a_killed_run_resumes_and_gives_the_same_bytes_on_any_number_of_workers(tmp_path):
    arguments = ["simulate", "normal", "--replicates", "20", "--out", str(tmp_path / "out"), "--jobs", "1"]
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_THE_TENTH_REPLICATE, *arguments])
    assert killed.returncode == -signal.SIGKILL
    assert not (tmp_path / "out").exists()
    resumed = subprocess.run([*PPM, *arguments], capture_output=True, text=True, check=True)
    assert "Resuming" in resumed.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert (
        ppm("simulate", "normal", "--replicates", 20, "--out", tmp_path / "fresh", "--jobs", 2).returncode
        == 0
    )
    assert len({(tmp_path / name / "simulation.csv").read_bytes() for name in ("out", "fresh")}) == 1
    assert json.loads((tmp_path / "out" / "run.json").read_text())["replicates"] == 20


def known_errors(streams):
    index = int(streams.key[-1])
    if index == 4:
        raise CannotEstimate("singular", "")
    result = (
        Estimate("ml", 0.0, index, 1, index - 1.5, index + 1.5)
        if index < 4
        else Estimate("ml", 0.0, status="no_proxy")
    )
    return [Trial("y", "normal", result, 1.0, True)]


def test_figures_and_failures_by_hand(tmp_path):
    checkpoint = Checkpoint(tmp_path / "progress")
    simulation = Simulation("test", [Case("only", known_errors)], 6, 1)
    (row,) = simulation.run({}, checkpoint, Workers(1), lambda: None)
    assert (row["failures"], row["bias"], row["coverage"], row["width"]) == (2, 0.5, 0.75, 3)
    assert (row["rmse"], row["bias_mc_error"]) == pytest.approx((np.sqrt(1.5), np.sqrt(5 / 12)))
    (tmp_path / "progress").write_bytes((tmp_path / "progress").read_bytes()[:-9])
    assert simulation.remaining(checkpoint.read()) == [(0, 5)]


def test_an_unknown_study_is_refused():
    done = ppm("simulate", "gama")
    assert done.returncode == 2
    assert "Did you mean 'gamma'?" in done.stderr
