"""Dropping the paths that are over, so that they cost nothing more.

Lanes share the time, so a free lane cannot start a new path. But a path that is over changes places
with the last that still runs, and the loops then stop one lane earlier. Its rows and its random
streams go with it. Its jumps are kept by its seat, and stay where they are.
"""

from typing import Any

import numpy as np

from levysim.engines.compiled.layout import NOBODY
from levysim.engines.compiled.native import helper, swap
from levysim.engines.compiled.places import grid_of, stream_of
from levysim.model.bookkeeping import OVER
from levysim.noise.streams import STATE_WORDS

# Looking at every lane costs about as much as a step. A path wastes half of this many.
_STEPS_BETWEEN_LOOKS = 8


@helper()
def look_interval(scheme: Any) -> int:
    """The steps from one `retire` to the next: a power of 2, or more than there are.

    Only at a node of all grids are their gaps settled, and the draws of a pair of nodes used up.
    """
    if scheme.status_row == NOBODY:
        return 2 * scheme.steps
    return max(_STEPS_BETWEEN_LOOKS, 1 << scheme.halvings[scheme.grid_count - 1])


@helper()
def retire(works: Any, stream_count: int) -> None:
    """A lane serves all schemes, so its path must be over in all, on every grid."""
    shared = works[0]
    statuses = grid_of(shared, 0).rows[shared.scheme.status_row]
    for lane in range(shared.lanes - 1, -1, -1):
        if statuses[lane] == OVER and _is_over(works, lane):
            last = np.uintp(shared.lanes - 1)
            for scheme in range(len(works)):
                _exchange(works[scheme], np.uintp(lane), last)
                works[scheme].lanes -= 1
            for stream in range(stream_count):
                for word in range(STATE_WORDS):
                    swap(stream_of(shared, stream).words[word], np.uintp(lane), last)


@helper()
def _is_over(works: Any, lane: int) -> bool:
    for scheme in range(len(works)):
        work = works[scheme]
        for grid in range(work.scheme.grid_count):
            if grid_of(work, grid).rows[work.scheme.status_row, lane] != OVER:
                return False
    return True


@helper()
def _exchange(work: Any, lane: Any, other: Any) -> None:
    for grid in range(work.scheme.grid_count):
        paths = grid_of(work, grid)
        swap(paths.time, lane, other)
        swap(paths.sup, lane, other)
        for row in range(work.scheme.row_count):
            swap(paths.rows[row], lane, other)
    swap(work.seat_of_lane, lane, other)
    work.lane_of_seat[work.seat_of_lane[lane]] = lane
    work.lane_of_seat[work.seat_of_lane[other]] = other
