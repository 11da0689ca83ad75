"""Large jumps in the compiled engine.

Lanes jump at different times. Their steps to a jump, on every grid that keeps it, are copied side
by side into a staging area, taken together by one vector loop, and copied back.

Indices are unsigned where it is hot, which spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled import layout as at
from levysim.engines.compiled.integrate import integrals
from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, choose, helper, pointer

NOBODY = -1


@helper()
def draw_window(work: Any, step: int) -> None:
    """Draw every lane's jumps in the next window, and queue each lane for its first."""
    arguments, drawn = work.arguments, work.drawn
    end = arguments[0] = pointer(work.window_ends)[work.window]
    work.window += 1
    work.window_step, work.last_step = step, math.floor(end / work.horizon * work.steps)
    for lane in range(work.lanes):
        work.cursor[lane] = 0
    for _ in range(at.MAX_CANDIDATES - 1):
        call(
            work.candidates_loop, (work.streams, drawn, arguments, drawn, work.scratch), work.lanes
        )
        if not _file_candidates(work):
            break
    else:
        raise OverflowError("too many jumps in one window")
    for lane in range(work.lanes):
        work.jumps[work.cursor[lane], lane, at.JUMP_TIME] = math.inf
        work.cursor[lane] = 0
        _queue(work, np.uintp(lane))


@helper()
def _file_candidates(work: Any) -> bool:
    """Add each lane's candidate to its jumps. Returns whether any lay inside the window."""
    # Several short loops without branches, so that the processor overlaps their look-ups.
    drawn, inside, count = work.drawn, False, 0
    for i in range(work.lanes):
        is_inside = drawn[at.JUMP_TIME, i] != math.inf
        inside |= is_inside
        work.jumping[np.uintp(count)] = i
        count += is_inside & (drawn[at.JUMP_SIZE, i] != 0)
    for i in range(count):
        mass = drawn[at.JUMP_SIZE, np.uintp(work.jumping[i])]
        work.pieces[i], work.places[i] = locate(work.radius_tables[np.uintp(mass < 0)], abs(mass))
    for i in range(count):
        lane = np.uintp(work.jumping[i])
        radius = value(work.pieces[i], 0, work.places[i])
        drawn[at.JUMP_SIZE, lane] = math.copysign(radius, drawn[at.JUMP_SIZE, lane])
    for i in range(count):
        time = drawn[at.JUMP_TIME, np.uintp(work.jumping[i])]
        work.pieces[i], work.places[i] = locate(work.clock_tables[0], time)
    for i in range(count):
        lane = np.uintp(work.jumping[i])
        jump = work.jumps[np.uintp(work.cursor[lane]), lane]
        work.cursor[lane] += 1
        for row in range(at.DRAWN_ROWS):
            jump[row] = drawn[row, lane]
        for clock in range(2):
            jump[at.JUMP_CLOCKS + clock] = value(work.pieces[i], clock, work.places[i])
    return inside


@helper(forceinline=True)
def _queue(work: Any, lane: Any) -> None:
    time = work.jumps[np.uintp(work.cursor[lane]), lane, at.JUMP_TIME]
    if time != math.inf:
        slot = np.uintp(max(math.ceil(time / work.horizon * work.steps) - work.window_step, 0))
        work.next_waiting[lane] = work.first_waiting[slot]
        work.first_waiting[slot] = lane


@helper(forceinline=True)
def _stage(work: Any, place: Any, grid: Any, lane: Any, last: Any, jump: Any) -> None:
    """Copy one lane of one grid to `place`. `last` is the time and clocks of its last jump."""
    staged, regular = work.staged, work.regular[grid]
    work.staged_from[place] = grid * np.uintp(at.LANES) + lane
    work.source[grid] = at.MIXED
    staged[at.X, place], staged[at.W, place] = (
        work.grids[grid, at.X, lane],
        work.grids[grid, at.W, lane],
    )
    staged[at.SIZE, place] = jump[at.JUMP_SIZE]
    jumped = last[0] > regular[at.STEP_END]
    staged[at.TIME, place] = max(last[0], regular[at.STEP_END])
    staged[at.VARIANCE, place] = choose(jumped, last[1], regular[at.STEP_END + 1])
    staged[at.COMPENSATOR, place] = choose(jumped, last[2], regular[at.STEP_END + 2])
    staged[at.NORMALS, place] = jump[at.JUMP_NORMALS]
    if work.has_diffusion:
        staged[at.B, place] = work.grids[grid, at.B, lane]
        staged[at.END + 4, place] = work.grids[0, at.B, lane]
        staged[at.NORMALS + 1, place] = jump[at.JUMP_NORMALS + 1]


@helper(forceinline=True)
def _swap_last_jump(work: Any, grid: Any, lane: Any, node: Any) -> Any:
    """Make `node` the time and clocks of a lane's last jump, and return those it had."""
    rows = work.grids[grid]
    last = rows[at.TIME, lane], rows[at.VARIANCE, lane], rows[at.COMPENSATOR, lane]
    rows[at.TIME, lane], rows[at.VARIANCE, lane], rows[at.COMPENSATOR, lane] = node
    return last


@helper(forceinline=True)
def _set_end(staged: Any, place: Any, node: Any) -> None:
    staged[at.END, place], staged[at.END + 1, place], staged[at.END + 2, place] = node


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


@helper()
def take_jumps(work: Any, slot: int) -> None:
    """One jump of each lane that waits in `slot`. A lane with another in this step returns."""
    waiting, count = work.first_waiting[slot], np.int64(0)
    work.first_waiting[slot] = NOBODY
    while waiting != NOBODY:
        lane, place = np.uintp(waiting), np.uintp(count)
        jump, before = work.jumps[np.uintp(work.cursor[lane]), lane], work.before_jump[place]
        node = jump[at.JUMP_TIME], jump[at.JUMP_CLOCKS], jump[at.JUMP_CLOCKS + 1]
        last = _swap_last_jump(work, np.uintp(0), lane, node)
        _stage(work, place, np.uintp(0), lane, last, jump)
        _set_end(work.staged, place, node)
        work.jumping[place] = lane
        before[0], before[1], before[2] = last
        before[3] = work.grids[0, at.X, lane]
        waiting, count = work.next_waiting[lane], count + 1
    _take_staged_steps(work, np.int64(0), count)

    staged = np.int64(0)
    for i in range(count):
        if staged + work.grid_count > at.LANES:
            _take_staged_steps(work, np.int64(1), staged)
            staged = np.int64(0)
        lane = np.uintp(work.jumping[i])
        staged += _stage_coarse_grids(work, staged, lane, work.before_jump[i])
        work.cursor[lane] += 1
        _queue(work, lane)
    if staged:
        _take_staged_steps(work, np.int64(1), staged)


@helper(forceinline=True)
def _stage_coarse_grids(work: Any, first: Any, lane: Any, before: Any) -> Any:
    """Stage the grids that keep a lane's jump, and return how many they are."""
    grids, staged = work.grids, work.staged
    jump = work.jumps[np.uintp(work.cursor[lane]), lane]
    rank, side = jump[at.JUMP_RANK], np.uintp(jump[at.JUMP_SIZE] < 0)
    node = jump[at.JUMP_TIME], jump[at.JUMP_CLOCKS], jump[at.JUMP_CLOCKS + 1]
    last, w = (before[0], before[1], before[2]), grids[0, at.W, lane]
    low = high = before[3]
    kept = np.int64(0)
    while rank < work.rank_limits[np.uintp(kept + 1), side]:
        place, grid = np.uintp(first + kept), np.uintp(kept + 1)
        if work.own_clocks:
            piece, u = locate(work.clock_tables[grid], node[0])
            node = node[0], value(piece, 0, u), value(piece, 1, u)
            last = _swap_last_jump(work, grid, lane, node)
            staged[at.NORMALS + 2, place] = jump[at.JUMP_NORMALS + 2]
            staged[at.BLOCK, place] = work.regular[grid, at.STEP_BLOCK]
        _stage(work, place, grid, lane, last, jump)
        _set_end(staged, place, node)
        staged[at.END + 3, place] = w

        # As `loops._close_interval`, for one lane.
        rows = grids[grid]
        x, low, high = (
            rows[at.X, lane],
            min(low, rows[at.LOW, lane]),
            max(high, rows[at.HIGH, lane]),
        )
        rows[at.SUP, lane] = max(rows[at.SUP, lane], max(high - x, x - low))
        rows[at.LOW, lane], rows[at.HIGH, lane] = math.inf, -math.inf
        kept += 1
    rows = grids[np.uintp(kept + 1)]
    rows[at.LOW, lane], rows[at.HIGH, lane] = (
        min(rows[at.LOW, lane], low),
        max(rows[at.HIGH, lane], high),
    )
    work.deepest[np.uintp(kept), lane] += 1
    return kept
