"""Kou's jumps: they come at `rate`, go up with probability p, and have the mean sizes 1 / eta."""

from levysim.model.measures.exponential import exponential_side
from levysim.model.measures.family import SCALE, SMALLEST_VALUE, WEIGHT, Family, Parameter
from levysim.model.measures.side import Measure


def _measure(rate: float, p: float, eta: tuple[float, float]) -> Measure:
    eta_plus, eta_minus = eta
    plus = exponential_side(rate * p, eta_plus)
    minus = exponential_side(rate * (1 - p), eta_minus)
    return Measure(plus, minus)


_SHARE = Parameter(
    lambda p: p == 0 or SMALLEST_VALUE <= p <= 1, "must be a probability, from 0 to 1"
)
FAMILY = Family(_measure, {"rate": WEIGHT, "p": _SHARE, "eta": SCALE.by_side()})
