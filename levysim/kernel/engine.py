"""The compiled engine: it compiles each scheme's loops and tables, and runs the kernel on them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from levysim.arrays import Floats
from levysim.kernel import layout, walk
from levysim.kernel.loops import (
    RecordTypes,
    drawing_loops,
    fourier_sum,
    regular_draws_code,
    rule_name,
    step_name,
    stepping_loops,
)
from levysim.kernel.tables import PackedTables
from levysim.numerics.table import Table
from levysim.scheme.engine import (
    LOG_STATES,
    Log,
    Monitor,
    RawSolution,
    Request,
    Schedule,
    StoppedError,
    no_bridges,
)
from levysim.scheme.integrals.quadrature import Quadrature, Weights
from levysim.scheme.integrals.tabulation import tabulated
from levysim.scheme.specification import Scheme, streams_of
from levysim.scheme.streams import DATES, LARGE_JUMPS, Stream, philox_key
from levysim.simd.jit import MachineCode, aligned

# A Poisson count passes its mean by this many standard deviations, plus this many jumps, with a
# probability below 1e-30.
_SPARE_STDS = 12
_SPARE_JUMPS = 100


class CompiledEngine:
    """The `Engine` that runs machine code."""

    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self.schemes = schemes
        self._streams = streams_of(schemes)
        if any(scheme.jumps.candidates for scheme in schemes):
            self._streams.append(LARGE_JUMPS)
        if schemes[0].jumps.dates:
            self._streams.append(DATES)
        self._draws = regular_draws_code(tuple(self._streams))
        self._compiled_schemes = [_CompiledScheme(scheme, self._streams) for scheme in schemes]
        self._integrates = any(scheme.rules for scheme in schemes) or None
        self._kernel = walk.KERNELS[self._integrates]
        self._load_kernel()

    def walk(self, request: Request) -> tuple[RawSolution, list[Floats]]:
        seed, paths, starts, marks, bridges, log, monitor = request
        keys = np.array([philox_key(seed, stream) for stream in self._streams], np.uint64)
        # NumPy would read a range one number at a time.
        numbers = np.arange(paths.start, paths.stop) if isinstance(paths, range) else paths
        seeds = keys.reshape(-1, 2), np.asarray(numbers, np.int64)

        works, _arrays = self._new_works()
        logs = [_log_space(scheme, log, len(paths)) for scheme in self.schemes]
        for record, entries in zip(works["log"], logs, strict=True):
            record["grid"], record["only_dates"] = log or (0, False)
            record["entries"] = entries.ctypes.data
            record["capacity"] = len(entries)
        raw = self._empty(starts, len(marks.step))
        self._kernel.compiled(
            works.view(np.uint8),
            seeds,
            starts,
            marks,
            bridges,
            monitor.cells,
            raw,
            self._integrates,
        )
        if monitor.stopped:
            raise StoppedError
        counts = works["log"]["count"]
        return raw, [entries[:count] for entries, count in zip(logs, counts, strict=True)]

    fourier_sum = staticmethod(fourier_sum)

    def _new_works(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return a `WORK` for each scheme, and the arrays that they point to."""
        works = layout.zeroed(layout.WORK, len(self.schemes))
        arrays = [
            compiled.prepare(works[index : index + 1])
            for index, compiled in enumerate(self._compiled_schemes)
        ]
        works["loops"]["draws"] = self._draws.addresses["draws"]
        return works, arrays

    def _empty(self, starts: Floats, marks: int) -> RawSolution:
        rows, paths = starts.shape
        schemes = len(self.schemes)
        grids = len(self.schemes[0].grids)
        return RawSolution(
            ends=np.empty((schemes, grids, rows, paths)),
            sup=np.empty((schemes, grids, paths)),
            jumps=np.empty((schemes, grids, paths), np.int64),
            recorded=np.empty((marks, 2, len(self.schemes[0].sde.states), paths)),
        )

    def _load_kernel(self) -> None:
        """Compile the kernel or load it from the cache, so that no chunk has to."""
        no_seeds = np.empty((0, 2), np.uint64), np.empty(0, np.int64)
        no_starts = np.empty((1, 0))
        self._kernel.load(
            layout.zeroed(layout.WORK, 1).view(np.uint8),
            no_seeds,
            no_starts,
            Schedule.of({}),
            no_bridges([]),
            Monitor().cells,
            self._empty(no_starts, 0),
            self._integrates,
        )


class _CompiledScheme:
    """One scheme's numbers, and the addresses of its loops and tables.

    The addresses are valid for as long as this object lives.
    """

    def __init__(self, scheme: Scheme, streams: Sequence[Stream]) -> None:
        self._scheme = scheme
        self._types = RecordTypes(scheme, streams)
        self._constants = np.zeros(1, layout.CONSTANTS)
        self._rules = np.zeros(len(scheme.rules), layout.RULE)
        self._held: list[Any] = []
        self._describe_numbers()
        loops = self._describe_loops()
        for index, (quadrature, state) in enumerate(scheme.rules):
            rule = self._rules[index]
            rule["depends_on_x"] = "x" in quadrature.jump.integrand.variables
            rule["state_row"] = scheme.row_seen(state)
            rule["result_row"] = scheme.rows.quadratures[2 * index]
            rule["quadrature"]["loop"] = loops[rule_name(index)]
            weights = [grid.weights[index] for grid in scheme.grids]
            self._describe_quadrature(rule["quadrature"], quadrature, weights)
            self._describe_products(rule["products"], quadrature, weights)

        self._arrays = layout.record(
            **{name: (kind, max(count, 1)) for name, (kind, count) in self._types.arrays.items()}
        )

    def prepare(self, work: np.ndarray) -> np.ndarray:
        """Fill in a new `WORK`. The caller must keep the returned arrays alive."""
        work.view(np.uint8)[: layout.CONSTANTS.itemsize] = self._constants.view(np.uint8)
        arrays = layout.zeroed(self._arrays, 1)
        for name, (kind, _) in self._types.arrays.items():
            work["arrays"][name] = arrays[name].ctypes.data, kind.itemsize
        if len(self._rules):
            arrays["rules"][0].view(np.uint8)[:] = self._rules.view(np.uint8)
        work["arrivals"]["first_waiting"] = layout.NONE
        return arrays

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
        event_sets = list(map(scheme.sde.calendar.event_set, ends.tolist()))
        windows = np.column_stack([ends, np.isin(ends, scheme.jumps.dates), event_sets])
        numbers = {
            "horizon": scheme.sde.horizon,
            "step_share": 1 / scheme.steps,
            "variance_at_zero": grids[0].time_integrals.variance_at_zero,
            "steps": scheme.steps,
            "grid_count": len(grids),
            "integral_count": scheme.integral_count,
            "rule_count": len(scheme.rules),
            "state_count": len(scheme.sde.states),
            "driver_count": len(scheme.small_jumps),
            "measures_sup": scheme.measures_sup,
            "observed_row": scheme.observed_row,
            "status_row": scheme.row_of(scheme.status) if scheme.status else layout.NONE,
            "row_count": scheme.rows.count,
            "first_noise_row": scheme.rows.noises.start,
            "first_integral_row": scheme.rows.time_integrals.start,
            "windows": self._address(windows),
        }
        record = self._constants[0]["scheme"]
        for name, number in numbers.items():
            record[name] = number
        record["halvings"][: len(grids)] = [grids[0].k - grid.k for grid in grids]

    def _describe_loops(self) -> dict[str, int]:
        """Compile the loops, and return their addresses by name."""
        scheme = self._scheme
        constants = self._constants[0]
        integral_tables = [grid.time_integrals.table for grid in scheme.grids]
        integrals = self._pack(constants["scheme"]["integral_tables"], integral_tables)
        heads = np.zeros(self._types.radius_tables.shape, layout.TABLE)
        radii = self._pack(heads, [side.radius_table for _, _, side in scheme.jumps.sides])
        constants["arrays"]["radius_tables"] = self._address(heads), heads.itemsize

        loops = drawing_loops(self._types, integrals, radii) | stepping_loops(
            self._types, integrals
        )
        code = MachineCode(loops, layout.SCRATCH.shape)
        self._held.append(code)
        for role, kind in np.ndindex(constants["loops"]["steps"].shape):
            mixed = code.addresses.get(step_name(role, layout.MIXED), 0)  # it can stand for FULL
            constants["loops"]["steps"][role, kind] = code.addresses.get(
                step_name(role, kind), mixed
            )
        for name in layout.OTHER_LOOPS:
            constants["loops"][name] = code.addresses.get(name, 0)
        return code.addresses

    def _describe_weights(self, record: Any, weights: Sequence[Weights]) -> tuple[int, int]:
        """Pack the weights, and return the numbers of compensator and variance columns."""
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
        record["inner_count"] = len(quadrature.inner_shape)
        # Repeated, so that the rest of a vector is in the integrand's range too.
        record["nodes"][:] = np.resize(quadrature.nodes, len(record["nodes"]))
        record["inner_shape"][: len(quadrature.inner_shape)] = quadrature.inner_shape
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


def _log_space(scheme: Scheme, log: Log | None, paths: int) -> Floats:
    """Allocate a log that holds all entries with near certainty."""
    entries = paths * len(scheme.jumps.dates) if log else 0
    if log and not log.only_dates and (expected := paths * scheme.jumps.candidates):
        entries += int(expected + _SPARE_STDS * math.sqrt(expected) + _SPARE_JUMPS)
    return np.empty((entries, LOG_STATES + len(scheme.sde.states)))
