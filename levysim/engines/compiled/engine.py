"""The compiled engine: a scheme's traced loops and tables, handed to the Numba kernel."""

from contextlib import suppress

import numba
import numpy as np

from levysim.arrays import Floats
from levysim.engines.compiled import kernel, layout, loops
from levysim.engines.compiled.events import NOBODY
from levysim.engines.compiled.jit import MachineCode
from levysim.engines.compiled.lookup import packed
from levysim.engines.scheme import (
    Bridges,
    Monitor,
    Schedule,
    Scheme,
    StoppedError,
    Sweep,
    no_bridges,
)
from levysim.model.table import Table
from levysim.noise.streams import Stream, seeds


class CompiledEngine:
    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.code = MachineCode(loops.formulas(scheme), layout.LANES)
        self._tables: dict[Table, Floats] = {}
        self._windows = scheme.jumps.windows(scheme.steps)
        self._work = self._described()
        self._load_kernel()

    def sweep(
        self, seed: int, paths: range, marks: Schedule, bridges: Bridges, monitor: Monitor
    ) -> Sweep:
        states = np.zeros((4, 4, len(paths)), np.uint64)
        for stream in (*self.scheme.grid_streams, Stream.LARGE_JUMPS):
            states[stream] = seeds(seed, stream, paths)
        work = layout.new_work()
        work.view(np.uint8)[:] = self._work.view(np.uint8)
        out = self._empty(len(paths), len(marks.step))
        kernel.sweep(
            work, states.view(np.float64), self._windows, marks, bridges, monitor.cells, out
        )
        if monitor.stopped:
            raise StoppedError
        return out

    def _empty(self, paths: int, marks: int) -> Sweep:
        shape = (len(self.scheme.grids), paths)
        return Sweep(
            np.empty(shape), np.empty(shape), np.empty(shape, np.int64), np.empty((marks, 2, paths))
        )

    def _load_kernel(self) -> None:
        """Compile the kernel, or load it from the cache, now and not inside the first chunk."""
        arguments = (
            *(self._work, np.empty((4, 4, 0)), self._windows, Schedule.of({}), no_bridges([])),
            *(Monitor().cells, self._empty(0, 0)),
        )
        # A cache that cannot be written, as on a full disk, leaves the kernel compiled.
        with suppress(OSError):
            kernel.sweep.compile(tuple(map(numba.typeof, arguments)))

    def _address(self, table: Table) -> int:
        if table not in self._tables:
            self._tables[table] = packed(table)
        return self._tables[table].ctypes.data

    def _described(self) -> np.ndarray:
        """A work record that holds the scheme."""
        scheme, addresses, works = self.scheme, self.code.addresses, layout.new_work()
        work, grids = works[0], scheme.grids
        work["x0"], work["horizon"] = scheme.sde.x0, scheme.sde.horizon
        work["variance_at_zero"] = grids[0].clocks.variance_at_zero
        work["steps"], work["grid_count"] = scheme.steps, len(grids)
        work["strides"][: len(grids)] = scheme.strides
        work["first_waiting"][:] = NOBODY
        for i, grid in enumerate(grids):
            work["rank_limits"][i] = grid.rank_limits
            work["clock_tables"][i] = self._address(grid.clocks.table)
            if grid.weights:
                tables = grid.weights.compensator, grid.weights.variance
                work["weight_tables"][i] = [self._address(table) for table in tables]
        for sign, side in scheme.jumps.measure:
            work["radius_tables"][int(sign < 0)] = self._address(side.radius_table)
        for role, source in np.ndindex(2, 3):
            work["step_loops"][role, source] = addresses.get(loops.step_name(role, source), 0)
        for name in ("normals", "candidates", "nodes"):
            work[f"{name}_loop"] = addresses.get(name, 0)
        if rule := scheme.quadrature:
            work["node_count"], work["inner_count"] = len(rule.nodes), len(rule.reference)
            work["nodes"][:] = np.resize(rule.nodes, len(work["nodes"]))
            work["reference"][: len(rule.reference)] = rule.reference
            work["outer_weights"][: len(rule.outer_weights)] = rule.outer_weights
        return works
