"""Skorokhod's reflection of one state at its walls.

A wall pushes just enough to keep the path inside. Over a step, that is as far as the free path's
extreme lies beyond it. With the Brownian bridge's extreme, this is exact for one wall and constant
coefficients (Lépingle, 1995). Clipping the step's end would miss pushes of the order √h.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.model.moves import Extremes, bridge_extremes
from levysim.model.state import State, within


class Reflected(NamedTuple):
    last: Lanes
    extremes: Extremes  # between the nodes


def reflected(
    state: State, first: Lanes, free: Lanes, deviations: list[Lanes], uniform: Lanes
) -> Reflected:
    """A step that would have led from `first` to `free`, with a bridge of these deviations."""
    floor, ceiling = state.walls
    low, high = bridge_extremes(first, free, deviations, uniform)
    # Written from the wall, so that a path that is pressed against it ends exactly there.
    last = free
    if math.isfinite(floor):
        last = np.maximum(last, floor + (last - low))
    if math.isfinite(ceiling):
        last = np.minimum(last, ceiling - (high - last))
    last = within(state.walls, last)  # a step may be so long that it meets both
    extremes = state.clipped(np.minimum(low, last)), state.clipped(np.maximum(high, last))
    return Reflected(last, extremes)
