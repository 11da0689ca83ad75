"""A stable measure by the `scale` and `beta` of its law at t = 1, as SciPy's `levy_stable` in S1.

With s = sign(u), the logarithm of that law's characteristic function is

    -|scale u|^alpha (1 - i beta s tan(pi alpha / 2))    if alpha is not 1,
    -|scale u| (1 + i beta s (2 / pi) log|u|)            if it is.

A measure fixes a law only up to a drift. Below alpha = 1 this law is the plain sum of the jumps,
and above 1 it is their compensated sum. At 1 neither exists, and it is the sum with the small jumps
compensated, less `excess_drift`.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.model.measures import stable
from levysim.model.measures.family import SCALE, Family, Parameter
from levysim.model.measures.side import Measure


class StableLaw(NamedTuple):
    alpha: float
    scale: float
    beta: float

    @property
    def c(self) -> tuple[float, float]:
        """In the density c / |z|^(1 + alpha), above 0 and below."""
        alpha = self.alpha
        mean = self.scale**alpha * math.gamma(1 + alpha) * math.sin(math.pi * alpha / 2) / math.pi
        return mean * (1 + self.beta), mean * (1 - self.beta)

    @property
    def excess_drift(self) -> float:
        """By how much the sum with the jumps |z| <= 1 compensated lies above this law."""
        plus, minus = self.c
        if self.alpha == 1:
            return (plus - minus) * (1 - np.euler_gamma)
        return (plus - minus) / (self.alpha - 1)


def _measure(alpha: float, scale: float, beta: float) -> Measure:
    return stable.FAMILY.measure((alpha, alpha), StableLaw(alpha, scale, beta).c)


_BETA = Parameter(lambda beta: abs(beta) <= 1, "must be from -1 to 1", default=0.0)
FAMILY = Family(_measure, {"alpha": stable.ALPHA, "scale": SCALE.by_default(1.0), "beta": _BETA})
