"""Coupling a coarse step's extreme to those of the two fine steps inside it.

One uniform decides how far a step's Brownian bridge goes (`model.moves`). If the coarse step takes
the uniform of its second half, the two grids disagree on a barrier with a chance of the order √h.
But the bridge's greatest value is also the greater of those of its two halves, given its middle.
So that is computed from the fine steps' own noise (as in Giles, 2008), and turned back into the
uniform that would have given it. Whatever the step's ends are, this is uniform again. The coarse
grid's law is thus unchanged, and the chance of disagreeing falls to the order h.
"""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes

# In deviations. On a steeper step the extremes are its ends, and the formula would lose its digits.
_STEEPEST_RISE = 8.0
_LEAST_UNIFORM = 2.0**-53  # as the generator's


class Halves(NamedTuple):
    """A bridge of variance 1 from 0 to `rise`, in two parts."""

    rise: Lanes
    share: Lanes  # of the time, that the first part takes
    detour: Lanes  # of the middle, from the straight line
    first_uniform: Lanes
    second_uniform: Lanes


def coupled_uniform(halves: Halves, is_upwards: Lanes | bool) -> Lanes:
    """The one that gives the halves' greatest value, or else their least. NaN if there is none."""

    def mirrored(value: Lanes, mirror_image: Lanes) -> Lanes:
        if isinstance(is_upwards, bool):
            return value if is_upwards else mirror_image
        return np.where(is_upwards, value, mirror_image)

    rise = mirrored(halves.rise, -halves.rise)
    share = halves.share
    middle = share * rise + mirrored(halves.detour, -halves.detour)
    first = mirrored(halves.first_uniform, 1 - halves.first_uniform)
    second = mirrored(halves.second_uniform, 1 - halves.second_uniform)
    top = np.maximum(_top(0.0, middle, share, first), _top(middle, rise, 1 - share, second))
    uniform = np.exp(-2 * top * (top - rise))
    uniform = np.minimum(np.maximum(uniform, _LEAST_UNIFORM), 1 - _LEAST_UNIFORM)
    return np.where(abs(rise) < _STEEPEST_RISE, mirrored(uniform, 1 - uniform), np.nan)


def _top(x: Lanes, y: Lanes, variance: Lanes, uniform: Lanes) -> Lanes:
    return 0.5 * (x + y + np.sqrt((y - x) * (y - x) - 2 * variance * np.log(uniform)))
