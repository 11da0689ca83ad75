"""The functions of `sde.tables`, which are piecewise linear or piecewise constant."""

from __future__ import annotations

import hashlib
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from levysim.arrays import Floats, Lanes, row_at
from levysim.expressions.intervals import Interval
from levysim.expressions.operators import Levels, Operator, Trait

_MAIN_POINTS = 10  # enough for a few spikes or kinks. An estimate must monitor each segment.
_STRAIGHT = 1e-12  # of the largest value: a point this near to a line is on it, but for rounding


class Curve(str):
    """A function of one number, through `values` at the ascending points `at`, and flat beyond.

    It is the head of an `Expression`, and so a string as the other operations are. Its text is a
    digest of its numbers, so that trees hash and compare as fast with 100,000 points as with two.
    """

    at: Floats
    values: Floats
    is_step: bool  # whether each value holds up to the next point, or is joined to it by a line

    def __new__(cls, at: Floats, values: Floats, is_step: bool) -> Curve:
        numbers = np.array([at, values], float)
        numbers.flags.writeable = False
        digest = hashlib.sha256(numbers.tobytes()).hexdigest()
        curve = super().__new__(cls, f"{'steps' if is_step else 'lines'} {digest}")
        curve.at, curve.values = numbers
        curve.is_step = is_step
        return curve

    def __reduce__(self) -> tuple[Any, ...]:
        return Curve, (self.at, self.values, self.is_step)

    def __str__(self) -> str:
        """Return the curve itself, so that `str(expression.head)` does not lose the numbers."""
        return self

    @cached_property
    def operator(self) -> Operator:
        """Its rules, in place of an entry in the table of operators."""
        # It is not ALGEBRAIC, since `kinks` finds only the ends of its main segments.
        return Operator(
            self.__call__,
            names=(),
            range=self._range,
            breakpoints=(Levels("u", self._corners, "steps" if self.is_step else "breaks"),),
            continuous_from="right" if self.is_step else None,
            traits=Trait.TOTAL | Trait.STEP if self.is_step else Trait.TOTAL,
        )

    @cached_property
    def _pieces(self) -> Floats:
        """A row for each point: (x, value), followed by (width, rise) up to the next if linear.

        Each column is contiguous, or NumPy would copy the first for every search.
        """
        if self.is_step:
            return np.array([self.at, self.values]).T
        widths = np.append(np.diff(self.at), 1.0)
        rises = np.append(np.diff(self.values), 0.0)
        return np.array([self.at, self.values, widths, rises]).T

    def __call__(self, x: Lanes) -> Lanes:
        """Evaluate it on either engine. NaN gives NaN."""
        inside = np.fmin(np.fmax(x, self.at[0]), self.at[-1])  # NaN becomes the first point
        left, value, *onwards = row_at(self._pieces, inside)
        if not self.is_step:
            # With a slope in place of this fraction, rounding could take it past a value of 0.
            width, rise = onwards
            value = value + rise * ((inside - left) / width)
        return np.where(x == x, value, np.nan)

    @cached_property
    def _slopes(self) -> Floats:
        """The slope before the first point, and then the slope after each point."""
        with np.errstate(over="ignore"):
            between = np.nan_to_num(np.diff(self.values) / np.diff(self.at))
        return np.concatenate([[0.0], between, [0.0]])

    @cached_property
    def derivative(self) -> Curve:
        """The derivative of a piecewise linear curve, which is piecewise constant."""
        before_the_first = np.nextafter(self.at[0], -np.inf)
        return Curve(np.append(before_the_first, self.at), self._slopes, is_step=True)

    @property
    def _corners(self) -> Floats:
        """The points at which it jumps or bends."""
        if self.is_step:
            return self.at[1:][self.values[1:] != self.values[:-1]]
        return self.at[self._slopes[1:] != self._slopes[:-1]]

    @cached_property
    def _main_points(self) -> Floats:
        """Its ends and a few points between, chosen greedily by their error of interpolation."""
        if len(self.at) <= _MAIN_POINTS:
            return self.at
        chosen = np.array([0, len(self.at) - 1])
        while len(chosen) < _MAIN_POINTS:
            lines = np.interp(self.at, self.at[chosen], self.values[chosen])
            misses = np.abs(self.values - lines)
            if not misses.max() > _STRAIGHT * np.abs(self.values).max():
                break
            chosen = np.union1d(chosen, [misses.argmax()])
        return self.at[chosen]

    @property
    def main_segments(self) -> list[tuple[float, float]]:
        """The intervals between its main points. A step function's last one is unbounded."""
        ends = self._main_points.tolist()
        return list(pairwise([*ends, np.inf] if self.is_step else ends))

    def _range(self, argument: Interval) -> Interval:
        """Bound its values on an interval, exactly if it is monotone or an end is infinite."""
        low, high = argument
        first = np.searchsorted(self.at, low, "left")
        last = np.searchsorted(self.at, high, "right") - 1
        holds_a_point = first <= last
        first = np.minimum(first, len(self.at) - 1)

        def greatest(sign: float) -> Lanes:
            values = sign * self.values
            up_to_the_last = np.maximum.accumulate(values)[last]
            from_the_first = np.maximum.accumulate(values[::-1])[::-1][first]
            at_points = np.where(holds_a_point, np.minimum(up_to_the_last, from_the_first), -np.inf)
            return np.maximum(at_points, np.maximum(sign * self(low), sign * self(high)))

        return Interval(-greatest(-1.0), greatest(1.0))
