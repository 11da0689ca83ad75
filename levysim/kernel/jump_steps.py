"""The large jumps in the kernel: drawing them, queueing them, and stepping to them.

Jumps are drawn ahead, for one window of time. Each path then waits in a linked list, that of the
regular step which holds its next jump. These queues use a path's original index in the batch, so
compacting the lanes leaves them in place.

Paths jump at different times. So each step to a jump is listed by the addresses of its path and its
jump, and one vector loop takes a whole list. The benchmark goes first, since a coarse step needs
its noises at the jump.

Indices in hot loops are unsigned, which spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np

from levysim.kernel.layout import (
    BENCHMARK,
    COARSE,
    JUMP_DRIVER,
    JUMP_SIZE,
    JUMP_TIME,
    KEYS_PER_STEP,
    LANES,
    MAX_CANDIDATES,
    MIXED,
    NEVER,
    NONE,
    TO_JUMP,
    WINDOW_END,
    WINDOW_EVENT_SET,
    WINDOW_FIELDS,
    WINDOW_IS_DATE,
    WORD,
    address,
    grid_of,
    jump_address,
    opaque_at,
)
from levysim.kernel.native import call, from_lane, helper, pointer, prefetch, swap
from levysim.kernel.quadrature import integrate_to_jump
from levysim.scheme.engine import LOG_DRIVER, LOG_PATH, LOG_SIZE, LOG_STATES, LOG_TIME
from levysim.scheme.streams import STATE_WORDS
from levysim.simd.instructions import WIDTH


@helper()
def start_drawing(work: Any) -> None:
    """Draw every lane's first arrival."""
    arrivals = work.arrivals
    drawing = arrivals.drawing
    arrivals.window = arrivals.first_step = arrivals.last_step = 0
    for path in range(LANES):
        drawing.path[path] = path
        drawing.time[path] = math.inf
    if work.loops.first_arrival:
        _draw(work, work.loops.first_arrival, work.lanes)


@helper()
def draw_window(work: Any, step: int) -> None:
    """Draw every path's jumps in the next window, and queue each path for its first."""
    scheme = work.scheme
    arrivals = work.arrivals
    drawing = arrivals.drawing
    windows = pointer(scheme.windows)
    window = WINDOW_FIELDS * arrivals.window
    end = windows[window + WINDOW_END]
    is_date = windows[window + WINDOW_IS_DATE]
    drawing.event_set = windows[window + WINDOW_EVENT_SET]
    drawing.window_end = end
    drawing.first_step = step
    arrivals.window += 1
    arrivals.first_step = step
    arrivals.last_step = math.floor(end / scheme.horizon * scheme.steps)
    arrivals.cursor[:] = 0
    count = work.path_count
    if work.lanes < work.path_count:
        for index in range(work.path_count):
            if work.lane_of_path[drawing.path[index]] >= work.lanes:
                drawing.time[index] = math.inf  # a path that has ended has no more jumps
    for _ in range(MAX_CANDIDATES - 2):  # leaving room for a date, and for the end of the queue
        count = _move_to_front(drawing, count, end)
        if not count:
            break
        _draw_round(work, work.loops.candidates, drawing.path, count)
    else:
        raise OverflowError("too many jumps in one window")
    if is_date:
        _draw_round(work, work.loops.date, work.path_of_lane, work.lanes)
    for lane in range(work.lanes):
        path = np.uintp(work.path_of_lane[lane])
        arrivals.keys[np.uintp(arrivals.cursor[path]), path] = NEVER * KEYS_PER_STEP
        arrivals.cursor[path] = 0
        _enqueue(work, path, np.uintp(0))


@helper()
def take_jumps(work: Any, slot: int, integrates: bool | None) -> None:
    """Take one jump of each path that waits in `slot`, and queue it for its next."""
    arrivals = work.arrivals
    fine = work.jump_steps[BENCHMARK]
    coarse = work.jump_steps[COARSE]
    waiting = arrivals.first_waiting[slot]
    arrivals.first_waiting[slot] = NONE
    count = coarse_count = coarsest = np.int64(0)
    while waiting != NONE:
        path = np.uintp(waiting)
        waiting = arrivals.next_waiting[path]
        lane = np.uintp(work.lane_of_path[path])
        if lane >= np.uintp(work.lanes):  # it has ended, and leaves the queue
            continue
        cursor = np.uintp(arrivals.cursor[path])
        kept = np.int64(arrivals.keys[cursor, path]) & (KEYS_PER_STEP - 1)  # coarse grids
        jump = jump_address(work, cursor, path)

        fine.paths[np.uintp(count)] = _path_address(work, 0, lane)
        fine.jump[np.uintp(count)] = jump
        count += 1
        # Listed even if it is not kept, and then overwritten: a branch would be mispredicted.
        _list_coarse_step(work, coarse_count, 1, lane, jump)
        for grid in range(2, kept + 1):
            _list_coarse_step(work, coarse_count + grid - 1, grid, lane, jump)
        coarse_count += kept
        coarsest = max(coarsest, kept)

        if work.scheme.measures_sup:
            _update_sup(work, lane, kept)
        work.jump_counts[np.uintp(kept), path] += 1
        arrivals.cursor[path] += 1
        _enqueue(work, path, cursor + np.uintp(1))
    if not count:
        return

    for grid in range(coarsest + 1):
        work.kind_of_step[grid] = MIXED
    _run_steps(work, np.int64(BENCHMARK), count, integrates)
    if coarse_count:
        _pad(coarse.benchmark, coarse_count)
        _pad(coarse.regular, coarse_count)
        _run_steps(work, np.int64(COARSE), coarse_count, integrates)
    if work.log.capacity and work.log.grid:
        _write_log(work, coarse, coarse_count)
    elif work.log.capacity:
        _write_log(work, fine, count)


@helper()
def _move_to_front(drawing: Any, count: Any, end: float) -> Any:
    """Among the first `count` entries, move forward and count those that arrive by `end`."""
    for i in range(count - 1, -1, -1):
        index = np.uintp(i)
        if not drawing.time[index] <= end:
            count -= 1
            for word in range(STATE_WORDS):
                swap(drawing.words[word], index, np.uintp(count))
            swap(drawing.count, index, np.uintp(count))
            swap(drawing.time, index, np.uintp(count))
            swap(drawing.path, index, np.uintp(count))
    return count


@helper()
def _draw_round(work: Any, loop: int, paths: Any, count: Any) -> None:
    """Draw a candidate for the first `count` paths. Spare lanes write to unused records."""
    arrivals = work.arrivals
    drawing = arrivals.drawing
    whole_vectors = count + -count % WIDTH
    for i in range(whole_vectors):
        path = np.uintp(paths[i])
        drawing.jump[i] = jump_address(work, arrivals.cursor[path], path)
    _draw(work, loop, count)
    for i in range(count):
        # A candidate that is no jump has a negative key, and the next overwrites it.
        path = np.uintp(paths[i])
        key = np.int32(drawing.key[i])
        arrivals.keys[np.uintp(arrivals.cursor[path]), path] = key
        arrivals.cursor[path] += key >= 0


@helper(forceinline=True)
def _draw(work: Any, loop: int, count: int) -> None:
    radius_tables = opaque_at(work.arrays.radius_tables.first)
    streams = opaque_at(work.arrays.streams.first)
    records = work.arrivals.drawing, work.scheme.integral_tables[0], radius_tables, streams
    call(loop, records, work.scratch, count)


@helper(forceinline=True)
def _enqueue(work: Any, path: Any, cursor: Any) -> None:
    """Put a path first in the list of the step that holds its jump number `cursor`."""
    arrivals = work.arrivals
    slot = np.uintp(arrivals.keys[cursor, path]) // np.uintp(KEYS_PER_STEP)
    prefetch(jump_address(work, cursor, path))
    arrivals.next_waiting[path] = arrivals.first_waiting[slot]
    arrivals.first_waiting[slot] = path


@helper(forceinline=True)
def _path_address(work: Any, grid: Any, lane: Any) -> int:
    """Return the address of a grid's record, shifted so that `lane` comes first in each row."""
    return address(work.arrays.grids, grid) + WORD * np.int64(lane)


@helper(forceinline=True)
def _grid_and_lane(work: Any, path_address: int) -> tuple[int, Any]:
    grid, offset = divmod(path_address - work.arrays.grids.first, work.arrays.grids.stride)
    return grid, np.uintp(offset // WORD)


@helper(forceinline=True)
def _list_coarse_step(work: Any, position: Any, grid: Any, lane: Any, jump: int) -> None:
    jump_steps = work.jump_steps[COARSE]
    index = np.uintp(position)
    jump_steps.paths[index] = _path_address(work, grid, lane)
    jump_steps.jump[index] = jump
    jump_steps.benchmark[index] = _path_address(work, 0, lane)
    jump_steps.regular[index] = address(work.arrays.regular, grid)


@helper(forceinline=True)
def _update_sup(work: Any, lane: Any, kept: int) -> None:
    """Do `loops._update_sup` for one lane, on the grids that keep its jump."""
    row = np.uintp(work.scheme.observed_row)
    low = high = grid_of(work, 0).rows[row, lane]
    for grid in range(1, kept + 1):
        paths = grid_of(work, grid)
        low = min(low, paths.low[lane])
        high = max(high, paths.high[lane])
        observed = paths.rows[row, lane]
        paths.sup[lane] = max(paths.sup[lane], max(high - observed, observed - low))
        paths.low[lane] = math.inf
        paths.high[lane] = -math.inf
    coarser = grid_of(work, kept + 1)
    coarser.low[lane] = min(low, coarser.low[lane])
    coarser.high[lane] = max(high, coarser.high[lane])


@helper()
def _run_steps(work: Any, role: Any, count: Any, integrates: bool | None) -> None:
    """Take the listed steps of the benchmark, or of the coarse grids."""
    jump_steps = work.jump_steps[role]
    if integrates is not None and work.scheme.rule_count:
        for i in range(count):
            grid, lane = _grid_and_lane(work, jump_steps.paths[i])
            integrate_to_jump(work, grid, lane, pointer(jump_steps.jump[i])[JUMP_TIME])
    _pad(jump_steps.paths, count)
    _pad(jump_steps.jump, count)
    regular = opaque_at(work.arrays.regular.first)
    for first in range(0, count, LANES):
        records = from_lane(jump_steps, first), regular, work.scheme.integral_tables[0]
        call(work.loops.steps[role, TO_JUMP], records, work.scratch, min(count - first, LANES))


@helper(forceinline=True)
def _pad(addresses: Any, count: int) -> None:
    """Repeat the last address up to a whole vector. Those lanes repeat the same stores."""
    last = addresses[np.uintp(count - 1)]
    for i in range(WIDTH):
        addresses[np.uintp(count + i)] = last


@helper()
def _write_log(work: Any, jump_steps: Any, count: Any) -> None:
    """Log the jumps that were just taken."""
    log = work.log
    scheme = work.scheme
    entry_bytes = WORD * (LOG_STATES + scheme.state_count)
    for i in range(count):
        grid, lane = _grid_and_lane(work, jump_steps.paths[i])
        jump = pointer(jump_steps.jump[i])
        if grid != log.grid or (log.only_dates and jump[JUMP_SIZE]):
            continue
        if log.count == log.capacity:
            raise OverflowError("too many jumps for the log")
        entry = pointer(log.entries + log.count * entry_bytes)
        entry[LOG_PATH] = work.first_path + work.path_of_lane[lane]
        entry[LOG_TIME] = jump[JUMP_TIME]
        entry[LOG_SIZE] = jump[JUMP_SIZE]
        entry[LOG_DRIVER] = jump[JUMP_DRIVER] if scheme.driver_count > 1 else 0.0
        for state in range(scheme.state_count):
            entry[LOG_STATES + state] = grid_of(work, grid).rows[state, lane]
        log.count += 1
