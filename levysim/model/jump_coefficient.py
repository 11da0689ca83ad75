"""A jump coefficient c(t, x, z), taken apart for its integrals over z and t.

Between its large jumps, a step needs the variance of c's small jumps and the compensator of its
large ones. It writes c = g(t) `outer_factor` `integrand`, and reads the outer factor once. If the
integrand is a k(z), both integrals are clocks that are tabulated in advance. If not, they take a
quadrature.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.factoring import (
    CONSTANT,
    MIXED,
    SIZE,
    STATE,
    TIME,
    Factors,
    product,
    separate,
)
from levysim.model.expressions.tree import ONE, Expression, X, Z, apply
from levysim.model.expressions.variables import STATE_VARIABLES, in_x, states_in
from levysim.model.integrals.powers import exponent_near
from levysim.model.measures import Measure
from levysim.model.probe import Probe

# Below this share of the largest probed state, c(t, x, 0) is rounding, as in exp(log(x) + z) - x.
_ROUNDING_AT_ZERO = 1e-12
# A shape's power of z is read between this size and this multiple of it.
_SMALL_SIZE = 1e-6
_SIZE_RATIO = 16.0


class Shape(NamedTuple):
    """g(t) k(z). Coefficients of one driver that have the same shape share their small jumps."""

    g: Expression
    k: Expression


def power_near_zero(measure: Measure, shape: Shape) -> float:
    """The q in |k(z)| ~ |z|^q, to one decimal, so that curvature decides nothing."""

    def size(radius: Floats) -> Floats:
        on_sides = [np.abs(shape.k.on_grid(z=sign * radius)) for sign, _ in measure]
        return np.fmax.reduce([0 * radius, *on_sides])

    exponent = exponent_near(size, _SMALL_SIZE, _SIZE_RATIO)
    return round(float(np.nan_to_num(exponent, nan=np.inf)), 1)


@dataclass(frozen=True, eq=False)
class Integrand:
    """What a quadrature needs of a coefficient. Its expressions call their one state x."""

    integrand: Expression
    time_factor: Expression
    without_time_factor: Expression  # the integrand, with the outer factor if that is in x too
    order: int  # 1 if c vanishes at z = 0, and 0 if not
    compensated_up_to: float
    horizon: float
    probe_states: Floats
    probe_times: Floats
    starts: Floats


@dataclass(frozen=True)
class JumpCoefficient:
    """How one driver's jumps act on one state."""

    expression: Expression
    state: int  # the places of both in the equation
    driver: int
    measure: Measure
    probe: Probe

    @property
    def compensated_up_to(self) -> float:
        return self.probe.states[self.state].compensated_up_to

    @cached_property
    def _factors(self) -> Factors:
        factors = separate(self.expression)
        if MIXED in factors and (sigma := self.probe.singularity(factors[MIXED])):
            # Steps read the mixed factor at their midpoint, so its singularity moves into g.
            for kind, exponent in ((TIME, -sigma), (MIXED, sigma)):
                power = apply("power", Expression("t"), Expression(exponent))
                factors[kind] = apply("multiply", factors.get(kind, ONE), power)
        return factors

    @property
    def is_separable(self) -> bool:
        """Whether c = g(t) f(x) k(z)."""
        return MIXED not in self._factors

    @cached_property
    def time_factor(self) -> Expression:
        """g(t)."""
        return product(self._factors, TIME)

    @cached_property
    def state_factor(self) -> Expression:
        """f(x), with the constant, where c factors."""
        return product(self._factors, CONSTANT, STATE)

    @cached_property
    def size_factor(self) -> Expression:
        """k(z), where c factors."""
        return product(self._factors, SIZE)

    @cached_property
    def without_time_factor(self) -> Expression:
        """c(t, x, z) / g(t)."""
        return product(self._factors, CONSTANT, STATE, SIZE, MIXED)

    @cached_property
    def _inside_integrals(self) -> tuple[str, ...]:
        """The kinds of factor that integrals over z must take in."""
        mixed = self._factors.get(MIXED, ONE)
        if "z" not in mixed.variables:
            return (SIZE,)
        # Tables in a state can hold a factor in that same state at no cost.
        if states_in(mixed) and states_in(mixed) == states_in(self.without_time_factor):
            return (CONSTANT, STATE, SIZE, MIXED)
        return (SIZE, MIXED)

    @cached_property
    def integrand(self) -> Expression:
        return product(self._factors, *self._inside_integrals)

    @cached_property
    def outer_factor(self) -> Expression:
        outside = [kind for kind in (CONSTANT, STATE, MIXED) if kind not in self._inside_integrals]
        return product(self._factors, *outside) if outside else ONE

    @property
    def needs_quadrature(self) -> bool:
        """If a step needs its integrals at all."""
        if len(self.probe.states) > 1:  # a k(z) keeps its own shape, and so its covariances
            return not self.integrand.variables <= {"z"}
        # Clocks would serve any k(z) here too, but would round a stored seed's paths differently.
        return not self.is_separable and self.integrand != Z

    @cached_property
    def singularity(self) -> float:
        """The sigma in c ~ t^(-sigma) at t = 0; 0 for a bounded c."""
        return self.probe.singularity(self.expression)

    @cached_property
    def vanishes_at_zero(self) -> bool:
        """Whether c(t, x, 0) = 0."""
        points = self.probe.points
        at_zero = self.expression.on_grid(t=self.probe.times[:, None], z=0.0, **points)
        largest_state = np.abs(points[STATE_VARIABLES[self.state]]).max()
        return not (np.abs(at_zero) > _ROUNDING_AT_ZERO * largest_state).any()

    @cached_property
    def shape(self) -> Shape:
        """Under a quadrature, it is that of the Gaussian term which each step rescales."""
        if self.needs_quadrature:
            return Shape(self.time_factor, Z if self.vanishes_at_zero else ONE)
        return Shape(self.time_factor, self.size_factor)

    @property
    def integrated_state(self) -> int:
        """The place of the state in an integrand that has at most one."""
        variables = states_in(self.integrand)
        return STATE_VARIABLES.index(variables[0]) if variables else self.state

    @cached_property
    def in_one_state(self) -> Integrand:
        """For an integrand in at most one state. Its x may lie outside that state's bounds."""
        variable = STATE_VARIABLES[self.integrated_state]
        state = self.probe.states[self.integrated_state]
        examined = self.without_time_factor
        if not set(states_in(examined)) <= {variable}:
            examined = self.integrand

        def within_bounds(expression: Expression) -> Expression:
            renamed = in_x(expression)
            return renamed.substituted(x=state.clipped_expression(X))

        return Integrand(
            integrand=within_bounds(self.integrand),
            time_factor=self.time_factor,
            without_time_factor=within_bounds(examined),
            order=int(self.vanishes_at_zero),
            compensated_up_to=self.compensated_up_to,
            horizon=self.probe.horizon,
            probe_states=self.probe.points[variable],
            probe_times=self.probe.times,
            starts=state.starts,
        )
