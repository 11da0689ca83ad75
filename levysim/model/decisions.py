"""When the rest of a path can no longer change any quantity.

`min(first(x > 1), T)` is decided at the passage, and `(inf(x) > 80) * max(x - 100, 0)` once the
barrier is broken. The rules rest on readings that move only one way: a `sup` can only rise, an
`inf` only fall, and a `first` that has not come will come later than now. What they do not show
counts as undecided, which costs time and no accuracy.

Conditions are 1 or 0, so a product of them is their `and`.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from levysim.model.bookkeeping import Status
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.switches import opposite
from levysim.model.expressions.tree import ONE, ZERO, Expression, apply, product_of
from levysim.model.functionals import End, Extreme, First, Functional, inner_variable
from levysim.model.on_dates import At, OnDates
from levysim.model.quantities import Quantity, functionals_of

_TIME = Expression("t")
# How a value can still move. These are also the signs of that movement.
_RISES, _STAYS, _FALLS = 1, 0, -1
_RISING_OPERATIONS = ("add", "minimum", "maximum", "exp", "log", "sqrt", "tanh", "arctan")

Readings = Mapping[str, Functional]


def status_for(quantities: Sequence[Quantity]) -> Status | None:
    """None if no path can decide them all before the others do."""
    readings = functionals_of(quantities)
    by_variable = {inner_variable(place): reading for place, reading in enumerate(readings)}
    conditions = []
    for quantity in quantities:
        renamed = {
            name: Expression(inner_variable(readings.index(reading)))
            for name, reading in quantity.readings.items()
        }
        conditions.append(_is_decided(quantity.expression.substituted(**renamed), by_variable))
    condition = product_of(*conditions)
    if condition.variables <= {"t"}:
        return None
    return Status(condition, math.inf, inner=readings)


def _any(*conditions: Expression) -> Expression:
    possible = [condition for condition in conditions if condition != ZERO]
    return reduce(lambda one, other: apply("maximum", one, other), possible) if possible else ZERO


def _is_decided(part: Expression, readings: Readings) -> Expression:
    """A condition of t and the tallies, under which `part` has its final value."""
    if not part.variables:
        return ONE
    if not part.arguments:
        return _reading_is_decided(part, readings)

    decided = [_is_decided(argument, readings) for argument in part.arguments]
    ways = [product_of(*decided)]  # in which it can be decided
    if part.head in COMPARISONS:
        ways.append(_comparison_is_decided(part, readings))
    elif part.head in ("minimum", "maximum"):
        for place, final in enumerate(part.arguments):
            pair = (final, part.arguments[1 - place])
            smaller, larger = pair if part.head == "minimum" else reversed(pair)
            stays_ahead = _holds_for_good(apply("less_equal", smaller, larger), readings)
            ways.append(product_of(decided[place], stays_ahead))
    elif part.head == "if" and decided[0] != ZERO:
        test_is_decided, *of_branches = decided
        if of_branches != [ZERO, ZERO]:
            branch_is_decided = apply("if", part.arguments[0], *of_branches)
            ways.append(product_of(test_is_decided, branch_is_decided))
    for place in part.gates:
        is_zero = apply("if", part.arguments[place], ZERO, ONE)
        ways.append(product_of(decided[place], is_zero))
    return _any(*ways)


def _reading_is_decided(variable: Expression, readings: Readings) -> Expression:
    reading = readings.get(str(variable.head))  # or else it is a state
    if isinstance(reading, First) and not isinstance(reading, End):  # a stop ends the path itself
        return apply("less", variable, Expression(math.inf))
    if isinstance(reading, At):
        return apply("less", Expression(reading.time), _TIME)
    return ZERO


def _comparison_is_decided(comparison: Expression, readings: Readings) -> Expression:
    holds = _holds_for_good(comparison, readings)
    fails = _holds_for_good(opposite(comparison), readings)
    return _any(holds, fails)


def _holds_for_good(comparison: Expression, readings: Readings) -> Expression:
    """It holds now, and its two sides can only move apart."""
    smaller, larger = comparison.arguments
    if _trend(apply("subtract", larger, smaller), readings) != _RISES:
        return ZERO
    # A passage that has not come is infinite for now, and can be as early as the present time.
    earliest = {
        name: apply("minimum", Expression(name), _TIME)
        for name, reading in readings.items()
        if isinstance(reading, First)
    }
    return comparison.substituted(**earliest)


def _trend(part: Expression, readings: Readings) -> int | None:
    """None if it may move either way."""
    if not part.variables:
        return _STAYS
    if not part.arguments:
        return _trend_of_a_reading(readings.get(str(part.head)))

    first, last = part.arguments[0], part.arguments[-1]
    signs: Sequence[float]  # of its slopes in its arguments
    if part.head in _RISING_OPERATIONS:
        signs = [1] * len(part.arguments)
    elif part.head == "subtract":
        signs = [1, -1]
    elif part.head == "negative":
        signs = [-1]
    elif part.head in ("multiply", "divide") and last.constant is not None:
        signs = [np.sign(last.constant), 0]
    elif part.head == "multiply" and first.constant is not None:
        signs = [0, np.sign(first.constant)]
    else:
        return None

    movements = set()
    for sign, argument in zip(signs, part.arguments, strict=True):
        trend = _trend(argument, readings)
        if trend is None:
            return None
        movements.add(int(sign * trend))
    movements.discard(_STAYS)
    if len(movements) > 1:
        return None
    return movements.pop() if movements else _STAYS


def _trend_of_a_reading(reading: Functional | None) -> int | None:
    if isinstance(reading, First):
        return _RISES
    if isinstance(reading, Extreme | OnDates):
        pick = reading.pick if isinstance(reading, Extreme) else reading.combine
        return {"maximum": _RISES, "minimum": _FALLS}.get(pick.__name__)
    return None
