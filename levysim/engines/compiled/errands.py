"""Steps to large jumps.

Lanes jump at different times. Each step is listed as an errand, with the addresses of its path and
its jump, and one vector loop does a whole list. The benchmark goes first, since a coarse step needs
its noises at the jump.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.arrivals import queue
from levysim.engines.compiled.integrate import integrate_to_jump
from levysim.engines.compiled.layout import (
    BENCHMARK,
    COARSE,
    JUMP_DRIVER,
    JUMP_SIZE,
    JUMP_TIME,
    LANES,
    MIXED,
    NOBODY,
    TICKETS_PER_STEP,
    TO_JUMP,
    WORD,
)
from levysim.engines.compiled.native import call, from_lane, helper, pointer
from levysim.engines.compiled.places import address, grid_of, jump_address, unread_at
from levysim.engines.interface import LOG_DRIVER, LOG_PATH, LOG_SIZE, LOG_STATES, LOG_TIME
from levysim.vector.instructions import WIDTH


@helper()
def take_jumps(work: Any, slot: int) -> None:
    """One jump of each lane that waits in `slot`. A lane with another in this step returns."""
    arrivals = work.arrivals
    fine = work.errands[BENCHMARK]
    coarse = work.errands[COARSE]
    waiting = arrivals.first_waiting[slot]
    arrivals.first_waiting[slot] = NOBODY
    count = coarse_count = deepest = np.int64(0)
    while waiting != NOBODY:
        seat = np.uintp(waiting)
        waiting = arrivals.next_waiting[seat]
        lane = np.uintp(work.lane_of_seat[seat])
        if lane >= np.uintp(work.lanes):  # it is retired, and leaves the queue
            continue
        cursor = np.uintp(arrivals.cursor[seat])
        kept = np.int64(arrivals.tickets[cursor, seat]) & (TICKETS_PER_STEP - 1)  # coarse grids
        jump = jump_address(work, cursor, seat)

        fine.paths[np.uintp(count)] = _path_address(work, 0, lane)
        fine.jump[np.uintp(count)] = jump
        count += 1
        # Listed even if it is not kept, and then overwritten: a branch would be mispredicted.
        _list(work, coarse_count, 1, lane, jump)
        for grid in range(2, kept + 1):
            _list(work, coarse_count + grid - 1, grid, lane, jump)
        coarse_count += kept
        deepest = max(deepest, kept)

        if work.scheme.measures_sup:
            _close_intervals(work, lane, kept)
        work.deepest[np.uintp(kept), seat] += 1
        arrivals.cursor[seat] += 1
        queue(work, seat, cursor + np.uintp(1))
    if not count:
        return

    for grid in range(deepest + 1):
        work.kind_of_step[grid] = MIXED
    _do(work, np.int64(BENCHMARK), count)
    if coarse_count:
        _fill_up(coarse.benchmark, coarse_count)
        _fill_up(coarse.regular, coarse_count)
        _do(work, np.int64(COARSE), coarse_count)
    if work.log.capacity and work.log.grid:
        _write_log(work, coarse, coarse_count)
    elif work.log.capacity:
        _write_log(work, fine, count)


@helper(forceinline=True)
def _path_address(work: Any, grid: Any, lane: Any) -> int:
    """That of a grid's record, shifted so that `lane` comes first in each row."""
    return address(work.places.grids, grid) + WORD * np.int64(lane)


@helper(forceinline=True)
def _grid_and_lane(work: Any, path_address: int) -> tuple[int, Any]:
    grid, offset = divmod(path_address - work.places.grids.first, work.places.grids.stride)
    return grid, np.uintp(offset // WORD)


@helper(forceinline=True)
def _list(work: Any, position: Any, grid: Any, lane: Any, jump: int) -> None:
    errands = work.errands[COARSE]
    place = np.uintp(position)
    errands.paths[place] = _path_address(work, grid, lane)
    errands.jump[place] = jump
    errands.benchmark[place] = _path_address(work, 0, lane)
    errands.regular[place] = address(work.places.regular, grid)


@helper(forceinline=True)
def _close_intervals(work: Any, lane: Any, kept: int) -> None:
    """`steps._close_interval` for one lane, on the grids that keep its jump."""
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
def _do(work: Any, role: Any, count: Any) -> None:
    """The listed errands of the benchmark, or of the coarse grids."""
    errands = work.errands[role]
    if work.scheme.rule_count:
        for i in range(count):
            grid, lane = _grid_and_lane(work, errands.paths[i])
            integrate_to_jump(work, grid, lane, pointer(errands.jump[i])[JUMP_TIME])
    _fill_up(errands.paths, count)
    _fill_up(errands.jump, count)
    regular = unread_at(work.places.regular.first)
    for first in range(0, count, LANES):
        records = from_lane(errands, first), regular, work.scheme.clock_tables[0]
        call(work.loops.steps[role, TO_JUMP], records, work.scratch, min(count - first, LANES))


@helper(forceinline=True)
def _fill_up(addresses: Any, count: int) -> None:
    """Repeat the last up to a whole vector. Such lanes write the same numbers to the same place."""
    last = addresses[np.uintp(count - 1)]
    for i in range(WIDTH):
        addresses[np.uintp(count + i)] = last


@helper()
def _write_log(work: Any, errands: Any, count: Any) -> None:
    """Add the jumps that were just taken."""
    log = work.log
    scheme = work.scheme
    entry_bytes = WORD * (LOG_STATES + scheme.state_count)
    for i in range(count):
        grid, lane = _grid_and_lane(work, errands.paths[i])
        jump = pointer(errands.jump[i])
        if grid != log.grid or (log.only_dates and jump[JUMP_SIZE]):
            continue
        if log.count == log.capacity:
            raise OverflowError("too many jumps for the log")
        entry = pointer(log.entries + log.count * entry_bytes)
        entry[LOG_PATH] = work.first_path + work.seat_of_lane[lane]
        entry[LOG_TIME] = jump[JUMP_TIME]
        entry[LOG_SIZE] = jump[JUMP_SIZE]
        entry[LOG_DRIVER] = jump[JUMP_DRIVER] if scheme.driver_count > 1 else 0.0
        for state in range(scheme.state_count):
            entry[LOG_STATES + state] = grid_of(work, grid).rows[state, lane]
        log.count += 1
