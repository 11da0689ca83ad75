"""The density c exp(-rate r) / r^(1 + alpha).

Its closed forms are incomplete gamma functions of negative order. SciPy has none, and the
recurrence that gives them cancels near alpha = 0 and 1, so the tables of `Side` serve instead.
"""

from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats
from levysim.model.measures.side import Side


@dataclass(frozen=True)
class TemperedSide(Side):
    alpha: float
    c: float
    rate: float

    def density(self, r: Floats) -> Floats:
        return self.c * np.exp(-self.rate * r) * r ** (-1 - self.alpha)
