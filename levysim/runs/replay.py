"""Chosen paths again, with every node: for whole paths, and to see where one failed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.engines.scheme import Log, Monitor, Schedule
from levysim.engines.solver import Solution
from levysim.runs.executors import in_background
from levysim.study.plan import Plan

_LOG2_MOST_NODES = 16  # regular ones, in one search for a failure


class Nodes(NamedTuple):
    """One path on one grid, in order of time."""

    times: Floats
    states: Floats
    sizes: Floats  # of the jump at each node, or 0


class Failure(NamedTuple):
    """The step in which a path ceased to be finite."""

    grid: int
    start: float
    x: float
    end: float
    size: float  # of the jump at its end, or 0


def replayed(
    plan: Plan,
    engine: str,
    paths: Sequence[int],
    marks: Schedule | None = None,
    log: Log | None = None,
) -> Solution:
    monitor = Monitor()
    try:
        return in_background(
            lambda: plan.solver(engine).solve(plan.study.seed, paths, marks, monitor, log)
        )
    finally:
        monitor.stop()


def with_jumps(
    plan: Plan, engine: str, paths: Sequence[int], grid: int, steps: Integers
) -> list[list[Nodes]]:
    """By method and path: the regular nodes at these benchmark steps, and all other nodes."""
    methods = range(len(plan.methods))
    marks = Schedule.of({(m, grid): steps for m in methods})
    solution = replayed(plan, engine, paths, marks, Log(grid, only_dates=False))
    regular_times = plan.study.sde.horizon * (steps / 2**plan.study.benchmark)

    def merged(regular: Floats, logged: Floats) -> Nodes:
        _, times, states, sizes = logged.T
        # A jump at a regular node comes before it. A date there is that same node.
        kept = (sizes != 0) | ~np.isin(times, regular_times)
        nodes = np.hstack(
            [[times[kept], states[kept], sizes[kept]], [regular_times, regular, 0 * steps]]
        )
        return Nodes(*nodes[:, np.argsort(nodes[0], kind="stable")])

    def of_method(m: int) -> list[Nodes]:
        regular, logged = solution.recorded[marks.belongs_to(m, grid), 1], solution.logged[m]
        parts = np.split(logged, np.searchsorted(logged[:, 0], np.arange(1, len(paths))))
        return [merged(regular[:, i], part) for i, part in enumerate(parts)]

    return [of_method(m) for m in methods]


def failure(plan: Plan, engine: str, method: int, grid: int, path: int) -> Failure:
    """Of a path that is not finite at T. A fine grid is searched in two rounds."""
    k, steps = plan.study.ks[grid], 2**plan.study.benchmark
    own_stride, stride = steps >> k, steps >> min(k, _LOG2_MOST_NODES)
    marked = np.arange(0, steps + 1, stride)
    nodes = with_jumps(plan, engine, [path], grid, marked)[method][0]
    if stride > own_stride:
        time = nodes.times[np.argmin(np.isfinite(nodes.states))]
        near = round(time / plan.study.sde.horizon * steps / stride) * stride
        closer = np.arange(max(near - 2 * stride, 0), min(near + stride, steps), own_stride)
        nodes = with_jumps(plan, engine, [path], grid, np.union1d(marked, closer))[method][0]
    first = int(np.argmin(np.isfinite(nodes.states)))
    last = max(first - 1, 0)
    return Failure(
        grid, nodes.times[last], nodes.states[last], nodes.times[first], nodes.sizes[first]
    )
