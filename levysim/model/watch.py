"""What an estimate watches besides a quantity's values.

*Gauges* are the numbers of a path that two grids must agree on: its readings, and each state that
the quantity depends on.
*Switches* are the places where the quantity changes its formula. One inside a reading, as the
condition of `first`, gets a reading of its own: the nearest that the path came to its other side.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from levysim.model.coordinates import nearest_peaks
from levysim.model.expressions.switches import MARGIN, Switch, margin_of, soft_switches, switches
from levysim.model.expressions.tree import ZERO, Expression, apply
from levysim.model.expressions.variables import states_in
from levysim.model.functionals import Approach, End, First, Functional
from levysim.model.quantities import MAX_WATCHED, Quantity
from levysim.model.relevance import coefficients_of, states_behind, states_read
from levysim.model.sde import Sde

# No table is among them, since only its outline has switches.
_ALGEBRAIC = (
    *("add", "subtract", "multiply", "divide", "negative", "power", "sqrt", "finite_or_zero"),
    *("less", "less_equal", "if", "minimum", "maximum", "absolute", "sign", "floor", "wrapped"),
)
_MOST_FOLLOWED_STATES = MAX_WATCHED // 2  # with a reading each, so that switches have places too


class Watch(NamedTuple):
    quantity: Quantity  # with the added readings
    gauges: tuple[Expression, ...]
    switches: tuple[Switch, ...]
    is_algebraic: bool  # or else a function such as exp may hide a narrow peak, with no switch
    states: tuple[str, ...]  # on which the quantity depends
    indirect: frozenset[Expression]  # the gauges of those that act only through smooth coefficients


class _Inner(NamedTuple):
    """A switch inside a reading. Its margin is the reading `approach`."""

    approach: Functional
    changed: Expression  # the reading, were that margin MARGIN in place of _APPROACH
    distance: Expression | None = None


_APPROACH = Expression("approach")


def watches(quantities: Sequence[Quantity], sde: Sde) -> list[Watch]:
    added: set[Functional] = set()
    return [_watch(quantity, sde, added) for quantity in quantities]


class _Readings:
    """A quantity's own, and those that are added to watch it."""

    def __init__(self, quantity: Quantity, added: set[Functional]) -> None:
        """`added` gathers those of all quantities, for which the engines have few places."""
        self.functionals = list(quantity.functionals)
        self._added = added

    def add(self, functional: Functional) -> Expression:
        """Returns its variable."""
        self.functionals.append(functional)
        return Expression(str(len(self.functionals) - 1))

    def add_if_there_is_room(self, functional: Functional) -> Expression | None:
        if len(self._added | {functional}) > MAX_WATCHED:
            return None
        self._added.add(functional)
        return self.add(functional)


def _watch(quantity: Quantity, sde: Sde, added: set[Functional]) -> Watch:
    readings = _Readings(quantity, added)
    read = states_read(quantity)
    states = states_behind(sde, read)

    of_states = _gauges_of_states(quantity, states, sde, readings)
    gauges = [*of_states.values(), *_gauges_of_readings(quantity, sde.horizon)]
    if sde.stop is not None:
        # Grids that are far too coarse can all overshoot the same boundary, but not at one time.
        end = readings.add(End(sde.stop, sde.horizon, bands=()))
        gauges.append(apply("minimum", end, Expression(sde.horizon)))

    found = _outer_switches(quantity)
    for switch in _switches_inside_readings(quantity, sde, readings):
        found.append(switch)
        gauges.append(apply("minimum", switch.margin, ZERO))  # what follows a crossing is no matter

    switching = _states_that_switch_others(states, sde)
    return Watch(
        quantity=replace(quantity, functionals=tuple(readings.functionals)),
        gauges=tuple(gauges),
        switches=tuple(found),
        is_algebraic=_is_algebraic(quantity) and not switching,
        states=states,
        indirect=frozenset(of_states[name] for name in states if name not in read | switching),
    )


def _gauges_of_states(
    quantity: Quantity, states: Sequence[str], sde: Sde, readings: _Readings
) -> dict[str, Expression]:
    """By variable: its value at T, or else the furthest that it gets from its start."""
    read = states_read(quantity)
    reads_all_times = not all(reading.dates for reading in quantity.functionals)
    gauges = {variable: Expression(variable) for variable in states}
    for variable in states[:_MOST_FOLLOWED_STATES]:
        if variable in quantity.expression.variables:
            continue
        # The whole path counts, and X(T) may say nothing of it, as for a Brownian bridge.
        if reads_all_times or variable not in read:
            furthest = readings.add_if_there_is_room(_displacement(variable, sde))
            gauges[variable] = furthest or gauges[variable]
    return gauges


def _outer_switches(quantity: Quantity) -> list[Switch]:
    # A deadline is watched from inside its `first`, where it has a distance before any passage.
    of_one_first = [{name} for name in quantity.deadlines]
    found = _all_switches(quantity.expression)
    return [switch for switch in found if switch.margin.variables not in of_one_first]


def _switches_inside_readings(
    quantity: Quantity, sde: Sde, readings: _Readings
) -> Iterator[Switch]:
    for name in quantity.readings:
        for inner in _inner_switches(quantity, name, sde):
            margin = readings.add_if_there_is_room(inner.approach)
            if margin is None:
                continue
            changed = inner.changed.substituted(approach=margin)
            distance = inner.distance.substituted(approach=margin) if inner.distance else None
            yield Switch(margin, _with_reading(quantity, name, changed), distance)


def _with_reading(quantity: Quantity, name: str, changed: Expression) -> Expression:
    """The quantity, had this reading another value. Roughly so, where it stands in further ones."""
    changes = {name: changed}
    for outer_name, outer in quantity.readings.items():  # the inner ones come first
        actual = _at_the_end(quantity, outer, outer.of)
        other = actual.substituted(**changes)
        if other == actual:
            continue
        reading = Expression(outer_name)
        if isinstance(outer, First):
            earlier = apply("minimum", reading, Expression(outer.horizon / 2))
            changes[outer_name] = apply("if", other, earlier, reading)
        else:
            weight = Expression(outer.weight_of_a_constant)
            change = apply("multiply", weight, apply("subtract", other, actual))
            changes[outer_name] = apply("add", reading, change)
    return quantity.expression.substituted(**changes)


def _at_the_end(quantity: Quantity, functional: Functional, part: Expression) -> Expression:
    """An expression from inside a reading, in the quantity's own variables."""
    inner = {
        variable: Expression(str(quantity.functionals.index(reading)))
        for variable, reading in functional.inner_by_variable.items()
    }
    return part.substituted(t=functional.horizon, **inner)


def _displacement(variable: str, sde: Sde) -> Functional:
    """The furthest that a state gets from its start."""
    offset = apply("subtract", Expression(variable), Expression(sde.start[variable]))
    return Approach.of_margin(apply("absolute", offset), sde.horizon, ())


def _states_that_switch_others(states: Sequence[str], sde: Sde) -> set[str]:
    """Those in a switch of another state's coefficient. A small gap in one may hide that switch."""
    found: set[str] = set()
    for variable in states:
        for coefficient in coefficients_of(sde, variable):
            for switch in _all_switches(coefficient):
                found |= set(states_in(switch.margin)) - {variable}
    return found


def _all_switches(expression: Expression) -> list[Switch]:
    return switches(expression) + soft_switches(expression)


def _is_algebraic(quantity: Quantity) -> bool:
    inside = (read.of for read in quantity.functionals if not isinstance(read, First))
    parts = (part for whole in (quantity.expression, *inside) for part in whole.parts())
    return all(part.head in _ALGEBRAIC for part in parts if part.arguments)


def _gauges_of_readings(quantity: Quantity, horizon: float) -> Iterator[Expression]:
    for name, functional in quantity.readings.items():
        if not isinstance(functional, First):
            yield Expression(name)
        elif not quantity.expression.is_piecewise_constant_in(name):  # else any time will do
            yield apply("minimum", Expression(name), Expression(horizon))


def _inner_switches(quantity: Quantity, name: str, sde: Sde) -> Iterator[_Inner]:
    functional = quantity.readings[name]
    reading = Expression(name)
    if isinstance(functional, First):
        last = quantity.last_time(sde.horizon)
        deadlines = [time for time in quantity.deadlines[name] if time < last]
        yield from (_passage(functional, reading, time, sde) for time in [last, *deadlines])
        return
    for switch in _all_switches(functional.of):
        if switch.margin.variables <= {"t"}:
            continue
        margin_at_the_start = replace(functional, of=switch.margin).of_the_start(sde.start)
        if margin_at_the_start > 0:  # the greatest margin must be the nearest to the other side
            switch = switch.mirrored()
        midway = _at_the_end(quantity, functional, switch.at_margin.substituted(t=sde.horizon / 2))
        change = apply("subtract", midway, midway.substituted(margin=_APPROACH))
        change = apply("multiply", Expression(functional.weight_of_a_constant), change)
        approach = functional.highest(switch.margin, nearest_peaks(switch.margin, sde.start))
        yield _Inner(approach, apply("add", reading, change))


def _passage(first: First, reading: Expression, deadline: float, sde: Sde) -> _Inner:
    margin = margin_of(first.of)
    until = deadline if deadline < sde.horizon else math.inf
    approach = Approach.of_margin(margin, first.horizon, nearest_peaks(margin, sde.start), until)
    approach = replace(approach, inner=first.inner)
    earlier = apply("minimum", reading, Expression(deadline / 2))
    changed = apply("if", apply("less", ZERO, MARGIN), earlier, Expression(math.inf))
    # If every path is in time, the time to spare says how rare a late one is. How far paths go
    # afterwards does not.
    is_in_time = apply("less_equal", reading, Expression(deadline))
    return _Inner(approach, changed, apply("if", is_in_time, margin_of(is_in_time), _APPROACH))
