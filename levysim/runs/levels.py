"""Getting the samples of a multilevel estimate.

A level's paths are cut into chunks that depend on nothing but the level. So the same paths give
the same bytes for any workers, and a tighter tolerance finds the chunks of a looser one.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from levysim.engines.scheme import Monitor
from levysim.runs.checkpoints import Checkpoints
from levysim.runs.chunks import quantities_of
from levysim.runs.costs import path_cost
from levysim.runs.executors import Executor, Observer
from levysim.runs.moments import Moments
from levysim.study.ladder import Ladder, Level

FEWEST_PATHS = 256
_GROWTH = 8  # a chunk adds at most this part of the paths before it
_LONGEST_CHUNK = 1e9  # ns
_BATCH = 2**14  # paths in memory at a time


def cost(ladder: Ladder, level: Level) -> float:
    """Of one sample, in ns."""
    return path_cost(ladder.plan(level).methods[0])


class Chunk(NamedTuple):
    level: Level
    paths: range
    cost: float

    @property
    def name(self) -> str:
        method, k, is_pair = self.level
        return f"level-{method}-{k}-{is_pair:d}-{self.paths.start}-{self.paths.stop}.npz"


def _chunks(level: Level, each: float, reached: int, wanted: float) -> Iterator[Chunk]:
    while reached < wanted:
        size = min(reached / _GROWTH, _LONGEST_CHUNK / each)
        size = FEWEST_PATHS * max(math.floor(size / FEWEST_PATHS), 1)
        size = max(size, min(reached, 2**12, FEWEST_PATHS * int(2e7 / each / FEWEST_PATHS)))
        yield Chunk(level, range(reached, reached + size), size * each)
        reached += size


@dataclass(frozen=True)
class LevelsJob:
    ladder: Ladder
    engine: str

    def prepare(self, task: Chunk) -> None:
        self.ladder.plan(task.level).solver(self.engine)

    def do(self, task: Chunk, monitor: Monitor) -> tuple[np.ndarray, ...]:
        level, plan = task.level, self.ladder.plan(task.level)

        def moments(paths: range) -> Moments:
            numbers = range(level.first_path + paths.start, level.first_path + paths.stop)
            solution = plan.solver(self.engine).solve(
                self.ladder.study.seed, numbers, monitor=monitor
            )
            values = quantities_of(plan, solution)[0]
            return Moments.of(
                values[0], values[1] if level.is_pair else np.zeros_like(values[0]), paths.start
            )

        batches = (task.paths[i : i + _BATCH] for i in range(0, len(task.paths), _BATCH))
        whole = reduce(Moments.merged, map(moments, batches))
        return tuple(whole)

    def work_done(self, task: Chunk, monitor: Monitor) -> float:
        passes = self.ladder.plan(task.level).solver(self.engine).passes
        return task.cost * monitor.paths_swept / passes / len(task.paths)


class Sampler:
    """Holds each level's moments, and extends them on request."""

    def __init__(
        self, job: LevelsJob, executor: Executor, store: Checkpoints | None, observer: Observer
    ) -> None:
        self.job, self.ladder = job, job.ladder
        self._executor, self._store, self._observer = executor, store, observer
        self.moments: dict[Level, Moments] = {}
        self.simulated = self.reused = 0
        self._work = 0.0

    def paths(self, level: Level) -> int:
        return int(self.moments[level].paths) if level in self.moments else 0

    def extend(self, wanted: Mapping[Level, float], later_work: float | None) -> None:
        """To at least these numbers of paths. With `later_work`, in ns, progress is shown."""
        chunks = [
            chunk
            for level, paths in wanted.items()
            for chunk in _chunks(level, cost(self.ladder, level), self.paths(level), paths)
        ]
        waiting: dict[tuple[Level, int], Moments] = {}

        def add(chunk: Chunk, moments: Moments) -> None:
            """In the order of the paths, whatever the order of arrival."""
            level = chunk.level
            waiting[level, chunk.paths.start] = moments
            while (part := waiting.pop((level, self.paths(level)), None)) is not None:
                self.moments[level] = (
                    self.moments[level].merged(part) if self.paths(level) else part
                )

        def receive(chunk: Chunk, arrays: tuple[Any, ...]) -> None:
            if self._store:
                self._store.write(chunk.name, chunk.name, Moments(*arrays)._asdict())
            add(chunk, Moments(*arrays))
            self.simulated += len(chunk.paths)
            self._work += chunk.cost

        missing = []
        for chunk in chunks:
            if self._store and (arrays := self._store.read(chunk.name, chunk.name)):
                add(chunk, Moments(**arrays))
                self.reused += len(chunk.paths)
            else:
                missing.append(chunk)
        total = self._work + sum(chunk.cost for chunk in missing) + (later_work or 0.0)

        def underway(work: float) -> None:
            if later_work is not None:
                self._observer.progress(min(self._work + work, total), total, unit="")

        if missing:
            self._executor.run(self.job, missing, receive, underway)
