"""A few of a study's paths again, with their states on the way, for the caveats to examine.

A path depends on the seed and its number alone, so these are the very paths that were measured,
and checkpoints need not hold them.
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.engines.interface import Schedule
from levysim.engines.solution import Solution
from levysim.runs.chunks import Samples
from levysim.runs.replay import Failure, failure, replayed, undefined_observation
from levysim.study.plan import Plan
from levysim.study.settings import Settings

# The pilot must cost little beside the run, and still show how paths usually move.
_PATHS_PER_TYPICAL = 32  # one of so many is replayed, within the next two bounds
_FEWEST_TYPICAL = 16
_MOST_TYPICAL = 64
_LOG2_NODES = 7  # the most steps of a trail
_LOG2_NODES_WITH_QUADRATURE = 5  # fewer, since examining a state then takes integrals


class Trail(NamedTuple):
    """One grid's paths at some of its regular nodes."""

    times: Floats  # (nodes,)
    states: Floats  # (states, nodes, paths)


class Pilot(NamedTuple):
    paths: Integers  # ascending: the typical ones, and then the extreme ones
    typical: int  # how many were not chosen for their values
    trails: list[list[Trail]]  # by method and grid
    failures: list[Failure | None]  # by method: one, on the finest grid that has any
    engine: str  # which drew the paths


def worst_path(sizes: Floats) -> int:
    """The first that is undefined, or else the largest."""
    return int(np.argmax(np.where(np.isfinite(sizes), np.abs(sizes), np.inf)))


def fly(plan: Plan, engine: str, samples: Samples) -> Pilot:
    """Replay the first paths, which are typical, and the worst for each error and observed end."""
    study = plan.study
    typical = int(np.clip(study.paths // _PATHS_PER_TYPICAL, _FEWEST_TYPICAL, _MOST_TYPICAL))
    typical = min(typical, study.paths)
    rows = [*samples.errors.reshape(-1, study.paths), *samples.terminal]
    paths = np.union1d(np.arange(typical), [worst_path(row) for row in rows])

    methods = range(len(plan.methods))
    steps_by_grid = [_trail_steps(study, k) for k in study.ks]
    marked = product(methods, enumerate(steps_by_grid))
    marks = Schedule.of({(method, grid): steps for method, (grid, steps) in marked})
    solution = replayed(plan, engine, paths.tolist(), marks)

    def trail(method: int, grid: int) -> Trail:
        times = study.sde.horizon * steps_by_grid[grid] / 2**study.benchmark
        by_node = solution.recorded_states[marks.belongs_to(method, grid), 1]
        return Trail(times, states=by_node.swapaxes(0, 1))

    trails = []
    failures = []
    for method in methods:
        trails.append([trail(method, grid) for grid in range(len(study.ks))])
        failures.append(_first_failure(plan, engine, method, solution, paths))
    return Pilot(paths, typical, trails, failures, engine)


def _trail_steps(study: Settings, k: int) -> Integers:
    """The benchmark's steps at which the grid k is recorded."""
    finest = _LOG2_NODES if study.sde.is_separable else _LOG2_NODES_WITH_QUADRATURE
    stride = 2 ** (study.benchmark - min(k, finest))
    return np.arange(0, 2**study.benchmark + 1, stride)


def _first_failure(
    plan: Plan, engine: str, method: int, solution: Solution, paths: Integers
) -> Failure | None:
    failed = np.argwhere(~np.isfinite(solution.ends[method]))
    if len(failed):
        grid, place = failed[0]
        return failure(plan, engine, method, int(grid), int(paths[place]))

    # A sup is undefined if what is observed was so on the way, on either of its two grids.
    undefined = np.argwhere(np.isnan(solution.errors[method]))
    if not len(undefined):
        return None
    coarse, place = undefined[0].tolist()
    on_grid = partial(undefined_observation, plan, engine, method, path=int(paths[place]))
    return on_grid(grid=0) or on_grid(grid=coarse + 1)
