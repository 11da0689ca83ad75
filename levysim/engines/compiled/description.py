"""One scheme as the kernel is given it: its numbers, and the addresses of its loops and tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from levysim.engines.compiled import layout
from levysim.engines.compiled.draws import drawing_loops
from levysim.engines.compiled.lookup import PackedTables
from levysim.engines.compiled.record_types import RecordTypes
from levysim.engines.compiled.steps import rule_name, step_name, stepping_loops
from levysim.engines.scheme import Scheme
from levysim.model.integrals.quadrature import Quadrature, Weights
from levysim.model.integrals.table import Table
from levysim.model.integrals.tabulation import tabulated
from levysim.noise.streams import Stream
from levysim.vector.jit import MachineCode, aligned


class Description:
    """Its addresses hold for as long as this object lives."""

    def __init__(self, scheme: Scheme, streams: Sequence[Stream]) -> None:
        self._scheme = scheme
        self._types = RecordTypes(scheme, streams)
        self._given = np.zeros(1, layout.GIVEN)
        self._rules = np.zeros(len(scheme.rules), layout.RULE)
        self._held: list[Any] = []
        self._describe_numbers()
        loops = self._describe_loops()
        for place, (quadrature, state) in enumerate(scheme.rules):
            rule = self._rules[place]
            rule["depends_on_x"] = "x" in quadrature.jump.integrand.variables
            rule["state_row"] = scheme.rows.states[state]
            rule["slope_row"] = scheme.rows.integrals[2 * place]
            rule["quadrature"]["loop"] = loops[rule_name(place)]
            weights = [grid.weights[place] for grid in scheme.grids]
            self._describe_quadrature(rule["quadrature"], quadrature, weights)
            self._describe_products(rule["products"], quadrature, weights)

        self._counted = layout.record(
            **{name: (kind, max(count, 1)) for name, (kind, count) in self._types.counted.items()}
        )

    def prepare(self, work: np.ndarray) -> np.ndarray:
        """Fill in a new `WORK`. The caller must hold the counted records that it returns."""
        work.view(np.uint8)[: layout.GIVEN.itemsize] = self._given.view(np.uint8)
        counted = layout.zeroed(self._counted, 1)
        for name, (kind, _) in self._types.counted.items():
            work["places"][name] = counted[name].ctypes.data, kind.itemsize
        if len(self._rules):
            counted["rules"][0].view(np.uint8)[:] = self._rules.view(np.uint8)
        work["arrivals"]["first_waiting"] = layout.NOBODY
        return counted

    def _address(self, array: np.ndarray) -> int:
        self._held.append(array)
        return array.ctypes.data

    def _pack(self, heads: np.ndarray, tables: Sequence[Table]) -> PackedTables:
        packed = PackedTables(tables)
        self._held.append(packed)
        heads[: len(tables)] = [packed.head(table) for table in tables]
        return packed

    def _describe_numbers(self) -> None:
        scheme = self._scheme
        grids = scheme.grids
        ends = scheme.jumps.windows(scheme.steps)
        occasions = list(map(scheme.sde.calendar.occasion, ends.tolist()))
        windows = np.column_stack([ends, np.isin(ends, scheme.jumps.dates), occasions])
        numbers = {
            "horizon": scheme.sde.horizon,
            "step_share": 1 / scheme.steps,
            "variance_at_zero": grids[0].clocks.variance_at_zero,
            "steps": scheme.steps,
            "grid_count": len(grids),
            "clock_count": scheme.clock_count,
            "rule_count": len(scheme.rules),
            "state_count": len(scheme.sde.states),
            "driver_count": len(scheme.small_jumps),
            "measures_sup": scheme.measures_sup,
            "observed_row": scheme.observed_row,
            "status_row": scheme.row_of(scheme.status) if scheme.status else layout.NOBODY,
            "row_count": scheme.rows.count,
            "first_noise_row": scheme.rows.noises.start,
            "first_clock_row": scheme.rows.clocks.start,
            "windows": self._address(windows),
        }
        record = self._given[0]["scheme"]
        for name, number in numbers.items():
            record[name] = number
        record["halvings"][: len(grids)] = [grids[0].k - grid.k for grid in grids]

    def _describe_loops(self) -> dict[str, int]:
        """Returns their addresses."""
        scheme = self._scheme
        given = self._given[0]
        clock_tables = [grid.clocks.table for grid in scheme.grids]
        clocks = self._pack(given["scheme"]["clock_tables"], clock_tables)
        heads = np.zeros(self._types.radius_tables.shape, layout.TABLE)
        radii = self._pack(heads, [source.side.radius_table for source in scheme.jumps.sources])
        given["places"]["radius_tables"] = self._address(heads), heads.itemsize

        loops = drawing_loops(self._types, clocks, radii) | stepping_loops(self._types, clocks)
        code = MachineCode(loops, layout.SCRATCH.shape)
        self._held.append(code)
        for role, kind in np.ndindex(given["loops"]["steps"].shape):
            mixed = code.addresses.get(step_name(role, layout.MIXED), 0)  # it can stand for CLEAN
            given["loops"]["steps"][role, kind] = code.addresses.get(step_name(role, kind), mixed)
        for name in layout.OTHER_LOOPS:
            given["loops"][name] = code.addresses.get(name, 0)
        return code.addresses

    def _describe_weights(self, record: Any, weights: Sequence[Weights]) -> tuple[int, int]:
        """Returns the columns of the compensator and of the variance."""
        compensators = [of_a_grid.compensator for of_a_grid in weights]
        variances = [of_a_grid.variance for of_a_grid in weights]
        return (
            self._pack(record["compensator_tables"], compensators).columns,
            self._pack(record["variance_tables"], variances).columns,
        )

    def _describe_quadrature(
        self, record: Any, quadrature: Quadrature, weights: Sequence[Weights]
    ) -> None:
        record["count"] = len(quadrature.nodes)
        record["inner_count"] = len(quadrature.reference)
        # Repeated, so that the rest of a vector is in the integrand's range too.
        record["nodes"][:] = np.resize(quadrature.nodes, len(record["nodes"]))
        record["reference"][: len(quadrature.reference)] = quadrature.reference
        record["outer_weights"][: len(quadrature.outer_weights)] = quadrature.outer_weights
        self._describe_weights(record, weights)

    def _describe_products(
        self, record: Any, quadrature: Quadrature, weights: Sequence[Weights]
    ) -> None:
        if products := tabulated(quadrature, weights):
            record["cells"] = self._address(aligned(products.cells))
            record["first_cell"] = products.first_cell
            record["cell_count"] = len(products.cells) - 1
            compensator_columns, variance_columns = self._describe_weights(record, products.weights)
            record["compensator_rank"] = compensator_columns
            record["variance_rank"] = variance_columns - 1  # the last is the driver's own
