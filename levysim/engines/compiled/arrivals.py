"""Drawing a window's large jumps, and queueing each lane at the step of its next one."""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.layout import MAX_CANDIDATES
from levysim.engines.compiled.lookup import COMPENSATOR, VARIANCE, locate, value
from levysim.engines.compiled.native import call, helper, pointer


@helper()
def draw_window(work: Any, step: int) -> None:
    """Draw every lane's jumps in the next window, and queue each lane for its first."""
    arrivals, scheme = work.arrivals, work.scheme
    windows = pointer(scheme.windows)
    end, is_date = windows[2 * arrivals.window], windows[2 * arrivals.window + 1]
    arrivals.candidates.window_end = end
    arrivals.window += 1
    arrivals.first_step, arrivals.last_step = step, math.floor(end / scheme.horizon * scheme.steps)
    for lane in range(work.lanes):
        arrivals.cursor[lane] = 0
    for _ in range(MAX_CANDIDATES - 2):
        call(work.loops.candidates, (work.noise, arrivals.candidates), work.scratch, work.lanes)
        if not _file_candidates(work):
            break
    else:
        raise OverflowError("too many jumps in one window")
    if is_date:
        _file_date(work)
    for lane in range(work.lanes):
        next_jump(work, np.uintp(lane)).clocks.time = math.inf
        arrivals.cursor[lane] = 0
        queue(work, np.uintp(lane))


@helper()
def _file_candidates(work: Any) -> bool:
    """Add each lane's candidate to its jumps. Returns whether any lay inside the window."""
    # Several short loops without branches, so that the processor overlaps their look-ups.
    arrivals, drawn, inside, count = work.arrivals, work.arrivals.candidates, False, np.int64(0)
    pieces, places = arrivals.pieces, arrivals.places
    for i in range(work.lanes):
        is_inside = drawn.time[i] != math.inf
        inside |= is_inside
        arrivals.filing[np.uintp(count)] = i
        count += is_inside & (drawn.mass[i] != 0)
    for i in range(count):
        mass = drawn.mass[np.uintp(arrivals.filing[i])]
        pieces[i], places[i] = locate(work.scheme.radius_tables[np.uintp(mass < 0)], abs(mass))
    for i in range(count):
        lane = np.uintp(arrivals.filing[i])
        next_jump(work, lane).size = math.copysign(value(pieces[i], 0, places[i]), drawn.mass[lane])
    _file(work, count)
    return inside


@helper()
def _file_date(work: Any) -> None:
    call(work.loops.date, (work.noise, work.arrivals.candidates), work.scratch, work.lanes)
    for lane in range(work.lanes):
        work.arrivals.filing[lane] = lane
        next_jump(work, np.uintp(lane)).size = 0.0
    _file(work, work.lanes)


@helper()
def _file(work: Any, count: int) -> None:
    """Complete the jumps of the first `count` lanes in `filing`, which have their sizes."""
    arrivals, drawn = work.arrivals, work.arrivals.candidates
    pieces, places = arrivals.pieces, arrivals.places
    for i in range(count):
        time = drawn.time[np.uintp(arrivals.filing[i])]
        pieces[i], places[i] = locate(work.scheme.clock_tables[0], time)
    for i in range(count):
        lane = np.uintp(arrivals.filing[i])
        jump = next_jump(work, lane)
        if work.scheme.has_uniforms:
            arrivals.uniforms[arrivals.cursor[lane], lane] = drawn.normals.uniform[lane]
        arrivals.cursor[lane] += 1
        jump.clocks.time, jump.rank = drawn.time[lane], drawn.rank[lane]
        jump.clocks.variance = value(pieces[i], VARIANCE, places[i])
        jump.clocks.compensator = value(pieces[i], COMPENSATOR, places[i])
        jump.normals.small_jumps = drawn.normals.small_jumps[lane]
        jump.normals.brownian = drawn.normals.brownian[lane]
        jump.normals.fresh = drawn.normals.fresh[lane]


@helper(forceinline=True)
def next_jump(work: Any, lane: Any) -> Any:
    return work.arrivals.jumps[np.uintp(work.arrivals.cursor[lane]), lane]


@helper(forceinline=True)
def queue(work: Any, lane: Any) -> None:
    arrivals, time = work.arrivals, next_jump(work, lane).clocks.time
    if time != math.inf:
        step = math.ceil(time / work.scheme.horizon * work.scheme.steps)
        slot = np.uintp(max(step - arrivals.first_step, 0))
        arrivals.next_waiting[lane] = arrivals.first_waiting[slot]
        arrivals.first_waiting[slot] = lane
