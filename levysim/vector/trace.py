"""Records a formula that was written for NumPy arrays, as a list of operations.

The formula is called once on `Value`s. `emit` then turns the record into vector loops.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_WRITES = ("store", "scatter")


class Value(NDArrayOperatorsMixin):
    """The result of one operation, in every lane. A `uniform` one is the same in all lanes."""

    def __init__(
        self, trace: Trace, operation: str, operands: tuple[Any, ...], uniform: bool
    ) -> None:
        self.trace, self.operation, self.operands = trace, operation, operands
        self.uniform = uniform
        self.in_pass = trace.current_pass
        self.number = len(trace.values)
        trace.values.append(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **_: Any) -> Any:
        return self.trace.apply(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, _: Any) -> Any:
        return self.trace.apply("where", *operands) if function is np.where else NotImplemented

    def fused_multiply_add(self, *operands: Any) -> Value:
        return self.trace.apply("fma", *operands)

    def view(self, dtype: type) -> Value:
        return self.trace.apply("as_reals" if dtype is np.float64 else "as_words", self)


class Trace:
    """`functions` spells out the ufuncs that are not single instructions."""

    def __init__(self, functions: Mapping[str, Callable[..., Any]]) -> None:
        self.values: list[Value] = []
        self.current_pass = 0
        self._splits = False
        self._functions = functions
        self._known: dict[tuple[Any, ...], Any] = {}
        self._choices: list[tuple[Value, Value, tuple[Any, ...]]] = []

    def apply(self, operation: str, *operands: Any) -> Any:
        """The operation's result. One that was met before is not computed again."""
        if operation == "where" and not isinstance(operands[0], Value):
            return operands[1] if operands[0] else operands[2]
        key = _key(operation, *operands)
        if key not in self._known:
            if operation in self._functions:
                self._known[key] = self._functions[operation](*operands)
            else:
                uniform = all(o.uniform for o in operands if isinstance(o, Value))
                self._known[key] = Value(self, operation, operands, uniform)
        return self._known[key]

    def constant(self, number: float) -> Value:
        return self.apply("constant", float(number))

    def either(self, shared: Value, alone: Value, partner: tuple[Any, ...]) -> Value:
        """`shared` if the formula also applies `partner`, before or after this. Or else `alone`."""
        value = Value(self, "same", (alone,), alone.uniform)
        self._choices.append((value, shared, _key(*partner)))
        return value

    def split_into_passes(self) -> None:
        """Let each long function start a new pass over all lanes.

        A processor overlaps the turns of several short loops far better than those of a long one.
        """
        self._splits = True

    def long_function_follows(self) -> None:
        self.current_pass += self._splits

    def needed(self) -> list[Value]:
        """The operations that lead to a store, in order."""
        for value, shared, partner in self._choices:
            if partner in self._known:
                value.operands = (shared,)
        return leading_to([v for v in self.values if v.operation in _WRITES], self.values)


def _key(operation: str, *operands: Any) -> tuple[Any, ...]:
    return operation, *(own.number if isinstance(own, Value) else repr(own) for own in operands)


def leading_to(goals: Sequence[Value], values: Sequence[Value]) -> list[Value]:
    """Those of `values` that the goals need, in order."""
    live = {goal.number for goal in goals}
    for value in reversed(values):
        if value.number in live:
            live.update(o.number for o in value.operands if isinstance(o, Value))
    return [value for value in values if value.number in live]
