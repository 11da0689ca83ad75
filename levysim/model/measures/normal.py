"""Merton's jumps: they come at `rate`, and their sizes are normal."""

import math
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats
from levysim.errors import SettingError
from levysim.model.measures.family import SCALE, SIGNED, WEIGHT, Family
from levysim.model.measures.side import Measure, Side

_REACH = 30  # deviations, beyond which a side has no mass that a float could hold
_LANDMARKS = np.arange(-40.0, 41.0, 2.0)  # in deviations, out to where the density underflows
_NARROWEST = 1e-9  # sd over |mean|. In a narrower peak, the rounding of r would show.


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
        radii = self.mean + self.sd * _LANDMARKS
        return radii[radii > 0]


def _side(rate: float, mean: float, sd: float) -> Side | None:
    has_mass = rate and mean > -_REACH * sd
    return NormalSide(rate, mean, sd) if has_mass else None


def _measure(rate: float, mean: float, sd: float) -> Measure:
    if sd < _NARROWEST * abs(mean):
        raise SettingError(("sd",), "it is too small beside the mean. Use type: points")
    return Measure(_side(rate, mean, sd), _side(rate, -mean, sd))


FAMILY = Family(_measure, {"rate": WEIGHT, "mean": SIGNED, "sd": SCALE})
