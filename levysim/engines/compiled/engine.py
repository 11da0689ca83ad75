"""The compiled engine: a scheme's traced loops and tables, handed to the Numba kernel."""

from collections.abc import Sequence

import numpy as np

from levysim.arrays import Floats
from levysim.engines.compiled import kernel, layout, loops
from levysim.engines.compiled.lookup import packed
from levysim.engines.scheme import (
    LOG_COLUMNS,
    Log,
    Monitor,
    Request,
    Schedule,
    Scheme,
    StoppedError,
    Sweep,
    grid_streams,
    no_bridges,
)
from levysim.model.table import Table
from levysim.noise.streams import Stream, seeds
from levysim.vector.jit import MachineCode


def _windows(scheme: Scheme) -> Floats:
    ends = scheme.jumps.windows(scheme.steps)
    return np.column_stack([ends, np.isin(ends, scheme.jumps.dates)])


def _log_space(scheme: Scheme, log: Log | None, paths: int) -> Floats:
    jumps = 0.0 if log is None or log.only_dates else paths * scheme.jumps.candidates
    most_jumps = jumps and int(jumps + 12 * jumps**0.5 + 100)  # a Poisson count stays below
    dates = paths * len(scheme.jumps.dates) if log else 0
    return np.empty((dates + int(most_jumps), LOG_COLUMNS))


class CompiledEngine:
    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self.schemes = schemes
        traced = {"normals": loops.normals_loop(schemes)} | {
            f"{name}_{i}": loop
            for i, scheme in enumerate(schemes)
            for name, loop in loops.scheme_loops(scheme).items()
        }
        self.code = MachineCode(traced, layout.SCRATCH.shape)
        # The records hold these by address, so they must live as long as the engine.
        self._tables: dict[Table, Floats] = {}
        self._windows = [_windows(scheme) for scheme in schemes]
        self._streams = [*grid_streams(schemes), Stream.LARGE_JUMPS]
        self._streams += [Stream.DATES] if schemes[0].jumps.dates else []
        self._works = layout.new_works(len(schemes))
        for i in range(len(schemes)):
            self._describe(i)
            self._describe_loops(i)
            self._describe_quadrature(i)
        self._load_kernel()

    def sweep(self, request: Request) -> tuple[Sweep, list[Floats]]:
        seed, paths, starts, marks, bridges, log, monitor = request
        states = np.array([seeds(seed, stream, paths) for stream in self._streams])
        works = layout.new_works(len(self.schemes))
        memory = works.view(np.uint8)
        memory[:] = self._works.view(np.uint8)
        logs = [_log_space(scheme, log, len(paths)) for scheme in self.schemes]
        for record, entries in zip(works["log"], logs, strict=True):
            record["grid"], record["only_dates"] = log or (0, False)
            record["entries"], record["capacity"] = entries.ctypes.data, len(entries)
        out = self._empty(len(paths), len(marks.step))
        kernel.sweep.compiled(
            memory, states.view(np.float64), starts, marks, bridges, monitor.cells, out
        )
        if monitor.stopped:
            raise StoppedError
        return out, [own[:count] for own, count in zip(logs, works["log"]["count"], strict=True)]

    def _empty(self, paths: int, marks: int) -> Sweep:
        shape = (len(self.schemes), len(self.schemes[0].grids), paths)
        return Sweep(
            np.empty(shape),
            np.empty(shape),
            np.empty(shape, np.int64),
            np.empty((marks, 2, paths)),
            np.empty((*shape[:2], len(self.schemes[0].functionals), paths)),
        )

    def _load_kernel(self) -> None:
        """Compile the kernel, or load it from the cache, now and not inside the first chunk."""
        nothing = (
            np.empty((0, 4, 0)),
            np.empty((1, 0)),
            Schedule.of({}),
            no_bridges([]),
            Monitor().cells,
        )
        kernel.sweep.load(self._works.view(np.uint8), *nothing, self._empty(0, 0))

    def _address(self, table: Table) -> int:
        if table not in self._tables:
            self._tables[table] = packed(table)
        return self._tables[table].ctypes.data

    def _describe(self, index: int) -> None:
        """Write a scheme into its work record."""
        scheme, record = self.schemes[index], self._works[index]["scheme"]
        grids = scheme.grids
        record["horizon"], record["rank_limits"][:] = scheme.sde.horizon, -np.inf
        record["variance_at_zero"] = grids[0].clocks.variance_at_zero
        record["steps"], record["step_share"] = scheme.steps, 1 / scheme.steps
        record["grid_count"], record["strides"][: len(grids)] = len(grids), scheme.strides
        record["has_diffusion"], record["own_clocks"] = scheme.sde.has_diffusion, scheme.own_clocks
        record["has_uniforms"], record["tally_count"] = (
            scheme.jumps.has_uniforms,
            scheme.tally_count,
        )
        record["streams"][: len(self._streams)] = self._streams
        record["windows"] = self._windows[index].ctypes.data
        for i, grid in enumerate(grids):
            record["rank_limits"][i] = grid.rank_limits
            record["clock_tables"][i] = self._address(grid.clocks.table)
        for sign, side in scheme.jumps.measure:
            record["radius_tables"][int(sign < 0)] = self._address(side.radius_table)
        self._works[index]["arrivals"]["first_waiting"][:] = layout.NOBODY

    def _describe_loops(self, index: int) -> None:
        def address(name: str) -> int:
            return self.code.addresses.get(f"{name}_{index}", 0)

        record = self._works[index]["loops"]
        for role, source in np.ndindex(record["steps"].shape):
            record["steps"][role, source] = address(loops.step_name(role, source))
        record["normals"] = self.code.addresses["normals"]
        for name in ("candidates", "date", "nodes"):
            record[name] = address(name)

    def _describe_quadrature(self, index: int) -> None:
        rule, record = self.schemes[index].quadrature, self._works[index]["quadrature"]
        if rule is None:
            return
        record["count"], record["inner_count"] = len(rule.nodes), len(rule.reference)
        record["nodes"][:] = np.resize(rule.nodes, len(record["nodes"]))
        record["reference"][: len(rule.reference)] = rule.reference
        record["outer_weights"][: len(rule.outer_weights)] = rule.outer_weights
        for i, grid in enumerate(self.schemes[index].grids):
            assert grid.weights
            record["compensator_tables"][i] = self._address(grid.weights.compensator)
            record["variance_tables"][i] = self._address(grid.weights.variance)
