"""Compiled loops that evaluate a quantity on a batch of paths, and sum its powers in one pass.

NumPy takes some twenty passes through memory for that. With 80 quantities those would take several
times as long as the paths. The members of a family differ only in constants, and share their code.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from operator import add
from typing import Any

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.tree import Expression
from levysim.functionals.quantity import MAX_QUANTITIES
from levysim.simd.instructions import WIDTH
from levysim.simd.jit import MachineCode, aligned
from levysim.simd.trace import Loop

_FOLD = 8  # paths that each lane sums, which leaves that much less for NumPy to add up
_POWERS = 4
_LOW, _HIGH = _POWERS, _POWERS + 1
_NO_SCRATCH = np.empty(0)


class PowerSums:
    """This sums over one batch of `paths`, a multiple of 8 vectors and at most `most_paths`."""

    def __init__(self, grids: int, paths: int, most_paths: int, controls: Floats) -> None:
        """`controls` are those of the level's samples, of the shape (controls, paths)."""
        self._grids = grids
        self._lanes = paths // _FOLD
        # With one vector more, rows do not compete for the same lines of the cache.
        self._width = most_paths // _FOLD + WIDTH
        self._control_count = len(controls)
        self._controls = self._folded(controls)
        self._rows = (3 if grids == 2 else 1) + bool(len(controls))
        self._sums = self._memory(self._rows, _HIGH + 1)
        self._inputs: dict[tuple[object, ...], Floats] = {}

    def of(
        self,
        expression: Expression,
        variables: Mapping[str, tuple[object, Floats]],
        weights: Floats,
    ) -> Floats:
        """Return the sums of the first four powers, the least and the greatest value, by row.

        The rows are a pair's difference, each grid, and the samples less the weighted controls.
        Each variable has a key for its source, and its values of the shape (grids, paths).
        """
        names = tuple(sorted(expression.variables))
        key = tuple(variables[name][0] for name in names)
        if key not in self._inputs:
            self._inputs = {key: self._folded(np.concatenate([variables[n][1] for n in names]))}
        code = _compiled(expression, self._grids, self._control_count, self._width)
        records = [self._inputs[key], self._sums, self._controls, np.array(weights, float)]
        code.run("sum", records, _NO_SCRATCH, self._lanes)
        sums = self._sums[..., : self._lanes]
        return np.column_stack(
            [
                sums[:, :_POWERS].sum(axis=-1),
                sums[:, _LOW].min(axis=-1),
                sums[:, _HIGH].max(axis=-1),
            ]
        )

    def _memory(self, *shape: int) -> Floats:
        return aligned(np.empty((*shape, self._width))).reshape(*shape, self._width)

    def _folded(self, rows: Floats) -> Floats:
        folded = self._memory(len(rows), _FOLD)
        folded[..., : self._lanes] = rows.reshape(len(rows), _FOLD, self._lanes)
        return folded


@lru_cache(maxsize=4 * MAX_QUANTITIES)  # on one grid and on two, with controls and without
def _compiled(expression: Expression, grids: int, controls: int, width: int) -> MachineCode:
    names = sorted(expression.variables)

    def rows_of(inputs: Any, sums_of_controls: Any, weights: Any, fold: int) -> list[Any]:
        rows = [
            expression(
                **{name: inputs.rows[i * grids + grid][fold] for i, name in enumerate(names)}
            )
            for grid in range(grids)
        ]
        if grids == 2:
            rows.insert(0, rows[0] - rows[1])
        hedges = [
            getattr(weights, f"f{i}") * sums_of_controls.rows[i][fold] for i in range(controls)
        ]
        return [*rows, rows[0] - reduce(add, hedges)] if hedges else rows

    def formula(inputs: Any, sums: Any, sums_of_controls: Any, weights: Any) -> None:
        by_fold = [rows_of(inputs, sums_of_controls, weights, fold) for fold in range(_FOLD)]
        for row, values in enumerate(zip(*by_fold, strict=True)):
            for position, total in enumerate(_totals(values)):
                sums.rows[row][position] = total

    def record(*shape: int) -> np.dtype:
        return np.dtype([("rows", float, shape)])

    kinds = (
        record(len(names) * grids, _FOLD, width),
        record(2 * grids, _HIGH + 1, width),
        record(controls, _FOLD, width),
        np.dtype([(f"f{i}", float) for i in range(controls)]),
    )
    return MachineCode({"sum": Loop(formula, *kinds)}, scratch=(0, 0))


def _totals(values: Sequence[Any]) -> list[Any]:
    squares = [value * value for value in values]
    cubes = [square * value for square, value in zip(squares, values, strict=True)]
    powers = values, squares, cubes, [square * square for square in squares]
    sums = [reduce(add, power) for power in powers]
    return [*sums, reduce(np.minimum, values), reduce(np.maximum, values)]
