"""Control variates: martingale sums over a path's steps, whose mean is exactly 0.

Each *term* of a control adds, from each regular node to the next,

    (a function of the time and the states at the first node) × (a noise between the two).

The noise has conditional mean 0, so the sum has mean 0. A control is a weighted sum of such terms.
With the right weights it follows the quantity as a hedge follows an option, and the quantity less
its control varies far less. No choice made here can bias an estimate.

A *direction* is a function of the path, such as a state. Its noises are

    G           its Gaussian increment,
    J           its compensated jumps,
    (G + J)²    less the mean of G², and less the square of each jump,
    J²          roughly, and compensated too.

The *lead* is the direction on which the quantity depends most, as x - 100 for a call. It has all
four noises, times a polynomial in itself. In a system each state adds G + J, times a linear
function. All weights are quadratic in the time. Every factor is clipped, so a control has no heavy
tail.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes, multiply_add
from levysim.expressions.tree import Expression, States
from levysim.functionals.functional import Functional

# Against a cubic and a line, these degrees halve the residual variance for x² under the paper's SDE
# and for an Asian call. Higher degrees gained under a sixth.
_LEAD_DEGREE = 5
_TIME_DEGREE = 2
# A hedge sharpens like the root of the time left. This share of the horizon is added to that time,
# since steps cannot follow it to the end.
_LEAST_TIME_LEFT = 0.1
_FARTHEST = 1e6  # in widths: a coordinate is clipped here, so that its square is finite
_LINEAR_REACH = 4.0  # in widths: a state is seen as it is up to here, and as constant beyond


def clipped(value: Lanes, low: float, high: float) -> Lanes:
    """Clip a value. NaN becomes `low`, so that a path that fails has finite controls."""
    return np.fmin(np.fmax(value, low), high)


class Coordinate(NamedTuple):
    """An expression of t and the path so far, with the centre and width of its distribution."""

    expression: Expression
    centre: float
    width: float

    def standardised(self, t: Lanes, point: States, reach: float) -> Lanes:
        value = (self.expression(t=t, **point) - self.centre) * (1 / self.width)
        return clipped(value, -reach, reach)


class Direction(NamedTuple):
    """The coefficients of each noise in one direction, scaled so that few paths exceed 1."""

    gaussian: tuple[tuple[int, Expression], ...]  # by the index of the noise
    jumps: tuple[tuple[int, Expression], ...]  # by the index of the driver


class JumpNoises(NamedTuple):
    """The compensated sums of one driver's two `JumpShapes` over its jumps."""

    linear: Lanes
    curved: Lanes
    crossed: Lanes  # the square of `linear`, less that of each jump, so products of pairs


class Noises(NamedTuple):
    """The noises between two regular nodes. Each has mean 0."""

    gaussian: Mapping[int, Lanes]  # by noise
    variances: Mapping[int, Lanes]  # of `gaussian`
    jumps: Mapping[int, JumpNoises]  # by driver


class JumpShapes(NamedTuple):
    """Two bounded functions of one driver's z, and the columns of their compensators."""

    shapes: tuple[Expression, Expression]  # like its k(z), and like the square of that
    compensators: tuple[int, int]


class Basis(NamedTuple):
    """The terms of one quantity's control."""

    lead: Coordinate
    lead_direction: Direction
    directions: tuple[Direction, ...]  # of a system's states
    coordinates: tuple[Coordinate, ...]  # in which their weights are linear
    horizon: float
    fading: float  # half of the horizon, times the rate of mean reversion
    sums: tuple[tuple[str, Functional], ...] = ()  # the lead's variables that are running sums
    grading: int = 1  # the power of 1 - t / T that is the share of the equation's own time left

    @property
    def size(self) -> int:
        """The number of terms."""
        noises = 2 * bool(self.lead_direction.gaussian) + 2 * bool(self.lead_direction.jumps)
        of_the_lead = noises * (_LEAD_DEGREE + 1)
        of_the_states = len(self.directions) * (len(self.coordinates) + 1)
        return (of_the_lead + of_the_states) * (_TIME_DEGREE + 1)


class Control(NamedTuple):
    """A basis with the weights of its terms."""

    basis: Basis
    # By grid, the finer first, and by term. Without them, each term is summed apart.
    weights: tuple[tuple[float, ...], ...] | None = None

    @property
    def rows(self) -> int:
        """The number of sums that it stores for a path."""
        return self.basis.size if self.weights is None else 1

    def increments(self, grid: int, t: Lanes, point: States, noises: Noises) -> list[Lanes]:
        """Return what the interval from this time and these states adds to each row."""
        basis = self.basis
        left = _powers(1 - t * (1 / basis.horizon), basis.grading)[-1]
        # Its square stands in for an exponential decay, under mean reversion.
        tau = left / (1 + basis.fading * left) if basis.fading else left
        groups = list(_groups(basis, t, left, point, noises))
        if self.weights is None:
            time_powers = _powers(tau, _TIME_DEGREE)
            return [
                noise * factor * power
                for noise, factors in groups
                for factor in factors
                for power in time_powers
            ]

        by_factor = iter(np.reshape(self.weights[grid], (-1, _TIME_DEGREE + 1)).tolist())
        total: Lanes = 0.0
        for noise, factors in groups:
            weight = _polynomial(next(by_factor), tau)  # the first factor is 1
            for factor in factors[1:]:
                weight = multiply_add(_polynomial(next(by_factor), tau), factor, weight)
            total = multiply_add(weight, noise, total)
        return [total]


def _groups(
    basis: Basis, t: Lanes, left: Lanes, point: States, noises: Noises
) -> Iterator[tuple[Lanes, list[Lanes]]]:
    """Yield each noise, with the functions of the states that multiply it."""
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
    """Evaluate by Horner's rule. The constant coefficient comes first."""
    value: Lanes = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = multiply_add(value, x, coefficient)
    return value
