import os
import shutil
import socket
import sys
import threading
from contextlib import closing
from functools import partial

import pytest
from running import chores
from running.schedulers import Deployment, tls_settings

from ppmcli.errors import InputError, SystemFailure
from ppmcli.running.executor import Workers, run_tasks

dask = pytest.importorskip("dask")
pytest.importorskip("distributed")
WITHOUT_PPM = "import sys; sys.modules['ppmcli'] = None"
OLDER_PPM = "import ppmcli.version; ppmcli.version.__version__ = '0.0.1'"


@pytest.fixture(autouse=True)
def patient():
    with dask.config.set({"ppm.connect-timeout": chores.PATIENCE, "ppm.worker-timeout": chores.PATIENCE}):
        yield


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("dask"))) as deployment:
        yield deployment


@pytest.fixture
def deployment(scheduler):
    """The module's scheduler, which every test finds and leaves without workers."""
    yield scheduler
    for worker in scheduler.processes[1:]:
        worker.kill()
        worker.wait()
    log = (scheduler.folder / "scheduler.log").read_text
    chores.wait_until(lambda: log().count("Remove worker") >= log().count("Register worker"))


def run(address, tasks):
    return list(run_tasks(iter(tasks), len(tasks), 1.0, Workers(scheduler=address)))


def configured(variables):
    return dask.config.set(
        {
            name[5:].lower().replace("__", "."): dask.config.interpret_value(value)
            for name, value in variables.items()
        }
    )


def test_tasks_wait_for_workers_survive_the_loss_of_one_and_keep_their_order(deployment, tmp_path, capfd):
    workers = [deployment.add_worker(), deployment.add_worker()]
    squares = [partial(pow, i, 2) for i in range(500)]
    tasks = [*squares, partial(chores.die_once, tmp_path / "died"), *squares, os.getpid]
    *results, pid = run(deployment.address, tasks)
    assert results == [task() for task in squares] + ["survived"] + [task() for task in squares]
    assert pid in [worker.pid for worker in workers]
    assert run(deployment.address, [chores.blas_threads, partial(len, bytes(12_000_000))]) == [
        {1},
        12_000_000,
    ]
    with pytest.raises(InputError, match="bad cell"):
        run(deployment.address, [int, partial(chores.refuse, "bad cell")])
    with dask.config.set({"ppm.worker-timeout": "0.2s"}), pytest.raises(SystemFailure, match="no worker for"):
        run(deployment.address, [chores.die])
    assert capfd.readouterr() == ("", "")


def test_no_worker_ever_comes(deployment):
    with (
        dask.config.set({"ppm.worker-timeout": 0.2}),
        pytest.raises(SystemFailure, match="no worker for 0.2 s"),
    ):
        run(deployment.address, [int])


@pytest.mark.parametrize(
    ("prelude", "message"), [(WITHOUT_PPM, "does not have ppm"), (OLDER_PPM, "has ppm 0.0.1")]
)
def test_a_worker_without_this_version_is_named(deployment, prelude, message):
    deployment.add_worker(prelude)
    with pytest.raises(SystemFailure, match=f"Dask worker tcp://127.0.0.1:.* {message}"):
        run(deployment.address, [int])


def test_an_unreachable_scheduler(capfd):
    with socket.socket() as reserved, dask.config.set({"ppm.connect-timeout": 0.3}):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        for _ in ("refusing", "silent"):
            with pytest.raises(SystemFailure, match=f"Could not reach a Dask scheduler at {address}"):
                run(address, [int])
            reserved.listen()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("address", ["127.0.0.1", "tcp://127.0.0.1:port", "tcp://127.0.0.1:99999", "tcp://"])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(InputError, match="is not an address"):
        run(address, [int])


def test_a_missing_extra_is_explained(monkeypatch, scheduler):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "ppmcli.running.scheduler", raising=False)
    with pytest.raises(InputError, match="`dask` extra"):
        run(scheduler.address, [int])


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make certificates")
def test_tls_a_deadly_task_and_the_loss_of_the_scheduler(tmp_path):
    ours, strangers = tls_settings(tmp_path, "ours"), tls_settings(tmp_path, "strangers")
    with closing(
        Deployment(tmp_path, "--protocol", "tls", **ours, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    ) as deployment:
        deployment.add_worker()
        deployment.add_worker()
        assert deployment.address.startswith("tls://127.0.0.1:")
        with pytest.raises(InputError, match="needs certificates"):
            run(deployment.address, [int])
        with configured(strangers), pytest.raises(SystemFailure, match="TLS handshake failed"):
            run(deployment.address, [int])
        with configured(ours):
            with pytest.raises(InputError, match="requires encryption"):
                run(deployment.address.replace("tls", "tcp"), [int])
            gone = dask.config.set({"distributed.comm.tls.ca-file": str(tmp_path / "gone.pem")})
            with gone, pytest.raises(InputError, match="TLS settings can't be used"):
                run(deployment.address, [int])
            with pytest.raises(SystemFailure, match="died on the same task"):
                run(deployment.address, [chores.die])
            assert run(deployment.address, [partial(pow, 3, 2)]) == [9]
            (signed := tmp_path / "signed").mkdir()

            def kill_in_mid_task():
                chores.wait_until(lambda: any(signed.iterdir()))
                deployment.scheduler.kill()

            threading.Thread(target=kill_in_mid_task, daemon=True).start()
            with pytest.raises(SystemFailure, match="Lost the Dask scheduler"):
                run(deployment.address, [partial(chores.sign_and_stay, signed)])
