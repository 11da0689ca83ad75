"""A derivative by a parameter θ, as a finite difference between copies of the equation.

Each *copy* has its own value of θ, and all are solved with the same seed and path numbers. So each
has exactly the law of its config, and their common random numbers keep the difference's variance
small. A *stencil* turns the copies' values f(θ + s h), for the step h, into three rows:

quotient    Richardson's extrapolation (9 D(h) - D(3h)) / 8 of a second-order quotient D.
truncation  A multiple of D(3h) - D(h). The bias of D(h) is 1/8 of that where E f is smooth, and the
            quotient's own is far less. The multiple is larger, to allow for a rough E f.
kink        Half of the jump in the slope of E f at θ, which central differences average over.
            Where E f is smooth it is of the order h³.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.functionals.quantity import Quantity
from levysim.sde.equation import Sde

QUOTIENT, TRUNCATION, KINK = range(3)
_ROUNDING = 1e-13  # of a copy's value: a smaller truncation or kink is the rounding of its steps


class Sides(Enum):
    """These say where the copies lie. A parameter at the edge of its range has only one side."""

    BOTH = "both"
    ABOVE = "above"
    BELOW = "below"


# The first copy is the *lead*, whose paths an estimate examines. It is not the one at θ itself,
# where a parameter of 0 would hide the term that it multiplies.
SHIFTS = {
    Sides.BOTH: (1, -1, 3, -3, 0),
    Sides.ABOVE: (1, 0, 3, 9),
    Sides.BELOW: (-1, 0, -3, -9),
}


def _central_weights() -> Floats:
    narrow = np.array([1, -1, 0, 0, 0]) / 2
    wide = np.array([0, 0, 1, -1, 0]) / 6
    kink = np.array([9, 9, -1, -1, -16]) / 12
    return np.array([(9 * narrow - wide) / 8, (wide - narrow) / 4, kink])


def _one_sided_weights() -> Floats:
    """The truncation counts for more, since E f is often singular at the edge of θ's range."""
    narrow = np.array([9, -8, -1, 0]) / 6
    wide = np.array([0, -8, 9, -1]) / 18
    return np.array([(9 * narrow - wide) / 8, (wide - narrow) / 2, np.zeros(4)])


# Of the shape (rows, copies), for a step of 1.
_WEIGHTS = {
    Sides.BOTH: _central_weights(),
    Sides.ABOVE: _one_sided_weights(),
    Sides.BELOW: -_one_sided_weights(),
}


class Copy(NamedTuple):
    """A copy is the equation and the quantities at another value of the parameter."""

    sde: Sde
    quantities: tuple[Quantity, ...]


class Difference(NamedTuple):
    """This turns a study of the lead copy into one of its quantities' derivatives."""

    parameter: str
    step: float
    sides: Sides
    others: tuple[Copy, ...]  # in the order of SHIFTS, without the lead

    @property
    def gain(self) -> float:
        """The quotient changes by at most this many times the change in some copies' values."""
        return float(np.abs(_WEIGHTS[self.sides][QUOTIENT]).sum() / 2 / self.step)

    def rows(self, by_copy: Sequence[Floats]) -> Floats:
        """Return the three rows, along a new first axis. They are exactly 0 where copies agree."""
        lead, *others = by_copy
        weights = _WEIGHTS[self.sides][:, 1:] / self.step
        with np.errstate(all="ignore"):
            rows = np.tensordot(weights, np.array(others) - lead, axes=1)
            checks = rows[TRUNCATION:]
            checks[np.abs(checks) <= _ROUNDING / self.step * np.abs(lead)] = 0.0
        return rows
