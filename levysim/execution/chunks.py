"""The unit of work of `run` and `simulate`: a chunk is a range of paths, for every method."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.plan.costs import path_cost
from levysim.plan.plan import Plan
from levysim.plan.settings import Settings
from levysim.scheme.engine import Log, Monitor, Solution

_CHUNK_NS = 1e9  # a crash loses about this much of each worker's time
_MAX_PATHS = 2**15  # of a chunk, to bound its memory where paths are cheap
_MAX_VALUES = 2**21  # of a chunk at the dates, to bound its memory where there are many
_NUMPY_PATHS = 32_000  # of all methods: enough to hide the cost of a NumPy call
# A jump takes several times the memory where each grid has its own time integrals.
_OWN_INTEGRALS_MEMORY = 4
_BATCH = 128  # the paths that the compiled engine advances together
_SMALL_BATCH = 8  # and those that it takes through their jumps together
_FEWEST_BATCHES = 4  # in a smaller chunk, rounding up to whole batches would leave workers idle


class Samples(NamedTuple):
    """The samples are what is kept of each path. Grids are in the order of `Settings.ks`.

    `simulate` observes the first state. The later ones have arrays of their own, which are empty
    for an equation of one state, and so are not in its checkpoints.
    """

    errors: Floats  # (methods, coarse grids, paths)
    terminal: Floats  # (methods, paths) what is observed of the benchmark at T
    jumps: np.ndarray  # (methods, grids, paths)
    values: Floats  # (methods, dates, paths) its first state at the dates, for `simulate`
    quantities: Floats  # (methods, grids, quantities, paths)
    later_terminal: Floats  # (methods, later states, paths)
    later_values: Floats  # (methods, later states, dates, paths)
    highest_shares: Floats  # (methods, grids, intensities, paths) of each intensity's cap

    @classmethod
    def empty(cls, settings: Settings, paths: int) -> "Samples":
        methods = len(settings.methods)
        grids = len(settings.ks)
        dates = _recorded_dates(settings)
        later_states = _later_states(settings)
        return cls(
            errors=np.empty((methods, len(settings.coarse), paths)),
            terminal=np.empty((methods, paths)),
            jumps=np.empty((methods, grids, paths), np.uint32),
            values=np.empty((methods, dates, paths)),
            quantities=np.empty((methods, grids, len(settings.quantities), paths)),
            later_terminal=np.empty((methods, later_states, paths)),
            later_values=np.empty((methods, later_states, dates, paths)),
            highest_shares=np.empty((methods, grids, len(settings.sde.intensities), paths)),
        )

    @classmethod
    def of(cls, settings: Settings, solution: Solution) -> "Samples":
        """Keep what is needed of a solution. For `simulate`, its log must hold the dates."""
        later = slice(1, 1 + _later_states(settings))
        at_the_end = np.stack([ends[:, 0] for ends in solution.states.values()], axis=1)
        # A path that has ended is no longer logged, and keeps its last states.
        at_the_dates = np.repeat(at_the_end[:, :, None], _recorded_dates(settings), axis=2)
        for values, logged in zip(at_the_dates, solution.logged, strict=True):
            date = np.searchsorted(settings.dates, logged.time)
            values[:, date, logged.path.astype(int)] = logged.states
        return cls(
            errors=solution.errors,
            terminal=solution.terminal,
            jumps=solution.jumps.astype(np.uint32),
            values=np.ascontiguousarray(at_the_dates[:, 0]),
            quantities=solution.values_of(settings.quantities),
            later_terminal=at_the_end[:, later],
            later_values=at_the_dates[:, later],
            highest_shares=solution.highest_shares,
        )

    def states_at_the_end(self, method: int) -> list[Floats]:
        """Return each state of `simulate` at T, with shape (paths,)."""
        return [self.terminal[method], *self.later_terminal[method]]

    def states_at_the_dates(self, method: int) -> list[Floats]:
        """Return each state of `simulate` at the dates, with shape (dates, paths)."""
        return [self.values[method], *self.later_values[method]]

    def put(self, paths: range, chunk: "Samples") -> None:
        """Copy in as much of `chunk`, which holds `paths`, as fits."""
        for whole, piece in zip(self, chunk, strict=True):
            target = whole[..., paths.start : paths.stop]
            target[...] = piece[..., : target.shape[-1]]


@dataclass(frozen=True)
class PathsJob:
    """This work has ranges of a study's paths as its tasks."""

    plan: Plan
    engine: str

    def __reduce__(self) -> tuple[Any, ...]:
        """A plan holds closures and machine code, so a cluster's worker gets the settings."""
        return _planned_job, (self.plan.study, self.engine)

    def prepare(self, task: range) -> None:
        self.plan.solver(self.engine)

    def do(self, task: range, monitor: Monitor) -> tuple[np.ndarray, ...]:
        return tuple(simulate_chunk(self.plan, self.engine, task, monitor))

    def work_done(self, task: range, monitor: Monitor) -> float:
        return monitor.paths_walked / self.plan.solver(self.engine).passes


def simulate_chunk(
    plan: Plan, engine: str, paths: range, monitor: Monitor | None = None
) -> Samples:
    log = Log(grid=0, only_dates=True) if _recorded_dates(plan.study) else None
    solution = plan.solver(engine).solve(plan.study.seed, paths, monitor=monitor, log=log)
    return Samples.of(plan.study, solution)


def missing_ranges(done: Iterable[range], total: int) -> list[range]:
    """Return the paths below `total` that `done` does not cover."""
    missing = []
    reached = 0
    for paths in sorted(done, key=lambda paths: paths.start):
        gap = range(reached, min(paths.start, total))
        if gap:
            missing.append(gap)
        reached = max(reached, paths.stop)
    if reached < total:
        missing.append(range(reached, total))
    return missing


def split(plan: Plan, engine: str, missing: list[range], workers: int) -> list[range]:
    """Split the missing paths into chunks of about a second, so that a crash loses little.

    Their number is rounded up to a multiple of the workers, so that all stay busy, and their size
    to whole batches.
    """
    total = sum(map(len, missing))
    count = workers * math.ceil(total / _largest_chunk(plan, engine) / workers)
    size = math.ceil(total / max(count, 1))
    batch = _BATCH if size >= _FEWEST_BATCHES * _BATCH else _SMALL_BATCH
    size = batch * max(math.ceil(size / batch), 1)
    chunks = []
    for paths in missing:
        chunks += [paths[start : start + size] for start in range(0, len(paths), size)]
    return chunks


def _largest_chunk(plan: Plan, engine: str) -> float:
    """Return the most paths of a chunk. Time limits the compiled engine, and memory NumPy."""
    if engine == "numpy":
        weights = [
            _OWN_INTEGRALS_MEMORY if method.scheme.has_own_integrals else 1
            for method in plan.methods
        ]
        size = _NUMPY_PATHS / sum(weights)
    else:
        size = _CHUNK_NS / sum(map(path_cost, plan.methods))
        size = min(max(size, _BATCH), _MAX_PATHS)
    values_per_path = len(plan.methods) * len(plan.study.sde.states) * _recorded_dates(plan.study)
    return min(size, _MAX_VALUES / max(values_per_path, 1))


def _planned_job(settings: Settings, engine: str) -> PathsJob:
    return PathsJob(Plan(settings), engine)


def _recorded_dates(settings: Settings) -> int:
    """Return the number of dates at which states are kept. Only `simulate` keeps any."""
    return len(settings.dates) if settings.times and not settings.coarse else 0


def _later_states(settings: Settings) -> int:
    """Return the number of states that are kept besides the first. Only `simulate` keeps any."""
    return 0 if settings.coarse else len(settings.sde.states) - 1
