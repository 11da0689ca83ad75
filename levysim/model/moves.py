"""One step of a path, as a reading sees it: its ends, and how far it went between them.

Between two nodes the scheme is a Brownian motion with a drift. Given both ends it is a Brownian
bridge, whose extremes have a known law, so a reading need not miss what happens between nodes. An
expression of several states is taken for such a bridge too, with the variance that its gradient
gives.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.model.expressions.derivatives import derivative
from levysim.model.expressions.tree import Expression, apply
from levysim.model.expressions.variables import STATE_VARIABLES, States, states_in
from levysim.model.state import State

TINY = 1e-300  # added to a divisor that may be 0


class Stretch(NamedTuple):
    """What one number did in the step."""

    first: Lanes
    before_jump: Lanes
    after_jump: Lanes | None  # None at a regular node
    low: Lanes  # the extremes of the motion before the jump
    high: Lanes

    def nearest(self, values: Sequence[float]) -> list[Lanes]:
        """As near as the motion comes to each."""
        return [np.minimum(np.maximum(self.low, value), self.high) for value in values]


@dataclass(frozen=True, eq=False)
class Move:
    """The values of the states are inside their bounds."""

    states: tuple[State, ...]
    start: Lanes  # the two times
    end: Lanes
    first: States
    before_jump: States
    after_jump: States | None  # None at a regular node
    is_date: Lanes  # whether the node at the end is a date, where `after_jump` is given
    survives: Lanes  # whether all states are finite at the end. One that is not stays so.
    deviations: Sequence[States]  # for each independent noise, its part in each state that it moves
    uniform: Lanes  # it decides the extremes
    _stretches: dict[Expression, Stretch] = field(default_factory=dict)

    @property
    def middle(self) -> Lanes:
        return 0.5 * (self.start + self.end)

    def along(self, coordinate: Expression) -> Stretch:
        """That of an expression of t and the states."""
        if coordinate not in self._stretches:
            self._stretches[coordinate] = self._stretch(coordinate)
        return self._stretches[coordinate]

    def _stretch(self, coordinate: Expression) -> Stretch:
        first = coordinate(t=self.start, **self.first)
        last = coordinate(t=self.end, **self.before_jump)
        after_jump = None if self.after_jump is None else coordinate(t=self.end, **self.after_jump)

        if coordinate.head in ("minimum", "maximum"):
            # The gradient at the start would see only one of the two, and the other may overtake
            # it.
            pick = getattr(np, str(coordinate.head))
            left, right = map(self.along, coordinate.arguments)
            low = pick(left.low, right.low)
            high = pick(left.high, right.high)
        else:
            low, high = bridge_extremes(first, last, self._deviations_of(coordinate), self.uniform)
        if coordinate.head in STATE_VARIABLES:
            state = self.states[STATE_VARIABLES.index(coordinate.head)]
            low, high = state.clipped(low), state.clipped(high)
        return Stretch(first, last, after_jump, low, high)

    def _deviations_of(self, coordinate: Expression) -> list[Lanes]:
        if coordinate.head in STATE_VARIABLES:
            variable = str(coordinate.head)
            return [noise[variable] for noise in self.deviations if variable in noise]
        gradient = {}
        for variable in states_in(coordinate):
            # A slope may be infinite just where the noise is 0, as that of sqrt(v) is.
            slope = apply("finite_or_zero", derivative(coordinate, variable))
            gradient[variable] = slope(t=self.start, **self.first)
        deviations = []
        for noise in self.deviations:
            if parts := [slope * noise[name] for name, slope in gradient.items() if name in noise]:
                deviations.append(sum(parts[1:], parts[0]))
        return deviations


def bridge_extremes(
    x: Lanes, y: Lanes, deviations: list[Lanes], uniform: Lanes
) -> tuple[Lanes, Lanes]:
    """The least and the greatest value of a Brownian bridge from x to y, each in its exact law.

    Its variance v over the step is the sum of the squared `deviations`. The greatest value passes m
    with probability exp(-2 (m - x)(m - y) / v). That is set to `uniform`, and solved for m.
    """
    if not deviations:
        return np.minimum(x, y), np.maximum(x, y)
    unit = sum(map(abs, deviations), abs(y - x)) + TINY  # so that no square underflows
    scale = 1 / unit
    variance = sum((deviation * scale) * (deviation * scale) for deviation in deviations)
    rise = (y - x) * scale

    def reach(probability: Lanes) -> Lanes:
        return unit * np.sqrt(rise * rise - 2 * variance * np.log(probability))

    return 0.5 * (x + y - reach(1 - uniform)), 0.5 * (x + y + reach(uniform))
