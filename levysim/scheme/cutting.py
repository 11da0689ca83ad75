"""The cuttings, which separate the large jumps from the small ones: AR and DC (Section 3).

With N±(r) = ν±(|z| > r) the tail mass of one side, a jump z at time s is large if N±(|z|) <
rate(s). So a cutting is a curve in the plane of time and tail mass, and that curve is also the
side's rate of large jumps. The cutoff is τ±(1 / rate(s)), where τ±(1 / m) is the radius of tail
mass m.

    AR, `FixedCutting`      rate(s) = N±(eps)         cutoff eps
    DC, `DynamicCutting`    rate(s) = (s h)^(-eps)    cutoff τ±((s h)^eps)
    any, `CustomCutting`    rate(s) = N±(cutoff(s))   an expression of s for each side

If a side has an intensity λ(s), its jumps come at λ(s) rate(s), and its integrals have that factor.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, reduce
from operator import or_

import numpy as np

from levysim.arrays import Floats, Function, Lanes
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.tree import Expression
from levysim.measures.algebra import LabelledSide
from levysim.measures.measure import AnyMeasure, Measure, Side, times
from levysim.numerics import roots
from levysim.numerics.powers import SMALLEST, integral_from_zero, remainder, time_rule
from levysim.numerics.sharing import shared
from levysim.numerics.table import NO_POINTS
from levysim.scheme.jump_rates import LOG_TIME_LIMIT, HighestRate, JumpRate, sample_times

SMALLEST_CUTOFF = 1e-30  # it takes every jump of a finite measure
FEW_JUMPS = 10_000  # on a path: so many are affordable even on the coarsest grid

_TINY = 1e-300  # keeps a divisor, or a logarithm's argument, from being 0
_RARE_JUMPS = 1e-5  # in a step. With fewer, the closed form of `mean_step` cancels.
_WHOLE_MASS = 1 - 1e-12  # this share of a side's mass is all of it, to the accuracy of its table
_LEAST_KINK_MASS = 1e-200  # so that a scale divided by it stays finite
_BELOW_AN_ATOM = 1 - 1e-9  # an atom at the cutoff is small, however the table of radii rounds
_BETWEEN_SAMPLES = 1.01  # allows for a smooth peak between two samples of a cutoff
_ANY_TIME = np.ones(1)

# `matching` tries these bounds on |log v| in turn. They go outwards from v = 1, since on a finite
# measure a whole half-line can match. The last is about log(1e30).
_LOG_REACHES = (2.0, 8.0, 24.0, 69.0)
# Both are relative, and a little above rounding.
_QUANTITY_TOLERANCE = 1e-13
_PARAMETER_TOLERANCE = 1e-14


class Cutting(ABC):
    """A rule that separates the large jumps, which are drawn, from the small ones."""

    eps: float

    @abstractmethod
    def rate(self, side: Side) -> Function:
        """Return the tail mass below which a jump on this side is large, as a function of time."""

    def closed_form(self, side: Side) -> JumpRate | HighestRate | None:
        """Return the side's rate of large jumps, if that is piecewise a power of time."""
        rate = self.rate(side)
        return rate if isinstance(rate, JumpRate | HighestRate) and not side.intensity else None

    def is_large(self, side: Side, s: Lanes, mass: Lanes, radius: Lanes) -> Lanes:
        """Tell on either engine whether a jump of this tail mass and radius is large at time s."""
        return mass < self.rate(side)(s)

    def largest_cutoff(self, side: Side, horizon: float) -> float:
        """Return the largest cutoff up to the horizon. Those of AR and DC never fall."""
        return float(self.cutoff(side, np.array([horizon]))[0])

    @abstractmethod
    def cutoff(self, side: Side, s: Floats) -> Floats:
        """Return the radius between small and large jumps at the times s."""

    def expected_jumps(self, measure: AnyMeasure, horizon: float) -> float:
        """Return the expected number of large jumps of both signs, λ⁺(T) + λ⁻(T)."""
        return float(sum(self._jumps_of_a_side(side, horizon) for _, side in measure))

    def _jumps_of_a_side(self, side: Side, horizon: float) -> float:
        if rate := self.closed_form(side):
            return float(rate.integral(horizon))
        return self._integrated_rate(side, horizon)

    @shared
    def _integrated_rate(self, side: Side, horizon: float) -> float:
        measure = Measure(side, None)
        rate = partial(self.jump_rate, measure)
        s, durations = time_rule(horizon, self.breakpoints(measure, horizon))
        if not np.isfinite(rate(s) @ durations + remainder(rate, SMALLEST * horizon)):
            return math.inf
        integral = integral_from_zero(rate, horizon, at=self.breakpoints(measure, horizon))
        return float(integral(horizon))

    def jump_rate(self, measure: AnyMeasure, s: Floats) -> Floats:
        """Return the rate of large jumps of both signs at the times s."""
        return sum((side.at_time(self.rate(side)(s) + 0 * s, s) for _, side in measure), 0 * s)

    def mean_step(self, measure: AnyMeasure, horizon: float, steps: int) -> float:
        """Return the expected length of the merged grid's step around a uniform time.

        It is T / steps without jumps, and 2 / rate where they are many.
        """
        s, durations = time_rule(horizon)
        jumps = np.maximum(self.jump_rate(measure, s) * (horizon / steps), _TINY)  # in one step
        series = 1 - jumps / 3
        closed_form = 2 / jumps * (1 + np.expm1(-jumps) / jumps)
        shares = np.where(jumps < _RARE_JUMPS, series, closed_form)  # of a regular step
        return float(shares @ durations) / steps

    def kinks(self, measure: AnyMeasure) -> Floats:
        """Return the times at which the cutoff is not smooth, or meets a breakpoint of ν."""
        return NO_POINTS

    def breakpoints(self, measure: AnyMeasure, horizon: float) -> Floats:
        """Return the `kinks`, and times that resolve the intensities of the measure's sides."""
        intensities = {side.intensity for _, side in measure if side.intensity}
        found = (breakpoints(each, SMALLEST * horizon, horizon).points for each in intensities)
        return np.concatenate([self.kinks(measure), *found])

    def over_small(self, side: Side, below: Function, weight: Function, s: Floats) -> Floats:
        """Return ∫_small weight dν at the times s, given `below = side.below(weight)`."""
        return side.at_time(self._over_small(side, below, weight, s), s)

    def over_large(self, side: Side, above: Function, weight: Function, s: Floats) -> Floats:
        """Return ∫_large weight dν at the times s, given `above = side.above(weight)`."""
        return side.at_time(self._over_large(side, above, weight, s), s)

    def _over_small(self, side: Side, below: Function, weight: Function, s: Floats) -> Floats:
        radius = self.cutoff(side, s)
        return below(radius) - self._kept_of_an_atom(side, weight, radius, s)

    def _over_large(self, side: Side, above: Function, weight: Function, s: Floats) -> Floats:
        radius = self.cutoff(side, s)
        return above(radius) + self._kept_of_an_atom(side, weight, radius, s)

    def _kept_of_an_atom(self, side: Side, weight: Function, radius: Floats, s: Floats) -> Lanes:
        """Return the part of ∫_large weight dν that comes from an atom at the cutoff.

        A rate that falls inside an atom's range of tail masses makes a share of its jumps large.
        """
        atom_radii, _ = side.atoms
        if not len(atom_radii):
            return 0.0
        kept_rate = np.maximum(self.rate(side)(s) - side.tail(radius), 0.0)
        is_at_an_atom = np.isin(radius, atom_radii)
        return times(kept_rate * is_at_an_atom, weight(radius))

    def small_variance_rate(self, measure: AnyMeasure, s: Floats) -> Floats:
        """Return ∫_small z² dν over both signs at the times s."""
        total = 0 * s
        for _, side in measure:
            total = total + self.over_small(side, side.variance_below, np.square, s)
        return total

    @shared
    def small_variance(self, measure: AnyMeasure, horizon: float) -> float:
        """Return the variance of the driver's small jumps over [0, horizon]."""
        rate = partial(self.small_variance_rate, measure)
        variance = integral_from_zero(rate, horizon, at=self.breakpoints(measure, horizon))
        return float(variance(horizon))


@dataclass(frozen=True)
class FixedCutting(Cutting):
    """AR, the cutting of Asmussen and Rosiński: the jumps with |z| > eps are large."""

    eps: float

    def rate(self, side: Side) -> JumpRate:
        return JumpRate(float(side.tail(self.eps)))

    def cutoff(self, side: Side, s: Floats) -> Floats:
        takes_all = self.eps <= SMALLEST_CUTOFF and side.tail(self.eps) >= _WHOLE_MASS * side.mass
        return np.full_like(s, 0.0 if takes_all else self.eps)

    def _over_small(self, side: Side, below: Function, weight: Function, s: Floats) -> Floats:
        return _at_all_times(super()._over_small(side, below, weight, _ANY_TIME), s)

    def _over_large(self, side: Side, above: Function, weight: Function, s: Floats) -> Floats:
        return _at_all_times(super()._over_large(side, above, weight, _ANY_TIME), s)


@dataclass(frozen=True)
class DynamicCutting(Cutting):
    """DC, the paper's dynamic cutting: the jumps with |z| ≥ τ±((s h)^eps) at time s are large.

    It stores `scale` = h^(-eps), because h itself underflows for a small eps.
    """

    eps: float
    scale: float
    uncut_until: float = 0.0  # a side with few jumps up to this time keeps all of those

    def _scale_of(self, side: Side) -> float:
        if not self.uncut_until or side.mass * self.uncut_until > FEW_JUMPS:
            return self.scale
        # The rate meets the side's mass only at twice that time, so that rounding cuts nothing.
        return max(self.scale, float(side.mass * (2 * self.uncut_until) ** self.eps))

    @property
    def log10_h(self) -> float:
        return -math.log10(self.scale) / self.eps

    def rate(self, side: Side) -> JumpRate:
        return JumpRate(self._scale_of(side), self.eps, side.mass)

    def cutoff(self, side: Side, s: Floats) -> Floats:
        uncapped = JumpRate(self._scale_of(side), self.eps)
        return side.radius(uncapped(s))

    def kinks(self, measure: AnyMeasure) -> Floats:
        ratios = [NO_POINTS]
        for _, side in measure:
            masses = side.breakpoint_masses
            ratios.append(self._scale_of(side) / masses[masses > _LEAST_KINK_MASS])
        log_times = np.log(np.concatenate(ratios)) / self.eps  # at which the rate equals each mass
        return np.exp(np.minimum(log_times, LOG_TIME_LIMIT))


@dataclass(frozen=True)
class CustomCutting(Cutting):
    """The jumps with |z| > cutoff(s) at time s are large. The sides must be `LabelledSide`s."""

    eps: float  # the number that the cutoffs were made with
    cutoffs: tuple[tuple[Expression, Expression], ...]  # of t: by driver, the plus and minus side's
    horizon: float

    def formula(self, side: Side) -> Expression:
        """Return this side's cutoff as an expression of t."""
        assert isinstance(side, LabelledSide)
        return self.cutoffs[side.driver][side.sign < 0]

    def rate(self, side: Side) -> Function:
        return lambda s: side.tail(self.cutoff(side, s))

    def cutoff(self, side: Side, s: Floats) -> Floats:
        return np.minimum(self.formula(side).on_grid(t=s), side.span[1])

    def is_large(self, side: Side, s: Lanes, mass: Lanes, radius: Lanes) -> Lanes:
        has_atoms = len(side.atoms[0]) > 0
        return radius * (_BELOW_AN_ATOM if has_atoms else 1.0) > self.formula(side)(t=s)

    def largest_cutoff(self, side: Side, horizon: float) -> float:
        s = np.append(sample_times(horizon, self.kinks(Measure(side, None))), horizon)
        return float(self.cutoff(side, s).max() * _BETWEEN_SAMPLES)

    def kinks(self, measure: AnyMeasure) -> Floats:
        return np.unique(np.concatenate([NO_POINTS, *(self._kinks(side) for _, side in measure)]))

    @shared
    def _kinks(self, side: Side) -> Floats:
        formula = self.formula(side)
        own = breakpoints(formula, SMALLEST * self.horizon, self.horizon).points
        radii = np.unique([*side.breakpoints, *side.atoms[0], side.low, side.span[1]])
        samples = sample_times(self.horizon, own).ravel()
        return np.append(own, roots.crossings(formula.of("t"), samples, radii).points)


@dataclass(frozen=True)
class JointCutting(Cutting):
    """A jump is large if it is so by any of several cuttings."""

    members: tuple[Cutting, ...]

    def rate(self, side: Side) -> Function:
        rates = [member.rate(side) for member in self.members]
        powers = tuple(rate for rate in rates if isinstance(rate, JumpRate))
        if len(powers) == len(rates):
            return HighestRate(powers)
        return lambda s: reduce(np.maximum, (rate(s) for rate in rates))

    def is_large(self, side: Side, s: Lanes, mass: Lanes, radius: Lanes) -> Lanes:
        return reduce(or_, (member.is_large(side, s, mass, radius) for member in self.members))

    def largest_cutoff(self, side: Side, horizon: float) -> float:
        return min(member.largest_cutoff(side, horizon) for member in self.members)

    def cutoff(self, side: Side, s: Floats) -> Floats:
        return np.minimum.reduce([member.cutoff(side, s) for member in self.members])

    def kinks(self, measure: AnyMeasure) -> Floats:
        rates = (self.rate(side) for _, side in measure)
        takeovers = [rate.kinks for rate in rates if isinstance(rate, HighestRate)]
        of_members = [member.kinks(measure) for member in self.members]
        return np.unique(np.concatenate([NO_POINTS, *takeovers, *of_members]))


def joined(cuttings: Iterable[Cutting]) -> Cutting:
    """Return the cutting that takes the large jumps of all these, and no others.

    The smallest fixed cutoff covers the others. So does the largest scale of each dynamic eps.
    """
    fixed_cutoffs = []
    others: dict[Cutting, None] = {}
    largest_scales: dict[float, float] = {}
    uncut_until = 0.0
    for cutting in cuttings:
        if isinstance(cutting, FixedCutting):
            fixed_cutoffs.append(cutting.eps)
        elif isinstance(cutting, DynamicCutting):
            so_far = largest_scales.get(cutting.eps, cutting.scale)
            largest_scales[cutting.eps] = max(so_far, cutting.scale)
            uncut_until = max(uncut_until, cutting.uncut_until)
        else:
            others[cutting] = None
    members: list[Cutting] = [FixedCutting(min(fixed_cutoffs))] if fixed_cutoffs else []
    members += [DynamicCutting(*rule, uncut_until) for rule in sorted(largest_scales.items())]
    members += others
    return members[0] if len(members) == 1 else JointCutting(tuple(members))


def matching(
    family: Callable[[float], Cutting], quantity: Callable[[Cutting], float], target: float
) -> Cutting | None:
    """Find the cutting family(v), 1e-30 < v < 1e30, whose monotone `quantity` is `target`."""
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


def has_few_jumps(measure: AnyMeasure, horizon: float) -> bool:
    """Return whether a path can afford to draw every jump of this measure."""
    return measure.mass * horizon <= FEW_JUMPS


def _at_all_times(at_one_time: Floats, s: Floats) -> Floats:
    """Repeat a value that is constant in time, since a table asks at thousands of times."""
    (value,) = at_one_time
    return np.full(np.shape(s) + np.shape(value), value)
