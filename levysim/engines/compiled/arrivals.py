"""Drawing a window's large jumps, and queueing each lane at the step of its next one.

Indices are unsigned where it is hot, which spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.layout import LANES, MAX_CANDIDATES, NEVER, TICKETS_PER_STEP
from levysim.engines.compiled.native import address_of, call, helper, pointer, prefetch
from levysim.vector.instructions import WIDTH

_IN_ORDER = np.arange(LANES)


@helper()
def start_drawing(work: Any) -> None:
    """Draw every lane's first arrival."""
    arrivals, drawing = work.arrivals, work.arrivals.drawing
    arrivals.window = arrivals.first_step = arrivals.last_step = 0
    for lane in range(LANES):
        drawing.lane[lane], drawing.time[lane] = lane, math.inf
    if work.loops.first_arrival:
        _draw(work, work.loops.first_arrival, work.lanes)


@helper()
def draw_window(work: Any, step: int) -> None:
    """Draw every lane's jumps in the next window, and queue each lane for its first."""
    arrivals, drawing, scheme = work.arrivals, work.arrivals.drawing, work.scheme
    windows = pointer(scheme.windows)
    end, is_date = windows[2 * arrivals.window], windows[2 * arrivals.window + 1]
    drawing.window_end, drawing.first_step = end, step
    arrivals.window += 1
    arrivals.first_step, arrivals.last_step = step, math.floor(end / scheme.horizon * scheme.steps)
    arrivals.cursor[:] = 0
    count = work.lanes
    for _ in range(MAX_CANDIDATES - 2):
        count = _bring_forward(drawing, count, end)
        if not count:
            break
        _draw_round(work, work.loops.candidates, drawing.lane, count)
    else:
        raise OverflowError("too many jumps in one window")
    if is_date:
        _draw_round(work, work.loops.date, _IN_ORDER, work.lanes)
    for lane in range(work.lanes):
        arrivals.tickets[np.uintp(arrivals.cursor[lane]), lane] = NEVER * TICKETS_PER_STEP
        arrivals.cursor[lane] = 0
        queue(arrivals, np.uintp(lane), np.uintp(0))


@helper()
def _bring_forward(drawing: Any, count: Any, end: float) -> Any:
    """Of the first `count` places, those whose arrival is inside the window. Counts them."""
    for i in range(count - 1, -1, -1):
        place = np.uintp(i)
        if not drawing.time[place] <= end:
            count -= 1
            for word in range(4):
                _swap(drawing.words[word], place, np.uintp(count))
            _swap(drawing.count, place, np.uintp(count))
            _swap(drawing.time, place, np.uintp(count))
            _swap(drawing.lane, place, np.uintp(count))
    return count


@helper(forceinline=True)
def _swap(row: Any, first: Any, second: Any) -> None:
    row[first], row[second] = row[second], row[first]


@helper()
def _draw_round(work: Any, loop: int, lanes: Any, count: Any) -> None:
    """A candidate for each of the first `count` lanes. The rest of a vector writes in vain."""
    arrivals, drawing = work.arrivals, work.arrivals.drawing
    for i in range(count + -count % WIDTH):
        lane = np.uintp(lanes[i])
        drawing.jump[i] = address_of(arrivals.jumps[np.uintp(arrivals.cursor[lane]), lane])
    _draw(work, loop, count)
    for i in range(count):
        # A candidate that is no jump has a negative ticket, and the next takes its place.
        lane, ticket = np.uintp(lanes[i]), np.int32(drawing.ticket[i])
        arrivals.tickets[np.uintp(arrivals.cursor[lane]), lane] = ticket
        arrivals.cursor[lane] += ticket >= 0


@helper(forceinline=True)
def _draw(work: Any, loop: int, count: int) -> None:
    call(loop, (work.arrivals.drawing, work.scheme, work.noise), work.scratch, count)


@helper(forceinline=True)
def queue(arrivals: Any, lane: Any, cursor: Any) -> None:
    slot = np.uintp(arrivals.tickets[cursor, lane]) // np.uintp(TICKETS_PER_STEP)
    prefetch(address_of(arrivals.jumps[cursor, lane]))
    arrivals.next_waiting[lane] = arrivals.first_waiting[slot]
    arrivals.first_waiting[slot] = lane
