"""The density c / r^(1 + alpha), truncated or not, in closed form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from levysim.arrays import Floats
from levysim.model.integrals.powers import SMALLEST
from levysim.model.measures.family import SCALE, WEIGHT, Family, Parameter, side_by_side
from levysim.model.measures.side import LARGEST_RADIUS, Side


@dataclass(frozen=True)
class StableSide(Side):
    alpha: float
    c: float = 1.0
    high: float = math.inf

    def density(self, r: Floats) -> Floats:
        return self.c * r ** (-1 - self.alpha)

    def tail(self, r: Floats | float) -> Floats:
        return self._power_above(r, -self.alpha)

    def mean_above(self, r: Floats) -> Floats:
        return self._power_above(r, 1 - self.alpha)

    def variance_below(self, r: Floats) -> Floats:
        return self.c * np.minimum(r, self.high) ** (2 - self.alpha) / (2 - self.alpha)

    def radius(self, mass: Floats) -> Floats:
        scaled = self.alpha * mass / self.c
        if math.isinf(self.high):
            return scaled ** (-1 / self.alpha)
        return self.high * np.exp(-np.log1p(scaled * self.high**self.alpha) / self.alpha)

    def _solve_tail(self, mass: Floats) -> Floats:
        return np.minimum(self.radius(mass), LARGEST_RADIUS)

    def _power_above(self, r: Floats | float, q: float) -> Floats:
        """c ∫_r^high z^(q - 1) dz. `exprel` keeps it accurate through q = 0."""
        r = np.clip(r, SMALLEST, self.high)
        if math.isinf(self.high):
            return self.c * r**q / -q
        log_ratio = np.log(self.high / r)
        return self.c * r**q * log_ratio * exprel(q * log_ratio)


def _side(alpha: float, c: float, radius: float = math.inf) -> Side | None:
    return StableSide(alpha, c, radius) if c else None


ALPHA = Parameter(lambda a: 0 < a < 2, "must lie strictly between 0 and 2")
_SHAPE = {"alpha": ALPHA.by_side(), "c": WEIGHT.by_side(1.0)}
FAMILY = Family(side_by_side(_side), _SHAPE)
TRUNCATED = Family(side_by_side(_side), _SHAPE | {"radius": SCALE.by_side(1.0)})
