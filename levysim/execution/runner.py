"""The choice of an engine and of workers, on this machine or on a cluster."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from levysim.errors import InputError
from levysim.execution import cluster
from levysim.execution.executors import Executor, Observer, Threads
from levysim.plan.solver import ENGINES

_MAX_WORKERS = 1024  # more threads are taken for a typing error
_COMPILING = "Compiling (about 10 s; later runs use a cache)"


@dataclass(frozen=True)
class Runner:
    """A runner says by which engine and workers a job is run, and who hears of its progress."""

    engine: str = "numba"
    workers: int | None = None
    scheduler: Any = None  # an address, or Dask's `Client` or cluster
    observer: Observer = field(default_factory=Observer)
    opened: Executor | None = None  # a sweep opens one executor for all its points

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise InputError(f"unknown engine {self.engine!r}. Choose {' or '.join(ENGINES)}")
        if self.workers is not None and not 1 <= self.workers <= _MAX_WORKERS:
            raise InputError(f"the number of workers must be from 1 to {_MAX_WORKERS}")
        if isinstance(self.scheduler, str) and not self.scheduler.strip():
            raise InputError("the scheduler's address is empty. Write it as tcp://HOST:8786")
        if self.workers and self.scheduler is not None:
            raise InputError("--workers counts local threads. With --scheduler, leave it out")

    @contextmanager
    def executor(self) -> Iterator[Executor]:
        """Open the workers for the length of the block."""
        if self.opened:
            yield self.opened
            return
        with ExitStack() as stack:
            if self.engine == "numba":
                from levysim.kernel.native import announcing  # Numba is slow to import

                stack.enter_context(announcing(lambda: self.observer.preparing(_COMPILING)))
            if self.scheduler is None:
                yield Threads(self.workers)
            else:
                yield stack.enter_context(cluster.connected(self.scheduler, self.observer))
