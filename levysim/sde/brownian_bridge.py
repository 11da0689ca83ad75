"""The Brownian bridge between two nodes: its extremes, and which level it meets first.

Between two nodes the Euler scheme is a Brownian motion with a drift. Given both ends it is a
Brownian bridge, so a path functional, a wall or the stop need not miss what happens between nodes.
A function of several states is taken for such a bridge too, with the variance that its gradient
gives. `Move` is one step of all states, as they see it.

One uniform U decides a bridge. Its maximum is the upper quantile U of its law, and its minimum is
the lower quantile 1 - U of its own. So each has its exact law, and a long step passes levels on
both sides. Their joint law is approximate: on one step, the mean square of a Brownian motion's
range is 2% too small, and on two steps 0.3%.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from levysim.arrays import Lanes
from levysim.expressions.derivatives import gradient
from levysim.expressions.kinks import kinks
from levysim.expressions.tree import STATE_VARIABLES, Expression, States, apply, states_in
from levysim.sde.coordinates import nearest_peaks, possible_range, split
from levysim.sde.state import WHOLE_LINE, State

TINY = 1e-300  # added to a divisor that may be 0
_LEAST_UNIFORM = 2.0**-53  # as the generator's
# Limits of a Péclet number, which keep 0 / 0 and infinity out of the formulas that it enters.
_PECLET_RANGE = (1e-12, 1e300)

Extremes = tuple[Lanes, Lanes]  # the least value and the greatest
Deviations = Mapping[int, Lanes]  # by independent noise: its signed standard deviation in a step


class BridgeDraws(NamedTuple):
    """The random numbers that decide all bridges of one step.

    If only one coordinate is bridged, that is its `uniform`. Otherwise each noise has a normal ξ,
    and the bridges' uniforms have a Gaussian copula with the correlations of their noises. So
    independent coordinates have independent extremes, and proportional ones have proportional
    extremes. Where each coordinate has a single noise, the normals are held as their `ranks` Φ(ξ),
    which are cheaper to use.
    """

    uniform: Lanes | None
    normals: Mapping[int, Lanes] = {}  # by noise
    ranks: Mapping[int, Lanes] = {}

    def uniform_of(self, deviations: Deviations) -> Lanes:
        """Return the uniform U of the coordinate that has these standard deviations."""
        if self.uniform is not None:
            return self.uniform
        if (noise := self._single_noise(deviations)) is not None:
            return _signed(self.ranks[noise], deviations[noise])
        if self.ranks:
            return self._with_normals().uniform_of(deviations)
        return inside_the_unit_interval(special.ndtr(self._normal_of(deviations)))

    def with_uniform(self, deviations: Deviations, uniform: Lanes) -> "BridgeDraws":
        """Give this coordinate another uniform. Those that are independent of it keep theirs."""
        if self.uniform is not None:
            return self._replace(uniform=uniform)
        if (noise := self._single_noise(deviations)) is not None:
            return self._replace(ranks={**self.ranks, noise: _signed(uniform, deviations[noise])})
        if self.ranks:
            return self._with_normals().with_uniform(deviations, uniform)
        shift = special.ndtri(uniform) - self._normal_of(deviations)
        normals = dict(self.normals)
        for noise, weight in self._direction(deviations).items():
            normals[noise] = normals[noise] + weight * shift
        return self._replace(normals=normals)

    def _normal_of(self, deviations: Deviations) -> Lanes:
        weights = self._direction(deviations).items()
        return sum((weight * self.normals[noise] for noise, weight in weights), 0.0)

    def _single_noise(self, deviations: Deviations) -> int | None:
        noises = [noise for noise in deviations if noise in self.ranks]
        return noises[0] if len(noises) == 1 else None

    def _with_normals(self) -> "BridgeDraws":
        return BridgeDraws(None, {noise: special.ndtri(rank) for noise, rank in self.ranks.items()})

    def _direction(self, deviations: Deviations) -> Deviations:
        """Return the deviations as a unit vector, over the noises for which a normal was drawn."""
        drawn = {noise: part for noise, part in deviations.items() if noise in self.normals}
        length = _length(list(drawn.values()))
        return {noise: part / length for noise, part in drawn.items()}


class Bridge(NamedTuple):
    """A Brownian bridge whose variance v over the step is the sum of the squared `deviations`."""

    first: Lanes
    last: Lanes
    deviations: Deviations
    draws: BridgeDraws

    def extremes(self) -> Extremes:
        """Return the minimum and the maximum, by inverting their distribution functions.

        The maximum exceeds m with the probability exp(-2 (m - first)(m - last) / v). That is set to
        U, and solved for m.
        """
        x, y = self.first, self.last
        if not self.deviations:
            return np.minimum(x, y), np.maximum(x, y)
        deviations = self.deviations.values()
        unit = sum(map(abs, deviations), abs(y - x)) + TINY  # so that no square underflows
        scale = 1 / unit
        variance = sum((std * scale) * (std * scale) for std in deviations)
        rise = (y - x) * scale

        def reach(probability: Lanes) -> Lanes:
            return unit * np.sqrt(rise * rise - 2 * variance * np.log(probability))

        uniform = self.draws.uniform_of(self.deviations)
        return 0.5 * (x + y - reach(1 - uniform)), 0.5 * (x + y + reach(uniform))

    def exit_threshold(self, width: Lanes) -> Lanes:
        """Return the share of an interval above which the bridge must start to leave at the top.

        This is for a bridge that passes both ends. It is taken for a Brownian motion with its own
        mean drift, as it is early in a long step. That leaves [0, 1] at the top with probability
        s(start), where s is the scale function from s(0) = 0 to s(1) = 1. The threshold is the
        inverse of s at U.
        """
        rise = self.last - self.first
        std = _length(list(self.deviations.values()))
        least, greatest = _PECLET_RANGE
        peclet = 2 * (abs(rise) / std) * (width / std)
        peclet = np.fmax(np.fmin(peclet, greatest), least)
        uniform = self.draws.uniform_of(self.deviations)
        # A falling bridge is the mirror image of a rising one, whose exponential cannot overflow.
        uniform = np.where(rise > 0, uniform, 1 - uniform)
        threshold = -np.log1p(uniform * np.expm1(-peclet)) / peclet
        return np.where(rise > 0, threshold, 1 - threshold)


class Segment(NamedTuple):
    """The values and the extremes of one coordinate over one step."""

    first: Lanes
    before_jump: Lanes
    after_jump: Lanes | None  # None at a regular node
    low: Lanes  # the extremes of the motion before the jump
    high: Lanes
    passing: tuple[Lanes, ...] = ()  # as in `Move`

    def nearest(self, values: Sequence[float]) -> list[Lanes]:
        """Return the point of [low, high] that is nearest to each of these values."""
        return [np.minimum(np.maximum(self.low, value), self.high) for value in values]


@dataclass(frozen=True, eq=False)
class Move:
    """One step of a path: a continuous motion, and then perhaps a jump or an event.

    The states are inside their bounds. For a nested path functional, `first`, `before_jump` and
    `after_jump` also hold the values of the inner functionals.
    """

    states: tuple[State, ...]
    start: Lanes  # the two times
    end: Lanes
    first: States
    before_jump: States
    after_jump: States | None  # None at a regular node
    is_date: Lanes  # whether the node at the end is a date, where `after_jump` is given
    survives: Lanes  # whether all states are finite at the end. One that is not stays so.
    deviations: Mapping[int, States]  # by independent noise, its part in each state that it moves
    draws: BridgeDraws
    has_jumped: Lanes = None  # whether a jump was taken at the end, where `after_jump` is given
    reflected: Mapping[str, Extremes] = field(default_factory=dict)  # of the states with walls
    # Under a stop: whether the path ends with this step, and whether it does so by creeping, that
    # is, by reaching the boundary continuously before any jump.
    has_ended: Lanes = None
    has_crept: Lanes = None
    # Under `triggers`: the states that the path has for an instant, just before or after an event,
    # and how often each event has acted in this step.
    passing: tuple[States, ...] = ()
    event_counts: Sequence[Lanes] = ()
    _segments: dict[Expression, Segment] = field(default_factory=dict, init=False)

    @property
    def middle(self) -> Lanes:
        return 0.5 * (self.start + self.end)

    @property
    def last(self) -> States:
        return self.after_jump or self.before_jump

    @property
    def passage_time(self) -> Lanes:
        """A passage between the nodes is timed at the middle, or at the end if it ends the path."""
        if self.has_crept is None:
            return self.middle
        return np.where(self.has_crept, self.end, self.middle)

    def along(self, coordinate: Expression) -> Segment:
        """Return the values and the extremes of an expression of t and the states."""
        if coordinate not in self._segments:
            self._segments[coordinate] = self._segment(coordinate)
        return self._segments[coordinate]

    def deviations_of(self, coordinate: Expression) -> Deviations:
        """Return the standard deviation that each noise gives this expression over the step."""
        slopes = {
            name: slope(t=self.start, **self.first) for name, slope in gradient(coordinate).items()
        }
        return deviations_along(slopes, self.deviations)

    def _segment(self, coordinate: Expression) -> Segment:
        first = coordinate(t=self.start, **self.first)
        last = coordinate(t=self.end, **self.before_jump)
        after_jump = None if self.after_jump is None else coordinate(t=self.end, **self.after_jump)
        if coordinate.head in self.reflected:
            low, high = self.reflected[str(coordinate.head)]
        elif split(coordinate).coordinate != coordinate and not self._is_a_bridge(coordinate):
            low, high = self._through_its_coordinate(coordinate, first, last)
        elif coordinate.head in ("minimum", "maximum"):
            low, high = self._part_by_part(coordinate)
        else:
            low, high = Bridge(first, last, self.deviations_of(coordinate), self.draws).extremes()
            # A bridge is unbounded, but x^2 + y^2 is never negative and states keep their bounds.
            limits = State(bounds=possible_range(coordinate, self.states))
            low, high = limits.clipped(low), limits.clipped(high)
        passing = tuple(coordinate(t=self.end, **{**self.last, **each}) for each in self.passing)
        return Segment(first, last, after_jump, low, high, passing)

    def _is_a_bridge(self, part: Expression) -> bool:
        """Return whether it is linear in states that nothing confines, and is smooth in t."""
        if "t" not in part.variables or kinks(part):
            return False
        slopes = gradient(part)
        states = (self.states[STATE_VARIABLES.index(name)] for name in states_in(part))
        are_free = all(state.bounds == state.walls == WHOLE_LINE for state in states)
        is_linear = all(slope.constant is not None for slope in slopes.values())
        return are_free and is_linear

    def _through_its_coordinate(self, part: Expression, first: Lanes, last: Lanes) -> Extremes:
        """Return the extremes of f(u), which lie at those of u or at a turning point of f."""
        coordinate, profile = split(part)
        segment = self.along(coordinate)
        start = dict(zip(STATE_VARIABLES, (state.x0 for state in self.states), strict=False))
        turns = [*nearest_peaks(part, start), *nearest_peaks(apply("negative", part), start)]

        def midway(x: Lanes) -> Lanes:
            return profile(**{**self.first, "t": self.middle, "x": x})

        at_extremes = [midway(segment.low), midway(segment.high)]
        if self.has_crept is not None and "t" in profile.variables:
            # A step that was cut short has its extremes at its ends, and not at its middle time.
            at_extremes = [np.where(self.has_crept, last, value) for value in at_extremes]
        values = [first, last, *at_extremes, *map(midway, segment.nearest(turns))]
        return reduce(np.minimum, values), reduce(np.maximum, values)

    def _part_by_part(self, coordinate: Expression) -> Extremes:
        """Return the extremes of min(a, b) or max(a, b), whose gradient sees only one of the two.

        The minimum of min(a, b) is that of a or that of b. Its maximum is only bounded by theirs,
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

        noises = [*of_a, *of_b]
        deviations = {noise: mean(of_a.get(noise, 0.0), of_b.get(noise, 0.0)) for noise in noises}
        ends = mean(a.first, b.first), mean(a.before_jump, b.before_jump)
        mean_low, mean_high = Bridge(*ends, deviations, self.draws).extremes()
        if coordinate.head == "minimum":
            return np.minimum(a.low, b.low), reduce(np.minimum, [a.high, b.high, mean_high])
        return reduce(np.maximum, [a.low, b.low, mean_low]), np.maximum(a.high, b.high)


def deviations_along(slopes: States, of_states: Mapping[int, States]) -> Deviations:
    """Return ∇f · b_j √Δt for each noise j that moves f, from the gradient and the b_j √Δt."""
    deviations = {}
    for index, noise in of_states.items():
        if parts := [slope * noise[name] for name, slope in slopes.items() if name in noise]:
            deviations[index] = sum(parts[1:], parts[0])
    return deviations


def inside_the_unit_interval(uniform: Lanes) -> Lanes:
    """Keep a computed uniform from rounding to 0 or 1, where a bridge would be infinite."""
    return np.minimum(np.maximum(uniform, _LEAST_UNIFORM), 1 - _LEAST_UNIFORM)


def _signed(rank: Lanes, sign: Lanes) -> Lanes:
    """Return Φ(±ξ) from the rank Φ(ξ), with the sign of `sign`."""
    return np.where(sign < 0, 1 - rank, rank)


def _length(vector: Sequence[Lanes]) -> Lanes:
    """Return the Euclidean length, scaled so that no square underflows. It is never 0."""
    unit = sum(map(abs, vector), TINY)
    if len(vector) <= 1:
        return unit
    return unit * np.sqrt(sum((part / unit) * (part / unit) for part in vector)) + TINY
