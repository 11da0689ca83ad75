"""The walk through time. It knows no SDE, so Numba compiles it once and caches it for all.

LANES paths advance together. In each step of the benchmark grid, the lanes with a jump inside it
step to their jumps (`errands`). Then all lanes step to the regular node, on the benchmark and on
each coarse grid that has this node. The arithmetic is done by the loops of `steps` and `draws`,
which this code calls by address. Paths that are over leave the lanes (`retiring`).
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.arrivals import draw_window, start_drawing
from levysim.engines.compiled.cache import Kernel
from levysim.engines.compiled.errands import take_jumps
from levysim.engines.compiled.integrate import integrate_to_node
from levysim.engines.compiled.layout import (
    CLEAN,
    COARSE,
    END_TIME,
    FIRST_CLOCK,
    GUIDE,
    LANES,
    NOBODY,
    NODES_AHEAD,
    ROW,
    START_TIME,
    WORK,
)
from levysim.engines.compiled.native import call, helper
from levysim.engines.compiled.places import (
    address,
    ahead_of,
    grid_of,
    regular_of,
    stream_of,
    unread_at,
)
from levysim.engines.compiled.retiring import look_interval, retire
from levysim.engines.compiled.seeding import seed_lanes
from levysim.engines.interface import PROGRESS, STOP

_ROW_BYTES = ROW.itemsize


@helper()
def _reset(work: Any, seeds: Any, starts: Any, first: int) -> None:
    """Put the paths from `first` on into the lanes, at time 0."""
    scheme = work.scheme
    keys, numbers = seeds
    work.first_path = first
    work.seats = work.lanes = min(LANES, len(numbers) - first)
    for seat in range(LANES):
        work.seat_of_lane[seat] = work.lane_of_seat[seat] = seat
    for grid in range(scheme.grid_count):
        paths = grid_of(work, grid)
        for row in range(len(starts)):
            # Spare lanes too, to keep them in the functions' usual range.
            _fill(paths.rows[row], starts[row, first])
            _copy(starts[row, first:], paths.rows[row], work.lanes)
        for row in range(len(starts), scheme.first_clock_row):
            _fill(paths.rows[row], 0.0)
        _fill(paths.time, 0.0)
        _fill(paths.sup, 0.0)
        _fill(paths.low, math.inf)
        _fill(paths.high, -math.inf)
        work.deepest[grid, :] = 0
        work.kind_of_step[grid] = CLEAN

        regular = regular_of(work, grid)
        regular[GUIDE] = np.int64(scheme.clock_tables[grid].guide).view(np.float64)
        regular[END_TIME] = 0.0
        for column in range(scheme.clock_count):
            regular[FIRST_CLOCK + 2 * column + 1] = 0.0 if column else scheme.variance_at_zero
    for stream in range(len(keys)):
        seed_lanes(stream_of(work, stream).words, keys[stream], numbers[first : first + work.lanes])
    start_drawing(work)


@helper()
def _look_ahead(work: Any, grid: int, node: int) -> None:
    """The clocks at a grid's next regular nodes, from `node` on."""
    scheme = work.scheme
    ahead = ahead_of(work, grid)
    halvings = scheme.halvings[grid]
    for i in range(NODES_AHEAD):
        ahead.time[i] = scheme.horizon * ((node + (i << halvings)) * scheme.step_share)
    count = min(NODES_AHEAD, scheme.steps >> halvings)
    call(work.loops.clocks, (ahead, scheme.clock_tables[grid]), work.scratch, count)


@helper(forceinline=True)
def _begin_regular_step(work: Any, grid: int, node: int) -> None:
    """The end of the grid's last step becomes the start, and `node` the end."""
    steps_taken = (node >> work.scheme.halvings[grid]) - 1
    place = np.uintp(steps_taken) % np.uintp(NODES_AHEAD)
    if not place:
        _look_ahead(work, grid, node)
    ahead = ahead_of(work, grid)
    regular = regular_of(work, grid)
    regular[START_TIME] = regular[END_TIME]
    regular[END_TIME] = ahead.time[place]
    for column in range(work.scheme.clock_count):
        start = FIRST_CLOCK + 2 * column
        regular[start] = regular[start + 1]
        regular[start + 1] = ahead.clocks[np.uintp(column), place]


@helper(forceinline=True)
def _to_regular_node(work: Any, node: int, draws: Any) -> None:
    """Advance the benchmark, and then each coarse grid that has this node."""
    scheme = work.scheme
    for grid in range(scheme.grid_count):
        stride = 1 << scheme.halvings[grid]
        if node & (stride - 1):
            break
        _begin_regular_step(work, grid, node)
        if scheme.rule_count:
            integrate_to_node(work, grid)
        loop = work.loops.steps[min(grid, COARSE), work.kind_of_step[grid]]
        regular = unread_at(address(work.places.regular, grid))
        call(
            loop, (grid_of(work, grid), grid_of(work, 0), draws, regular), work.scratch, work.lanes
        )
        work.kind_of_step[grid] = CLEAN


@helper(forceinline=True)
def _through_the_jumps(work: Any, node: int, monitor: Any) -> None:
    """Those in the step that ends at `node`. They may lie in several windows."""
    arrivals = work.arrivals
    while not monitor[STOP]:
        slot = node - arrivals.first_step
        if arrivals.first_waiting[slot] != NOBODY:
            take_jumps(work, slot)
        elif node > arrivals.last_step:
            draw_window(work, node)
        else:
            break


@helper()
def _leave_the_queues(works: Any) -> None:
    """A batch that ends early leaves paths waiting for their jumps."""
    for scheme in range(len(works)):
        works[scheme].arrivals.first_waiting[:] = NOBODY


@helper()
def _record(works: Any, first: int, marks: Any, mark: Any, recorded: Any) -> None:
    work = works[marks.scheme[mark]]
    benchmark = grid_of(work, 0)
    marked = grid_of(work, marks.grid[mark])
    for state in range(work.scheme.state_count):
        _by_seat(work, benchmark.rows[state], recorded[mark, 0, state, first:])
        _by_seat(work, marked.rows[state], recorded[mark, 1, state, first:])


@helper()
def _start_block(works: Any, first: int, bridges: Any, block: Any) -> None:
    work = works[bridges.starts.scheme[block]]
    scheme = work.scheme
    grid = bridges.starts.grid[block]
    block_variances = FIRST_CLOCK + 2 * scheme.clock_count
    for driver in range(scheme.driver_count):
        regular_of(work, grid)[block_variances + driver] = bridges.end_variance[block, driver]
        remaining = grid_of(work, grid).rows[scheme.first_noise_row + driver]
        for lane in range(work.lanes):
            remaining[lane] = bridges.increments[block, driver, first + work.seat_of_lane[lane]]


@helper()
def _collect(work: Any, scheme: int, first: int, out: Any) -> None:
    last = work.scheme.grid_count - 1
    for grid in range(last, -1, -1):
        paths = grid_of(work, grid)
        counts = work.deepest[grid]
        if grid < last:  # a grid also keeps all jumps of the coarser ones
            for seat in range(LANES):
                counts[seat] += work.deepest[grid + 1, seat]
        _copy(counts, out.jumps[scheme, grid, first:], work.seats)
        _by_seat(work, paths.sup, out.sup[scheme, grid, first:])
        for row in range(out.ends.shape[2]):
            _by_seat(work, paths.rows[row], out.ends[scheme, grid, row, first:])


@helper(forceinline=True)
def _by_seat(work: Any, row: Any, target: Any) -> None:
    if work.lanes == work.seats:  # no path has moved
        _copy(row, target, work.seats)
    else:
        for seat in range(work.seats):
            target[seat] = row[np.uintp(work.lane_of_seat[seat])]


@helper(forceinline=True)
def _copy(source: Any, target: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@helper(forceinline=True)
def _fill(row: Any, value: float) -> None:
    for lane in range(LANES):
        row[lane] = value


def _walk(
    memory: Any, seeds: Any, starts: Any, marks: Any, bridges: Any, monitor: Any, out: Any
) -> None:
    """Fill `out` for all paths, LANES at a time. Returns early if the monitor says so."""
    works = memory.view(WORK)  # as an argument, Numba would spend milliseconds on its type
    shared = works[0]
    streams = shared.places.streams.first
    between_looks = look_interval(shared.scheme)
    for first in range(0, starts.shape[1], LANES):
        for scheme in range(len(works)):
            _reset(works[scheme], seeds, starts, first)
        mark = block = np.int64(0)
        for node in range(shared.scheme.steps + 1):
            if node and shared.lanes:
                is_odd = node & 1
                if is_odd:  # normals come in pairs, so this draws for the next node too
                    call(shared.loops.draws, (unread_at(streams),), shared.scratch, shared.lanes)
                draws = unread_at(streams if is_odd else streams + _ROW_BYTES)
                for scheme in range(len(works)):
                    _through_the_jumps(works[scheme], node, monitor)
                    if monitor[STOP]:
                        return
                    _to_regular_node(works[scheme], node, draws)
                monitor[PROGRESS] += shared.seats * shared.scheme.step_share
                if not node & (between_looks - 1):
                    retire(works, len(seeds[0]))
                    if not shared.lanes:
                        monitor[PROGRESS] += shared.seats * (1 - node * shared.scheme.step_share)
                        _leave_the_queues(works)
            if not shared.lanes and mark == len(marks.step):
                break
            while mark < len(marks.step) and marks.step[mark] == node:
                _record(works, first, marks, mark, out.recorded)
                mark += 1
            while block < len(bridges.starts.step) and bridges.starts.step[block] == node:
                _start_block(works, first, bridges, block)
                block += 1
        for scheme in range(len(works)):
            _collect(works[scheme], scheme, first, out)


walk = Kernel(_walk)
