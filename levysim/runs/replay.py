"""Chosen paths again, with every node: for whole paths, and to see where one failed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.engines.interface import Log, Monitor, Schedule
from levysim.engines.solution import Solution
from levysim.runs.executors import in_background
from levysim.study.method_plan import MethodPlan
from levysim.study.plan import Plan, solver_of

_LOG2_MOST_NODES = 16  # regular ones in one search for a failure, to bound its memory


class Nodes(NamedTuple):
    """One path on one grid, in order of time."""

    times: Floats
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
    path: int | None = None  # if a state failed


def replayed(
    plan: Plan,
    engine: str,
    paths: Sequence[int],
    marks: Schedule | None = None,
    log: Log | None = None,
) -> Solution:
    """These paths, with their states at `marks` and their jumps in `log`. Ctrl-C stops it."""
    return _stoppable(
        lambda monitor: plan.solver(engine).solve(plan.study.seed, paths, marks, monitor, log)
    )


def _stoppable(solve: Callable[[Monitor], Solution]) -> Solution:
    monitor = Monitor()
    try:
        return in_background(lambda: solve(monitor))
    finally:
        monitor.stop()


def of_one_method(
    plan: MethodPlan,
    engine: str,
    paths: Sequence[int],
    marks: Schedule | None = None,
    *,
    with_coarse_grids: bool = False,
) -> Solution:
    """As `replayed`, for a method that may have been changed since its study was planned."""
    if not with_coarse_grids:
        plan = replace(plan, scheme=replace(plan.scheme, grids=plan.scheme.grids[:1]))
    return _stoppable(
        lambda monitor: solver_of([plan], engine).solve(plan.study.seed, paths, marks, monitor)
    )


def with_jumps(
    plan: Plan, engine: str, paths: Sequence[int], grid: int, steps: Integers
) -> list[list[Nodes]]:
    """By method and path: the regular nodes at these benchmark steps, and all other nodes."""
    methods = range(len(plan.methods))
    marks = Schedule.of({(m, grid): steps for m in methods})
    solution = replayed(plan, engine, paths, marks, Log(grid, only_dates=False))
    regular_times = plan.study.sde.horizon * (steps / 2**plan.study.benchmark)

    def of_method(method: int) -> list[Nodes]:
        regular_states = solution.recorded_states[marks.belongs_to(method, grid), 1]
        logged = solution.logged[method]
        entries = np.vstack([logged.time, logged.size, logged.driver, logged.states])
        path_starts = np.searchsorted(logged.path, np.arange(1, len(paths)))
        by_path = np.split(entries, path_starts, axis=1)
        if end := plan.methods[method].scheme.end:
            end_times = solution.tallies[end][method, grid]
            end_states = np.array([states[method, grid] for states in solution.states.values()])
            by_path = list(map(_with_its_end, by_path, end_times, end_states.T))
        return [
            _merged(regular_times, regular_states[..., place].T, of_the_path)
            for place, of_the_path in enumerate(by_path)
        ]

    return [of_method(method) for method in methods]


def _with_its_end(irregular: Floats, time: float, states: Floats) -> Floats:
    """A path that crept to its stop has ended between two nodes."""
    if not np.isfinite(time) or time in irregular[0]:
        return irregular
    return np.column_stack([irregular, [time, 0.0, 0.0, *states]])


def _merged(regular_times: Floats, regular_states: Floats, irregular: Floats) -> Nodes:
    """One path's regular nodes, with its jumps and dates among them. Rows are as in `Nodes`."""
    times, sizes, *_ = irregular
    # A jump at a regular node comes before it. A date there is that same node.
    kept = (sizes != 0) | ~np.isin(times, regular_times)
    no_jump = np.zeros_like(regular_times)
    regular = np.vstack([regular_times, no_jump, no_jump, regular_states])
    rows = np.hstack([irregular[:, kept], regular])
    times, sizes, drivers, *states = rows[:, np.argsort(rows[0], kind="stable")]
    return Nodes(times, sizes, drivers, np.array(states))


def failure(plan: Plan, engine: str, method: int, grid: int, path: int) -> Failure:
    """Of a path whose states, or else whose observed expression, are not finite at T.

    A fine grid has too many nodes to keep. So evenly spaced ones show roughly where the path
    failed, and a second round adds all nodes around that place.
    """
    k = plan.study.ks[grid]
    steps = 2**plan.study.benchmark  # strides count these
    grid_stride = steps // 2**k
    stride = steps // 2 ** min(k, _LOG2_MOST_NODES)

    def nodes_at(marked: Integers) -> Nodes:
        return with_jumps(plan, engine, [path], grid, marked)[method][0]

    evenly_spaced = np.arange(0, steps + 1, stride)
    nodes = nodes_at(evenly_spaced)
    if np.isfinite(nodes.states).all():
        return _failed_observation(plan, grid, nodes, node=-1)
    if stride > grid_stride:
        time = nodes.times[_first_not_finite(nodes)]
        nearest = round(time / plan.study.sde.horizon * steps / stride) * stride
        # The failure is up to a stride before that time, which was rounded either way.
        around = np.arange(max(nearest - 2 * stride, 0), min(nearest + stride, steps), grid_stride)
        nodes = nodes_at(np.union1d(evenly_spaced, around))
    after = _first_not_finite(nodes)
    before = max(after - 1, 0)
    return Failure(
        grid,
        start=nodes.times[before],
        point=dict(zip(plan.study.sde.variables, nodes.states[:, before], strict=True)),
        end=nodes.times[after],
        size=nodes.sizes[after],
        driver=int(nodes.drivers[after]),
        state=int(np.argmin(np.isfinite(nodes.states[:, after]))),
        path=path,
    )


def undefined_observation(
    plan: Plan, engine: str, method: int, grid: int, path: int
) -> Failure | None:
    """The first node of a finite path at which what is observed is not finite.

    On a very fine grid only some nodes are searched, and none may be found.
    """
    study = plan.study
    stride = 2 ** (study.benchmark - min(study.ks[grid], _LOG2_MOST_NODES))
    evenly_spaced = np.arange(0, 2**study.benchmark + 1, stride)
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
