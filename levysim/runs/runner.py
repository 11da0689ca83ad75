"""Gathering every path of a study: from checkpoints where they exist, and by simulation."""

import platform
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

from levysim.engines.solver import ENGINES
from levysim.errors import InputError
from levysim.runs import caps, cluster
from levysim.runs.checkpoints import Checkpoints
from levysim.runs.chunks import PathsJob, Samples, gaps, split
from levysim.runs.executors import MAX_WORKERS, Executor, Observer, Threads
from levysim.study import scouts
from levysim.study.plan import Plan
from levysim.study.settings import Settings
from levysim.version import __version__

_COMPILING = "Compiling (about 20 s; later runs use a cache)"


@cache
def _versions() -> dict[str, str]:
    versions = {"levysim": __version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}


@dataclass(frozen=True)
class Runner:
    """How a job is run: by which engine, on which workers, and who hears of its progress."""

    engine: str = "numba"
    workers: int | None = None
    scheduler: Any = None  # an address, or Dask's `Client` or cluster
    observer: Observer = field(default_factory=Observer)
    opened: Executor | None = None  # by a job that this one is a part of

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise InputError(f"unknown engine {self.engine!r}. Choose {' or '.join(ENGINES)}")
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}")
        if isinstance(self.scheduler, str) and not self.scheduler.strip():
            raise InputError("the scheduler's address is empty. Write it as tcp://HOST:8786")
        if self.workers and self.scheduler is not None:
            raise InputError("--workers counts local threads. With --scheduler, leave it out")

    def gather(
        self, plan: Plan, executor: Executor, store: Checkpoints | None
    ) -> tuple[Plan, Samples, dict[str, Any]]:
        """All paths, and the record of how they were made. Chunks are kept in `store`, if any.

        The plan that is returned differs from the given one in the caps of its intensities.
        """
        started = time.perf_counter()
        if plan.study.sde.intensities:
            plan = Plan(caps.piloted(plan.study, scouts.of_a_run, self.engine))
        while True:
            samples, record = self._gather(plan, executor, store, started)
            on_the_benchmark = samples.highest_shares[:, 0]
            higher = caps.raised(plan.study, on_the_benchmark.max(axis=(0, -1)))
            if higher is None:
                return plan, samples, record
            self.observer.say(caps.STARTING_AGAIN)
            plan = Plan(higher)

    def _gather(
        self, plan: Plan, executor: Executor, store: Checkpoints | None, started: float
    ) -> tuple[Samples, dict[str, Any]]:
        settings = plan.study
        samples = Samples.empty(settings, settings.paths)
        missing = [range(settings.paths)]
        if store:
            missing = self._resume(settings, store, samples)
        seconds_simulating: float = 0
        if missing:
            seconds_simulating = self._simulate(plan, executor, missing, samples, store)
        simulated = sum(map(len, missing))
        record = self.record(settings, executor, started) | {
            "loops": settings.loops,
            "paths_simulated": simulated,
            "paths_reused": settings.paths - simulated,
            "seconds_simulating": round(seconds_simulating, 3),
        }
        return samples, record

    def record(self, settings: Settings, executor: Executor, started: float) -> dict[str, Any]:
        """What every command's run.json holds."""
        return {
            "config": settings.config,
            "seed": settings.seed,
            "engine": self.engine,
            "workers": executor.workers,
            "seconds": round(time.perf_counter() - started, 3),
            "versions": dict(_versions()),
            **caps.record(settings.sde),
        }

    def _resume(self, settings: Settings, store: Checkpoints, samples: Samples) -> list[range]:
        """Put the stored paths into `samples`. Returns those that are still missing."""
        stored = []
        for paths, chunk in store.stored_paths(settings):
            samples.put(paths, chunk)
            stored.append(paths)
        missing = gaps(stored, settings.paths)
        if store.damaged:
            self.observer.say(f"Damaged checkpoints, which will be recomputed: {store.damaged}.")
        reused = settings.paths - sum(map(len, missing))
        self.observer.resuming(reused, settings.paths)
        return missing

    def _simulate(
        self,
        plan: Plan,
        executor: Executor,
        missing: list[range],
        samples: Samples,
        store: Checkpoints | None,
    ) -> float:
        """Put the missing paths into `samples`. Returns the seconds, without compilation."""
        total = plan.study.paths
        done = total - sum(map(len, missing))
        started = 0.0  # set by the first report, which follows the compilation

        def receive(paths: range, arrays: tuple[Any, ...]) -> None:
            nonlocal done
            chunk = Samples(*arrays)
            if store:
                store.save_paths(plan.study, paths, chunk)
            samples.put(paths, chunk)
            done += len(paths)

        def underway(paths: float) -> None:
            nonlocal started
            started = started or time.perf_counter()
            self.observer.progress(min(done + paths, total), total)

        chunks = split(plan, self.engine, missing, executor.workers)
        executor.run(PathsJob(plan, self.engine), chunks, receive, underway)
        return time.perf_counter() - started

    @contextmanager
    def executor(self) -> Iterator[Executor]:
        """The workers, open for the length of a job."""
        if self.opened:
            yield self.opened
            return
        with ExitStack() as stack:
            if self.engine == "numba":
                from levysim.engines.compiled.cache import announcing  # Numba is slow to import

                stack.enter_context(announcing(lambda: self.observer.preparing(_COMPILING)))
            if self.scheduler is None:
                yield Threads(self.workers)
            else:
                yield stack.enter_context(cluster.connected(self.scheduler, self.observer))
