"""The variables of an equation's expressions: t, z, and one for each state.

Inside levysim the states are x, x2, x3, ..., whatever they were called in the config. So a name
that a user chose can never clash with an inner one, and an equation of one state is always in x.
"""

from collections.abc import Mapping
from typing import TypeAlias

from levysim.arrays import Lanes
from levysim.model.expressions.tree import Expression, X

MAX_STATES = 32
STATE_VARIABLES = ("x", *(f"x{number}" for number in range(2, MAX_STATES + 1)))

States: TypeAlias = Mapping[str, Lanes]  # a value for each state, by its variable


def states_in(expression: Expression) -> list[str]:
    """The variables of the states on which it depends, in the equation's order."""
    return [variable for variable in STATE_VARIABLES if variable in expression.variables]


def in_x(expression: Expression) -> Expression:
    """An expression of at most one state, with that state called x."""
    return expression.substituted(**dict.fromkeys(states_in(expression), X))
