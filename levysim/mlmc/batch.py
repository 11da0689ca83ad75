"""The moments of one batch of paths: of its values, and of its samples less their controls."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats
from levysim.mlmc.control_fit import Controls, Mixture
from levysim.mlmc.moments import Column, Moments, column_from_sums, column_of, samples_of
from levysim.plan.settings import Settings
from levysim.scheme.engine import Solution

BATCH_PATHS = 2**15  # in memory at a time

_Columns = tuple[Column, Column | None]  # of the values, and of the samples if they have a control


@dataclass(frozen=True)
class Batch:
    """A batch has a column for each quantity, or for a derivative one in each of its `rows`."""

    study: Settings
    solution: Solution
    rows: Floats | None  # (rows, grids, quantities, paths), as `plan.difference` has them
    first_path: int  # within its level

    @np.errstate(all="ignore")
    def moments(self, controls: Controls, mixture: Mixture, engine: str) -> tuple[Moments, Moments]:
        """Return the first two fields of a `Summary`."""
        count = len(self.study.quantities) * (1 if self.rows is None else len(self.rows))
        if self.study.has_many_quantities:
            plain, controlled = zip(*self._one_by_one(count, mixture, engine), strict=True)
            whole = Moments.of_columns(plain, self._paths)
            if not mixture:
                return whole, whole
            return whole, Moments.of_columns(list(filter(None, controlled)), self._paths)

        values = np.stack([self._values(column) for column in range(count)], axis=1)
        whole = Moments.of(values[0], values[1] if len(values) == 2 else None, self.first_path)
        with_controls = [index for index, control in enumerate(controls) if control]
        if not with_controls:
            return whole, whole
        values[:, with_controls] -= self.solution.controls[0]
        return whole, Moments.of(samples_of(values), None, self.first_path)

    @property
    def _paths(self) -> int:
        return int(self.solution.ends.shape[-1])

    def _values(self, column: int) -> Floats:
        """Return one column's values, of the shape (grids, paths)."""
        row, index = divmod(column, len(self.study.quantities))
        if self.rows is not None:
            return self.rows[row, :, index]
        return self.study.quantities[index](self.solution.states, self.solution.accumulators)[0]

    def _one_by_one(self, count: int, mixture: Mixture, engine: str) -> Iterator[_Columns]:
        """Hundreds of columns at once would not fit into the processor's cache."""
        weights = np.transpose(mixture) if mixture else np.empty((count, 0))
        controls = samples_of(self.solution.controls[0]) if mixture else np.empty((0, self._paths))
        # A level's first batch must keep its largest values, and a failed path needs more care.
        is_plain = self.rows is None and np.isfinite(self.solution.states["x"]).all()
        is_compiled = engine == "numba" and is_plain and self.first_path > 0
        quick = self._compiled(weights, controls) if is_compiled else [None] * count
        for column, found in enumerate(quick):
            if not found:
                values = self._values(column)
                less_controls = None
                if mixture and column < len(weights):
                    samples = samples_of(values) - weights[column] @ controls
                    less_controls = column_of(samples[None], self.first_path)
                found = column_of(values, self.first_path), less_controls
            yield found

    def _compiled(self, weights: Floats, controls: Floats) -> Iterator[_Columns | None]:
        """Yield each quantity's columns from sums of powers, or None where those will not do."""
        from levysim.mlmc.power_sums import PowerSums  # Numba is slow to import

        states, accumulators = self.solution.states, self.solution.accumulators
        grids = self.solution.ends.shape[1]
        power_sums = PowerSums(grids, self._paths, BATCH_PATHS, controls)
        for quantity, its_weights in zip(self.study.quantities, weights, strict=True):
            if not quantity.expression.variables:
                yield None
                continue
            sources = quantity.functional_by_name
            variables = {
                name: (sources.get(name, name), values[0])
                for name, values in quantity.variables(states, accumulators).items()
            }
            sums = power_sums.of(quantity.expression, variables, its_weights)
            if not len(controls):
                plain = column_from_sums(sums, self._paths, needs_its_tail=grids == 1)
                yield (plain, None) if plain else None
                continue
            plain = column_from_sums(sums[:-1], self._paths, needs_its_tail=grids == 1)
            controlled = column_from_sums(sums[-1:], self._paths, needs_its_tail=False)
            yield (plain, controlled) if plain and controlled else None
