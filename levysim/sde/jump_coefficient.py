"""A jump coefficient c(t, x, z), factored for its integrals over z and t.

Between its large jumps, a step needs the variance ∫∫ c² dν dt of the small jumps and the
compensator ∫∫ c dν dt of the large ones. It writes c = g(t) × `outer_factor` × `integrand`, and
evaluates the outer factor once. If the integrand is a function k(z), both integrals are tabulated
in advance as functions of time. If not, they take a quadrature over z.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function
from levysim.expressions.factoring import (
    CONSTANT,
    MIXED,
    SIZE,
    STATE,
    TIME,
    Factors,
    product,
    separate,
)
from levysim.expressions.tree import (
    ONE,
    STATE_VARIABLES,
    Expression,
    States,
    X,
    Z,
    apply,
    in_x,
    states_in,
)
from levysim.measures.measure import Measure, Side
from levysim.numerics.powers import SMALLEST, continued_to_zero, remainder
from levysim.sde.probe import Probe

# Below this share of the largest probed state, c(t, x, 0) is rounding, as in exp(log(x) + z) - x.
_ROUNDING_AT_ZERO = 1e-12


class Shape(NamedTuple):
    """A product g(t) k(z). One driver's coefficients of the same shape share their small jumps."""

    g: Expression
    k: Expression


@dataclass(frozen=True, eq=False)
class Integrand:
    """The parts of a coefficient that a quadrature needs. They call their one state x."""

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
    """The coefficient c(t, x, z) by which one driver's jumps move one state."""

    expression: Expression
    state: int  # its index in the equation
    driver: int
    measure: Measure
    probe: Probe

    @property
    def is_one_sided_and_raw(self) -> bool:
        """This holds if all jumps have one sign, and none is compensated."""
        return not (self.measure.plus and self.measure.minus) and not self.compensated_up_to

    @property
    def compensated_up_to(self) -> float:
        return self.probe.states[self.state].compensated_up_to

    @cached_property
    def _factors(self) -> Factors:
        factors = separate(self.expression)
        if MIXED in factors and (sigma := self.probe.singularity(factors[MIXED])):
            # Steps evaluate the mixed factor at their midpoint, so its singularity moves into g.
            for kind, exponent in ((TIME, -sigma), (MIXED, sigma)):
                power = apply("power", Expression("t"), Expression(exponent))
                factors[kind] = apply("multiply", factors.get(kind, ONE), power)
        return factors

    @property
    def is_separable(self) -> bool:
        """This holds if c = g(t) f(x) k(z)."""
        return MIXED not in self._factors

    @cached_property
    def time_factor(self) -> Expression:
        """This is g(t)."""
        return product(self._factors, TIME)

    @cached_property
    def state_factor(self) -> Expression:
        """This is f(x), including any constant factor."""
        return product(self._factors, CONSTANT, STATE)

    @cached_property
    def size_factor(self) -> Expression:
        """This is k(z)."""
        return product(self._factors, SIZE)

    @cached_property
    def without_time_factor(self) -> Expression:
        """This is c(t, x, z) / g(t)."""
        return product(self._factors, CONSTANT, STATE, SIZE, MIXED)

    @cached_property
    def _inside_integrals(self) -> tuple[str, ...]:
        """These kinds of factor must stay inside the integrals over z."""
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
        """This holds if its integrals over z, where a step needs them, take a quadrature."""
        if len(self.probe.states) > 1:  # a k(z) keeps its own shape, and so its covariances
            return not self.integrand.variables <= {"z"}
        # Tables in time would serve any k(z) here too, but would round stored paths differently.
        return not self.is_separable and self.integrand != Z

    @cached_property
    def singularity(self) -> float:
        """This is the σ in c ~ t^(-σ) as t → 0, and 0 for a bounded c."""
        return self.probe.singularity(self.expression)

    @cached_property
    def vanishes_at_zero(self) -> bool:
        """This holds if c(t, x, 0) = 0."""
        points = self.probe.points
        at_zero = self.expression.on_grid(t=self.probe.times[:, None], z=0.0, **points)
        largest_state = np.abs(points[STATE_VARIABLES[self.state]]).max()
        return not (np.abs(at_zero) > _ROUNDING_AT_ZERO * largest_state).any()

    @cached_property
    def shape(self) -> Shape:
        """Under a quadrature, the shape is that of the Gaussian term which each step rescales."""
        if self.needs_quadrature:
            return Shape(self.time_factor, Z if self.vanishes_at_zero else ONE)
        return Shape(self.time_factor, self.size_factor)

    @property
    def integrated_state(self) -> int:
        """This is the index of the integrand's one state, or else of the state that jumps."""
        variables = states_in(self.integrand)
        return STATE_VARIABLES.index(variables[0]) if variables else self.state

    @cached_property
    def in_one_state(self) -> Integrand:
        """This is an integrand of at most one state, for any x, even outside the state's bounds."""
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


def has_tail_moment(jump: JumpCoefficient, p: float, *, at_x0: bool = False) -> bool:
    """Return whether ∫ |c|^p dν over |z| > 1 is finite at all times, near x0 or only at it.

    This is a property of c, which the compensator and the paper's Assumption 3 need. Whether the
    solution has a moment is decided in `diagnostics.moments`.
    """
    probe = jump.probe
    points = probe.columns(1 if at_x0 else None)
    # g(t) may be 0 at a probe, and does not matter.
    c = jump.without_time_factor if jump.is_separable else jump.expression
    times = probe.representative_times if "t" in c.variables else probe.times[:1]

    def by_radius(t: float, sign: float) -> Function:
        return lambda radius: c.on_grid(t=t, z=sign * radius, **points)

    return all(
        side.has_tail_moment(by_radius(t, sign), p) for sign, side in jump.measure for t in times
    )


def has_finite_variation(jump: JumpCoefficient) -> bool:
    """Return whether ∫ |c| dν over |z| ≤ 1 is finite."""
    probed = [(t, point) for t in jump.probe.times for point in jump.probe.nearest()]
    c = jump.expression
    if jump.is_separable:
        c = jump.size_factor
        probed = probed[:1]

    def diverges(sign: float, side: Side, t: float, point: States) -> bool:
        size = continued_to_zero(c.substituted(t=t, **point).of("z", sign))
        near_zero = remainder(lambda r: np.abs(size(r)) * side.density(r), SMALLEST)
        return bool(np.isinf(near_zero))

    reaching_zero = [(sign, side) for sign, side in jump.measure if side.low == 0]
    return not any(diverges(*signed, *at) for signed in reaching_zero for at in probed)
