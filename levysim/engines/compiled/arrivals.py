"""Drawing a window's large jumps, and queueing each lane at the step of its next one.

Indices are unsigned where it is hot, which spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.layout import LANES, MAX_CANDIDATES, NEVER, TICKETS_PER_STEP
from levysim.engines.compiled.native import call, helper, pointer, prefetch
from levysim.engines.compiled.places import jump_address, unread_at
from levysim.noise.streams import STATE_WORDS
from levysim.vector.instructions import WIDTH

_IN_ORDER = np.arange(LANES)


@helper()
def start_drawing(work: Any) -> None:
    """Draw every lane's first arrival."""
    arrivals = work.arrivals
    drawing = arrivals.drawing
    arrivals.window = arrivals.first_step = arrivals.last_step = 0
    for lane in range(LANES):
        drawing.lane[lane] = lane
        drawing.time[lane] = math.inf
    if work.loops.first_arrival:
        _draw(work, work.loops.first_arrival, work.lanes)


@helper()
def draw_window(work: Any, step: int) -> None:
    """Draw every lane's jumps in the next window, and queue each lane for its first."""
    scheme = work.scheme
    arrivals = work.arrivals
    drawing = arrivals.drawing
    windows = pointer(scheme.windows)
    end = windows[2 * arrivals.window]
    is_date = windows[2 * arrivals.window + 1]
    drawing.window_end = end
    drawing.first_step = step
    arrivals.window += 1
    arrivals.first_step = step
    arrivals.last_step = math.floor(end / scheme.horizon * scheme.steps)
    arrivals.cursor[:] = 0
    count = work.lanes
    for _ in range(MAX_CANDIDATES - 2):  # leaving places for a date, and for the end of the queue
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
        queue(work, np.uintp(lane), np.uintp(0))


@helper()
def _bring_forward(drawing: Any, count: Any, end: float) -> Any:
    """Of the first `count` places, those whose arrival is inside the window. Counts them."""
    for i in range(count - 1, -1, -1):
        place = np.uintp(i)
        if not drawing.time[place] <= end:
            count -= 1
            for word in range(STATE_WORDS):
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
    arrivals = work.arrivals
    drawing = arrivals.drawing
    whole_vectors = count + -count % WIDTH
    for i in range(whole_vectors):
        lane = np.uintp(lanes[i])
        drawing.jump[i] = jump_address(work, arrivals.cursor[lane], lane)
    _draw(work, loop, count)
    for i in range(count):
        # A candidate that is no jump has a negative ticket, and the next takes its place.
        lane = np.uintp(lanes[i])
        ticket = np.int32(drawing.ticket[i])
        arrivals.tickets[np.uintp(arrivals.cursor[lane]), lane] = ticket
        arrivals.cursor[lane] += ticket >= 0


@helper(forceinline=True)
def _draw(work: Any, loop: int, count: int) -> None:
    radius_tables = unread_at(work.places.radius_tables.first)
    streams = unread_at(work.places.streams.first)
    records = work.arrivals.drawing, work.scheme.clock_tables[0], radius_tables, streams
    call(loop, records, work.scratch, count)


@helper(forceinline=True)
def queue(work: Any, lane: Any, cursor: Any) -> None:
    """Put a lane first in the list of the step that holds this jump of it."""
    arrivals = work.arrivals
    slot = np.uintp(arrivals.tickets[cursor, lane]) // np.uintp(TICKETS_PER_STEP)
    prefetch(jump_address(work, cursor, lane))
    arrivals.next_waiting[lane] = arrivals.first_waiting[slot]
    arrivals.first_waiting[slot] = lane
