"""The workers of a Dask cluster. The connection, and so TLS, follows Dask's own configuration."""

import logging
import queue
import re
import ssl
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ppmcli.errors import InputError, SystemFailure
from ppmcli.running.batches import Reply, run_batch
from ppmcli.running.machine import single_threaded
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
WORKER_SECONDS = 300  # and ppm.worker-timeout
_POLL_SECONDS = 0.5
_BATCHES_A_THREAD = 3  # so that a worker has its next batch at hand
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:.]+\]):(?P<port>\d{1,5})")
# Evaluated on the worker, where no function of ours can be sent until we know that ppm is there.
_VERSION_THERE = (
    "__import__('ppmcli.version').version.__version__ "
    "if __import__('importlib.util').util.find_spec('ppmcli') else None"
)


class DaskPool:
    """Each batch is a Dask task that holds its own data, so the scheduler can rerun a lost worker's."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._patience = _setting("worker-timeout", WORKER_SECONDS)
        self._running: dict[Any, int] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: dict[str, int] = {}  # by worker
        self._looked = self._staffed = time.monotonic()
        self._look()

    def capacity(self) -> int:
        return _BATCHES_A_THREAD * max(1, sum(self._threads.values()))

    def submit(self, number: int, batch: bytes) -> None:
        with self._reporting(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(ppm_batch, batch, __version__, pure=False, priority=-number)
            self._running[future] = number
            future.add_done_callback(self._finished.put)

    def collect(self, wait: bool) -> dict[int, Reply]:
        if time.monotonic() - self._looked > _POLL_SECONDS:
            self._look()
        done = []
        with suppress(queue.Empty):
            done.append(self._finished.get(wait, _POLL_SECONDS))
            done += [self._finished.get() for _ in range(self._finished.qsize())]
        replies = {}
        for future in done:
            with self._reporting():
                try:
                    reply = future.result(timeout=self._patience if self._threads else _POLL_SECONDS)
                except TimeoutError:  # its worker died with the result, and none has yet made it again
                    self._finished.put(future)
                    continue
            replies[self._running.pop(future)] = reply
            future.release()
        return replies

    def _look(self) -> None:
        """Count the workers, check the new ones, and give up when there have been none for too long."""
        with self._reporting():
            threads = self._ask(self._client.scheduler.ncores)
            if new := [worker for worker in threads if worker not in self._threads]:
                found = self._client.run(eval, _VERSION_THERE, {}, workers=new, on_error="ignore")
                for worker, version in found.items():
                    _require_version(version, __version__, f"The Dask worker at {worker}")
        self._threads = threads
        self._looked = time.monotonic()
        if threads:
            self._staffed = self._looked
        elif self._looked - self._staffed > self._patience:
            raise SystemFailure(
                f"The Dask scheduler at {self._address} has had no worker for {self._patience:g} s. "
                f"Start one with `dask worker {self._address}`, or set DASK_PPM__WORKER_TIMEOUT to wait longer."
            )

    def _ask(self, question: Any) -> Any:
        return self._client.sync(question, callback_timeout=self._patience + CONNECT_SECONDS)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker as error:
            raise SystemFailure(
                "Several Dask workers died on the same task, perhaps for want of memory. "
                "See their logs, and raise their --memory-limit."
            ) from error
        except SystemFailure:
            raise
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise SystemFailure(
                    f"Lost the connection to the Dask scheduler at {self._address}."
                ) from error
            self._threads = {}
            if isinstance(error, ImportError):
                raise SystemFailure(f"The Dask cluster lacks {error.name}. {_INSTALL}") from error
            raise


_INSTALL = f"Install ppm {__version__} with its `dask` extra for the scheduler and every worker."


def ppm_batch(batch: bytes, version: str) -> Reply:
    """What runs on a worker, under the name that Dask's dashboard shows."""
    _require_version(__version__, version, "A Dask worker")
    single_threaded()  # for good, since the worker's other threads may be in mid-task
    return run_batch(batch)


def _require_version(found: str | None, wanted: str, who: str) -> None:
    if found != wanted:
        has = "does not have ppm" if found is None else f"has ppm {found}"
        raise SystemFailure(f"{who} {has}, and this run needs ppm {wanted}. Install that on every worker.")


@contextmanager
def connected(address: str) -> Iterator[DaskPool]:
    """A pool under the scheduler at `address`. Leaving the block cancels what is still to run."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(
            f"--scheduler {address} is not an address. Write tcp://HOST:PORT or tls://HOST:PORT."
        )
    with ExitStack() as stack:
        for name in ("distributed", "tornado", "asyncio"):  # they log tracebacks of what we report in a line
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        client = _connect(address)
        stack.callback(_disconnect, client)
        yield DaskPool(client, address)


def _connect(address: str) -> Any:
    seconds = _setting("connect-timeout", CONNECT_SECONDS)
    security = _security(address)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a table of every library whose version differs
            return distributed.Client(address, timeout=seconds, security=security, set_as_default=False)
    except Exception as error:
        raise SystemFailure(
            f"Could not reach a Dask scheduler at {address}: {_why_not(error, seconds)}. "
            "Check the address, that `dask scheduler` is running, and that both sides have the same TLS settings."
        ) from error


def _why_not(error: BaseException, seconds: float) -> str:
    cause = error.__cause__ or error
    if isinstance(cause, ssl.SSLError) or "TLS" in str(error):
        return "the TLS handshake failed"
    return f"no answer in {seconds:g} s"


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
