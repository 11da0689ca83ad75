"""The walk through time. It knows no SDE, so Numba compiles it once and caches it for all.

LANES paths advance together. In each step of the benchmark grid, the lanes with a jump inside it
step to their jumps (`events`). Then all lanes step to the regular node, on the benchmark and on
each coarse grid that has this node. The arithmetic is done by the loops of `steps` and `draws`,
which this code calls by address.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.arrivals import draw_window, start_drawing
from levysim.engines.compiled.cache import Kernel
from levysim.engines.compiled.events import take_jumps
from levysim.engines.compiled.integrate import integrate_to_node
from levysim.engines.compiled.layout import (
    CLEAN,
    COARSE,
    LANES,
    NOBODY,
    NODES_AHEAD,
    WORK,
)
from levysim.engines.compiled.native import call, from_lane, helper
from levysim.engines.compiled.seeding import seed_lanes
from levysim.engines.scheme import PROGRESS, STOP


@helper()
def _reset(work: Any, seeds: Any, starts: Any, first: int) -> None:
    walk, scheme, (keys, paths) = work.walk, work.scheme, seeds
    work.first_path, work.lanes = first, min(LANES, len(paths) - first)
    for grid in range(scheme.grid_count):
        own = walk.grids[grid]
        own.x[:] = starts[0, first]  # spare lanes too, to keep them in the functions' usual range
        _copy(starts[0, first:], own.x, work.lanes)
        for tally in range(scheme.tally_count):
            own.tallies[tally, :] = 0.0
            if tally + 1 < len(starts):
                _copy(starts[tally + 1, first:], own.tallies[tally], work.lanes)
        for lane in range(LANES):
            own.last.time[lane] = own.last.w[lane] = own.last.b[lane] = own.sup[lane] = 0.0
            own.low[lane], own.high[lane], walk.deepest[grid, lane] = math.inf, -math.inf, 0
        walk.source[grid] = CLEAN
        walk.regular.guide[grid] = np.int64(scheme.clock_tables[grid].guide).view(np.float64)
        walk.regular.end.time[grid] = walk.regular.end.compensator[grid] = 0.0
        walk.regular.end.variance[grid] = scheme.variance_at_zero
    for stream in range(len(keys)):
        words = work.noise.generators[scheme.streams[stream]].words
        seed_lanes(words, keys[stream], paths[first : first + work.lanes])
    start_drawing(work)


@helper()
def _look_ahead(work: Any, grid: int, node: int) -> None:
    """The clocks at a grid's next regular nodes, from `node` on."""
    scheme, ahead, halvings = work.scheme, work.walk.ahead[grid], work.scheme.halvings[grid]
    for i in range(NODES_AHEAD):
        ahead.time[i] = scheme.horizon * ((node + (i << halvings)) * scheme.step_share)
    count = min(NODES_AHEAD, scheme.steps >> halvings)
    call(work.loops.clocks, (ahead, scheme.clock_tables[grid]), work.scratch, count)


@helper(forceinline=True)
def _to_regular_node(work: Any, node: int, normals: Any) -> None:
    """Advance the benchmark, and then each coarse grid that has this node."""
    walk, scheme = work.walk, work.scheme
    start, end = walk.regular.start, walk.regular.end
    for grid in range(scheme.grid_count):
        halvings = scheme.halvings[grid]
        if node & ((1 << halvings) - 1):
            break
        ahead, place = walk.ahead[grid], np.uintp((node >> halvings) - 1) % np.uintp(NODES_AHEAD)
        if not place:
            _look_ahead(work, grid, node)
        start.time[grid], end.time[grid] = end.time[grid], ahead.time[place]
        start.variance[grid], end.variance[grid] = end.variance[grid], ahead.variance[place]
        start.compensator[grid] = end.compensator[grid]
        end.compensator[grid] = ahead.compensator[place]
        if work.quadrature.count:
            integrate_to_node(work, grid)
        loop = work.loops.steps[min(grid, COARSE), walk.source[grid]]
        records = walk.grids[grid], walk.grids[0], normals, from_lane(walk.regular, grid)
        call(loop, records, work.scratch, work.lanes)
        walk.source[grid] = CLEAN


@helper()
def _record(works: Any, first: int, marks: Any, mark: Any, recorded: Any) -> None:
    work = works[marks.scheme[mark]]
    for lane in range(work.lanes):
        recorded[mark, 0, first + lane] = work.walk.grids[0].x[lane]
        recorded[mark, 1, first + lane] = work.walk.grids[marks.grid[mark]].x[lane]


@helper()
def _start_block(works: Any, first: int, bridges: Any, block: Any) -> None:
    work, grid = works[bridges.starts.scheme[block]], bridges.starts.grid[block]
    work.walk.regular.block_variance[grid] = bridges.end_variance[block]
    for lane in range(work.lanes):
        work.walk.grids[grid].last.w[lane] = bridges.increments[block, first + lane]


@helper()
def _collect(work: Any, scheme: int, first: int, out: Any) -> None:
    walk, last = work.walk, work.scheme.grid_count - 1
    for grid in range(last, -1, -1):
        own, counts = walk.grids[grid], walk.deepest[grid]
        for lane in range(LANES if grid < last else 0):
            counts[lane] += walk.deepest[grid + 1, lane]
        _copy(counts, out.jumps[scheme, grid, first:], work.lanes)
        _copy(own.x, out.terminal[scheme, grid, first:], work.lanes)
        _copy(own.sup, out.sup[scheme, grid, first:], work.lanes)
        for tally in range(out.tallies.shape[2]):
            _copy(own.tallies[tally], out.tallies[scheme, grid, tally, first:], work.lanes)


@helper(forceinline=True)
def _copy(source: Any, target: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


def _sweep(
    memory: Any, seeds: Any, starts: Any, marks: Any, bridges: Any, monitor: Any, out: Any
) -> None:
    """Fill `out` for all paths, LANES at a time. Returns early if the monitor says so."""
    works = memory.view(WORK)  # as an argument, Numba would spend milliseconds on its type
    shared = works[0]
    for first in range(0, starts.shape[1], LANES):
        for scheme in range(len(works)):
            _reset(works[scheme], seeds, starts, first)
        mark = block = np.int64(0)
        for node in range(shared.scheme.steps + 1):
            if node & 1:
                call(shared.loops.normals, (shared.noise,), shared.scratch, shared.lanes)
            for scheme in range(len(works) if node else 0):
                # Through the jumps of this step, and then to the regular node at its end.
                work = works[scheme]
                arrivals = work.arrivals
                while True:
                    if monitor[STOP]:
                        return
                    if arrivals.first_waiting[node - arrivals.first_step] != NOBODY:
                        take_jumps(work, node - arrivals.first_step)
                    elif node > arrivals.last_step:
                        draw_window(work, node)
                    else:
                        break
                _to_regular_node(work, node, shared.noise.normals[1 - (node & 1)])
            monitor[PROGRESS] += shared.lanes * shared.scheme.step_share if node else 0.0
            while mark < len(marks.step) and marks.step[mark] == node:
                _record(works, first, marks, mark, out.recorded)
                mark += 1
            while block < len(bridges.starts.step) and bridges.starts.step[block] == node:
                _start_block(works, first, bridges, block)
                block += 1
        for scheme in range(len(works)):
            _collect(works[scheme], scheme, first, out)


sweep = Kernel(_sweep)
