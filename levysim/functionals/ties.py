"""Comparisons that go as in exact arithmetic where a state can sit on a threshold.

Ten jumps of 0.1 add up to 0.9999999999999999, so `x >= 1` would wait for an eleventh. Each value
is therefore given an *allowance*: a bound on its rounding error. It propagates through an
expression as error bounds do, and two sides of a comparison that lie within their allowances count
as equal. A state with a density gets none, since it ties with probability 0, and nor does a sum of
whole numbers, which is exact. In a system, each state is treated by itself.

A drift without noise can likewise reach a level just at a deadline. The time of such a passage has
an allowance too. That moves the deadline's node, so that the passage falls on its right side.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.kinks import kinks
from levysim.expressions.rounding import (
    EPSILON,
    Allowances,
    allowance_of,
    allowing_for_ties,
    is_exact_number,
)
from levysim.expressions.tree import ZERO, Expression, States, X, apply, states_in, sum_of
from levysim.functionals.functional import First, Functional, Integral
from levysim.functionals.on_dates import OnDates
from levysim.functionals.quantity import Quantity, states_read
from levysim.measures.measure import Measure
from levysim.sde.equation import Sde
from levysim.sde.state import State

_STEPS = 2**20  # additions by a grid's steps. Those of a finer grid mostly cancel.
_MOST_TRIGGERINGS = 2**15  # of an event on a condition. More are refused as endless.
_MOST_OF_A_JUMP = 1e-3  # no allowance may reach towards the lattice's next point
# Over this many allowances a slope changes a value as many times more, and a step no more at all.
_FURTHER = 1000
# A passage's allowance over the time that the drift takes to cross that of the state at x0. It
# leaves room for a state that has grown since, and for a condition that scales it.
_ROOM_IN_TIME = 16
_PASSAGE_ALLOWANCES = (1e-9, 1e-4)  # the least and the most, as shares of the horizon
_SPARE_DEVIATIONS = 10  # a Poisson count stays below its mean, this many SDs, and 10 more


def with_exact_ties(sde: Sde, quantities: list[Quantity]) -> tuple[Sde, list[Quantity]]:
    """Return the equation and the quantities with allowances wherever rounding can break a tie."""
    with np.errstate(all="ignore"):
        summations = {
            variable: _Summation(sde, index) for index, variable in enumerate(sde.variables)
        }
        on_lattices = {
            name: state.allowance(Expression(name))
            for name, state in summations.items()
            if state.is_on_a_lattice
        }
        quantities = [_quantity_with_allowances(each, summations, sde) for each in quantities]
        if on_lattices:
            sde = _equation_with_allowances(sde, on_lattices)
        return sde, quantities


@dataclass(frozen=True)
class _Summation:
    """The floating-point summation of one state's increments, and its rounding error."""

    sde: Sde
    index: int

    @property
    def state(self) -> State:
        return self.sde.states[self.index]

    @property
    def variable(self) -> str:
        return self.sde.variables[self.index]

    @cached_property
    def _drivers(self) -> list[tuple[Expression, Measure]]:
        """These are the coefficient and the measure of each driver that moves the state."""
        by_driver = ((term.coefficients[self.index], term.measure) for term in self.sde.jump_terms)
        return [(jump, measure) for jump, measure in by_driver if jump != ZERO and any(measure)]

    @cached_property
    def _jump_rate(self) -> float:
        return sum(measure.mass for _, measure in self._drivers)

    @cached_property
    def has_atoms(self) -> bool:
        """This holds if X(T) can equal a typed number with positive probability."""
        if not (self._is_free_of_noise and self.state.drift.is_piecewise_constant_in("t")):
            return False
        # A velocity must rest between its jumps, as that of a telegraph process does.
        others = (_Summation(self.sde, self.sde.variables.index(name)) for name in self._velocities)
        return all(other._is_free_of_noise and not other._moves_between_jumps for other in others)

    @property
    def _velocities(self) -> list[str]:
        """The drift depends on these states other than through conditions."""
        drift = self.state.drift
        return [name for name in states_in(drift) if not drift.is_piecewise_constant_in(name)]

    @property
    def _is_free_of_noise(self) -> bool:
        """This holds if the state just follows its drift between finitely many jumps."""
        diffuses = any(part.state == self.index for part in self.sde.diffusions)
        return not diffuses and math.isfinite(self._jump_rate)

    @property
    def known_speed(self) -> float | None:
        """This is the drift, if it is constant and only the path without jumps can tie."""
        has_other_ties = self._drivers and (self.is_on_a_lattice or self.state.compensated_up_to)
        has_changes = self.sde.events or self.state.is_reflected
        return None if has_other_ties or has_changes else self.state.drift.constant

    @property
    def allowance_in_time(self) -> float:
        """This is the time in which the drift crosses the allowance, or 0 if nothing drifts."""
        if not self._moves_between_jumps:
            return 0.0
        speed = self._speed or self._total_variation / self.sde.horizon
        return float(self.allowance(X).on_grid(x=self.state.x0) / speed)

    @cached_property
    def is_on_a_lattice(self) -> bool:
        """This holds if it still has atoms after jumps, so that extremes and passages can tie."""
        if not self.has_atoms:
            return False
        for jump, measure in self._drivers:
            is_capped = any("z" in kink.level_set.variables for kink in kinks(jump))
            if _has_fixed_sizes(measure) or is_capped or "z" not in jump.variables:
                return True
        return not self._drivers

    def may_tie_without_jumps(self, quantity: Quantity) -> bool:
        """Return whether the drift alone may bring a path just to a threshold, at a date or T."""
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
        """These are the probed |c| that jumps add. A c in proportion to x is probed at x = 0."""
        found = [np.empty(0)]
        for jump, measure in self._drivers:
            points: States = self.sde.probe.columns(axes=2)
            if not jump.is_piecewise_constant_in(self.variable):
                points = {**points, self.variable: self.state.clipped(np.zeros((1, 1, 1)))}
            found.append(self.sde.probe.jumps(jump, measure, points).ravel())
        jumps = np.concatenate(found)
        return np.abs(jumps[np.isfinite(jumps) & (jumps != 0)])

    @cached_property
    def _moves_between_jumps(self) -> bool:
        return self.state.drift != ZERO or bool(self._drivers and self.state.compensated_up_to)

    @cached_property
    def _is_exact(self) -> bool:
        """This holds if the state only ever adds up numbers that floats hold exactly."""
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
        """This bounds the number of jumps and events on one path, all but surely."""
        expected = self._jump_rate * self.sde.horizon
        count = expected + _SPARE_DEVIATIONS * math.sqrt(expected) + _SPARE_DEVIATIONS
        count += sum(len(event.times) or _MOST_TRIGGERINGS for event in self.sde.events)
        # Caps may yet be raised. But a drifting state lies between the lattice's points, where so
        # wide an allowance would move its thresholds. It has that for its steps instead.
        if self.sde.intensities and not self._moves_between_jumps:
            count += _STEPS
        return count

    @property
    def _speed(self) -> float:
        """This is the largest |drift| near the start."""
        probe = self.sde.probe
        # The probe's other points know nothing of a velocity's units.
        points = probe.points | {name: probe.start[name] for name in self._velocities}
        drifts = self.state.drift.on_grid(t=probe.representative_times[:, None], **points)
        return np.abs(drifts[np.isfinite(drifts)]).max(initial=0.0)

    @property
    def _total_variation(self) -> float:
        """This is about the total variation of a path."""
        # Off a lattice only the path without jumps can tie, and it feels just their mean.
        # The least probed size is a common one.
        typical = np.max if self.is_on_a_lattice else np.min
        jump = typical(self._jumps) if len(self._jumps) else 0.0
        return float(self._most_jumps * jump + self.sde.horizon * self._speed)

    def allowance(self, state: Expression) -> Expression:
        """Return n ε (|x| + total variation), which bounds the rounding error of n additions.

        Here ε is the precision of a float. On a lattice, the bound stays far below the least jump.
        """
        if not self.has_atoms or self._is_exact:
            return ZERO
        additions = self._most_jumps
        if self._moves_between_jumps:
            additions += _STEPS
        share = EPSILON * additions
        size = apply("add", apply("absolute", state), Expression(self._total_variation))
        allowance = apply("multiply", Expression(share), size)
        if self.is_on_a_lattice and len(self._jumps):
            most = Expression(_MOST_OF_A_JUMP * float(self._jumps.min()))
            return apply("minimum", allowance, most)
        return allowance


def _quantity_with_allowances(
    quantity: Quantity, summations: Mapping[str, _Summation], sde: Sde
) -> Quantity:
    """Return the quantity with allowances in its expression and in its path functionals."""
    inside = {
        name: state.allowance(Expression(name))
        for name, state in summations.items()
        if state.is_on_a_lattice or state.may_tie_without_jumps(quantity)
    }

    def allowances_with(functionals: Mapping[str, Functional]) -> Allowances:
        allowances = dict(inside)
        for name, functional in functionals.items():
            if not isinstance(functional, First):
                allowances |= _of_a_functional(
                    Expression(name), functional, inside, summations, sde
                )
        return allowances

    def with_allowances(functional: Functional) -> Functional:
        of = allowing_for_ties(functional.of, allowances_with(functional.inner_by_variable))
        return replace(functional, of=of, inner=tuple(map(with_allowances, functional.inner)))

    allowances = dict(allowances_with(quantity.functional_by_name))
    for name, functional in quantity.functional_by_name.items():
        if isinstance(functional, First):
            deadlines = np.array([*quantity.deadlines[name], sde.horizon])
            allowances |= _of_a_passage(name, functional, deadlines, summations, sde)
    expression = allowing_for_ties(quantity.expression, allowances)
    functionals = tuple(map(with_allowances, quantity.functionals))
    return replace(quantity, expression=expression, functionals=functionals)


def _of_a_passage(
    name: str, passage: First, deadlines: Floats, summations: Mapping[str, _Summation], sde: Sde
) -> Allowances:
    """Return the allowance of a passage time, if a drift can meet a deadline exactly."""
    condition = passage.without_functionals
    states = {variable: summations[variable] for variable in states_in(condition)}
    if not all(state.has_atoms for state in states.values()):
        return {}
    longest = max((state.allowance_in_time for state in states.values()), default=0.0)
    if not longest and "t" not in condition.variables:
        return {}  # it comes with a jump, and so at a node
    share = np.clip(_ROOM_IN_TIME * longest / sde.horizon, *_PASSAGE_ALLOWANCES)
    allowance = float(share * sde.horizon)

    if all(state.known_speed is not None for state in states.values()):
        t = deadlines + np.array([[-allowance], [allowance]])
        lines = {key: state.state.x0 + state.known_speed * t for key, state in states.items()}
        before, after = condition.on_grid(t=t, **lines)
        if (before == after).all():
            return {}
    return {name: Expression(allowance)}


def _of_a_functional(
    variable: Expression,
    functional: Functional,
    inside: Allowances,
    summations: Mapping[str, _Summation],
    sde: Sde,
) -> Allowances:
    """Return a functional's allowance if it can tie. A mean of conditions has its own lattice."""
    of = functional.without_functionals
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
    allowance = apply("multiply", share, apply("absolute", variable)) if additions else ZERO
    if of.head in inside and not isinstance(functional, Integral):
        allowance = sum_of(allowance, summations[str(of.head)].allowance(variable))
    elif inside:  # the states along the path are not kept, so those around x0 stand in
        at_probes = allowance_of(of, inside).on_grid(t=0.0, **sde.probe.points)
        typical = Expression(float(np.median(np.nan_to_num(at_probes, posinf=0.0))))
        allowance = sum_of(allowance, typical)
    return {str(variable.head): allowance}


def _equation_with_allowances(sde: Sde, of_states: Allowances) -> Sde:
    """Return the equation with allowances in its coefficients, intensities, events and stop."""

    def with_allowances(
        coefficients: tuple[Expression, ...], known: Allowances
    ) -> tuple[Expression, ...]:
        return tuple(allowing_for_ties(coefficient, known) for coefficient in coefficients)

    states = [
        replace(state, drift=allowing_for_ties(state.drift, of_states)) for state in sde.states
    ]
    motions = [
        replace(motion, coefficients=with_allowances(motion.coefficients, of_states))
        for motion in sde.brownian_terms
    ]
    terms = []
    for term in sde.jump_terms:
        of_a_jump = {**of_states, "z": ZERO} if _has_fixed_sizes(term.measure) else of_states
        intensity = term.intensity and replace(
            term.intensity, expression=allowing_for_ties(term.intensity.expression, of_states)
        )
        coefficients = with_allowances(term.coefficients, of_a_jump)
        terms.append(replace(term, coefficients=coefficients, intensity=intensity))
    events = []
    for event in sde.events:
        changes = (
            (variable, allowing_for_ties(value, of_states)) for variable, value in event.changes
        )
        condition = event.condition and allowing_for_ties(event.condition, of_states)
        events.append(replace(event, changes=tuple(changes), condition=condition))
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
