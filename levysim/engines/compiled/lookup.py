"""Tables as compiled code reads them, one number at a time or in vectors.

A float's leading bits name its cell. The guide holds the address of each cell's first piece, and a
search of a fixed depth does the rest.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.engines.compiled.native import helper, pointer
from levysim.model.integrals.table import TERMS, Table
from levysim.vector.polynomials import horner
from levysim.vector.records import gathered

_SHIFT = 48  # leaves the exponent and four bits: 16 cells an octave
_LEFT, _SCALE, _COEFFICIENTS = range(3)
assert TERMS == 10


class PackedTables:
    """Tables with the same columns, for one loop. Their addresses hold while this lives."""

    def __init__(self, tables: Iterable[Table]) -> None:
        spans = {table: _pieces_by_cell(table) for table in tables}
        guides = {table: first for table, (first, _) in spans.items()}
        widest = max((int((last - first).max()) for first, last in spans.values()), default=0)
        self.depth = widest.bit_length()
        self.columns = max((table.coefficients[0, 0].size for table in guides), default=1)
        self.piece_bytes = 8 * (_COEFFICIENTS + TERMS * self.columns)
        self._pieces = {table: self._packed(table) for table in guides}
        self._guides = {
            table: self._pieces[table].ctypes.data + self.piece_bytes * own
            for table, own in guides.items()
        }

    def _packed(self, table: Table) -> Floats:
        """With pieces that start at infinity after the last, where a search may look."""
        count = len(table.edges) - 1
        pieces = np.full((count + 2**self.depth, self.piece_bytes // 8), np.inf)
        pieces[:count, _LEFT], pieces[:count, _SCALE] = table.edges[:-1], 2 / np.diff(table.edges)
        pieces[:count, _COEFFICIENTS:] = np.moveaxis(table.coefficients, 0, -1).reshape(count, -1)
        return pieces

    def head(self, table: Table) -> tuple[float, float, int, int, int]:
        """The fields of `layout.TABLE`."""
        first_cell = int(table.edges[0].view(np.int64)) >> _SHIFT
        guide = self._guides[table].ctypes.data - 8 * first_cell
        return table.edges[0], table.edges[-1], guide, self.piece_bytes, self.depth

    def traced(self, low: Lanes, high: Lanes, guide: Lanes, x: Lanes) -> list[Lanes]:
        """The columns at x, of the table with this head."""
        x = np.fmin(np.fmax(x, low), high)
        cell = guide.view(np.uint64) + ((x.view(np.uint64) >> _SHIFT) << 3)
        x.trace.long_function_follows()
        piece = x.trace.apply("gather", cell, 0).view(np.uint64)
        for halving in reversed(range(self.depth)):
            later = piece + (self.piece_bytes << halving)
            piece = np.where(x.trace.apply("gather", later, _LEFT) <= x, later, piece)
        x.trace.long_function_follows()
        left, scale, *coefficients = gathered(piece, 0, self.piece_bytes // 8)
        u = (x - left) * scale - 1.0
        return [horner(u, coefficients[i : i + TERMS]) for i in range(0, len(coefficients), TERMS)]


def _pieces_by_cell(table: Table) -> np.ndarray:
    """The first and the last of each."""
    first, last = table.edges[[0, -1]].view(np.int64) >> _SHIFT
    starts = np.arange(first, last + 1) << _SHIFT
    ends = np.array([starts, starts + ((1 << _SHIFT) - 1)]).view(np.float64)
    return np.clip(np.searchsorted(table.edges, ends, "right") - 1, 0, len(table.edges) - 2)


@helper(forceinline=True)
def locate(table: Any, x: float) -> tuple[Any, float]:
    """The address of the coefficients of x's piece, and x's place in it."""
    x = min(max(x, table.low), table.high)
    cell = np.float64(x).view(np.int64) >> _SHIFT
    piece = np.float64(pointer(table.guide)[cell]).view(np.int64)
    for halving in range(table.depth - 1, -1, -1):
        if pointer(piece + (table.piece_bytes << halving))[_LEFT] <= x:
            piece += table.piece_bytes << halving
    return piece + 8 * _COEFFICIENTS, (x - pointer(piece)[_LEFT]) * pointer(piece)[_SCALE] - 1.0


@helper(fastmath={"contract"}, forceinline=True)
def value(piece: int, column: int, u: float) -> float:
    """Estrin's order of evaluation, whose chain of operations is half as long as Horner's."""
    c = pointer(piece + 8 * TERMS * column)
    square = u * u
    fourth = square * square
    lower = (c[1] + c[2] * u) + (c[3] + c[4] * u) * square
    upper = (c[5] + c[6] * u) + (c[7] + c[8] * u) * square + c[9] * fourth
    return c[0] + u * (lower + upper * fourth)
