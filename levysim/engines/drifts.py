"""What a step of length h makes of a drift a. It adds h times

    euler       a,    and so does milstein
    tamed       a / (1 + |a| h)
    implicit    a / (1 - h min(a', 0)),    with a' the drift's slope in its own state.

The formulas are written on `Lanes`, for both engines.
"""

import math
from collections.abc import Iterator
from enum import StrEnum

import numpy as np

from levysim.arrays import Lanes
from levysim.model.expressions.derivatives import derivative
from levysim.model.expressions.tree import Expression
from levysim.model.expressions.variables import States

# Beside a larger drift, a slope that is not finite has overflowed, and is not that of a cusp.
_HUGE_DRIFT = 1e100


class StepKind(StrEnum):
    """The values of a method's key `step`."""

    EULER = "euler"
    TAMED = "tamed"  # Hutzenthaler, Jentzen and Kloeden's: the increment is below 1 in size
    IMPLICIT = "implicit"  # one Newton iteration of the backward step, where the drift contracts
    MILSTEIN = "milstein"  # Euler's drift, and further terms of the noise: see `milstein`

    @property
    def damps(self) -> bool:
        return self in (StepKind.TAMED, StepKind.IMPLICIT)


def applied_drift(
    kind: StepKind, drift: Expression, variable: str, t: Lanes, point: States, length: Lanes
) -> Lanes:
    """The increment for each unit of time, of the state that is called `variable`."""
    value = drift(t=t, **point)
    if not kind.damps:
        return value
    return value / (1 + damping(kind, drift, variable, t, point) * length)


def damping(kind: StepKind, drift: Expression, variable: str, t: Lanes, point: States) -> Lanes:
    """The rate d in a / (1 + d h)."""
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
