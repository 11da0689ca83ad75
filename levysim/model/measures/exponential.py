"""Upward jumps that come at `rate`, and whose sizes are exponential with this `mean`."""

from levysim.model.measures.family import SCALE, WEIGHT, Family
from levysim.model.measures.side import Measure, Side
from levysim.model.measures.tempered import tempered_side


def exponential_side(rate: float, eta: float) -> Side | None:
    """The density rate eta exp(-eta r), which is a tempered one with alpha = -1."""
    return tempered_side(-1.0, rate * eta, eta)


def _measure(rate: float, mean: float) -> Measure:
    return Measure(plus=exponential_side(rate, 1 / mean), minus=None)


FAMILY = Family(_measure, {"rate": WEIGHT, "mean": SCALE})
