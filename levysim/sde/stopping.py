"""Stopping a path at the first time at which a condition holds.

The condition's *boundary* is a set of levels that some coordinate must reach. A path *creeps* to it
if the Brownian bridge of a step reaches such a level. That step is then cut short, and its jump
never happens. The time is the step's middle, whose errors cancel to first order. The states are
those halfway through the step, moved onto the boundary along the step's noise: that is their
conditional mean, given that the coordinate is there. Where no noise moves the coordinate, the path
is a straight line, and ends where that meets the boundary.

Otherwise the path ends if the condition holds after the jump, and stays where it landed.

A stopped path rests on the first float at which its condition holds. So under `x > 1` and under
`x >= 1` alike, a quantity that repeats the condition finds it true.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function, Lanes, usually
from levysim.expressions.breakpoints import resolving_points
from levysim.expressions.derivatives import gradient
from levysim.expressions.kinks import level_set_of
from levysim.expressions.tree import ONE, Expression, States
from levysim.numerics.roots import last_inside
from levysim.sde.brownian_bridge import TINY, Bridge, Deviations, Extremes, Move
from levysim.sde.coordinates import split

_MOST_LEVELS = 8  # each costs every step a comparison. With more, the level-set function serves.
_FAR_SAMPLES = np.geomspace(1e15, 1e308, 300)  # beyond the points that resolve an expression

# A step's distance from the boundary is about √h, and each of Newton's steps squares that.
_NEWTON_STEPS = 3
_ROUNDING = 4 * float(np.finfo(float).eps)  # of a coordinate, as a share of its terms
_JUST_PAST = 1e-9  # share of a step, so that rounding leaves no time short of a moving boundary


class Boundary(NamedTuple):
    """The levels of one coordinate at which a condition comes true."""

    condition: Expression
    coordinate: Expression  # in t and the states
    above: tuple[float, ...]  # ascending: the levels at which it does as the coordinate rises
    below: tuple[float, ...]  # and as that falls


class _Landing(NamedTuple):
    """The time and the states at which a step meets a boundary."""

    time: Lanes  # infinite where the boundary is not reached
    states: States
    # The level's distance over that of the step's extreme. It orders two landings of one time.
    lateness: Lanes = 0.0


@lru_cache(maxsize=2048)
def boundaries(condition: Expression) -> tuple[Boundary, ...]:
    """Return the boundaries of a condition. An `or` of different coordinates has one for each."""
    return tuple(_boundaries(condition))


def cut_short(move: Move, stop: Expression) -> Move:
    """Return the step as far as the path goes, with `has_ended` and `has_crept` set."""
    landing = reduce(_earlier, (_landing(move, boundary) for boundary in boundaries(stop)))
    time: Lanes = np.where(move.survives, landing.time, math.inf)
    has_crept = time < math.inf
    goes_on = time == math.inf

    before_jump = _chosen(has_crept, landing.states, move.before_jump)
    holds = stop(t=move.end, **move.last)
    cut = replace(
        without_bridges(replace(move, before_jump=before_jump), dict.fromkeys(move.first, goes_on)),
        end=np.where(has_crept, time, move.end),
        survives=move.survives & (has_crept | (holds == holds)),  # only NaN differs from itself
        has_ended=has_crept | (move.survives & (holds == 1)),
        has_crept=has_crept,
    )
    if move.after_jump is None:
        return cut
    return replace(
        cut,
        after_jump=_chosen(has_crept, landing.states, move.after_jump),
        passing=tuple(_chosen(has_crept, landing.states, states) for states in move.passing),
        is_date=move.is_date & goes_on,
        has_jumped=move.has_jumped & goes_on,
    )


def first_landing(
    move: Move, conditions: Sequence[Expression], are_watched: Sequence[Lanes]
) -> tuple[Lanes, States]:
    """Return when and where a step first meets one of these, with an infinite time for never."""
    landings = []
    for condition, is_watched in zip(conditions, are_watched, strict=True):
        for boundary in boundaries(condition):
            landing = _landing(move, boundary)
            time = np.where(is_watched & move.survives, landing.time, math.inf)
            landings.append(landing._replace(time=time))
    time, states, _ = reduce(_earlier, landings)
    return time, _chosen(time < math.inf, states, move.before_jump)


def without_bridges(move: Move, goes_on: Mapping[str, Lanes]) -> Move:
    """Make each of these states a straight line where it is cut short: a bridge could overshoot."""
    deviations = {
        index: {
            name: np.where(goes_on[name], std, 0.0) if name in goes_on else std
            for name, std in noise.items()
        }
        for index, noise in move.deviations.items()
    }
    reflected = dict(move.reflected)
    for name in filter(goes_on.__contains__, move.reflected):
        ends = move.first[name], move.before_jump[name]
        reflected[name] = _unless_cut(goes_on[name], reflected[name], *ends)
    return replace(move, deviations=deviations, reflected=reflected)


def _boundaries(condition: Expression) -> Iterator[Boundary]:
    coordinate, profile = split(condition)
    is_an_or = condition.head == "if" and condition.arguments[1] == ONE
    if is_an_or and (coordinate.arguments or "t" in profile.variables):
        either, _, other = condition.arguments
        yield from _boundaries(either)
        yield from _boundaries(other)
        return
    if profile.variables == {"x"}:
        above, below = _levels(profile)
        if len(above) + len(below) <= _MOST_LEVELS:
            yield Boundary(condition, coordinate, above, below)
            return
    yield Boundary(condition, level_set_of(condition), above=(TINY,), below=())


def _levels(profile: Expression) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the least and the greatest floats of the intervals where a condition in x holds."""

    def holds(x: Floats) -> np.ndarray:
        return profile.on_grid(x=x) == 1

    points = resolving_points(profile)
    middles = (points[1:] + points[:-1]) / 2
    samples = np.unique(np.concatenate([points, middles, _FAR_SAMPLES, -_FAR_SAMPLES]))
    changes = np.diff(holds(samples).astype(int))
    starts = np.flatnonzero(changes > 0)
    ends = np.flatnonzero(changes < 0)
    above = _outermost(holds, inside=samples[starts + 1], outside=samples[starts])
    below = _outermost(holds, inside=samples[ends], outside=samples[ends + 1])
    return tuple(above.tolist()), tuple(below.tolist())


def _outermost(holds: Function, inside: Floats, outside: Floats) -> Floats:
    """Return the last floats at which a condition holds, on the way from `inside` to `outside`."""
    levels = last_inside(holds, inside, outside)
    # The float next to 0 is subnormal, and processors are slow on those.
    return np.sign(levels) * np.maximum(np.abs(levels), TINY)


def _earlier(one: _Landing, other: _Landing) -> _Landing:
    is_a_tie = (other.time == one.time) & (other.lateness < one.lateness)
    is_earlier = (other.time < one.time) | is_a_tie
    return _Landing(
        np.where(is_earlier, other.time, one.time),
        _chosen(is_earlier, other.states, one.states),
        np.where(is_earlier, other.lateness, one.lateness),
    )


def _chosen(condition: Lanes, chosen: States, other: States) -> States:
    return {name: np.where(condition, value, other[name]) for name, value in chosen.items()}


def _unless_cut(goes_on: Lanes, extremes: Extremes, first: Lanes, last: Lanes) -> Extremes:
    low, high = extremes
    return (
        np.where(goes_on, low, np.minimum(first, last)),
        np.where(goes_on, high, np.maximum(first, last)),
    )


def _landing(move: Move, boundary: Boundary) -> _Landing:
    """Return where and when the step meets this boundary."""
    coordinate = boundary.coordinate
    segment = move.along(coordinate)
    level = _level_reached(move, boundary)
    if level is None:
        return _Landing(math.inf, move.before_jump)

    deviations = move.deviations_of(coordinate)
    noise = sum(map(abs, deviations.values()), 0.0)
    on_the_line = (level - segment.first) / (segment.before_jump - segment.first)
    if coordinate.arguments:
        on_the_line = on_the_line + _JUST_PAST
    # The share of the step that the path takes: half of it with noise, and else up to the level.
    share = np.where(noise > 0, 0.5, np.fmax(np.fmin(on_the_line, 1.0), 0.0))
    time = move.start + share * (move.end - move.start)

    states, direction = {}, {}
    for name, first in move.first.items():
        rise = move.before_jump[name] - first
        states[name] = first + share * rise
        covariance = _covariance(move, name, deviations, noise)
        direction[name] = np.where(noise > 0, covariance, rise)
    far_side = np.sign(level - segment.first)
    states = _onto(coordinate, level, far_side, time, states, direction)
    by_state = zip(move.states, states.items(), strict=True)
    landing = _Landing(time, {name: state.clipped(value) for state, (name, value) in by_state})
    if coordinate.arguments:
        landing = _where_it_holds(move, boundary.condition, landing)
    is_reached = level == level  # or else it is NaN
    extreme = np.where(level > segment.first, segment.high, segment.low)
    lateness = np.where(noise > 0, (level - segment.first) / (extreme - segment.first), 0.0)
    return _Landing(np.where(is_reached, landing.time, math.inf), landing.states, lateness)


def _level_reached(move: Move, boundary: Boundary) -> Lanes | None:
    """Return the level that the step meets first, or NaN where it meets none."""
    segment = move.along(boundary.coordinate)
    above: Lanes = math.nan
    for level in reversed(boundary.above):
        above = np.where((segment.first < level) & (level <= segment.high), level, above)
    below: Lanes = math.nan
    for level in boundary.below:
        below = np.where((segment.low <= level) & (level < segment.first), level, below)
    if boundary.above and boundary.below:
        deviations = move.deviations_of(boundary.coordinate)
        bridge = Bridge(segment.first, segment.before_jump, deviations, move.draws)
        the_only_one = np.where(above == above, above, below)
        if not deviations:
            return the_only_one
        width = above - below  # NaN unless the step passes both
        is_below = segment.first - below < width * bridge.exit_threshold(width)
        return usually(width != width, the_only_one, np.where(is_below, below, above))
    if boundary.above or boundary.below:
        return above if boundary.above else below
    return None


def _covariance(move: Move, variable: str, deviations: Deviations, noise: Lanes) -> Lanes:
    """Return a state's covariance with the coordinate, divided by `noise` against underflow."""
    total: Lanes = 0.0
    for index, std in deviations.items():
        if variable in move.deviations[index]:
            total = total + move.deviations[index][variable] * (std / (noise + TINY))
    return total


def _onto(
    coordinate: Expression, level: Lanes, side: Lanes, t: Lanes, states: States, direction: States
) -> dict[str, Lanes]:
    """Move along `direction` until the coordinate is at the level, or just on that `side`."""
    slopes = gradient(coordinate)

    def moved(point: States, change: Lanes) -> dict[str, Lanes]:
        """Take one of Newton's steps, which should change the coordinate by `change`."""
        rate = sum(slope(t=t, **point) * direction[name] for name, slope in slopes.items())
        length = change / rate
        length = np.where(abs(length) < math.inf, length, 0.0)
        return {name: value + length * direction[name] for name, value in point.items()}

    if not slopes:
        return dict(states)
    is_linear = all(slope.constant is not None for slope in slopes.values())
    for _ in range(1 if is_linear else _NEWTON_STEPS):
        states = moved(states, level - coordinate(t=t, **states))
    if not coordinate.arguments:
        return {**states, str(coordinate.head): level}

    # If Newton's steps have stopped short, one more aims as far beyond, plus rounding.
    shortfall = side * (level - coordinate(t=t, **states))
    size = sum(abs(slope(t=t, **states) * states[name]) for name, slope in slopes.items())
    past_it = 2 * shortfall + _ROUNDING * (size + abs(level))
    return moved(states, np.where(shortfall > 0, side * past_it, 0.0))


def _where_it_holds(move: Move, condition: Expression, landing: _Landing) -> _Landing:
    """Land on the step's end where Newton's steps have missed, as at a discontinuity in t."""
    has_missed = condition(t=landing.time, **landing.states) != 1
    takes_the_node = has_missed & (condition(t=move.end, **move.before_jump) == 1)
    time = np.where(takes_the_node, move.end, landing.time)
    return _Landing(time, _chosen(takes_the_node, move.before_jump, landing.states))
