"""Upward jumps that come at `rate`. The log of a size is normal, with mean `mu` and sd `sigma`."""

import math
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats
from levysim.errors import SettingError
from levysim.model.integrals.powers import LARGEST
from levysim.model.measures.family import LARGEST_VALUE, SCALE, WEIGHT, Family, Parameter
from levysim.model.measures.side import Measure, Side

_LANDMARKS = np.arange(-40.0, 41.0, 2.0)  # in deviations, out to where the density underflows
_NARROWEST = 1e-9  # sigma. In a narrower peak, the rounding of r would show.
# The sizes that make up the mean have a normal logarithm too, centred at mu + sigma². Tables must
# reach this many deviations beyond that centre, which leaves out 1e-9 of the mean.
_REACH = 6


@dataclass(frozen=True)
class LognormalSide(Side):
    rate: float
    median: float  # exp(mu)
    sigma: float

    def density(self, r: Floats) -> Floats:
        score = np.log(r / self.median) / self.sigma
        return self.rate * np.exp(-(score**2) / 2) / (r * self.sigma * math.sqrt(2 * math.pi))

    @property
    def landmarks(self) -> Floats:
        return self.median * np.exp(self.sigma * _LANDMARKS)


def _widest(mu: float) -> float:
    """The sigma at which mu + sigma² + _REACH sigma is the logarithm of the tables' end."""
    return math.sqrt(math.log(LARGEST) - mu + _REACH**2 / 4) - _REACH / 2


def _measure(rate: float, mu: float, sigma: float) -> Measure:
    if sigma < _NARROWEST:
        raise SettingError(("sigma",), "it is so small that all sizes are one. Use type: points")
    if sigma > _widest(mu):
        raise SettingError(
            ("sigma",),
            f"it is the sd of log z, and at this mu must be below {_widest(mu):.3g}. A wider law "
            f"has part of its mean in sizes past the limit of {LARGEST:.0e}",
        )
    return Measure(plus=LognormalSide(rate, math.exp(mu), sigma) if rate else None, minus=None)


_MU = Parameter(
    lambda mu: abs(mu) <= math.log(LARGEST_VALUE), "is the mean of log z, and must be within ±27.6"
)
FAMILY = Family(_measure, {"rate": WEIGHT, "mu": _MU, "sigma": SCALE})
