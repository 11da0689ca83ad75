"""One function's text: which names its arguments stand for, and what it does with them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from levysim.config.tracing import symbols
from levysim.config.tracing.comparison import refuse_other_values
from levysim.config.tracing.formulas import Formula, Untraceable
from levysim.errors import InputError
from levysim.model.expressions.tokens import names_in
from levysim.model.readings import KINDS

_OF_QUANTITIES = ("T", "t0")
_EXAMPLE = "lambda t, x: np.sin(x)"


class Names(NamedTuple):
    """Those that a config defines. Which of them a key may use is left to the key's reader."""

    states: tuple[str, ...]
    parameters: tuple[str, ...]
    tables: tuple[str, ...]

    @property
    def values(self) -> tuple[str, ...]:
        return ("t", "z", *self.states, *self.parameters)

    def is_called(self, name: str) -> bool:
        return name in self.tables or (name in KINDS and name not in self.values)


def traced(function: Callable[..., Any], names: Names) -> str:
    """The expression that has the function's values. Raises `InputError` if none is found."""
    try:
        with np.errstate(all="ignore"):
            return _checked_text(function, names)
    except Untraceable as refusal:
        raise InputError(f"this function cannot become an expression: {refusal}") from None
    except InputError:  # the parser's, which shows the text
        raise
    except Exception as error:
        raise InputError(
            f"this function raised {type(error).__name__}: {error}. It must work on numbers, "
            f"with operators and NumPy's functions, as {_EXAMPLE}"
        ) from error


def _checked_text(function: Callable[..., Any], names: Names) -> str:
    signature = _signature(function)
    free = _free_arguments(function, signature, names)
    called = [name for name in free if names.is_called(name)]
    variables = [name for name in free if name not in called]

    def by_name(**values: Any) -> Any:
        bound = signature.bind_partial()
        bound.arguments.update(values)
        bound.apply_defaults()
        return function(*bound.args, **bound.kwargs)

    def trace() -> str:
        arguments: dict[str, Any] = {name: symbols.Symbol(Formula(name)) for name in variables}
        arguments |= {name: symbols.function_named(name) for name in called}
        result = by_name(**arguments)
        if result is None:
            raise Untraceable("it returns nothing. Add a return")
        return symbols.formula_of(result).written()

    text = trace()
    if trace() != text:
        raise Untraceable(
            "it changes from call to call, as a random draw does. Noise belongs in a diffusion "
            'or a jump, and a random start is written as "normal(0, 1)"'
        )
    _refuse_unknown_arguments(names_in(text).intersection(variables), names)
    refuse_other_values(by_name, text, variables, called)
    return text


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    """NumPy calls any argument x, so np.expm1 as a jump would read the state and not the size."""
    unnamed = Untraceable(f"its arguments have no names of yours. Wrap it, as {_EXAMPLE}")
    innermost = function.func if isinstance(function, functools.partial) else function
    if isinstance(innermost, np.ufunc) or inspect.isbuiltin(innermost):
        raise unnamed
    try:
        signature = inspect.signature(function)
    except ValueError:
        raise unnamed from None
    if signature.parameters and all(map(_collects_the_rest, signature.parameters.values())):
        raise unnamed
    return signature


def _collects_the_rest(argument: inspect.Parameter) -> bool:
    return argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)


def _free_arguments(
    function: Callable[..., Any], signature: inspect.Signature, names: Names
) -> list[str]:
    """Those for which the function has no value of its own."""
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    free = []
    for name, argument in signature.parameters.items():
        if _collects_the_rest(argument) or name in fixed:
            continue
        if argument.default is argument.empty:
            free.append(name)
        elif name in (*names.values, *names.tables):
            raise Untraceable(
                f"its argument {name} has a default, and the equation has its own {name}. "
                "Remove the default to use the equation's, or else rename the argument"
            )
    return free


def _refuse_unknown_arguments(used: set[str], names: Names) -> None:
    """The parser would take `e` for Euler's number, and `X` for x."""
    if unknown := sorted(used.difference(names.values, _OF_QUANTITIES)):
        raise Untraceable(
            f"its argument {unknown[0]} is not t, z or a state ({', '.join(names.states)}). "
            "Rename it, give it a default, or define it under sde.parameters"
        )
