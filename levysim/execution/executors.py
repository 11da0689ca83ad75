"""Running chunks on this machine's cores.

A `Work` says how to do a task, an `Executor` decides where and when, and an `Observer` hears how it
goes. `Threads` is the executor for this machine, and `cluster.Cluster` that for Dask.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, Protocol, TypeVar

from levysim.scheme.engine import Monitor

POLL_SECONDS = 0.2  # often enough for a progress bar and Ctrl-C, and too seldom to cost time
_TASKS_PER_WORKER = 2  # submitted at a time, so that each finds its next one waiting

T = TypeVar("T")
Receiver = Callable[[Any, tuple[Any, ...]], None]  # of a task and its arrays


class Work(Protocol):
    """Work comes in tasks. It is pickled for a cluster, and plans itself again there."""

    def prepare(self, task: Any) -> None:
        """Plan and compile what the task needs."""

    def do(self, task: Any, monitor: Monitor) -> tuple[Any, ...]:
        """Return the task's arrays."""

    def work_done(self, task: Any, monitor: Monitor) -> float:
        """Return how much of a running task is done, in a unit of the work's own choice."""


class Observer:
    """An observer is told how a job goes. This base class shows none of it."""

    def say(self, message: str) -> None: ...

    def resuming(self, paths: int, total: int | None = None) -> None:
        """Report that so many paths were found in checkpoints."""
        share = f"of {total:,} paths are" if total else "paths were"
        if paths:
            self.say(f"Resuming: {paths:,} {share} already stored.")

    def preparing(self, message: str) -> None:
        """Report what the job is waiting for, before there is any progress."""

    def progress(self, done: float, total: float, unit: str = "paths") -> None:
        """Report the work done, that of earlier runs included. Without a unit, `total` may grow."""


class Executor(Protocol):
    workers: int

    def run(
        self,
        work: Work,
        tasks: Sequence[Any],
        receive: Receiver,
        underway: Callable[[float], None],
    ) -> None:
        """Hand each finished task to `receive`.

        Tell `underway` how much of the running tasks is done: once they start, and then often.
        """


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_background(work: Callable[[], T]) -> T:
    """Call `work` in a thread of its own, so that this one hears Ctrl-C during a long call."""
    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(work)
        while not wait([future], POLL_SECONDS).done:
            pass
        return future.result()
    finally:
        pool.shutdown(wait=False)


class Threads:
    """This executor uses threads, since both engines release the GIL.

    The calling thread only waits, so Ctrl-C is heard at once.
    """

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or available_cores()

    def run(
        self,
        work: Work,
        tasks: Sequence[Any],
        receive: Receiver,
        underway: Callable[[float], None],
    ) -> None:
        def prepare_all() -> None:
            for task in tasks:
                work.prepare(task)

        in_background(prepare_all)
        underway(0.0)
        waiting = iter(tasks)
        running: dict[Future[tuple[Any, ...]], tuple[Any, Monitor]] = {}
        pool = ThreadPoolExecutor(self.workers)
        try:
            while True:
                room = _TASKS_PER_WORKER * self.workers - len(running)
                for task in islice(waiting, room):
                    monitor = Monitor()
                    future = pool.submit(work.do, task, monitor)
                    running[future] = task, monitor
                if not running:
                    return
                for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                    task, _ = running.pop(future)
                    receive(task, future.result())
                underway(sum(work.work_done(task, monitor) for task, monitor in running.values()))
        finally:
            for _, monitor in running.values():
                monitor.stop()
            pool.shutdown(wait=False, cancel_futures=True)
