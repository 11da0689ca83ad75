"""The functions of NumPy and of scipy.special that an expression can say, by their names there."""

import math
import numbers
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from levysim.config.tracing.formulas import (
    Formula,
    Untraceable,
    as_a_number,
    both,
    call,
    choice,
    comparison,
    either,
    infix,
    negative,
    number,
    opposite,
    power,
    truth,
)
from levysim.model.expressions.vocabulary import HEADS

_ZERO, _ONE, _TWO = number(0.0), number(1.0), number(2.0)
_NO_UFUNCS = ("ln", "if", "besselk")
_plus, _minus, _times, _over = (partial(infix, sign) for sign in "+-*/")


def formula_of(value: Any) -> Formula:
    """Of an operand, which is a formula already unless the function brought it along."""
    if isinstance(value, Formula):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.bool_):
        return truth(bool(value))
    if isinstance(value, numbers.Real):
        return number(float(value))
    if isinstance(value, np.ndarray | list | tuple):
        raise Untraceable(
            "it has several values where one number belongs. Index the array, or in a system "
            "give each state its own function"
        )
    raise Untraceable(f"it has a value of type {type(value).__name__} where a number belongs")


def _add(left: Formula, right: Formula) -> Formula:
    if left.is_a_condition and right.is_a_condition:
        raise Untraceable(
            "it adds two conditions, which NumPy takes for `or`. Write a | b for that, or "
            "1 * a + b to count them"
        )
    return _plus(left, right)


def _multiply(left: Formula, right: Formula) -> Formula:
    are_conditions = left.is_a_condition and right.is_a_condition
    return both(left, right) if are_conditions else _times(left, right)


def _extreme(name: str, left: Formula, right: Formula) -> Formula:
    """The language has no infinity, but a limit at it does nothing."""
    if left.is_a_condition and right.is_a_condition:
        return either(left, right) if name == "max" else both(left, right)
    idle = -math.inf if name == "max" else math.inf
    if idle in (left.constant, right.constant):
        return as_a_number(right if left.constant == idle else left)
    return call(name, left, right)


def _equal(left: Formula, right: Formula) -> Formula:
    return both(comparison(">=", left, right), comparison("<=", left, right))


def _is_true(value: Formula) -> Formula:
    return value if value.is_a_condition else opposite(_equal(value, _ZERO))


def _exactly_one(left: Formula, right: Formula) -> Formula:
    if not (left.is_a_condition and right.is_a_condition):
        raise Untraceable("^ is no power in Python. Write **")
    return choice(left, opposite(right), right)


def _heaviside(x: Formula, at_zero: Formula) -> Formula:
    if at_zero.constant == 0:
        return as_a_number(comparison(">", x, _ZERO))
    if at_zero.constant == 1:
        return as_a_number(comparison(">=", x, _ZERO))
    from_zero_up = choice(comparison(">", x, _ZERO), _ONE, at_zero)
    return choice(comparison("<", x, _ZERO), _ZERO, from_zero_up)


def _clip(x: Formula, low: Formula | None, high: Formula | None) -> Formula:
    raised = x if low is None else _extreme("max", x, low)
    return raised if high is None else _extreme("min", raised, high)


# Each takes formulas. The language's heads are named as the ufuncs are.
UFUNCS: dict[str, Callable[..., Formula]] = {
    **{head: partial(call, name) for name, head in HEADS.items() if name not in _NO_UFUNCS},
    "add": _add,
    "subtract": _minus,
    "multiply": _multiply,
    "divide": _over,
    "remainder": partial(infix, "%"),
    "floor_divide": lambda a, b: call("floor", _over(a, b)),
    "negative": negative,
    "positive": lambda x: x,
    "power": power,
    "float_power": power,
    "square": lambda x: power(x, _TWO),
    "reciprocal": lambda x: _over(_ONE, x),
    "cbrt": lambda x: _times(call("sign", x), power(call("abs", x), _over(_ONE, number(3.0)))),
    "hypot": lambda a, b: call("sqrt", _plus(power(a, _TWO), power(b, _TWO))),
    "exp2": lambda x: power(_TWO, x),
    "fabs": partial(call, "abs"),
    "ceil": lambda x: negative(call("floor", negative(x))),
    "maximum": partial(_extreme, "max"),
    "minimum": partial(_extreme, "min"),
    "heaviside": _heaviside,
    "less": partial(comparison, "<"),
    "less_equal": partial(comparison, "<="),
    "greater": partial(comparison, ">"),
    "greater_equal": partial(comparison, ">="),
    "equal": _equal,
    "not_equal": lambda a, b: opposite(_equal(a, b)),
    "bitwise_and": both,
    "bitwise_or": either,
    "bitwise_xor": _exactly_one,
    "invert": opposite,
    "logical_and": lambda a, b: both(_is_true(a), _is_true(b)),
    "logical_or": lambda a, b: either(_is_true(a), _is_true(b)),
    "logical_xor": lambda a, b: _exactly_one(_is_true(a), _is_true(b)),
    "logical_not": lambda x: opposite(_is_true(x)),
    "kv": partial(call, "besselk"),
    "kn": partial(call, "besselk"),
    "k0": partial(call, "besselk", _ZERO),
    "k1": partial(call, "besselk", _ONE),
    "ndtr": lambda x: _over(call("erfc", _over(negative(x), call("sqrt", _TWO))), _TWO),
    "expit": lambda x: _over(_ONE, _plus(_ONE, call("exp", negative(x)))),
}


def _where(condition: Any, x: Any, y: Any) -> Formula:
    return choice(formula_of(condition), formula_of(x), formula_of(y))


def _clip_function(
    a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Formula:
    """NumPy has two names for each limit."""
    limits = (min if a_min is None else a_min, max if a_max is None else a_max)
    low, high = (None if limit is None else formula_of(limit) for limit in limits)
    return _clip(formula_of(a), low, high)


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Formula:
    result = formula_of(default)
    for condition, chosen in reversed(list(zip(condlist, choicelist, strict=True))):
        result = _where(condition, chosen, result)
    return result


def _polyval(p: Sequence[Any], x: Any) -> Formula:
    result, *lower = map(formula_of, p)
    for coefficient in lower:
        result = _plus(_times(result, formula_of(x)), coefficient)
    return result


# Those that are no ufuncs. Their arguments come as they were given, under NumPy's names.
FUNCTIONS: dict[str, Callable[..., Formula]] = {
    "where": _where,
    "clip": _clip_function,
    "select": _select,
    "polyval": _polyval,
    "zeros_like": lambda a, dtype=None: _ZERO,
    "ones_like": lambda a, dtype=None: _ONE,
    "full_like": lambda a, fill_value, dtype=None: formula_of(fill_value),
}

_OVER_THE_PATH = (
    "For the larger of two numbers write np.maximum(a, b). A quantity reads the whole path "
    "through an argument, as lambda x, sup: sup(x)"
)
_REMEDIES = {
    **dict.fromkeys(["max", "amax", "min", "amin", "mean", "sum", "any", "all"], _OVER_THE_PATH),
    "interp": "Name a table under sde.tables, and take it as an argument: lambda x, vol: vol(x)",
    "piecewise": "Write np.where(condition, a, b)",
    "fmax": "Write np.maximum",
    "fmin": "Write np.minimum",
    "fmod": "Write a % b",
}


def unknown(name: str) -> Untraceable:
    remedy = _REMEDIES.get(name, "Write it with other functions, or as a table under sde.tables")
    return Untraceable(f"it uses {name}, which expressions do not have. {remedy}")
