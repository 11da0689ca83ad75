"""The density c exp(-rate r) / r^(1 + alpha).

Its closed forms are incomplete gamma functions of negative order. SciPy has none, and the
recurrence that gives them cancels near alpha = 0 and 1, so the tables of `Side` serve instead.
"""

from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats
from levysim.model.measures.family import SCALE, WEIGHT, Family, Parameter, side_by_side
from levysim.model.measures.side import Side


@dataclass(frozen=True)
class TemperedSide(Side):
    alpha: float
    c: float
    rate: float

    def density(self, r: Floats) -> Floats:
        return self.c * np.exp(-self.rate * r) * r ** (-1 - self.alpha)


def tempered_side(alpha: float, c: float, rate: float) -> Side | None:
    return TemperedSide(alpha, c, rate) if c else None


FAMILY = Family(
    side_by_side(tempered_side),
    {
        "alpha": Parameter(lambda a: 0 <= a < 2, "must be at least 0 and below 2").by_side(),
        "c": WEIGHT.by_side(1.0),
        "lambda": SCALE.by_side(),
    },
)
