"""The kernel's loop over time: the counterpart of `scheme.path.simulate_paths`.

LANES paths advance together. In each step of the benchmark grid, the lanes with a jump inside it
step to their jumps (`jump_steps`). Then all lanes step to the regular node, on the benchmark and on
each coarse grid that has this node. The arithmetic is done by the loops of `loops`, which this code
calls by address.

Lanes share the time, so a free lane cannot start a new path. But the lanes are *compacted*: a path
that has ended is swapped with the last that still runs, and the loops then stop one lane earlier.
Its rows and its random streams move with it, and its jumps stay where they are.
"""

import math
from typing import Any

import numpy as np

from levysim.functionals.bookkeeping import OVER
from levysim.kernel.jump_steps import draw_window, start_drawing, take_jumps
from levysim.kernel.layout import (
    COARSE,
    END_TIME,
    FIRST_INTEGRAL,
    FULL,
    GUIDE,
    LANES,
    NODES_AHEAD,
    NONE,
    ROW,
    START_TIME,
    WORK,
    address,
    ahead_of,
    grid_of,
    opaque_at,
    regular_of,
    stream_of,
)
from levysim.kernel.native import Kernel, call, copy, helper, swap, wide_product
from levysim.kernel.quadrature import integrate_to_node
from levysim.scheme.engine import PROGRESS, STOP
from levysim.scheme.streams import STATE_WORDS

# Philox4x64-10, by Salmon, Moraes, Dror and Shaw (2011).
_ROUNDS = 10
_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)


# Checking every lane costs about as much as a step. A path wastes half of this many.
_STEPS_BETWEEN_COMPACTIONS = 8


_ROW_BYTES = ROW.itemsize


def _walk(
    memory: Any,
    seeds: Any,
    starts: Any,
    marks: Any,
    bridges: Any,
    monitor: Any,
    out: Any,
    integrates: bool | None,
) -> None:
    """Fill `out` for all paths, LANES at a time. Return early if the monitor says so.

    `integrates` is True or None. With None, Numba leaves out the quadratures, which few equations
    need and which would double its time to compile.
    """
    works = memory.view(WORK)  # as an argument, Numba would spend milliseconds on its type
    shared = works[0]
    streams = shared.arrays.streams.first
    between_compactions = _compaction_interval(shared.scheme)
    for first in range(0, starts.shape[1], LANES):
        for scheme in range(len(works)):
            _reset(works[scheme], seeds, starts, first)
        mark = block = np.int64(0)
        for node in range(shared.scheme.steps + 1):
            if node and shared.lanes:
                is_odd = node & 1
                if is_odd:  # normals come in pairs, so this draws for the next node too
                    call(shared.loops.draws, (opaque_at(streams),), shared.scratch, shared.lanes)
                draws = opaque_at(streams if is_odd else streams + _ROW_BYTES)
                for scheme in range(len(works)):
                    work = works[scheme]
                    while not monitor[STOP]:  # this step's jumps may lie in several windows
                        slot = node - work.arrivals.first_step
                        if work.arrivals.first_waiting[slot] != NONE:
                            take_jumps(work, slot, integrates)
                        elif node > work.arrivals.last_step:
                            draw_window(work, node)
                        else:
                            break
                    if monitor[STOP]:
                        return
                    _to_regular_node(work, node, draws, integrates)
                monitor[PROGRESS] += shared.path_count * shared.scheme.step_share
                if not node & (between_compactions - 1):
                    _compact(works, len(seeds[0]))
                    if not shared.lanes:
                        monitor[PROGRESS] += shared.path_count * (
                            1 - node * shared.scheme.step_share
                        )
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


KERNELS = {None: Kernel(_walk), True: Kernel(_walk, variant="_integrating")}


@helper()
def _reset(work: Any, seeds: Any, starts: Any, first: int) -> None:
    """Put the paths from `first` on into the lanes, at time 0."""
    scheme = work.scheme
    keys, numbers = seeds
    work.first_path = first
    work.path_count = work.lanes = min(LANES, len(numbers) - first)
    for path in range(LANES):
        work.path_of_lane[path] = work.lane_of_path[path] = path
    for grid in range(scheme.grid_count):
        paths = grid_of(work, grid)
        for row in range(len(starts)):
            # Spare lanes too, to keep them in the functions' usual range.
            _fill(paths.rows[row], starts[row, first])
            copy(starts[row, first:], paths.rows[row], work.lanes)
        for row in range(len(starts), scheme.first_integral_row):
            _fill(paths.rows[row], 0.0)
        _fill(paths.time, 0.0)
        _fill(paths.sup, 0.0)
        _fill(paths.low, math.inf)
        _fill(paths.high, -math.inf)
        work.jump_counts[grid, :] = 0
        work.kind_of_step[grid] = FULL

        regular = regular_of(work, grid)
        regular[GUIDE] = np.int64(scheme.integral_tables[grid].guide).view(np.float64)
        regular[END_TIME] = 0.0
        for column in range(scheme.integral_count):
            regular[FIRST_INTEGRAL + 2 * column + 1] = 0.0 if column else scheme.variance_at_zero
    for stream in range(len(keys)):
        _seed_lanes(
            stream_of(work, stream).words, keys[stream], numbers[first : first + work.lanes]
        )
    start_drawing(work)


@helper()
def _seed_lanes(words: Any, key: Any, paths: Any) -> None:
    """Write each path's SFC64 state into the four rows of `words`, as `streams.seeds` does.

    Through NumPy this would be a sixth of a short path's cost. Philox scrambles a counter of four
    words under a key. With the path's number in the counter, any path's seed comes directly.
    """
    for lane in range(len(paths)):
        # NumPy's Philox advances its counter before each block, so path 0 has the counter 1.
        a = np.uint64(paths[lane] + 1)
        b = c = d = np.uint64(0)
        first_key, second_key = key[0], key[1]
        for _ in range(_ROUNDS):
            high_a, low_a = wide_product(_MULTIPLIERS[0], a)
            high_c, low_c = wide_product(_MULTIPLIERS[1], c)
            a, b, c, d = high_c ^ b ^ first_key, low_c, high_a ^ d ^ second_key, low_a
            first_key += _KEY_STEPS[0]
            second_key += _KEY_STEPS[1]
        # SFC64's fourth word is a counter. The rows are typed as floats, and hold bare bits.
        for word, bits in enumerate((a, b, c, np.uint64(1))):
            words[word, lane] = np.uint64(bits).view(np.float64)


@helper(forceinline=True)
def _to_regular_node(work: Any, node: int, draws: Any, integrates: bool | None) -> None:
    """Advance the benchmark, and then each coarse grid that has this node."""
    scheme = work.scheme
    for grid in range(scheme.grid_count):
        stride = 1 << scheme.halvings[grid]
        if node & (stride - 1):
            break
        _begin_regular_step(work, grid, node)
        if integrates is not None and scheme.rule_count:
            integrate_to_node(work, grid)
        loop = work.loops.steps[min(grid, COARSE), work.kind_of_step[grid]]
        regular = opaque_at(address(work.arrays.regular, grid))
        call(
            loop, (grid_of(work, grid), grid_of(work, 0), draws, regular), work.scratch, work.lanes
        )
        work.kind_of_step[grid] = FULL


@helper(forceinline=True)
def _begin_regular_step(work: Any, grid: int, node: int) -> None:
    """Make the end of the grid's last step the start of the next, and `node` its end."""
    steps_taken = (node >> work.scheme.halvings[grid]) - 1
    index = np.uintp(steps_taken) % np.uintp(NODES_AHEAD)
    if not index:
        _look_ahead(work, grid, node)
    ahead = ahead_of(work, grid)
    regular = regular_of(work, grid)
    regular[START_TIME] = regular[END_TIME]
    regular[END_TIME] = ahead.time[index]
    for column in range(work.scheme.integral_count):
        start = FIRST_INTEGRAL + 2 * column
        regular[start] = regular[start + 1]
        regular[start + 1] = ahead.integrals[np.uintp(column), index]


@helper()
def _look_ahead(work: Any, grid: int, node: int) -> None:
    """Look up the time integrals at a grid's next regular nodes, from `node` on."""
    scheme = work.scheme
    ahead = ahead_of(work, grid)
    halvings = scheme.halvings[grid]
    for i in range(NODES_AHEAD):
        ahead.time[i] = scheme.horizon * ((node + (i << halvings)) * scheme.step_share)
    count = min(NODES_AHEAD, scheme.steps >> halvings)
    call(work.loops.integrals, (ahead, scheme.integral_tables[grid]), work.scratch, count)


@helper()
def _record(works: Any, first: int, marks: Any, mark: Any, recorded: Any) -> None:
    """Copy the states of the benchmark and of the marked grid into `recorded`."""
    work = works[marks.scheme[mark]]
    benchmark = grid_of(work, 0)
    marked = grid_of(work, marks.grid[mark])
    for state in range(work.scheme.state_count):
        _by_path(work, benchmark.rows[state], recorded[mark, 0, state, first:])
        _by_path(work, marked.rows[state], recorded[mark, 1, state, first:])


@helper()
def _start_block(works: Any, first: int, bridges: Any, block: Any) -> None:
    """Begin a transport block: store its end variances and the increments to reach."""
    work = works[bridges.starts.scheme[block]]
    scheme = work.scheme
    grid = bridges.starts.grid[block]
    block_variances = FIRST_INTEGRAL + 2 * scheme.integral_count
    for driver in range(scheme.driver_count):
        regular_of(work, grid)[block_variances + driver] = bridges.end_variance[block, driver]
        remaining = grid_of(work, grid).rows[scheme.first_noise_row + driver]
        for lane in range(work.lanes):
            remaining[lane] = bridges.increments[block, driver, first + work.path_of_lane[lane]]


@helper()
def _collect(work: Any, scheme: int, first: int, out: Any) -> None:
    """Copy one scheme's results at T into `out`."""
    last = work.scheme.grid_count - 1
    for grid in range(last, -1, -1):
        paths = grid_of(work, grid)
        counts = work.jump_counts[grid]
        if grid < last:  # a grid also keeps all jumps of the coarser ones
            for path in range(LANES):
                counts[path] += work.jump_counts[grid + 1, path]
        copy(counts, out.jumps[scheme, grid, first:], work.path_count)
        _by_path(work, paths.sup, out.sup[scheme, grid, first:])
        for row in range(out.ends.shape[2]):
            _by_path(work, paths.rows[row], out.ends[scheme, grid, row, first:])


@helper()
def _compaction_interval(scheme: Any) -> int:
    """Return the steps between two compactions: a power of 2, or more than there are.

    Only at a node of all grids is the sup up to date, and are the draws of a pair of nodes used up.
    """
    if scheme.status_row == NONE:
        return 2 * scheme.steps
    return max(_STEPS_BETWEEN_COMPACTIONS, 1 << scheme.halvings[scheme.grid_count - 1])


@helper()
def _compact(works: Any, stream_count: int) -> None:
    """Drop the paths that have ended in all schemes and on all grids, since these share lanes."""
    shared = works[0]
    statuses = grid_of(shared, 0).rows[shared.scheme.status_row]
    for lane in range(shared.lanes - 1, -1, -1):
        if statuses[lane] == OVER and _has_ended(works, lane):
            last = np.uintp(shared.lanes - 1)
            for scheme in range(len(works)):
                _exchange(works[scheme], np.uintp(lane), last)
                works[scheme].lanes -= 1
            for stream in range(stream_count):
                for word in range(STATE_WORDS):
                    swap(stream_of(shared, stream).words[word], np.uintp(lane), last)


@helper()
def _has_ended(works: Any, lane: int) -> bool:
    for scheme in range(len(works)):
        work = works[scheme]
        for grid in range(work.scheme.grid_count):
            if grid_of(work, grid).rows[work.scheme.status_row, lane] != OVER:
                return False
    return True


@helper()
def _exchange(work: Any, lane: Any, other: Any) -> None:
    for grid in range(work.scheme.grid_count):
        paths = grid_of(work, grid)
        swap(paths.time, lane, other)
        swap(paths.sup, lane, other)
        for row in range(work.scheme.row_count):
            swap(paths.rows[row], lane, other)
    swap(work.path_of_lane, lane, other)
    work.lane_of_path[work.path_of_lane[lane]] = lane
    work.lane_of_path[work.path_of_lane[other]] = other


@helper()
def _leave_the_queues(works: Any) -> None:
    """Empty the queues, in which a batch that ends early leaves paths waiting."""
    for scheme in range(len(works)):
        works[scheme].arrivals.first_waiting[:] = NONE


@helper(forceinline=True)
def _by_path(work: Any, row: Any, target: Any) -> None:
    """Copy a row into `target`, in the paths' original order."""
    if work.lanes == work.path_count:  # no path has moved
        copy(row, target, work.path_count)
    else:
        for path in range(work.path_count):
            target[path] = row[np.uintp(work.lane_of_path[path])]


@helper(forceinline=True)
def _fill(row: Any, value: float) -> None:
    for lane in range(LANES):
        row[lane] = value
