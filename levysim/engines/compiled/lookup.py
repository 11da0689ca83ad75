"""Tables as compiled code reads them: by address, with a float's leading bits as the index."""

import numpy as np

from levysim.arrays import Floats
from levysim.engines.compiled.native import helper, pointer
from levysim.model.table import TERMS, Table

VARIANCE, COMPENSATOR = range(2)  # the columns of a table of clocks
_SHIFT = 48  # leaves the exponent and four bits: 16 cells an octave
_LOW, _HIGH, _GUIDE, _RECORD, _HEADER = range(5)
_LEFT, _RIGHT, _SCALE, _COEFFICIENTS = range(4)
assert TERMS == 10


def packed(table: Table) -> Floats:
    """A header, the first piece of each cell, and a record for each piece."""
    edges, pieces = table.edges, len(table.edges) - 1
    columns = np.moveaxis(table.coefficients, 0, -1).reshape(pieces, -1)
    records = np.column_stack([edges[:-1], [*edges[1:-1], np.inf], 2 / np.diff(edges), columns])
    first, last = edges[[0, -1]].view(np.int64) >> _SHIFT
    cells = (np.arange(first, last + 2) << _SHIFT).view(np.float64)
    piece = np.clip(np.searchsorted(edges, cells, "right") - 1, 0, pieces - 1)
    guide = _HEADER + len(cells) + piece * records.shape[1]
    header = [edges[0], edges[-1], _HEADER - first, records.shape[1]]
    return np.concatenate([header, guide, records.ravel()])


@helper(forceinline=True)
def locate(address: int, x: float) -> tuple[int, float]:
    """The address of the coefficients of x's piece, and x's place in it."""
    table = pointer(address)
    x = min(max(x, table[_LOW]), table[_HIGH])
    cell = (np.float64(x).view(np.int64) >> _SHIFT) + int(table[_GUIDE])
    piece = int(table[cell])
    if x >= table[piece + _RIGHT]:
        last, record = int(table[cell + 1]), int(table[_RECORD])
        while piece < last:
            middle = piece + (last - piece) // (2 * record) * record
            if x >= table[middle + _RIGHT]:
                piece = middle + record
            else:
                last = middle
    u = (x - table[piece + _LEFT]) * table[piece + _SCALE] - 1.0
    return address + 8 * (piece + _COEFFICIENTS), u


@helper(fastmath={"contract"}, forceinline=True)
def value(piece: int, column: int, u: float) -> float:
    """Estrin's order of evaluation, whose chain of operations is half as long as Horner's."""
    c = pointer(piece + 8 * TERMS * column)
    square = u * u
    fourth = square * square
    lower = (c[1] + c[2] * u) + (c[3] + c[4] * u) * square
    upper = (c[5] + c[6] * u) + (c[7] + c[8] * u) * square + c[9] * fourth
    return c[0] + u * (lower + upper * fourth)


@helper(forceinline=True)
def clocks_at(table: int, time: float) -> tuple[float, float]:
    piece, u = locate(table, time)
    return value(piece, VARIANCE, u), value(piece, COMPENSATOR, u)
