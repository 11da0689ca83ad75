"""An expression of several states, written as a function of one scalar.

A path functional such as first(x^2 + y^2 >= 1) depends on the path only through x^2 + y^2. That
*coordinate* is what a step treats as a Brownian bridge between its nodes. The outer function, here
x >= 1, is the *profile*. It is searched for maxima and level sets as an expression of one state is.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from levysim.expressions.breakpoints import peaks
from levysim.expressions.intervals import Interval, range_of
from levysim.expressions.kinks import is_condition, level_set_of
from levysim.expressions.tree import (
    STATE_VARIABLES,
    ZERO,
    Expression,
    States,
    X,
    apply,
    in_x,
    states_in,
)
from levysim.sde.state import State

_MOST_PEAKS = 8  # each costs every step one more evaluation
_peaks = lru_cache(maxsize=2048)(peaks)  # the NumPy engine asks at every step
_PLACEHOLDER = Expression("coordinate")


class Split(NamedTuple):
    """An expression as profile(t, coordinate)."""

    coordinate: Expression  # in t and the states
    profile: Expression  # in t, and in x for the coordinate


@lru_cache(maxsize=2048)
def split(expression: Expression) -> Split:
    """Split off the coordinate, the smallest subexpression through which all the states act.

    It takes in t as well if a local extremum moves with t, since that then stands still in it.
    """
    variables = states_in(expression)
    if has_moving_extremum(expression):
        return _split_by({*variables, "t"}, expression)
    if len(variables) <= 1:
        return Split(Expression(variables[0]) if variables else X, in_x(expression))
    return _split_by(set(variables), expression)


def has_moving_extremum(expression: Expression) -> bool:
    """Return whether it has a local extremum in x that moves with t, as abs(x - t) has."""
    variables = {*states_in(expression), "t"}
    if expression.variables != variables or len(variables) == 1:
        return False
    coordinate, profile = _split_by(variables, expression)
    if coordinate.head == "minimum" and all(map(states_in, coordinate.arguments)):
        return True  # as the level-set function of x > t and x < t + 1
    return any(len(_peaks(side)) for side in (profile, apply("negative", profile)))


def nearest_peaks(expression: Expression, start: States) -> tuple[float, ...]:
    """Return the coordinate's values at the local maxima, those nearest to the start first.

    A step can pass over a maximum that neither of the coordinate's extremes shows.
    """
    coordinate, profile = split(expression)
    holds_a_functional = not coordinate.variables <= {"t", *start}
    if profile.variables != {"x"} or holds_a_functional:
        return ()
    found = _peaks(profile)
    distances = np.abs(found - coordinate.on_grid(t=0.0, **start))
    return tuple(found[np.argsort(distances)][:_MOST_PEAKS].tolist())


@lru_cache(maxsize=2048)
def possible_range(coordinate: Expression, states: tuple[State, ...]) -> tuple[float, float]:
    """Return limits that hold while the states keep their bounds. They may be infinite."""
    bounds = (Interval(*state.bounds) for state in states)
    low, high = range_of(
        _with_squares(coordinate), dict(zip(STATE_VARIABLES, bounds, strict=False))
    )
    return float(low), float(high)


def _split_by(variables: set[str], expression: Expression) -> Split:
    """Split off the smallest subexpression that holds all uses of these variables."""

    def holds_them_all(part: Expression) -> bool:
        rest = expression.replaced(part, _PLACEHOLDER)
        return variables <= part.variables and variables.isdisjoint(rest.variables)

    coordinate = min(filter(holds_them_all, expression.parts()), key=lambda part: part.depth)
    if not is_condition(coordinate):
        return Split(
            coordinate, expression.replaced(coordinate, _PLACEHOLDER).substituted(coordinate=X)
        )
    # A condition has no gradient, and its level-set function has.
    profile = expression.replaced(coordinate, apply("less", ZERO, _PLACEHOLDER))
    return Split(level_set_of(coordinate), profile.substituted(coordinate=X))


def _with_squares(expression: Expression) -> Expression:
    """Write u^2 for each u * u, whose two factors `range_of` would take to vary apart."""
    arguments = tuple(map(_with_squares, expression.arguments))
    if expression.head == "multiply" and arguments[0] == arguments[1]:
        return apply("power", arguments[0], Expression(2.0))
    return Expression(expression.head, arguments)
