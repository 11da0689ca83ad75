"""Running chunks on this machine's cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Protocol, TypeVar

from levysim.engines.scheme import Monitor
from levysim.runs.chunks import Samples, simulate_chunk
from levysim.study.plan import Plan

POLL_SECONDS = 0.2
MAX_WORKERS = 1024

T = TypeVar("T")
Receiver = Callable[[range, Samples], None]


class Observer:
    """Hears how a run goes. This one ignores it all."""

    def say(self, message: str) -> None: ...

    def preparing(self, message: str) -> None: ...

    def progress(self, done: float, total: int) -> None:
        """`done` paths of `total` are simulated, those of earlier runs included."""


class Executor(Protocol):
    workers: int

    def run(
        self,
        plan: Plan,
        engine: str,
        chunks: Sequence[range],
        receive: Receiver,
        underway: Callable[[float], None],
    ) -> None:
        """Hand each finished chunk to `receive`.

        Tell how many paths are `underway`: first when the work starts, and then often.
        """


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_background(work: Callable[[], T]) -> T:
    """`work()`, in a thread of its own, so that this one hears Ctrl-C during a long call."""
    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(work)
        while not wait([future], POLL_SECONDS).done:
            pass
        return future.result()
    finally:
        pool.shutdown(wait=False)


class Threads:
    """Both engines release the GIL. The calling thread only waits, so Ctrl-C is heard at once."""

    def __init__(self, workers: int | None, observer: Observer) -> None:
        self.workers, self._observer = workers or available_cores(), observer

    def run(
        self,
        plan: Plan,
        engine: str,
        chunks: Sequence[range],
        receive: Receiver,
        underway: Callable[[float], None],
    ) -> None:
        if engine == "numba":
            self._observer.preparing(
                "Compiling (the first run takes about 15 s; later ones use a cache)"
            )
        passes = in_background(lambda: plan.solver(engine)).passes
        underway(0.0)
        waiting = iter(chunks)
        running: dict[Future[Samples], tuple[range, Monitor]] = {}
        pool = ThreadPoolExecutor(self.workers)
        try:
            while True:
                for paths in islice(waiting, 2 * self.workers - len(running)):
                    monitor = Monitor()
                    future = pool.submit(simulate_chunk, plan, engine, paths, monitor)
                    running[future] = paths, monitor
                if not running:
                    return
                for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                    receive(running.pop(future)[0], future.result())
                underway(sum(monitor.paths_swept for _, monitor in running.values()) / passes)
        finally:
            for _, monitor in running.values():
                monitor.stop()
            pool.shutdown(wait=False, cancel_futures=True)
