"""Drawing a window's large jumps, and queueing each lane at the step of its next one.

Indices are unsigned where it is hot, which spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.layout import MAX_CANDIDATES, NEVER, TICKETS_PER_STEP
from levysim.engines.compiled.native import address_of, call, helper, pointer, prefetch
from levysim.vector.instructions import WIDTH


@helper()
def start_sources(work: Any) -> None:
    """Draw every lane's first arrival."""
    arrivals = work.arrivals
    arrivals.window = arrivals.first_step = arrivals.last_step = 0
    for lane in range(work.lanes + -work.lanes % WIDTH):
        arrivals.round.source[lane] = address_of(arrivals.sources[lane])
        arrivals.sources[lane].time = math.inf
    if work.loops.first_arrival:
        _draw(work, work.loops.first_arrival, work.lanes)


@helper()
def draw_window(work: Any, step: int) -> None:
    """Draw every lane's jumps in the next window, and queue each lane for its first."""
    arrivals, scheme = work.arrivals, work.scheme
    windows = pointer(scheme.windows)
    end, is_date = windows[2 * arrivals.window], windows[2 * arrivals.window + 1]
    arrivals.round.window_end, arrivals.round.first_step = end, step
    arrivals.window += 1
    arrivals.first_step, arrivals.last_step = step, math.floor(end / scheme.horizon * scheme.steps)
    count = np.int64(0)
    for lane in range(work.lanes):
        arrivals.cursor[lane], arrivals.drawing[np.uintp(count)] = 0, lane
        count += arrivals.sources[lane].time <= end
    for _ in range(MAX_CANDIDATES - 2):
        if not count:
            break
        count = _draw_round(work, count, end)
    else:
        raise OverflowError("too many jumps in one window")
    if is_date:
        _draw_date(work)
    for lane in range(work.lanes):
        arrivals.tickets[np.uintp(arrivals.cursor[lane]), lane] = NEVER * TICKETS_PER_STEP
        arrivals.cursor[lane] = 0
        queue(arrivals, np.uintp(lane), np.uintp(0))


@helper()
def _draw_round(work: Any, count: int, end: float) -> Any:
    """One candidate of each lane in `drawing`. Those that have another stay, and are counted."""
    arrivals, drawn = work.arrivals, work.arrivals.round
    for i in range(count):
        lane = np.uintp(arrivals.drawing[i])
        drawn.source[i] = address_of(arrivals.sources[lane])
        drawn.jump[i] = address_of(arrivals.jumps[np.uintp(arrivals.cursor[lane]), lane])
    fill_up(drawn.source, count)
    fill_up(drawn.jump, count)
    _draw(work, work.loops.candidates, count)
    staying = np.int64(0)
    for i in range(count):
        lane = np.uintp(arrivals.drawing[i])
        _keep(arrivals, lane, drawn.ticket[i])
        arrivals.drawing[np.uintp(staying)] = lane
        staying += arrivals.sources[lane].time <= end
    return staying


@helper()
def _draw_date(work: Any) -> None:
    arrivals = work.arrivals
    for lane in range(work.lanes + -work.lanes % WIDTH):
        cursor = arrivals.cursor[lane] if lane < work.lanes else 0
        arrivals.round.jump[lane] = address_of(arrivals.jumps[np.uintp(cursor), lane])
    _draw(work, work.loops.date, work.lanes)
    for lane in range(work.lanes):
        _keep(arrivals, np.uintp(lane), arrivals.round.ticket[lane])


@helper(forceinline=True)
def _draw(work: Any, loop: int, count: int) -> None:
    call(loop, (work.arrivals.round, work.scheme, work.noise), work.scratch, count)


@helper(forceinline=True)
def _keep(arrivals: Any, lane: Any, ticket: float) -> None:
    """A candidate that is no jump has a negative ticket, and the next takes its place."""
    arrivals.tickets[np.uintp(arrivals.cursor[lane]), lane] = np.int32(ticket)
    arrivals.cursor[lane] += ticket >= 0


@helper(forceinline=True)
def fill_up(addresses: Any, count: int) -> None:
    """Repeat the last up to a whole vector. Such lanes write the same numbers to the same place."""
    last = addresses[np.uintp(count - 1)]
    for i in range(WIDTH):
        addresses[np.uintp(count + i)] = last


@helper(forceinline=True)
def queue(arrivals: Any, lane: Any, cursor: Any) -> None:
    slot = np.uintp(arrivals.tickets[cursor, lane]) // np.uintp(TICKETS_PER_STEP)
    prefetch(address_of(arrivals.jumps[cursor, lane]))
    arrivals.next_waiting[lane] = arrivals.first_waiting[slot]
    arrivals.first_waiting[slot] = lane
