"""Cutting rules: curves in the plane of time and tail mass.

With N±(r) the mass of a side above r, a jump z at time s is large when N±(|z|) < rate(s). So the
curve is also that side's rate of large jumps. The paper calls it the level.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from levysim.arrays import Floats, Function, Lanes
from levysim.model.integrals.powers import integral_from_zero, time_rule
from levysim.model.integrals.sharing import shared
from levysim.model.integrals.table import NO_POINTS
from levysim.model.measures import Side
from levysim.model.measures.several import AnyMeasure
from levysim.model.measures.side import times
from levysim.model.rates import LOG_TIME_LIMIT, HighestRate, JumpRate

SMALLEST_CUTOFF = 1e-30  # it takes every jump of a finite measure

_TINY = 1e-300  # keeps a divisor, or a logarithm's argument, from being 0
_FEW_JUMPS = 1e-5  # in a step. With fewer, the closed form of `mean_step` cancels.
_WHOLE_MASS = 1 - 1e-12  # this share of a side's mass is all of it, to the accuracy of its table
_LEAST_KINK_MASS = 1e-200  # so that a scale divided by it stays finite
_ANY_TIME = np.ones(1)

# `matching` tries these bounds on |log v| in turn. They go outwards from v = 1, since on a finite
# measure a whole half-line can match. The last is about log(1e30).
_LOG_REACHES = (2.0, 8.0, 24.0, 69.0)
# Both are relative, and a little above rounding.
_QUANTITY_TOLERANCE = 1e-13
_PARAMETER_TOLERANCE = 1e-14


class Cutting(ABC):
    """A rule that parts the large jumps, which are drawn, from the small ones."""

    eps: float

    @abstractmethod
    def rate(self, side: Side) -> JumpRate | HighestRate:
        """The rate of large jumps on this side, as a function of time."""

    @abstractmethod
    def cutoff(self, side: Side, s: Floats) -> Floats:
        """The radius that parts small jumps from large ones at the times s."""

    def expected_jumps(self, measure: AnyMeasure, horizon: float) -> float:
        """Large jumps per path, both signs."""
        return float(sum(self.rate(side).integral(horizon) for _, side in measure))

    def jump_rate(self, measure: AnyMeasure, s: Floats) -> Floats:
        """The rate of large jumps at the times s, both signs."""
        return sum((self.rate(side)(s) for _, side in measure), 0 * s)

    def mean_step(self, measure: AnyMeasure, horizon: float, steps: int) -> float:
        """The expected length of the step around a random time, with large jumps as nodes too.

        It is T / steps without jumps, and 2 / rate where they are many.
        """
        s, durations = time_rule(horizon)
        jumps = np.maximum(self.jump_rate(measure, s) * (horizon / steps), _TINY)  # in one step
        series = 1 - jumps / 3
        closed_form = 2 / jumps * (1 + np.expm1(-jumps) / jumps)
        shares = np.where(jumps < _FEW_JUMPS, series, closed_form)  # of a regular step
        return float(shares @ durations) / steps

    def kinks(self, measure: AnyMeasure) -> Floats:
        """The times at which the cutoff meets a landmark, or one rule takes over from another."""
        return NO_POINTS

    def over_small(self, side: Side, below: Function, weight: Function, s: Floats) -> Floats:
        """∫ weight dν over the small jumps at the times s, given `below = side.below(weight)`."""
        radius = self.cutoff(side, s)
        return below(radius) - self._kept_of_an_atom(side, weight, radius, s)

    def over_large(self, side: Side, above: Function, weight: Function, s: Floats) -> Floats:
        """∫ weight dν over the large jumps at the times s, given `above = side.above(weight)`."""
        radius = self.cutoff(side, s)
        return above(radius) + self._kept_of_an_atom(side, weight, radius, s)

    def _kept_of_an_atom(self, side: Side, weight: Function, radius: Floats, s: Floats) -> Lanes:
        """A rate that falls inside an atom's tail masses makes a share of its jumps large."""
        atom_radii, _ = side.atoms
        if not len(atom_radii):
            return 0.0
        kept_rate = np.maximum(self.rate(side)(s) - side.tail(radius), 0.0)
        is_at_an_atom = np.isin(radius, atom_radii)
        return times(kept_rate * is_at_an_atom, weight(radius))

    def small_variance_rate(self, measure: AnyMeasure, s: Floats) -> Floats:
        """That of the driver's small jumps at the times s, both signs."""
        total = 0 * s
        for _, side in measure:
            total = total + self.over_small(side, side.variance_below, np.square, s)
        return total

    @shared
    def small_variance(self, measure: AnyMeasure, horizon: float) -> float:
        """The variance of the driver's small jumps over [0, horizon]."""
        rate = partial(self.small_variance_rate, measure)
        variance = integral_from_zero(rate, horizon, at=self.kinks(measure))
        return float(variance(horizon))


@dataclass(frozen=True)
class FixedCutting(Cutting):
    """Asmussen and Rosiński: jumps above eps are large."""

    eps: float

    def rate(self, side: Side) -> JumpRate:
        return JumpRate(float(side.tail(self.eps)))

    def cutoff(self, side: Side, s: Floats) -> Floats:
        takes_all = self.eps <= SMALLEST_CUTOFF and side.tail(self.eps) >= _WHOLE_MASS * side.mass
        return np.full_like(s, 0.0 if takes_all else self.eps)

    def over_small(self, side: Side, below: Function, weight: Function, s: Floats) -> Floats:
        return _at_all_times(super().over_small(side, below, weight, _ANY_TIME), s)

    def over_large(self, side: Side, above: Function, weight: Function, s: Floats) -> Floats:
        return _at_all_times(super().over_large(side, above, weight, _ANY_TIME), s)


def _at_all_times(at_one_time: Floats, s: Floats) -> Floats:
    """A clock's table asks at thousands of times, and a fixed cutoff has one answer for all."""
    (value,) = at_one_time
    return np.full(np.shape(s) + np.shape(value), value)


@dataclass(frozen=True)
class DynamicCutting(Cutting):
    """Platonov and Knopova: the rate is (s h)^(-eps).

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
        uncapped = JumpRate(self.scale, self.eps)
        return side.radius(uncapped(s))

    def kinks(self, measure: AnyMeasure) -> Floats:
        masses = np.concatenate([NO_POINTS, *(side.landmark_masses for _, side in measure)])
        masses = masses[masses > _LEAST_KINK_MASS]
        log_times = np.log(self.scale / masses) / self.eps  # at which the rate equals each mass
        return np.exp(np.minimum(log_times, LOG_TIME_LIMIT))


@dataclass(frozen=True)
class JointCutting(Cutting):
    """A jump is large if it is so by any of several fixed and dynamic cuttings."""

    members: tuple[Cutting, ...]

    def rate(self, side: Side) -> HighestRate:
        rates = (member.rate(side) for member in self.members)
        return HighestRate(tuple(rate for rate in rates if isinstance(rate, JumpRate)))

    def cutoff(self, side: Side, s: Floats) -> Floats:
        return np.minimum.reduce([member.cutoff(side, s) for member in self.members])

    def kinks(self, measure: AnyMeasure) -> Floats:
        takeovers = [self.rate(side).kinks for _, side in measure]
        of_members = [member.kinks(measure) for member in self.members]
        return np.unique(np.concatenate([NO_POINTS, *takeovers, *of_members]))


def joined(cuttings: Iterable[Cutting]) -> Cutting:
    """The cutting that takes the large jumps of all these, and no others.

    The smallest fixed cutoff covers the others. So does the largest scale of each dynamic eps.
    """
    fixed_cutoffs = []
    largest_scales: dict[float, float] = {}
    for cutting in cuttings:
        if isinstance(cutting, FixedCutting):
            fixed_cutoffs.append(cutting.eps)
        elif isinstance(cutting, DynamicCutting):
            so_far = largest_scales.get(cutting.eps, cutting.scale)
            largest_scales[cutting.eps] = max(so_far, cutting.scale)
    members: list[Cutting] = [FixedCutting(min(fixed_cutoffs))] if fixed_cutoffs else []
    members += [DynamicCutting(eps, scale) for eps, scale in sorted(largest_scales.items())]
    return members[0] if len(members) == 1 else JointCutting(tuple(members))


def matching(
    family: Callable[[float], Cutting], quantity: Callable[[Cutting], float], target: float
) -> Cutting | None:
    """The cutting family(v), 1e-30 < v < 1e30, whose monotone `quantity` is `target`, if any."""
    from scipy.optimize import brentq  # slow to import, and most studies match nothing

    def excess(log_value: float) -> float:
        value = quantity(family(math.exp(log_value)))
        if math.isclose(value, target, rel_tol=_QUANTITY_TOLERANCE):
            return 0.0
        return math.log(max(value, _TINY) / max(target, _TINY))

    for reach in _LOG_REACHES:
        if excess(-reach) * excess(reach) <= 0:
            root = brentq(excess, -reach, reach, xtol=_PARAMETER_TOLERANCE)
            return family(math.exp(root))
    return None
