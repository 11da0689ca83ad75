"""An equation, as states and terms:

    dX_i = a_i(t, X) dt + Σ_j b_ij(t, X) dB_j + Σ_d ∫ c_id(t, X-, z) Ñ_d(dt, dz).

A term is one noise with a coefficient for each state. All noises are independent: a correlation of
Brownian motions is folded into their coefficients. Besides its terms, a path obeys its walls
(`reflection`), its `events`, and the condition at which it ends (`stopping`).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from levysim.arrays import Lanes
from levysim.errors import Key
from levysim.model import drift_slopes
from levysim.model.events import Calendar, Event
from levysim.model.expressions.factoring import CONSTANT, separate
from levysim.model.expressions.tree import ZERO, Expression, X
from levysim.model.expressions.variables import STATE_VARIABLES, States, states_in
from levysim.model.intensity import Intensity
from levysim.model.jump_coefficient import JumpCoefficient, Shape, power_near_zero
from levysim.model.measures import Measure, scaled
from levysim.model.measures.several import Measures
from levysim.model.probe import Probe
from levysim.model.state import State, within


class Coefficient(NamedTuple):
    key: Key  # where it was typed
    state: int
    expression: Expression

    @property
    def name(self) -> str:
        return ".".join(self.key)


@dataclass(frozen=True)
class BrownianTerm:
    name: str
    coefficients: tuple[Expression, ...]  # by state


@dataclass(frozen=True)
class JumpTerm:
    name: str  # of the driver, or "" for the config's `measure`
    measure: Measure  # that from which jumps are drawn: with an intensity, it is at the cap
    coefficients: tuple[Expression, ...]  # by state
    intensity: Intensity | None = None

    def capped_at(self, cap: float) -> "JumpTerm":
        assert self.intensity
        usual_share = min(self.intensity.usual_share * self.intensity.cap / cap, 1.0)
        intensity = replace(self.intensity, cap=cap, usual_share=usual_share)
        return replace(self, measure=scaled(intensity.unscaled, cap), intensity=intensity)

    @property
    def usual_share(self) -> float:
        """Of the drawn jumps, about those that paths take."""
        return self.intensity.usual_share if self.intensity else 1.0

    @property
    def key(self) -> Key:
        return ("drivers", self.name) if self.name else ("measure",)


@dataclass(frozen=True)
class Sde:
    """Time runs from 0 to `horizon`, in the coefficients too. People add `t0` to it."""

    states: tuple[State, ...]
    brownian_terms: tuple[BrownianTerm, ...]
    jump_terms: tuple[JumpTerm, ...]  # at least one, though its measure may have no mass
    horizon: float = 1.0
    t0: float = 0.0
    observed: Expression = X  # of t and the states: `run` measures its gap
    is_plain: bool = True  # whether it was typed as one state x, without `states`
    stop: Expression | None = None  # a condition of t and the states, at which a path ends
    events: tuple[Event, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        """Those of the states."""
        return STATE_VARIABLES[: len(self.states)]

    @property
    def variables_by_name(self) -> dict[str, str]:
        return {state.name: name for name, state in zip(self.variables, self.states, strict=True)}

    @property
    def start(self) -> dict[str, float]:
        """x0, by variable. A random start gives a typical value."""
        return {name: state.x0 for name, state in zip(self.variables, self.states, strict=True)}

    @property
    def x0(self) -> float:
        """The first state's. Programs read it as `study.sde.x0`."""
        return self.states[0].x0

    @property
    def has_random_start(self) -> bool:
        return any(state.random_start for state in self.states)

    @property
    def has_diffusion(self) -> bool:
        return bool(self.brownian_terms)

    @property
    def has_walls(self) -> bool:
        return any(state.is_reflected for state in self.states)

    @property
    def has_boundaries(self) -> bool:
        """Whether the path itself depends on its extremes between nodes."""
        return self.stop is not None or self.has_walls

    @cached_property
    def intensities(self) -> dict[int, Intensity]:
        """By the place of the driver, for those that have one."""
        by_driver = enumerate(self.jump_terms)
        return {driver: term.intensity for driver, term in by_driver if term.intensity}

    @property
    def thins_small_jumps(self) -> bool:
        """Whether a driver with infinitely many jumps has an intensity."""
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

    def clipped(self, values: States) -> States:
        """The states as coefficients, readings and output see them: inside their bounds."""
        return {
            name: state.clipped(values[name])
            for name, state in zip(self.variables, self.states, strict=True)
        }

    def within_walls(self, values: States) -> dict[str, Lanes]:
        """A jump or an event that would cross a wall ends on it."""
        return {
            name: within(state.walls, values[name])
            for name, state in zip(self.variables, self.states, strict=True)
        }

    def after_events(self, t: Lanes, occasion: Lanes, values: States) -> States:
        """The events of that occasion, one after the other."""
        for place, event in enumerate(self.events):
            happens = self.calendar.includes(place, occasion)
            values = self.within_walls(event.after(t, self.clipped(values), happens, values))
        return values

    def key(self, state: int, field: str) -> Key:
        """Where this field of a state is typed."""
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
        """A point as "S = 100, v = 0.04": in the states of `expression`, if it has any."""
        variables = (expression and states_in(expression)) or self.variables
        return ", ".join(f"{self.name_of(name)} = {point[name]:{form}}" for name in variables)

    @cached_property
    def drifts(self) -> tuple[Coefficient, ...]:
        return tuple(
            Coefficient(self.key(place, "drift"), place, state.drift)
            for place, state in enumerate(self.states)
        )

    @cached_property
    def diffusions(self) -> tuple[Coefficient, ...]:
        """Those that are not 0."""
        return tuple(
            Coefficient(self.key(place, "diffusion"), place, expression)
            for term in self.brownian_terms
            for place, expression in enumerate(term.coefficients)
            if expression != ZERO
        )

    @property
    def continuous_coefficients(self) -> tuple[Coefficient, ...]:
        return (*self.drifts, *self.diffusions)

    @cached_property
    def jump_coefficients(self) -> tuple[JumpCoefficient, ...]:
        """Those that are not 0, by driver and then by state."""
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
        """Whether each c is g(t) f(x) k(z)."""
        return all(coefficient.is_separable for coefficient in self.jump_coefficients)

    @property
    def singularity(self) -> float:
        """The largest sigma in c ~ t^(-sigma) at t = 0; 0 if each c is bounded."""
        return max((jump.singularity for jump in self.jump_coefficients), default=0.0)

    @cached_property
    def shapes(self) -> tuple[tuple[Shape, ...], ...]:
        """For each driver, the different shapes of its coefficients.

        The first *leads*: it is the largest near z = 0, and so has most of the small jumps'
        variance.
        """
        by_driver: list[dict[Shape, None]] = [{} for _ in self.jump_terms]
        for coefficient in self.jump_coefficients:
            by_driver[coefficient.driver][coefficient.shape] = None
        return tuple(
            tuple(sorted(shapes, key=partial(power_near_zero, term.measure)))
            for term, shapes in zip(self.jump_terms, by_driver, strict=True)
        )

    @cached_property
    def has_steep_drift(self) -> bool:
        return drift_slopes.is_steep(self.probe)

    @cached_property
    def memory_rate(self) -> float:
        return drift_slopes.memory_rate(self.probe)
