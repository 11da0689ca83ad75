"""`transport.fourier_sum` as a vector loop, for one batch of terms at a time.

The lanes are the paths. Horner's rule runs from the highest frequency down, and its running sum
waits in two rows between batches. So one compiled loop serves series of any length.
"""

from functools import cache

import numpy as np

from levysim.arrays import Floats
from levysim.noise.block_law import BATCH
from levysim.noise.transport import more_terms
from levysim.vector.instructions import WIDTH
from levysim.vector.jit import MachineCode
from levysim.vector.records import Loop, Record

_ROW = np.dtype([("lanes", float, WIDTH)])  # of any length
_TERMS = np.dtype((float, BATCH * 2))  # real and imaginary parts in turn, read one by one


def _batch(turns: Record, real: Record, imaginary: Record, terms: Record) -> None:
    pairs = [(terms[2 * j], terms[2 * j + 1]) for j in range(BATCH)]
    real.lanes, imaginary.lanes = more_terms((real.lanes, imaginary.lanes), pairs, turns.lanes)


@cache
def _code() -> MachineCode:
    return MachineCode({"batch": Loop(_batch, _ROW, _ROW, _ROW, _TERMS)}, scratch=(0, 0))


def fourier_sum(terms: np.ndarray, turns: Floats) -> Floats:
    """`terms` has shape (frequencies, blocks). `turns` and the result have (blocks, paths)."""
    blocks, paths = turns.shape
    # For each block: the turns, and the sum's two parts. A loop may run up to WIDTH lanes over.
    rows = np.zeros((blocks, 3, paths + WIDTH))
    rows[:, 0, :paths] = turns
    batches_by_block = terms.T.reshape(blocks, -1, BATCH)
    no_scratch = np.empty(0)
    for block_rows, batches in zip(rows, batches_by_block, strict=True):
        for batch in batches[::-1]:
            if batch.any():  # a short series is padded with zeros
                records = [*block_rows, np.ascontiguousarray(batch)]
                _code().run("batch", records, no_scratch, paths)
    return rows[:, 2, :paths]
