"""Gathering every path of a study: from checkpoints where they exist, and by simulation."""

import platform
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from levysim.engines.solver import ENGINES
from levysim.errors import InputError
from levysim.runs import cluster
from levysim.runs.checkpoints import Checkpoints
from levysim.runs.chunks import PathsJob, Samples, gaps, split
from levysim.runs.executors import MAX_WORKERS, Executor, Observer, Threads
from levysim.runs.folders import stamp
from levysim.study.settings import fingerprint
from levysim.study.study import Study
from levysim.version import __version__

_COMPILING = "Compiling (about 20 s; later runs use a cache)"


@cache
def _library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}


@dataclass(frozen=True)
class Runner:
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
        self, study: Study, command: str, executor: Executor, folder: Path | None
    ) -> tuple[Samples, dict[str, Any]]:
        """All paths, and the record of how they were made. Chunks are kept in `folder`, if any."""
        started, samples = time.perf_counter(), Samples.empty(study, study.paths)
        store = Checkpoints(folder, fingerprint(study.config, self.engine)) if folder else None
        missing = self._resume(study, store, samples) if store else [range(study.paths)]
        simulated = sum(map(len, missing))
        simulating = self._simulate(study, executor, missing, samples, store) if missing else 0
        identity = stamp(command, fingerprint(study.config, self.engine), study.revision)
        return samples, identity | self.record(study, executor, started) | {
            "loops": study.loops,
            "paths_simulated": simulated,
            "paths_reused": study.paths - simulated,
            "seconds_simulating": round(simulating, 3),
        }

    def record(self, study: Study, executor: Executor, started: float) -> dict[str, Any]:
        """What every command's run.json holds."""
        return {
            "config": study.config,
            "seed": study.seed,
            "engine": self.engine,
            "workers": executor.workers,
            "seconds": round(time.perf_counter() - started, 3),
            "versions": {"levysim": __version__, "python": platform.python_version()}
            | _library_versions(),
        }

    def _resume(self, study: Study, store: Checkpoints, samples: Samples) -> list[range]:
        total, done = study.paths, []
        for paths, part in store.stored_paths(study):
            samples.put(paths, part)
            done.append(paths)
        missing = gaps(done, total)
        if store.damaged:
            self.observer.say(f"Damaged checkpoints, which will be recomputed: {store.damaged}.")
        self.observer.resuming(total - sum(map(len, missing)), total)
        return missing

    def _simulate(
        self,
        study: Study,
        executor: Executor,
        missing: list[range],
        samples: Samples,
        store: Checkpoints | None,
    ) -> float:
        """Returns the seconds that it took, without compilation."""
        total, started = study.paths, 0.0
        done = total - sum(map(len, missing))

        def receive(paths: range, arrays: tuple[Any, ...]) -> None:
            nonlocal done
            part = Samples(*arrays)
            if store:
                store.save_paths(study, paths, part)
            samples.put(paths, part)
            done += len(paths)

        def underway(paths: float) -> None:
            nonlocal started
            started = started or time.perf_counter()
            self.observer.progress(min(done + paths, total), total)

        chunks = split(study.plan, self.engine, missing, executor.workers)
        executor.run(PathsJob(study, self.engine), chunks, receive, underway)
        return time.perf_counter() - started

    @contextmanager
    def executor(self) -> Iterator[Executor]:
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
