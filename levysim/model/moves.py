"""One step of a path, as a reading sees it: its ends, and how far it went between them.

Between two nodes the scheme is a Brownian motion with a drift. Given both ends it is a Brownian
bridge, whose extremes have a known law, so a reading need not miss what happens between nodes. An
expression of several states is taken for such a bridge too, with the variance that its gradient
gives.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.model.coordinates import nearest_peaks, possible_range, split
from levysim.model.expressions.derivatives import gradient
from levysim.model.expressions.tree import Expression, apply
from levysim.model.expressions.variables import STATE_VARIABLES, States
from levysim.model.state import State

TINY = 1e-300  # added to a divisor that may be 0
Extremes = tuple[Lanes, Lanes]  # the least value and the greatest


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
    """The values of the states are inside their bounds.

    For a nested reading, the three mappings also hold the readings that stand inside it.
    """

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
    has_jumped: Lanes = None  # whether a jump was taken at the end, where `after_jump` is given
    reflected: Mapping[str, Extremes] = field(default_factory=dict)  # of the states with walls
    # Under a stop: whether the path ends with this step, and whether it does so before any jump.
    has_ended: Lanes = None
    has_crept: Lanes = None
    _stretches: dict[Expression, Stretch] = field(default_factory=dict, init=False)

    @property
    def middle(self) -> Lanes:
        return 0.5 * (self.start + self.end)

    @property
    def last(self) -> States:
        return self.after_jump or self.before_jump

    @property
    def passage_time(self) -> Lanes:
        """That of a passage between the nodes. One onto the stop's boundary is the path's end."""
        if self.has_crept is None:
            return self.middle
        return np.where(self.has_crept, self.end, self.middle)

    def along(self, coordinate: Expression) -> Stretch:
        """That of an expression of t and the states."""
        if coordinate not in self._stretches:
            self._stretches[coordinate] = self._stretch(coordinate)
        return self._stretches[coordinate]

    def _stretch(self, coordinate: Expression) -> Stretch:
        first = coordinate(t=self.start, **self.first)
        last = coordinate(t=self.end, **self.before_jump)
        after_jump = None if self.after_jump is None else coordinate(t=self.end, **self.after_jump)
        if coordinate.head in self.reflected:
            low, high = self.reflected[str(coordinate.head)]
        elif split(coordinate).coordinate != coordinate:
            low, high = self._through_its_coordinate(coordinate, first, last)
        elif coordinate.head in ("minimum", "maximum"):
            low, high = self._part_by_part(coordinate)
        else:
            deviations = list(self.deviations_of(coordinate).values())
            low, high = bridge_extremes(first, last, deviations, self.uniform)
            # A bridge knows no limits. But x^2 + y^2 is never negative, and states keep their
            # bounds.
            limits = State(bounds=possible_range(coordinate, self.states))
            low, high = limits.clipped(low), limits.clipped(high)
        return Stretch(first, last, after_jump, low, high)

    def _through_its_coordinate(self, part: Expression, first: Lanes, last: Lanes) -> Extremes:
        """Those of a function of one number: at that number's extremes, or at a turn between."""
        coordinate, profile = split(part)
        stretch = self.along(coordinate)
        start = dict(zip(STATE_VARIABLES, (state.x0 for state in self.states), strict=False))
        turns = [*nearest_peaks(part, start), *nearest_peaks(apply("negative", part), start)]
        places = [stretch.low, stretch.high, *stretch.nearest(turns)]
        between = (profile(**{**self.first, "t": self.middle, "x": place}) for place in places)
        values = [first, last, *between]
        return reduce(np.minimum, values), reduce(np.maximum, values)

    def _part_by_part(self, coordinate: Expression) -> Extremes:
        """Those of min(a, b) or max(a, b). The gradient would see only the one that is ahead.

        The least of min(a, b) is that of a or that of b. Its greatest is only bounded by theirs,
        since they come at different times. It is also bounded by that of any weighted mean of a and
        b, and the mean in which their noises cancel most is the closest where they move against
        each other.
        """
        a, b = map(self.along, coordinate.arguments)
        of_a, of_b = map(self.deviations_of, coordinate.arguments)
        size_a = sum(map(abs, of_a.values()), TINY)
        size_b = sum(map(abs, of_b.values()), TINY)
        weight = size_b / (size_a + size_b)

        def mean(in_a: Lanes, in_b: Lanes) -> Lanes:
            return weight * in_a + (1 - weight) * in_b

        deviations = [mean(of_a.get(noise, 0.0), of_b.get(noise, 0.0)) for noise in of_a | of_b]
        ends = mean(a.first, b.first), mean(a.before_jump, b.before_jump)
        mean_low, mean_high = bridge_extremes(*ends, deviations, self.uniform)
        if coordinate.head == "minimum":
            return np.minimum(a.low, b.low), reduce(np.minimum, [a.high, b.high, mean_high])
        return reduce(np.maximum, [a.low, b.low, mean_low]), np.maximum(a.high, b.high)

    def deviations_of(self, coordinate: Expression) -> dict[int, Lanes]:
        """By the noises that move it: its gradient times their parts in the states."""
        slopes = {
            name: slope(t=self.start, **self.first) for name, slope in gradient(coordinate).items()
        }
        deviations = {}
        for place, noise in enumerate(self.deviations):
            if parts := [slope * noise[name] for name, slope in slopes.items() if name in noise]:
                deviations[place] = sum(parts[1:], parts[0])
        return deviations


def bridge_extremes(x: Lanes, y: Lanes, deviations: list[Lanes], uniform: Lanes) -> Extremes:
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
