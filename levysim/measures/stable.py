"""Stable measures, truncated or not, in closed form, and their relation to stable laws."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from levysim.arrays import Floats
from levysim.measures.family import SCALE, Family, Parameter
from levysim.measures.measure import LARGEST_RADIUS, Measure, Side, sharing_equal_sides
from levysim.numerics.powers import SMALLEST

ALPHA = Parameter(lambda alpha: 0 < alpha < 2, "must lie strictly between 0 and 2")
_BETA = Parameter(lambda beta: abs(beta) <= 1, "must be from -1 to 1", default=0.0)


@dataclass(frozen=True)
class StableSide(Side):
    """The density c / r^(1 + alpha) on 0 < r < high."""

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
        """Return c ∫_r^high z^(q - 1) dz. `exprel` keeps it accurate through q = 0."""
        r = np.clip(r, SMALLEST, self.high)
        if math.isinf(self.high):
            return self.c * r**q / -q
        log_ratio = np.log(self.high / r)
        return self.c * r**q * log_ratio * exprel(q * log_ratio)


def stable_side(alpha: float, c: float, radius: float = math.inf) -> Side | None:
    return StableSide(alpha, c, radius) if c else None


class StableLaw(NamedTuple):
    """The law of a stable process at t = 1, as SciPy's `levy_stable` has it in the form S1.

    With s = sign(u), the logarithm of its characteristic function is

        -|scale u|^alpha (1 - i beta s tan(π alpha / 2))    if alpha is not 1,
        -|scale u| (1 + i beta s (2 / π) log|u|)            if it is

    (Samorodnitsky and Taqqu, 1994). A Lévy measure fixes a law only up to a drift. Below alpha = 1
    this law is that of the plain sum of the jumps, and above 1 that of their compensated sum. At 1
    neither exists, and it is that of the sum with the small jumps compensated, less `excess_drift`.
    """

    alpha: float
    scale: float
    beta: float

    @property
    def c(self) -> tuple[float, float]:
        """The constants of the Lévy density c / |z|^(1 + alpha), for z > 0 and for z < 0."""
        alpha = self.alpha
        mean = self.scale**alpha * math.gamma(1 + alpha) * math.sin(math.pi * alpha / 2) / math.pi
        return mean * (1 + self.beta), mean * (1 - self.beta)

    @property
    def excess_drift(self) -> float:
        """The drift by which the sum with the jumps |z| <= 1 compensated exceeds this law."""
        plus, minus = self.c
        if self.alpha == 1:
            return (plus - minus) * (1 - np.euler_gamma)
        return (plus - minus) / (self.alpha - 1)


def _measure(alpha: float, scale: float, beta: float) -> Measure:
    plus, minus = StableLaw(alpha, scale, beta).c
    return sharing_equal_sides(stable_side(alpha, plus), stable_side(alpha, minus))


# A config selects this in place of the family "stable" by giving `scale` or `beta`.
STABLE_BY_ITS_LAW = Family(
    _measure, {"alpha": ALPHA, "scale": SCALE.by_default(1.0), "beta": _BETA}
)
