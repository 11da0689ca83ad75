"""What an estimate watches besides a quantity's values.

*Gauges* are the numbers of a path that two grids must agree on: its state, and its readings.
*Switches* are the places where the quantity changes its formula. One inside a reading, as the
condition of `first`, gets a reading of its own: the nearest that the path came to its other side.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from levysim.model.expression import ZERO, Expression, X, apply
from levysim.model.functionals import Approach, First, Functional, nearest_peaks
from levysim.model.quantities import MAX_WATCHED, Quantity
from levysim.model.sde import Sde
from levysim.model.switches import MARGIN, Switch, margin_of, switches

_ALGEBRAIC = (
    *("add", "subtract", "multiply", "divide", "negative", "power", "sqrt", "finite_or_zero"),
    *("less", "less_equal", "if", "minimum", "maximum", "absolute", "sign", "floor"),
)


class Watch(NamedTuple):
    quantity: Quantity  # with the added readings
    gauges: tuple[Expression, ...]
    switches: tuple[Switch, ...]
    is_algebraic: bool  # or else a function such as exp may hide a narrow peak, with no switch


class _Inner(NamedTuple):
    """A switch inside a reading."""

    approach: Functional
    margin: Expression  # in _APPROACH and the reading
    changed: Expression  # the reading, were that margin MARGIN


_APPROACH = Expression("approach")


def watches(quantities: Sequence[Quantity], sde: Sde) -> list[Watch]:
    added: set[Functional] = set()
    return [_watch(quantity, sde, added) for quantity in quantities]


def _watch(quantity: Quantity, sde: Sde, added: set[Functional]) -> Watch:
    """`added` gathers the new readings of all quantities, for which the engines have few places."""
    expression, functionals = quantity.expression, list(quantity.functionals)
    gauges = [X, *_gauges_of_readings(quantity, sde.horizon)]
    # A deadline is watched from inside its `first`, where it has a distance before any passage.
    found = [
        switch
        for switch in switches(expression)
        if switch.margin.variables not in [{name} for name in quantity.deadlines]
    ]
    for name in quantity.readings:
        for approach, margin, changed in _inner_switches(quantity, name, sde):
            if len(added | {approach}) > MAX_WATCHED:
                continue
            added.add(approach)
            nearest = Expression(str(len(functionals)))
            functionals.append(approach)
            margin, changed = (part.substituted(approach=nearest) for part in (margin, changed))
            found.append(Switch(margin, expression.substituted(**{name: changed})))
            gauges.append(apply("minimum", nearest, ZERO))  # what follows a crossing is no matter
    parts = [expression, *(read.of for read in quantity.functionals if not isinstance(read, First))]
    heads = {node.head for part in parts for node in part.nodes() if node.arguments}
    watched = replace(quantity, functionals=tuple(functionals))
    return Watch(watched, tuple(gauges), tuple(found), heads <= set(_ALGEBRAIC))


def _gauges_of_readings(quantity: Quantity, horizon: float) -> Iterator[Expression]:
    for name, functional in quantity.readings.items():
        if not isinstance(functional, First):
            yield Expression(name)
        elif not quantity.expression.is_piecewise_constant_in(name):  # else any time will do
            yield apply("minimum", Expression(name), Expression(horizon))


def _inner_switches(quantity: Quantity, name: str, sde: Sde) -> Iterator[_Inner]:
    functional, reading = quantity.readings[name], Expression(name)
    if isinstance(functional, First):
        last = quantity.last_time(sde.horizon)
        deadlines = [time for time in quantity.deadlines[name] if time < last]
        yield from (_passage(functional, reading, time, sde) for time in [last, *deadlines])
        return
    for switch in switches(functional.of):
        if "x" not in switch.margin.variables:
            continue
        if switch.margin.on_grid(t=0.0, x=sde.x0) > 0:
            switch = switch.mirrored()
        midway = switch.at_margin.substituted(t=sde.horizon / 2)
        change = apply("subtract", midway, midway.substituted(margin=_APPROACH))
        change = apply("multiply", Expression(functional.weight_of_a_constant), change)
        approach = functional.highest(switch.margin, nearest_peaks(switch.margin, sde.x0))
        yield _Inner(approach, _APPROACH, apply("add", reading, change))


def _passage(first: First, reading: Expression, deadline: float, sde: Sde) -> _Inner:
    """Its margin is the time to spare if it is in time, or else the distance that it lacks."""
    distance = margin_of(first.of)
    until = deadline if deadline < sde.horizon else math.inf
    approach = Approach.of_margin(distance, first.horizon, nearest_peaks(distance, sde.x0), until)
    is_in_time = apply("less_equal", reading, Expression(deadline))
    margin = apply("if", is_in_time, margin_of(is_in_time), apply("minimum", _APPROACH, ZERO))
    earlier = apply("minimum", reading, Expression(deadline / 2))
    changed = apply("if", apply("less", ZERO, MARGIN), earlier, Expression(math.inf))
    return _Inner(approach, margin, changed)
