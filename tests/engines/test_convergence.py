"""R-hat, the effective sample size, and the rule for running longer."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from ppmcli.engines.driver import Run, run_until_mixed
from ppmcli.engines.summaries import convergence

ARVIZ = json.loads((Path(__file__).parents[1] / "oracles" / "convergence.json").read_text())


@pytest.mark.parametrize("case", ARVIZ, ids=lambda case: case["name"])
def test_rhat_and_effective_size_are_those_of_arviz(case):
    """ArviZ ends Geyer's sum differently, by a term or two. That shows only where the chains disagree."""
    rhat, effective = convergence(np.array(case["chains"]))
    assert rhat == pytest.approx(case["rhat"], rel=1e-12)
    assert effective == pytest.approx(case["ess"], rel=1e-3 if case["rhat"] < 1.05 else 0.04)


def test_the_effective_size_of_autoregressive_chains_is_the_theoretical_one():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(12).normal(size=(4, 5000)))
    assert convergence(chains)[1] == pytest.approx(20_000 * 0.2 / 1.8, rel=0.2)


@pytest.mark.parametrize(
    ("rhat", "effective_share", "lengths", "status"),
    [
        (1.0, 2.0, [100], "ok"),
        (1.0, 1.0, [100, 240], "ok"),
        (1.0, 0.1, [100, 250, 625, 1000], "ok"),  # short of the wanted draws, but not of the fewest
        (1.0, 0.01, [100, 250, 625, 1000], "not_converged"),
        (1.1, 9.0, [100, 140, 196, 275, 385, 539, 755, 1000], "not_converged"),
    ],
)
def test_a_run_grows_until_it_mixes_or_reaches_its_cap(rhat, effective_share, lengths, status):
    def run(earlier, length):
        checks = {"fast": (1.0, 1e6), "slow": (rhat, effective_share * length)}
        return Run([*earlier.drawn, length], length, checks)

    last = run_until_mixed(run(Run([], 0, {}), 100), run, cap=1000, fewest=40, wanted=200)
    assert (last.drawn, last.status) == (lengths, status)
    assert [note.code for note in last.notes()] == ([] if status == "ok" else [status])
