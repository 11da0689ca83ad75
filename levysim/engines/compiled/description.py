"""One scheme as the kernel is given it: its numbers, and the addresses of its loops and tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from levysim.engines.compiled import layout
from levysim.engines.compiled.draws import drawing_loops
from levysim.engines.compiled.lookup import PackedTables
from levysim.engines.compiled.steps import step_name, stepping_loops
from levysim.engines.scheme import Scheme
from levysim.model.integrals.quadrature import Quadrature, Weights
from levysim.model.integrals.table import Table
from levysim.model.integrals.tabulation import tabulated
from levysim.vector.jit import MachineCode, aligned


class Description:
    """`record` is one `layout.GIVEN`. Its addresses hold for as long as this object lives."""

    def __init__(self, scheme: Scheme) -> None:
        self.record = np.zeros(1, layout.GIVEN)
        self._held: list[Any] = []
        self._describe_numbers(scheme)
        self._describe_loops(scheme)
        if scheme.quadrature:
            weights = [grid.weights for grid in scheme.grids if grid.weights]
            self._describe_quadrature(scheme.quadrature, weights)
            self._describe_products(scheme.quadrature, weights)

    def _address(self, array: np.ndarray) -> int:
        self._held.append(array)
        return array.ctypes.data

    def _pack(self, heads: np.ndarray, tables: Sequence[Table]) -> PackedTables:
        packed = PackedTables(tables)
        self._held.append(packed)
        heads[: len(tables)] = [packed.head(table) for table in tables]
        return packed

    def _describe_numbers(self, scheme: Scheme) -> None:
        record, grids = self.record[0]["scheme"], scheme.grids
        record["horizon"], record["variance_at_zero"] = (
            scheme.sde.horizon,
            grids[0].clocks.variance_at_zero,
        )
        record["steps"], record["step_share"] = scheme.steps, 1 / scheme.steps
        record["grid_count"], record["tally_count"] = len(grids), scheme.tally_count
        record["halvings"][: len(grids)] = [grids[0].k - grid.k for grid in grids]
        record["takes_sup"] = scheme.takes_sup and len(grids) > 1
        ends = scheme.jumps.windows(scheme.steps)
        record["windows"] = self._address(
            np.column_stack([ends, np.isin(ends, scheme.jumps.dates)])
        )

    def _describe_loops(self, scheme: Scheme) -> None:
        given, record = self.record[0]["scheme"], self.record[0]["loops"]
        clocks = self._pack(given["clock_tables"], [grid.clocks.table for grid in scheme.grids])
        # A side that is absent takes the other's table, and never uses it.
        sides = [side.radius_table for _, side in scheme.jumps.measure]
        radii = self._pack(given["radius_tables"], sides[:1] + sides[-1:])
        loops = drawing_loops(scheme, clocks, radii) | stepping_loops(scheme, clocks)
        code = MachineCode(loops, layout.SCRATCH.shape)
        self._held.append(code)
        for role, kind in np.ndindex(record["steps"].shape):
            record["steps"][role, kind] = code.addresses.get(step_name(role, kind), 0)
        for name in layout.OTHER_LOOPS:
            record[name] = code.addresses.get(name, 0)

    def _describe_weights(self, record: Any, weights: Sequence[Weights]) -> tuple[int, int]:
        """Returns the columns of the compensator and of the variance."""
        return (
            self._pack(record["compensator_tables"], [own.compensator for own in weights]).columns,
            self._pack(record["variance_tables"], [own.variance for own in weights]).columns,
        )

    def _describe_quadrature(self, rule: Quadrature, weights: Sequence[Weights]) -> None:
        record = self.record[0]["quadrature"]
        record["count"], record["inner_count"] = len(rule.nodes), len(rule.reference)
        record["depends_on_x"] = "x" in rule.sde.integrand.variables
        record["nodes"][:] = np.resize(rule.nodes, len(record["nodes"]))
        record["reference"][: len(rule.reference)] = rule.reference
        record["outer_weights"][: len(rule.outer_weights)] = rule.outer_weights
        self._describe_weights(record, weights)

    def _describe_products(self, rule: Quadrature, weights: Sequence[Weights]) -> None:
        if products := tabulated(rule, weights):
            record = self.record[0]["products"]
            record["cells"] = self._address(aligned(products.cells))
            record["first_cell"], record["cell_count"] = (
                products.first_cell,
                len(products.cells) - 1,
            )
            compensator, variance = self._describe_weights(record, products.weights)
            record["compensator_rank"], record["variance_rank"] = compensator, variance - 1
