"""Tracing: a formula that was written for NumPy arrays is recorded as a list of operations.

The formula is called once on `Value`s, which hold no numbers. NumPy hands each operator and ufunc
on a `Value` to the `Trace`, which records it and returns a new `Value` for its result. So
`a * b + 1` leaves multiply(a, b) and add(that, 1). `emit` then turns the list into vector loops.

An operation has its ufunc's name, or one of these:

    load, store, broadcast, addresses        a `Record`'s memory
    gather, gather_pair, of_pair, scatter    memory at another address in each lane
    as_reals, as_words                       the same 64 bits, as a float or as an integer
    sign_bit                                 whether a word's top bit is set
    where, fma                               `np.where`, and a * b + c
    usually                                  see `arrays.usually`
    constant, same                           a plain number, and another value unchanged
    fallback                                 see `elementary.with_fallback`

A compiled loop is given bare addresses. A NumPy record type says which field lies at which offset
from one, so a formula can write `grid.last.w` and the trace gets a load from there. The caller lays
out its memory by the same type, so the two cannot disagree. Every number takes 8 bytes. An *offset*
counts bytes, and an *index* counts numbers. A *row* is a field with one number for each lane.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

MAX_RECORDS = 4  # every loop takes this many, so that one signature serves to call them all
NUMBER_BYTES = 8  # of a float, an integer or an address
WRITES = ("store", "scatter")
_Key = tuple[Any, ...]


def _operators(ufunc: str) -> tuple[Any, Any]:
    """Return an operator and its reflection. The mixin's way through NumPy is twice as slow."""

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
        """Trace `arrays.multiply_add`. This value is among the three operands."""
        return self.trace.apply("fma", *operands)

    def choose_usually(self, usual: Any, other: Any) -> Value:
        """Trace `arrays.usually`. This value is the mask."""
        return self.trace.apply("usually", self, usual, other)

    def row_of(self, rows: np.ndarray) -> list[Any]:
        """Trace `arrays.row_at`. `Trace.apply` would wrongly key the result by an array's repr."""
        return self.trace.functions["row_at"](self, rows)

    def view(self, dtype: type) -> Value:
        """Return the same bits, as floats or as 64-bit words."""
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
        """Record an operation and return its result. A common subexpression is recorded once."""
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
        """Return `shared` if the formula applies `partner` anywhere, and otherwise `alone`.

        `partner` is an operation with its operands. sin(x) is best computed in one way if cos(x) is
        wanted too, and in another if not. That is known only at the end, so `needed` decides.
        """
        value = Value(self, "same", (alone,), alone.uniform)
        self._choices.append((value, shared, _key(partner[0], partner[1:])))
        return value

    def split_into_passes(self) -> None:
        """Let each long function start a new *pass*: a separate loop over all lanes.

        A processor overlaps the iterations of short loops far better than those of a long one.
        """
        self._splits = True

    def long_function_follows(self) -> None:
        """Start a new pass here, if the formula has asked for passes."""
        if self._splits:
            self.current_pass += 1

    def needed(self) -> list[Value]:
        """Return the operations that lead to a write to memory, in order."""
        for value, shared, partner in self._choices:
            if partner in self._results:
                value.operands = (shared,)
        writes = [value for value in self.values if value.operation in WRITES]
        return leading_to(writes, self.values)


def leading_to(goals: Sequence[Value], values: Sequence[Value]) -> list[Value]:
    """Return the `values` that the goals depend on, in order.

    A value comes after its inputs, so one walk backwards finds them all.
    """
    live = {goal.number for goal in goals}
    for value in reversed(values):
        if value.number in live:
            for operand in value.operands:
                if type(operand) is Value:
                    live.add(operand.number)
    return [value for value in values if value.number in live]


class _Fields:
    """Memory whose fields are read and written by name, or by position.

    It has a type, `_kind`, and starts `_offset` bytes into its record. Assigning to an attribute
    traces a write, so the object's own attributes are set through `vars`. A subclass says how a
    field of numbers is read and written, in `_numbers` and `_write`.
    """

    trace: Trace

    def __getattr__(self, name: str) -> Any:
        kind, offset = self._kind.fields[name]
        return self._read(kind, offset)

    def __setattr__(self, name: str, value: Any) -> None:
        _, offset = self._kind.fields[name]
        self._write(self._index(offset), value)

    def __getitem__(self, position: int) -> Any:
        kind, offset = self._entry(position)
        return self._read(kind, offset)

    def __setitem__(self, position: int, value: Any) -> None:
        _, offset = self._entry(position)
        self._write(self._index(offset), value)

    def _entry(self, position: int) -> tuple[np.dtype, int]:
        """Return the type and the offset of an array's entry along its first axis."""
        kind = np.dtype((self._kind.base, self._kind.shape[1:]))
        return kind, int(position) * kind.itemsize

    def _index(self, offset: int) -> int:
        return int(self._offset + offset) // NUMBER_BYTES

    def _read(self, kind: np.dtype, offset: int) -> Any:
        """Return a `Value` for a number or a row, and a view of the memory for anything larger."""
        has_inner_fields = kind.base.names or kind.ndim > 1
        if not has_inner_fields:
            return self._numbers(kind, self._index(offset))
        view = object.__new__(type(self))
        vars(view).update(vars(self), _kind=kind, _offset=self._offset + offset)
        return view


class Record(_Fields):
    """One of a loop's arguments, or a piece of it.

    A field that is a row of floats reads as its lanes, and a single float as that number in every
    lane. A row of integers holds addresses, for `Scattered`. Any other field, or an entry of an
    array of them, is a `Record` again.
    """

    def __init__(self, trace: Trace, argument: int, kind: np.dtype) -> None:
        vars(self).update(trace=trace, _argument=argument, _kind=kind, _offset=0)

    def _numbers(self, kind: np.dtype, index: int) -> Value:
        # Not through `Trace.apply`, which would reuse a load from before a store to that location.
        location = self._argument, index
        if kind.ndim == 0:
            return Value(self.trace, "broadcast", location, uniform=True)
        operation = "load" if kind.base.kind == "f" else "addresses"
        return Value(self.trace, operation, location, uniform=False)

    def _write(self, index: int, value: Any) -> None:
        Value(self.trace, "store", (self._argument, index, value), uniform=False)


class Scattered(_Fields):
    """A record at another address in each lane. Of a row, a lane sees just the first number.

    So if an address is shifted by j numbers, its lane works on lane j of a record of rows. That is
    how one loop serves any handful of paths, such as those that jump.
    """

    def __init__(self, addresses: Value, kind: np.dtype) -> None:
        vars(self).update(trace=addresses.trace, _addresses=addresses, _kind=kind, _offset=0)

    def _numbers(self, kind: np.dtype, index: int) -> Value:
        if kind.ndim:
            return self.trace.apply("gather", self._addresses, index)
        # Single numbers lie side by side, so each is fetched with its neighbour.
        index_in_pair = index % 2
        pair = gathered(self._addresses, index - index_in_pair, 2)
        return pair[index_in_pair]

    def _write(self, index: int, value: Any) -> None:
        Value(self.trace, "scatter", (self._addresses, index, value), uniform=False)


def gathered(addresses: Value, first: int, count: int) -> list[Value]:
    """Load an even `count` of successive floats at each lane's address. Pairs cost no more."""
    trace = addresses.trace
    floats = []
    for index in range(first, first + count, 2):
        pair = trace.apply("gather_pair", addresses, index)
        floats.append(trace.apply("of_pair", pair, 0))
        floats.append(trace.apply("of_pair", pair, 1))
    return floats


def scatter(addresses: Value, values: Sequence[Any]) -> None:
    """Write successive floats at each lane's address, in pairs. None is one that nobody reads."""
    for index in range(0, len(values), 2):
        pair = values[index : index + 2]
        if any(value is not None for value in pair):
            stored = [0.0 if value is None else value for value in pair]
            Value(addresses.trace, "scatter", (addresses, index, *stored), uniform=False)


class Loop:
    """A formula that takes a `Record` of each of the given types, and writes results to them."""

    def __init__(self, formula: Callable[..., None], *kinds: np.dtype) -> None:
        assert len(kinds) <= MAX_RECORDS
        self._formula = formula
        self._kinds = kinds

    def record_on(self, trace: Trace) -> Trace:
        """Call the formula once, which leaves its operations on `trace`."""
        records = [Record(trace, argument, kind) for argument, kind in enumerate(self._kinds)]
        self._formula(*records)
        return trace


def _key(operation: str, operands: tuple[Any, ...]) -> _Key:
    """Return a key for an operation on its operands. `repr` keeps 0.0 and -0.0 apart."""
    names: list[Any] = [operation]
    for operand in operands:
        names.append(operand.number if type(operand) is Value else repr(operand))
    return tuple(names)
