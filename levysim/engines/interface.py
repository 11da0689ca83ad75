"""What an engine is asked, and what it answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.engines.scheme import Scheme


class Schedule(NamedTuple):
    """Regular nodes of chosen grids, in order of time."""

    step: Integers  # on the benchmark grid
    scheme: Integers
    grid: Integers

    @classmethod
    def of(cls, steps: Mapping[tuple[int, int], Sequence[int] | np.ndarray]) -> "Schedule":
        """From the steps of each (scheme, grid)."""
        parts: list = [np.empty((3, 0), np.int64)]
        for (scheme, grid), chosen in steps.items():
            parts.append(np.broadcast_arrays(np.asarray(chosen, np.int64), scheme, grid))
        entries = np.hstack(parts)
        by_step_first = np.lexsort(entries[::-1])
        return cls(*np.ascontiguousarray(entries[:, by_step_first]))

    def belongs_to(self, scheme: int, grid: int) -> np.ndarray:
        return (self.scheme == scheme) & (self.grid == grid)


class Bridges(NamedTuple):
    """For `Coupling.TRANSPORT`: where each block starts, and what its bridges must reach."""

    starts: Schedule
    end_variance: Floats  # (blocks, drivers)
    increments: Floats  # (blocks, drivers, paths)


def no_bridges(paths: Sequence[int]) -> Bridges:
    return Bridges(Schedule.of({}), np.empty((0, 0)), np.empty((0, 0, len(paths))))


class Log(NamedTuple):
    """Asks for one grid's states after each of its jumps and dates, or after the dates alone."""

    grid: int
    only_dates: bool


# The columns of a log: the path's place among those asked for, and so on. Each state has one.
LOG_PATH, LOG_TIME, LOG_SIZE, LOG_DRIVER, LOG_STATES = range(5)

# In the middle of a padded array, or two threads' monitors would fight over one cache line.
STOP, PROGRESS = 15, 16


@dataclass(frozen=True)
class Monitor:
    """Two numbers that a running engine shares with the thread that waits for it."""

    cells: Floats = field(default_factory=lambda: np.zeros(2 * PROGRESS))

    def stop(self) -> None:
        self.cells[STOP] = 1

    @property
    def stopped(self) -> bool:
        return bool(self.cells[STOP])

    @property
    def paths_walked(self) -> float:
        return float(self.cells[PROGRESS])


class StoppedError(Exception):
    """The monitor asked the engine to stop."""


class Request(NamedTuple):
    seed: int
    paths: Sequence[int]
    starts: Floats  # (rows, paths) the states, the tallies and the controls
    marks: Schedule  # the nodes at which to record the states
    bridges: Bridges
    log: Log | None
    monitor: Monitor


class Arrived(NamedTuple):
    """What an engine found. Grids are in the scheme's order, and no state is clipped."""

    ends: Floats  # (schemes, grids, rows, paths) the rows of `Request.starts`, at T
    sup: Floats  # (schemes, grids, paths) the largest observed gap to the benchmark before T
    jumps: Integers  # (schemes, grids, paths)
    recorded: Floats  # (marks, 2, states, paths) the benchmark and the marked grid


class Engine(Protocol):
    """Advances all grids of all schemes together, in one pass that stores no path.

    The schemes have the same equation and steps. They share the regular nodes' normals, which saves
    drawing them again and pairs their samples.
    """

    def __init__(self, schemes: Sequence[Scheme]) -> None: ...

    def walk(self, request: Request) -> tuple[Arrived, list[Floats]]:
        """Also each scheme's log, shape (entries, columns), with each path's in order."""

    def fourier_sum(self, terms: np.ndarray, turns: Floats) -> Floats:
        """`transport.fourier_sum`."""
