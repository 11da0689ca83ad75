"""Gathering every path of a study: from checkpoints where they exist, and by simulation."""

import platform
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from levysim.engines.solver import ENGINES
from levysim.errors import InputError
from levysim.runs import cluster
from levysim.runs.checkpoints import Checkpoints
from levysim.runs.chunks import Samples, gaps, split
from levysim.runs.executors import MAX_WORKERS, Executor, Observer, Threads
from levysim.runs.folders import stamp
from levysim.study.plan import Plan
from levysim.study.settings import fingerprint
from levysim.version import __version__


@cache
def _library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}


@dataclass(frozen=True)
class Runner:
    engine: str = "numba"
    workers: int | None = None
    scheduler: str | None = None
    observer: Observer = field(default_factory=Observer)

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise InputError(f"unknown engine {self.engine!r}. Choose {' or '.join(ENGINES)}")
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("the scheduler's address is empty. Write it as tcp://HOST:8786")
        if self.workers and self.scheduler:
            raise InputError("--workers counts local threads. With --scheduler, leave it out")

    def gather(
        self, plan: Plan, command: str, executor: Executor, folder: Path | None
    ) -> tuple[Samples, dict[str, Any]]:
        """All paths, and the record of how they were made. Chunks are kept in `folder`, if any."""
        study = plan.study
        started, identity = time.perf_counter(), fingerprint(study.config, self.engine)
        samples = Samples.empty(study, study.paths)
        store = Checkpoints(folder, study, identity) if folder else None
        missing = self._resume(store, samples) if store else [range(study.paths)]
        simulated = sum(map(len, missing))
        simulating = self._simulate(plan, executor, missing, samples, store) if missing else 0
        return samples, stamp(command, identity) | {
            "config": study.config,
            "seed": study.seed,
            "loops": study.loops,
            "engine": self.engine,
            "workers": executor.workers,
            "paths_simulated": simulated,
            "paths_reused": study.paths - simulated,
            "seconds": round(time.perf_counter() - started, 3),
            "seconds_simulating": round(simulating, 3),
            "versions": {"levysim": __version__, "python": platform.python_version()}
            | _library_versions(),
        }

    def _resume(self, store: Checkpoints, samples: Samples) -> list[range]:
        total, done = store.study.paths, []
        for paths, part in store.stored():
            samples.put(paths, part)
            done.append(paths)
        missing = gaps(done, total)
        if store.damaged:
            self.observer.say(f"Damaged checkpoints, which will be recomputed: {store.damaged}.")
        if reused := total - sum(map(len, missing)):
            self.observer.say(f"Resuming: {reused:,} of {total:,} paths are already stored.")
        return missing

    def _simulate(
        self,
        plan: Plan,
        executor: Executor,
        missing: list[range],
        samples: Samples,
        store: Checkpoints | None,
    ) -> float:
        """Returns the seconds that it took, without compilation."""
        total, started = plan.study.paths, 0.0
        done = total - sum(map(len, missing))

        def receive(paths: range, part: Samples) -> None:
            nonlocal done
            if store:
                store.save(paths, part)
            samples.put(paths, part)
            done += len(paths)

        def underway(paths: float) -> None:
            nonlocal started
            started = started or time.perf_counter()
            self.observer.progress(min(done + paths, total), total)

        chunks = split(plan, self.engine, missing, executor.workers)
        executor.run(plan, self.engine, chunks, receive, underway)
        return time.perf_counter() - started

    def executor(self) -> AbstractContextManager[Executor]:
        if self.scheduler is not None:
            return cluster.connected(self.scheduler, self.observer)
        return nullcontext(Threads(self.workers, self.observer))
