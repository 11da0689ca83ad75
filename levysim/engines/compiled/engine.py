"""The compiled engine: a scheme's traced loops and tables, handed to the Numba kernel."""

import math
from collections.abc import Sequence

import numpy as np

from levysim.arrays import Floats
from levysim.engines.compiled import draws, kernel, layout, series
from levysim.engines.compiled.description import Description
from levysim.engines.interface import (
    LOG_STATES,
    Arrived,
    Log,
    Monitor,
    Request,
    Schedule,
    StoppedError,
    no_bridges,
)
from levysim.engines.scheme import Scheme, streams_of
from levysim.noise.streams import DATES, LARGE_JUMPS, philox_key

# A Poisson count passes its mean by this many deviations and this many more with a chance below
# 1e-30.
_SPARE_DEVIATIONS, _SPARE_JUMPS = 12, 100


def _log_space(scheme: Scheme, log: Log | None, paths: int) -> Floats:
    entries = paths * len(scheme.jumps.dates) if log else 0
    if log and not log.only_dates and (expected := paths * scheme.jumps.candidates):
        entries += int(expected + _SPARE_DEVIATIONS * math.sqrt(expected) + _SPARE_JUMPS)
    return np.empty((entries, LOG_STATES + len(scheme.sde.states)))


class CompiledEngine:
    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self.schemes = schemes
        self._streams = streams_of(schemes)
        if any(scheme.jumps.candidates for scheme in schemes):
            self._streams.append(LARGE_JUMPS)
        if schemes[0].jumps.dates:
            self._streams.append(DATES)
        self._draws = draws.regular_draws_code(tuple(self._streams))
        self._descriptions = [Description(scheme, self._streams) for scheme in schemes]
        self._load_kernel()

    def walk(self, request: Request) -> tuple[Arrived, list[Floats]]:
        seed, paths, starts, marks, bridges, log, monitor = request
        keys = np.array([philox_key(seed, stream) for stream in self._streams], np.uint64)
        # NumPy would read a range one number at a time.
        numbers = np.arange(paths.start, paths.stop) if isinstance(paths, range) else paths
        seeds = keys.reshape(-1, 2), np.asarray(numbers, np.int64)

        works, _counted_records = self._new_works()
        logs = [_log_space(scheme, log, len(paths)) for scheme in self.schemes]
        for record, entries in zip(works["log"], logs, strict=True):
            record["grid"], record["only_dates"] = log or (0, False)
            record["entries"] = entries.ctypes.data
            record["capacity"] = len(entries)
        arrived = self._empty(starts, len(marks.step))
        kernel.walk.compiled(
            works.view(np.uint8), seeds, starts, marks, bridges, monitor.cells, arrived
        )
        if monitor.stopped:
            raise StoppedError
        counts = works["log"]["count"]
        return arrived, [entries[:count] for entries, count in zip(logs, counts, strict=True)]

    fourier_sum = staticmethod(series.fourier_sum)

    def _new_works(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """One for each scheme, and the memory that they point to. The first draws for all."""
        works = layout.zeroed(layout.WORK, len(self.schemes))
        counted = [
            description.prepare(works[place : place + 1])
            for place, description in enumerate(self._descriptions)
        ]
        works["loops"]["draws"] = self._draws.addresses["draws"]
        return works, counted

    def _empty(self, starts: Floats, marks: int) -> Arrived:
        rows, paths = starts.shape
        schemes = len(self.schemes)
        grids = len(self.schemes[0].grids)
        return Arrived(
            ends=np.empty((schemes, grids, rows, paths)),
            sup=np.empty((schemes, grids, paths)),
            jumps=np.empty((schemes, grids, paths), np.int64),
            recorded=np.empty((marks, 2, len(self.schemes[0].sde.states), paths)),
        )

    def _load_kernel(self) -> None:
        """Compile the kernel, or load it from the cache, now and not inside the first chunk."""
        no_seeds = np.empty((0, 2), np.uint64), np.empty(0, np.int64)
        no_starts = np.empty((1, 0))
        kernel.walk.load(
            layout.zeroed(layout.WORK, 1).view(np.uint8),
            no_seeds,
            no_starts,
            Schedule.of({}),
            no_bridges([]),
            Monitor().cells,
            self._empty(no_starts, 0),
        )
