"""The functions of `sde.tables`: values at points, joined by lines or held as steps."""

from __future__ import annotations

import hashlib
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from levysim.arrays import Floats, Lanes, row_at

_OUTLINE_POINTS = 10  # enough for a few spikes or kinks. Each costs an estimate a switch.
_STRAIGHT = 1e-12  # of the largest value: a point this near to a line is on it, but for rounding


class Curve(str):
    """A function of one number, through `values` at the ascending points `at`, and flat beyond.

    It is the head of an `Expression`, and so a string as the other operations are. Its text is a
    digest of its numbers, so that trees hash and compare as fast with 100,000 points as with two.
    """

    at: Floats
    values: Floats
    is_step: bool  # each value holds from its point up to the next. Or else lines join them.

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
        """Itself, so that `str(expression.head)` does not lose the numbers."""
        return self

    @cached_property
    def _pieces(self) -> Floats:
        """A row for each point: its place, its value, and the way to the next point.

        Each column is contiguous, or NumPy would copy the first for every search.
        """
        if self.is_step:
            return np.array([self.at, self.values]).T
        widths = np.append(np.diff(self.at), 1.0)
        rises = np.append(np.diff(self.values), 0.0)
        return np.array([self.at, self.values, widths, rises]).T

    def __call__(self, x: Lanes) -> Lanes:
        """For both engines. NaN gives NaN."""
        inside = np.fmin(np.fmax(x, self.at[0]), self.at[-1])  # NaN becomes the first point
        left, value, *onwards = row_at(self._pieces, inside)
        if not self.is_step:
            # A share of the rise, and no slope, so that rounding cannot take it past a value of 0.
            width, rise = onwards
            value = value + rise * ((inside - left) / width)
        return np.where(x == x, value, np.nan)

    @cached_property
    def _slopes(self) -> Floats:
        """Before the first point, and then from each point on."""
        with np.errstate(over="ignore"):
            between = np.nan_to_num(np.diff(self.values) / np.diff(self.at))
        return np.concatenate([[0.0], between, [0.0]])

    @cached_property
    def derivative(self) -> Curve:
        """That of its lines."""
        before_the_first = np.nextafter(self.at[0], -np.inf)
        return Curve(np.append(before_the_first, self.at), self._slopes, is_step=True)

    @cached_property
    def corners(self) -> Floats:
        """The points at which it steps or bends."""
        if self.is_step:
            return self.at[1:][self.values[1:] != self.values[:-1]]
        return self.at[self._slopes[1:] != self._slopes[:-1]]

    @cached_property
    def outline(self) -> Floats:
        """Its ends, and the few points that stand out most from the lines between the others."""
        if len(self.at) <= _OUTLINE_POINTS:
            return self.at
        chosen = np.array([0, len(self.at) - 1])
        while len(chosen) < _OUTLINE_POINTS:
            lines = np.interp(self.at, self.at[chosen], self.values[chosen])
            misses = np.abs(self.values - lines)
            if not misses.max() > _STRAIGHT * np.abs(self.values).max():
                break
            chosen = np.union1d(chosen, [misses.argmax()])
        return self.at[chosen]

    @property
    def stretches(self) -> list[tuple[float, float]]:
        """From each point of its outline to the next. A last step has one that never ends."""
        ends = self.outline.tolist()
        return list(pairwise([*ends, np.inf] if self.is_step else ends))

    def range_between(self, low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
        """Limits of its values there. They are exact if it is monotone, or an end is infinite."""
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

        return -greatest(-1.0), greatest(1.0)


def is_a_step_table(head: float | str) -> bool:
    return isinstance(head, Curve) and head.is_step
