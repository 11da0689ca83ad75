"""The values that an expression can take, when its variables are known only to lie in ranges.

Each operation maps its arguments' ranges to a range that holds all its values. The result can be
too wide, as for x - x, and is never too narrow. So a finite range proves that a quantity is
bounded, and a single point proves that it is decided.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.model.expressions.curves import Curve
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.tree import Expression


class Interval(NamedTuple):
    """Ends included. Both are NaN where the value is undefined."""

    low: Lanes
    high: Lanes

    @property
    def is_a_point(self) -> Lanes:
        return self.low == self.high


ANYTHING = Interval(-math.inf, math.inf)

# These never fall as an argument rises.
_RISING = (
    "add",
    "arcsinh",
    "arctan",
    "erf",
    "exp",
    "expm1",
    "floor",
    "maximum",
    "minimum",
    "sign",
    "sinh",
    "tanh",
)
# These rise too, from the lower end of their domain.
_RISING_FROM = {"sqrt": 0.0, "log": 0.0, "log2": 0.0, "log10": 0.0, "log1p": -1.0}
_FALLING = ("negative", "erfc")
_FIXED_RANGES = {
    **dict.fromkeys(("sin", "cos"), Interval(-1.0, 1.0)),
    **dict.fromkeys(("arcsin", "arccos"), Interval(-math.pi, math.pi)),
}


def range_of(expression: Expression, ranges: Mapping[str, Interval]) -> Interval:
    """A variable that has no entry in `ranges` can be anything."""
    if not isinstance(expression.head, str):
        return Interval(expression.head, expression.head)
    if not expression.arguments:
        return ranges.get(expression.head, ANYTHING)
    arguments = [range_of(argument, ranges) for argument in expression.arguments]
    operation = _operation(expression.head)
    with np.errstate(all="ignore"):
        low, high = _mapped(expression.head, operation, arguments)
        exact = operation(*(argument.low for argument in arguments))
    # Where all arguments are points, the value itself is the range. An undefined argument is a
    # point too: NaN, which the operation passes on.
    are_points = [~np.less(argument.low, argument.high) for argument in arguments]
    is_known = np.all(np.broadcast_arrays(*are_points), axis=0)
    if expression.head == "multiply":  # a factor of 0 switches the other off
        is_known = is_known & np.not_equal(low, high)
    return Interval(np.where(is_known, exact, low), np.where(is_known, exact, high))


def _operation(head: str) -> Callable[..., Lanes]:
    """The function of plain values that an expression with this head applies."""

    def operation(*values: Lanes) -> Lanes:
        named = {f"argument {place}": value for place, value in enumerate(values)}
        variables = tuple(Expression(name) for name in named)
        return Expression(head, variables)(**named)

    return operation


def _mapped(head: str, operation: Callable[..., Lanes], arguments: list[Interval]) -> Interval:
    """A range that holds the operation's values, by the rule for its kind."""
    first, last = arguments[0], arguments[-1]
    if isinstance(head, Curve):
        return Interval(*head.range_between(*first))
    if head == "wrapped":
        return Interval(np.minimum(last.low, 0.0), np.maximum(last.high, 0.0))
    if head in _RISING:
        lows, highs = zip(*arguments, strict=True)
        return Interval(operation(*lows), operation(*highs))
    if head in _RISING_FROM:
        low = np.maximum(first.low, _RISING_FROM[head])
        high = np.maximum(first.high, _RISING_FROM[head])
        return Interval(operation(low), operation(high))
    if head in _FALLING:
        return Interval(operation(first.high), operation(first.low))
    if head == "subtract":
        return Interval(first.low - last.high, first.high - last.low)
    if head in COMPARISONS:
        return Interval(operation(first.high, last.low), operation(first.low, last.high))
    if head in ("absolute", "cosh"):
        size = _size(first)
        return Interval(operation(size.low), operation(size.high))
    if head == "multiply":
        return _product(first, last)
    if head == "divide":
        return _product(first, _reciprocal(last))
    if head == "power":
        return _power(first, last)
    if head == "if":
        return _choice(*arguments)
    return _FIXED_RANGES.get(head, ANYTHING)


def _size(values: Interval) -> Interval:
    """The range of the absolute value."""
    nearest_to_zero = np.clip(0.0, values.low, values.high)
    return Interval(np.abs(nearest_to_zero), np.maximum(np.abs(values.low), np.abs(values.high)))


def _product(first: Interval, second: Interval) -> Interval:
    """The extremes lie at the corners. There 0 times infinity counts as 0."""
    corners = []
    for a in first:
        for b in second:
            corners.append(np.where((a == 0) | (b == 0), 0.0, a * b))
    corners = list(np.broadcast_arrays(*corners))
    return Interval(np.min(corners, axis=0), np.max(corners, axis=0))


def _reciprocal(values: Interval) -> Interval:
    has_a_pole = (values.low <= 0) & (values.high >= 0)
    return Interval(
        np.where(has_a_pole, -math.inf, np.divide(1.0, values.high)),
        np.where(has_a_pole, math.inf, np.divide(1.0, values.low)),
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    """As exp(exponent log |base|). Only an odd power can then be negative."""
    sizes = np.broadcast_arrays(*_size(base))
    logarithm = Interval(*np.log(sizes))
    low, high = np.exp(_product(logarithm, exponent))
    is_even = exponent.is_a_point & (np.mod(exponent.low, 2) == 0)
    keeps_its_sign = is_even | (base.low >= 0)
    return Interval(np.where(keeps_its_sign, low, -high), high)


def _choice(condition: Interval, chosen: Interval, other: Interval) -> Interval:
    never = (condition.low == 0) & (condition.high == 0)
    always = (condition.low > 0) | (condition.high < 0)
    low = np.where(always, chosen.low, np.minimum(chosen.low, other.low))
    high = np.where(always, chosen.high, np.maximum(chosen.high, other.high))
    return Interval(np.where(never, other.low, low), np.where(never, other.high, high))
