"""An engine's answer in the equation's terms: states inside their bounds, and what is observed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.engines.interface import (
    LOG_DRIVER,
    LOG_PATH,
    LOG_SIZE,
    LOG_STATES,
    LOG_TIME,
    Arrived,
    Request,
)
from levysim.engines.scheme import Scheme
from levysim.model.bookkeeping import JUMP_COUNT
from levysim.model.functionals import Functional
from levysim.model.quantities import Quantity
from levysim.model.sde import Sde


class Logged(NamedTuple):
    """One grid just after each of its jumps and dates, by path and then by time."""

    path: Floats  # its place among those that were solved
    time: Floats
    size: Floats  # 0 at a date
    driver: Floats
    states: Floats  # (states, entries)


class Solution(NamedTuple):
    """Grids are in the scheme's order. A path has failed once any of its states is not finite."""

    errors: Floats  # (schemes, coarse grids, paths); NaN where either path failed
    ends: Floats  # (schemes, grids, paths) what is observed at T; not finite on a failed path
    states: dict[str, Floats]  # by variable, as `ends`. On a failed path none is finite.
    tallies: dict[Functional, Floats]  # as `ends`
    jumps: Integers  # as `ends`
    recorded: Floats  # (marks, 2, paths) what is observed on the benchmark and the marked grid
    # (marks, 2, states, paths) each as it was, so that the first to fail shows
    recorded_states: Floats
    logged: list[Logged]  # by scheme
    highest_shares: Floats  # (schemes, grids, intensities, paths) of the caps; 0 on a failed path
    controls: Floats  # (schemes, grids, rows, paths)

    @property
    def terminal(self) -> Floats:
        """What is observed of the benchmark at T."""
        return self.ends[:, 0]

    def values_of(self, quantities: Sequence[Quantity]) -> Floats:
        """Shape (schemes, grids, quantities, paths)."""
        schemes, grids, paths = self.ends.shape
        values = np.empty((schemes, grids, len(quantities), paths))
        for place, quantity in enumerate(quantities):
            values[:, :, place] = quantity(self.states, self.tallies)
        return values


def solution_of(
    schemes: Sequence[Scheme], arrived: Arrived, logs: list[Floats], request: Request
) -> Solution:
    scheme = schemes[0]
    sde = scheme.sde
    marks, log = request.marks, request.log
    end_states = _within_bounds(sde, arrived.ends[:, :, : len(sde.states)])
    recorded_states = _within_bounds(sde, arrived.recorded)
    mark_times = sde.horizon * (marks.step / scheme.steps)
    states = _failing_together(sde, end_states)
    end_times = arrived.ends[:, :, scheme.row_of(scheme.end)] if scheme.end else np.inf

    with np.errstate(all="ignore"):
        ends = _observed(sde, np.minimum(end_times, sde.horizon), states)
        recorded = _observed(
            sde, mark_times[:, None, None], _failing_together(sde, recorded_states)
        )
        errors = np.abs(ends[:, 1:] - ends[:, :1])
        if scheme.measures_sup:
            errors = np.maximum(errors, arrived.sup[:, 1:])
            # The sup can pass over a value that is not finite. But that stays so in its row.
            was_finite = np.isfinite(arrived.ends[:, :, scheme.observed_row])
            errors[~(was_finite[:, 1:] & was_finite[:, :1])] = np.nan
    errors[~np.isfinite(errors)] = np.nan

    rows = zip(scheme.functionals, scheme.rows.tallies, strict=True)
    tallies = {functional: arrived.ends[:, :, row] for functional, row in rows}
    jumps = arrived.jumps
    jumps -= len(scheme.jumps.dates)
    if scheme.counts_its_jumps:
        jumps = tallies[JUMP_COUNT].astype(np.int64)
    if scheme.end and log:
        logs = list(map(_until_the_end, logs, tallies[scheme.end][:, log.grid]))
    logged = [_logged(sde, entries) for entries in logs]
    shares = arrived.ends[:, :, [scheme.row_of(share) for share in scheme.highest_shares]]
    if shares.size:
        shares = np.where(np.isfinite(states["x"])[:, :, None], shares, 0.0)
    controls = arrived.ends[:, :, scheme.rows.controls.start :]
    return Solution(
        errors, ends, states, tallies, jumps, recorded, recorded_states, logged, shares, controls
    )


def _within_bounds(sde: Sde, values: Floats) -> Floats:
    """Clips, in place, an array whose last two axes are the states and the paths."""
    for place, state in enumerate(sde.states):
        if state.is_bounded:
            raw = values[..., place, :]
            # A bound must not hide an overflow.
            raw[...] = np.where(np.isfinite(raw), state.clipped(raw), raw)
    return values


def _failing_together(sde: Sde, values: Floats) -> dict[str, Floats]:
    if len(sde.states) > 1:
        is_finite = np.isfinite(values)
        if not is_finite.all():
            has_failed = ~is_finite.all(axis=-2, keepdims=True)
            values = np.where(has_failed & is_finite, np.nan, values)
    return {variable: values[..., place, :] for place, variable in enumerate(sde.variables)}


def _observed(sde: Sde, t: Floats | float, states: dict[str, Floats]) -> Floats:
    if sde.observed.head in states:
        return states[str(sde.observed.head)]
    return np.where(np.isfinite(states["x"]), sde.observed.on_grid(t=t, **states), np.nan)


def _until_the_end(log: Floats, end_times: Floats) -> Floats:
    """An engine goes on logging an ended path until it drops it."""
    return log[log[:, LOG_TIME] <= end_times[log[:, LOG_PATH].astype(int)]]


def _logged(sde: Sde, log: Floats) -> Logged:
    columns = log[np.argsort(log[:, LOG_PATH], kind="stable")].T
    states = _within_bounds(sde, columns[LOG_STATES:])
    return Logged(
        columns[LOG_PATH], columns[LOG_TIME], columns[LOG_SIZE], columns[LOG_DRIVER], states
    )
