"""Steps to large jumps.

Lanes jump at different times. Their states are copied side by side into a staging area, advanced
together by one vector loop, and copied back.

Indices are unsigned where it is hot, which spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled import layout as at
from levysim.engines.compiled.arrivals import NOBODY, queue
from levysim.engines.compiled.integrate import integrals
from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, choose, helper


@helper()
def take_jumps(work: Any, slot: int) -> None:
    """One jump of each lane that waits in `slot`. A lane with another in this step returns."""
    waiting, count = work.first_waiting[slot], np.int64(0)
    work.first_waiting[slot] = NOBODY
    while waiting != NOBODY:
        lane, place = np.uintp(waiting), np.uintp(count)
        jump, before = work.jumps[np.uintp(work.cursor[lane]), lane], work.before_jump[place]
        for row in range(at.COMPENSATOR + 1):
            before[row] = work.grids[0, row, lane]
        _stage(work, place, np.uintp(0), lane, jump, jump[at.JUMP_CLOCKS], jump[at.JUMP_CLOCKS + 1])
        work.jumping[place] = lane
        waiting, count = work.next_waiting[lane], count + 1
    _take_staged_steps(work, np.int64(0), count)

    staged = np.int64(0)
    for i in range(count):
        lane, before = np.uintp(work.jumping[i]), work.before_jump[i]
        jump = work.jumps[np.uintp(work.cursor[lane]), lane]
        kept = _close_intervals(work, lane, jump, before[at.X])
        work.deepest[np.uintp(kept), lane] += 1
        if kept and not work.own_clocks:
            _step_across_grids(work, lane, jump, before)
        else:
            for grid in range(1, kept + 1):
                piece, u = locate(work.clock_tables[grid], jump[at.JUMP_TIME])
                clocks = value(piece, 0, u), value(piece, 1, u)
                _stage(work, np.uintp(staged), np.uintp(grid), lane, jump, clocks[0], clocks[1])
                staged += 1
        work.cursor[lane] += 1
        queue(work, lane)
        if staged and (i == count - 1 or staged + work.grid_count > at.LANES):
            _take_staged_steps(work, np.int64(1), staged)
            staged = np.int64(0)


@helper(forceinline=True)
def _close_intervals(work: Any, lane: Any, jump: Any, benchmark: float) -> Any:
    """`loops._close_interval` for one lane, on the grids that keep its jump. Counts them."""
    rank, side = jump[at.JUMP_RANK], np.uintp(jump[at.JUMP_SIZE] < 0)
    low = high = benchmark
    grid = np.uintp(1)
    while True:
        rows = work.grids[grid]
        low, high = min(low, rows[at.LOW, lane]), max(high, rows[at.HIGH, lane])
        if not rank < work.rank_limits[grid, side]:
            rows[at.LOW, lane], rows[at.HIGH, lane] = low, high
            return np.int64(grid) - 1
        x = rows[at.X, lane]
        rows[at.SUP, lane] = max(rows[at.SUP, lane], max(high - x, x - low))
        rows[at.LOW, lane], rows[at.HIGH, lane] = math.inf, -math.inf
        work.source[grid] = at.MIXED
        grid += np.uintp(1)


@helper(forceinline=True)
def _step_across_grids(work: Any, lane: Any, jump: Any, before: Any) -> None:
    """Where all grids keep every jump, one lane's coarse grids make a vector of their own."""
    grids, staged, coarse = work.grids, work.staged, work.grid_count - 1
    before[at.W], before[at.B] = grids[0, at.W, lane], grids[0, at.B, lane]
    for i in range(coarse):
        staged[at.X, i], staged[at.W, i] = grids[i + 1, at.X, lane], grids[i + 1, at.W, lane]
    for i in range(coarse if work.has_diffusion else 0):
        staged[at.B, i], grids[i + 1, at.B, lane] = grids[i + 1, at.B, lane], before[at.B]
    arrays = staged, work.regular[0, 1:], jump, before, work.scratch
    call(work.step_loops[1, at.STAGED], arrays, coarse)
    for i in range(coarse):
        grids[i + 1, at.X, lane], grids[i + 1, at.W, lane] = staged[at.X, i], staged[at.W, i]


@helper(forceinline=True)
def _stage(
    work: Any, place: Any, grid: Any, lane: Any, jump: Any, variance: float, compensator: float
) -> None:
    """Copy one lane of one grid to `place`, and make the jump that lane's last node."""
    staged, rows = work.staged, work.grids[grid]
    work.staged_from[place] = grid * np.uintp(at.LANES) + lane
    work.source[grid] = at.MIXED
    jumped = rows[at.TIME, lane] > work.regular[at.STEP_END, grid]
    for i in range(3):
        regular = work.regular[at.STEP_END + i, grid]
        staged[at.TIME + i, place] = choose(jumped, rows[at.TIME + i, lane], regular)
        staged[at.NORMALS + i, place] = jump[at.JUMP_NORMALS + i]
    staged[at.END, place] = rows[at.TIME, lane] = jump[at.JUMP_TIME]
    staged[at.END + 1, place] = rows[at.VARIANCE, lane] = variance
    staged[at.END + 2, place] = rows[at.COMPENSATOR, lane] = compensator
    staged[at.X, place], staged[at.W, place] = rows[at.X, lane], rows[at.W, lane]
    staged[at.SIZE, place] = jump[at.JUMP_SIZE]
    if grid:
        staged[at.END + 3, place] = work.grids[0, at.W, lane]
        staged[at.BLOCK, place] = work.regular[at.STEP_BLOCK, grid]
    if work.has_diffusion:
        staged[at.B, place], staged[at.END + 4, place] = rows[at.B, lane], work.grids[0, at.B, lane]


@helper()
def _take_staged_steps(work: Any, role: Any, count: Any) -> None:
    staged = work.staged
    if work.node_count:
        for i in range(count):
            grid = work.staged_from[i] // at.LANES
            staged[at.SLOPE, i], staged[at.MEAN, i] = integrals(
                work, grid, staged[at.X, i], staged[at.TIME, i], staged[at.END, i]
            )
    call(work.step_loops[role, at.STAGED], (staged, staged, staged, staged, work.scratch), count)
    for i in range(count):
        grid, lane = divmod(np.uintp(work.staged_from[i]), np.uintp(at.LANES))
        work.grids[grid, at.X, lane] = staged[at.X, i]
        work.grids[grid, at.W, lane] = staged[at.W, i]
        if work.has_diffusion:
            work.grids[grid, at.B, lane] = staged[at.B, i]
