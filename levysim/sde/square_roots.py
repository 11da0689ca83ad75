"""The square-root diffusions among an equation's states, as the variance in Heston's model.

Such a state solves dv = (a(t) - κ v) dt + √v Σ_j w_j dB_j, with a ≥ 0 and constants κ and w_j. It
may also have finitely many jumps. All of this is read off the formulas.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from levysim.expressions.derivatives import derivative
from levysim.expressions.intervals import Interval, range_of
from levysim.expressions.tree import ZERO, Expression, apply, states_in
from levysim.sde.equation import Sde


class SquareRoot(NamedTuple):
    inflow: Expression  # a(t)
    reversion: float  # κ
    loadings: tuple[float, ...]  # w_j, by Brownian motion

    @property
    def volatility(self) -> float:
        return math.hypot(*self.loadings)


@lru_cache(maxsize=64)
def square_roots(sde: Sde) -> dict[str, SquareRoot]:
    """Return the square-root diffusions, by variable."""
    found = {variable: _square_root(sde, index) for index, variable in enumerate(sde.variables)}
    return {variable: root for variable, root in found.items() if root}


@lru_cache(maxsize=64)
def without_square_roots(sde: Sde) -> Sde:
    """Return the equation less the factors √v of its diffusions, to see if the rest is smooth."""

    def without_them(coefficient: Expression) -> Expression:
        roots = (v for v in square_roots(sde) if degree_in(coefficient, v, True) == 0.5)
        return coefficient.substituted(**dict.fromkeys(roots, 1.0))

    motions = (
        replace(motion, coefficients=tuple(map(without_them, motion.coefficients)))
        for motion in sde.brownian_terms
    )
    return replace(sde, brownian_terms=tuple(motions))


@lru_cache(maxsize=1024)
def degree_in(expression: Expression, variable: str, is_positive: bool = False) -> float:
    """Return the d for which it is variable^d times a factor without that variable, or NaN."""
    if variable not in expression.variables:
        return 0.0
    head, arguments = expression.head, expression.arguments
    if not arguments:
        return 1.0
    degrees = [degree_in(argument, variable, is_positive) for argument in arguments]
    if head in ("multiply", "negative"):
        return sum(degrees)
    if head == "divide":
        return degrees[0] - degrees[1]
    if head in ("add", "subtract") and degrees[0] == degrees[1]:
        return degrees[0]
    if not is_positive:
        return math.nan
    if head == "absolute" or (head == "maximum" and ZERO in arguments):
        return sum(degrees)
    exponent = 0.5 if head == "sqrt" else arguments[-1].constant if head == "power" else None
    return math.nan if exponent is None else degrees[0] * exponent


def _square_root(sde: Sde, index: int) -> SquareRoot | None:
    state, variable = sde.states[index], sde.variables[index]
    low, high = state.bounds
    is_free = low <= 0 and high == math.inf and not state.is_reflected
    jumps = (jump for jump in sde.jump_coefficients if jump.state == index)
    if not is_free or any(math.isinf(jump.measure.mass) for jump in jumps):
        return None

    loadings = []
    for motion in sde.brownian_terms:
        coefficient = motion.coefficients[index]
        loading = coefficient.substituted(**{variable: 1.0}).constant
        if loading is None or (loading and degree_in(coefficient, variable, True) != 0.5):
            return None
        loadings.append(loading)

    # Where v is not negative, a typed max(v, 0) is v.
    v = Expression(variable)
    drift = state.drift.replaced(apply("maximum", v, ZERO), v)
    operations = (part for part in drift.parts() if part.arguments and states_in(part))
    slope = derivative(drift, variable).constant
    inflow = drift.substituted(**{variable: 0.0})
    if (
        slope is None
        or states_in(inflow)
        or not all(part.operator.linear_in for part in operations)
    ):
        return None
    if not any(loadings) or not range_of(inflow, {"t": Interval(0.0, sde.horizon)}).low >= 0:
        return None
    return SquareRoot(inflow, -slope, tuple(loadings))
