"""Skorokhod's reflection of one state at its walls, the reflecting barriers.

A wall pushes just enough to keep the path inside. Over a step, that is as far as the free path's
extreme lies beyond it. With the Brownian bridge's extreme, this is exact for one wall and constant
coefficients (Lépingle, 1995). Clipping the step's end would miss pushes of the order √h.

Between two walls the same holds while the free path's range is less than their distance. Once it
is more, the step's end no longer depends on its start. The end then lies above a point if the free
path, read backwards, falls by the point's distance from the floor before it rises by that from the
ceiling. So a long step ends in the stationary law of its coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes, usually
from levysim.sde.brownian_bridge import Bridge, Extremes
from levysim.sde.state import State, within


class Reflected(NamedTuple):
    """The end of a reflected step, and its extremes."""

    last: Lanes
    extremes: Extremes  # between the nodes


def reflected(state: State, free: Bridge) -> Reflected:
    """Return the reflection of a step that would have been `free` without the walls."""
    floor, ceiling = state.walls
    low, high = free.extremes()
    # Where each wall alone would leave the path, had it started on that wall. These are written
    # from the wall, so that a path that is pressed against it ends exactly there.
    from_floor = floor + (free.last - low)
    from_ceiling = ceiling - (high - free.last)

    last = free.last
    if not state.has_two_walls:
        is_a_floor = math.isfinite(floor)
        last = np.maximum(last, from_floor) if is_a_floor else np.minimum(last, from_ceiling)
    elif free.deviations:  # or else it is a straight line, which stays at the wall that it meets
        backwards = free._replace(first=free.last, last=free.first)
        stationary = floor + (ceiling - floor) * backwards.exit_threshold(ceiling - floor)
        last = usually(
            from_floor <= from_ceiling,
            np.minimum(np.maximum(last, from_floor), from_ceiling),
            np.minimum(np.maximum(stationary, from_ceiling), from_floor),
        )
    last = within(state.walls, last)
    extremes = state.clipped(np.minimum(low, last)), state.clipped(np.maximum(high, last))
    return Reflected(last, extremes)
