"""The walk through time. It knows no SDE, so Numba compiles it once and caches it for all."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

from levysim.engines.compiled import layout as at
from levysim.engines.compiled.arrivals import NOBODY, draw_window
from levysim.engines.compiled.events import take_jumps
from levysim.engines.compiled.integrate import integrals
from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, helper
from levysim.engines.scheme import PROGRESS, STOP


@helper()
def _reset(work: Any, seeds: Any, first: int) -> None:
    work.lanes = min(at.LANES, seeds.shape[2] - first)
    work.window = work.window_step = work.last_step = 0
    for grid in range(work.grid_count + 1):
        for row in range(at.GRID_ROWS):
            for lane in range(at.LANES):
                work.grids[grid, row, lane] = 0.0
        for lane in range(at.LANES):
            work.grids[grid, at.X, lane] = work.x0
            work.grids[grid, at.LOW, lane], work.grids[grid, at.HIGH, lane] = math.inf, -math.inf
    for grid in range(work.grid_count):
        work.source[grid] = at.CLEAN
        work.regular[at.STEP_END, grid] = work.regular[at.STEP_END + 2, grid] = 0.0
        work.regular[at.STEP_END + 1, grid] = work.variance_at_zero
        for lane in range(work.lanes):
            work.deepest[grid, lane] = 0
    for stream in range(4):
        for lane in range(work.lanes):
            for word in range(4):
                work.streams[stream, word, lane] = seeds[stream, word, first + lane]
            work.streams[stream, at.ARRIVAL, lane] = 0.0


@helper()
def _integrate_grid(work: Any, grid: int) -> None:
    rows, step = work.grids[grid], work.regular[:, grid]
    for lane in range(work.lanes):
        start = max(rows[at.TIME, lane], step[at.STEP_START])
        rows[at.SLOPE, lane], rows[at.MEAN, lane] = integrals(
            work, grid, rows[at.X, lane], start, step[at.STEP_END]
        )


@helper()
def _look_ahead(work: Any, node: int) -> None:
    """Many look-ups in a row overlap, where one at each node would hold up its step."""
    for i in range(at.NODES_AHEAD):
        piece, u = locate(work.clock_tables[0], work.horizon * ((node + i) * work.step_share))
        work.clocks_ahead[i, 0], work.clocks_ahead[i, 1] = value(piece, 0, u), value(piece, 1, u)


@helper(forceinline=True)
def _to_regular_node(work: Any, node: int, normals: Any) -> None:
    """Advance the benchmark, and then each coarse grid that has this node."""
    time = work.horizon * (node * work.step_share)
    ahead = np.uintp(node - 1) % np.uintp(at.NODES_AHEAD)
    if not ahead:
        _look_ahead(work, node)
    variance, compensator = work.clocks_ahead[ahead, 0], work.clocks_ahead[ahead, 1]
    for grid in range(work.grid_count):
        if node & (work.strides[grid] - 1):
            break
        if grid and work.own_clocks:
            piece, u = locate(work.clock_tables[grid], time)
            variance, compensator = value(piece, 0, u), value(piece, 1, u)
        step = work.regular[:, grid]
        for i in range(3):
            step[at.STEP_START + i] = step[at.STEP_END + i]
        step[at.STEP_END], step[at.STEP_END + 1] = time, variance
        step[at.STEP_END + 2] = compensator
        if work.node_count:
            _integrate_grid(work, grid)
        loop = work.step_loops[min(grid, 1), work.source[grid]]
        call(loop, (work.grids[grid], work.grids, normals, step, work.scratch), work.lanes)
        work.source[grid] = at.CLEAN


@helper()
def _record(works: Any, first: int, marks: Any, mark: Any, recorded: Any) -> None:
    work = works[marks.scheme[mark]]
    for lane in range(work.lanes):
        recorded[mark, 0, first + lane] = work.grids[0, at.X, lane]
        recorded[mark, 1, first + lane] = work.grids[marks.grid[mark], at.X, lane]


@helper()
def _start_block(works: Any, first: int, bridges: Any, block: Any) -> None:
    work, grid = works[bridges.starts.scheme[block]], bridges.starts.grid[block]
    work.regular[at.STEP_BLOCK, grid] = bridges.end_variance[block]
    for lane in range(work.lanes):
        work.grids[grid, at.W, lane] = bridges.increments[block, first + lane]


@helper()
def _collect(work: Any, scheme: int, first: int, out: Any) -> None:
    for lane in range(work.lanes):
        jumps = 0
        for grid in range(work.grid_count - 1, -1, -1):
            jumps += work.deepest[grid, lane]
            out.jumps[scheme, grid, first + lane] = jumps
            out.terminal[scheme, grid, first + lane] = work.grids[grid, at.X, lane]
            out.sup[scheme, grid, first + lane] = work.grids[grid, at.SUP, lane]


def _sweep(works: Any, seeds: Any, marks: Any, bridges: Any, monitor: Any, out: Any) -> None:
    """Fill `out` for all paths, LANES at a time. Returns early if the monitor says so."""
    shared, normals = works[0], works[0].normals
    for first in range(0, seeds.shape[2], at.LANES):
        for scheme in range(len(works)):
            _reset(works[scheme], seeds, first)
        mark = block = np.int64(0)
        for node in range(shared.steps + 1):
            if node & 1:
                arrays = shared.streams, normals, normals, normals, shared.scratch
                call(shared.normals_loop, arrays, shared.lanes)
            for scheme in range(len(works) if node else 0):
                # Through the jumps of this step, and then to the regular node at its end.
                work = works[scheme]
                while True:
                    if monitor[STOP]:
                        return
                    if work.first_waiting[node - work.window_step] != NOBODY:
                        take_jumps(work, node - work.window_step)
                    elif node > work.last_step:
                        draw_window(work, node)
                    else:
                        break
                _to_regular_node(work, node, normals[1 - (node & 1)])
            monitor[PROGRESS] += shared.lanes * shared.step_share if node else 0.0
            while mark < len(marks.step) and marks.step[mark] == node:
                _record(works, first, marks, mark, out.recorded)
                mark += 1
            while block < len(bridges.starts.step) and bridges.starts.step[block] == node:
                _start_block(works, first, bridges, block)
                block += 1
        for scheme in range(len(works)):
            _collect(works[scheme], scheme, first, out)


def _sources_digest() -> str:
    """Of every module whose code or constants can end up in the kernel."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for layer in ("model", "noise", "engines"):
        for path in sorted((package / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


# Numba names its cache after the function, and watches this file but none that it imports.
_sweep.__qualname__ += f"_{_sources_digest()}"
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
try:
    sweep = njit(cache=True, **_OPTIONS)(_sweep)
except RuntimeError:  # Numba found no writable folder for its cache
    sweep = njit(**_OPTIONS)(_sweep)
