"""How rounding passes through an expression, and comparisons that allow for it. See `ties`."""

from collections.abc import Mapping

import numpy as np

from levysim.model.expressions.curves import is_a_step_table
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.switches import is_condition
from levysim.model.expressions.tree import ZERO, Expression, apply, sum_of

EPSILON = float(np.finfo(float).eps)
FEW_ROUNDINGS = 4 * EPSILON  # as a typed number or one operation has
_EXACT_BITS = 10  # a number with no more binary places than these adds up without rounding
# The allowance of one of these is at most the sum of its arguments'.
_ADDING_UP = ("add", "subtract", "negative", "absolute", "minimum", "maximum", "if", "wrapped")

Allowances = Mapping[str, Expression]  # by variable


def is_exact_number(number: float) -> bool:
    fraction = number % 1
    return (fraction * 2**_EXACT_BITS) % 1 == 0


def allowing_for_ties(expression: Expression, allowances: Allowances) -> Expression:
    """With each comparison, `floor`, `sign` and step table that can tie allowing for rounding.

    A variable with no entry in `allowances` has a density, and prevents a tie. Time is an
    exception, since it can be a date.
    """
    if not expression.arguments or expression.variables.isdisjoint(allowances.keys() - {"z"}):
        return expression
    head = str(expression.head)
    arguments = [allowing_for_ties(argument, allowances) for argument in expression.arguments]
    tested = expression.arguments[:1] if head == "if" else expression.arguments
    variables = frozenset().union(*(argument.variables for argument in tested))
    can_tie = variables <= {*allowances, "t"} and not variables <= {"t", "z"}
    is_a_staircase = head == "floor" or is_a_step_table(head)
    if not (can_tie and (is_a_staircase or head in (*COMPARISONS, "sign", "if"))):
        return apply(head, *arguments)
    allowance = sum_of(*(allowance_of(argument, allowances) for argument in tested))
    first, *rest = arguments
    if allowance == ZERO:
        return apply(head, *arguments)
    if head == "less" or is_a_staircase:
        return apply(head, apply("add", first, allowance), *rest)
    if head == "less_equal":
        return apply(head, apply("subtract", first, allowance), *rest)
    is_zero = apply("less_equal", apply("absolute", first), allowance)
    return apply(head, apply("if", is_zero, ZERO, first), *rest)


def allowance_of(expression: Expression, allowances: Allowances) -> Expression:
    """The most that rounding can have moved its value, given that of each variable."""
    head = expression.head
    arguments = expression.arguments
    if not isinstance(head, str):
        return ZERO if is_exact_number(head) else Expression(FEW_ROUNDINGS * abs(head))
    if head == "t":
        return apply("multiply", Expression(FEW_ROUNDINGS), expression)
    if not arguments:
        return allowances.get(head, ZERO)
    if is_condition(expression) or head in ("floor", "sign") or is_a_step_table(head):
        return ZERO
    parts = [allowance_of(argument, allowances) for argument in arguments]
    if head in _ADDING_UP:
        return sum_of(*parts)
    if head == "multiply" and sum_of(*parts) == ZERO:
        return ZERO
    return _through_an_operation(expression, parts)


def _through_an_operation(expression: Expression, of_arguments: list[Expression]) -> Expression:
    """Its own rounding, and its change as each argument in turn moves by its allowance."""
    changes = [apply("multiply", Expression(FEW_ROUNDINGS), apply("absolute", expression))]
    for place, allowance in enumerate(of_arguments):
        if allowance == ZERO:
            continue
        arguments = list(expression.arguments)
        arguments[place] = apply("add", arguments[place], allowance)
        moved = apply(str(expression.head), *arguments)
        changes.append(apply("absolute", apply("subtract", moved, expression)))
    # At a pole or the edge of a domain there is no telling, and the comparison stays as typed.
    return apply("finite_or_zero", sum_of(*changes))
