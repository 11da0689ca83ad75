"""The tolerance as a number to plan with.

One that was asked as a percentage depends on the value, which is itself only estimated. While that
may be 0, a share of it would ask for endless paths.
"""

import math

from levysim.analysis.multilevel.telescope import Telescope
from levysim.study.settings import Tolerance

DISTINCT = 4  # standard errors from 0 at which a value has a sign; many, since every round looks


def is_indistinct(telescope: Telescope, asked: Tolerance) -> bool:
    """Whether the tolerance is a share of a value that may be 0."""
    reach = DISTINCT * telescope.se + _known_bias(telescope)
    return asked.is_percentage and abs(telescope.value) <= reach


def working_tolerance(telescope: Telescope, asked: Tolerance) -> float:
    """While the value may be 0, the aim is to halve its error, if it has any."""
    if is_indistinct(telescope, asked):
        return max(telescope.se, _known_bias(telescope)) / 2
    return asked.around(telescope.value)


def _known_bias(telescope: Telescope) -> float:
    """0 while the corrections still grow, and so give no figure."""
    return telescope.bias if math.isfinite(telescope.bias) else 0.0
