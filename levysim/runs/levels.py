"""Getting the samples of a multilevel estimate.

A level's paths are cut into chunks that depend on nothing but the level. So the same paths give
the same bytes for any workers, and a tighter tolerance finds the chunks of a looser one.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from levysim.engines.interface import Monitor
from levysim.runs.checkpoints import Checkpoints
from levysim.runs.costs import path_cost
from levysim.runs.executors import Executor, Observer
from levysim.runs.sides import FIRST_PATHS
from levysim.runs.summary import ARRAYS, Summary, summarised
from levysim.study.ladder import Ladder, Level
from levysim.study.method_plan import MethodPlan
from levysim.study.settings import LADDER, Settings

# These fix where chunks begin and end. Changing one needs a new LADDER.
FEWEST_PATHS = 256  # of a chunk, which holds a multiple of them
# A level's first chunk is its pilot. Its paths must show the gaps between the grids, and are wasted
# if the level is not used. It has the fewer of these two.
_PILOT_PATHS = 2048
_PILOT_WORK = 0.2e9  # ns
# Later chunks grow with the level, so that there are few, and the last overshoots by little.
_GROWTH = 8  # a chunk adds one part in so many to the paths before it
_LONGEST_CHUNK = 1e9  # ns, so that little is lost to a crash
# A chunk below both of these would not pay for handling it.
_SHORT_CHUNK = 2e7  # ns
_SHORT_CHUNK_PATHS = 2**12
_RUNNING_ON_WORK = 2e7  # ns: about what it takes to plan a level
_BATCH = 2**15  # paths in memory at a time
# The climb asks for each some fifty times.
_COSTS: WeakKeyDictionary[MethodPlan, float] = WeakKeyDictionary()


def cost(ladder: Ladder, level: Level) -> float:
    """Of one sample, in ns."""
    method = ladder.plan(level).methods[0]
    if method not in _COSTS:
        _COSTS[method] = path_cost(method)
    return _COSTS[method]


class Chunk(NamedTuple):
    level: Level
    paths: range
    cost: float

    def name(self, study: Settings) -> str:
        method, k, is_pair = self.level
        paths = f"{self.paths.start}-{self.paths.stop}"
        return f"level-{LADDER}-{method}-{k}-{is_pair:d}-{paths}{study.mark_of_caps}.npz"


def _chunks(level: Level, sample_cost: float, reached: int, wanted: float) -> Iterator[Chunk]:
    """Those that take a level from the paths that it has `reached` to at least those `wanted`."""
    while reached < wanted:
        size = _chunk_size(sample_cost, reached)
        yield Chunk(level, range(reached, reached + size), size * sample_cost)
        reached += size


def _chunk_size(sample_cost: float, reached: int) -> int:
    if not reached:
        size = min(_PILOT_WORK / sample_cost, _PILOT_PATHS)
    else:
        usual = min(reached / _GROWTH, _LONGEST_CHUNK / sample_cost)
        shortest = min(_SHORT_CHUNK / sample_cost, _SHORT_CHUNK_PATHS, reached)
        size = max(usual, shortest)
    return FEWEST_PATHS * max(math.floor(size / FEWEST_PATHS), 1)


def _batches(chunk: Chunk, may_end_early: bool) -> list[range]:
    """A level's first batch runs on to T, so that its grids' states are compared at one time."""
    paths = chunk.paths
    first = _BATCH
    if may_end_early and paths.start == 0:
        affordable = int(len(paths) * _RUNNING_ON_WORK / chunk.cost)
        first = FIRST_PATHS * max(affordable // FIRST_PATHS, 1)
    later = range(first, len(paths), _BATCH)
    return [paths[:first], *(paths[start : start + _BATCH] for start in later)]


@dataclass(frozen=True)
class LevelsJob:
    """Chunks of levels, for an executor. Each gives the arrays of its `Summary`."""

    ladder: Ladder
    engine: str

    def prepare(self, task: Chunk) -> None:
        self.ladder.plan(task.level).solver(self.engine)

    def do(self, task: Chunk, monitor: Monitor) -> tuple[np.ndarray, ...]:
        ladder, level = self.ladder, task.level
        solver = ladder.plan(level).solver(self.engine)

        def summary(paths: range) -> Summary:
            numbers = range(level.first_path + paths.start, level.first_path + paths.stop)
            runs_on = paths.start == 0
            solution = solver.solve(ladder.study.seed, numbers, monitor=monitor, runs_on=runs_on)
            return summarised(ladder.watches, solution, ladder.study.sde.start, paths.start)

        batches = _batches(task, may_end_early=bool(solver.schemes[0].decision))
        merged = reduce(Summary.merged, map(summary, batches))
        return tuple(merged.arrays().values())

    def work_done(self, task: Chunk, monitor: Monitor) -> float:
        passes = self.ladder.plan(task.level).solver(self.engine).passes
        return task.cost * monitor.paths_walked / passes / len(task.paths)


class Sampler:
    """Holds each level's summary, and extends it on request."""

    def __init__(
        self, job: LevelsJob, executor: Executor, store: Checkpoints | None, observer: Observer
    ) -> None:
        self.job = job
        self.ladder = job.ladder
        self._executor = executor
        self._store = store
        self._observer = observer
        self.summaries: dict[Level, Summary] = {}
        self.simulated = 0  # paths
        self.reused = 0  # paths, from checkpoints
        self._work = 0.0  # ns, of the simulated ones
        self._early: dict[tuple[Level, int], Summary] = {}  # unmerged chunks, by their first path

    def paths(self, level: Level) -> int:
        return self.summaries[level].paths if level in self.summaries else 0

    def extend(self, wanted: Mapping[Level, float], later_work: float | None) -> None:
        """To at least these numbers of paths. With `later_work`, in ns, progress is shown."""
        chunks: list[Chunk] = []
        for level, paths in wanted.items():
            chunks.extend(_chunks(level, cost(self.ladder, level), self.paths(level), paths))
        missing = self._reuse_stored(chunks)
        if not missing:
            return
        total = self._work + sum(chunk.cost for chunk in missing) + (later_work or 0.0)

        def underway(work: float) -> None:
            if later_work is not None:
                self._observer.progress(min(self._work + work, total), total, unit="")

        self._executor.run(self.job, missing, self._receive, underway)

    def _reuse_stored(self, chunks: list[Chunk]) -> list[Chunk]:
        """Add those that have a checkpoint, and return the others."""
        missing = []
        for chunk in chunks:
            name = chunk.name(self.ladder.study)
            arrays = self._store.read(name, label=name) if self._store else None
            if arrays:
                self._add(chunk, arrays)
                self.reused += len(chunk.paths)
            else:
                missing.append(chunk)
        return missing

    def _receive(self, chunk: Chunk, values: tuple[Any, ...]) -> None:
        arrays = dict(zip(ARRAYS, values, strict=True))
        if self._store:
            name = chunk.name(self.ladder.study)
            self._store.write(name, label=name, arrays=arrays)
        self._add(chunk, arrays)
        self.simulated += len(chunk.paths)
        self._work += chunk.cost

    def _add(self, chunk: Chunk, arrays: Mapping[str, np.ndarray]) -> None:
        """Merge in the order of the paths, so that rounding does not depend on that of arrival."""
        level = chunk.level
        self._early[level, chunk.paths.start] = Summary.from_arrays(arrays)
        while (level, self.paths(level)) in self._early:
            following = self._early.pop((level, self.paths(level)))
            so_far = self.summaries.get(level)
            self.summaries[level] = so_far.merged(following) if so_far else following
