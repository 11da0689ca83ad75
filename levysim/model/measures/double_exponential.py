"""Kou's jumps: they come at `rate`, go up with probability p, and have the mean sizes 1 / eta."""

from levysim.model.measures.family import SCALE, WEIGHT, Family, Parameter
from levysim.model.measures.side import Measure
from levysim.model.measures.tempered import tempered_side


def _measure(rate: float, p: float, eta: tuple[float, float]) -> Measure:
    plus, minus = (
        tempered_side(-1.0, rate * share * own, own)
        for share, own in zip((p, 1 - p), eta, strict=True)
    )
    return Measure(plus, minus)


_SHARE = Parameter(lambda p: p == 0 or 1e-12 <= p <= 1, "must be a probability, from 0 to 1")
FAMILY = Family(_measure, {"rate": WEIGHT, "p": _SHARE, "eta": SCALE.by_side()})
