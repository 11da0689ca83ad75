"""The compiled engine: a scheme's traced loops and tables, handed to the Numba kernel."""

from collections.abc import Sequence

import numpy as np

from levysim.arrays import Floats
from levysim.engines.compiled import draws, kernel, layout, series
from levysim.engines.compiled.description import Description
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
from levysim.noise.streams import Stream, philox_key
from levysim.vector.jit import MachineCode


def _log_space(scheme: Scheme, log: Log | None, paths: int) -> Floats:
    jumps = 0.0 if log is None or log.only_dates else paths * scheme.jumps.candidates
    most_jumps = jumps and int(jumps + 12 * jumps**0.5 + 100)  # a Poisson count stays below
    dates = paths * len(scheme.jumps.dates) if log else 0
    return np.empty((dates + int(most_jumps), LOG_COLUMNS))


class CompiledEngine:
    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self.schemes = schemes
        self._streams = grid_streams(schemes)
        self._streams += [Stream.LARGE_JUMPS] * any(own.jumps.candidates for own in schemes)
        self._streams += [Stream.DATES] * bool(schemes[0].jumps.dates)
        self._normals = MachineCode({"normals": draws.normals_loop(schemes)}, layout.SCRATCH.shape)
        self._descriptions = [Description(scheme) for scheme in schemes]
        self._load_kernel()

    def sweep(self, request: Request) -> tuple[Sweep, list[Floats]]:
        seed, paths, starts, marks, bridges, log, monitor = request
        keys = np.array([philox_key(seed, stream) for stream in self._streams], np.uint64)
        # NumPy would read a range one number at a time.
        numbers = np.arange(paths.start, paths.stop) if isinstance(paths, range) else paths
        seeds = keys.reshape(-1, 2), np.asarray(numbers, np.int64)
        works = self._new_works()
        logs = [_log_space(scheme, log, len(paths)) for scheme in self.schemes]
        for record, entries in zip(works["log"], logs, strict=True):
            record["grid"], record["only_dates"] = log or (0, False)
            record["entries"], record["capacity"] = entries.ctypes.data, len(entries)
        out = self._empty(len(paths), len(marks.step))
        kernel.sweep.compiled(
            works.view(np.uint8), seeds, starts, marks, bridges, monitor.cells, out
        )
        if monitor.stopped:
            raise StoppedError
        return out, [own[:count] for own, count in zip(logs, works["log"]["count"], strict=True)]

    fourier_sum = staticmethod(series.fourier_sum)

    def _new_works(self) -> np.ndarray:
        works = layout.new_works(len(self.schemes))
        rows = works.view(np.uint8).reshape(len(works), -1)
        for row, description in zip(rows, self._descriptions, strict=True):
            row[: layout.GIVEN.itemsize] = description.record.view(np.uint8)
        works["scheme"]["streams"][:, : len(self._streams)] = self._streams
        works["loops"]["normals"] = self._normals.addresses["normals"]
        works["arrivals"]["first_waiting"] = layout.NOBODY
        return works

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
            (np.empty((0, 2), np.uint64), np.empty(0, np.int64)),
            np.empty((1, 0)),
            Schedule.of({}),
            no_bridges([]),
            Monitor().cells,
        )
        kernel.sweep.load(self._new_works().view(np.uint8), *nothing, self._empty(0, 0))
