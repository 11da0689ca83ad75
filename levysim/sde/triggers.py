"""Events that act each time that their condition turns true.

A condition can turn true in two ways. The continuous motion may reach its boundary inside a step,
which is found as for the stop: see `stopping`. Or a jump, a date or another event may put the
states beyond it, which shows at a node. One that holds at the start turns true there.

An event inside a step reads the states on the boundary. Those that it sets start again from their
new values, and so do those of its condition whose motion it changes. They follow their drift for
the rest of the step. All other states complete the step as if nothing had happened. Both make a
weak error of the order of the step. A second crossing in one step is found at the step's end.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.expressions.tree import States, states_in
from levysim.sde.brownian_bridge import Move
from levysim.sde.dependence import coefficients_of
from levysim.sde.equation import Sde
from levysim.sde.events import Event
from levysim.sde.stopping import first_landing, without_bridges

# Events that set one another off at one instant act in rounds, and every step computes them all.
MOST_ROUNDS = 8

# What the drift adds to a state, by its index, the time, the states and the time that is left.
DriftIncrement = Callable[[int, Lanes, States, Lanes], Lanes]


class Outcome(NamedTuple):
    """The states after some events, and how often each of `Sde.triggered_events` has acted."""

    states: States
    counts: list[Lanes]  # infinite where they would go on at one instant


class Crossing(NamedTuple):
    """A step's continuous motion, with the events that it has set off."""

    move: Move  # cut at the boundary, for the states that start again
    restart: States  # the states just after the event, within their bounds
    outcome: Outcome  # at the step's end, before any jump
    are_armed: list[Lanes]  # by event: whether its condition has failed since it last acted


def acting(sde: Sde, t: Lanes, are_armed: Sequence[Lanes], start: States) -> Outcome:
    """Let the armed events whose conditions hold act in order, and then those that they set off."""
    events = sde.triggered_events
    counts: list[Lanes] = [0.0] * len(events)
    rounds = _rounds(sde)
    states = dict(start)
    for _ in range(rounds):
        values = _conditions(sde, t, sde.clipped(states))
        for index, (event, value) in enumerate(zip(events, values, strict=True)):
            before = sde.clipped(states)
            is_due = (value == 1) & are_armed[index]
            states = sde.within_walls(event.after(t, before, is_due, states))
            # A switch that is set to where it stands, as at each return to a level, has not acted.
            after = sde.clipped(states)
            has_acted = reduce(or_, (after[name] != before[name] for name, _ in event.changes))
            counts[index] = counts[index] + np.where(is_due & has_acted, 1.0, 0.0)
            for name, _ in event.changes:  # where the condition is undefined, so is the path
                states[name] = np.where(value == value, states[name], math.nan)
        are_armed = [value == 0 for value in values]
    if rounds == 1:
        return Outcome(states, counts)
    values = _conditions(sde, t, sde.clipped(states))
    are_due = [(value == 1) & armed for value, armed in zip(values, are_armed, strict=True)]
    is_endless = reduce(or_, are_due)
    return Outcome(
        {name: np.where(is_endless, math.nan, value) for name, value in states.items()},
        [np.where(due, math.inf, count) for due, count in zip(are_due, counts, strict=True)],
    )


def crossing(sde: Sde, move: Move, ends: States, drift: DriftIncrement) -> Crossing:
    """Apply the events at the first boundary that a step meets. `ends` are its unclipped states."""
    events = sde.triggered_events
    were_armed = [value == 0 for value in _conditions(sde, move.start, move.first)]
    time, on_the_boundary = first_landing(move, sde.triggers, were_armed)
    has_crossed = time < math.inf
    time = np.fmin(time, move.end)
    outcome = acting(sde, time, [armed & has_crossed for armed in were_armed], on_the_boundary)
    after = sde.clipped(outcome.states)

    ends, restart, goes_on = dict(ends), dict(move.before_jump), {}
    for index, name in enumerate(sde.variables):
        by_event = zip(events, outcome.counts, strict=True)
        counts = [count for event, count in by_event if name in _restarted(sde, event)]
        if counts:
            goes_on[name] = sum(counts[1:], counts[0]) == 0
            onwards = outcome.states[name] + drift(index, time, after, move.end - time)
            ends[name] = np.where(goes_on[name], ends[name], onwards)
            restart[name] = np.where(goes_on[name], restart[name], after[name])
    ends = sde.within_walls(ends)

    at_the_end = _conditions(sde, move.end, sde.clipped(ends))
    are_armed = [
        (has_crossed & (then == 0)) | (armed & (count == 0)) | (last == 0)
        for armed, count, then, last in zip(
            were_armed, outcome.counts, _conditions(sde, time, after), at_the_end, strict=True
        )
    ]
    cut = {
        name: np.where(goes_on[name], value, on_the_boundary[name]) if name in goes_on else value
        for name, value in move.before_jump.items()
    }
    move = without_bridges(replace(move, before_jump=cut), goes_on)
    return Crossing(move, restart, Outcome(ends, outcome.counts), are_armed)


def _conditions(sde: Sde, t: Lanes, states: States) -> list[Lanes]:
    return [condition(t=t, **states) for condition in sde.triggers]


@lru_cache(maxsize=256)
def _restarted(sde: Sde, event: Event) -> frozenset[str]:
    """Return the states that an event sets, and those of its condition that it moves otherwise."""
    assert event.condition
    changed = frozenset(name for name, _ in event.changes)
    alone = replace(sde, events=(), stop=None)
    affected = (
        name
        for name in states_in(event.condition)
        if any(
            part.variables & changed for part in coefficients_of(alone, sde.variables.index(name))
        )
    )
    return changed.union(affected)


@lru_cache(maxsize=64)
def _rounds(sde: Sde) -> int:
    """Return one round, and one more for each event that another can set off."""
    events = sde.triggered_events
    set_off = (
        any(
            name in condition.variables
            for other in events[:i] + events[i + 1 :]
            for name, _ in other.changes
        )
        for i, condition in enumerate(sde.triggers)
    )
    return min(1 + sum(set_off), MOST_ROUNDS)
