"""Tables as compiled code reads them, one number at a time or in vectors.

A `Table` is a polynomial on each of many *pieces*, and the task is to find the piece of x quickly.
Positive floats are ordered as their bits are, so a float's leading bits index a *cell*: a short
interval on a logarithmic scale. The *guide* table holds the address of each cell's first piece, and
a binary search does the rest. Its depth is fixed, so that all lanes take the same steps.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.kernel.native import helper, pointer
from levysim.numerics.table import TERMS, Table
from levysim.simd.elementary import horner
from levysim.simd.trace import NUMBER_BYTES, gathered

_SHIFT = 48  # leaves the exponent and four bits: 16 cells an octave
_NUMBER_SHIFT = 3  # a shift by this multiplies by NUMBER_BYTES
# A packed piece: its left edge, 2 over its width, and then TERMS coefficients for each column.
_LEFT, _SCALE, _COEFFICIENTS = range(3)
assert TERMS == 10  # `value` is written out for this many


class PackedTables:
    """Tables with the same columns, for one loop. Their addresses are valid while this lives."""

    def __init__(self, tables: Iterable[Table]) -> None:
        spans = {table: _pieces_by_cell(table) for table in tables}
        widest = max((int((last - first).max()) for first, last in spans.values()), default=0)
        self.depth = widest.bit_length()  # of a search that can cross any cell
        self.columns = max((table.coefficients[0, 0].size for table in spans), default=1)
        self.piece_bytes = NUMBER_BYTES * (_COEFFICIENTS + TERMS * self.columns)
        self._pieces = {table: self._packed(table) for table in spans}
        self._guides = {
            table: self._pieces[table].ctypes.data + self.piece_bytes * first
            for table, (first, _) in spans.items()
        }

    def _packed(self, table: Table) -> Floats:
        """Return a row for each piece, padded for the search by pieces that start at infinity."""
        count = len(table.edges) - 1
        pieces = np.full((count + 2**self.depth, self.piece_bytes // NUMBER_BYTES), np.inf)
        pieces[:count, _LEFT] = table.edges[:-1]
        pieces[:count, _SCALE] = 2 / np.diff(table.edges)
        pieces[:count, _COEFFICIENTS:] = np.moveaxis(table.coefficients, 0, -1).reshape(count, -1)
        return pieces

    def head(self, table: Table) -> tuple[float, float, int, int, int]:
        """Return the fields of `layout.TABLE`."""
        first_cell = int(table.edges[0].view(np.int64)) >> _SHIFT
        # Where cell 0's entry would be, so that a cell's number is its index.
        guide = self._guides[table].ctypes.data - NUMBER_BYTES * first_cell
        return table.edges[0], table.edges[-1], guide, self.piece_bytes, self.depth

    def traced(self, low: Lanes, high: Lanes, guide: Lanes, x: Lanes) -> list[Lanes]:
        """Trace `locate` and `value` for all columns of the table with this head."""
        x = np.fmin(np.fmax(x, low), high)
        trace = x.trace
        guide_address = guide.view(np.uint64)
        cell = x.view(np.uint64) >> _SHIFT
        entry_address = guide_address + (cell << _NUMBER_SHIFT)

        trace.long_function_follows()
        piece = trace.apply("gather", entry_address, 0).view(np.uint64)
        for halving in reversed(range(self.depth)):
            later = piece + (self.piece_bytes << halving)
            its_left = trace.apply("gather", later, _LEFT)
            piece = np.where(its_left <= x, later, piece)

        trace.long_function_follows()
        left, scale, *coefficients = gathered(piece, 0, self.piece_bytes // NUMBER_BYTES)
        u = (x - left) * scale - 1.0
        return [horner(u, coefficients[i : i + TERMS]) for i in range(0, len(coefficients), TERMS)]


def _pieces_by_cell(table: Table) -> np.ndarray:
    """Return the first and the last piece that meet each cell, shape (2, cells)."""
    first_cell, last_cell = table.edges[[0, -1]].view(np.int64) >> _SHIFT
    lowest_bits = np.arange(first_cell, last_cell + 1) << _SHIFT
    highest_bits = lowest_bits + ((1 << _SHIFT) - 1)
    cell_ends = np.array([lowest_bits, highest_bits]).view(np.float64)
    pieces = np.searchsorted(table.edges, cell_ends, "right") - 1
    return np.clip(pieces, 0, len(table.edges) - 2)


@helper(forceinline=True)
def locate(table: Any, x: float) -> tuple[Any, float]:
    """Return the address of the coefficients of x's piece, and x's position u in [-1, 1]."""
    x = min(max(x, table.low), table.high)
    cell = np.float64(x).view(np.int64) >> _SHIFT
    piece = np.float64(pointer(table.guide)[cell]).view(np.int64)
    for halving in range(table.depth - 1, -1, -1):
        later = piece + (table.piece_bytes << halving)
        if pointer(later)[_LEFT] <= x:
            piece = later
    u = (x - pointer(piece)[_LEFT]) * pointer(piece)[_SCALE] - 1.0
    return piece + NUMBER_BYTES * _COEFFICIENTS, u


@helper(fastmath={"contract"}, forceinline=True)
def value(piece: int, column: int, u: float) -> float:
    """Evaluate one column's polynomial at what `locate` returned.

    Estrin's scheme has a chain of operations half as long as Horner's.
    """
    c = pointer(piece + NUMBER_BYTES * TERMS * column)
    square = u * u
    fourth = square * square
    lower = (c[1] + c[2] * u) + (c[3] + c[4] * u) * square
    upper = (c[5] + c[6] * u) + (c[7] + c[8] * u) * square + c[9] * fourth
    return c[0] + u * (lower + upper * fourth)
