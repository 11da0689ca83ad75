"""The compiled engine: a scheme's traced loops and tables, handed to the Numba kernel."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from levysim.arrays import Floats
from levysim.engines.compiled import kernel, layout, loops
from levysim.engines.compiled.arrivals import NOBODY
from levysim.engines.compiled.jit import MachineCode
from levysim.engines.compiled.lookup import packed
from levysim.engines.scheme import (
    Bridges,
    Monitor,
    Schedule,
    Scheme,
    StoppedError,
    Sweep,
    grid_streams,
    no_bridges,
)
from levysim.model.table import Table
from levysim.noise.streams import Stream, seeds


class CompiledEngine:
    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self.schemes = schemes
        formulas = {"normals": partial(loops.draw_normals, grid_streams(schemes))} | {
            f"{name}_{i}": formula
            for i, scheme in enumerate(schemes)
            for name, formula in loops.formulas(scheme).items()
        }
        self.code = MachineCode(formulas)
        # The records hold these by address, so they must live as long as the engine.
        self._tables: dict[Table, Floats] = {}
        self._windows = [scheme.jumps.windows(scheme.steps) for scheme in schemes]
        self._works = layout.new_works(len(schemes))
        for i in range(len(schemes)):
            self._describe(i)
        self._load_kernel()

    def sweep(
        self, seed: int, paths: range, marks: Schedule, bridges: Bridges, monitor: Monitor
    ) -> Sweep:
        states = np.zeros((4, 4, len(paths)), np.uint64)
        for stream in (*grid_streams(self.schemes), Stream.LARGE_JUMPS):
            states[stream] = seeds(seed, stream, paths)
        works = layout.new_works(len(self.schemes))
        works.view(np.uint8)[:] = self._works.view(np.uint8)
        out = self._empty(len(paths), len(marks.step))
        kernel.sweep(works, states.view(np.float64), marks, bridges, monitor.cells, out)
        if monitor.stopped:
            raise StoppedError
        return out

    def _empty(self, paths: int, marks: int) -> Sweep:
        shape = (len(self.schemes), len(self.schemes[0].grids), paths)
        return Sweep(
            np.empty(shape), np.empty(shape), np.empty(shape, np.int64), np.empty((marks, 2, paths))
        )

    def _load_kernel(self) -> None:
        """Compile the kernel, or load it from the cache, now and not inside the first chunk."""
        nothing = (np.empty((4, 4, 0)), Schedule.of({}), no_bridges([]), Monitor().cells)
        # A cache that cannot be written, as on a full disk, leaves the kernel compiled.
        with suppress(OSError):
            kernel.sweep(self._works, *nothing, self._empty(0, 0))

    def _address(self, table: Table) -> int:
        if table not in self._tables:
            self._tables[table] = packed(table)
        return self._tables[table].ctypes.data

    def _describe(self, index: int) -> None:
        """Write a scheme into its work record."""
        scheme, work = self.schemes[index], self._works[index]
        grids = scheme.grids

        def loop(name: str) -> int:
            return self.code.addresses.get(f"{name}_{index}", 0)

        work["x0"], work["horizon"] = scheme.sde.x0, scheme.sde.horizon
        work["variance_at_zero"] = grids[0].clocks.variance_at_zero
        work["steps"], work["grid_count"] = scheme.steps, len(grids)
        work["has_diffusion"], work["own_clocks"] = scheme.sde.has_diffusion, scheme.own_clocks
        work["step_share"] = 1 / scheme.steps
        work["strides"][: len(grids)] = scheme.strides
        work["first_waiting"][:] = NOBODY
        work["window_ends"] = self._windows[index].ctypes.data
        for i, grid in enumerate(grids):
            work["rank_limits"][i] = grid.rank_limits
            work["clock_tables"][i] = self._address(grid.clocks.table)
            if grid.weights:
                tables = grid.weights.compensator, grid.weights.variance
                work["weight_tables"][i] = [self._address(table) for table in tables]
        for sign, side in scheme.jumps.measure:
            work["radius_tables"][int(sign < 0)] = self._address(side.radius_table)
        for role, source in np.ndindex(2, 3):
            work["step_loops"][role, source] = loop(loops.step_name(role, source))
        work["normals_loop"] = self.code.addresses["normals"]
        work["candidates_loop"], work["nodes_loop"] = loop("candidates"), loop("nodes")
        if rule := scheme.quadrature:
            work["node_count"], work["inner_count"] = len(rule.nodes), len(rule.reference)
            work["nodes"][:] = np.resize(rule.nodes, len(work["nodes"]))
            work["reference"][: len(rule.reference)] = rule.reference
            work["outer_weights"][: len(rule.outer_weights)] = rule.outer_weights
