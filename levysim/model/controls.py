"""Control variates: sums over a path's steps whose mean is exactly 0.

Each *term* of a control adds, from each regular node to the next,

    (a function of the time and the states at the first node) × (a noise between the two).

The noise has the mean 0 whatever came before, so the sum has too. A control is a weighted sum of
such terms. With the right weights it follows the quantity as a hedge follows an option, and the
quantity less its control varies far less. No choice made here can bias an estimate.

A *direction* is a number of the path, such as a state. Its noises are

    G           its Gaussian move,
    J           its jump, less the compensator of that,
    (G + J)²    less the mean of G², and less the square of each jump,
    J²          roughly, and compensated too.

The *lead* is the direction on which the quantity hangs most, as x - 100 for a call. It has all
four, times a polynomial in itself. In a system each state adds G + J, times a linear function. All
weights are quadratic in the time. Every factor is clipped, so a control has no heavy tail.

The formulas are written on `Lanes`, for both engines.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes, multiply_add
from levysim.model.expressions.tree import Expression
from levysim.model.expressions.variables import States
from levysim.model.functionals import Functional

# From a cubic and a line, these halve what is left of x² of the paper's SDE and of an Asian call.
# Still higher degrees gained under a sixth.
_LEAD_DEGREE = 5
_TIME_DEGREE = 2
# A hedge sharpens like the root of the time left. This share of the horizon is added to that time,
# since steps cannot follow it to the end.
_LEAST_TIME_LEFT = 0.1
_FARTHEST = 1e6  # in widths: a coordinate is clipped here, so that its square is finite
_LINEAR_REACH = 4.0  # in widths: a state is seen as it is up to here, and as constant beyond


def clipped(value: Lanes, low: float, high: float) -> Lanes:
    """NaN becomes `low`, so that a path that fails leaves its controls finite."""
    return np.fmin(np.fmax(value, low), high)


class Coordinate(NamedTuple):
    """An expression of t and the path so far, and where paths take it."""

    expression: Expression
    centre: float
    width: float

    def standardised(self, t: Lanes, point: States, reach: float) -> Lanes:
        value = (self.expression(t=t, **point) - self.centre) * (1 / self.width)
        return clipped(value, -reach, reach)


class Direction(NamedTuple):
    """How far one number of the path moves with each noise, in units that few paths exceed."""

    gaussian: tuple[tuple[int, Expression], ...]  # by the place of the noise
    jumps: tuple[tuple[int, Expression], ...]  # by that of the driver


class JumpNoises(NamedTuple):
    """Those of one driver, from its `JumpShapes`."""

    linear: Lanes
    curved: Lanes
    crossed: Lanes  # the square of `linear`, less that of each jump: it tells of two in a row


class Noises(NamedTuple):
    """Those between two regular nodes. Each has the mean 0."""

    gaussian: Mapping[int, Lanes]  # by noise
    variances: Mapping[int, Lanes]  # of those
    jumps: Mapping[int, JumpNoises]  # by driver


class JumpShapes(NamedTuple):
    """Two bounded functions of one driver's z, and the columns of their compensators' clocks."""

    shapes: tuple[Expression, Expression]  # like its k(z), and like the square of that
    compensators: tuple[int, int]


class Basis(NamedTuple):
    """The terms of one quantity's control."""

    lead: Coordinate
    lead_direction: Direction
    directions: tuple[Direction, ...]  # of a system's states
    coordinates: tuple[Coordinate, ...]  # in which their weights are linear
    horizon: float
    fading: float  # half of the horizon, over the time in which the equation forgets
    sums: tuple[tuple[str, Functional], ...] = ()  # the lead's variables that are running tallies

    @property
    def size(self) -> int:
        """The number of terms."""
        noises = 2 * bool(self.lead_direction.gaussian) + 2 * bool(self.lead_direction.jumps)
        of_the_lead = noises * (_LEAD_DEGREE + 1)
        of_the_states = len(self.directions) * (len(self.coordinates) + 1)
        return (of_the_lead + of_the_states) * (_TIME_DEGREE + 1)


class Control(NamedTuple):
    basis: Basis
    # By grid, the finer first, and by term. Without them, each term is summed apart.
    weights: tuple[tuple[float, ...], ...] | None = None

    @property
    def rows(self) -> int:
        """The numbers that it keeps of a path."""
        return self.basis.size if self.weights is None else 1

    def increments(self, grid: int, t: Lanes, point: States, noises: Noises) -> list[Lanes]:
        """What the interval from this time and these states adds to each row."""
        basis = self.basis
        left = 1 - t * (1 / basis.horizon)
        # Its square stands in for an exponential decay, where the equation forgets.
        age = left / (1 + basis.fading * left) if basis.fading else left
        groups = list(_groups(basis, t, left, point, noises))
        if self.weights is None:
            ages = _powers(age, _TIME_DEGREE)
            return [
                noise * factor * power
                for noise, factors in groups
                for factor in factors
                for power in ages
            ]

        by_factor = iter(np.reshape(self.weights[grid], (-1, _TIME_DEGREE + 1)).tolist())
        total: Lanes = 0.0
        for noise, factors in groups:
            hedge = _polynomial(next(by_factor), age)  # the first factor is 1
            for factor in factors[1:]:
                hedge = multiply_add(_polynomial(next(by_factor), age), factor, hedge)
            total = multiply_add(hedge, noise, total)
        return [total]


def _groups(
    basis: Basis, t: Lanes, left: Lanes, point: States, noises: Noises
) -> Iterator[tuple[Lanes, list[Lanes]]]:
    """Each noise, with the functions of the states that multiply it."""
    lead = basis.lead.standardised(t, point, _FARTHEST)
    squashed = lead / np.sqrt(multiply_add(lead, lead, left + _LEAST_TIME_LEFT))
    powers = _powers(squashed, _LEAD_DEGREE)
    moves = _moves(basis.lead_direction, t, point, noises)
    if basis.lead_direction.gaussian:
        yield moves.gaussian, powers
        yield moves.gaussian * (moves.gaussian + 2 * moves.jump) + moves.rest_of_square, powers
    if basis.lead_direction.jumps:
        yield moves.jump, powers
        yield moves.squared_jump, powers

    linear = [1.0, *(each.standardised(t, point, _LINEAR_REACH) for each in basis.coordinates)]
    for direction in basis.directions:
        moves = _moves(direction, t, point, noises)
        yield moves.gaussian + moves.jump, linear


class _Moves(NamedTuple):
    gaussian: Lanes
    rest_of_square: Lanes  # the products of two jumps, less the variance of `gaussian`
    jump: Lanes
    squared_jump: Lanes


def _moves(direction: Direction, t: Lanes, point: States, noises: Noises) -> _Moves:
    gaussian, rest_of_square, jump, squared_jump = [], [], [], []
    for noise, expression in direction.gaussian:
        if noise in noises.gaussian:  # a level may have no Gaussian term of a driver
            loading = clipped(expression(t=t, **point), -1.0, 1.0)
            gaussian.append(loading * noises.gaussian[noise])
            rest_of_square.append(loading * loading * -noises.variances[noise])
    for driver, expression in direction.jumps:
        loading = clipped(expression(t=t, **point), -1.0, 1.0)
        linear, curved, crossed = noises.jumps[driver]
        rest_of_square.append(loading * loading * crossed)
        jump.append(loading * linear)
        squared_jump.append(loading * loading * curved)
    parts = gaussian, rest_of_square, jump, squared_jump
    return _Moves._make(reduce(add, terms) if terms else 0.0 for terms in parts)


def _powers(base: Lanes, degree: int) -> list[Lanes]:
    powers = [1.0, base]
    while len(powers) <= degree:
        powers.append(powers[-1] * base)
    return powers


def _polynomial(coefficients: Sequence[float], x: Lanes) -> Lanes:
    """By Horner's rule. The constant comes first."""
    value: Lanes = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = multiply_add(value, x, coefficient)
    return value
