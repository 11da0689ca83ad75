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
from levysim.model.expressions.tree import Expression


class Interval(NamedTuple):
    """Ends included. Both are NaN where the value is undefined."""

    low: Lanes
    high: Lanes

    @property
    def is_a_point(self) -> Lanes:
        return self.low == self.high


ANYTHING = Interval(-math.inf, math.inf)

_RISING = (
    *("exp", "expm1", "tanh", "sinh", "arctan", "arcsinh", "erf", "sign", "floor"),
    *("minimum", "maximum", "add"),
)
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
    parts = [range_of(argument, ranges) for argument in expression.arguments]
    operation = _operation(expression.head)
    with np.errstate(all="ignore"):
        low, high = _mapped(expression.head, operation, parts)
        exact = operation(*(part.low for part in parts))
    # An undefined argument is a point too: NaN, which the operation passes on.
    is_known = np.all(np.broadcast_arrays(*(~np.less(*part) for part in parts)), axis=0)
    if expression.head == "multiply":  # a factor of 0 switches the other off
        is_known = is_known & np.not_equal(low, high)
    return Interval(np.where(is_known, exact, low), np.where(is_known, exact, high))


def _operation(head: str) -> Callable[..., Lanes]:
    def operation(*values: Lanes) -> Lanes:
        named = {f"argument {place}": value for place, value in enumerate(values)}
        return Expression(head, tuple(map(Expression, named)))(**named)

    return operation


def _mapped(head: str, operation: Callable[..., Lanes], parts: list[Interval]) -> Interval:
    first, last = parts[0], parts[-1]
    if head in _RISING:
        lows, highs = zip(*parts, strict=True)
        return Interval(operation(*lows), operation(*highs))
    if head in _RISING_FROM:
        return Interval(*(operation(np.maximum(end, _RISING_FROM[head])) for end in first))
    if head in _FALLING:
        return Interval(operation(first.high), operation(first.low))
    if head == "subtract":
        return Interval(first.low - last.high, first.high - last.low)
    if head in ("less", "less_equal"):
        return Interval(operation(first.high, last.low), operation(first.low, last.high))
    if head in ("absolute", "cosh"):
        return Interval(*map(operation, _size(first)))
    if head == "multiply":
        return _product(first, last)
    if head == "divide":
        return _product(first, _reciprocal(last))
    if head == "power":
        return _power(first, last)
    if head == "if":
        return _choice(*parts)
    return _FIXED_RANGES.get(head, ANYTHING)


def _size(values: Interval) -> Interval:
    nearest_to_zero = np.clip(0.0, values.low, values.high)
    return Interval(np.abs(nearest_to_zero), np.maximum(np.abs(values.low), np.abs(values.high)))


def _product(first: Interval, second: Interval) -> Interval:
    corners = [np.where((a == 0) | (b == 0), 0.0, a * b) for a in first for b in second]
    corners = list(np.broadcast_arrays(*corners))
    return Interval(np.min(corners, axis=0), np.max(corners, axis=0))


def _reciprocal(values: Interval) -> Interval:
    has_a_pole = (values.low <= 0) & (values.high >= 0)
    return Interval(
        np.where(has_a_pole, -math.inf, np.divide(1.0, values.high)),
        np.where(has_a_pole, math.inf, np.divide(1.0, values.low)),
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    """By the sizes. Only an odd power can then be negative."""
    logarithm = Interval(*np.log(np.broadcast_arrays(*_size(base))))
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
