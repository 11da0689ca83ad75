"""`transport.fourier_sum` as a vector loop, for one batch of terms at a time."""

from functools import cache

import numpy as np

from levysim.arrays import Floats
from levysim.noise.transport import BATCH, more_terms
from levysim.vector.instructions import WIDTH
from levysim.vector.jit import MachineCode
from levysim.vector.records import Loop, Record

_ROW = np.dtype([("lanes", float, WIDTH)])  # of any length
_TERMS = np.dtype((float, BATCH * 2))  # read one by one


def _batch(turns: Record, real: Record, imaginary: Record, terms: Record) -> None:
    pairs = [(terms[2 * j], terms[2 * j + 1]) for j in range(BATCH)]
    real.lanes, imaginary.lanes = more_terms((real.lanes, imaginary.lanes), pairs, turns.lanes)


@cache
def _code() -> MachineCode:
    return MachineCode({"batch": Loop(_batch, _ROW, _ROW, _ROW, _TERMS)}, (0, 0))


def fourier_sum(terms: np.ndarray, turns: Floats) -> Floats:
    blocks, paths = turns.shape
    rows = np.zeros((blocks, 3, paths + WIDTH))
    rows[:, 0, :paths] = turns
    for own, batches in zip(rows, terms.T.reshape(blocks, -1, BATCH), strict=True):
        for batch in filter(np.any, batches[::-1]):
            _code().run("batch", [*own, np.ascontiguousarray(batch)], own, paths)
    return rows[:, 2, :paths]
