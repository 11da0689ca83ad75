"""Cutting rules: curves in the plane of time and tail mass.

A jump z at time s is large when N±(|z|) < level(s).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.model.integrals import integral_from_zero
from levysim.model.measures import Measure, Side


@dataclass(frozen=True)
class Level:
    """The rate of large jumps, min(scale * s^(-decay), cap). The cap is a finite side's mass."""

    scale: float
    decay: float = 0.0
    cap: float = math.inf

    @property
    def _knee(self) -> float:
        """The time until which the cap holds."""
        if math.isinf(self.cap):
            return 0.0
        return math.exp(min(math.log(self.scale / self.cap) / self.decay, 200.0))

    def shape(self, s: Lanes) -> Lanes:
        """s^(-decay), through exp and log, which the compiled engine vectorises."""
        return np.exp(-self.decay * np.log(s)) if self.decay else 1.0

    def __call__(self, s: Lanes) -> Lanes:
        uncapped = self.scale * self.shape(s)
        return uncapped if math.isinf(self.cap) else np.minimum(uncapped, self.cap)

    def integral(self, t: Floats | float) -> Floats:
        """The expected number of large jumps up to t: the paper's lambda(t)."""
        knee, power = self._knee, 1 - self.decay
        capped = self.cap * np.minimum(t, knee) if knee else 0.0
        return capped + self.scale * (np.maximum(t, knee) ** power - knee**power) / power

    def inverse_integral(self, count: Lanes) -> Lanes:
        """The time by which `count` large jumps are expected: Algorithm 1's inverse of lambda."""
        if not self.decay:
            return count / self.scale
        knee, power = self._knee, 1 - self.decay
        time = np.exp(np.log(count * (power / self.scale) + self.decay * knee**power) / power)
        return np.where(count < self.cap * knee, count / self.cap, time) if knee else time


class Cutting(ABC):
    eps: float

    @abstractmethod
    def level(self, side: Side) -> Level: ...

    @abstractmethod
    def cutoff(self, side: Side, s: Floats) -> Floats:
        """The radius that parts small jumps from large ones at the times s."""

    def expected_jumps(self, measure: Measure, horizon: float) -> float:
        """Large jumps per path, both signs."""
        return float(sum(self.level(side).integral(horizon) for _, side in measure))

    def small_variance(self, measure: Measure, horizon: float) -> float:
        """The variance of the driver's small jumps over [0, horizon]."""

        def rate(s: Floats) -> Floats:
            return sum((side.variance_below(self.cutoff(side, s)) for _, side in measure), 0 * s)

        return float(integral_from_zero(rate, horizon)(horizon))


@dataclass(frozen=True)
class FixedCutting(Cutting):
    """Asmussen and Rosiński: jumps above eps are large."""

    eps: float

    def level(self, side: Side) -> Level:
        return Level(float(side.tail(self.eps)))

    def cutoff(self, side: Side, s: Floats) -> Floats:
        return np.full_like(s, self.eps)


@dataclass(frozen=True)
class DynamicCutting(Cutting):
    """Platonov and Knopova: the level is (s h)^(-eps).

    It is held as `scale` = h^(-eps), because h itself underflows for a small eps.
    """

    eps: float
    scale: float

    @property
    def log10_h(self) -> float:
        return -math.log10(self.scale) / self.eps

    def level(self, side: Side) -> Level:
        return Level(self.scale, self.eps, side.mass)

    def cutoff(self, side: Side, s: Floats) -> Floats:
        return side.radius(Level(self.scale, self.eps)(s))


def matching(
    family: Callable[[float], Cutting], quantity: Callable[[Cutting], float], target: float
) -> Cutting | None:
    """The cutting family(v), 1e-30 < v < 1e30, whose monotone `quantity` is `target`, if any."""
    from scipy.optimize import brentq  # slow to import, and most studies match nothing

    def excess(log_value: float) -> float:
        value = quantity(family(math.exp(log_value)))
        if math.isclose(value, target, rel_tol=1e-13):
            return 0.0
        return math.log(max(value, 1e-300) / max(target, 1e-300))

    # Outwards from 1, since on a finite measure a whole half-line can match.
    for reach in (2.0, 8.0, 24.0, 69.0):
        if excess(-reach) * excess(reach) <= 0:
            return family(math.exp(brentq(excess, -reach, reach, xtol=1e-14)))
    return None
