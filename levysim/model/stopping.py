"""Ending a path where a condition first holds.

A path *creeps* to the boundary if the bridge of a step reaches it (`moves`). That step is then cut
short, and its jump never happens. The time is the step's middle, whose errors cancel to first
order. The states are those halfway through the step, moved onto the boundary along the step's
noise: that is their mean, given that the coordinate is there. Where no noise moves the coordinate,
the path is a straight line, and ends where that meets the boundary.

Otherwise the path ends if the condition holds after the jump, and stays where it landed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.model.boundaries import Boundary, boundaries
from levysim.model.expressions.derivatives import gradient
from levysim.model.expressions.tree import Expression
from levysim.model.expressions.variables import States
from levysim.model.moves import TINY, Extremes, Move

# A step's distance from the boundary is about √h, and each of Newton's steps squares that.
_NEWTON_STEPS = 3
_ROUNDING = 4 * float(np.finfo(float).eps)  # of a coordinate, as a share of its terms
_JUST_PAST = 1e-9  # share of a step, so that rounding leaves no time short of a moving boundary


class Landing(NamedTuple):
    time: Lanes  # infinite where the boundary is not reached
    states: States


def cut_short(move: Move, stop: Expression) -> Move:
    """The step as far as the path goes, with `has_ended` and `has_crept`."""
    landing = Landing(math.inf, move.before_jump)
    for boundary in boundaries(stop):
        other = _landing(move, boundary)
        is_earlier = other.time < landing.time
        earliest = np.where(is_earlier, other.time, landing.time)
        landing = Landing(earliest, _chosen(is_earlier, other.states, landing.states))
    time: Lanes = np.where(move.survives, landing.time, math.inf)
    has_crept = time < math.inf
    goes_on = time == math.inf

    before_jump = _chosen(has_crept, landing.states, move.before_jump)
    holds = stop(t=move.end, **move.last)
    cut = replace(
        move,
        end=np.where(has_crept, time, move.end),
        before_jump=before_jump,
        # What is left of the step has no bridge, which could pass the boundary.
        deviations=[
            _chosen(goes_on, noise, dict.fromkeys(noise, 0.0)) for noise in move.deviations
        ],
        reflected={
            name: _unless_cut(goes_on, extremes, move.first[name], before_jump[name])
            for name, extremes in move.reflected.items()
        },
        survives=move.survives & (has_crept | (holds == holds)),  # only NaN differs from itself
        has_ended=has_crept | (move.survives & (holds == 1)),
        has_crept=has_crept,
    )
    if move.after_jump is None:
        return cut
    return replace(
        cut,
        after_jump=_chosen(has_crept, landing.states, move.after_jump),
        is_date=move.is_date & goes_on,
        has_jumped=move.has_jumped & goes_on,
    )


def _chosen(condition: Lanes, chosen: States, other: States) -> States:
    return {name: np.where(condition, value, other[name]) for name, value in chosen.items()}


def _unless_cut(goes_on: Lanes, extremes: Extremes, first: Lanes, last: Lanes) -> Extremes:
    low, high = extremes
    return (
        np.where(goes_on, low, np.minimum(first, last)),
        np.where(goes_on, high, np.maximum(first, last)),
    )


def _landing(move: Move, boundary: Boundary) -> Landing:
    """Where and when the step meets this boundary."""
    coordinate = boundary.coordinate
    stretch = move.along(coordinate)
    level = _level_reached(move, boundary)
    if level is None:
        return Landing(math.inf, move.before_jump)

    deviations = move.deviations_of(coordinate)
    noise = sum(map(abs, deviations.values()), 0.0)
    on_the_line = (level - stretch.first) / (stretch.before_jump - stretch.first)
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
    far_side = np.sign(level - stretch.first)
    states = _onto(coordinate, level, far_side, time, states, direction)
    by_state = zip(move.states, states.items(), strict=True)
    landing = Landing(time, {name: state.clipped(value) for state, (name, value) in by_state})
    if coordinate.arguments:
        landing = _where_it_holds(move, boundary.condition, landing)
    is_reached = level == level  # or else it is NaN
    return landing._replace(time=np.where(is_reached, landing.time, math.inf))


def _level_reached(move: Move, boundary: Boundary) -> Lanes | None:
    """NaN where there is none. Of two, the nearer was likely the first."""
    stretch = move.along(boundary.coordinate)
    above: Lanes = math.nan
    for level in reversed(boundary.above):
        above = np.where((stretch.first < level) & (level <= stretch.high), level, above)
    below: Lanes = math.nan
    for level in boundary.below:
        below = np.where((stretch.low <= level) & (level < stretch.first), level, below)
    if boundary.above and boundary.below:
        is_below = (above != above) | (stretch.first - below < above - stretch.first)
        return np.where(is_below, below, above)
    if boundary.above or boundary.below:
        return above if boundary.above else below
    return None


def _covariance(move: Move, variable: str, deviations: dict[int, Lanes], noise: Lanes) -> Lanes:
    """That of a state with the coordinate, over `noise`, so that no product underflows."""
    total: Lanes = 0.0
    for place, deviation in deviations.items():
        if variable in move.deviations[place]:
            total = total + move.deviations[place][variable] * (deviation / (noise + TINY))
    return total


def _onto(
    coordinate: Expression, level: Lanes, side: Lanes, t: Lanes, states: States, direction: States
) -> dict[str, Lanes]:
    """Move along `direction` until the coordinate is at the level, or just on that `side`."""
    slopes = gradient(coordinate)

    def moved(point: States, change: Lanes) -> dict[str, Lanes]:
        """By one of Newton's steps."""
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


def _where_it_holds(move: Move, condition: Expression, landing: Landing) -> Landing:
    """Newton's steps can miss, as where the condition steps in time. The node may then serve."""
    has_missed = condition(t=landing.time, **landing.states) != 1
    takes_the_node = has_missed & (condition(t=move.end, **move.before_jump) == 1)
    time = np.where(takes_the_node, move.end, landing.time)
    return Landing(time, _chosen(takes_the_node, move.before_jump, landing.states))
