"""The cores that this process may use, and keeping numerical libraries to one of them."""

import math
import os
import sys
from contextlib import ExitStack
from pathlib import Path

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def usable_cores() -> int:
    """The cores in this process's affinity mask, or fewer under a container's or batch job's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cpu_quota())))


def cpu_quota(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The tightest quota, in cores, on this process's control group or any above it."""
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return math.inf
    quota = math.inf
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            lowest = Path(group.lstrip("/"))
            quota = min(
                quota, *(_quota_of(root / controllers / level) for level in (lowest, *lowest.parents))
            )
    return quota


def _quota_of(group: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # cgroup v2, then v1
        try:
            allowed, period = (int(word) for name in names for word in (group / name).read_text().split())
        except (OSError, ValueError):
            continue
        if allowed > 0 and period > 0:
            return allowed / period
    return math.inf


def single_threaded() -> ExitStack:
    """Put BLAS on one thread: for good, or in a `with` statement until its end.

    A threaded sum adds in another order, so the last digits would depend on the machine's cores.
    The variables reach the libraries that load later, and threadpoolctl those already loaded.
    """
    undo = ExitStack()
    earlier = {name: os.environ.get(name) for name in ONE_THREAD}
    if earlier != ONE_THREAD:
        if "numpy" in sys.modules:
            from threadpoolctl import threadpool_limits

            undo.enter_context(threadpool_limits(limits=1))
        os.environ.update(ONE_THREAD)
        undo.callback(_restore, earlier)
    return undo


def _restore(variables: dict[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
