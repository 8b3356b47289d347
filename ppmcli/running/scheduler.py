"""The workers of a Dask scheduler. The connection, and so TLS, follows Dask's own configuration."""

import asyncio
import concurrent.futures
import logging
import platform
import queue
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ppmcli.errors import InputError, SystemFailure
from ppmcli.running.batches import Reply
from ppmcli.version import __version__

try:
    import dask
    import distributed
except ImportError as missing:
    raise InputError(
        "--scheduler needs Dask, which is not installed. Install ppmcli with its `dask` extra "
        "(pip install '.[dask]' in its source folder), or use --jobs."
    ) from missing

CONNECT_SECONDS = 5  # Dask's setting ppm.connect-timeout
WORKER_SECONDS = 60  # and ppm.worker-timeout
_POLL_SECONDS = 0.5
_ANSWER_SECONDS = 120  # a scheduler silent for this long has gone
_BATCHES_A_THREAD = 3  # so that a worker has its next batch at hand
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:.]+\]):(?P<port>\d{1,5})")


class DaskBackend:
    """Each batch is a Dask task that holds its own data, so the scheduler can rerun a lost worker's."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._patience = _setting("worker-timeout", WORKER_SECONDS)
        self._running: dict[Any, int] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads = 0
        self._entry = _entry_point()
        self._looked = self._staffed = time.monotonic()
        with self._reporting():
            self._look()
            self._check_python()

    def capacity(self) -> int:
        return _BATCHES_A_THREAD * max(1, self._threads)

    def submit(self, number: int, batch: bytes) -> None:
        with self._reporting(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(self._entry, batch, __version__, pure=False, priority=-number)
            self._running[future] = number
            future.add_done_callback(self._finished.put)

    def collect(self, wait: bool) -> dict[int, Reply]:
        done = []
        with suppress(queue.Empty):
            done.append(self._finished.get(wait, _POLL_SECONDS))
            done += [self._finished.get() for _ in range(self._finished.qsize())]
        with self._reporting():
            if time.monotonic() - self._looked > _POLL_SECONDS:
                self._look()
            if not done:
                return {}
            replies = self._fetch(done)
            for future, reply in zip(done, replies, strict=True):
                if isinstance(reply, str):
                    worker = ", ".join(self._client.who_has([future]).get(future.key, ()))
                    raise SystemFailure(
                        f"The Dask worker {worker} {reply}. Install ppm {__version__} on every worker."
                    )
                future.release()
        return {self._running.pop(future): reply for future, reply in zip(done, replies, strict=True)}

    def _fetch(self, futures: list[Any]) -> list[Any]:
        """A result that died with its worker is made again, so keep an eye on the workers meanwhile."""
        fetching = asyncio.run_coroutine_threadsafe(self._gather(futures), self._client.loop.asyncio_loop)
        while not concurrent.futures.wait([fetching], _POLL_SECONDS).done:
            self._look()
        return fetching.result()

    async def _gather(self, futures: list[Any]) -> list[Any]:
        return await self._client.gather(futures, asynchronous=True)

    def _look(self) -> None:
        """Count the workers, and give up when there have been none for too long."""
        if self._client.status != "running":
            raise ConnectionError
        threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
        self._threads = sum(threads.values())
        self._looked = time.monotonic()
        if threads:
            self._staffed = self._looked
        elif self._looked - self._staffed > self._patience:
            raise SystemFailure(
                f"The Dask scheduler at {self._address} has had no worker for {self._patience:g} s. "
                f"Start one with `dask worker {self._address}`, or raise DASK_PPM__WORKER_TIMEOUT."
            )

    def _check_python(self) -> None:
        here = platform.python_version_tuple()[:2]
        there = tuple(self._client.run_on_scheduler(platform.python_version_tuple)[:2])
        if here != there:
            raise SystemFailure(
                f"The Dask scheduler at {self._address} runs Python {'.'.join(there)}, and this is "
                f"Python {'.'.join(here)}. Dask needs the same version everywhere."
            )

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except SystemFailure:
            raise
        except distributed.KilledWorker as error:
            raise SystemFailure(
                "Several Dask workers died on the same task, perhaps for want of memory. "
                "See their logs, and raise their --memory-limit."
            ) from error
        except Exception as error:
            lost = isinstance(error, OSError | concurrent.futures.CancelledError)
            if lost or self._client.status != "running":
                raise SystemFailure(f"Lost the Dask scheduler at {self._address} in mid-run.") from error
            raise SystemFailure(
                f"The Dask cluster at {self._address} failed with {type(error).__name__}. See its logs, "
                "and check that it has the same versions of Python and Dask as this machine."
            ) from error


def _entry_point() -> Callable[[bytes, str], Reply | str]:
    """What runs on a worker: a batch's reply, or what the worker has in place of this version of ppm.

    A nested function travels whole. Any other would be imported there, and crash a worker without ppm.
    """

    def ppm_batch(batch: bytes, version: str) -> Any:
        try:
            from ppmcli.version import __version__ as installed
        except ImportError:
            return "does not have ppm"
        if installed != version:
            return f"has ppm {installed}"
        from ppmcli.running.batches import run_batch
        from ppmcli.running.machine import single_threaded

        single_threaded()  # for good, since the worker's other threads may be in mid-task
        return run_batch(batch)

    return ppm_batch


@contextmanager
def connected(address: str) -> Iterator[DaskBackend]:
    """The workers under the scheduler at `address`. Leaving the block cancels what is still to run."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(
            f"--scheduler {address} is not an address. Write tcp://HOST:PORT or tls://HOST:PORT."
        )
    with ExitStack() as stack:
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()  # Dask logs tracebacks of what it recovers from, and of what we report in a line
        client = _connect(address)
        stack.callback(_disconnect, client)
        yield DaskBackend(client, address)


def _connect(address: str) -> Any:
    seconds = _setting("connect-timeout", CONNECT_SECONDS)
    security = _security(address)
    try:
        asyncio.run(_greet(address, security, seconds))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a table of every library whose version differs
            return distributed.Client(
                address, timeout=_ANSWER_SECONDS, security=security, set_as_default=False
            )
    except Exception as error:
        raise SystemFailure(
            f"Could not reach a Dask scheduler at {address}: {_why_not(error, address, seconds)}. "
            "Check the address, that `dask scheduler` is running, and the TLS settings on both sides."
        ) from error


async def _greet(address: str, security: Any, seconds: float) -> None:
    """Dask's client would wait for ever on a port that is open but silent."""
    options = security.get_connection_args("client")
    async with (
        asyncio.timeout(seconds),
        distributed.rpc(address, timeout=2 * seconds, connection_args=options) as server,
    ):
        if (await server.identity())["type"] != "Scheduler":
            raise ValueError("not a scheduler")


def _why_not(error: Exception, address: str, seconds: float) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {seconds:g} s"
    if isinstance(error, OSError) and address.startswith("tls://"):
        return "the TLS handshake failed"
    return "what answered is not one, or hung up"


def _security(address: str) -> Any:
    try:
        security = distributed.Security()
        arguments = security.get_connection_args("client")
    except (OSError, ValueError) as error:
        raise InputError(
            f"Dask's TLS settings can't be used: {error}. Check the files named under distributed.comm.tls."
        ) from error
    if address.startswith("tls://") and arguments["ssl_context"] is None:
        raise InputError(
            f"--scheduler {address} needs certificates. Set ca-file, client.cert and client.key under "
            "distributed.comm.tls in Dask's configuration."
        )
    if arguments["require_encryption"] and not address.startswith("tls://"):
        raise InputError("Dask's configuration requires encryption, so --scheduler must begin with tls://.")
    return security


def _disconnect(client: Any) -> None:
    with suppress(Exception):  # a scheduler that has gone needs no goodbye
        client.close(timeout=2)


def _setting(name: str, default: float) -> float:
    value = dask.config.get(f"ppm.{name}", default)
    try:
        return float(dask.utils.parse_timedelta(value))
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(
            f"Dask's setting ppm.{name} is '{value}'. Give a time such as 30s or 10m."
        ) from error
