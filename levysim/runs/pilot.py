"""A few of a study's paths again, with their states on the way, for the caveats to examine.

A path depends on the seed and its number alone, so these are the very paths that were measured,
and checkpoints need not hold them.
"""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.engines.scheme import Schedule
from levysim.runs.chunks import Samples
from levysim.runs.replay import Failure, failure, replayed
from levysim.study.plan import Plan

_FEWEST, _MOST = 16, 64  # typical paths
_LOG2_NODES, _LOG2_NODES_WITH_QUADRATURE = 7, 5


class Trail(NamedTuple):
    """One grid's paths at some of its regular nodes."""

    times: Floats  # (nodes,)
    states: Floats  # (nodes, paths)


class Pilot(NamedTuple):
    paths: Integers  # ascending: the typical ones, and then the extreme ones
    typical: int  # how many were not chosen for their values
    trails: list[list[Trail]]  # by method and grid
    failures: list[Failure | None]  # by method: one, on the finest grid that has any


def worst_path(sizes: Floats) -> int:
    """The first that is undefined, or else the largest."""
    return int(np.argmax(np.where(np.isfinite(sizes), np.abs(sizes), np.inf)))


def fly(plan: Plan, engine: str, samples: Samples) -> Pilot:
    study = plan.study
    typical = min(int(np.clip(study.paths // 32, _FEWEST, _MOST)), study.paths)
    rows = [*samples.errors.reshape(-1, study.paths), *samples.terminal]
    paths = np.union1d(np.arange(typical), [worst_path(row) for row in rows])
    finest = _LOG2_NODES if study.sde.factors else _LOG2_NODES_WITH_QUADRATURE
    steps = 2**study.benchmark
    nodes = [np.arange(0, steps + 1, steps >> min(k, finest)) for k in study.ks]
    methods = range(len(plan.methods))
    marks = Schedule.of({(m, grid): own for m in methods for grid, own in enumerate(nodes)})
    solution = replayed(plan, engine, paths.tolist(), marks)
    trails = [
        [
            Trail(study.sde.horizon * own / steps, solution.recorded[marks.belongs_to(m, grid), 1])
            for grid, own in enumerate(nodes)
        ]
        for m in methods
    ]

    def first_failure(method: int) -> Failure | None:
        failed = np.argwhere(~np.isfinite(solution.ends[method]))
        if not len(failed):
            return None
        return failure(plan, engine, method, int(failed[0, 0]), int(paths[failed[0, 1]]))

    return Pilot(paths, typical, trails, [first_failure(m) for m in methods])
