"""The stochastic differential equation, as states and terms:

    dX_i = a_i(t, X) dt + Σ_j b_ij(t, X) dB_j + Σ_d ∫ c_id(t, X-, z) Ñ_d(dt, dz).

Each B_j is a Brownian motion. Each *driver* d is a Poisson random measure N_d with the Lévy measure
ν_d, and Ñ_d = N_d - ν_d(dz) dt is its compensated form. A state may compensate only the small
jumps, or none: see `State.compensated_up_to`.

A *term* is one noise with a coefficient for each state. All noises are independent: a correlation
of Brownian motions is folded into their coefficients. Besides its terms, a path obeys its
reflecting walls (`reflection`), its `events`, and the condition at which it ends (`stopping`).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from levysim.arrays import Lanes
from levysim.errors import Key
from levysim.expressions.factoring import CONSTANT, separate
from levysim.expressions.tree import STATE_VARIABLES, ZERO, Expression, States, X, states_in
from levysim.measures.algebra import labelled, scaled
from levysim.measures.measure import Measure, Measures
from levysim.sde.events import Calendar, Event
from levysim.sde.jump_coefficient import JumpCoefficient, Shape
from levysim.sde.probe import Probe, is_steep, memory_rate, power_near_zero
from levysim.sde.state import State, within
from levysim.sde.thinning import Intensity


class Coefficient(NamedTuple):
    """One state's drift a_i, or its diffusion b_ij on one Brownian motion."""

    key: Key  # where it was typed
    state: int
    expression: Expression

    @property
    def name(self) -> str:
        return ".".join(self.key)


@dataclass(frozen=True)
class BrownianTerm:
    """One Brownian motion B_j, with its coefficients b_ij."""

    name: str
    coefficients: tuple[Expression, ...]  # by state


@dataclass(frozen=True)
class JumpTerm:
    """One driver N_d, with its Lévy measure ν_d and its coefficients c_id."""

    name: str  # of the driver, or "" for the config's `measure`
    measure: Measure  # from which jumps are drawn. With an intensity, it is cap × ν.
    coefficients: tuple[Expression, ...]  # by state
    intensity: Intensity | None = None

    def capped_at(self, cap: float) -> "JumpTerm":
        """Return the same term with its jumps drawn from cap × ν, to be thinned."""
        assert self.intensity
        usual_share = min(self.intensity.usual_share * self.intensity.cap / cap, 1.0)
        intensity = replace(self.intensity, cap=cap, usual_share=usual_share)
        return replace(self, measure=scaled(intensity.unscaled, cap), intensity=intensity)

    @property
    def usual_share(self) -> float:
        """This is about the share of the drawn jumps that thinning accepts."""
        return self.intensity.usual_share if self.intensity else 1.0

    @property
    def key(self) -> Key:
        return ("drivers", self.name) if self.name else ("measure",)


@dataclass(frozen=True)
class Sde:
    """An equation on [0, horizon]. Times that the user types or reads are later by `t0`."""

    states: tuple[State, ...]
    brownian_terms: tuple[BrownianTerm, ...]
    jump_terms: tuple[JumpTerm, ...]  # at least one, though its measure may have no mass
    horizon: float = 1.0
    t0: float = 0.0
    observed: Expression = X  # of t and the states: `run` measures its error
    is_plain: bool = True  # whether it was typed as one state x, without `states`
    stop: Expression | None = None  # a condition of t and the states, at which a path ends
    events: tuple[Event, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        """Expressions call the states by these names: x, x2, x3, and so on."""
        return STATE_VARIABLES[: len(self.states)]

    @property
    def variables_by_name(self) -> dict[str, str]:
        return {state.name: name for name, state in zip(self.variables, self.states, strict=True)}

    @property
    def start(self) -> dict[str, float]:
        """The start is x0 by variable, with a typical value where it is random."""
        return {name: state.x0 for name, state in zip(self.variables, self.states, strict=True)}

    @property
    def has_random_start(self) -> bool:
        return any(state.random_start for state in self.states)

    @property
    def has_diffusion(self) -> bool:
        return bool(self.brownian_terms)

    @property
    def is_random(self) -> bool:
        return bool(self.has_diffusion or self.has_random_start or any(self.measures))

    @property
    def has_boundaries(self) -> bool:
        """With a condition or a wall, the path depends on its own extremes between nodes."""
        return bool(self.conditions) or any(state.is_reflected for state in self.states)

    @cached_property
    def triggered_events(self) -> tuple[Event, ...]:
        """These events act on a condition."""
        return tuple(event for event in self.events if event.condition)

    @property
    def triggers(self) -> tuple[Expression, ...]:
        """These are the conditions of the `triggered_events`."""
        return tuple(event.condition for event in self.events if event.condition)

    @property
    def conditions(self) -> tuple[Expression, ...]:
        """These are the stop and the `triggers`."""
        return (self.stop, *self.triggers) if self.stop else self.triggers

    @cached_property
    def intensities(self) -> dict[int, Intensity]:
        """The intensities are keyed by the index of their driver, if it has one."""
        by_driver = enumerate(self.jump_terms)
        return {driver: term.intensity for driver, term in by_driver if term.intensity}

    @property
    def subordinators(self) -> frozenset[int]:
        """These drivers have infinitely many jumps of one sign, uncompensated in some state."""
        return frozenset(
            jump.driver
            for jump in self.jump_coefficients
            if jump.is_one_sided_and_raw and math.isinf(jump.measure.mass)
        )

    @property
    def thins_small_jumps(self) -> bool:
        """This holds if a driver with infinitely many jumps has an intensity."""
        return any(math.isinf(intensity.unscaled.mass) for intensity in self.intensities.values())

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.events)

    @cached_property
    def measures(self) -> Measures:
        return Measures(tuple(term.measure for term in self.jump_terms))

    @cached_property
    def probe(self) -> Probe:
        coefficients = [state.drift for state in self.states]
        for motion in self.brownian_terms:
            coefficients += motion.coefficients
        for term in self.jump_terms:
            coefficients += term.coefficients
        coefficients += [intensity.expression for intensity in self.intensities.values()]
        return Probe(self.states, self.horizon, tuple(coefficients))

    @property
    def has_intensity_in_time(self) -> bool:
        """Such an intensity is part of its measure, and is not among the `intensities`."""
        return any(side.intensity for _, side in self.measures)

    @property
    def with_labelled_sides(self) -> "Sde":
        """This is the same equation, for a cutting that must tell its sides apart."""
        terms = []
        for driver, term in enumerate(self.jump_terms):
            intensity = term.intensity
            if intensity:
                intensity = replace(intensity, unscaled=labelled(intensity.unscaled, driver))
            terms.append(replace(term, measure=labelled(term.measure, driver), intensity=intensity))
        return replace(self, jump_terms=tuple(terms))

    def clipped(self, values: States) -> States:
        """Return the states inside their bounds, as coefficients and path functionals see them."""
        return {
            name: state.clipped(values[name])
            for name, state in zip(self.variables, self.states, strict=True)
        }

    def within_walls(self, values: States) -> dict[str, Lanes]:
        """Return the states inside their walls: a jump or an event that crosses one ends on it."""
        return {
            name: within(state.walls, values[name])
            for name, state in zip(self.variables, self.states, strict=True)
        }

    def after_events(self, t: Lanes, event_set: Lanes, values: States) -> States:
        """Return the states after the events of that set, applied in order."""
        for index, event in enumerate(self.events):
            if event.times:
                happens = self.calendar.includes(index, event_set)
                values = self.within_walls(event.after(t, self.clipped(values), happens, values))
        return values

    def key(self, state: int, field: str) -> Key:
        """Return the config key of this field of a state."""
        if self.is_plain:
            return ("sde", field)
        return ("sde", "states", self.states[state].name, field)

    def key_of(self, jump: JumpCoefficient) -> Key:
        driver = self.jump_terms[jump.driver].name
        key = self.key(jump.state, "jump")
        return (*key, driver) if driver else key

    def name_of(self, variable: str) -> str:
        return self.states[STATE_VARIABLES.index(variable)].name

    def named(self, point: States, expression: Expression | None = None, form: str = "g") -> str:
        """Write a point as "S = 100, v = 0.04", in the states of `expression` if it has any."""
        variables = (expression and states_in(expression)) or self.variables
        return ", ".join(f"{self.name_of(name)} = {point[name]:{form}}" for name in variables)

    @cached_property
    def diffusions(self) -> tuple[Coefficient, ...]:
        """These are the b_ij that are not 0, by Brownian motion and then by state."""
        return tuple(
            Coefficient(self.key(index, "diffusion"), index, expression)
            for term in self.brownian_terms
            for index, expression in enumerate(term.coefficients)
            if expression != ZERO
        )

    @cached_property
    def continuous_coefficients(self) -> tuple[Coefficient, ...]:
        """These are all drifts a_i, and then the `diffusions`."""
        drifts = (
            Coefficient(self.key(index, "drift"), index, state.drift)
            for index, state in enumerate(self.states)
        )
        return (*drifts, *self.diffusions)

    @cached_property
    def jump_coefficients(self) -> tuple[JumpCoefficient, ...]:
        """These are the c_id that are not 0, by driver and then by state."""
        found = []
        for driver, term in enumerate(self.jump_terms):
            for state, expression in enumerate(term.coefficients):
                if separate(expression).get(CONSTANT) != ZERO:
                    found.append(
                        JumpCoefficient(expression, state, driver, term.measure, self.probe)
                    )
        return tuple(found)

    @property
    def is_separable(self) -> bool:
        """This holds if each c factors as g(t) f(x) k(z)."""
        return all(coefficient.is_separable for coefficient in self.jump_coefficients)

    @property
    def singularity(self) -> float:
        """This is the largest σ in c ~ t^(-σ) as t → 0, and 0 if each c is bounded."""
        return max((jump.singularity for jump in self.jump_coefficients), default=0.0)

    @cached_property
    def shapes(self) -> tuple[tuple[Shape, ...], ...]:
        """These are the different shapes g(t) k(z) of each driver's coefficients.

        The first is the *leading* shape. It is the largest near z = 0, and so has most of the small
        jumps' variance.
        """
        by_driver: list[dict[Shape, None]] = [{} for _ in self.jump_terms]
        for coefficient in self.jump_coefficients:
            by_driver[coefficient.driver][coefficient.shape] = None
        return tuple(
            tuple(sorted(shapes, key=lambda shape: power_near_zero(shape.k, term.measure)))
            for term, shapes in zip(self.jump_terms, by_driver, strict=True)
        )

    @cached_property
    def has_steep_drift(self) -> bool:
        """A drift is steep if it grows superlinearly, so that Euler's step may be unstable."""
        return is_steep(self.probe)

    @cached_property
    def memory_rate(self) -> float:
        """This is about the rate at which the drift makes a path forget its past."""
        return memory_rate(self.probe)
