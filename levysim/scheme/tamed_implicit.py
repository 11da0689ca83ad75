"""The kinds of step, and the drift that each applies. A step of length h adds h times

euler, milstein    a
tamed              a / (1 + |a| h)
implicit           a / (1 - h min(a', 0)),    with a' the drift's slope in its own state.
"""

import math
from collections.abc import Iterator
from enum import StrEnum

import numpy as np

from levysim.arrays import Lanes
from levysim.expressions.derivatives import derivative
from levysim.expressions.tree import Expression, States

# Beside a larger drift, a slope that is not finite has overflowed, and is not that of a cusp.
_HUGE_DRIFT = 1e100


class StepKind(StrEnum):
    """The values of a method's key `step`."""

    EULER = "euler"
    TAMED = "tamed"  # Hutzenthaler, Jentzen and Kloeden's: the increment is below 1 in size
    IMPLICIT = "implicit"  # one Newton iteration of the backward step, where the drift contracts
    MILSTEIN = "milstein"  # Euler's drift, and further terms of the noise: see `milstein`
    QUADRATIC_EXPONENTIAL = "quadratic-exponential"  # for square-root diffusions: see its module

    @property
    def is_of_higher_order(self) -> bool:
        """Such a step's jumps act on the left limit, and `estimate` may choose it."""
        return self in (StepKind.MILSTEIN, StepKind.QUADRATIC_EXPONENTIAL)

    @property
    def damps(self) -> bool:
        return self in (StepKind.TAMED, StepKind.IMPLICIT)


def applied_drift(
    kind: StepKind, drift: Expression, variable: str, t: Lanes, point: States, length: Lanes
) -> Lanes:
    """Return the drift above, for the state that is called `variable`."""
    value = drift(t=t, **point)
    if not kind.damps:
        return value
    return value / (1 + damping(kind, drift, variable, t, point) * length)


def damping(kind: StepKind, drift: Expression, variable: str, t: Lanes, point: States) -> Lanes:
    """Return the rate d in a / (1 + d h)."""
    if not kind.damps:
        return 0.0
    size = abs(drift(t=t, **point))
    if kind is StepKind.TAMED:
        return size

    # At a cusp, as of 1 - sqrt(x) at 0, an infinite slope would hold the state for ever. So such a
    # term counts as 0. Where it has overflowed, that would be an Euler step, and taming is safer.
    stand_in = np.where(size < _HUGE_DRIFT, 0.0, -size)
    slope: Lanes = 0.0
    for term in _summands(derivative(drift, variable)):
        value = term(t=t, **point)
        slope = slope + np.where(abs(value) < math.inf, value, stand_in)
    return np.maximum(-slope, 0.0)


def _summands(expression: Expression) -> Iterator[Expression]:
    if expression.head != "add":
        yield expression
        return
    for argument in expression.arguments:
        yield from _summands(argument)
