"""Steps to large jumps.

Lanes jump at different times. Each step is listed as an errand, with the addresses of its path and
its jump, and one vector loop does a whole list. The benchmark goes first, since a coarse step needs
its W and B at the jump.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.arrivals import queue
from levysim.engines.compiled.integrate import integrate_to_jump
from levysim.engines.compiled.layout import (
    BENCHMARK,
    COARSE,
    GRID,
    JUMP_FIELDS,
    LANES,
    MIXED,
    NOBODY,
    TICKETS_PER_STEP,
    TO_JUMP,
)
from levysim.engines.compiled.native import address_of, call, from_lane, helper, pointer
from levysim.engines.scheme import LOG_COLUMNS
from levysim.vector.instructions import WIDTH

_TIME, _SIZE = JUMP_FIELDS.index("time"), JUMP_FIELDS.index("size")
_GRID_BYTES = GRID.itemsize


@helper()
def take_jumps(work: Any, slot: int) -> None:
    """One jump of each lane that waits in `slot`. A lane with another in this step returns."""
    arrivals, walk = work.arrivals, work.walk
    fine, coarse = work.errands[BENCHMARK], work.errands[COARSE]
    waiting, takes_sup = arrivals.first_waiting[slot], work.scheme.takes_sup
    arrivals.first_waiting[slot] = NOBODY
    count = coarse_count = deepest = np.int64(0)
    while waiting != NOBODY:
        lane = np.uintp(waiting)
        waiting, cursor = arrivals.next_waiting[lane], np.uintp(arrivals.cursor[lane])
        kept = np.int64(arrivals.tickets[cursor, lane]) & (TICKETS_PER_STEP - 1)
        jump = address_of(arrivals.jumps[cursor, lane])
        fine.paths[np.uintp(count)] = address_of(from_lane(walk.grids[0], lane))
        fine.jump[np.uintp(count)] = jump
        count += 1
        # Listed even if it is not kept, and then overwritten: a branch would be mispredicted.
        _list(work, np.uintp(coarse_count), np.uintp(1), lane, jump)
        for grid in range(2, kept + 1):
            _list(work, np.uintp(coarse_count + grid - 1), np.uintp(grid), lane, jump)
        coarse_count, deepest = coarse_count + kept, max(deepest, kept)
        if takes_sup:
            _close_intervals(walk, lane, kept)
        walk.deepest[np.uintp(kept), lane] += 1
        arrivals.cursor[lane] += 1
        queue(arrivals, lane, cursor + np.uintp(1))
    for grid in range(deepest + 1):
        walk.source[grid] = MIXED
    _do(work, np.int64(BENCHMARK), count)
    if coarse_count:
        _fill_up(coarse.benchmark, coarse_count)
        _fill_up(coarse.regular, coarse_count)
        _do(work, np.int64(COARSE), coarse_count)
    if work.log.capacity:
        _write_log(
            work, coarse if work.log.grid else fine, coarse_count if work.log.grid else count
        )


@helper(forceinline=True)
def _list(work: Any, place: Any, grid: Any, lane: Any, jump: int) -> None:
    errands, walk = work.errands[COARSE], work.walk
    errands.paths[place], errands.jump[place] = address_of(from_lane(walk.grids[grid], lane)), jump
    errands.benchmark[place] = address_of(from_lane(walk.grids[0], lane))
    errands.regular[place] = address_of(from_lane(walk.regular, grid))


@helper(forceinline=True)
def _close_intervals(walk: Any, lane: Any, kept: int) -> None:
    """`steps._close_interval` for one lane, on the grids that keep its jump."""
    low = high = walk.grids[0].x[lane]
    for grid in range(1, kept + 1):
        own = walk.grids[np.uintp(grid)]
        low, high, x = min(low, own.low[lane]), max(high, own.high[lane]), own.x[lane]
        own.sup[lane] = max(own.sup[lane], max(high - x, x - low))
        own.low[lane], own.high[lane] = math.inf, -math.inf
    own = walk.grids[np.uintp(kept + 1)]
    own.low[lane], own.high[lane] = min(low, own.low[lane]), max(high, own.high[lane])


@helper()
def _do(work: Any, role: Any, count: Any) -> None:
    errands = work.errands[role]
    for i in range(count if work.quadrature.count else 0):
        grid, lane = _grid_and_lane(work, errands.paths[i])
        integrate_to_jump(work, grid, lane, pointer(errands.jump[i])[_TIME])
    _fill_up(errands.paths, count)
    _fill_up(errands.jump, count)
    for first in range(0, count, LANES):
        records = from_lane(errands, first), work.walk.regular, work.scheme
        call(work.loops.steps[role, TO_JUMP], records, work.scratch, min(count - first, LANES))


@helper(forceinline=True)
def _fill_up(addresses: Any, count: int) -> None:
    """Repeat the last up to a whole vector. Such lanes write the same numbers to the same place."""
    last = addresses[np.uintp(count - 1)]
    for i in range(WIDTH):
        addresses[np.uintp(count + i)] = last


@helper(forceinline=True)
def _grid_and_lane(work: Any, address: int) -> tuple[int, Any]:
    grid, offset = divmod(address - address_of(work.walk.grids[0]), _GRID_BYTES)
    return grid, np.uintp(offset // 8)


@helper()
def _write_log(work: Any, errands: Any, count: Any) -> None:
    """Add the jumps that were just taken."""
    log, entries = work.log, pointer(work.log.entries)
    for i in range(count):
        (grid, lane), jump = _grid_and_lane(work, errands.paths[i]), pointer(errands.jump[i])
        if grid == log.grid and not (log.only_dates and jump[_SIZE]):
            if log.count == log.capacity:
                raise OverflowError("too many jumps for the log")
            entry = LOG_COLUMNS * log.count
            entries[entry], entries[entry + 1] = work.first_path + lane, jump[_TIME]
            entries[entry + 2], entries[entry + 3] = work.walk.grids[grid].x[lane], jump[_SIZE]
            log.count += 1
