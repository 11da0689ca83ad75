"""The keys `sde.stop` and `sde.events`."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from levysim.config import keys
from levysim.config.document import Element
from levysim.config.ranges import list_or_range
from levysim.config.sections import Config, Parsed, Section, number
from levysim.config.states import Scope
from levysim.errors import InputError
from levysim.expressions.intervals import range_of
from levysim.expressions.kinks import in_logic, is_condition
from levysim.expressions.tree import states_in
from levysim.functionals.quantity import MAX_DATES
from levysim.messages import Code, Diagnostic
from levysim.sde.equation import Sde
from levysim.sde.events import Event, counted_from, snapped

_MAX_EVENTS = 100  # every jump evaluates the changes of all
_MAX_TRIGGERED_EVENTS = 32  # every step looks for the crossings of all
_EXAMPLE = "[{at: [0.5], set: {x: x - 3}}]"


class ParsedEvents(NamedTuple):
    events: tuple[Event, ...]  # in the time since t0, with only the dates that paths reach
    config: list[Config]
    warnings: list[Diagnostic]


def read_stop(sde: Section, scope: Scope) -> Parsed | None:
    """Read the condition at which a path ends."""
    return sde.optional("stop", partial(_condition, scope), None)


def _condition(scope: Scope, element: Element) -> Parsed:
    if element.items:
        conditions = [item.text or "..." for item in element.items]
        raise InputError(f"this is one condition, and no list. Write {' or '.join(conditions)}")
    expression, stored = scope.expression(element)
    condition = in_logic(expression)
    if not is_condition(condition):
        raise InputError(f"this must be a condition, as {scope.states[0]} <= 0")
    return Parsed(condition, stored)


def warnings_of_the_stop(sde: Sde) -> list[Diagnostic]:
    """Warn of a stop that never holds, or that holds at the start."""
    if sde.stop is None:
        return []
    if range_of(sde.stop, sde.probe.possible_values).high == 0:
        return [Diagnostic.of(Code.STOP_NEVER_HOLDS)]
    has_an_event_at_the_start = any(event.condition or 0.0 in event.times for event in sde.events)
    if np.all(sde.stop.on_grid(t=0.0, **sde.probe.starts) == 1) and not has_an_event_at_the_start:
        return [Diagnostic.of(Code.STOP_AT_THE_START)]
    return []


def read_events(sde: Section, scope: Scope, t0: float, end: float) -> ParsedEvents:
    """Read the changes of the states, on fixed dates or on conditions."""
    events = []
    config: list[Config] = []
    warnings = []
    for index, item in enumerate(_listed_events(sde)):
        section = Section(item, (*sde.key, "events", str(index)), keys.EVENT, sde.mistakes)
        when = _trigger(section, scope)
        times = Parsed([], []) if "when" in section else _times(section, scope, t0, end)
        changes = _changes(section, scope)
        occasion = {"when": when.stored} if when else {"at": times.stored}
        config.append(occasion | {"set": {name: change.stored for name, change in changes.items()}})

        reached = sorted(time - t0 for time in times.value if t0 <= time <= end)
        missed = [time for time in times.value if not t0 <= time <= end]
        if missed:
            key = ".".join(section.key)
            warnings.append(
                Diagnostic.of(Code.EVENT_OUT_OF_TIME, key=key, date=missed[0], t0=t0, end=end)
            )
        if reached or when:
            by_variable = (
                (scope.variables[name], counted_from(t0, change.value))
                for name, change in changes.items()
            )
            condition = counted_from(t0, when.value) if when else None
            events.append(Event(tuple(reached), tuple(by_variable), condition, index))
    dates = {time for event in events for time in event.times}
    sde.exceeds("events", len(dates), MAX_DATES, "dates in all")
    triggered = sum(event.condition is not None for event in events)
    sde.exceeds("events", triggered, _MAX_TRIGGERED_EVENTS, "events with when")
    return ParsedEvents(tuple(events), config, warnings)


def _trigger(event: Section, scope: Scope) -> Parsed | None:
    when = event.optional("when", partial(_condition, scope), None)
    if when and "at" in event:
        event.refuse("when", "an event has at or when. To test on dates, set if(condition, a, b)")
    elif when and not states_in(when.value):
        event.refuse("when", "it depends on no state. For fixed times write at: [...]")
    return when


def _listed_events(sde: Section) -> list[Element]:
    """Return the list of events, for which one event may stand. After a mistake it is empty."""
    if "events" not in sde:
        return []
    element = sde.values["events"]
    if element.text:
        sde.refuse("events", f"write a list of dates and changes, as {_EXAMPLE}")
        return []
    items = [element] if element.items is None else element.items
    what = "events. One event may have many dates, and its changes may depend on t"
    return [] if sde.exceeds("events", len(items), _MAX_EVENTS, what) else items


def _times(event: Section, scope: Scope, t0: float, end: float) -> Parsed:
    reader = list_or_range(number(scope.parameters), MAX_DATES)
    given = event.required("at", reader, "[0.5, 1], or when: x >= 1") or Parsed([], [])
    times = [snapped(time, t0, end) for time in given.value]
    repeated = [time for time, following in pairwise(sorted(times)) if time == following]
    if repeated:
        event.refuse("at", f"{repeated[0]:g} stands twice. To act twice on it, write two events")
    return Parsed(times, given.stored)


def _changes(event: Section, scope: Scope) -> dict[str, Parsed]:
    """Read the new value of each state that the event sets, by the state's name."""
    state = scope.states[0]
    section = event.section("set", required=f"{{{state}: {state} - 3}}")
    changes = {}
    for name in section.values:
        if name not in scope.states:
            section.refuse(name, f"unknown state. {keys.among(name, scope.states, 'states')}")
        elif change := section.required(name, scope.expression):
            changes[name] = change
    return changes
