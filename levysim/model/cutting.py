"""Cutting rules: curves in the plane of time and tail mass.

A jump z at time s is large when N±(|z|) < level(s).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats, Function, Lanes
from levysim.model.integrals.powers import integral_from_zero, time_rule
from levysim.model.integrals.table import NO_POINTS
from levysim.model.measures import Measure, Side
from levysim.model.measures.side import times
from levysim.model.rates import HighestRate, JumpRate

SMALLEST_CUTOFF = 1e-30  # it takes every jump of a finite measure


class Cutting(ABC):
    eps: float

    @abstractmethod
    def rate(self, side: Side) -> JumpRate | HighestRate: ...

    @abstractmethod
    def cutoff(self, side: Side, s: Floats) -> Floats:
        """The radius that parts small jumps from large ones at the times s."""

    def expected_jumps(self, measure: Measure, horizon: float) -> float:
        """Large jumps per path, both signs."""
        return float(sum(self.rate(side).integral(horizon) for _, side in measure))

    def jump_rate(self, measure: Measure, s: Floats) -> Floats:
        return sum((self.rate(side)(s) for _, side in measure), 0 * s)

    def mean_step(self, measure: Measure, horizon: float, steps: int) -> float:
        """The expected length of the step around a random time, with large jumps as nodes too.

        It is T / steps without jumps, and 2 / rate where they are many.
        """
        s, durations = time_rule(horizon)
        jumps = np.maximum(self.jump_rate(measure, s) * (horizon / steps), 1e-300)
        shares = np.where(jumps < 1e-5, 1 - jumps / 3, 2 / jumps * (1 + np.expm1(-jumps) / jumps))
        return float(shares @ durations) / steps

    def kinks(self, measure: Measure) -> Floats:
        """The times at which the cutoff meets a landmark, or one rule takes over from another."""
        return NO_POINTS

    def over_small(self, side: Side, below: Function, weight: Function, s: Floats) -> Floats:
        """∫ weight dν over the small jumps at the times s, given `below = side.below(weight)`."""
        radius = self.cutoff(side, s)
        return below(radius) - self._kept_of_an_atom(side, weight, radius, s)

    def over_large(self, side: Side, above: Function, weight: Function, s: Floats) -> Floats:
        radius = self.cutoff(side, s)
        return above(radius) + self._kept_of_an_atom(side, weight, radius, s)

    def _kept_of_an_atom(self, side: Side, weight: Function, radius: Floats, s: Floats) -> Lanes:
        """A level that falls inside an atom makes a share of its jumps large."""
        if not len(side.atoms[0]):
            return 0.0
        kept = np.maximum(self.rate(side)(s) - side.tail(radius), 0.0)
        return times(kept * np.isin(radius, side.atoms[0]), weight(radius))

    def small_variance(self, measure: Measure, horizon: float) -> float:
        """The variance of the driver's small jumps over [0, horizon]."""

        def rate(s: Floats) -> Floats:
            sides = (self.over_small(own, own.variance_below, np.square, s) for _, own in measure)
            return sum(sides, 0 * s)

        return float(integral_from_zero(rate, horizon, at=self.kinks(measure))(horizon))


@dataclass(frozen=True)
class FixedCutting(Cutting):
    """Asmussen and Rosiński: jumps above eps are large."""

    eps: float

    def rate(self, side: Side) -> JumpRate:
        return JumpRate(float(side.tail(self.eps)))

    def cutoff(self, side: Side, s: Floats) -> Floats:
        takes_all = self.eps <= SMALLEST_CUTOFF and side.tail(self.eps) >= (1 - 1e-12) * side.mass
        return np.full_like(s, 0.0 if takes_all else self.eps)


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

    def rate(self, side: Side) -> JumpRate:
        return JumpRate(self.scale, self.eps, side.mass)

    def cutoff(self, side: Side, s: Floats) -> Floats:
        return side.radius(JumpRate(self.scale, self.eps)(s))

    def kinks(self, measure: Measure) -> Floats:
        masses = np.concatenate([NO_POINTS, *(side.landmark_masses for _, side in measure)])
        return np.exp(np.minimum(np.log(self.scale / masses[masses > 1e-200]) / self.eps, 200.0))


@dataclass(frozen=True)
class JointCutting(Cutting):
    """A jump is large if it is so by any of several fixed and dynamic cuttings."""

    members: tuple[Cutting, ...]

    def rate(self, side: Side) -> HighestRate:
        levels = (member.rate(side) for member in self.members)
        return HighestRate(tuple(level for level in levels if isinstance(level, JumpRate)))

    def cutoff(self, side: Side, s: Floats) -> Floats:
        return np.minimum.reduce([member.cutoff(side, s) for member in self.members])

    def kinks(self, measure: Measure) -> Floats:
        changes = [time for _, side in measure for time in self.rate(side).kinks]
        return np.unique(np.concatenate([changes, *(own.kinks(measure) for own in self.members)]))


def joined(cuttings: Iterable[Cutting]) -> Cutting:
    """The cutting that takes the large jumps of all these, and no others."""
    cuttings = list(cuttings)
    fixed = [cutting.eps for cutting in cuttings if isinstance(cutting, FixedCutting)]
    dynamic = sorted((c.eps, c.scale) for c in cuttings if isinstance(c, DynamicCutting))
    members: list[Cutting] = [FixedCutting(min(fixed))] if fixed else []
    members += [DynamicCutting(eps, scale) for eps, scale in dict(dynamic).items()]
    return members[0] if len(members) == 1 else JointCutting(tuple(members))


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
