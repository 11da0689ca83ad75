"""Finding each lane's row in a long table, with no branch.

This is the guide-table method (Chen and Asau, 1974). The range of the rows' keys is cut into equal
cells. The guide holds the address of the first row that a number in each cell can have, and a
binary search does the rest. Its depth is fixed, so that all lanes take the same steps: one, if the
keys are evenly spaced.
"""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.simd.trace import NUMBER_BYTES, Value, gathered

# Up to this many rows, comparing with each key is faster than fetching from memory.
_FEW_ROWS = 6
_CELLS_PER_ROW = 2  # so that no cell holds two evenly spaced keys
_FEWEST_CELLS = 1024  # which part most uneven keys too, and whose guide still fits the first cache
_LEAST_SPAN = 1e-290  # of the keys, so that cells over it is a float
# Adding this rounds a small number to a whole one, which then stands in the sum's lowest bits.
_ROUNDER = 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.uint64))
_NUMBER_SHIFT = 3  # a shift by this multiplies by NUMBER_BYTES


class _Guided(NamedTuple):
    rows: Floats  # followed by some whose key is infinite, where a search may look
    guide: np.ndarray
    cells_per_unit: float
    depth: int


def row_at(x: Value, rows: Floats) -> list[Lanes]:
    """Trace `arrays.row_at`. The rows have an even number of columns."""
    if len(rows) <= _FEW_ROWS:
        return _by_comparing(x, rows)
    trace = x.trace
    if id(rows) not in trace.memory:
        trace.memory[id(rows)] = rows, _guided(rows)  # with `rows`, so that its id stays its own
    _, guided = trace.memory[id(rows)]

    cell = _cell(x, rows[0, 0], guided.cells_per_unit)
    entry = (cell << _NUMBER_SHIFT) + guided.guide.ctypes.data
    trace.long_function_follows()
    row = trace.apply("gather", entry, 0).view(np.uint64)
    row_bytes = NUMBER_BYTES * rows.shape[1]
    for halving in reversed(range(guided.depth)):
        later = row + (row_bytes << halving)
        its_key = trace.apply("gather", later, 0)
        row = np.where(its_key <= x, later, row)
    trace.long_function_follows()
    return gathered(row, 0, rows.shape[1])


def _by_comparing(x: Value, rows: Floats) -> list[Lanes]:
    found: list[Lanes] = rows[0].tolist()
    for row in rows[1:].tolist():
        has_reached = x >= row[0]
        found = [np.where(has_reached, new, old) for new, old in zip(row, found, strict=True)]
    return found


def _cell(x: Lanes, first_key: float, cells_per_unit: float) -> Lanes:
    """Return the cell's index as a word. It is monotone in x, and NumPy gives the same one."""
    rounded = (x - first_key) * cells_per_unit + _ROUNDER
    return rounded.view(np.uint64) - _ROUNDER_BITS


def _guided(rows: Floats) -> _Guided:
    keys = rows[:, 0]
    cells_per_unit = max(_CELLS_PER_ROW * len(keys), _FEWEST_CELLS) / max(
        keys[-1] - keys[0], _LEAST_SPAN
    )
    keys_by_cell = np.bincount(_cell(keys, keys[0], cells_per_unit).astype(np.int64))
    depth = int(keys_by_cell.max()).bit_length()
    padded = np.full((len(rows) + 2**depth, rows.shape[1]), np.inf)
    padded[: len(rows)] = rows
    # A number below all keys of its cell belongs to the last row of the cells before.
    earlier_keys = np.cumsum(keys_by_cell) - keys_by_cell
    first_rows = np.maximum(earlier_keys - 1, 0)
    guide = padded.ctypes.data + NUMBER_BYTES * rows.shape[1] * first_rows
    return _Guided(padded, guide, cells_per_unit, depth)
