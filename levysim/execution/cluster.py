"""Running chunks on a dask.distributed cluster. Workers need levysim, but no shared files."""

import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache
from ssl import SSLError
from typing import Any

from levysim.errors import InputError, RunError
from levysim.execution.executors import POLL_SECONDS, Observer, Receiver, Work
from levysim.scheme.engine import Monitor
from levysim.version import __version__

# Longer waits would suit a slower network, and report a wrong address or a lost scheduler later.
CONNECT_SECONDS = 10
SILENCE_SECONDS = 60  # after which a connected scheduler counts as lost
# An adaptive cluster grows until its queue holds 5 s of work for each thread. With this much at its
# present pace, it can triple whenever it looks.
_QUEUED_SECONDS = 15
_FEWEST_QUEUED = 16  # tasks for each thread, also before the pace is known. Most take a second.
_MOST_QUEUED = 1024  # for each thread. Tasks so short would keep the scheduler busy, and no worker.
_CLOSING_SECONDS = 1  # the scheduler may be gone, and the run is over either way
_TLS_SETTINGS = "Check distributed.comm.tls and require-encryption in Dask's config"

_PLANNING = threading.Lock()  # so that a worker's threads plan and compile their work only once


@contextmanager
def connected(scheduler: Any, observer: Observer) -> Iterator["Cluster"]:
    """Yield a cluster once it has a worker, and all its workers have this version of levysim."""
    client, address = _client(scheduler)
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    # Dask logs a traceback for a lost connection, which is reported below in a sentence.
    log = logging.getLogger("distributed")
    log_level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        cluster = Cluster(client, address)
        cluster.check_workers(observer)
        yield cluster
    except KilledWorker:
        raise RunError("one chunk killed several workers. Their logs may say why") from None
    except Exception as error:
        lost = isinstance(error, ConnectionError | TimeoutError | CommClosedError | CancelledError)
        if not lost and client.status == "running":
            raise
        raise RunError(f"the connection to the scheduler at {address} was lost") from None
    finally:
        if client is not scheduler:  # the user's own stays open
            with suppress(OSError):
                client.close(timeout=_CLOSING_SECONDS)
        log.setLevel(log_level)


class Cluster:
    """This executor keeps a Dask cluster supplied with tasks, and lets an adaptive one grow."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self.workers = 1
        self._counted_threads = 0
        self._next_count = time.monotonic()  # asking after every task would slow short ones

    def _threads(self) -> int:
        return int(sum(self._client.nthreads(callback_timeout=SILENCE_SECONDS).values()))

    def check_workers(self, observer: Observer) -> None:
        """Wait for a worker, and refuse any with another version of levysim."""
        installed_version, _ = _remote_functions()
        if not self._threads():
            observer.preparing(f"Waiting for a worker to join {self._address}")
            # An adaptive cluster starts a worker only once it has a task.
            first = self._client.submit(installed_version, pure=False)
            while not first.done():
                self._threads()  # which raises if the scheduler is lost
                time.sleep(POLL_SECONDS)
        versions = self._client.run(
            installed_version, on_error="ignore", callback_timeout=SILENCE_SECONDS
        )
        for worker, version in versions.items():
            if version != __version__:
                raise _mismatch(f"the worker {worker}", version)
        self.workers = max(self._threads(), 1)

    def run(
        self,
        work: Work,
        tasks: Sequence[Any],
        receive: Receiver,
        underway: Callable[[float], None],
    ) -> None:
        sent_work = self._sent(work)
        _, simulate = _remote_functions()
        run_name = f"levysim-{uuid.uuid4().hex}"
        running: dict[Any, Any] = {}  # tasks by their futures
        some_finished = threading.Event()
        submitted = 0
        started = time.monotonic()
        underway(0.0)
        try:
            while True:
                seconds = max(time.monotonic() - started, POLL_SECONDS)
                pace = (submitted - len(running)) / seconds
                room = max(self._queue_length(pace) - len(running), 0)
                if batch := tasks[submitted : submitted + room]:
                    # In one message, since each costs the client and the scheduler milliseconds.
                    futures = self._client.map(
                        simulate,
                        [pickle.dumps(task) for task in batch],
                        key=[f"{run_name}-{submitted + index}" for index in range(len(batch))],
                        version=__version__,
                        work=sent_work,
                    )
                    running.update(zip(futures, batch, strict=True))
                    submitted += len(batch)
                    for future in futures:
                        future.add_done_callback(lambda _: some_finished.set())
                if not running:
                    return
                # The timeout is for progress, a silent scheduler, and tasks that are repeated.
                some_finished.wait(POLL_SECONDS)
                some_finished.clear()
                self._receive_finished(running, receive)
                underway(0.0)
        finally:
            for future in (*running, sent_work):  # or an open client would go on with them
                future.release()

    def _sent(self, work: Work) -> Any:
        """Send the work once, and return the future that its tasks take as their argument.

        Scattered data would die with its worker, whereas Dask repeats a task. It goes as bytes,
        so that the scheduler, which unpickles each task, needs no levysim.
        """
        import dask

        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            return self._client.submit(bytes, pickle.dumps(work), pure=False)

    def _queue_length(self, pace: float) -> int:
        """Return how many tasks to keep queued, if `pace` of them finish in a second.

        Raise `ConnectionError` or `TimeoutError` if the scheduler is lost.
        """
        if self._client.status != "running":
            raise ConnectionError
        if time.monotonic() >= self._next_count:
            self._counted_threads = self._threads()
            self._next_count = time.monotonic() + POLL_SECONDS
        threads = max(self._counted_threads, 1)  # with no workers, it needs tasks to start one for
        wanted = round(pace * _QUEUED_SECONDS)
        return min(max(wanted, _FEWEST_QUEUED * threads), _MOST_QUEUED * threads)

    def _receive_finished(self, running: dict[Any, Any], receive: Receiver) -> None:
        """Hand each finished task to `receive`, and take it out of `running`."""
        finished = [future for future in running if future.done()]
        for future in finished:
            try:
                result = future.result(timeout=CONNECT_SECONDS)
            except TimeoutError:
                return  # its worker died and it is being repeated, or the scheduler is silent
            if not isinstance(result, tuple):
                raise _mismatch("a worker", result)
            future.release()
            receive(running.pop(future), result)


def _client(scheduler: Any) -> tuple[Any, str]:
    """Return a client, and its scheduler's address."""
    try:
        from distributed import Client
        from distributed.deploy import Cluster as DaskCluster
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is levysim's extra `cluster`. "
            'Install it with: pip install "dask[distributed]"'
        ) from None
    is_asynchronous = getattr(scheduler, "asynchronous", False)
    if not isinstance(scheduler, str | Client | DaskCluster) or is_asynchronous:
        raise InputError("scheduler must be an address, or a synchronous Dask Client or cluster")
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError("this Dask Client is closed. Make a new one")
        return scheduler, scheduler.scheduler.address
    address = scheduler if isinstance(scheduler, str) else scheduler.scheduler_address
    return _new_client(scheduler, address), address


def _new_client(scheduler: Any, address: str) -> Any:
    """Connect to an address or a Dask cluster. Each way to fail gets a sentence on what to do."""
    from distributed import Client, Security

    is_a_tls_address = isinstance(scheduler, str) and address.startswith("tls://")
    try:
        if is_a_tls_address and not Security().tls_ca_file:
            raise InputError(f"{address} needs certificates. {_TLS_SETTINGS}")
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except InputError:
        raise
    except (RuntimeError, TypeError, SSLError, FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot connect to {address}: {error}. {_TLS_SETTINGS}") from None
    except ValueError as error:
        raise InputError(
            f"{address!r} is no scheduler address ({error}). Write it as tcp://HOST:8786"
        ) from None
    except OSError:
        raise RunError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s. "
            "Check the address, its TLS settings if any, and that `dask scheduler` runs there"
        ) from None


def _remote_functions() -> tuple[Callable[[], str | None], Callable[[bytes, str, bytes], Any]]:
    """Return the functions that run on a worker: one for its version, and one for a task.

    Nested functions travel by value, so they run even where levysim is missing or different.
    """

    def installed_version() -> str | None:
        try:
            import levysim
        except ImportError:
            return None
        return str(getattr(levysim, "__version__", "unknown"))

    def simulate(task: bytes, version: str, work: bytes) -> Any:
        found = installed_version()
        if found != version:
            return found  # a worker that joined after the check

        return _simulate_on_worker(work, pickle.loads(task))

    return installed_version, simulate


def _simulate_on_worker(pickled: bytes, task: Any) -> tuple[Any, ...]:
    with _PLANNING:
        work = _unpickled(pickled)
        work.prepare(task)
    return work.do(task, Monitor())


@lru_cache(maxsize=2)
def _unpickled(work: bytes) -> Work:
    """A worker keeps its work, and so its plans and compiled code, from one task to the next."""
    return pickle.loads(work)


def _mismatch(worker: str, version: str | None) -> RunError:
    found = f"has levysim {version}" if version else "has no levysim"
    return RunError(f"{worker} {found}, and this is {__version__}. Install {__version__} there")
