"""Seeing an expression of several states as a function of one number.

A reading such as first(x^2 + y^2 >= 1) depends on the path only through x^2 + y^2. That
*coordinate* is what a step bridges between its nodes. The rest, here x >= 1, is the *profile*, and
is searched for peaks and bands as an expression of one state is.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from levysim.model.expressions.features import peaks
from levysim.model.expressions.intervals import Interval, range_of
from levysim.model.expressions.switches import is_condition, margin_of
from levysim.model.expressions.tree import ZERO, Expression, X, apply
from levysim.model.expressions.variables import STATE_VARIABLES, States, in_x, states_in
from levysim.model.state import State

_MOST_PEAKS = 8  # each costs every step one more reading
_peaks = lru_cache(maxsize=256)(peaks)  # the NumPy engine asks at every step
_PLACEHOLDER = Expression("coordinate")


class Split(NamedTuple):
    coordinate: Expression  # in t and the states
    profile: Expression  # in t, and in x for the coordinate


@lru_cache(maxsize=256)
def split(expression: Expression) -> Split:
    """The coordinate is the smallest part through which all its states act."""
    variables = states_in(expression)
    if len(variables) <= 1:
        return Split(Expression(variables[0]) if variables else X, in_x(expression))

    def holds_all_states(part: Expression) -> bool:
        has_each = states_in(part) == variables
        return has_each and not states_in(expression.replaced(part, _PLACEHOLDER))

    coordinate = min(filter(holds_all_states, expression.parts()), key=lambda part: part.depth)
    if not is_condition(coordinate):
        return Split(
            coordinate, expression.replaced(coordinate, _PLACEHOLDER).substituted(coordinate=X)
        )
    # A condition has no gradient, and its margin has.
    profile = expression.replaced(coordinate, apply("less", ZERO, _PLACEHOLDER))
    return Split(margin_of(coordinate), profile.substituted(coordinate=X))


def nearest_peaks(expression: Expression, start: States) -> tuple[float, ...]:
    """Values of its coordinate at which it has a local maximum, nearest to the start first.

    A step can pass over a peak that neither of its extremes shows.
    """
    coordinate, profile = split(expression)
    holds_a_reading = not coordinate.variables <= {"t", *start}
    if profile.variables != {"x"} or holds_a_reading:
        return ()
    found = _peaks(profile)
    distances = np.abs(found - coordinate.on_grid(t=0.0, **start))
    return tuple(found[np.argsort(distances)][:_MOST_PEAKS].tolist())


@lru_cache(maxsize=256)
def possible_range(coordinate: Expression, states: tuple[State, ...]) -> tuple[float, float]:
    """Limits that it cannot pass while the states keep their bounds. They may be infinite."""
    bounds = (Interval(*state.bounds) for state in states)
    low, high = range_of(
        _with_squares(coordinate), dict(zip(STATE_VARIABLES, bounds, strict=False))
    )
    return float(low), float(high)


def _with_squares(expression: Expression) -> Expression:
    """With u^2 for each u * u, whose two factors `range_of` would take to vary apart."""
    arguments = tuple(map(_with_squares, expression.arguments))
    if expression.head == "multiply" and arguments[0] == arguments[1]:
        return apply("power", arguments[0], Expression(2.0))
    return Expression(expression.head, arguments)
