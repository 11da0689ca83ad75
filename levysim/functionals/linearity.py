"""Linear equations, dX = (A X + a(t)) dt + additive noise, and the growth of a quantity.

Such an X is a weighted sum of its noise. So the matrix A tells how long a state remembers the
noise, and X has no tails but those of a normal law and of the jumps.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.derivatives import derivative
from levysim.expressions.intervals import Interval, range_of
from levysim.expressions.operators import Trait
from levysim.expressions.tree import Expression, states_in
from levysim.functionals.functional import First
from levysim.functionals.quantity import Quantity
from levysim.sde import dependence
from levysim.sde.equation import Sde


@lru_cache(maxsize=64)
def slopes_if_linear(sde: Sde) -> Floats | None:
    """Return the constant matrix A, of shape (states, states), or None for any other equation."""
    if sde.stop is not None or sde.events:
        return None
    rows = []
    for index, state in enumerate(sde.states):
        drift, *of_the_noise = dependence.coefficients_of(sde, index)
        slopes = [derivative(drift, variable).constant for variable in sde.variables]
        # A step, as in `x > 1`, has the constant slope 0 too.
        operations = (part for part in drift.parts() if part.arguments and states_in(part))
        is_affine = None not in slopes and all(part.operator.linear_in for part in operations)
        if not is_affine or state.is_bounded or any(map(states_in, of_the_noise)):
            return None
        rows.append(slopes)
    matrix = np.array(rows, float)
    return matrix if np.isfinite(matrix).all() else None


def degree_of(quantity: Quantity) -> float:
    """Return a p with |quantity| <= C (1 + sup |X|^p), or infinity if its form shows none."""
    ranges = {
        name: functional.possible_values for name, functional in quantity.functional_by_name.items()
    }
    degrees = {
        name: math.inf if isinstance(functional, First) else _degree(functional.of, {"t": 0.0}, {})
        for name, functional in quantity.functional_by_name.items()
    }
    return _degree(quantity.expression, degrees, ranges)


def _degree(
    expression: Expression, degrees: Mapping[str, float], ranges: Mapping[str, Interval]
) -> float:
    """Return its degree of growth. A state has the degree 1, and `degrees` has other variables."""
    if np.isfinite(range_of(expression, ranges)).all():
        return 0.0
    head, arguments = expression.head, expression.arguments
    if not arguments:
        return 1.0 if states_in(expression) else degrees.get(str(head), math.inf)
    of_arguments = [_degree(argument, degrees, ranges) for argument in arguments]
    last = arguments[-1].constant
    if head == "if":
        return max(of_arguments[1:])
    if expression.has(Trait.UNIT_SLOPES):
        return max(of_arguments)
    if head == "multiply":
        return sum(of_arguments)
    if head == "divide" and last:
        return of_arguments[0]
    if head == "power" and last is not None and last > 0:
        return of_arguments[0] * last
    if head == "sqrt":
        return of_arguments[0] / 2
    return math.inf
