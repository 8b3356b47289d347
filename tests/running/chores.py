"""Small tasks for workers to run, and ways to watch processes without relying on timing."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

from ppmcli.errors import InputError

PATIENCE = 120
TESTS = Path(__file__).resolve().parents[1]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def environment(**variables):
    return {**os.environ, "PYTHONPATH": str(TESTS), **variables}


def start(*arguments, env=None, **options):
    """Python in a process group of its own, which hears Ctrl-C even if the tests were started deaf to it."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    try:
        return subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            env=env or environment(),
            start_new_session=True,
            **options,
        )
    finally:
        signal.signal(signal.SIGINT, earlier)


def contents(folder):
    """Every file that can be read under the folder, by name, outside hidden directories."""
    paths = (path for path in folder.rglob("*") if path.is_file())
    named = {path.relative_to(folder).as_posix(): path for path in paths}
    return {name: path.read_bytes() for name, path in named.items() if not name.startswith(".ppm-")}


def litter(root):
    return [path for path in root.rglob("*") if path.name.startswith(".ppm-") or path.is_symlink()]


def await_file(path):
    return wait_until(path.exists)


def sign_and_stay(folder):
    (Path(folder) / str(os.getpid())).touch()
    time.sleep(PATIENCE * 2)


def nap(seconds):
    time.sleep(seconds)
    return os.getpid()


def refuse(text, after=None):
    if after:
        await_file(after)
    raise InputError(text, "and another problem")


def touch_and_refuse(path):
    path.touch()
    refuse("later")


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def die_once(marker):
    if not marker.exists():
        marker.touch()
        die()
    return "survived"


def raise_awkward():
    class Awkward(Exception):
        """Pickle can't name a local class."""

    raise Awkward


def layout(array):
    return array.strides, float(array @ array)


def blas_threads():
    import scipy.linalg  # noqa: F401  (it brings a second BLAS)
    from threadpoolctl import threadpool_info

    return {library["num_threads"] for library in threadpool_info()}
