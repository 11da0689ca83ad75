"""Drawing a window's large jumps, and queueing each path at the step of its next one.

All that is here goes by a path's seat, so nothing moves when the path changes its lane.

Indices are unsigned where it is hot, which spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.layout import (
    LANES,
    MAX_CANDIDATES,
    NEVER,
    TICKETS_PER_STEP,
    WINDOW_END,
    WINDOW_FIELDS,
    WINDOW_IS_DATE,
    WINDOW_OCCASION,
)
from levysim.engines.compiled.native import call, helper, pointer, prefetch, swap
from levysim.engines.compiled.places import jump_address, unread_at
from levysim.noise.streams import STATE_WORDS
from levysim.vector.instructions import WIDTH


@helper()
def start_drawing(work: Any) -> None:
    """Draw every lane's first arrival."""
    arrivals = work.arrivals
    drawing = arrivals.drawing
    arrivals.window = arrivals.first_step = arrivals.last_step = 0
    for seat in range(LANES):
        drawing.seat[seat] = seat
        drawing.time[seat] = math.inf
    if work.loops.first_arrival:
        _draw(work, work.loops.first_arrival, work.lanes)


@helper()
def draw_window(work: Any, step: int) -> None:
    """Draw every lane's jumps in the next window, and queue each lane for its first."""
    scheme = work.scheme
    arrivals = work.arrivals
    drawing = arrivals.drawing
    windows = pointer(scheme.windows)
    window = WINDOW_FIELDS * arrivals.window
    end = windows[window + WINDOW_END]
    is_date = windows[window + WINDOW_IS_DATE]
    drawing.occasion = windows[window + WINDOW_OCCASION]
    drawing.window_end = end
    drawing.first_step = step
    arrivals.window += 1
    arrivals.first_step = step
    arrivals.last_step = math.floor(end / scheme.horizon * scheme.steps)
    arrivals.cursor[:] = 0
    count = work.seats
    if work.lanes < work.seats:
        for place in range(work.seats):
            if work.lane_of_seat[drawing.seat[place]] >= work.lanes:
                drawing.time[place] = math.inf  # a retired path has no more jumps
    for _ in range(MAX_CANDIDATES - 2):  # leaving places for a date, and for the end of the queue
        count = _bring_forward(drawing, count, end)
        if not count:
            break
        _draw_round(work, work.loops.candidates, drawing.seat, count)
    else:
        raise OverflowError("too many jumps in one window")
    if is_date:
        _draw_round(work, work.loops.date, work.seat_of_lane, work.lanes)
    for lane in range(work.lanes):
        seat = np.uintp(work.seat_of_lane[lane])
        arrivals.tickets[np.uintp(arrivals.cursor[seat]), seat] = NEVER * TICKETS_PER_STEP
        arrivals.cursor[seat] = 0
        queue(work, seat, np.uintp(0))


@helper()
def _bring_forward(drawing: Any, count: Any, end: float) -> Any:
    """Of the first `count` places, those whose arrival is inside the window. Counts them."""
    for i in range(count - 1, -1, -1):
        place = np.uintp(i)
        if not drawing.time[place] <= end:
            count -= 1
            for word in range(STATE_WORDS):
                swap(drawing.words[word], place, np.uintp(count))
            swap(drawing.count, place, np.uintp(count))
            swap(drawing.time, place, np.uintp(count))
            swap(drawing.seat, place, np.uintp(count))
    return count


@helper()
def _draw_round(work: Any, loop: int, seats: Any, count: Any) -> None:
    """A candidate for each of the first `count` seats. The rest of a vector writes in vain."""
    arrivals = work.arrivals
    drawing = arrivals.drawing
    whole_vectors = count + -count % WIDTH
    for i in range(whole_vectors):
        seat = np.uintp(seats[i])
        drawing.jump[i] = jump_address(work, arrivals.cursor[seat], seat)
    _draw(work, loop, count)
    for i in range(count):
        # A candidate that is no jump has a negative ticket, and the next takes its place.
        seat = np.uintp(seats[i])
        ticket = np.int32(drawing.ticket[i])
        arrivals.tickets[np.uintp(arrivals.cursor[seat]), seat] = ticket
        arrivals.cursor[seat] += ticket >= 0


@helper(forceinline=True)
def _draw(work: Any, loop: int, count: int) -> None:
    radius_tables = unread_at(work.places.radius_tables.first)
    streams = unread_at(work.places.streams.first)
    records = work.arrivals.drawing, work.scheme.clock_tables[0], radius_tables, streams
    call(loop, records, work.scratch, count)


@helper(forceinline=True)
def queue(work: Any, seat: Any, cursor: Any) -> None:
    """Put a seat first in the list of the step that holds this jump of it."""
    arrivals = work.arrivals
    slot = np.uintp(arrivals.tickets[cursor, seat]) // np.uintp(TICKETS_PER_STEP)
    prefetch(jump_address(work, cursor, seat))
    arrivals.next_waiting[seat] = arrivals.first_waiting[slot]
    arrivals.first_waiting[slot] = seat
