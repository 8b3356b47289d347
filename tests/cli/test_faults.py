"""`ppm analyze` as a process: on several cores, on Dask, and when things go wrong around it."""

import json
import os
import shutil
import signal
import socket
import sys
from contextlib import closing, contextmanager

import numpy as np
import psutil
import pytest
from helpers import DESIGN, SPEC, survey, write_spec
from running import chores
from running.chores import contents, litter
from running.schedulers import Deployment

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals, limits and devices")
# Preludes, which set the scene in the process before the command runs.
ALWAYS_WORKERS = "import ppmcli.running.executor as executor; executor.SMALL_JOB_SECONDS = 0"
SLOW_WORKERS = f"""{ALWAYS_WORKERS}
import ppmcli.running.local as local, running.chores as chores
local.run_batch = lambda _: chores.sign_and_stay("signs")
"""
PAUSE_AFTER_WRITING = """
import os, pathlib, ppmcli.running.folder as folder, running.chores as chores
def pause(directory, record=folder.record_files):
    pathlib.Path("signs", str(os.getpid())).touch()
    chores.await_file(pathlib.Path("go"))
    record(directory)
folder.record_files = pause
"""
DIE_MIDWAY = """
import ppmcli.running.batches as batches, running.chores as chores
turns = [batches.run_batch, lambda _: chores.die()]
batches.run_batch = lambda batch: turns.pop(0)(batch)
"""
SMALL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
ORDINARY_USER = """
import os, ppmcli.running.folder as folder
def check_as_user(*arguments, check=folder.check_folder, **options):
    if os.getuid() == 0:
        os.setuid(65534)
    check(*arguments, **options)
folder.check_folder = check_as_user
"""


@contextmanager
def analysis(folder, *flags, prelude="", **options):
    code = f"{prelude}\nfrom ppmcli.cli.main import main\nmain()"
    with chores.start("-c", code, "analyze", "spec.yaml", *flags, cwd=folder, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    _, err = process.communicate(timeout=chores.PATIENCE)
    return process.returncode, err


def analyze(folder, *flags, **options):
    with analysis(folder, *flags, **options) as process:
        return finish(process)


def signed(folder, count):
    chores.wait_until(lambda: len(os.listdir(folder / "signs")) == count)
    return [int(name) for name in os.listdir(folder / "signs")]


def tables(folder):
    return {name: content for name, content in contents(folder).items() if name.endswith(".csv")}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A folder with a spec, its data and the results of a run on one core."""
    folder = tmp_path_factory.mktemp("first")
    data = survey(1800).assign(cell=np.arange(1800) // 300)
    data["amount"], data["large"] = np.exp(data.y / 4), (data.y > 20).astype(float).where(data.y.notna())
    outcomes = ["y", "large", {"name": "amount", "transform": "log"}]
    extra = {"outcomes": outcomes, "by": "cell", "design": DESIGN, "output": {"report": False}}
    write_spec(folder, {"data": "data.csv"} | SPEC | extra, data)
    (folder / "signs").mkdir()
    assert analyze(folder, "--jobs", 1, "--quiet") == (0, "")
    return folder


@pytest.fixture
def here(first, tmp_path):
    return shutil.copytree(first, tmp_path / "here")


def assert_as_before(here, first):
    assert contents(here / "results") == contents(first / "results")
    assert not litter(here)


def test_two_cores_give_the_same_bytes(here, first):
    assert analyze(here, "--jobs", 2, "--quiet", "--out", ".", prelude=ALWAYS_WORKERS) == (0, "")
    assert tables(first / "results").items() <= tables(here).items()
    assert_as_before(here, first)


def test_dask_gives_the_same_bytes_though_a_worker_is_killed(here, first, tmp_path):
    pytest.importorskip("distributed")
    env = chores.environment(DASK_PPM__CONNECT_TIMEOUT="2m", DASK_PPM__WORKER_TIMEOUT="2m")
    with closing(Deployment(tmp_path)) as deployment:
        doomed = deployment.add_worker(DIE_MIDWAY)
        with analysis(
            here, "--scheduler", deployment.address, "--quiet", "--out", "dask", env=env
        ) as process:
            assert doomed.wait(chores.PATIENCE) == -signal.SIGKILL
            deployment.add_worker()
            assert finish(process) == (0, "")
    assert tables(here / "dask") == tables(first / "results")


def test_an_unreachable_scheduler_is_one_line(here, first):
    pytest.importorskip("distributed")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        env = chores.environment(DASK_PPM__CONNECT_TIMEOUT="0.2s")
        code, err = analyze(here, "--scheduler", address, env=env)
    assert (code, err.count("\n")) == (1, 1)
    assert f"Could not reach a Dask scheduler at {address}" in err
    assert_as_before(here, first)


@pytest.mark.parametrize(
    ("blow", "code", "words"),
    [
        (lambda run, _: os.killpg(run, signal.SIGINT), 130, "Stopped: interrupted."),
        (lambda run, _: os.kill(run, signal.SIGTERM), 143, "Stopped: received SIGTERM."),
        (lambda run, _: os.kill(run, signal.SIGKILL), -9, ""),
        (lambda _, worker: os.kill(worker, signal.SIGKILL), 1, "Error: A worker process was lost"),
    ],
    ids=["ctrl-c", "terminated", "killed", "worker killed"],
)
def test_a_run_stopped_at_work_leaves_no_worker_and_the_earlier_results(here, first, blow, code, words):
    with analysis(here, "--jobs", 2, "--seed", 2, prelude=SLOW_WORKERS) as process:
        workers = signed(here, 2)
        assert {child.pid for child in psutil.Process(process.pid).children()} == set(workers)
        blow(process.pid, workers[0])
        found, err = finish(process)
    assert (found, err.count("\n")) == (code, bool(words))
    assert err.startswith(words)
    chores.wait_until(lambda: all(map(chores.has_ended, workers)))
    assert_as_before(here, first)


def test_runs_at_once_never_mix_whether_interrupted_killed_or_finished(here, first):
    pausing = {"prelude": PAUSE_AFTER_WRITING}
    with (
        analysis(here, "--quiet", "--seed", 2, **pausing) as interrupted,
        analysis(here, "--quiet", "--seed", 3, **pausing) as killed,
        analysis(here, "--format", "csv", "--seed", 4, **pausing) as one,
        analysis(here, "--format", "csv", "--seed", 5, **pausing) as other,
    ):
        signed(here, 4)
        interrupted.send_signal(signal.SIGINT)
        killed.kill()
        assert (finish(interrupted)[0], finish(killed)[0]) == (130, -9)
        assert contents(here / "results") == contents(first / "results")
        assert not litter(here / "results")
        (here / "go").touch()
        printed = {seed: run.communicate()[0] for seed, run in ((4, one), (5, other))}
    assert (one.returncode, other.returncode) == (0, 0)
    seed = json.loads((here / "results/run.json").read_text())["seed"]
    assert (here / "results/estimates.csv").read_text() == printed[seed] != printed[9 - seed]
    assert not litter(here)


def test_a_full_disk_keeps_the_earlier_results(here, first):
    code, err = analyze(
        here, "--seed", 2, prelude=SMALL_DISK, env=chores.environment(PYTHONDONTWRITEBYTECODE="1")
    )
    assert (code, err) == (1, "Error: Could not write the results to results: File too large.\n")
    assert_as_before(here, first)


def test_an_unwritable_folder_is_refused(here, first):
    (here / "results").chmod(0o555)
    code, err = analyze(here, prelude=ORDINARY_USER)
    (here / "results").chmod(0o755)
    assert (code, err.count("\n")) == (2, 1)
    assert "--out" in err
    assert_as_before(here, first)


def test_results_are_written_whatever_becomes_of_standard_output(here, first):
    reader, writer = os.pipe()
    os.close(reader)
    assert analyze(here, "--quiet", "--format", "csv", "--out", "piped", stdout=writer) == (0, "")
    os.close(writer)
    with open("/dev/full", "w") as full:
        code, err = analyze(here, "--out", "full", stdout=full)
    assert (code, err) == (1, "Error: Could not write to standard output: No space left on device.\n")
    assert tables(here / "piped") == tables(here / "full") == tables(first / "results")
