"""Bounds on the rounding error of an expression, and comparisons that allow for it.

A state on a lattice can equal a threshold exactly, and rounding would then decide the comparison:
0.1 + 0.2 > 0.3 holds in floats. An *allowance* is an expression that bounds a value's rounding
error. Two values that differ by less than it count as tied. `functionals.ties` finds the states to
which this applies.
"""

from collections.abc import Mapping

import numpy as np

from levysim.expressions.kinks import is_condition
from levysim.expressions.operators import Trait
from levysim.expressions.tree import ZERO, Expression, apply, sum_of

EPSILON = float(np.finfo(float).eps)
FEW_ROUNDINGS = 4 * EPSILON  # the relative error of a typed number, or of one operation
_EXACT_BITS = 10  # a number with no more binary places than these adds up without rounding

Allowances = Mapping[str, Expression]  # by variable


def is_exact_number(number: float) -> bool:
    """Return whether sums of such numbers are free of rounding, as those of 0.25 are."""
    fraction = number % 1
    return (fraction * 2**_EXACT_BITS) % 1 == 0


def allowing_for_ties(expression: Expression, allowances: Allowances) -> Expression:
    """Rewrite each discontinuous operator so that a near tie gives the value of an exact tie.

    A variable with no entry in `allowances` has a density, and so prevents a tie. Time is an
    exception, since it can be a date.
    """
    if not expression.arguments or expression.variables.isdisjoint(allowances.keys() - {"z"}):
        return expression
    head = str(expression.head)
    first, *rest = (allowing_for_ties(argument, allowances) for argument in expression.arguments)
    tested = expression.arguments[:1] if head == "if" else expression.arguments
    variables = frozenset().union(*(argument.variables for argument in tested))
    can_tie = variables <= {*allowances, "t"} and not variables <= {"t", "z"}
    side = expression.operator.continuous_from
    if can_tie and side:
        allowance = sum_of(*(allowance_of(argument, allowances) for argument in tested))
        first = _shifted(first, allowance, side)
    return apply(head, first, *rest)


def allowance_of(expression: Expression, allowances: Allowances) -> Expression:
    """Return a bound on the expression's rounding error, given one for each variable."""
    head = expression.head
    if not isinstance(head, str):
        return ZERO if is_exact_number(head) else Expression(FEW_ROUNDINGS * abs(head))
    if head == "t":
        return apply("multiply", Expression(FEW_ROUNDINGS), expression)
    if not expression.arguments:
        return allowances.get(head, ZERO)
    if is_condition(expression) or expression.has(Trait.STEP):
        return ZERO
    of_arguments = [allowance_of(argument, allowances) for argument in expression.arguments]
    if expression.has(Trait.UNIT_SLOPES):
        return sum_of(*of_arguments)
    if head == "multiply" and sum_of(*of_arguments) == ZERO:
        return ZERO
    return _propagated(expression, of_arguments)


def _shifted(argument: Expression, allowance: Expression, side: str) -> Expression:
    """Move an argument that is near a jump to the `side` from which its operator is continuous."""
    if allowance == ZERO:
        return argument
    if side == "right":
        return apply("add", argument, allowance)
    if side == "left":
        return apply("subtract", argument, allowance)
    is_zero = apply("less_equal", apply("absolute", argument), allowance)
    return apply("if", is_zero, ZERO, argument)


def _propagated(expression: Expression, of_arguments: list[Expression]) -> Expression:
    """Add an operator's own rounding to its change as each argument moves by its allowance."""
    changes = [apply("multiply", Expression(FEW_ROUNDINGS), apply("absolute", expression))]
    for index, allowance in enumerate(of_arguments):
        if allowance == ZERO:
            continue
        moved = expression.with_argument(
            index, apply("add", expression.arguments[index], allowance)
        )
        changes.append(apply("absolute", apply("subtract", moved, expression)))
    # At a pole or the edge of a domain there is no bound, and the comparison stays as typed.
    return apply("finite_or_zero", sum_of(*changes))
