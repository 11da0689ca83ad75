"""An equation's coefficients along the pilot's paths, as one grid's step applies them.

Their slopes are taken by differences, over about the distance that paths move. A `state` is a place
in the equation, and an `x` has all states, with the shape (states, intervals, paths).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from levysim.analysis.remembering import Remembering
from levysim.arrays import Floats
from levysim.engines.drifts import StepKind, applied_drift, damping
from levysim.engines.parts import Grid, Response
from levysim.model.expressions.tree import Expression
from levysim.model.expressions.variables import States
from levysim.model.influence import Places, read_by
from levysim.model.integrals.driver import ShapeProcess
from levysim.model.sde import Sde
from levysim.runs.pilot import Trail
from levysim.study.method_plan import MethodPlan

_LEAST_REACH = 1e-6  # of a difference, as a share of x, so that it keeps about ten digits

Field = Callable[[Floats], Floats]  # from an x to an array of (intervals, paths)


class Shaking(NamedTuple):
    """What one noise does to one state."""

    factor: Field
    variance_rate: Floats | float  # of the noise that the factor multiplies
    process: ShapeProcess | None = None  # whose small jumps that noise is


@dataclass(frozen=True, eq=False)
class Local(Remembering):
    """One grid's step, at each node of its trail but the last. Arrays are (intervals, paths)."""

    plan: MethodPlan
    grid: int  # 0 is the benchmark
    trail: Trail

    @property
    def sde(self) -> Sde:
        return self.plan.scheme.sde

    @property
    def _grid(self) -> Grid:
        return self.plan.scheme.grids[self.grid]

    @property
    def x(self) -> Floats:
        return self.trail.states[:, :-1]

    @property
    def t(self) -> Floats:
        return self.trail.times[:-1, None]

    @property
    def durations(self) -> Floats:
        return np.diff(self.trail.times)[:, None]

    @property
    def midpoints(self) -> Floats:
        return self.t + self.durations / 2

    @cached_property
    def step(self) -> float:
        """The grid's mean step, with jumps as nodes. An interval may hold many steps."""
        return self._grid.cutting.mean_step(self.sde.measures, self.sde.horizon, 2**self._grid.k)

    def point(self, x: Floats) -> States:
        """As the coefficients see it: by variable, and inside the bounds."""
        return self.sde.clipped(dict(zip(self.sde.variables, x, strict=True)))

    # The jumps

    def responses(self, state: int) -> list[Response]:
        return [part for part in self.plan.scheme.active_responses if part.state == state]

    @cached_property
    def _elapsed_clocks(self) -> Floats:
        """(intervals, clocks)"""
        return np.diff(self._grid.clocks.table(self.trail.times), axis=0)

    def _factor_and_compensator(self, response: Response, x: Floats) -> tuple[Floats, Floats]:
        """The compensator is that of a whole interval."""
        factor = response.factor.on_grid(t=self.midpoints, **self.point(x))
        if response.rule is None:
            return factor, factor * self._elapsed_clocks[:, [response.compensator]]
        quadrature, state = self.plan.scheme.rules[response.rule]
        weights = self._grid.weights[response.rule]
        slope, mean = quadrature.step(weights, x[state], self.t, self.t + self.durations)
        return factor * slope, factor * mean

    def jump_factor(self, response: Response, x: Floats) -> Floats:
        """What multiplies the small jumps of the response's shape."""
        factor, _ = self._factor_and_compensator(response, x)
        return factor

    def compensator_rate(self, state: int, x: Floats) -> Floats:
        total = np.zeros(x.shape[1:])
        for response in self.responses(state):
            _, compensator = self._factor_and_compensator(response, x)
            total += compensator
        return total / self.durations

    # The whole step

    @property
    def kind(self) -> StepKind:
        return self.plan.scheme.treatment(is_benchmark=self.grid == 0).step

    def with_step(self, kind: StepKind) -> "Local":
        """Another kind of step, at the same states."""
        return Local(self.plan.with_step(kind), self.grid, self.trail)

    def damping(self, state: int, x: Floats, t: Floats | float) -> Floats:
        """The rate d by which the step divides the drift, as 1 + d h."""
        drift, variable = self.sde.states[state].drift, self.sde.variables[state]
        rate = damping(self.kind, drift, variable, t, self.point(x))
        return np.broadcast_to(rate, x.shape[1:])

    def drift(self, state: int, x: Floats) -> Floats:
        """As the step applies it."""
        expression, variable = self.sde.states[state].drift, self.sde.variables[state]
        drift = applied_drift(self.kind, expression, variable, self.t, self.point(x), self.step)
        # 0 x gives it the shape of x, and leaves it undefined on a path that has failed.
        return (drift * self.step + 0 * x[state]) / self.step

    def velocity(self, state: int, x: Floats) -> Floats:
        """What a step adds to a state for each unit of time, apart from noise."""
        return self.drift(state, x) - self.compensator_rate(state, x)

    def _diffusion(self, coefficient: Expression, x: Floats) -> Floats:
        return coefficient.on_grid(t=self.t, **self.point(x))

    def shakings(self, state: int) -> list[Shaking]:
        """One for each Brownian motion and driver that the state feels. They are independent."""
        found = [
            Shaking(partial(self._diffusion, diffusion.expression), variance_rate=1.0)
            for diffusion in self.sde.diffusions
            if diffusion.state == state
        ]
        for response in self.responses(state):
            process = self.plan.driving.process_of[response]
            variance_rate = process.variance_rate(self._grid.cutting, self.midpoints)
            found.append(Shaking(partial(self.jump_factor, response), variance_rate, process))
        return found

    # Slopes

    @cached_property
    def reach(self) -> Floats:
        """To either side of x, for a slope: half of the paths' median move in each interval."""
        moves = np.abs(np.diff(self.trail.states, axis=1))
        moves = np.where(np.isfinite(moves), moves, 0.0)
        typical_move = np.median(moves, axis=-1, keepdims=True)
        return np.maximum(typical_move / 2, _LEAST_REACH * np.abs(self.x))

    def slope(self, field: Field, along: int) -> Floats:
        """In one state, over about as far as paths move, so that a kink does not dominate."""
        reach = self.reach[along]
        rise = field(moved(self.x, along, reach)) - field(moved(self.x, along, -reach))
        slopes = rise / (2 * reach)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def jacobian(self, of_a_state: Callable[[int, Floats], Floats], states: Places) -> Floats:
        """Of `drift` or `velocity`, among these states: (intervals, paths, states, states)."""
        slopes = np.zeros((*self.x.shape[1:], len(states), len(states)))
        for row, state in enumerate(states):
            read = read_by(self.sde, state)
            for column, along in enumerate(states):
                if along in read:
                    slopes[..., row, column] = self.slope(partial(of_a_state, state), along)
        return slopes

    def spreading_rate(self, shakings: Sequence[Shaking], along: int) -> Floats:
        """The variance that these add to their state's gap, for a unit gap in the state `along`."""
        total = np.zeros(self.x.shape[1:])
        for shaking in shakings:
            total += self.slope(shaking.factor, along) ** 2 * shaking.variance_rate
        return total


def moved(x: Floats, state: int, distance: Floats) -> Floats:
    """A copy of x, in which one state has moved."""
    copy = x.copy()
    copy[state] += distance
    return copy
