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
from itertools import islice
from ssl import SSLError
from typing import Any

from levysim.engines.scheme import Monitor
from levysim.errors import InputError, RunError
from levysim.runs.executors import POLL_SECONDS, Job, Observer, Receiver
from levysim.version import __version__

CONNECT_SECONDS = 10
_TLS_SETTINGS = "Check distributed.comm.tls and require-encryption in Dask's config"
SILENCE_SECONDS = 60  # after which a connected scheduler counts as lost


def _remote_functions() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Nested functions travel by value, so they run even where levysim is missing or different."""

    def installed_version() -> str | None:
        try:
            import levysim
        except ImportError:
            return None
        return str(getattr(levysim, "__version__", "unknown"))

    def simulate(version: str, job: bytes, task: bytes) -> Any:
        found = installed_version()
        if found != version:
            return found  # a worker that joined after the check
        from levysim.runs.cluster import simulate_on_worker

        return simulate_on_worker(job, pickle.loads(task))

    return installed_version, simulate


_PLANNING = threading.Lock()


@lru_cache(maxsize=2)
def _unpickled(job: bytes) -> Job:
    """A worker keeps a job, and so its plans and compiled code, from one task to the next."""
    return pickle.loads(job)


def simulate_on_worker(pickled: bytes, task: Any) -> tuple[Any, ...]:
    with _PLANNING:
        job = _unpickled(pickled)
        job.prepare(task)
    return job.do(task, Monitor())


def _mismatch(worker: str, version: str | None) -> RunError:
    found = f"has levysim {version}" if version else "has no levysim"
    return RunError(f"{worker} {found}, and this is {__version__}. Install {__version__} there")


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.workers = 1

    def _threads(self) -> int:
        return int(sum(self._client.nthreads(callback_timeout=SILENCE_SECONDS).values()))

    def check_workers(self, observer: Observer) -> None:
        if not self._threads():
            observer.preparing(f"Waiting for a worker to join {self._address}")
            # An adaptive cluster starts a worker only once it has a task.
            first = self._client.submit(_remote_functions()[0], pure=False)
            while not first.done():
                self._threads()  # which raises if the scheduler is lost
                time.sleep(POLL_SECONDS)
        versions = self._client.run(
            _remote_functions()[0], on_error="ignore", callback_timeout=SILENCE_SECONDS
        )
        for worker, version in versions.items():
            if version != __version__:
                raise _mismatch(f"the worker {worker}", version)
        self.workers = max(self._threads(), 1)

    def run(
        self,
        job: Job,
        tasks: Sequence[Any],
        receive: Receiver,
        underway: Callable[[float], None],
    ) -> None:
        # As bytes, so that the scheduler, which unpickles each task, needs no levysim.
        pickled, simulate = pickle.dumps(job), _remote_functions()[1]
        name, waiting = f"levysim-{uuid.uuid4().hex}", enumerate(tasks)
        running: dict[Any, Any] = {}
        underway(0.0)
        while True:
            if self._client.status != "running":
                raise ConnectionError
            for number, task in islice(waiting, max(3 * self._threads() + 1 - len(running), 0)):
                arguments = __version__, pickled, pickle.dumps(task)
                running[self._client.submit(simulate, *arguments, key=f"{name}-{number}")] = task
            if not running:
                return
            time.sleep(POLL_SECONDS)
            for future in [future for future in running if future.done()]:
                try:
                    result = future.result(timeout=CONNECT_SECONDS)
                except TimeoutError:
                    continue  # its worker died, and the scheduler is repeating it
                if not isinstance(result, tuple):
                    raise _mismatch("a worker", result)
                receive(running.pop(future), result)
            underway(0.0)


def _client(scheduler: Any) -> tuple[Any, str]:
    """A client, and its scheduler's address."""
    try:
        from distributed import Client, Security
        from distributed.deploy import Cluster as DaskCluster
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is levysim's extra `cluster`. "
            'Install it with: pip install "dask[distributed]"'
        ) from None
    if not isinstance(scheduler, str | Client | DaskCluster) or getattr(
        scheduler, "asynchronous", False
    ):
        raise InputError("scheduler must be an address, or a synchronous Dask Client or cluster")
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError("this Dask Client is closed. Make a new one")
        return scheduler, scheduler.scheduler.address
    address = scheduler if isinstance(scheduler, str) else scheduler.scheduler_address
    try:
        if address is scheduler and address.startswith("tls://") and not Security().tls_ca_file:
            raise InputError(f"{address} needs certificates. {_TLS_SETTINGS}")
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False), address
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


@contextmanager
def connected(scheduler: Any, observer: Observer) -> Iterator[Cluster]:
    """A cluster that has had a worker, and only workers of this version."""
    client, address = _client(scheduler)
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    # Dask logs a traceback for a lost connection, which is reported below in a sentence.
    log = logging.getLogger("distributed")
    level = log.level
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
                client.close(timeout=1)
        log.setLevel(level)
