"""The walk through time. It knows no SDE, so Numba compiles it once and caches it for all."""

import math
from typing import Any

from numba import njit

from levysim.engines.compiled import layout as at
from levysim.engines.compiled.events import NOBODY, draw_window, take_jumps
from levysim.engines.compiled.integrate import integrals
from levysim.engines.compiled.jit import call
from levysim.engines.compiled.lookup import locate, value
from levysim.engines.scheme import PROGRESS, STOP


@njit(error_model="numpy")
def _reset(work: Any, seeds: Any, first: int) -> None:
    for grid in range(work.grid_count + 1):
        for row in range(at.GRID_ROWS):
            for lane in range(at.LANES):
                work.grids[grid, row, lane] = 0.0
        for lane in range(at.LANES):
            work.grids[grid, at.X, lane] = work.x0
            work.grids[grid, at.LOW, lane], work.grids[grid, at.HIGH, lane] = math.inf, -math.inf
    for grid in range(work.grid_count):
        work.source[grid] = at.CLEAN
        work.regular[grid, at.STEP_END] = work.regular[grid, at.STEP_END + 2] = 0.0
        work.regular[grid, at.STEP_END + 1] = work.variance_at_zero
        for lane in range(work.lanes):
            work.deepest[lane, grid] = 0
    for stream in range(4):
        for lane in range(work.lanes):
            for word in range(4):
                work.streams[stream, word, lane] = seeds[stream, word, first + lane]
            work.streams[stream, at.ARRIVAL, lane] = 0.0


@njit(error_model="numpy")
def _integrate_grid(work: Any, grid: int) -> None:
    rows, step = work.grids[grid], work.regular[grid]
    for lane in range(work.lanes):
        start = max(rows[at.TIME, lane], step[at.STEP_START])
        rows[at.SLOPE, lane], rows[at.MEAN, lane] = integrals(
            work, grid, rows[at.X, lane], start, step[at.STEP_END]
        )


@njit(error_model="numpy", forceinline=True)
def _to_regular_node(work: Any, node: int) -> None:
    """Advance the benchmark, and then each coarse grid that has this node."""
    if node & 1:
        call(work.normals_loop, work.streams, work.normals, work.normals, work.normals, work.lanes)
    normals = work.normals[1 - (node & 1)]
    time = work.horizon * (node / work.steps)
    table, variance, compensator = 0, 0.0, 0.0
    for grid in range(work.grid_count):
        if node & (work.strides[grid] - 1):
            break
        if work.clock_tables[grid] != table:
            table = work.clock_tables[grid]
            piece, u = locate(table, time)
            variance, compensator = value(piece, 0, u), value(piece, 1, u)
        step = work.regular[grid]
        for i in range(3):
            step[at.STEP_START + i] = step[at.STEP_END + i]
        step[at.STEP_END], step[at.STEP_END + 1] = time, variance
        step[at.STEP_END + 2] = compensator
        if work.node_count:
            _integrate_grid(work, grid)
        loop = work.step_loops[min(grid, 1), work.source[grid]]
        call(loop, work.grids[grid], work.grids, normals, step, work.lanes)
        work.source[grid] = at.CLEAN


@njit(error_model="numpy")
def _record(work: Any, first: int, node: int, mark: int, marks: Any, recorded: Any) -> int:
    while mark < len(marks.step) and marks.step[mark] == node:
        for lane in range(work.lanes):
            recorded[mark, 0, first + lane] = work.grids[0, at.X, lane]
            recorded[mark, 1, first + lane] = work.grids[marks.grid[mark], at.X, lane]
        mark += 1
    return mark


@njit(error_model="numpy")
def _start_blocks(work: Any, first: int, node: int, block: int, bridges: Any) -> int:
    while block < len(bridges.starts.step) and bridges.starts.step[block] == node:
        grid = bridges.starts.grid[block]
        work.regular[grid, at.STEP_BLOCK] = bridges.end_variance[block]
        for lane in range(work.lanes):
            work.grids[grid, at.W, lane] = bridges.increments[block, first + lane]
        block += 1
    return block


@njit(error_model="numpy")
def _collect(work: Any, first: int, out: Any) -> None:
    for lane in range(work.lanes):
        jumps = 0
        for grid in range(work.grid_count - 1, -1, -1):
            jumps += work.deepest[lane, grid]
            out.jumps[grid, first + lane] = jumps
            out.terminal[grid, first + lane] = work.grids[grid, at.X, lane]
            out.sup[grid, first + lane] = work.grids[grid, at.SUP, lane]


def _sweep(
    works: Any, seeds: Any, windows: Any, marks: Any, bridges: Any, monitor: Any, out: Any
) -> None:
    """Fill `out` for all paths, LANES at a time. Returns early if the monitor says so."""
    work, paths = works[0], seeds.shape[2]
    for first in range(0, paths, at.LANES):
        work.lanes = min(at.LANES, paths - first)
        _reset(work, seeds, first)
        mark = _record(work, first, 0, 0, marks, out.recorded)
        block = _start_blocks(work, first, 0, 0, bridges)
        node, previous_end = 1, 0.0
        for end in windows:
            draw_window(work, end, node)
            last = math.floor(end / work.horizon * work.steps)
            while True:
                while work.first_waiting[node - work.window_step] != NOBODY:
                    take_jumps(work, node - work.window_step)
                if monitor[STOP]:
                    return
                if node > last:
                    break
                _to_regular_node(work, node)
                if mark < len(marks.step) and marks.step[mark] == node:
                    mark = _record(work, first, node, mark, marks, out.recorded)
                if block < len(bridges.starts.step) and bridges.starts.step[block] == node:
                    block = _start_blocks(work, first, node, block, bridges)
                node += 1
            monitor[PROGRESS] += work.lanes * (end - previous_end) / work.horizon
            previous_end = end
        _collect(work, first, out)


try:
    sweep = njit(nogil=True, error_model="numpy", cache=True)(_sweep)
except RuntimeError:  # Numba found no writable folder for its cache
    sweep = njit(nogil=True, error_model="numpy")(_sweep)
