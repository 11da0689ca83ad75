"""Merton's jumps: they come at `rate`, and their sizes are normal."""

import math
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats
from levysim.errors import SettingError
from levysim.model.measures.family import SCALE, SIGNED, WEIGHT, Family
from levysim.model.measures.side import Measure, Side

_REACH = 30  # deviations, beyond which a side has no mass that a float could hold


@dataclass(frozen=True)
class NormalSide(Side):
    rate: float
    mean: float  # with this side's sign
    sd: float

    def density(self, r: Floats) -> Floats:
        peak = self.rate / (self.sd * math.sqrt(2 * math.pi))
        return peak * np.exp(-(((r - self.mean) / self.sd) ** 2) / 2)

    @property
    def landmarks(self) -> Floats:
        radii = self.mean + self.sd * np.arange(-40.0, 41.0, 2.0)
        return radii[radii > 0]


def _measure(rate: float, mean: float, sd: float) -> Measure:
    if sd < 1e-9 * abs(mean):
        raise SettingError(("sd",), "it is too small beside the mean. Use type: points")
    plus, minus = (
        NormalSide(rate, own, sd) if rate and own > -_REACH * sd else None for own in (mean, -mean)
    )
    return Measure(plus, minus)


FAMILY = Family(_measure, {"rate": WEIGHT, "mean": SIGNED, "sd": SCALE})
