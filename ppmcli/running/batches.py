"""Tasks as they travel: packed into batches, run by a backend's workers, and put back in order."""

import io
import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
BATCH_SECONDS = 0.1  # long enough to hide the cost of sending, short enough to keep the load even
BATCH_TASKS = 256
BATCH_BYTES = 4 * 2**20
HELD_BYTES = 256 * 2**20  # of results that wait for an earlier, slower task
HELD_BATCHES = 20_000
_PROTOCOL = 5


@dataclass(frozen=True)
class Reply:
    """What a batch came to: the results up to its first error, if any."""

    results: list[bytes]
    error: bytes | None
    seconds: float

    @property
    def size(self) -> int:
        return sum(map(len, self.results))


class Backend(Protocol):
    """Somewhere to run batches."""

    def capacity(self) -> int:
        """How many batches may be under way at once."""

    def submit(self, number: int, batch: bytes) -> None:
        """Start a batch."""

    def collect(self, wait: bool) -> dict[int, Reply]:
        """The batches that have finished since the last call, by number."""


class WorkerTraceback(Exception):
    """Where an error arose in another process, shown as that error's cause."""


def as_sent(value: T) -> T:
    """`value` as another process would receive it, though contiguous arrays are not copied.

    Pickling makes a strided array contiguous, and sums over the two can differ in the last digit.
    """
    buffers: list[pickle.PickleBuffer] = []
    return pickle.loads(pickle.dumps(value, _PROTOCOL, buffer_callback=buffers.append), buffers=buffers)


def run_batch(batch: bytes) -> Reply:
    """A worker's whole job."""
    started = time.perf_counter()
    stream = io.BytesIO(batch)
    results: list[bytes] = []
    error = None
    try:
        while stream.tell() < len(batch):
            results.append(pickle.dumps(pickle.load(stream)(), _PROTOCOL))
    except Exception as raised:
        error = _packed_error(raised)
    return Reply(results, error, time.perf_counter() - started)


def _packed_error(error: Exception) -> bytes:
    trace = "".join(traceback.format_exception(error))
    try:
        as_sent(error)
    except Exception:
        error = RuntimeError(f"a task raised {type(error).__name__}")
    return pickle.dumps((error, trace), _PROTOCOL)


def _unpacked(reply: Reply) -> Iterator[Any]:
    yield from map(pickle.loads, reply.results)
    if reply.error is not None:
        error, trace = pickle.loads(reply.error)
        raise error from WorkerTraceback(trace)


class _Packer:
    """Cuts the tasks into batches, sized by how long tasks have lately taken."""

    def __init__(self, tasks: Iterator[Callable[[], Any]], count: int, seconds: float) -> None:
        self._tasks = tasks
        self._left = count
        self._task_seconds = seconds / max(count, 1)
        self._most = 1  # grows as replies come, so that a guess far too low does no harm

    def learn(self, reply: Reply) -> None:
        self._task_seconds = (self._task_seconds + reply.seconds / max(len(reply.results), 1)) / 2
        self._most = min(2 * self._most, BATCH_TASKS)

    def pack(self, capacity: int) -> bytes:
        """The next batch, which is empty after the last. They shrink so that workers finish together."""
        wanted = min(self._most, BATCH_SECONDS / max(self._task_seconds, 1e-9), self._left / (4 * capacity))
        stream = io.BytesIO()
        for packed, task in enumerate(self._tasks, start=1):
            pickle.dump(task, stream, _PROTOCOL)
            self._left -= 1
            if packed >= wanted or stream.tell() >= BATCH_BYTES:
                break
        return stream.getvalue()


def in_order(backend: Backend, tasks: Iterator[Callable[[], T]], count: int, seconds: float) -> Iterator[T]:
    """The tasks' results. Of several errors the first in task order is raised, as in a serial run."""
    packer = _Packer(tasks, count, seconds)
    held: dict[int, Reply] = {}
    sent = running = due = held_bytes = 0
    failed = False
    batch = packer.pack(backend.capacity())
    while batch or due < sent:
        if running:
            for number, reply in backend.collect(wait=due not in held).items():
                held[number] = reply
                running -= 1
                held_bytes += reply.size
                failed = failed or reply.error is not None
                packer.learn(reply)
        room = not failed and held_bytes < HELD_BYTES and len(held) < HELD_BATCHES
        while batch and room and running < backend.capacity():
            backend.submit(sent, batch)
            sent += 1
            running += 1
            batch = packer.pack(backend.capacity())
        if due in held:
            held_bytes -= held[due].size
            yield from _unpacked(held.pop(due))
            due += 1
