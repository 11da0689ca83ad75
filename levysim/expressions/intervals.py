"""Interval arithmetic: the range of an expression whose variables lie in given intervals.

Each operator maps its arguments' ranges to an interval that contains all its values. The result can
be too wide, as for x - x, but is never too narrow. So a finite range proves that a quantity is
bounded, and a single point proves that its value is known.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from levysim.arrays import Lanes

if TYPE_CHECKING:  # the table of operators imports the rules below
    from levysim.expressions.operators import Operator
    from levysim.expressions.tree import Expression


class Interval(NamedTuple):
    """A closed interval, or an array of them. Both ends are NaN where the value is undefined."""

    low: Lanes
    high: Lanes

    @property
    def is_a_point(self) -> Lanes:
        return self.low == self.high


ANYTHING = Interval(-math.inf, math.inf)


def range_of(expression: Expression, ranges: Mapping[str, Interval]) -> Interval:
    """Return an interval that contains all values. A variable not in `ranges` is unbounded."""
    if not isinstance(expression.head, str):
        return Interval(expression.head, expression.head)
    if not expression.arguments:
        return ranges.get(expression.head, ANYTHING)
    arguments = [range_of(argument, ranges) for argument in expression.arguments]
    with np.errstate(all="ignore"):
        low, high = _image(expression.operator, arguments)
        exact = expression.operator.value(*(argument.low for argument in arguments))
    # Where all arguments are points, the value itself is the range. An undefined argument is a
    # point too: NaN, which the operator passes on.
    are_points = [~np.less(argument.low, argument.high) for argument in arguments]
    is_known = np.all(np.broadcast_arrays(*are_points), axis=0)
    if expression.head == "multiply":  # a factor of 0 makes the product 0, even beside NaN
        is_known = is_known & np.not_equal(low, high)
    return Interval(np.where(is_known, exact, low), np.where(is_known, exact, high))


def _image(operator: Operator, arguments: Sequence[Interval]) -> Interval:
    """Return an operator's range. A monotone one has its extremes at two opposite corners."""
    if operator.monotonicity is None:
        return operator.range(*arguments)
    lowest_corner, highest_corner = [], []
    for sign, argument in zip(operator.monotonicity, arguments, strict=True):
        low = np.maximum(argument.low, operator.domain_start)
        high = np.maximum(argument.high, operator.domain_start)
        lowest_corner.append(low if sign > 0 else high)
        highest_corner.append(high if sign > 0 else low)
    return Interval(operator.value(*lowest_corner), operator.value(*highest_corner))


def unbounded(*_arguments: Interval) -> Interval:
    return ANYTHING


def absolute(values: Interval) -> Interval:
    nearest_to_zero = np.clip(0.0, values.low, values.high)
    return Interval(np.abs(nearest_to_zero), np.maximum(np.abs(values.low), np.abs(values.high)))


def product(first: Interval, second: Interval) -> Interval:
    """A product has its extremes at the corners, where 0 times infinity counts as 0."""
    corners = []
    for a in first:
        for b in second:
            corners.append(np.where((a == 0) | (b == 0), 0.0, a * b))
    corners = list(np.broadcast_arrays(*corners))
    return Interval(np.min(corners, axis=0), np.max(corners, axis=0))


def quotient(dividend: Interval, divisor: Interval) -> Interval:
    has_a_pole = (divisor.low <= 0) & (divisor.high >= 0)
    reciprocal = Interval(
        np.where(has_a_pole, -math.inf, np.divide(1.0, divisor.high)),
        np.where(has_a_pole, math.inf, np.divide(1.0, divisor.low)),
    )
    return product(dividend, reciprocal)


def power(base: Interval, exponent: Interval) -> Interval:
    """A power has the size exp(exponent log |base|). Only an odd power can be negative."""
    sizes = np.broadcast_arrays(*absolute(base))
    logarithm = Interval(*np.log(sizes))
    low, high = np.exp(product(logarithm, exponent))
    is_even = exponent.is_a_point & (np.mod(exponent.low, 2) == 0)
    keeps_its_sign = is_even | (base.low >= 0)
    return Interval(np.where(keeps_its_sign, low, -high), high)


def choice(condition: Interval, chosen: Interval, other: Interval) -> Interval:
    """Return the range of if(condition, chosen, other), from the branches that can be taken."""
    never = (condition.low == 0) & (condition.high == 0)
    always = (condition.low > 0) | (condition.high < 0)
    low = np.where(always, chosen.low, np.minimum(chosen.low, other.low))
    high = np.where(always, chosen.high, np.maximum(chosen.high, other.high))
    return Interval(np.where(never, other.low, low), np.where(never, other.high, high))
