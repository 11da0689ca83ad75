"""What an estimate observes on each path besides a quantity's value.

*Convergence indicators* are the numbers of a path on which two grids must agree: its functionals,
and each state that the quantity depends on.

*Kinks* are where a formula changes. A path that never reaches one shows nothing of what lies beyond
it, so each comes with a rough value of the quantity on its other side. A kink inside a functional,
as the condition of `first`, gets a functional of its own: the nearest that the path came to it. So
do the stop, and the kinks in coefficients, events and intensities.

*Boundary points* are the states near the start at which a path would meet a stop, a wall or a
barrier.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from levysim.expressions.derivatives import gradient
from levysim.expressions.kinks import LEVEL_SET, Kink, all_kinks, kinks, level_set_of
from levysim.expressions.operators import Trait
from levysim.expressions.tree import ZERO, Expression, apply, product_of, states_in, sum_of
from levysim.functionals.functional import (
    End,
    Extreme,
    First,
    Functional,
    Integral,
    LevelSetSupremum,
)
from levysim.functionals.on_dates import HighestBeforeEvents
from levysim.functionals.quantity import Quantity, states_read
from levysim.sde.coordinates import nearest_peaks, split
from levysim.sde.dependence import rest_between_jumps, source_variables
from levysim.sde.equation import Sde
from levysim.sde.probe import typical_radius
from levysim.sde.stopping import boundaries

NEAREST = Expression("nearest")  # the highest level-set value that a path has reached


Point = dict[str, float]  # by variable

_NEWTON_STEPS = 30  # enough to come down from an overshoot of a million times the distance
_NEAR_ENOUGH = 1e-6  # share of the way that may be left
_JUST_PAST = 1e-9  # share of the way, so that the condition holds there

_MOST_FOLLOWED_STATES = 8  # with a functional each, which every step must update
# Of one `first`, the earliest. A passage by any later deadline is no rarer than one by these.
_MOST_DEADLINES = 16
_NARROW = 0.1  # of the way to a band: a grid that follows the path has nodes in any wider one
STEPPED_OVER = 1e-300  # less than any time that a node stands for

_APPROACH = Expression("approach")


class CoefficientKink(NamedTuple):
    level_set: Expression  # in t and the states. It is negative at the start.
    # By variable: the state at T, had the path reached LEVEL_SET in place of NEAREST.
    changed_states: dict[str, Expression]
    is_on_dates: bool  # as an event's, which no other node reads
    is_at_once: bool  # as any event's, which needs no time beyond it


class _Effect(NamedTuple):
    """One part of the equation adds this to a state. It is a function of t and the states."""

    expression: Expression
    is_on_dates: bool = False
    is_at_once: bool = False  # or else it needs time beyond a kink


def coefficient_kinks(sde: Sde, states: Sequence[str]) -> Iterator[CoefficientKink]:
    """Yield the kinks that act on the given states, which must depend on no others."""
    effects = {variable: list(_effects(sde, variable)) for variable in states}
    for variable in states:
        for effect, is_on_dates, is_at_once in effects[variable]:
            for kink in all_kinks(effect):
                if not states_in(kink.level_set):
                    continue
                if kink.level_set.on_grid(t=0.0, **sde.start) > 0:
                    kink = kink.mirrored()
                beyond = kink.at_level_set.substituted(t=sde.probe.typical_time)
                change = apply("subtract", beyond, beyond.substituted(level_set=NEAREST))
                if not is_at_once:
                    change = product_of(change, _share_of_time_beyond(kink.level_set, sde))
                # A path that has been beyond the kink has already shown what lies there.
                change = apply("if", apply("less", ZERO, NEAREST), ZERO, change)
                changed = {variable: apply("add", Expression(variable), change)}
                yield CoefficientKink(
                    kink.level_set, _passed_on(changed, effects, sde), is_on_dates, is_at_once
                )


def _share_of_time_beyond(level_set: Expression, sde: Sde) -> Expression:
    """Return the share for a path that moves at a steady speed from its start to LEVEL_SET."""
    way_there = Expression(abs(float(level_set.on_grid(t=0.0, **sde.start))))
    overshoot = apply("absolute", LEVEL_SET)
    return apply("divide", overshoot, apply("add", overshoot, way_there))


def _effects(sde: Sde, variable: str) -> Iterator[_Effect]:
    """Each effect acts for the whole horizon, or until the drift has forgotten it."""
    index = sde.variables.index(variable)
    duration = sde.horizon / max(1.0, sde.memory_rate * sde.horizon)
    yield _Effect(product_of(Expression(duration), sde.states[index].drift))
    for motion in sde.brownian_terms:
        yield _Effect(product_of(Expression(math.sqrt(duration)), motion.coefficients[index]))
    for term in sde.jump_terms:
        for sign, side in term.measure:
            jump = term.coefficients[index].substituted(z=sign * typical_radius(side))
            yield _Effect(jump)
            if term.intensity and jump != ZERO:
                rate = side.mass / term.intensity.cap if math.isfinite(side.mass) else 1.0
                count = product_of(Expression(rate * duration), term.intensity.expression)
                yield _Effect(product_of(count, jump))
    for event in sde.events:
        value = dict(event.changes).get(variable)
        if value and event.condition:
            change = apply("subtract", value, Expression(variable))
            yield _Effect(apply("if", event.condition, change, ZERO), is_at_once=True)
        elif value:
            yield _Effect(value, is_on_dates=True, is_at_once=True)


def _passed_on(
    changed: dict[str, Expression], effects: dict[str, list[_Effect]], sde: Sde
) -> dict[str, Expression]:
    """The change reaches each further state once, through the first states that it has changed."""
    reached = {}
    for variable in effects.keys() - changed.keys():
        felt = [
            effect.substituted(t=sde.probe.typical_time)
            for effect, *_ in effects[variable]
            if effect.variables & changed.keys()
        ]
        gains = [apply("subtract", effect.substituted(**changed), effect) for effect in felt]
        if gains:
            reached[variable] = sum_of(Expression(variable), *gains)
    return _passed_on(changed | reached, effects, sde) if reached else changed


class BoundaryPoint(NamedTuple):
    coordinate: Expression  # the boundary is a level set of this function of the states
    states: Point


def boundary_points(sde: Sde, quantities: Sequence[Quantity]) -> list[BoundaryPoint]:
    """Each distinct boundary gives its nearest point on either side of the start."""
    by_states: dict[tuple[float, ...], BoundaryPoint] = {}
    for condition in dict.fromkeys(_conditions(sde, quantities)):
        for point in where_it_turns(condition, sde):
            by_states.setdefault(tuple(point.states.values()), point)
    return list(by_states.values())


def _conditions(sde: Sde, quantities: Sequence[Quantity]) -> Iterator[Expression]:
    yield from sde.conditions
    for quantity in quantities:
        extremes = {}
        for name, functional in quantity.functional_by_name.items():
            if isinstance(functional, First):
                yield functional.without_functionals
            elif isinstance(functional, Extreme):
                extremes[name] = functional.without_functionals
        for kink in kinks(quantity.expression):
            if kink.level_set.variables <= extremes.keys():
                yield apply("less", ZERO, kink.level_set.substituted(**extremes))
    for variable, state in zip(sde.variables, sde.states, strict=True):
        for wall in filter(math.isfinite, state.walls):
            yield apply("less", Expression(variable), Expression(wall))


def where_it_turns(condition: Expression, sde: Sde) -> Iterator[BoundaryPoint]:
    """The points lie just past the nearest levels of the condition's coordinates, at t = 0."""
    for boundary in boundaries(condition):
        coordinate = boundary.coordinate.substituted(t=0.0)
        here = float(coordinate.on_grid(**sde.start))
        levels = [*boundary.above, *boundary.below]
        above = min((level for level in levels if level > here), default=None)
        below = max((level for level in levels if level < here), default=None)
        for level in (above, below):
            if level is not None and (point := _reaching(coordinate, level, sde)):
                yield BoundaryPoint(coordinate, point)


def _reaching(coordinate: Expression, level: float, sde: Sde) -> Point | None:
    """Newton's method moves the states along the gradient. It gives None if it does not arrive."""
    slopes = gradient(coordinate)
    way = level - float(coordinate.on_grid(**sde.start))
    level += _JUST_PAST * way
    # At the centre of a circle the gradient is 0, and beside it any direction will do.
    for first_guess in (sde.start, sde.probe.beside_the_start):
        point = dict(first_guess)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                by_state = {name: slope.on_grid(**point) for name, slope in slopes.items()}
                shortfall = level - coordinate.on_grid(**point)
                length = shortfall / np.sum(np.square(list(by_state.values())))
                point |= {name: point[name] + length * by_state[name] for name in slopes}
                if abs(level - coordinate.on_grid(**point)) <= _NEAR_ENOUGH * abs(way):
                    return {name: float(value) for name, value in sde.clipped(point).items()}
    return None


class Indicators(NamedTuple):
    quantity: Quantity  # with the added functionals
    expressions: tuple[Expression, ...]
    kinks: tuple[Kink, ...]
    is_algebraic: bool  # or else a function such as exp may hide a narrow peak, with no kink
    states: tuple[str, ...]  # on which the quantity depends
    indirect: frozenset[Expression]  # the indicators of those that act only through coefficients
    bands: frozenset[Expression]  # the indicators of the time inside a narrow band of a formula
    extremes: frozenset[Expression]  # the indicators that depend on the path between nodes


class _Inner(NamedTuple):
    """This is a kink inside a functional. Its level-set function is the functional `approach`."""

    approach: Functional
    changed: Expression  # the functional, had the path reached LEVEL_SET in place of _APPROACH
    distance: Expression | None = None
    # Past a band, `approach` stays at its peak. This says by how much the path has gone beyond.
    beyond: Functional | None = None


def indicators_by_quantity(quantities: Sequence[Quantity], sde: Sde) -> list[Indicators]:
    return [indicators_of(quantity, sde) for quantity in quantities]


class _Functionals:
    """These are a quantity's own functionals, and those that its indicators add."""

    def __init__(self, quantity: Quantity) -> None:
        self.functionals = list(quantity.functionals)

    def add(self, functional: Functional) -> Expression:
        """Add the functional unless it is there, and return its variable."""
        if functional not in self.functionals:
            self.functionals.append(functional)
        return Expression(str(self.functionals.index(functional)))


def indicators_of(quantity: Quantity, sde: Sde) -> Indicators:
    functionals = _Functionals(quantity)
    read = states_read(quantity)
    states = source_variables(sde, read)

    of_states = _of_states(quantity, states, sde, functionals)
    expressions = [*of_states.values(), *_of_functionals(quantity, sde)]
    if sde.stop is not None:
        # Grids that are far too coarse can all overshoot the same boundary, but not at one time.
        end = functionals.add(End(sde.stop, sde.horizon, bands=()))
        expressions.append(apply("minimum", end, Expression(sde.horizon)))

    inner = [
        *_kinks_inside_functionals(quantity, sde, functionals),
        *_stop(quantity, sde, functionals),
    ]
    # What follows a crossing is no matter.
    approaches = [apply("minimum", kink.level_set, ZERO) for kink in inner]
    in_coefficients = list(coefficient_kinks(sde, states))
    of_the_equation = [_at_a_kink(found, quantity, sde, functionals) for found in in_coefficients]
    read_at_nodes = [found.level_set for found in in_coefficients if not found.is_at_once]
    read_at_nodes += _level_sets_in_integrals(quantity)
    bands = {
        _time_inside(level_set, sde, functionals): None
        for level_set in read_at_nodes
        if _is_a_narrow_band(level_set, sde)
    }

    return Indicators(
        quantity=replace(quantity, functionals=tuple(functionals.functionals)),
        expressions=(*expressions, *approaches, *bands),
        kinks=(*_outer_kinks(quantity), *inner, *of_the_equation),
        is_algebraic=_is_algebraic(quantity),
        states=states,
        indirect=frozenset(of_states[name] for name in states if name not in read),
        bands=frozenset(bands),
        extremes=frozenset([*approaches, *_extremes(quantity), *_at_walls(of_states, sde)]),
    )


def _of_states(
    quantity: Quantity, states: Sequence[str], sde: Sde, functionals: _Functionals
) -> dict[str, Expression]:
    """Return, by variable, its value at T or else the furthest that it gets from its start."""
    read = states_read(quantity)
    reads_all_times = not all(functional.dates for functional in quantity.functionals)
    expressions = {variable: Expression(variable) for variable in states}
    for variable in states[:_MOST_FOLLOWED_STATES]:
        if variable in quantity.expression.variables:
            continue
        # The whole path counts, and X(T) may say nothing of it, as for a Brownian bridge.
        if reads_all_times or variable not in read:
            expressions[variable] = functionals.add(_displacement(variable, sde))
    return expressions


def _extremes(quantity: Quantity) -> list[Expression]:
    functionals = quantity.functional_by_name.items()
    return [Expression(name) for name, functional in functionals if isinstance(functional, Extreme)]


def _at_walls(of_states: dict[str, Expression], sde: Sde) -> list[Expression]:
    by_variable = dict(zip(sde.variables, sde.states, strict=True))
    return [
        indicator for variable, indicator in of_states.items() if by_variable[variable].is_reflected
    ]


def _stop(quantity: Quantity, sde: Sde, functionals: _Functionals) -> Iterator[Kink]:
    """A path that reached the stop would end on its boundary. Its time counts as a `first`."""
    if sde.stop is None or any(isinstance(functional, End) for functional in quantity.functionals):
        return
    level_set = level_set_of(sde.stop)
    approach = LevelSetSupremum.of_level_set(
        level_set, sde.horizon, nearest_peaks(level_set, sde.start)
    )
    point = next((found.states for found in where_it_turns(sde.stop, sde)), sde.start)
    has_ended = apply("less", ZERO, LEVEL_SET)
    changes = {
        variable: apply("if", has_ended, Expression(point[variable]), Expression(variable))
        for variable in states_in(sde.stop)
    }
    yield Kink(functionals.add(approach), _with_changes(quantity, changes))


def _at_a_kink(
    kink: CoefficientKink, quantity: Quantity, sde: Sde, functionals: _Functionals
) -> Kink:
    if kink.is_on_dates:
        nearest = functionals.add(HighestBeforeEvents(kink.level_set, sde.horizon))
    else:
        nearest = _highest(kink.level_set, sde, functionals)
    changed = _with_changes(quantity, kink.changed_states)
    return Kink(nearest, changed.replaced(NEAREST, nearest))


def _highest(level_set: Expression, sde: Sde, functionals: _Functionals) -> Expression:
    """Return the supremum of a level-set function along the path."""

    def supremum(of: Expression, peaks: tuple[float, ...] = ()) -> Expression:
        return functionals.add(LevelSetSupremum.of_level_set(of, sde.horizon, peaks))

    coordinate, profile = split(level_set)
    peaks = nearest_peaks(level_set, sde.start)
    if "t" in profile.variables:
        return supremum(level_set, peaks)
    # All kinks along one coordinate, as a table's, share the two extremes of its range.
    high = supremum(coordinate)
    low = apply("negative", supremum(apply("negative", coordinate)))
    within = (apply("minimum", apply("maximum", low, Expression(x)), high) for x in peaks)
    values = (profile.substituted(x=point) for point in (low, high, *within))
    return reduce(partial(apply, "maximum"), values)


def _level_sets_in_integrals(quantity: Quantity) -> Iterator[Expression]:
    for functional in quantity.functionals:
        if isinstance(functional, Integral) and not functional.inner:
            yield from (kink.level_set for kink in all_kinks(functional.of))


def _is_a_narrow_band(level_set: Expression, sde: Sde) -> bool:
    """Tell whether the level-set function peaks just above 0, so a step may pass through."""
    has_few_jumps = math.isfinite(sde.measures.mass) and "t" not in level_set.variables
    if has_few_jumps and rest_between_jumps(sde, states_in(level_set)):
        return False  # every value that the path takes is one at a node
    _, profile = split(level_set)
    heights = [profile.on_grid(x=peak) for peak in nearest_peaks(level_set, sde.start)]
    way_there = -level_set.on_grid(t=0.0, **sde.start)
    return any(0 < height < _NARROW * way_there for height in heights)


def _time_inside(level_set: Expression, sde: Sde, functionals: _Functionals) -> Expression:
    """Return the time that the nodes spend in the band, or -STEPPED_OVER if they missed it."""
    time = functionals.add(Integral(apply("less", ZERO, level_set), sde.horizon, 1.0))
    has_crossed = apply("less", ZERO, _highest(level_set, sde, functionals))
    return apply("if", time, time, apply("if", has_crossed, Expression(-STEPPED_OVER), ZERO))


def _outer_kinks(quantity: Quantity) -> list[Kink]:
    # A deadline is followed from inside its `first`, where it has a distance before any passage.
    # In a family that would take a functional for each deadline.
    of_one_first = [] if quantity.family else [{name} for name in quantity.deadlines]
    found = all_kinks(quantity.expression)
    return [kink for kink in found if kink.level_set.variables not in of_one_first]


def _kinks_inside_functionals(
    quantity: Quantity, sde: Sde, functionals: _Functionals
) -> Iterator[Kink]:
    for name, functional in quantity.functional_by_name.items():
        if quantity.family and isinstance(functional, First) and not functional.inner:
            # All barriers along one coordinate then share its two extremes.
            nearest = _highest(level_set_of(functional.of), sde, functionals)
            changed = _if_it_passed(Expression(name), quantity.last_time(sde.horizon))
            yield Kink(nearest, _with_changes(quantity, {name: changed}))
            continue
        for inner in _inner_kinks(quantity, name, sde):
            level_set = functionals.add(inner.approach)
            changed = inner.changed.substituted(approach=level_set)
            distance = inner.distance.substituted(approach=level_set) if inner.distance else None
            if inner.beyond:
                beyond = functionals.add(inner.beyond)
                distance = apply("if", apply("less", ZERO, beyond), beyond, level_set)
            yield Kink(level_set, _with_changes(quantity, {name: changed}), distance)


def _with_changes(quantity: Quantity, changes: dict[str, Expression]) -> Expression:
    """Return the quantity with other values of some variables: roughly so, inside functionals."""
    changes = dict(changes)
    for outer_name, outer in quantity.functional_by_name.items():  # the inner ones come first
        actual = _at_the_end(quantity, outer, outer.of)
        other = actual.substituted(**changes)
        if other == actual:
            continue
        value = Expression(outer_name)
        if isinstance(outer, First):
            earlier = apply("minimum", value, Expression(outer.horizon / 2))
            changes[outer_name] = apply("if", other, earlier, value)
        else:
            weight = Expression(outer.weight_of_a_constant)
            change = apply("multiply", weight, apply("subtract", other, actual))
            changes[outer_name] = apply("add", value, change)
    return quantity.expression.substituted(**changes)


def _at_the_end(quantity: Quantity, functional: Functional, part: Expression) -> Expression:
    """Rewrite an expression from inside a functional in the quantity's own variables."""
    inner = {
        variable: Expression(str(quantity.functionals.index(nested)))
        for variable, nested in functional.inner_by_variable.items()
    }
    return part.substituted(t=functional.horizon, **inner)


def _displacement(variable: str, sde: Sde) -> Functional:
    """Return the furthest that a state gets from its start."""
    offset = apply("subtract", Expression(variable), Expression(sde.start[variable]))
    return LevelSetSupremum.of_level_set(apply("absolute", offset), sde.horizon, ())


def _is_algebraic(quantity: Quantity) -> bool:
    inside = (read.of for read in quantity.functionals if not isinstance(read, First))
    parts = (part for whole in (quantity.expression, *inside) for part in whole.parts())
    return all(part.has(Trait.ALGEBRAIC) for part in parts if part.arguments)


def _of_functionals(quantity: Quantity, sde: Sde) -> Iterator[Expression]:
    for name, functional in quantity.functional_by_name.items():
        is_of_time = isinstance(functional, Integral) and functional.of.variables <= {"t"}
        if is_of_time and sde.stop is None and not _is_algebraic(quantity):
            continue  # a discount has no spread beside which its gap could become small
        if not isinstance(functional, First):
            yield Expression(name)
        elif not quantity.expression.is_piecewise_constant_in(name):  # else any time will do
            yield apply("minimum", Expression(name), Expression(sde.horizon))


def _inner_kinks(quantity: Quantity, name: str, sde: Sde) -> Iterator[_Inner]:
    functional = quantity.functional_by_name[name]
    value = Expression(name)
    if isinstance(functional, First):
        last = quantity.last_time(sde.horizon)
        deadlines = [time for time in quantity.deadlines[name] if time < last]
        deadlines = deadlines[:_MOST_DEADLINES]
        yield from (_passage(functional, value, time, sde) for time in [last, *deadlines])
        return
    for kink in all_kinks(functional.of):
        if kink.level_set.variables <= {"t"}:
            continue
        level_set_at_the_start = replace(functional, of=kink.level_set).of_the_start(sde.start)
        if level_set_at_the_start > 0:  # the highest value must be the nearest to the kink
            kink = kink.mirrored()
        midway = _at_the_end(quantity, functional, kink.at_level_set.substituted(t=sde.horizon / 2))
        change = apply("subtract", midway, midway.substituted(level_set=_APPROACH))
        change = apply("multiply", Expression(functional.weight_of_a_constant), change)
        peaks = nearest_peaks(kink.level_set, sde.start)
        beyond = None
        if len(peaks) == 1:
            offset = apply("subtract", split(kink.level_set).coordinate, Expression(peaks[0]))
            is_above = replace(functional, of=offset).of_the_start(sde.start) > 0
            beyond = functional.highest(apply("negative", offset) if is_above else offset, ())
        approach = functional.highest(kink.level_set, peaks)
        yield _Inner(approach, apply("add", value, change), beyond=beyond)


def _if_it_passed(time: Expression, deadline: float) -> Expression:
    """Return a passage time that is well before the deadline if LEVEL_SET is positive."""
    earlier = apply("minimum", time, Expression(deadline / 2))
    return apply("if", apply("less", ZERO, LEVEL_SET), earlier, Expression(math.inf))


def _passage(first: First, value: Expression, deadline: float, sde: Sde) -> _Inner:
    level_set = level_set_of(first.of)
    until = deadline if deadline < sde.horizon else math.inf
    approach = LevelSetSupremum.of_level_set(
        level_set, first.horizon, nearest_peaks(level_set, sde.start), until
    )
    approach = replace(approach, inner=first.inner)
    changed = _if_it_passed(value, deadline)
    # If every path is in time, the time to spare says how rare a late one is. How far paths go
    # afterwards does not.
    is_in_time = apply("less_equal", value, Expression(deadline))
    return _Inner(approach, changed, apply("if", is_in_time, level_set_of(is_in_time), _APPROACH))
