"""Large jumps in the compiled engine.

Lanes jump at different times. Their steps to a jump, on every grid that keeps it, are copied side
by side into a staging area, taken together by one vector loop, and copied back.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled import layout as at
from levysim.engines.compiled.integrate import integrals
from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, helper, pointer

NOBODY = -1


@helper()
def draw_window(work: Any, step: int) -> None:
    """Draw every lane's jumps in the next window, and queue each lane for its first."""
    end = pointer(work.window_ends)[work.window]
    work.window += 1
    work.window_step, work.last_step = step, math.floor(end / work.horizon * work.steps)
    arguments = work.arguments
    arguments[0] = end
    for row in range(at.MAX_CANDIDATES):
        candidates = work.candidates[row]
        call(work.candidates_loop, work.streams, candidates, arguments, arguments, work.lanes)
        inside = 0
        for lane in range(work.lanes):
            inside += candidates[at.JUMP_TIME, lane] <= end
        if not inside:
            break
    else:
        raise OverflowError("too many jumps in one window")
    for lane in range(work.lanes):
        _queue(work, np.uintp(lane), np.int64(0))


@helper(forceinline=True)
def _queue(work: Any, lane: Any, first_row: Any) -> None:
    for row in range(first_row, at.MAX_CANDIDATES):
        time = work.candidates[np.uintp(row), at.JUMP_TIME, lane]
        if time == math.inf:
            return
        if work.candidates[np.uintp(row), at.JUMP_MASS, lane] != 0:
            step = math.ceil(time / work.horizon * work.steps)
            slot = np.uintp(max(step - work.window_step, 0))
            work.cursor[lane] = row
            work.next_waiting[lane] = work.first_waiting[slot]
            work.first_waiting[slot] = lane
            return


@helper(forceinline=True)
def _stage(work: Any, place: Any, grid: Any, lane: Any, row: Any) -> None:
    """Copy one lane of one grid to `place`, and make the jump that grid's last node."""
    grids, staged = work.grids, work.staged
    work.staged_grid[place], work.staged_lane[place] = grid, lane
    time = work.candidates[row, at.JUMP_TIME, lane]
    if grid and work.clock_tables[grid] == work.clock_tables[0]:
        variance, compensator = grids[0, at.VARIANCE, lane], grids[0, at.COMPENSATOR, lane]
    else:
        piece, u = locate(work.clock_tables[grid], time)
        variance, compensator = value(piece, 0, u), value(piece, 1, u)

    jumped = grids[grid, at.TIME, lane] > work.regular[grid, at.STEP_END]
    for i in range(3):
        own, shared = grids[grid, at.TIME + i, lane], work.regular[grid, at.STEP_END + i]
        staged[at.TIME + i, place] = own if jumped else shared
        staged[at.NORMALS + i, place] = work.candidates[row, at.JUMP_NORMALS + i, lane]
    grids[grid, at.TIME, lane] = staged[at.END, place] = time
    grids[grid, at.VARIANCE, lane] = staged[at.END + 1, place] = variance
    grids[grid, at.COMPENSATOR, lane] = staged[at.END + 2, place] = compensator
    staged[at.W, place], staged[at.B, place] = grids[grid, at.W, lane], grids[grid, at.B, lane]
    staged[at.SIZE, place] = work.sizes[lane]
    x = low = high = staged[at.X, place] = grids[grid, at.X, lane]
    work.source[grid] = at.MIXED

    # As `loops._close_interval`, for one lane.
    if grid:
        staged[at.END + 3, place] = grids[0, at.W, lane]
        staged[at.END + 4, place] = grids[0, at.B, lane]
        staged[at.BLOCK, place] = work.regular[grid, at.STEP_BLOCK]
        low, high = grids[grid, at.LOW, lane], grids[grid, at.HIGH, lane]
        grids[grid, at.SUP, lane] = max(grids[grid, at.SUP, lane], high - x, x - low)
        grids[grid, at.LOW, lane], grids[grid, at.HIGH, lane] = math.inf, -math.inf
    coarser = np.uintp(grid + np.uintp(1))
    grids[coarser, at.LOW, lane] = min(grids[coarser, at.LOW, lane], low)
    grids[coarser, at.HIGH, lane] = max(grids[coarser, at.HIGH, lane], high)


@helper()
def _take_staged_steps(work: Any, role: Any, count: int) -> None:
    staged = work.staged
    if work.node_count:
        for i in range(count):
            staged[at.SLOPE, i], staged[at.MEAN, i] = integrals(
                work, work.staged_grid[i], staged[at.X, i], staged[at.TIME, i], staged[at.END, i]
            )
    call(work.step_loops[role, at.STAGED], staged, staged, staged, staged, count)
    for i in range(count):
        grid, lane = np.uintp(work.staged_grid[i]), np.uintp(work.staged_lane[i])
        work.grids[grid, at.X, lane] = staged[at.X, i]
        work.grids[grid, at.W, lane] = staged[at.W, i]
        work.grids[grid, at.B, lane] = staged[at.B, i]


@helper()
def take_jumps(work: Any, slot: int) -> None:
    """One jump of each lane that waits in `slot`. A lane with another in this step returns."""
    waiting, count = work.first_waiting[slot], np.int64(0)
    work.first_waiting[slot] = NOBODY
    while waiting != NOBODY:
        lane = np.uintp(waiting)
        row = np.uintp(work.cursor[lane])
        mass = work.candidates[row, at.JUMP_MASS, lane]
        piece, u = locate(work.radius_tables[np.uintp(mass < 0)], abs(mass))
        work.sizes[lane] = math.copysign(1.0, mass) * value(piece, 0, u)
        _stage(work, np.uintp(count), np.uintp(0), lane, row)
        work.jumping[np.uintp(count)] = lane
        waiting, count = work.next_waiting[lane], count + 1
    _take_staged_steps(work, np.int64(0), count)

    staged = np.int64(0)
    for i in range(count):
        lane = np.uintp(work.jumping[i])
        row = np.uintp(work.cursor[lane])
        rank = work.candidates[row, at.JUMP_RANK, lane]
        side = np.uintp(work.candidates[row, at.JUMP_MASS, lane] < 0)
        deepest = 0
        for grid in range(1, work.grid_count):
            if not rank < work.rank_limits[grid, side]:
                break
            if staged == at.LANES:
                _take_staged_steps(work, np.int64(1), staged)
                staged = np.int64(0)
            _stage(work, np.uintp(staged), np.uintp(grid), lane, row)
            staged, deepest = staged + 1, grid
        work.deepest[lane, np.uintp(deepest)] += 1
        _queue(work, lane, work.cursor[lane] + 1)
    if staged:
        _take_staged_steps(work, np.int64(1), staged)
