"""The `Symbol` that a traced function gets in place of a number, and the operations on it.

NumPy hands each operation on a symbol back to it. The tables UFUNCS and _FUNCTIONS hold those of
NumPy and of scipy.special that an expression can say, by their names there.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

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
from levysim.expressions.vocabulary import HEADS

_ZERO, _ONE, _TWO = number(0.0), number(1.0), number(2.0)
_NO_UFUNCS = ("ln", "if", "besselk")
_plus, _minus, _times, _over = (partial(infix, sign) for sign in "+-*/")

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


def _refusal(reason: str) -> Callable[..., NoReturn]:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise Untraceable(reason)

    return refuse


class Symbol(NDArrayOperatorsMixin):
    """A stand-in for a number, which records the operations on it as a formula."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Symbol:
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        if name not in UFUNCS:
            raise _unknown(name)
        # `a += b` comes with out=(a,). It makes a new value, as it does for a number.
        (target,) = options.pop("out", inputs[:1])
        if options or target is not inputs[0]:
            raise Untraceable(f"it calls {name} with an option, such as out or where. Remove that")
        return Symbol(UFUNCS[name](*map(formula_of, inputs)))

    def __array_function__(
        self, function: Any, types: Any, arguments: Any, options: dict[str, Any]
    ) -> Symbol:
        name = function.__name__
        if name not in _FUNCTIONS:
            raise _unknown(name)
        return Symbol(_FUNCTIONS[name](*arguments, **options))

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return np.clip(self, min, max)

    def astype(self, kind: Any) -> Symbol:
        keeps_the_value = self.formula.is_a_condition or np.dtype(kind) == float
        if not keeps_the_value:
            raise Untraceable("it rounds with astype. Write np.floor(x)")
        return self if np.dtype(kind) == bool else Symbol(as_a_number(self.formula))

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # NumPy asks for its protocols
            raise AttributeError(name)
        raise _unknown(name)

    __bool__ = _refusal(
        "it asks whether a condition holds, as if, and, or, not, a < x < b and Python's max and "
        "min do. Write np.where(condition, a, b), &, |, ~, np.maximum or np.minimum"
    )
    __float__ = __int__ = __index__ = __complex__ = __round__ = __trunc__ = _refusal(
        "it needs a plain number, as math.sin, float, int and round do. Use NumPy's functions, "
        "as np.sin and np.floor"
    )
    __array__ = _refusal(
        "it makes an array of an argument, as np.asarray, np.vectorize and scipy.stats do. "
        "Write the formula itself, with NumPy's functions"
    )
    __getitem__ = __setitem__ = __iter__ = __len__ = _refusal(
        "it indexes an argument, which is one number. Give each state an argument of its name, "
        "and choose with np.where(condition, a, b)"
    )


def function_named(name: str) -> Callable[..., Symbol]:
    """Return the stand-in for an argument that is a table or a path functional."""
    return lambda *arguments: Symbol(call(name, *map(formula_of, arguments)))


def formula_of(value: Any) -> Formula:
    """Return the formula of an operand, which may be a symbol or the function's own number."""
    if isinstance(value, Symbol):
        return value.formula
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
    """Write max or min. The language has no infinity, but an infinite limit does nothing."""
    if left.is_a_condition and right.is_a_condition:
        return either(left, right) if name == "max" else both(left, right)
    neutral = -math.inf if name == "max" else math.inf
    if neutral in (left.constant, right.constant):
        return as_a_number(right if left.constant == neutral else left)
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
    """Write np.clip, which has two names for each limit."""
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


# These are no ufuncs. Their arguments come as they were given, under NumPy's names.
_FUNCTIONS: dict[str, Callable[..., Formula]] = {
    "where": _where,
    "clip": _clip_function,
    "select": _select,
    "polyval": _polyval,
    "zeros_like": lambda a, dtype=None: _ZERO,
    "ones_like": lambda a, dtype=None: _ONE,
    "full_like": lambda a, fill_value, dtype=None: formula_of(fill_value),
}


def _unknown(name: str) -> Untraceable:
    remedy = _REMEDIES.get(name, "Write it with other functions, or as a table under sde.tables")
    return Untraceable(f"it uses {name}, which expressions do not have. {remedy}")
