"""Carr, Geman, Madan and Yor: C exp(-M z) / z^(1 + Y) above 0, and the same with G below."""

from levysim.model.measures.family import SCALE, WEIGHT, Family, Parameter
from levysim.model.measures.side import Measure
from levysim.model.measures.tempered import tempered_side


def _measure(c: float, g: float, m: float, y: float) -> Measure:
    return Measure(plus=tempered_side(y, c, m), minus=tempered_side(y, c, g))


# From Y = 2 on it is no Lévy measure. Below 0 its mass is finite.
_Y = Parameter(lambda y: -5 <= y < 2, "must be at least -5 and below 2")
FAMILY = Family(_measure, {"C": WEIGHT, "G": SCALE, "M": SCALE, "Y": _Y})
