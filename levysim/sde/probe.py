"""The states, times and jump sizes at which the coefficients are examined before any path exists.

Whether a jump has a moment, whether a drift is superlinear, whether a pulse falls between two
nodes: such questions are answered by evaluating the coefficients at a few points. This module
chooses those points, so that all checks use the same ones. A check of this kind can find a fault,
and can never prove that there is none.

The points are no round numbers, at which a sine or a difference would vanish by accident.
"""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.intervals import Interval
from levysim.expressions.tree import STATE_VARIABLES, Expression, States
from levysim.measures.measure import Measure, Side
from levysim.numerics.powers import SMALLEST, continued_to_zero, exponent_near
from levysim.sde.state import State

# States
_OFFSETS = np.array([0, 0.37, -0.37, 1.1, -1.1, 2.3, -2.3, 4.2, -4.2, 8, -8])  # in max(1, |x0|)
_CLOSE_OFFSETS = np.array([0.05, 0.15])  # in units of |x0| itself, however small that is
_SHRINKAGE = 0.97  # of each later state's offsets, so that no two states move alike
_NEAREST = 3  # points: x0, and one on either side of it

# Times
_TIMES = np.array([0.07, 0.53, 1.0])  # early, midway and last, as shares of the horizon
_MOST_TIMES = 40  # between breakpoints, since each costs some checks a search

# Jump sizes
TYPICAL_SIZE = 0.3  # inside the paper's measures, which end at 1
SIZES = (TYPICAL_SIZE, -TYPICAL_SIZE, 0.02, -0.11, 0.8, -0.9)  # typical, small and large, both ways
_QUANTILES = 64  # of each side, where the sizes come from the measure
_RAREST_QUANTILE = 1e-6  # the share of a side's mass that lies beyond the largest of them
_LARGEST_JUMPS = 10.0  # on a path. They stand for a side of infinite mass.

# A power q in f(u) ~ u^q is read from the values at some small u and at this multiple of it.
_EXPONENT_RATIO = 16.0
_EXPONENT_DIGITS = 9  # rounding leaves about these
_SIZE_FOR_ANY_POWER = 1e-6  # where 1 - cos(z) still has some digits
_SIZE_FOR_LINEARITY = 1e-8  # where exp(z) - 1 still has half of its digits
_LEAST_LINEAR_EXPONENT = 0.999  # 1, less what curvature and rounding can take from it there

# A drift is steep if |a(x) / x| grows by more than this between two far scales of x. That lets
# x log(x) pass, and catches any power above about 1.08.
_STEEP_GROWTH = 3
_FAR_SCALES = (1e3, 1e9)
_SECANT_POINTS = 5  # the nearest points, between which the drift's slopes are taken


@dataclass(frozen=True)
class Probe:
    """The points at which one equation is examined."""

    states: tuple[State, ...]
    horizon: float
    coefficients: tuple[Expression, ...]  # all of the equation's

    @cached_property
    def points(self) -> dict[str, Floats]:
        """The points around x0, nearest first, as an array of shape (points,) for each variable."""
        points = {}
        for index, state in enumerate(self.states):
            # The furthest points reach across the whole law of a random start.
            spread = np.ptp(state.starts) / _OFFSETS.max()
            size = max(1.0, abs(state.x0), spread)
            values = state.x0 + size * _offsets_of(index)
            points[STATE_VARIABLES[index]] = state.clipped(values)
        return points

    def columns(self, count: int | None = None, axes: int = 1) -> dict[str, Floats]:
        """Return the first `count` points, with further `axes` of length 1 for times or sizes."""
        shape = (-1, *[1] * axes)
        return {variable: values[:count].reshape(shape) for variable, values in self.points.items()}

    def nearest(self, count: int = _NEAREST) -> list[dict[str, float]]:
        """Return the first `count` points one by one."""
        return [self._point(number) for number in range(count)]

    @property
    def start(self) -> dict[str, float]:
        return self._point(0)

    @property
    def beside_the_start(self) -> dict[str, float]:
        """This is a typical point. At x0 itself a coefficient often vanishes, as x does at 0."""
        return self._point(1)

    def close_to_the_start(self, index: int) -> Floats:
        """Return two values of one state that keep the sign of its x0 and stay in its bounds."""
        state = self.states[index]
        low, high = state.bounds
        size = abs(state.x0) or 1.0
        # They lie above x0, unless that is the upper bound.
        reach = min(size, high - state.x0) or -min(size, state.x0 - low)
        return state.x0 + reach * _CLOSE_OFFSETS

    def far_points(self, scale: float, indices: Container[int]) -> dict[str, Floats]:
        """Return the points with the states at `indices` multiplied by `scale`, within bounds."""
        return {
            variable: self.states[index].clipped(scale * values) if index in indices else values
            for index, (variable, values) in enumerate(self.points.items())
        }

    @cached_property
    def starts(self) -> dict[str, Floats]:
        """These points cover the law of the start, with an array for each variable."""
        columns = np.broadcast_arrays(*(state.starts for state in self.states))
        return dict(zip(STATE_VARIABLES, columns, strict=False))

    @property
    def possible_values(self) -> dict[str, Interval]:
        """The ranges are [0, T] for t, and its bounds for each state."""
        by_state = zip(STATE_VARIABLES, self.states, strict=False)
        ranges = {variable: Interval(*state.bounds) for variable, state in by_state}
        return {"t": Interval(0.0, self.horizon), **ranges}

    @property
    def times(self) -> Floats:
        return self.horizon * _TIMES

    @property
    def typical_time(self) -> float:
        return self.times[1]

    @cached_property
    def representative_times(self) -> Floats:
        """These are `times`, and one between each two breakpoints in t of the coefficients.

        An autonomous equation needs only one time.
        """
        changing = [part for part in self.coefficients if "t" in part.variables]
        if not changing:
            return np.array([self.typical_time])
        edges = [np.array([0.0, self.horizon])]
        for coefficient in changing:
            in_time = self.in_time(coefficient, self.beside_the_start)
            edges.append(breakpoints(in_time, 0.0, self.horizon).points)
        known = np.unique(np.concatenate(edges))
        middles = (known[1:] + known[:-1]) / 2
        stride = 1 + len(middles) // _MOST_TIMES
        return np.union1d(self.times, middles[::stride])

    @staticmethod
    def in_time(expression: Expression, point: States, size: float = TYPICAL_SIZE) -> Expression:
        """Return the expression as a function of t alone, at one point and one jump size."""
        return expression.substituted(**point, z=size)

    def jumps(self, c: Expression, measure: Measure, points: States) -> Floats:
        """Return c(t, x, z) at the measure's atoms and at its quantiles, from rare to common.

        The `points` have the shape (..., 1, 1), and the result has (..., times, sizes).
        """
        sizes = [np.empty(0)]
        for sign, side in measure:
            mass = side.mass if math.isfinite(side.mass) else _LARGEST_JUMPS / self.horizon
            tails = mass * np.geomspace(_RAREST_QUANTILE, 1, _QUANTILES, endpoint=False)
            sizes += [sign * side.atoms[0], sign * side.radius(tails)]
        return c.on_grid(t=self.representative_times[:, None], z=np.concatenate(sizes), **points)

    def singularity(self, c: Expression) -> float:
        """Return the σ in c ~ t^(-σ) as t → 0, which is 0 for a bounded c."""
        largest = continued_to_zero(lambda t: self._largest(c, t, TYPICAL_SIZE))
        exponent = float(exponent_near(largest, SMALLEST * self.horizon, _EXPONENT_RATIO))
        return round(-exponent, _EXPONENT_DIGITS) if exponent < 0 else 0.0

    def vanishes_like_z(self, c: Expression) -> bool:
        """Return whether c = O(|z|) as z → 0."""
        for time in self.representative_times:
            by_size = partial(self._largest, c, time)
            exponent = exponent_near(by_size, _SIZE_FOR_LINEARITY, _EXPONENT_RATIO)
            if exponent < _LEAST_LINEAR_EXPONENT:
                return False
        return True

    def _point(self, number: int) -> dict[str, float]:
        return {variable: values[number] for variable, values in self.points.items()}

    def _largest(self, c: Expression, t: Floats | float, size: Floats | float) -> Floats:
        """Return the largest |c| over the points, at z = ±size."""

        def values() -> Iterator[Floats]:
            for point in self.nearest(len(_OFFSETS)):
                yield c.on_grid(t=t, z=size, **point)
                yield c.on_grid(t=t, z=-size, **point)

        return np.asarray(np.fmax.reduce(np.abs(list(values())), initial=0.0))


def typical_radius(side: Side) -> float:
    """Return the median |z| of a side of finite mass, and a fixed size for one of infinite mass."""
    if math.isinf(side.mass):
        return TYPICAL_SIZE
    return float(side.radius(np.array(side.mass / 2)))


def power_near_zero(k: Expression, measure: Measure) -> float:
    """Return the q in |k(z)| ~ |z|^q as z → 0, to one decimal so that curvature decides nothing."""

    def size(radius: Floats) -> Floats:
        on_sides = [np.abs(k.on_grid(z=sign * radius)) for sign, _ in measure]
        return np.fmax.reduce([0 * radius, *on_sides])

    exponent = exponent_near(size, _SIZE_FOR_ANY_POWER, _EXPONENT_RATIO)
    return round(float(np.nan_to_num(exponent, nan=np.inf)), 1)


def is_steep(probe: Probe) -> bool:
    """Return whether some state's drift grows superlinearly in the states."""

    def growth(scale: float) -> Floats:
        points = probe.far_points(scale, range(len(probe.states)))
        drifts = [state.drift.on_grid(t=probe.typical_time, **points) for state in probe.states]
        return np.abs(drifts).max(axis=1) / scale

    near, far = map(growth, _FAR_SCALES)
    return not (far <= _STEEP_GROWTH * near).all()


def memory_rate(probe: Probe) -> float:
    """Return about how fast the drift shrinks, turns or stretches a gap between two paths near x0.

    It is the spectral radius of the drift's Jacobian, in the median over a few points. The slopes
    are secants, since a derivative would miss the pull of a discontinuous drift such as -sign(x).
    """
    count = len(probe.states)
    jacobians = np.empty((_SECANT_POINTS - 1, count, count))
    for column, (variable, values) in enumerate(probe.points.items()):
        x = np.sort(values[:_SECANT_POINTS])
        moved: States = {**probe.start, variable: x}
        for row, state in enumerate(probe.states):
            drifts = state.drift.on_grid(t=probe.typical_time, **moved)
            with np.errstate(all="ignore"):  # two points may lie on one bound
                jacobians[:, row, column] = np.diff(drifts) / np.diff(x)
    eigenvalues = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0.0, neginf=0.0))
    return float(np.median(np.abs(eigenvalues).max(axis=1)))


def _offsets_of(index: int) -> Floats:
    """Return the offsets from x0 of the state at this index.

    An offset and its opposite are a pair, and each bit of the index exchanges those of one pair. So
    any two states go opposite ways at some points.
    """
    offsets = _OFFSETS * _SHRINKAGE**index
    for bit, first in enumerate(range(1, len(offsets), 2)):
        if index >> bit & 1:
            offsets[first : first + 2] *= -1
    return offsets
