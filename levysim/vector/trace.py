"""Records a formula that was written for NumPy arrays, as a list of operations.

The formula is called once on `Value`s, which hold no numbers. NumPy hands each operator and ufunc
on a `Value` to the `Trace`, which notes it and returns a new `Value` for its result. So `a * b + 1`
leaves multiply(a, b) and add(that, 1). `emit` then turns the list into vector loops.

An operation has its ufunc's name, or one of these:

    load, store, broadcast, addresses        a `Record`'s memory
    gather, gather_pair, of_pair, scatter    memory at another address in each lane
    as_reals, as_words                       the same 64 bits, as a float or as an integer
    sign_bit                                 whether a word's top bit is set
    where, fma                               `np.where`, and a * b + c
    constant, same                           a plain number, and another value unchanged
    repaired                                 see `elementary.repaired`
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_WRITES = ("store", "scatter")
_Key = tuple[Any, ...]


def _operators(ufunc: str) -> tuple[Any, Any]:
    """The operator and its reflection. The mixin's way through NumPy takes twice as long."""

    def operator(value: Value, other: Any) -> Any:
        return value.trace.apply(ufunc, value, other)

    def reflected(value: Value, other: Any) -> Any:
        return value.trace.apply(ufunc, other, value)

    return operator, reflected


class Value(NDArrayOperatorsMixin):
    """The result of one operation, in every lane. Making one appends it to its trace.

    A `uniform` one is the same in all lanes, so it is computed once, before the loop.
    """

    def __init__(
        self, trace: Trace, operation: str, operands: tuple[Any, ...], uniform: bool
    ) -> None:
        self.trace = trace
        self.operation = operation
        self.operands = operands  # `Value`s, and plain Python data such as numbers and offsets
        self.uniform = uniform
        self.in_pass = trace.current_pass
        self.number = len(trace.values)  # identifies it, since == is a traced operation
        trace.values.append(self)

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")

    @property
    def inputs(self) -> list[Value]:
        """The operands that are results of other operations."""
        return [operand for operand in self.operands if type(operand) is Value]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **_: Any) -> Any:
        """NumPy calls this in place of a ufunc. The mixin sends the operators here too."""
        return self.trace.apply(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, _: Any) -> Any:
        """NumPy calls this in place of its other functions."""
        if function is np.where:
            return self.trace.apply("where", *operands)
        return NotImplemented

    def fused_multiply_add(self, *operands: Any) -> Value:
        """For `arrays.multiply_add`. This value is among the three operands."""
        return self.trace.apply("fma", *operands)

    def row_of(self, rows: np.ndarray) -> list[Any]:
        """For `arrays.row_at`. Not through `Trace.apply`, which would key it by an array's repr."""
        return self.trace.functions["row_at"](self, rows)

    def view(self, dtype: type) -> Value:
        """The same bits, as floats or as 64-bit words."""
        return self.trace.apply("as_reals" if dtype is np.float64 else "as_words", self)


class Trace:
    """The operations of one formula, in the order in which it applied them.

    `functions` spells out the ufuncs that are not single instructions.
    """

    def __init__(self, functions: Mapping[str, Callable[..., Any]]) -> None:
        self.values: list[Value] = []
        self.current_pass = 0
        self._splits = False
        self.functions = functions
        self.memory: dict[int, Any] = {}  # arrays that the loop reads at fixed addresses
        self._results: dict[_Key, Any] = {}
        self._choices: list[tuple[Value, Value, _Key]] = []  # left open by `either`

    def apply(self, operation: str, *operands: Any) -> Any:
        """The operation's result. One that was met before is not computed again."""
        if operation == "where" and not isinstance(operands[0], Value):
            condition, if_true, if_false = operands
            return if_true if condition else if_false
        key = _key(operation, operands)
        result = self._results.get(key)
        if result is None:
            result = self._results[key] = self._new_result(operation, operands)
        return result

    def _new_result(self, operation: str, operands: tuple[Any, ...]) -> Any:
        if operation in self.functions:
            return self.functions[operation](*operands)
        for operand in operands:
            if type(operand) is Value and not operand.uniform:
                return Value(self, operation, operands, False)
        return Value(self, operation, operands, True)

    def constant(self, number: float) -> Value:
        return self.apply("constant", float(number))

    def either(self, shared: Value, alone: Value, partner: tuple[Any, ...]) -> Value:
        """`shared` if the formula also applies `partner`, before or after this. Or else `alone`.

        `partner` is an operation with its operands. sin(x) is best computed in one way if cos(x) is
        wanted too, and in another if not. That is known only at the end, so `needed` decides.
        """
        value = Value(self, "same", (alone,), alone.uniform)
        self._choices.append((value, shared, _key(partner[0], partner[1:])))
        return value

    def split_into_passes(self) -> None:
        """Let each long function start a new *pass*: a separate loop over all lanes.

        A processor overlaps the turns of several short loops far better than those of a long one.
        """
        self._splits = True

    def long_function_follows(self) -> None:
        """Start a new pass here, if the formula has asked for passes."""
        if self._splits:
            self.current_pass += 1

    def needed(self) -> list[Value]:
        """The operations that lead to a write to memory, in order. The others are dropped."""
        for value, shared, partner in self._choices:
            if partner in self._results:
                value.operands = (shared,)
        writes = [value for value in self.values if value.operation in _WRITES]
        return leading_to(writes, self.values)


def _key(operation: str, operands: tuple[Any, ...]) -> _Key:
    """Equal for the same operation on the same operands. `repr` keeps 0.0 and -0.0 apart."""
    names: list[Any] = [operation]
    for operand in operands:
        names.append(operand.number if type(operand) is Value else repr(operand))
    return tuple(names)


def leading_to(goals: Sequence[Value], values: Sequence[Value]) -> list[Value]:
    """Those of `values` that the goals need, in order.

    A value comes after its inputs, so one walk backwards finds them all.
    """
    live = {goal.number for goal in goals}
    for value in reversed(values):
        if value.number in live:
            for operand in value.operands:
                if type(operand) is Value:
                    live.add(operand.number)
    return [value for value in values if value.number in live]
