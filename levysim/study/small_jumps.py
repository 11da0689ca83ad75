"""How much of a driver a cutting leaves to the Gaussian term."""

import numpy as np

from levysim.model.cutting import Cutting
from levysim.model.integrals.powers import time_rule
from levysim.model.measures import Measure

_USUAL_JUMPS = 0.5  # on a path and side: the largest, which the usual variance leaves out
_MOST_UNUSUAL = 0.25  # of a measure's mass, on each side, so that rare jumps have usual sizes too


def have_at_most(share: float, cutting: Cutting, measure: Measure, horizon: float) -> bool:
    """Whether the small jumps have at most this share of the usual variance, to a few digits."""
    times, durations = time_rule(horizon)
    variance = cutting.small_variance_rate(measure, times) @ durations
    return bool(variance <= share * _usual_variance(measure, horizon))


def _usual_variance(measure: Measure, horizon: float) -> float:
    """That of the jumps that a usual path has. With the rarer ones it may be infinite."""
    tail_mass = np.array([min(_USUAL_JUMPS / horizon, _MOST_UNUSUAL * measure.mass)])
    return horizon * sum(side.variance_below(side.radius(tail_mass))[0] for _, side in measure)
