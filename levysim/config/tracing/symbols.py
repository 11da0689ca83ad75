"""What a function is given in place of numbers. NumPy hands each operation on one back to it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from levysim.config.tracing import formulas, operations
from levysim.config.tracing.formulas import Formula, Untraceable


def _refusal(reason: str) -> Callable[..., NoReturn]:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise Untraceable(reason)

    return refuse


class Symbol(NDArrayOperatorsMixin):
    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Symbol:
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        if name not in operations.UFUNCS:
            raise operations.unknown(name)
        # `a += b` comes with out=(a,). It makes a new value, as it does for a number.
        (target,) = options.pop("out", inputs[:1])
        if options or target is not inputs[0]:
            raise Untraceable(f"it calls {name} with an option, such as out or where. Remove that")
        return Symbol(operations.UFUNCS[name](*map(formula_of, inputs)))

    def __array_function__(
        self, function: Any, types: Any, arguments: Any, options: dict[str, Any]
    ) -> Symbol:
        name = function.__name__
        if name not in operations.FUNCTIONS:
            raise operations.unknown(name)
        by_name = {key: _unwrapped(value) for key, value in options.items()}
        return Symbol(operations.FUNCTIONS[name](*_unwrapped(arguments), **by_name))

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return np.clip(self, min, max)

    def astype(self, kind: Any) -> Symbol:
        keeps_the_value = self.formula.is_a_condition or np.dtype(kind) == float
        if not keeps_the_value:
            raise Untraceable("it rounds with astype. Write np.floor(x)")
        return self if np.dtype(kind) == bool else Symbol(formulas.as_a_number(self.formula))

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # NumPy asks for its protocols
            raise AttributeError(name)
        raise operations.unknown(name)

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


def _unwrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_unwrapped(part) for part in value]
    return value.formula if isinstance(value, Symbol) else value


def formula_of(value: Any) -> Formula:
    return operations.formula_of(_unwrapped(value))


def function_named(name: str) -> Callable[..., Symbol]:
    """For an argument that stands for a table, or for a reading of the path."""
    return lambda *arguments: Symbol(formulas.call(name, *map(formula_of, arguments)))
