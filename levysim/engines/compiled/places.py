"""Finding a counted record of `layout` from inside the kernel."""

from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.extending import intrinsic

from levysim.engines.compiled import layout
from levysim.engines.compiled.layout import LANES
from levysim.engines.compiled.native import helper, pointer


def _reader(kind: np.dtype) -> Any:
    """A compiled function that takes an address for that of such a record."""
    record_type = from_dtype(kind)

    @intrinsic
    def record_at(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(record_type))

        return record_type(types.int64), generate

    return record_at


_grid_at = _reader(layout.grid(1))
_ahead_at = _reader(layout.ahead(1))
_stream_at = _reader(layout.STREAM)
_rule_at = _reader(layout.RULE)
# For memory that the kernel only hands to a loop.
unread_at = _reader(layout.record(unread=np.int64))


@helper(forceinline=True)
def address(array: Any, number: Any) -> int:
    """Of a record in one of `work.places`."""
    return array.first + np.int64(number) * array.stride


@helper(forceinline=True)
def grid_of(work: Any, number: Any) -> Any:
    return _grid_at(address(work.places.grids, number))


@helper(forceinline=True)
def regular_of(work: Any, grid: Any) -> Any:
    return pointer(address(work.places.regular, grid))


@helper(forceinline=True)
def ahead_of(work: Any, grid: Any) -> Any:
    return _ahead_at(address(work.places.ahead, grid))


@helper(forceinline=True)
def stream_of(work: Any, number: Any) -> Any:
    return _stream_at(address(work.places.streams, number))


@helper(forceinline=True)
def rule_of(work: Any, number: Any) -> Any:
    return _rule_at(address(work.places.rules, number))


@helper(forceinline=True)
def jump_address(work: Any, cursor: Any, seat: Any) -> int:
    """Of a path's jump, by its number in the window."""
    return address(work.places.jumps, np.int64(cursor) * LANES + np.int64(seat))
