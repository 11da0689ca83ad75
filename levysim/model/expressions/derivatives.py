"""Derivatives of expressions, by the chain rule.

They hold almost everywhere: a step has the derivative 0, and a kink has that of one of its sides.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from levysim.model.expressions.curves import Curve
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.tree import ONE, ZERO, Expression, apply, product_of
from levysim.model.expressions.variables import states_in

# The relative step of a central difference, for a function whose derivative is not in the language.
# Near the cube root of a float's precision, the errors of rounding and of curvature are equal.
_DIFFERENCE_STEP = 1e-5
_STEP_FUNCTIONS = (*COMPARISONS, "sign", "floor")


def _plus(left: Expression, right: Expression) -> Expression:
    if ZERO in (left, right):
        return right if left == ZERO else left
    return apply("add", left, right)


def _minus(left: Expression, right: Expression) -> Expression:
    return _plus(left, apply("negative", right))


def _power(base: Expression, exponent: float) -> Expression:
    return apply("power", base, Expression(exponent))


def _bell(u: Expression) -> Expression:
    """The derivative of erf."""
    height = Expression(2 / math.sqrt(math.pi))
    return product_of(height, apply("exp", apply("negative", _power(u, 2.0))))


# The derivative of each function of one argument, at u.
_SLOPES: dict[str, Callable[[Expression], Expression]] = {
    "negative": lambda u: Expression(-1.0),
    "absolute": lambda u: apply("sign", u),
    "sqrt": lambda u: product_of(Expression(0.5), _power(u, -0.5)),
    "exp": lambda u: apply("exp", u),
    "expm1": lambda u: apply("exp", u),
    "log": lambda u: _power(u, -1.0),
    "log2": lambda u: apply("divide", Expression(1 / math.log(2)), u),
    "log10": lambda u: apply("divide", Expression(1 / math.log(10)), u),
    "log1p": lambda u: _power(_plus(ONE, u), -1.0),
    "sin": lambda u: apply("cos", u),
    "cos": lambda u: apply("negative", apply("sin", u)),
    "tan": lambda u: _power(apply("cos", u), -2.0),
    "sinh": lambda u: apply("cosh", u),
    "cosh": lambda u: apply("sinh", u),
    "tanh": lambda u: _power(apply("cosh", u), -2.0),
    "arcsin": lambda u: _power(_minus(ONE, _power(u, 2.0)), -0.5),
    "arccos": lambda u: apply("negative", _SLOPES["arcsin"](u)),
    "arctan": lambda u: _power(_plus(ONE, _power(u, 2.0)), -1.0),
    "arcsinh": lambda u: _power(_plus(ONE, _power(u, 2.0)), -0.5),
    "arccosh": lambda u: _power(_minus(_power(u, 2.0), ONE), -0.5),
    "arctanh": lambda u: _power(_minus(ONE, _power(u, 2.0)), -1.0),
    "erf": _bell,
    "erfc": lambda u: apply("negative", _bell(u)),
    "finite_or_zero": lambda u: apply("less", apply("absolute", u), Expression(math.inf)),
}


@lru_cache(maxsize=1024)
def derivative(expression: Expression, variable: str) -> Expression:
    """With respect to one variable. It is exactly ZERO if that has no smooth effect."""
    head = str(expression.head)
    arguments = expression.arguments
    if variable not in expression.variables or head in _STEP_FUNCTIONS:
        return ZERO
    if not arguments:
        return ONE

    slopes = [derivative(argument, variable) for argument in arguments]
    if head == "wrapped":
        return slopes[0]
    if head == "if":
        return _chosen(arguments[0], slopes[1], slopes[2])
    if head == "minimum":
        return _chosen(apply("less", *arguments), slopes[0], slopes[1])
    if head == "maximum":
        return _chosen(apply("less", *arguments), slopes[1], slopes[0])

    total = ZERO
    for place, slope in enumerate(slopes):
        if slope != ZERO:
            total = _plus(total, product_of(_partial(expression, place), slope))
    return total


def gradient(expression: Expression) -> dict[str, Expression]:
    """By the states in it. A slope that is not finite counts as 0.

    That suits its uses, since it may be infinite just where the noise is 0, as that of sqrt(v) is.
    """
    return {
        name: apply("finite_or_zero", derivative(expression, name))
        for name in states_in(expression)
    }


def _chosen(condition: Expression, if_true: Expression, if_false: Expression) -> Expression:
    return if_true if if_true == if_false else apply("if", condition, if_true, if_false)


def _partial(expression: Expression, place: int) -> Expression:
    """The derivative of its outermost operation in the argument at `place`."""
    first = expression.arguments[0]
    last = expression.arguments[-1]
    match expression.head, place:
        case ("add", _) | ("subtract", 0):
            return ONE
        case "subtract", 1:
            return Expression(-1.0)
        case "multiply", _:
            return expression.arguments[1 - place]
        case "divide", 0:
            return apply("divide", ONE, last)
        case "divide", 1:
            return apply("negative", apply("divide", expression, last))
        case "power", 0:
            return product_of(last, apply("power", first, apply("subtract", last, ONE)))
        case "power", 1:
            return product_of(expression, apply("log", first))
        case Curve() as curve, _:
            return ZERO if curve.is_step else apply(curve.derivative, first)
        case str(head), _ if head in _SLOPES:
            return _SLOPES[head](first)
    return _central_difference(expression, place)


def _central_difference(expression: Expression, place: int) -> Expression:
    argument = expression.arguments[place]
    size = apply("if", argument, apply("absolute", argument), ONE)  # 1 where the argument is 0
    step = product_of(Expression(_DIFFERENCE_STEP), size)

    def at(moved: Expression) -> Expression:
        arguments = list(expression.arguments)
        arguments[place] = moved
        return apply(str(expression.head), *arguments)

    rise = _minus(at(_plus(argument, step)), at(_minus(argument, step)))
    return apply("divide", rise, product_of(Expression(2.0), step))
