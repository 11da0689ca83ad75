"""Comparisons that go as in exact arithmetic where the state can sit on a threshold.

Ten jumps of 0.1 add up to 0.9999999999999999, so `x >= 1` would wait for an eleventh. Each value
is therefore given an *allowance*: the most that rounding can have moved it. It passes through an
expression as an error bound does, and two sides of a comparison that lie within their allowances
count as equal. A state with a density earns none, since it ties with probability 0, and nor does
a sum of whole numbers, which is exact. In a system, each state is judged by itself.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.allowances import (
    EPSILON,
    FEW_ROUNDINGS,
    Allowances,
    allowance_of,
    allowing_for_ties,
    is_exact_number,
)
from levysim.model.expressions.switches import switches
from levysim.model.expressions.tree import ZERO, Expression, X, apply, sum_of
from levysim.model.expressions.variables import States, states_in
from levysim.model.functionals import First, Functional, Integral
from levysim.model.measures import Measure
from levysim.model.on_dates import OnDates
from levysim.model.quantities import Quantity
from levysim.model.relevance import states_read
from levysim.model.sde import Sde
from levysim.model.state import State

_STEPS = 2**20  # additions by a grid's steps. Those of a finer grid mostly cancel.
_MOST_OF_A_JUMP = 1e-3  # no allowance may reach towards the lattice's next point
_PROBED_SIZES = 64  # on each side of a measure
_RAREST_PROBED = 1e-6  # the share of that side's mass beyond the largest of them
# Over this many allowances a slope changes a value as many times more, and a step no more at all.
_FURTHER = 1000
_SPARE_DEVIATIONS = 10  # a Poisson count stays below its mean, this many deviations, and 10 more


def with_exact_ties(sde: Sde, quantities: list[Quantity]) -> tuple[Sde, list[Quantity]]:
    """Unchanged wherever no tie can be lost."""
    with np.errstate(all="ignore"):
        sums = {variable: _Sums(sde, place) for place, variable in enumerate(sde.variables)}
        on_lattices = {
            name: state.allowance(Expression(name))
            for name, state in sums.items()
            if state.is_on_a_lattice
        }
        settled = [_settled_quantity(quantity, sums, sde) for quantity in quantities]
        if on_lattices:
            sde = _settled_equation(sde, on_lattices)
        return sde, settled


def _settled_equation(sde: Sde, of_states: Allowances) -> Sde:
    def settled(coefficients: tuple[Expression, ...], known: Allowances) -> tuple[Expression, ...]:
        return tuple(allowing_for_ties(coefficient, known) for coefficient in coefficients)

    states = [
        replace(state, drift=allowing_for_ties(state.drift, of_states)) for state in sde.states
    ]
    motions = [
        replace(motion, coefficients=settled(motion.coefficients, of_states))
        for motion in sde.brownian_terms
    ]
    terms = []
    for term in sde.jump_terms:
        of_a_jump = {**of_states, "z": ZERO} if _has_fixed_sizes(term.measure) else of_states
        intensity = term.intensity and replace(
            term.intensity, expression=allowing_for_ties(term.intensity.expression, of_states)
        )
        coefficients = settled(term.coefficients, of_a_jump)
        terms.append(replace(term, coefficients=coefficients, intensity=intensity))
    events = []
    for event in sde.events:
        changes = (
            (variable, allowing_for_ties(value, of_states)) for variable, value in event.changes
        )
        events.append(replace(event, changes=tuple(changes)))
    return replace(
        sde,
        states=tuple(states),
        brownian_terms=tuple(motions),
        jump_terms=tuple(terms),
        stop=sde.stop and allowing_for_ties(sde.stop, of_states),
        events=tuple(events),
    )


def _has_fixed_sizes(measure: Measure) -> bool:
    return any(len(side.atoms[0]) for _, side in measure)


def resets_the_state(sde: Sde) -> bool:
    """Whether some jumps take different states to one point, as a default takes a price to 0.

    Such a jump must be taken from the state just before it. From that at the step's start, it
    would land beside the point, on a side that the step's noise decides, however fine the grid.
    """
    for jump in sde.jump_coefficients:
        variable = sde.variables[jump.state]
        if variable not in jump.expression.variables or not math.isfinite(jump.measure.mass):
            continue
        values = sde.probe.close_to_the_start(jump.state)[:, None, None]
        points: States = {**sde.probe.beside_the_start, variable: values}
        first, second = values + _probed_jumps(sde, jump.expression, jump.measure, points)
        if (np.abs(first - second) <= FEW_ROUNDINGS * np.abs(values).max()).any():
            return True
    return False


def _probed_jumps(sde: Sde, jump: Expression, measure: Measure, points: States) -> Floats:
    """By point, time and size, for a finite measure: its atoms, its rare sizes and its common."""
    sizes = [np.empty(0)]
    for sign, side in measure:
        masses = side.mass * np.geomspace(_RAREST_PROBED, 1, _PROBED_SIZES, endpoint=False)
        sizes += [sign * side.atoms[0], sign * side.radius(masses)]
    return jump.on_grid(t=sde.probe.telling_times[:, None], z=np.concatenate(sizes), **points)


@dataclass(frozen=True)
class _Sums:
    """How one state is added up."""

    sde: Sde
    place: int

    @property
    def state(self) -> State:
        return self.sde.states[self.place]

    @property
    def variable(self) -> str:
        return self.sde.variables[self.place]

    @cached_property
    def _drivers(self) -> list[tuple[Expression, Measure]]:
        """Each one that moves it, with its coefficient."""
        by_driver = ((term.coefficients[self.place], term.measure) for term in self.sde.jump_terms)
        return [(jump, measure) for jump, measure in by_driver if jump != ZERO and any(measure)]

    @cached_property
    def _jump_rate(self) -> float:
        return sum(measure.mass for _, measure in self._drivers)

    @cached_property
    def has_atoms(self) -> bool:
        """Whether its value at T can be a typed one with positive probability."""
        diffuses = any(part.state == self.place for part in self.sde.diffusions)
        is_steady = self.state.drift.is_piecewise_constant
        return is_steady and not diffuses and math.isfinite(self._jump_rate)

    @cached_property
    def is_on_a_lattice(self) -> bool:
        """Whether that also holds after jumps, and so for extremes and passages."""

        def has_fixed_jumps(jump: Expression, measure: Measure) -> bool:
            is_capped = any("z" in switch.margin.variables for switch in switches(jump))
            return _has_fixed_sizes(measure) or is_capped or "z" not in jump.variables

        if not self.has_atoms:
            return False
        return not self._drivers or any(starmap(has_fixed_jumps, self._drivers))

    def may_tie_without_jumps(self, quantity: Quantity) -> bool:
        """Whether the drift alone may bring a path just to a threshold, at a date or at T."""
        state = self.state
        speed = state.drift.constant
        read = states_read(quantity)
        if not (self.has_atoms and self._moves_between_jumps and self.variable in read):
            return False
        if speed is None or state.compensated_up_to or len(read) > 1:
            return True  # there is no telling where the path or the threshold will be
        x = state.x0 + speed * np.array([*quantity.dates, self.sde.horizon])
        nudge = self.allowance(X).on_grid(x=x)
        below = x - nudge
        above = x + nudge
        changes = quantity.after_a_jump_to({self.variable: above}, {self.variable: below})
        further = quantity.after_a_jump_to(
            {self.variable: above + _FURTHER * nudge}, {self.variable: below}
        )
        return bool((np.abs(changes) > np.abs(further) / 2).any())

    @cached_property
    def _jumps(self) -> Floats:
        """The sizes of what jumps add. A jump in proportion to x adds nothing at x = 0."""
        found = [np.empty(0)]
        for jump, measure in self._drivers:
            points: States = self.sde.probe.columns(axes=2)
            if not jump.is_piecewise_constant_in(self.variable):
                points = {**points, self.variable: self.state.clipped(np.zeros((1, 1, 1)))}
            found.append(_probed_jumps(self.sde, jump, measure, points).ravel())
        jumps = np.concatenate(found)
        return np.abs(jumps[np.isfinite(jumps) & (jumps != 0)])

    @cached_property
    def _moves_between_jumps(self) -> bool:
        return self.state.drift != ZERO or bool(self._drivers and self.state.compensated_up_to)

    @cached_property
    def _is_exact(self) -> bool:
        """Whether it only ever adds up numbers that floats hold exactly."""
        is_set_by_an_event = any(self.variable in dict(event.changes) for event in self.sde.events)
        if self._moves_between_jumps or is_set_by_an_event:
            return False
        for jump, _ in self._drivers:
            if not all(map(jump.is_piecewise_constant_in, states_in(jump))):
                return False
        walls = filter(math.isfinite, self.state.walls)
        return all(map(is_exact_number, [self.state.x0, *self._jumps, *walls]))

    @property
    def _most_jumps(self) -> float:
        """On one path, with the dates of events."""
        expected = self._jump_rate * self.sde.horizon
        count = expected + _SPARE_DEVIATIONS * math.sqrt(expected) + _SPARE_DEVIATIONS
        count += sum(len(event.times) for event in self.sde.events)
        if self.sde.intensities:  # their caps may yet be raised
            count += _STEPS
        return count

    @property
    def _travel(self) -> float:
        """About the sum of the sizes of all that a path adds."""
        probe = self.sde.probe
        drifts = self.state.drift.on_grid(t=probe.telling_times[:, None], **probe.points)
        speed = np.abs(drifts[np.isfinite(drifts)]).max(initial=0.0)
        # Off a lattice only the path without jumps can tie, and it feels just their mean.
        # The least probed size is a common one.
        typical = np.max if self.is_on_a_lattice else np.min
        jump = typical(self._jumps) if len(self._jumps) else 0.0
        return float(self._most_jumps * jump + self.sde.horizon * speed)

    def allowance(self, state: Expression) -> Expression:
        """Each addition loses a share of the sum so far, whose size the terms bound."""
        if not self.has_atoms or self._is_exact:
            return ZERO
        additions = self._most_jumps
        if self._moves_between_jumps:
            additions += _STEPS
        share = EPSILON * additions
        size = apply("add", apply("absolute", state), Expression(self._travel))
        allowance = apply("multiply", Expression(share), size)
        if self.is_on_a_lattice and len(self._jumps):
            most = Expression(_MOST_OF_A_JUMP * float(self._jumps.min()))
            return apply("minimum", allowance, most)
        return allowance


def _settled_quantity(quantity: Quantity, sums: Mapping[str, _Sums], sde: Sde) -> Quantity:
    inside = {
        name: state.allowance(Expression(name))
        for name, state in sums.items()
        if state.is_on_a_lattice or state.may_tie_without_jumps(quantity)
    }

    def with_those_of(readings: Mapping[str, Functional]) -> Allowances:
        allowances = dict(inside)
        for name, functional in readings.items():
            if not isinstance(functional, First):
                allowances |= _of_a_reading(Expression(name), functional, inside, sums, sde)
        return allowances

    def settled(functional: Functional) -> Functional:
        of = allowing_for_ties(functional.of, with_those_of(functional.inner_by_variable))
        return replace(functional, of=of, inner=tuple(map(settled, functional.inner)))

    expression = allowing_for_ties(quantity.expression, with_those_of(quantity.readings))
    functionals = tuple(map(settled, quantity.functionals))
    return replace(quantity, expression=expression, functionals=functionals)


def _of_a_reading(
    reading: Expression,
    functional: Functional,
    inside: Allowances,
    sums: Mapping[str, _Sums],
    sde: Sde,
) -> Allowances:
    """Nothing if it cannot tie. A mean of conditions is on a lattice of its own."""
    of = functional.without_readings
    has_a_density = any(
        name not in inside and not of.is_piecewise_constant_in(name) for name in states_in(of)
    )
    if has_a_density or not (inside or of.is_piecewise_constant):
        return {}
    additions = 0
    if isinstance(functional, Integral):
        additions = _STEPS
    elif isinstance(functional, OnDates) and functional.combine is np.add:
        additions = functional.count + 1
    share = Expression(EPSILON * additions)
    allowance = apply("multiply", share, apply("absolute", reading)) if additions else ZERO
    if of.head in inside and not isinstance(functional, Integral):
        allowance = sum_of(allowance, sums[str(of.head)].allowance(reading))
    elif inside:  # the states that it read are gone, so those around x0 stand in
        at_probes = allowance_of(of, inside).on_grid(t=0.0, **sde.probe.points)
        typical = Expression(float(np.median(np.nan_to_num(at_probes, posinf=0.0))))
        allowance = sum_of(allowance, typical)
    return {str(reading.head): allowance}
