"""Tracing the Python functions in a config's tree, and checking each text against its function.

The names of a function's arguments say what they stand for. The traced text must pass two checks:

- It holds no *outer number*: a global, a closure's variable or a default that has the name of a
  parameter, or of T. The text would hold its value and not its name, so a sweep would not reach it.
- It has the function's values at random points. It may not, if the function looks at types.
"""

import dis
import functools
import inspect
import numbers
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import CodeType, FrameType
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.config.document import Element, plain
from levysim.config.edits import SWEEP
from levysim.config.sections import Mistakes
from levysim.config.tracing.formulas import Formula, Untraceable
from levysim.config.tracing.operations import Symbol, formula_of, function_named
from levysim.errors import InputError, Key
from levysim.expressions.parser import names_in, parse
from levysim.expressions.tree import ONE, Expression, sum_of
from levysim.functionals.quantity import KINDS

_EXAMPLE = "lambda t, x: np.sin(x)"

# For the search for outer numbers:
_LIBRARIES = ("levysim", "numpy")  # whose calls do the tracing
_DEPTH = 3  # of the attributes and keys that are followed, as in self.model.rates["r"]

# For the comparison of values:
_POINTS = 48  # with three arguments, all of them are positive at about a third
_POSITIVE_SHARE = 0.7  # more than half, since many functions are undefined below 0
_DECADES = (-2, 3)  # from a small rate to a large price
_RELATIVE_GAP = 1e-6  # above the rounding of a float32 that the function may hold
_GAP_OF_A_USUAL_VALUE = 1e-9  # for a point at which large terms cancel
_NUDGE = 1e-12  # of the arguments, to find the points at which rounding decides, as in sin(x^9)


class Names(NamedTuple):
    """The names that a config defines. The reader of each key checks which it may use."""

    states: tuple[str, ...]
    parameters: tuple[str, ...]  # with T, and with t0 if the config gives it
    tables: tuple[str, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return ("t", "z", *self.states)

    @property
    def values(self) -> tuple[str, ...]:
        return (*self.variables, *self.parameters, "T", "t0")

    def is_called(self, name: str) -> bool:
        return name in self.tables or (name in KINDS and name not in self.values)


class _OuterNumber(NamedTuple):
    name: str
    source: str  # as "a closure"
    value: Any


class _Call(NamedTuple):
    code: CodeType
    global_values: dict[str, Any]
    local_values: dict[str, Any]  # at its start: the arguments and the closure


def trace_functions(root: Element) -> None:
    """Put text in place of every function in the tree.

    This comes after all overrides, which may name new states, and before a sweep labels its points.
    """
    elements = list(root.walk())
    keys = [key for key, _ in elements]
    ends = ("T", "t0") if any(".".join(key).endswith("sde.t0") for key in keys) else ("T",)
    names = Names(
        states=_names_under("states", keys) or ("x",),
        parameters=(*_names_under("parameters", keys), *ends),
        tables=_names_under("tables", keys),
    )
    mistakes = Mistakes()
    cause = None
    for key, element in elements:
        if element.function is None:
            continue
        beside_it = (other[2:] for other in keys if other[:2] == key[:2] and len(other) == 4)
        indices = (name for section, name in beside_it if plain(section) == "for")
        parameters = (*names.parameters, *indices)
        try:
            element.text = traced(element.function, names._replace(parameters=parameters))
        except InputError as error:
            mistakes.add(element, key, str(error))
            cause = cause or error.__cause__
        element.function = None
    if mistakes:
        raise mistakes.as_error() from cause  # which shows the line of the user's that raised


def traced(function: Callable[..., Any], names: Names) -> str:
    """Return the text of an expression with the function's values, or raise `InputError`."""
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


def _names_under(section: str, keys: list[Key]) -> tuple[str, ...]:
    """Return the names in this section of `sde`, with those that a sweep puts there."""
    names = []
    for key in keys:
        words = [word for word in ".".join(key).split(".") if not word.isdecimal()]
        if words and plain(words[0]) == SWEEP:
            del words[0]
        if len(words) > 2 and list(map(plain, words[:2])) == ["sde", section]:
            names.append(words[2])
    return tuple(dict.fromkeys(names))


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
        arguments: dict[str, Any] = {name: Symbol(Formula(name)) for name in variables}
        arguments |= {name: function_named(name) for name in called}
        result = by_name(**arguments)
        if result is None:
            raise Untraceable("it returns nothing. Add a return")
        return formula_of(result).written()

    text = trace()
    if trace() != text:
        raise Untraceable(
            "it changes from call to call, as a random draw does. Noise belongs in a diffusion "
            'or a jump, and a random start is written as "normal(0, 1)"'
        )
    _refuse_unknown_arguments(names_in(text).intersection(variables), names)
    _refuse_outer_numbers(list(_outer_numbers(function, trace, names.parameters, free)), free)
    _refuse_other_values(by_name, text, variables, called)
    return text


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    """Return the signature, if the user has named its arguments.

    NumPy calls any argument x, so np.expm1 as a jump would read the state and not the size.
    """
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
    """Return the arguments for which the function has no value of its own."""
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    free = []
    for name, argument in signature.parameters.items():
        if _collects_the_rest(argument) or name in fixed:
            continue
        if argument.default is argument.empty:
            free.append(name)
        elif name in (*names.variables, *names.tables):
            raise Untraceable(
                f"its argument {name} has a default, and the equation has its own {name}. "
                "Remove the default to use the equation's, or else rename the argument"
            )
    return free


def _refuse_outer_numbers(found: list[_OuterNumber], free: list[str]) -> None:
    if not found:
        return
    name, source, value = found[0]
    own = {"T": "the horizon T", "t0": "the start t0"}.get(name, f"the parameter {name}")
    arguments = ", ".join(dict.fromkeys([*free, *(outer.name for outer in found)]))
    raise Untraceable(
        f"it takes {name} = {float(value):g} from {source}, so it would not follow {own}. Take it "
        f"as an argument with no default, as lambda {arguments}: ..., and pass it on to any "
        "helper. If it means something else, rename it"
    )


def _refuse_unknown_arguments(used: set[str], names: Names) -> None:
    """Refuse unknown arguments, since the parser would take `e` for a constant, and `X` for x."""
    if unknown := sorted(used.difference(names.values)):
        raise Untraceable(
            f"its argument {unknown[0]} is not t, z or a state ({', '.join(names.states)}). "
            "Rename it, give it a default, or define it under sde.parameters"
        )


def _outer_numbers(
    function: Callable[..., Any],
    trace: Callable[[], Any],
    names: Collection[str],
    arguments: Collection[str],
) -> Iterator[_OuterNumber]:
    """Yield the numbers with one of these `names` that the function takes from outside.

    `trace` calls it on symbols for its `arguments`, and every Python call inside is examined.
    """
    calls = _calls_of(trace)
    # A closure that was made during the call holds nothing from outside.
    made_inside = {part for call in calls for part in call.code.co_consts if inspect.iscode(part)}
    passable = list(_presets(function))
    for call in calls:
        code = call.code
        read_globals = _read_globals(call)
        found = [_OuterNumber(name, "a global", value) for name, value in read_globals.items()]
        if code not in made_inside:
            closure = (name for name in code.co_freevars if name in call.local_values)
            found += [_OuterNumber(name, "a closure", call.local_values[name]) for name in closure]
        # A default counts only where the caller has left it in place.
        found += [
            preset for preset in passable if call.local_values.get(preset.name) is preset.value
        ]

        reached = [*read_globals.values(), *call.local_values.values()]
        for _ in range(_DEPTH):
            passable += [preset for value in reached for preset in _presets(value)]
            members = [member for value in reached for member in _members(value, code)]
            # Beside an argument sigma, a `jumps.sigma` is meant to be another number.
            found += [member for member in members if member.name not in arguments]
            reached = [member.value for member in members]
        yield from (outer for outer in found if outer.name in names and _is_a_number(outer.value))


def _calls_of(trace: Callable[[], Any]) -> list[_Call]:
    """Record the user's calls in a trace. A new thread leaves the caller's profiler in place."""
    calls = []

    def record(frame: FrameType, event: str, _: Any) -> None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if event == "call" and package not in _LIBRARIES:
            calls.append(_Call(frame.f_code, frame.f_globals, dict(frame.f_locals)))

    def recorded() -> None:
        with np.errstate(all="ignore"):
            sys.setprofile(record)
            try:
                trace()
            finally:
                sys.setprofile(None)

    with ThreadPoolExecutor(1) as thread:
        thread.submit(recorded).result()
    return calls


def _read_globals(call: _Call) -> dict[str, Any]:
    steps = dis.get_instructions(call.code)
    names = (step.argval for step in steps if step.opname == "LOAD_GLOBAL")
    return {name: call.global_values[name] for name in names if name in call.global_values}


def _presets(value: Any) -> Iterator[_OuterNumber]:
    """Yield the values that a function, or a dictionary after `**`, may give to arguments."""
    if isinstance(value, dict):
        yield from (_OuterNumber(key, "a dictionary", entry) for key, entry in value.items())
    elif callable(value):
        with suppress(TypeError, ValueError):  # NumPy's functions have no signature
            if isinstance(value, functools.partial):
                fixed = inspect.signature(value.func).bind_partial(*value.args, **value.keywords)
                for name, entry in fixed.arguments.items():
                    yield _OuterNumber(name, "functools.partial", entry)
            for name, argument in inspect.signature(value).parameters.items():
                yield _OuterNumber(name, "a default argument", argument.default)


def _members(value: Any, code: CodeType) -> Iterator[_OuterNumber]:
    """Yield the attributes and entries of a value whose names stand in this code."""
    if isinstance(value, Symbol | np.ndarray | numbers.Number | str):
        return
    for name in code.co_names:
        with suppress(Exception):  # most of the names belong to other objects
            yield _OuterNumber(name, "an attribute", getattr(value, name))
    for key in code.co_consts if hasattr(value, "keys") else ():
        with suppress(Exception):
            if key in value:
                yield _OuterNumber(key, "a dictionary", value[key])


def _is_a_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and value.ndim == 0)


def _refuse_other_values(
    function: Callable[..., Any], text: str, variables: Sequence[str], called: Sequence[str]
) -> None:
    """Compare a text with its function, which takes all its arguments by name.

    The `called` arguments stand for tables and path functionals.
    """
    points = _points(variables)
    # Any function serves for those, if the text and the Python function get the same.
    stand_ins = dict.fromkeys(called, lambda *arguments: sum(arguments, 1.0))
    specials = {name.lower(): _sum_and_one for name in called}
    traced = parse(text, tuple(variables), specials=specials).on_grid(**points)
    nudged_points = {name: values * (1 + _NUDGE) for name, values in points.items()}
    values = _values(function, points, stand_ins)
    nudged = _values(function, nudged_points, stand_ins)

    # NumPy and the language treat undefined parts differently, and a run warns of those.
    is_defined = np.isfinite(values) & np.isfinite(traced)
    if not is_defined.any():
        return
    usual = np.median(abs(values[is_defined]))
    allowed = _RELATIVE_GAP * abs(values) + _GAP_OF_A_USUAL_VALUE * usual
    is_steady = abs(nudged - values) <= allowed
    differs = is_defined & is_steady & (abs(traced - values) > allowed)
    if differs.any():
        point = int(differs.argmax())
        where = ", ".join(f"{name} = {points[name][point]:.6g}" for name in variables)
        raise Untraceable(
            f"it reads as {text}, but gives {values[point]:.9g} and not that at {where}. "
            "Write one formula, whatever the type of its arguments"
        )


def _sum_and_one(*arguments: Expression) -> Expression:
    return sum_of(ONE, *arguments)


def _points(variables: Sequence[str]) -> dict[str, Floats]:
    generator = np.random.default_rng(0)
    points = {}
    for name in variables:
        signs = np.where(generator.random(_POINTS) < _POSITIVE_SHARE, 1.0, -1.0)
        points[name] = signs * 10 ** generator.uniform(*_DECADES, _POINTS)
    return points


def _values(
    function: Callable[..., Any], points: Mapping[str, Floats], stand_ins: Mapping[str, Any]
) -> Floats:
    """Call the function point by point, since it might change an array that it is given."""
    values = np.empty(_POINTS)
    for point in range(_POINTS):
        arguments = {name: column[point] for name, column in points.items()}
        values[point] = function(**arguments, **stand_ins)
    return values
