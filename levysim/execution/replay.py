"""Drawing chosen paths of a job again, with their states on the way.

That gives whole paths, the recorded paths that the diagnostics examine, and the step in which a
path failed. Checkpoints need hold none of these, since a path depends on its number alone.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.execution.chunks import Samples
from levysim.execution.pilot import pilot_run
from levysim.plan.plan import Plan
from levysim.plan.settings import Settings
from levysim.scheme.engine import Log, Schedule, Solution

# The recorded paths must cost little beside the run, and still show how paths usually move.
_PATHS_PER_TYPICAL = 32  # one path in so many is recorded, within the next two bounds
_FEWEST_TYPICAL = 16
_MOST_TYPICAL = 64
_RECORDED_K = 7  # a path is recorded at no more than 2^k steps
_RECORDED_K_WITH_QUADRATURE = 5  # fewer, since examining a state then takes integrals
_SEARCHED_K = 16  # a search for a failure keeps no more than 2^k steps, to bound its memory


class Nodes(NamedTuple):
    """One path on one grid, at its nodes in order of time."""

    times: Floats  # (nodes,)
    sizes: Floats  # of the jump at each node, or 0
    drivers: Floats  # of that jump
    states: Floats  # (states, nodes)


class Failure(NamedTuple):
    """The step in which a path ceased to be finite, or a node at which only `observe` is not."""

    grid: int
    start: float
    point: dict[str, float]  # the states at its start, by variable
    end: float
    size: float  # of the jump at its end, or 0
    driver: int  # of that jump
    state: int | None  # the first that is not finite at its end, if any is not
    path: int | None = None  # its number, if a state failed


class RecordedPath(NamedTuple):
    """One grid's paths at some of its regular nodes."""

    times: Floats  # (nodes,)
    states: Floats  # (states, nodes, paths)


class Pilot(NamedTuple):
    """A few of a job's paths with their states on the way, for the diagnostics to examine."""

    paths: Integers  # ascending: the typical ones, and then the extreme ones
    typical: int  # how many were not chosen for their values
    recorded_paths: list[list[RecordedPath]]  # by method and grid
    failures: list[Failure | None]  # by method: one, on the finest grid that has any
    engine: str  # which drew the paths


def record_pilot(plan: Plan, engine: str, samples: Samples) -> Pilot:
    """Record the first paths, which are typical, and the worst for each error and value at T."""
    study = plan.study
    typical = int(np.clip(study.paths // _PATHS_PER_TYPICAL, _FEWEST_TYPICAL, _MOST_TYPICAL))
    typical = min(typical, study.paths)
    rows = [*samples.errors.reshape(-1, study.paths), *samples.terminal]
    paths = np.union1d(np.arange(typical), [worst_path(row) for row in rows])

    methods = range(len(plan.methods))
    finest = _RECORDED_K if study.sde.is_separable else _RECORDED_K_WITH_QUADRATURE
    steps_by_grid = [_nodes_of_grid(study, min(k, finest)) for k in study.ks]
    marked = product(methods, enumerate(steps_by_grid))
    marks = Schedule.of({(method, grid): steps for method, (grid, steps) in marked})
    solution = pilot_run(plan, engine, paths.tolist(), marks)

    def recorded(method: int, grid: int) -> RecordedPath:
        times = study.sde.horizon * steps_by_grid[grid] / 2**study.benchmark
        by_node = solution.recorded_states[marks.belongs_to(method, grid), 1]
        return RecordedPath(times, states=by_node.swapaxes(0, 1))

    recorded_paths = []
    failures = []
    for method in methods:
        recorded_paths.append([recorded(method, grid) for grid in range(len(study.ks))])
        failures.append(_first_failure(plan, engine, method, solution, paths))
    return Pilot(paths, typical, recorded_paths, failures, engine)


def worst_path(sizes: Floats) -> int:
    """Return the index of the first size that is not finite, or else of the largest one."""
    return int(np.argmax(np.where(np.isfinite(sizes), np.abs(sizes), np.inf)))


def with_jumps(
    plan: Plan, engine: str, paths: Sequence[int], grid: int, steps: Integers
) -> list[list[Nodes]]:
    """Return one grid's paths at the regular nodes in `steps` and at all their other nodes.

    `steps` count the benchmark's steps. The result is indexed by method, and then by path.
    """
    methods = range(len(plan.methods))
    marks = Schedule.of({(method, grid): steps for method in methods})
    solution = pilot_run(plan, engine, paths, marks, Log(grid, only_dates=False))
    regular_times = plan.study.sde.horizon * (steps / 2**plan.study.benchmark)

    def of_method(method: int) -> list[Nodes]:
        regular_states = solution.recorded_states[marks.belongs_to(method, grid), 1]
        logged = solution.logged[method]
        entries = np.vstack([logged.time, logged.size, logged.driver, logged.states])
        path_starts = np.searchsorted(logged.path, np.arange(1, len(paths)))
        by_path = np.split(entries, path_starts, axis=1)
        if end := plan.methods[method].scheme.end:
            end_times = solution.accumulators[end][method, grid]
            end_states = np.array([states[method, grid] for states in solution.states.values()])
            by_path = list(map(_with_its_end, by_path, end_times, end_states.T))
        return [
            _merged(regular_times, regular_states[..., index].T, irregular)
            for index, irregular in enumerate(by_path)
        ]

    return [of_method(method) for method in methods]


def locate_failure(plan: Plan, engine: str, method: int, grid: int, path: int) -> Failure:
    """Find where a path failed whose states, or whose observed expression, are not finite at T.

    A fine grid has too many nodes to keep. So evenly spaced ones show roughly where the path
    failed, and a second round adds all nodes around that time.
    """
    study = plan.study
    k = study.ks[grid]
    searched_k = min(k, _SEARCHED_K)
    evenly_spaced = _nodes_of_grid(study, searched_k)
    nodes = with_jumps(plan, engine, [path], grid, evenly_spaced)[method][0]
    if np.isfinite(nodes.states).all():
        return _failed_observation(plan, grid, nodes, node=-1)
    if searched_k < k:
        steps = 2**study.benchmark  # the strides count these
        stride = steps // 2**searched_k
        time = nodes.times[_first_not_finite(nodes)]
        nearest = round(time / study.sde.horizon * steps / stride) * stride
        # The failure is up to a stride before that time, which was rounded either way.
        around = np.arange(max(nearest - 2 * stride, 0), min(nearest + stride, steps), steps >> k)
        nodes = with_jumps(plan, engine, [path], grid, np.union1d(evenly_spaced, around))[method][0]
    after = _first_not_finite(nodes)
    before = max(after - 1, 0)
    return Failure(
        grid,
        start=nodes.times[before],
        point=dict(zip(study.sde.variables, nodes.states[:, before], strict=True)),
        end=nodes.times[after],
        size=nodes.sizes[after],
        driver=int(nodes.drivers[after]),
        state=int(np.argmin(np.isfinite(nodes.states[:, after]))),
        path=path,
    )


def _nodes_of_grid(settings: Settings, k: int) -> Integers:
    """Return the regular nodes of the grid k, counted in the benchmark's steps."""
    return np.arange(0, 2**settings.benchmark + 1, 2 ** (settings.benchmark - k))


def _with_its_end(irregular: Floats, time: float, states: Floats) -> Floats:
    """Add a node at the end of a path that diffused to its stop between two nodes."""
    if not np.isfinite(time) or time in irregular[0]:
        return irregular
    return np.column_stack([irregular, [time, 0.0, 0.0, *states]])


def _merged(regular_times: Floats, regular_states: Floats, irregular: Floats) -> Nodes:
    """Merge a path's regular nodes with its jumps and dates, whose rows are those of `Nodes`."""
    times, sizes, *_ = irregular
    # A jump at a regular node comes before it. A date there is that same node.
    kept = (sizes != 0) | ~np.isin(times, regular_times)
    no_jump = np.zeros_like(regular_times)
    regular = np.vstack([regular_times, no_jump, no_jump, regular_states])
    rows = np.hstack([irregular[:, kept], regular])
    times, sizes, drivers, *states = rows[:, np.argsort(rows[0], kind="stable")]
    return Nodes(times, sizes, drivers, np.array(states))


def _first_failure(
    plan: Plan, engine: str, method: int, solution: Solution, paths: Integers
) -> Failure | None:
    failed = np.argwhere(~np.isfinite(solution.ends[method]))
    if len(failed):
        grid, index = failed[0]
        return locate_failure(plan, engine, method, int(grid), int(paths[index]))

    # A sup error is undefined if the observed expression was so on the way, on either of its grids.
    undefined = np.argwhere(np.isnan(solution.errors[method]))
    if not len(undefined):
        return None
    coarse, index = undefined[0].tolist()
    for grid in (0, coarse + 1):
        if found := _undefined_observation(plan, engine, method, grid, int(paths[index])):
            return found
    return None


def _undefined_observation(
    plan: Plan, engine: str, method: int, grid: int, path: int
) -> Failure | None:
    """Find the first node of a finite path at which the observed expression is not finite.

    On a very fine grid only some nodes are searched, and none may be found.
    """
    study = plan.study
    evenly_spaced = _nodes_of_grid(study, min(study.ks[grid], _SEARCHED_K))
    nodes = with_jumps(plan, engine, [path], grid, evenly_spaced)[method][0]
    states = dict(zip(study.sde.variables, nodes.states, strict=True))
    is_finite = np.isfinite(study.sde.observed.on_grid(t=nodes.times, **states))
    if is_finite.all():
        return None
    return _failed_observation(plan, grid, nodes, node=int(np.argmin(is_finite)))


def _failed_observation(plan: Plan, grid: int, nodes: Nodes, node: int) -> Failure:
    time = nodes.times[node]
    point = dict(zip(plan.study.sde.variables, nodes.states[:, node], strict=True))
    return Failure(grid, time, point, time, size=0.0, driver=0, state=None)


def _first_not_finite(nodes: Nodes) -> int:
    return int(np.argmin(np.isfinite(nodes.states).all(axis=0)))
