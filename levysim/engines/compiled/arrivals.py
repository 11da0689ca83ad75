"""Drawing a window's large jumps, and queueing each lane at the step of its next one."""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled import layout as at
from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, helper, pointer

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
        queue(work, np.uintp(lane))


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
def queue(work: Any, lane: Any) -> None:
    time = work.jumps[np.uintp(work.cursor[lane]), lane, at.JUMP_TIME]
    if time != math.inf:
        slot = np.uintp(max(math.ceil(time / work.horizon * work.steps) - work.window_step, 0))
        work.next_waiting[lane] = work.first_waiting[slot]
        work.first_waiting[slot] = lane
