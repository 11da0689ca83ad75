"""A loop's memory by name: NumPy record types, read and written by a traced formula."""

from collections.abc import Callable
from typing import Any

import numpy as np

from levysim.vector.trace import Trace, Value

MAX_RECORDS = 4


class Record:
    """One of a loop's arguments, or a part of it.

    A field that is a row of floats reads as its lanes, and a single float as that number in every
    lane. Any other field, or an entry of an array of them, is a `Record` again.
    """

    trace: Trace

    def __init__(self, trace: Trace, argument: int, kind: np.dtype, offset: int = 0) -> None:
        vars(self).update(trace=trace, _argument=argument, _kind=kind, _offset=offset)

    def __getattr__(self, name: str) -> Any:
        return self._read(*self._kind.fields[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._write(self._kind.fields[name][1], value)

    def __getitem__(self, index: int) -> Any:
        return self._read(*self._entry(index))

    def __setitem__(self, index: int, value: Any) -> None:
        self._write(self._entry(index)[1], value)

    def _entry(self, index: int) -> tuple[np.dtype, int]:
        kind = np.dtype((self._kind.base, self._kind.shape[1:]))
        return kind, int(index) * kind.itemsize

    def _read(self, kind: np.dtype, offset: int) -> Any:
        if kind.base.names or kind.ndim > 1:
            return Record(self.trace, self._argument, kind, self._offset + offset)
        operation = "load" if kind.ndim else "broadcast"
        return Value(self.trace, operation, self._place(offset), uniform=not kind.ndim)

    def _write(self, offset: int, value: Any) -> None:
        Value(self.trace, "store", (*self._place(offset), value), uniform=False)

    def _place(self, offset: int) -> tuple[int, int]:
        return self._argument, (self._offset + offset) // 8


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
