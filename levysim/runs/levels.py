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
from levysim.runs.costs import path_cost
from levysim.runs.executors import Executor, Observer
from levysim.runs.summary import ARRAYS, Summary, summarised
from levysim.study.ladder import Ladder, Level
from levysim.study.settings import LADDER

FEWEST_PATHS = 256
_PILOT_PATHS, _PILOT_WORK = 2048, 0.2e9  # the most of a first chunk; ns
_SHORT_CHUNK, _SHORT_CHUNK_PATHS = 2e7, 2**12  # ns: less would not pay for handling it
_GROWTH = 8  # a chunk adds at most this part of the paths before it
_LONGEST_CHUNK = 1e9  # ns
_BATCH = 2**15  # paths in memory at a time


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
        return f"level-{LADDER}-{method}-{k}-{is_pair:d}-{self.paths.start}-{self.paths.stop}.npz"


def _chunks(level: Level, each: float, reached: int, wanted: float) -> Iterator[Chunk]:
    """The first is the level's pilot. `each` is the cost of a sample."""
    while reached < wanted:
        short = min(_SHORT_CHUNK / each, _SHORT_CHUNK_PATHS, reached)
        size = max(min(reached / _GROWTH, _LONGEST_CHUNK / each), short)
        if not reached:
            size = min(_PILOT_WORK / each, _PILOT_PATHS)
        size = FEWEST_PATHS * max(math.floor(size / FEWEST_PATHS), 1)
        yield Chunk(level, range(reached, reached + size), size * each)
        reached += size


@dataclass(frozen=True)
class LevelsJob:
    ladder: Ladder
    engine: str

    def prepare(self, task: Chunk) -> None:
        self.ladder.plan(task.level).solver(self.engine)

    def do(self, task: Chunk, monitor: Monitor) -> tuple[np.ndarray, ...]:
        ladder, level = self.ladder, task.level
        solver = ladder.plan(level).solver(self.engine)

        def summary(paths: range) -> Summary:
            numbers = range(level.first_path + paths.start, level.first_path + paths.stop)
            solution = solver.solve(ladder.study.seed, numbers, monitor=monitor)
            return summarised(ladder.watches, solution, ladder.study.sde.x0, paths.start)

        batches = (task.paths[i : i + _BATCH] for i in range(0, len(task.paths), _BATCH))
        return tuple(reduce(Summary.merged, map(summary, batches)).arrays().values())

    def work_done(self, task: Chunk, monitor: Monitor) -> float:
        passes = self.ladder.plan(task.level).solver(self.engine).passes
        return task.cost * monitor.paths_swept / passes / len(task.paths)


class Sampler:
    """Holds each level's summary, and extends it on request."""

    def __init__(
        self, job: LevelsJob, executor: Executor, store: Checkpoints | None, observer: Observer
    ) -> None:
        self.job, self.ladder = job, job.ladder
        self._executor, self._store, self._observer = executor, store, observer
        self.summaries: dict[Level, Summary] = {}
        self.simulated = self.reused = 0
        self._work = 0.0

    def paths(self, level: Level) -> int:
        return self.summaries[level].paths if level in self.summaries else 0

    def extend(self, wanted: Mapping[Level, float], later_work: float | None) -> None:
        """To at least these numbers of paths. With `later_work`, in ns, progress is shown."""
        chunks = [
            chunk
            for level, paths in wanted.items()
            for chunk in _chunks(level, cost(self.ladder, level), self.paths(level), paths)
        ]
        waiting: dict[tuple[Level, int], Summary] = {}

        def add(chunk: Chunk, arrays: Mapping[str, np.ndarray]) -> None:
            """In the order of the paths, whatever the order of arrival."""
            level = chunk.level
            waiting[level, chunk.paths.start] = Summary.from_arrays(arrays)
            while (part := waiting.pop((level, self.paths(level)), None)) is not None:
                so_far = self.summaries.get(level)
                self.summaries[level] = so_far.merged(part) if so_far else part

        def receive(chunk: Chunk, values: tuple[Any, ...]) -> None:
            arrays = dict(zip(ARRAYS, values, strict=True))
            if self._store:
                self._store.write(chunk.name, chunk.name, arrays)
            add(chunk, arrays)
            self.simulated += len(chunk.paths)
            self._work += chunk.cost

        missing = []
        for chunk in chunks:
            if self._store and (arrays := self._store.read(chunk.name, chunk.name)):
                add(chunk, arrays)
                self.reused += len(chunk.paths)
            else:
                missing.append(chunk)
        total = self._work + sum(chunk.cost for chunk in missing) + (later_work or 0.0)

        def underway(work: float) -> None:
            if later_work is not None:
                self._observer.progress(min(self._work + work, total), total, unit="")

        if missing:
            self._executor.run(self.job, missing, receive, underway)
