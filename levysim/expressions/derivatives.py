"""Symbolic derivatives of expressions, by the chain rule.

They hold almost everywhere: a step has the derivative 0, and a kink has that of one of its sides.
"""

from collections.abc import Mapping
from functools import lru_cache

from levysim.expressions.curves import Curve
from levysim.expressions.parser import RULE_ARGUMENTS, parse_rule
from levysim.expressions.tree import ONE, ZERO, Expression, apply, product_of, states_in, sum_of

# The relative step of a central difference, for a function whose derivative is not in the language.
# Near the cube root of a float's precision, the errors of rounding and of curvature are equal.
_DIFFERENCE_STEP = 1e-5


@lru_cache(maxsize=1024)
def derivative(expression: Expression, variable: str) -> Expression:
    """Return ∂expression/∂variable. It is exactly ZERO if the variable acts only through steps."""
    if expression.is_piecewise_constant_in(variable):
        return ZERO
    arguments = expression.arguments
    if not arguments:
        return ONE
    slopes = [derivative(argument, variable) for argument in arguments]

    if isinstance(expression.head, Curve):
        return product_of(apply(expression.head.derivative, *arguments), *slopes)
    rule = expression.operator.derivative
    if rule is None:
        terms = (
            product_of(_central_difference(expression, index), slope)
            for index, slope in enumerate(slopes)
        )
        return sum_of(*terms)
    values = {}
    for name, argument, slope in zip(RULE_ARGUMENTS, arguments, slopes, strict=False):
        values[name] = argument
        values[f"d{name}"] = slope
    return _simplified(parse_rule(rule), values)


def gradient(expression: Expression) -> dict[str, Expression]:
    """Return the derivative in each state that occurs, with 0 where it is not finite.

    Callers multiply it by the noise, and it may be infinite just where that is 0, as for sqrt(v).
    """
    return {
        name: apply("finite_or_zero", derivative(expression, name))
        for name in states_in(expression)
    }


def _simplified(rule: Expression, values: Mapping[str, Expression]) -> Expression:
    """Substitute `values` into a rule, and drop the terms that vanish."""
    if not rule.arguments:
        return values.get(str(rule.head), rule)
    arguments = [_simplified(argument, values) for argument in rule.arguments]
    if rule.head == "add":
        return sum_of(*arguments)
    if rule.head == "multiply":
        return product_of(*arguments)
    if rule.head == "if" and arguments[1] == arguments[2]:
        return arguments[1]
    return apply(str(rule.head), *arguments)


def _central_difference(expression: Expression, index: int) -> Expression:
    """Approximate the outermost operator's partial derivative in one of its arguments."""
    argument = expression.arguments[index]
    size = apply("if", argument, apply("absolute", argument), ONE)  # 1 where the argument is 0
    step = product_of(Expression(_DIFFERENCE_STEP), size)
    above = expression.with_argument(index, sum_of(argument, step))
    below = expression.with_argument(index, sum_of(argument, apply("negative", step)))
    rise = sum_of(above, apply("negative", below))
    return apply("divide", rise, product_of(Expression(2.0), step))
