"""The interface of an engine: the `Request` that it is given, and the `Solution` of that.

An engine returns its rows as they are, in a `RawSolution`. `solution_of` turns those into the
equation's terms: states inside their bounds, observed values, and errors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.functionals.bookkeeping import JUMP_COUNT
from levysim.functionals.functional import Functional
from levysim.functionals.quantity import Quantity
from levysim.scheme.specification import Scheme
from levysim.sde.equation import Sde

# The columns of a log: LOG_PATH is an index into `Request.paths`, and each state has a column.
LOG_PATH, LOG_TIME, LOG_SIZE, LOG_DRIVER, LOG_STATES = range(5)

# A monitor's cells lie in the middle of a padded array, so that threads share no cache line.
STOP, PROGRESS = 15, 16


class Schedule(NamedTuple):
    """A list of regular nodes of chosen grids, in order of time."""

    step: Integers  # on the benchmark grid
    scheme: Integers
    grid: Integers

    @classmethod
    def of(cls, steps: Mapping[tuple[int, int], Sequence[int] | np.ndarray]) -> "Schedule":
        """Make the list from the benchmark steps that are chosen for each (scheme, grid)."""
        parts: list = [np.empty((3, 0), np.int64)]
        for (scheme, grid), chosen in steps.items():
            parts.append(np.broadcast_arrays(np.asarray(chosen, np.int64), scheme, grid))
        entries = np.hstack(parts)
        by_step_first = np.lexsort(entries[::-1])
        return cls(*np.ascontiguousarray(entries[:, by_step_first]))

    def belongs_to(self, scheme: int, grid: int) -> np.ndarray:
        return (self.scheme == scheme) & (self.grid == grid)


class TransportBridges(NamedTuple):
    """The start of each transport block, and the increments that its bridges must reach."""

    starts: Schedule
    end_variance: Floats  # (blocks, drivers)
    increments: Floats  # (blocks, drivers, paths)


def no_bridges(paths: Sequence[int]) -> TransportBridges:
    return TransportBridges(Schedule.of({}), np.empty((0, 0)), np.empty((0, 0, len(paths))))


class Log(NamedTuple):
    """A request for one grid's states after each jump and date, or after the dates alone."""

    grid: int
    only_dates: bool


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
    """The paths to simulate, and what to record of them."""

    seed: int
    paths: Sequence[int]
    starts: Floats  # (rows, paths) the states, the accumulators and the controls
    marks: Schedule  # the nodes at which to record the states
    bridges: TransportBridges
    log: Log | None
    monitor: Monitor


class RawSolution(NamedTuple):
    """An engine's result. Grids are in the scheme's order, and no state is clipped."""

    ends: Floats  # (schemes, grids, rows, paths) the rows of `Request.starts`, at T
    sup: Floats  # (schemes, grids, paths) the largest error before T
    jumps: Integers  # (schemes, grids, paths)
    recorded: Floats  # (marks, 2, states, paths) the benchmark and the marked grid


class Engine(Protocol):
    """An engine advances all grids of all schemes together, in one pass that stores no path.

    The schemes have the same equation and steps. They share the regular nodes' normals, which saves
    drawing them again and pairs their samples.
    """

    def __init__(self, schemes: Sequence[Scheme]) -> None: ...

    def walk(self, request: Request) -> tuple[RawSolution, list[Floats]]:
        """Simulate the paths. Also return each scheme's log, of shape (entries, columns)."""

    def fourier_sum(self, terms: np.ndarray, turns: Floats) -> Floats:
        """Compute `transport.fourier_sum`."""


class Logged(NamedTuple):
    """One grid's states just after each jump and date, sorted by path and then by time."""

    path: Floats  # an index into the paths that were solved
    time: Floats
    size: Floats  # 0 at a date
    driver: Floats
    states: Floats  # (states, entries)


class Solution(NamedTuple):
    """The simulated paths, by scheme and grid. A path *fails* once a state is not finite."""

    errors: Floats  # (schemes, coarse grids, paths); NaN where either path failed
    ends: Floats  # (schemes, grids, paths) what is observed at T; not finite on a failed path
    states: dict[str, Floats]  # by variable, as `ends`. On a failed path none is finite.
    accumulators: dict[Functional, Floats]  # as `ends`
    jumps: Integers  # as `ends`
    recorded: Floats  # (marks, 2, paths) what is observed on the benchmark and the marked grid
    # (marks, 2, states, paths) each by itself, so that the first state to fail shows
    recorded_states: Floats
    logged: list[Logged]  # by scheme
    highest_shares: Floats  # (schemes, grids, intensities, paths) of the caps; 0 on a failed path
    controls: Floats  # (schemes, grids, rows, paths)

    @property
    def terminal(self) -> Floats:
        """The observed value of the benchmark at T, shape (schemes, paths)."""
        return self.ends[:, 0]

    def values_of(self, quantities: Sequence[Quantity]) -> Floats:
        """Evaluate the quantities, shape (schemes, grids, quantities, paths)."""
        schemes, grids, paths = self.ends.shape
        values = np.empty((schemes, grids, len(quantities), paths))
        for index, quantity in enumerate(quantities):
            values[:, :, index] = quantity(self.states, self.accumulators)
        return values


def solution_of(
    schemes: Sequence[Scheme], raw: RawSolution, logs: list[Floats], request: Request
) -> Solution:
    """Turn an engine's rows into a `Solution`. This overwrites some arrays of `raw`."""
    scheme = schemes[0]
    sde = scheme.sde
    marks, log = request.marks, request.log
    end_states = _within_bounds(sde, raw.ends[:, :, : len(sde.states)])
    recorded_states = _within_bounds(sde, raw.recorded)
    mark_times = sde.horizon * (marks.step / scheme.steps)
    states = _failing_together(sde, end_states)
    end_times = raw.ends[:, :, scheme.row_of(scheme.end)] if scheme.end else np.inf

    with np.errstate(all="ignore"):
        ends = _observed(sde, np.minimum(end_times, sde.horizon), states)
        recorded = _observed(
            sde, mark_times[:, None, None], _failing_together(sde, recorded_states)
        )
        errors = np.abs(ends[:, 1:] - ends[:, :1])
        if scheme.measures_sup:
            errors = np.maximum(errors, raw.sup[:, 1:])
            # The sup can pass over a value that is not finite. But that stays so in its row.
            was_finite = np.isfinite(raw.ends[:, :, scheme.observed_row])
            errors[~(was_finite[:, 1:] & was_finite[:, :1])] = np.nan
    errors[~np.isfinite(errors)] = np.nan

    rows = zip(scheme.functionals, scheme.rows.accumulators, strict=True)
    accumulators = {functional: raw.ends[:, :, row] for functional, row in rows}
    jumps = raw.jumps
    jumps -= len(scheme.jumps.dates)
    if scheme.counts_its_jumps:
        jumps = accumulators[JUMP_COUNT].astype(np.int64)
    if scheme.end and log:
        logs = list(map(_until_the_end, logs, accumulators[scheme.end][:, log.grid]))
    logged = [_logged(sde, entries) for entries in logs]
    shares = raw.ends[:, :, [scheme.row_of(share) for share in scheme.highest_shares]]
    if shares.size:
        shares = np.where(np.isfinite(states["x"])[:, :, None], shares, 0.0)
    controls = raw.ends[:, :, scheme.rows.controls.start :]
    return Solution(
        errors=errors,
        ends=ends,
        states=states,
        accumulators=accumulators,
        jumps=jumps,
        recorded=recorded,
        recorded_states=recorded_states,
        logged=logged,
        highest_shares=shares,
        controls=controls,
    )


def _within_bounds(sde: Sde, values: Floats) -> Floats:
    """Clip, in place, an array whose last two axes are the states and the paths."""
    for index, state in enumerate(sde.states):
        if state.is_bounded:
            raw = values[..., index, :]
            # A bound must not hide an overflow.
            raw[...] = np.where(np.isfinite(raw), state.clipped(raw), raw)
    return values


def _failing_together(sde: Sde, values: Floats) -> dict[str, Floats]:
    """Return the states by name, with none finite on a path where one is not."""
    if len(sde.states) > 1:
        is_finite = np.isfinite(values)
        if not is_finite.all():
            has_failed = ~is_finite.all(axis=-2, keepdims=True)
            values = np.where(has_failed & is_finite, np.nan, values)
    return {variable: values[..., index, :] for index, variable in enumerate(sde.variables)}


def _observed(sde: Sde, t: Floats | float, states: dict[str, Floats]) -> Floats:
    if sde.observed.head in states:
        return states[str(sde.observed.head)]
    return np.where(np.isfinite(states["x"]), sde.observed.on_grid(t=t, **states), np.nan)


def _until_the_end(log: Floats, end_times: Floats) -> Floats:
    """Drop the entries after a path's end, which an engine logs until it drops the path."""
    return log[log[:, LOG_TIME] <= end_times[log[:, LOG_PATH].astype(int)]]


def _logged(sde: Sde, log: Floats) -> Logged:
    columns = log[np.argsort(log[:, LOG_PATH], kind="stable")].T
    states = _within_bounds(sde, columns[LOG_STATES:])
    return Logged(
        columns[LOG_PATH], columns[LOG_TIME], columns[LOG_SIZE], columns[LOG_DRIVER], states
    )
