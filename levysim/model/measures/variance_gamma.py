"""theta t + sigma B, on a gamma clock of variance nu: the difference of two gamma processes."""

import math

from levysim.model.measures.family import SCALE, SIGNED, WEIGHT, Family
from levysim.model.measures.side import Measure
from levysim.model.measures.tempered import tempered_side


def _measure(sigma: float, theta: float, nu: float) -> Measure:
    # The two mean sizes differ by theta nu, and their product is sigma² nu / 2.
    product = sigma**2 * nu / 2
    larger = math.sqrt((theta * nu / 2) ** 2 + product) + abs(theta) * nu / 2
    sizes = [larger, product / larger if larger else 0.0]
    plus, minus = (
        tempered_side(0.0, 1 / nu, 1 / size) if size else None
        for size in (sizes if theta >= 0 else reversed(sizes))
    )
    return Measure(plus, minus)


FAMILY = Family(_measure, {"sigma": WEIGHT, "theta": SIGNED, "nu": SCALE})
