"""Steps to large jumps.

Lanes jump at different times. Their states are copied side by side into a staging area, advanced
together by one vector loop, and copied back. The benchmark goes first, since a coarse step needs
its W and B at the jump.

Indices are unsigned where it is hot, which spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.arrivals import next_jump, queue
from levysim.engines.compiled.integrate import integrals
from levysim.engines.compiled.layout import BENCHMARK, COARSE, LANES, MIXED, NOBODY, STAGED
from levysim.engines.compiled.lookup import clocks_at
from levysim.engines.compiled.native import call, choose, from_lane, helper, pointer
from levysim.engines.scheme import LOG_COLUMNS


@helper()
def take_jumps(work: Any, slot: int) -> None:
    """One jump of each lane that waits in `slot`. A lane with another in this step returns."""
    arrivals, staging, scheme = work.arrivals, work.staging, work.scheme
    benchmark = work.walk.grids[0]
    waiting, count = arrivals.first_waiting[slot], np.int64(0)
    arrivals.first_waiting[slot] = NOBODY
    while waiting != NOBODY:
        lane, place = np.uintp(waiting), np.uintp(count)
        jump, around = next_jump(work, lane), staging.benchmark[place]
        around.x, around.before.time = benchmark.x[lane], benchmark.last.time[lane]
        around.before.variance = benchmark.last.variance[lane]
        around.before.compensator = benchmark.last.compensator[lane]
        _stage(work, place, np.uintp(0), lane, jump, jump.clocks.variance, jump.clocks.compensator)
        staging.jumping[place] = lane
        waiting, count = arrivals.next_waiting[lane], count + 1
    _take_staged_steps(work, np.int64(BENCHMARK), count)

    staged = np.int64(0)
    for i in range(count):
        lane, around = np.uintp(staging.jumping[i]), staging.benchmark[i]
        jump = next_jump(work, lane)
        kept = _close_intervals(work, lane, jump, around.x)
        work.walk.deepest[np.uintp(kept), lane] += 1
        if kept and not scheme.own_clocks:
            _step_across_grids(work, lane, jump, around)
        else:
            for grid in range(1, kept + 1):
                variance, compensator = clocks_at(scheme.clock_tables[grid], jump.clocks.time)
                _stage(work, np.uintp(staged), np.uintp(grid), lane, jump, variance, compensator)
                staged += 1
        arrivals.cursor[lane] += 1
        queue(work, lane)
        if staged and (i == count - 1 or staged + scheme.grid_count > LANES):
            _take_staged_steps(work, np.int64(COARSE), staged)
            staged = np.int64(0)
    if work.log.capacity:
        _write_log(work, count)


@helper()
def _write_log(work: Any, count: Any) -> None:
    """Add the jumps that were just taken."""
    log, entries = work.log, pointer(work.log.entries)
    for i in range(count):
        lane = work.staging.jumping[i]
        jump = work.arrivals.jumps[work.arrivals.cursor[lane] - 1, lane]
        is_kept = jump.rank < work.scheme.rank_limits[log.grid, np.uintp(jump.size < 0)]
        if is_kept and not (log.only_dates and jump.size):
            if log.count == log.capacity:
                raise OverflowError("too many jumps for the log")
            entry = LOG_COLUMNS * log.count
            entries[entry], entries[entry + 1] = work.first_path + lane, jump.clocks.time
            entries[entry + 2], entries[entry + 3] = work.walk.grids[log.grid].x[lane], jump.size
            log.count += 1


@helper(forceinline=True)
def _close_intervals(work: Any, lane: Any, jump: Any, benchmark: float) -> Any:
    """`loops._close_interval` for one lane, on the grids that keep its jump. Counts them."""
    rank, side = jump.rank, np.uintp(jump.size < 0)
    low = high = benchmark
    grid = np.uintp(1)
    while True:
        own = work.walk.grids[grid]
        low, high = min(low, own.low[lane]), max(high, own.high[lane])
        if not rank < work.scheme.rank_limits[grid, side]:
            own.low[lane], own.high[lane] = low, high
            return np.int64(grid) - 1
        x = own.x[lane]
        own.sup[lane] = max(own.sup[lane], max(high - x, x - low))
        own.low[lane], own.high[lane] = math.inf, -math.inf
        work.walk.source[grid] = MIXED
        grid += np.uintp(1)


@helper(forceinline=True)
def _step_across_grids(work: Any, lane: Any, jump: Any, around: Any) -> None:
    """Where all grids keep every jump, one lane's coarse grids make a vector of their own."""
    grids, steps, coarse = work.walk.grids, work.staging.steps, work.scheme.grid_count - 1
    around.w, around.b = grids[0].last.w[lane], grids[0].last.b[lane]
    for i in range(coarse):
        steps.x[i], steps.last.w[i] = grids[i + 1].x[lane], grids[i + 1].last.w[lane]
    for i in range(coarse if work.scheme.has_diffusion else 0):
        steps.last.b[i], grids[i + 1].last.b[lane] = grids[i + 1].last.b[lane], around.b
    tallies = work.scheme.tally_count
    if tallies:
        around.uniform = work.arrivals.uniforms[work.arrivals.cursor[lane], lane]
    for tally in range(tallies):
        for i in range(coarse):
            steps.tallies[tally, i] = grids[i + 1].tallies[tally, lane]
    records = steps, from_lane(work.walk.regular, 1), jump, around
    call(work.loops.steps[COARSE, STAGED], records, work.scratch, coarse)
    for i in range(coarse):
        grids[i + 1].x[lane], grids[i + 1].last.w[lane] = steps.x[i], steps.last.w[i]
    for tally in range(tallies):
        for i in range(coarse):
            grids[i + 1].tallies[tally, lane] = steps.tallies[tally, i]


@helper(forceinline=True)
def _stage(
    work: Any, place: Any, grid: Any, lane: Any, jump: Any, variance: float, compensator: float
) -> None:
    """Copy one lane of one grid to `place`, and make the jump that lane's last node."""
    steps, own, benchmark = work.staging.steps, work.walk.grids[grid], work.walk.grids[0]
    last, regular = own.last, work.walk.regular.end
    work.staging.origin[place] = grid * np.uintp(LANES) + lane
    work.walk.source[grid] = MIXED

    jumped = last.time[lane] > regular.time[grid]
    steps.last.time[place] = choose(jumped, last.time[lane], regular.time[grid])
    steps.last.variance[place] = choose(jumped, last.variance[lane], regular.variance[grid])
    steps.last.compensator[place] = choose(
        jumped, last.compensator[lane], regular.compensator[grid]
    )
    steps.end.time[place] = last.time[lane] = jump.clocks.time
    steps.end.variance[place] = last.variance[lane] = variance
    steps.end.compensator[place] = last.compensator[lane] = compensator

    steps.normals.small_jumps[place] = jump.normals.small_jumps
    steps.normals.brownian[place] = jump.normals.brownian
    steps.normals.fresh[place] = jump.normals.fresh
    steps.x[place], steps.last.w[place], steps.size[place] = own.x[lane], last.w[lane], jump.size
    if grid:
        steps.end.w[place] = benchmark.last.w[lane]
        steps.block_variance[place] = work.walk.regular.block_variance[grid]
    if work.scheme.has_diffusion:
        steps.last.b[place], steps.end.b[place] = last.b[lane], benchmark.last.b[lane]
    if work.scheme.tally_count:
        steps.normals.uniform[place] = work.arrivals.uniforms[work.arrivals.cursor[lane], lane]
        steps.benchmark_variance[place] = jump.clocks.variance
        for tally in range(work.scheme.tally_count):
            steps.tallies[tally, place] = own.tallies[tally, lane]


@helper()
def _take_staged_steps(work: Any, role: Any, count: Any) -> None:
    steps, origin = work.staging.steps, work.staging.origin
    if work.quadrature.count:
        for i in range(count):
            steps.integrals.slope[i], steps.integrals.mean[i] = integrals(
                work, origin[i] // LANES, steps.x[i], steps.last.time[i], steps.end.time[i]
            )
    call(work.loops.steps[role, STAGED], (steps,), work.scratch, count)
    for i in range(count):
        grid, lane = divmod(np.uintp(origin[i]), np.uintp(LANES))
        own = work.walk.grids[grid]
        own.x[lane], own.last.w[lane] = steps.x[i], steps.last.w[i]
        if work.scheme.has_diffusion:
            own.last.b[lane] = steps.last.b[i]
        for tally in range(work.scheme.tally_count):
            own.tallies[tally, lane] = steps.tallies[tally, i]
