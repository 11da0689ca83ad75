"""Linear equations, dX = (A X + a(t)) dt + noise that no state scales, and how a formula grows.

Such an X is a weighted sum of its noise. So the equation alone tells how long a state remembers
the noise, and that X has no tails but those of a normal law and of the jumps.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from levysim.arrays import Floats
from levysim.model import influence
from levysim.model.expressions.derivatives import derivative
from levysim.model.expressions.intervals import Interval, range_of
from levysim.model.expressions.tree import Expression
from levysim.model.expressions.variables import states_in
from levysim.model.functionals import First
from levysim.model.quantities import Quantity
from levysim.model.sde import Sde

_ARITHMETIC = ("add", "subtract", "negative", "multiply", "divide")
_AS_THE_LARGEST_ARGUMENT = ("add", "subtract", "negative", "absolute", "maximum", "minimum")


@lru_cache(maxsize=64)
def slopes_if_linear(sde: Sde) -> Floats | None:
    """The constant matrix A, or None if the equation is not of that form."""
    if sde.stop is not None or sde.events:
        return None
    rows = []
    for place, state in enumerate(sde.states):
        drift, *of_the_noise = influence.coefficients_of(sde, place)
        slopes = [derivative(drift, variable).constant for variable in sde.variables]
        # A step, as in `x > 1`, has the constant slope 0 too.
        operations = (part.head for part in drift.parts() if part.arguments and states_in(part))
        is_affine = None not in slopes and all(head in _ARITHMETIC for head in operations)
        if not is_affine or state.is_bounded or any(map(states_in, of_the_noise)):
            return None
        rows.append(slopes)
    matrix = np.array(rows, float)
    return matrix if np.isfinite(matrix).all() else None


def degree_of(quantity: Quantity) -> float:
    """A power of the path's size that bounds it. It is infinite if its form shows none."""
    ranges = {name: reading.possible_values for name, reading in quantity.readings.items()}
    degrees = {
        name: math.inf if isinstance(reading, First) else _degree(reading.of, {"t": 0.0}, {})
        for name, reading in quantity.readings.items()
    }
    return _degree(quantity.expression, degrees, ranges)


def _degree(
    expression: Expression, degrees: Mapping[str, float], ranges: Mapping[str, Interval]
) -> float:
    """`degrees` has those of variables other than the states. Any further one is unbounded."""
    if np.isfinite(range_of(expression, ranges)).all():
        return 0.0
    head, arguments = expression.head, expression.arguments
    if not arguments:
        return 1.0 if states_in(expression) else degrees.get(str(head), math.inf)
    of_arguments = [_degree(argument, degrees, ranges) for argument in arguments]
    last = arguments[-1].constant
    if head in _AS_THE_LARGEST_ARGUMENT:
        return max(of_arguments)
    if head == "if":
        return max(of_arguments[1:])
    if head == "multiply":
        return sum(of_arguments)
    if head == "divide" and last:
        return of_arguments[0]
    if head == "power" and last is not None and last > 0:
        return of_arguments[0] * last
    if head == "sqrt":
        return of_arguments[0] / 2
    return math.inf
