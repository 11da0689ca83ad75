"""Examining an equation's coefficients before any path exists.

Whether a jump has a moment, whether a drift is steep, whether a pulse falls between two nodes: such
questions are put to the coefficients at a few states, times and sizes. A `Probe` chooses those
places, so that all checks look at the same ones. It can find a fault, and never prove that there
is none.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.features import features
from levysim.model.expressions.intervals import Interval
from levysim.model.expressions.tree import Expression, X
from levysim.model.expressions.variables import STATE_VARIABLES, States
from levysim.model.integrals.powers import SMALLEST, continued_to_zero, exponent_near
from levysim.model.state import State

# Places are no round numbers, at which a sine or a difference would vanish by accident.
TYPICAL_SIZE = 0.3  # of a jump: inside the paper's measures, which end at 1
_TIMES = np.array([0.07, 0.53, 1.0])  # early, midway and last, as shares of the horizon
# From x0, nearest first, in units of the state's size.
_OFFSETS = np.array([0, 0.37, -0.37, 1.1, -1.1, 2.3, -2.3, 4.2, -4.2, 8, -8])
_CLOSE_OFFSETS = np.array([0.05, 0.15])  # in units of |x0| itself, however small that is
# Each later state's offsets are shorter by this factor, so that no two states move alike.
_SHRINKAGE = 0.97

NEAREST = 3  # the first points: x0, and one on either side of it
_MOST_TIMES = 40  # among the telling ones, since each costs some checks a search
_EXPONENT_RATIO = 16.0  # between the two arguments from which a power is read
_EXPONENT_DIGITS = 9  # rounding leaves about these
_TINY_SIZE = 1e-8  # where exp(z) - 1 still has half of its digits
_LEAST_LINEAR_EXPONENT = 0.999  # 1, less what curvature and rounding can take from it there


@dataclass(frozen=True)
class Probe:
    states: tuple[State, ...]
    horizon: float
    coefficients: tuple[Expression, ...]  # all of the equation's

    @cached_property
    def points(self) -> dict[str, Floats]:
        """A few points around the start, the start first. By variable, its value at each."""
        points = {}
        for place, state in enumerate(self.states):
            # The furthest points reach across the whole law of a random start.
            spread = np.ptp(state.starts) / _OFFSETS.max()
            size = max(1.0, abs(state.x0), spread)
            values = state.x0 + size * _offsets_of(place)
            points[STATE_VARIABLES[place]] = state.clipped(values)
        return points

    @property
    def possible_values(self) -> dict[str, Interval]:
        """Of t and of each state, by its bounds."""
        by_state = zip(STATE_VARIABLES, self.states, strict=False)
        ranges = {variable: Interval(*state.bounds) for variable, state in by_state}
        return {"t": Interval(0.0, self.horizon), **ranges}

    def point(self, number: int) -> dict[str, float]:
        return {variable: values[number] for variable, values in self.points.items()}

    def nearest(self, count: int = NEAREST) -> list[dict[str, float]]:
        return [self.point(number) for number in range(count)]

    @property
    def start(self) -> dict[str, float]:
        return self.point(0)

    @property
    def beside_the_start(self) -> dict[str, float]:
        """A typical point. At x0 itself a coefficient often vanishes, as x does at 0."""
        return self.point(1)

    def close_to_the_start(self, place: int) -> Floats:
        """Two values of one state that keep the sign of its x0, and stay inside its bounds."""
        state = self.states[place]
        low, high = state.bounds
        size = abs(state.x0) or 1.0
        # Above x0, unless that is the upper bound.
        reach = min(size, high - state.x0) or -min(size, state.x0 - low)
        return state.x0 + reach * _CLOSE_OFFSETS

    @cached_property
    def starts(self) -> dict[str, Floats]:
        """Points from which paths may start, by variable."""
        columns = np.broadcast_arrays(*(state.starts for state in self.states))
        return dict(zip(STATE_VARIABLES, columns, strict=False))

    @property
    def times(self) -> Floats:
        return self.horizon * _TIMES

    @property
    def typical_time(self) -> float:
        return self.times[1]

    @cached_property
    def telling_times(self) -> Floats:
        """`times`, and one in each stretch where a coefficient does something else."""
        changing = [part for part in self.coefficients if "t" in part.variables]
        if not changing:
            return np.array([self.typical_time])
        edges = [np.array([0.0, self.horizon])]
        for coefficient in changing:
            in_time = self.in_time(coefficient, self.beside_the_start)
            edges.append(features(in_time, 0.0, self.horizon).points)
        known = np.unique(np.concatenate(edges))
        middles = (known[1:] + known[:-1]) / 2
        stride = 1 + len(middles) // _MOST_TIMES
        return np.union1d(self.times, middles[::stride])

    @staticmethod
    def in_time(expression: Expression, point: States, size: float = TYPICAL_SIZE) -> Expression:
        """As a function of t alone."""
        return expression.substituted(**point, z=size)

    @staticmethod
    def along(expression: Expression, variable: str, point: States) -> Expression:
        """As a function of one state, now called x. The others stay at `point`."""
        return expression.substituted(**{**point, variable: X})

    def columns(self, count: int | None = None, axes: int = 1) -> dict[str, Floats]:
        """The first `count` points, with further `axes` on which times or sizes can stand."""
        shape = (-1, *[1] * axes)
        return {variable: values[:count].reshape(shape) for variable, values in self.points.items()}

    def singularity(self, jump: Expression) -> float:
        """The sigma in c ~ t^(-sigma) at t = 0; 0 for a bounded c."""
        largest = continued_to_zero(lambda t: self._largest(jump, t, TYPICAL_SIZE))
        exponent = float(exponent_near(largest, SMALLEST * self.horizon, _EXPONENT_RATIO))
        return round(-exponent, _EXPONENT_DIGITS) if exponent < 0 else 0.0

    def vanishes_like_z(self, jump: Expression) -> bool:
        """Whether |c| is at most a multiple of |z| near z = 0."""
        for time in self.telling_times:
            by_size = partial(self._largest, jump, time)
            if exponent_near(by_size, _TINY_SIZE, _EXPONENT_RATIO) < _LEAST_LINEAR_EXPONENT:
                return False
        return True

    def _largest(self, jump: Expression, t: Floats | float, size: Floats | float) -> Floats:
        """The largest absolute value over the points, at z = ±size."""

        def values() -> Iterator[Floats]:
            for point in self.nearest(len(_OFFSETS)):
                yield jump.on_grid(t=t, z=size, **point)
                yield jump.on_grid(t=t, z=-size, **point)

        return np.asarray(np.fmax.reduce(np.abs(list(values())), initial=0.0))


def _offsets_of(place: int) -> Floats:
    """Those of the state at this place.

    An offset and its opposite are a pair, and each bit of the place exchanges those of one pair. So
    any two states go opposite ways at some points.
    """
    offsets = _OFFSETS * _SHRINKAGE**place
    for bit, first in enumerate(range(1, len(offsets), 2)):
        if place >> bit & 1:
            offsets[first : first + 2] *= -1
    return offsets
