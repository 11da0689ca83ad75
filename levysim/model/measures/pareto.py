"""Upward jumps that come at `rate`. From `scale` up, a share (scale / r)^shape is larger than r."""

from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats
from levysim.model.measures.family import SCALE, WEIGHT, Family, Parameter
from levysim.model.measures.side import LARGEST_RADIUS, Measure, Side

# Values of shape log(r / scale), until the density underflows. A large shape is a narrow peak.
_LANDMARKS = 2.0 ** np.arange(-1, 11)
# Below this shape, more than 1e-14 of the sizes would lie past the largest radius.
_LEAST_SHAPE = 0.05
_LARGEST_SHAPE = 1e6  # all sizes are then `scale`, to six digits


@dataclass(frozen=True)
class ParetoSide(Side):
    rate: float
    shape: float
    low: float = 1.0  # the scale

    def density(self, r: Floats) -> Floats:
        return self.shape * self.tail(r) / r

    def tail(self, r: Floats | float) -> Floats:
        return self.rate * (self.low / np.maximum(r, self.low)) ** self.shape

    @property
    def landmarks(self) -> Floats:
        logarithms = _LANDMARKS / self.shape
        return self.low * np.exp(logarithms[logarithms < 1])  # further out it is smooth in log r

    def _solve_tail(self, mass: Floats) -> Floats:
        return np.minimum(self.low * (self.rate / mass) ** (1 / self.shape), LARGEST_RADIUS)


def _measure(rate: float, shape: float, scale: float) -> Measure:
    return Measure(plus=ParetoSide(rate, shape, scale) if rate else None, minus=None)


_SHAPE = Parameter(lambda a: _LEAST_SHAPE <= a <= _LARGEST_SHAPE, "must be from 0.05 to 1e6")
FAMILY = Family(_measure, {"rate": WEIGHT, "shape": _SHAPE, "scale": SCALE})
