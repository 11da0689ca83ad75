"""A loop's memory by name: NumPy record types, read and written by a traced formula."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from levysim.vector.trace import Trace, Value

MAX_RECORDS = 4


class _Fields:
    """Memory whose fields are read and written by name, or by index."""

    trace: Trace

    def __getattr__(self, name: str) -> Any:
        return self._read(*self._kind.fields[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._write(self._index(self._kind.fields[name][1]), value)

    def __getitem__(self, index: int) -> Any:
        return self._read(*self._entry(index))

    def __setitem__(self, index: int, value: Any) -> None:
        self._write(self._index(self._entry(index)[1]), value)

    def _entry(self, index: int) -> tuple[np.dtype, int]:
        kind = np.dtype((self._kind.base, self._kind.shape[1:]))
        return kind, int(index) * kind.itemsize

    def _index(self, offset: int) -> int:
        return int(self._offset + offset) // 8

    def _read(self, kind: np.dtype, offset: int) -> Any:
        if not (kind.base.names or kind.ndim > 1):
            return self._number(kind, self._index(offset))
        part = object.__new__(type(self))
        vars(part).update(vars(self), _kind=kind, _offset=self._offset + offset)
        return part


class Record(_Fields):
    """One of a loop's arguments, or a part of it.

    A field that is a row of floats reads as its lanes, and a single float as that number in every
    lane. A row of integers holds addresses, for `Scattered`. Any other field, or an entry of an
    array of them, is a `Record` again.
    """

    def __init__(self, trace: Trace, argument: int, kind: np.dtype) -> None:
        vars(self).update(trace=trace, _argument=argument, _kind=kind, _offset=0)

    def _number(self, kind: np.dtype, index: int) -> Value:
        operation = ("load" if kind.base.kind == "f" else "addresses") if kind.ndim else "broadcast"
        return Value(self.trace, operation, (self._argument, index), uniform=not kind.ndim)

    def _write(self, index: int, value: Any) -> None:
        Value(self.trace, "store", (self._argument, index, value), uniform=False)


class Scattered(_Fields):
    """A record at another address in each lane. Of a row, a lane sees just the first number."""

    def __init__(self, addresses: Value, kind: np.dtype) -> None:
        vars(self).update(trace=addresses.trace, _addresses=addresses, _kind=kind, _offset=0)

    def _number(self, kind: np.dtype, index: int) -> Value:
        if kind.ndim:
            return self.trace.apply("gather", self._addresses, index)
        return gathered(self._addresses, index - index % 2, 2)[index % 2]

    def _write(self, index: int, value: Any) -> None:
        Value(self.trace, "scatter", (self._addresses, index, value), uniform=False)


def gathered(addresses: Value, first: int, count: int) -> list[Value]:
    """An even `count` of successive floats at each lane's address: two cost as much as one."""
    trace = addresses.trace
    pairs = (trace.apply("gather_pair", addresses, first + i) for i in range(0, count, 2))
    return [trace.apply("of_pair", pair, which) for pair in pairs for which in range(2)]


def scatter(addresses: Value, values: Sequence[Any]) -> None:
    """Write successive floats at each lane's address, in pairs. None is one that nobody reads."""
    for index in range(0, len(values), 2):
        pair = values[index : index + 2]
        if any(own is not None for own in pair):
            stored = (0.0 if own is None else own for own in pair)
            Value(addresses.trace, "scatter", (addresses, index, *stored), uniform=False)


class Loop:
    """A formula that takes a `Record` of each of the given types."""

    def __init__(self, formula: Callable[..., None], *kinds: np.dtype) -> None:
        assert len(kinds) <= MAX_RECORDS
        self._formula, self._kinds = formula, kinds

    def record_on(self, trace: Trace) -> Trace:
        self._formula(*(Record(trace, i, kind) for i, kind in enumerate(self._kinds)))
        return trace


def one_lane(kind: np.dtype) -> np.dtype:
    """A record of rows, seen as the numbers of its first lane."""
    if not kind.fields:
        return kind.base
    kinds, offsets = zip(*kind.fields.values(), strict=True)
    spec: Any = {"names": kind.names, "formats": list(map(one_lane, kinds)), "offsets": offsets}
    return np.dtype(spec)
