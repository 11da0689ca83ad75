"""The tolerance as a number to plan with.

One that was asked as a percentage depends on the value, which is itself only estimated. While that
may be 0, a share of it would ask for endless paths.
"""

import math

from levysim.analysis.multilevel.telescope import Telescope
from levysim.study.settings import Tolerance

DISTINCT = 4  # standard errors from 0 at which a value has a sign; many, since every round looks
_FAR_BETTER = 2  # times as precise. Above 1, so that a finished sum always goes by its own value.


def is_indistinct(telescope: Telescope, asked: Tolerance) -> bool:
    """Whether the tolerance is a share of a value that may be 0."""
    if _goes_by_a_glimpse(telescope, asked):
        return False
    reach = DISTINCT * telescope.se + _known_bias(telescope)
    return asked.is_percentage and abs(telescope.value) <= reach


def working_tolerance(telescope: Telescope, asked: Tolerance) -> float:
    """While the value may be 0, the aim is to halve its error, if it has any."""
    if is_indistinct(telescope, asked):
        return max(telescope.se, _known_bias(telescope)) / 2
    by_a_glimpse = _goes_by_a_glimpse(telescope, asked)
    return asked.around(telescope.glimpse.value if by_a_glimpse else telescope.value)


def _goes_by_a_glimpse(telescope: Telescope, asked: Tolerance) -> bool:
    """Whether a pair knows the value far better than a sum that is still short of paths.

    That happens when the judges have had many paths, and the sum moves to new grids.
    """
    value, error = telescope.glimpse
    noise = math.hypot(*(term.deviation / math.sqrt(term.paths) for term in telescope.terms))
    return abs(value) > DISTINCT * error and noise > _FAR_BETTER * max(error, asked.around(value))


def _known_bias(telescope: Telescope) -> float:
    """0 while the corrections still grow, and so give no figure."""
    return telescope.bias if math.isfinite(telescope.bias) else 0.0
