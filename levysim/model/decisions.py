"""When the rest of a path can no longer change any quantity.

`min(first(x > 1), T)` is decided at the passage, and `(inf(x) > 80) * max(x - 100, 0)` once the
barrier is broken. The rules rest on readings that move only one way: a `sup` can only rise, an
`inf` only fall, and a `first` that has not come will come later than now. What they do not show
counts as undecided, which costs time and no accuracy.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

import numpy as np

from levysim.model.bookkeeping import Status
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.tree import ONE, ZERO, Expression, apply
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
    condition = _all(conditions)
    if condition.variables <= {"t"}:
        return None
    return Status(condition, math.inf, inner=readings)


def _all(conditions: Iterable[Expression]) -> Expression:
    def both(one: Expression, other: Expression) -> Expression:
        return ZERO if ZERO in (one, other) else apply("multiply", one, other)

    return reduce(both, conditions, ONE)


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
    ways = [_all(decided)]
    if part.head in COMPARISONS:
        ways.append(_comparison_is_decided(part, readings))
    elif part.head in ("minimum", "maximum"):
        for place, final in enumerate(part.arguments):
            pair = (final, part.arguments[1 - place])
            smaller, larger = pair if part.head == "minimum" else reversed(pair)
            stays_ahead = _holds_for_good(apply("less_equal", smaller, larger), readings)
            ways.append(_all([decided[place], stays_ahead]))
    elif part.head == "if" and decided[0] != ZERO:
        branch = (
            ZERO if decided[1:] == [ZERO, ZERO] else apply("if", part.arguments[0], *decided[1:])
        )
        ways.append(_all([decided[0], branch]))
    for place in part.gates:
        is_zero = apply("if", part.arguments[place], ZERO, ONE)
        ways.append(_all([decided[place], is_zero]))
    return _any(*ways)


def _reading_is_decided(variable: Expression, readings: Readings) -> Expression:
    reading = readings.get(str(variable.head))  # or else it is a state
    if isinstance(reading, First) and not isinstance(reading, End):  # a stop ends the path itself
        return apply("less", variable, Expression(math.inf))
    if isinstance(reading, At):
        return apply("less", Expression(reading.time), _TIME)
    return ZERO


def _comparison_is_decided(comparison: Expression, readings: Readings) -> Expression:
    smaller, larger = comparison.arguments
    opposite = apply("less_equal" if comparison.head == "less" else "less", larger, smaller)
    return _any(_holds_for_good(comparison, readings), _holds_for_good(opposite, readings))


def _holds_for_good(comparison: Expression, readings: Readings) -> Expression:
    """It holds now, and its two sides can only move apart."""
    smaller, larger = comparison.arguments
    if _trend(apply("subtract", larger, smaller), readings) != _RISES:
        return ZERO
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
    elif part.head in ("subtract", "negative"):
        signs = [1, -1][-len(part.arguments) :]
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
    return None if {_RISES, _FALLS} <= movements else sum(movements)


def _trend_of_a_reading(reading: Functional | None) -> int | None:
    if isinstance(reading, First):
        return _RISES
    if isinstance(reading, Extreme | OnDates):
        pick = reading.pick if isinstance(reading, Extreme) else reading.combine
        return {"maximum": _RISES, "minimum": _FALLS}.get(pick.__name__)
    return None
