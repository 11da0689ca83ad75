"""The Poisson process: jumps of size 1, which come at `rate`."""

from levysim.model.measures.family import WEIGHT, Family
from levysim.model.measures.points import points_side
from levysim.model.measures.side import Measure


def _measure(rate: float) -> Measure:
    return Measure(plus=points_side([(1.0, rate)]), minus=None)


FAMILY = Family(_measure, {"rate": WEIGHT})
