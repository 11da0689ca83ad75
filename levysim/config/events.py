"""The keys `sde.stop` and `sde.events`."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from levysim.config import fields, hints
from levysim.config.document import Element
from levysim.config.sections import Section
from levysim.config.states import Scope
from levysim.config.written import Config, Written, expression, number
from levysim.errors import InputError
from levysim.model.events import Event
from levysim.model.expressions.intervals import range_of
from levysim.model.expressions.switches import in_logic, is_condition
from levysim.model.readings import MAX_DATES
from levysim.model.sde import Sde
from levysim.model.span import counted_from, snapped

MAX_EVENTS = 100  # every jump evaluates the changes of all. Each may have many dates.
_EXAMPLE = "[{at: [0.5], set: {x: x - 3}}]"


class TypedEvents(NamedTuple):
    events: tuple[Event, ...]  # in the time since t0, with only the dates that paths reach
    config: list[Config]
    warnings: list[str]


def read_stop(sde: Section, scope: Scope) -> Written | None:
    sde.drop_if_empty("stop")
    if "stop" not in sde:
        return None

    def read(element: Element) -> Written:
        stop = expression(scope.variables, scope.parameters)(element)
        stop = stop._replace(value=in_logic(stop.value))
        if not is_condition(stop.value):
            raise InputError(f"this must be a condition, as {scope.states[0]} <= 0")
        return stop

    return sde.read("stop", read)


def warnings_of_the_stop(sde: Sde) -> list[str]:
    if sde.stop is None:
        return []
    if range_of(sde.stop, sde.probe.possible_values).high == 0:
        return ["sde.stop can never hold within the states' bounds and T, and so has no effect."]
    has_an_event_at_the_start = any(0.0 in event.times for event in sde.events)
    if np.all(sde.stop.on_grid(t=0.0, **sde.probe.starts) == 1) and not has_an_event_at_the_start:
        return ["sde.stop holds at x0, so every path ends at once."]
    return []


def read_events(sde: Section, scope: Scope, t0: float, end: float) -> TypedEvents:
    sde.drop_if_empty("events")
    events = []
    config = []
    warnings = []
    for place, item in enumerate(_listed_events(sde)):
        section = Section(item, (*sde.key, "events", str(place)), ["at", "set"], sde.mistakes)
        times = _times(section, scope, t0, end)
        changes = _changes(section, scope)
        typed_changes = {name: change.text for name, change in changes.items()}
        config.append({"at": [time.text for time in times], "set": typed_changes})

        reached = sorted(time.value - t0 for time in times if t0 <= time.value <= end)
        missed = [time.value for time in times if not t0 <= time.value <= end]
        if missed:
            warnings.append(
                f"{'.'.join(section.key)} has no effect at {missed[0]:g}, or at any other date "
                f"outside t0 = {t0:g} to T = {end:g}."
            )
        if reached:
            by_variable = (
                (scope.variables[name], counted_from(t0, change.value))
                for name, change in changes.items()
            )
            events.append(Event(tuple(reached), tuple(by_variable)))
    if len({time for event in events for time in event.times}) > MAX_DATES:
        sde.refuse("events", f"the limit is {MAX_DATES:,} dates in all")
    return TypedEvents(tuple(events), config, warnings)


def _listed_events(sde: Section) -> list[Element]:
    """One event may stand for a list. After a mistake there are none."""
    if "events" not in sde:
        return []
    element = sde.values["events"]
    if element.text:
        sde.refuse("events", f"write a list of dates and changes, as {_EXAMPLE}")
        return []
    items = [element] if element.items is None else element.items
    if len(items) > MAX_EVENTS:
        remedy = "One event may have many dates, and its changes may depend on t"
        sde.refuse("events", f"the limit is {MAX_EVENTS} events. {remedy}")
        return []
    return items


def _times(event: Section, scope: Scope, t0: float, end: float) -> list[Written]:
    typed = event.read("at", fields.listed(number(scope.parameters)), example="[0.5, 1]") or []
    times = [Written(snapped(time.value, t0, end), time.text) for time in typed]
    values = sorted(time.value for time in times)
    repeated = [time for time, following in pairwise(values) if time == following]
    if repeated:
        event.refuse("at", f"{repeated[0]:g} stands twice. To act twice on it, write two events")
    return times


def _changes(event: Section, scope: Scope) -> dict[str, Written]:
    """By the name of the state."""
    state = scope.states[0]
    section = event.section("set", None, required=f"{{{state}: {state} - 3}}")
    changes = {}
    for name in section.values:
        if name not in scope.states:
            section.refuse(name, f"unknown state. {hints.among(name, scope.states, 'states')}")
        elif change := section.read(name, expression(scope.variables, scope.parameters)):
            changes[name] = change
    return changes
