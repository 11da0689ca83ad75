"""The unit of work: a range of paths, simulated for every method."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.engines.scheme import Log, Monitor
from levysim.engines.solver import Solution
from levysim.runs.costs import path_cost
from levysim.study.plan import Plan
from levysim.study.settings import Settings
from levysim.study.study import Study

_CHUNK = 1e9  # ns
_MAX_PATHS = 2**15
_MAX_VALUES = 2**21
_NUMPY_PATHS = 32_000  # of all methods: enough to hide the cost of a NumPy call
_BATCH, _SMALLEST_BATCH = 128, 8


def recorded_dates(study: Settings) -> int:
    return len(study.dates) if study.times and not study.coarse else 0


class Samples(NamedTuple):
    """What is kept of each path. Grids are in the order of `Settings.ks`."""

    errors: Floats  # (methods, coarse grids, paths)
    terminal: Floats  # (methods, paths) the benchmark's X(T)
    jumps: np.ndarray  # (methods, grids, paths)
    values: Floats  # (methods, dates, paths) the benchmark's X at the dates, for `simulate`
    quantities: Floats  # (methods, grids, quantities, paths)

    @classmethod
    def empty(cls, study: Settings, paths: int) -> "Samples":
        methods = len(study.methods)
        return cls(
            np.empty((methods, len(study.coarse), paths)),
            np.empty((methods, paths)),
            np.empty((methods, len(study.ks), paths), np.uint32),
            np.empty((methods, recorded_dates(study), paths)),
            np.empty((methods, len(study.ks), len(study.quantities), paths)),
        )

    def put(self, paths: range, part: "Samples") -> None:
        """Copy in as much of `part`, which holds `paths`, as fits."""
        for whole, piece in zip(self, part, strict=True):
            target = whole[..., paths.start : paths.stop]
            target[...] = piece[..., : target.shape[-1]]


def simulate_chunk(
    plan: Plan, engine: str, paths: range, monitor: Monitor | None = None
) -> Samples:
    dates = recorded_dates(plan.study)
    log = Log(grid=0, only_dates=True) if dates else None
    solution = plan.solver(engine).solve(plan.study.seed, paths, monitor=monitor, log=log)
    values = np.array([own[:, 2].reshape(len(paths), dates).T for own in solution.logged])
    return Samples(
        solution.errors,
        solution.terminal,
        solution.jumps.astype(np.uint32),
        values,
        quantities_of(plan, solution),
    )


def quantities_of(plan: Plan, solution: Solution) -> Floats:
    """Shape (methods, grids, quantities, paths)."""
    methods, grids, paths = solution.ends.shape
    values = np.empty((methods, grids, len(plan.study.quantities), paths))
    for i, quantity in enumerate(plan.study.quantities):
        values[:, :, i] = quantity(solution.ends, solution.tallies)
    return values


@dataclass(frozen=True)
class PathsJob:
    """A study's paths, for an executor."""

    study: Study
    engine: str

    def prepare(self, task: range) -> None:
        self.study.plan.solver(self.engine)

    def do(self, task: range, monitor: Monitor) -> tuple[np.ndarray, ...]:
        return tuple(simulate_chunk(self.study.plan, self.engine, task, monitor))

    def work_done(self, task: range, monitor: Monitor) -> float:
        return monitor.paths_swept / self.study.plan.solver(self.engine).passes


def gaps(done: Iterable[range], total: int) -> list[range]:
    """The paths below `total` that `done` does not cover."""
    missing, reached = [], 0
    for paths in [*sorted(done, key=lambda paths: paths.start), range(total, total)]:
        if reached < min(paths.start, total):
            missing.append(range(reached, min(paths.start, total)))
        reached = max(reached, paths.stop)
    return missing


def split(plan: Plan, engine: str, missing: list[range], workers: int) -> list[range]:
    """Chunks of about a second, so that little is lost to a crash, and all workers stay busy."""
    schemes = [method.scheme for method in plan.methods]
    size = min(max(_CHUNK / sum(map(path_cost, plan.methods)), _BATCH), _MAX_PATHS)
    if engine == "numpy":  # a jump takes several times the memory where each grid has its clocks
        size = _NUMPY_PATHS / sum(4 if scheme.own_clocks else 1 for scheme in schemes)
    size = min(size, _MAX_VALUES / (len(schemes) * recorded_dates(plan.study) or 1))
    total = sum(map(len, missing))
    count = workers * math.ceil(total / size / workers)
    size = math.ceil(total / max(count, 1))
    batch = _BATCH if size >= 4 * _BATCH else _SMALLEST_BATCH
    size = batch * max(math.ceil(size / batch), 1)
    return [paths[i : i + size] for paths in missing for i in range(0, len(paths), size)]
