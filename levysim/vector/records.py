"""A loop's memory by name: NumPy record types, read and written by a traced formula.

A compiled loop is given bare addresses. A NumPy record type says which field lies at which offset
from one, so a formula can write `grid.last.w` and the trace gets a load from that place.
The caller lays out its memory by the same type, so the two cannot disagree.

Every number takes 8 bytes. An *offset* counts bytes, and an *index* counts numbers. A *row* is a
field with one number for each lane.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from levysim.vector.trace import Trace, Value

MAX_RECORDS = 4  # every loop takes this many, so that one signature serves to call them all
NUMBER_BYTES = 8  # of a float, an integer or an address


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
        """The type and the offset of an array's entry along its first axis."""
        kind = np.dtype((self._kind.base, self._kind.shape[1:]))
        return kind, int(position) * kind.itemsize

    def _index(self, offset: int) -> int:
        return int(self._offset + offset) // NUMBER_BYTES

    def _read(self, kind: np.dtype, offset: int) -> Any:
        """A `Value` for a number or a row. For anything larger, a view of that piece of memory."""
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
        # Not through `Trace.apply`, which would reuse a load from before a store to that place.
        place = self._argument, index
        if kind.ndim == 0:
            return Value(self.trace, "broadcast", place, uniform=True)
        operation = "load" if kind.base.kind == "f" else "addresses"
        return Value(self.trace, operation, place, uniform=False)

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
        place_in_pair = index % 2
        pair = gathered(self._addresses, index - place_in_pair, 2)
        return pair[place_in_pair]

    def _write(self, index: int, value: Any) -> None:
        Value(self.trace, "scatter", (self._addresses, index, value), uniform=False)


def gathered(addresses: Value, first: int, count: int) -> list[Value]:
    """An even `count` of successive floats at each lane's address: two cost as much as one."""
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
