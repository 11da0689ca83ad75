"""Algorithm 3: whole paths, vectorised with NumPy. `kernel/` is the compiled engine for the same.

The benchmark and all coarse grids advance together on the same noise, so the error sup_t |X(t) -
X_coarse(t)| needs no stored path. A coarse path is constant over each of its steps, so its error
there is largest at the benchmark's minimum or maximum. Each grid tracks those two since its last
node, and at a node passes them on to the next coarser grid.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers, Lanes
from levysim.functionals.bookkeeping import OVER
from levysim.scheme.couplings import transport
from levysim.scheme.engine import LOG_STATES, PROGRESS, RawSolution, Request, StoppedError
from levysim.scheme.jump_sizes import Candidate, draw_tail_mass, is_a_jump, jump_sizes
from levysim.scheme.jump_times import DATE_RANK, Arrival, next_jump_time
from levysim.scheme.specification import Jump, Node, Scheme, Step, streams_of
from levysim.scheme.stages import take_step
from levysim.scheme.streams import DATES, LARGE_JUMPS, Draws, Generator, pair_of_draws, seeds
from levysim.sde.events import NO_EVENT_SET

# These rows follow the scheme's: the time of the last node, the benchmark's extremes since then,
# and the largest error so far.
_TIME, _LOW, _HIGH, _SUP = _EXTRA_ROWS = range(-4, 0)


def simulate_paths(schemes: Sequence[Scheme], request: Request) -> tuple[RawSolution, list[Floats]]:
    """Algorithm 3: simulate paths on the merged grid of regular times and jump times.

    The paper's lines are found here as follows.

        generate the regular grid and the jumps, merge and sort    `MergedGrid.nodes`
        X(t_0) ← x_0                                               `_Paths.__init__`
        for each node t_i:                                         `_Paths.advance`
            X(t_i) ← X(t_{i-1})                                    `stages.take_step`
                     + ΔX_drift + ΔX_diff                          `euler_step`
                     + ΔX_small                                    `add_small_jumps`
                     + ΔX_jump                                     `large_jump`

    No path is stored. The states are returned at T and at the nodes of `request.marks`, and the
    second result is each scheme's log of jumps.
    """
    seed, paths, starts, marks, bridges, _, monitor = request
    by_scheme = [_Paths(scheme, request) for scheme in schemes]
    draws = _regular_draws(schemes, seed, paths)
    steps = schemes[0].steps
    recorded = np.empty((len(marks.step), 2, len(schemes[0].sde.states), len(paths)))
    mark = block = 0
    have_ended = False
    for step in range(steps + 1):
        if step and not have_ended:
            at_the_node = next(draws)
            with np.errstate(all="ignore"):
                for each in by_scheme:
                    each.advance(step, at_the_node)
            monitor.cells[PROGRESS] += len(paths) / steps
            have_ended = all(each.have_ended(step) for each in by_scheme)
            if have_ended:
                monitor.cells[PROGRESS] += len(paths) * (1 - step / steps)
        if have_ended and mark == len(marks.step):
            break
        while mark < len(marks.step) and marks.step[mark] == step:
            marked = by_scheme[marks.scheme[mark]]
            recorded[mark] = marked.states(0), marked.states(marks.grid[mark])
            mark += 1
        while block < len(bridges.starts.step) and bridges.starts.step[block] == step:
            by_scheme[bridges.starts.scheme[block]].start_block(
                bridges.starts.grid[block], bridges.end_variance[block], bridges.increments[block]
            )
            block += 1
    raw = RawSolution(
        ends=np.array([each.values[: len(starts)].swapaxes(0, 1) for each in by_scheme]),
        sup=np.array([each.values[_SUP] for each in by_scheme]),
        jumps=np.array([each.merged_grid.counts for each in by_scheme]),
        recorded=recorded,
    )
    return raw, [np.concatenate(each.logged) for each in by_scheme]


class NumpyEngine:
    """The `Engine` that compiles nothing."""

    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self.schemes = schemes

    def walk(self, request: Request) -> tuple[RawSolution, list[Floats]]:
        return simulate_paths(self.schemes, request)

    fourier_sum = staticmethod(transport.fourier_sum)


class DrawnJumps(NamedTuple):
    """The jumps and dates of one window of time, sorted by path and then by time."""

    path: Integers
    time: Floats
    side: Floats  # this and the other fields are those of `Candidate`
    mass: Floats
    rank: Floats
    draws: Floats  # (the scheme's streams, jumps)


class _JumpGroup(NamedTuple):
    """One large jump in each of several paths, which the first `grids` grids keep."""

    grids: int
    path: Integers
    time: Floats
    size: Floats
    driver: Floats
    event_set: Floats  # as in `Jump`
    draws: Floats  # (the scheme's streams, jumps)
    integrals: Floats  # (columns, grids, jumps)


class _RegularNode(NamedTuple):
    time: float
    integrals: list[list[float]]  # by grid and column


class MergedGrid:
    """The merged grids of many paths, which are drawn for one window of time after another."""

    def __init__(self, scheme: Scheme, seed: int, paths: Sequence[int]) -> None:
        self.scheme = scheme
        generator = Generator(seeds(seed, LARGE_JUMPS, paths))
        self.arrivals = np.array(next_jump_time(scheme.jumps, generator, 0.0))  # the next ones
        self.states = np.array(generator.state)
        self.at_dates = Generator(seeds(seed, DATES, paths))
        self.paths = np.arange(len(paths))
        self.counts = np.zeros((len(scheme.grids), len(paths)), np.int64)

    def nodes(self) -> Iterator[_JumpGroup | _RegularNode]:
        """Yield the jumps and the regular nodes, in each path's order of time."""
        scheme = self.scheme
        horizon = scheme.sde.horizon
        step = 1
        for end in scheme.jumps.windows(scheme.steps):
            jumps = self._grouped(self.draw(end), step)
            last_step = math.floor(end / horizon * scheme.steps)
            times = horizon * (np.arange(step, last_step + 1) / scheme.steps)
            by_time = _time_integrals(scheme, times).T.tolist()
            for time, integrals in zip(times.tolist(), by_time, strict=True):
                yield from jumps.pop(step, ())
                yield _RegularNode(time, integrals)
                step += 1
            yield from jumps.pop(step, ())

    def _grouped(self, drawn: DrawnJumps, first_step: int) -> dict[int, list[_JumpGroup]]:
        """Return for each benchmark step the paths' first jumps, their second, and so on.

        A group holds each path at most once, so it can be stepped as one array.
        """
        scheme = self.scheme
        if not len(drawn.path):
            return {}
        step = np.ceil(drawn.time / scheme.sde.horizon * scheme.steps)
        step = np.maximum(step, first_step).astype(int)
        position = np.arange(len(drawn.path))
        is_first = (np.diff(drawn.path, prepend=-1) != 0) | (np.diff(step, prepend=-1) != 0)
        turn = position - np.maximum.accumulate(np.where(is_first, position, 0))

        # The benchmark keeps every jump, and each coarser grid keeps a part of those.
        grids = np.ones_like(step)
        sizes = jump_sizes(scheme.jumps, drawn.side, drawn.mass)
        jumps = Candidate(drawn.side, drawn.mass, drawn.rank, {})
        grids += np.asarray(scheme.coarse_grids_keeping(jumps, drawn.time, sizes), int)
        grids[drawn.rank == DATE_RANK] = len(scheme.grids)
        for grid, counts in enumerate(self.counts):
            counts += np.bincount(drawn.path[grid < grids], minlength=len(self.paths))

        keys = np.array([grids, turn, step])
        order = np.lexsort(keys)
        keys = keys[:, order]
        drivers = np.broadcast_to(scheme.jumps.drivers(drawn.side), order.shape)
        columns = (
            drawn.path[order],
            drawn.time[order],
            sizes[order],
            drivers[order],
            self._event_sets(drawn)[order],
            drawn.draws[:, order],
            _time_integrals(scheme, drawn.time[order]),
        )
        starts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0)).tolist()
        groups = defaultdict(list)
        for start, stop in pairwise([*starts, len(order)]):
            kept_by, _, in_step = keys[:, start].tolist()
            parts = (column[..., start:stop] for column in columns)
            groups[in_step].append(_JumpGroup._make([kept_by, *parts]))
        return groups

    def _event_sets(self, drawn: DrawnJumps) -> Floats:
        """Return the `Jump.event_set` of each node of a window, whose only date is its end."""
        event_set = self.scheme.sde.calendar.event_set(float(drawn.time.max()))
        return np.where(drawn.rank == DATE_RANK, event_set, NO_EVENT_SET)

    def draw(self, end: float) -> DrawnJumps:
        """Run Algorithms 1 and 2 on each path until its next jump is later than `end`."""
        law = self.scheme.jumps
        streams = self.scheme.streams_at_a_jump
        paths = [self.paths[:0]]
        rows = [np.empty((len(Candidate._fields) + len(streams), 0))]

        def as_rows(time: Lanes, candidate: Candidate, count: int) -> Floats:
            fields = [time, *candidate[:-1], *(candidate.draws[stream] for stream in streams)]
            return np.array([np.broadcast_to(field, count) for field in fields])

        active = self.paths
        while len(active := active[self.arrivals[1, active] <= end]):
            generator = Generator(self.states[:, active])
            arrival = Arrival(*self.arrivals[:, active])
            candidate = draw_tail_mass(law, generator, arrival)
            sizes = law.cutting and jump_sizes(law, candidate.side, candidate.mass)
            is_accepted = is_a_jump(law, candidate, arrival.time, sizes)
            paths.append(active[is_accepted])
            rows.append(as_rows(arrival.time, candidate, len(active))[:, is_accepted])
            self.arrivals[:, active] = next_jump_time(law, generator, arrival.count)
            self.states[:, active] = generator.state
        if end in law.dates:
            date = Candidate(0.0, 0.0, DATE_RANK, law.draws(self.at_dates))
            paths.append(self.paths)
            rows.append(as_rows(end, date, len(self.paths)))

        path = np.concatenate(paths)
        order = np.argsort(path, kind="stable")
        table = np.concatenate(rows, axis=1)[:, order]
        time, side, mass, rank = table[:4]
        return DrawnJumps(path[order], time, side, mass, rank, table[4:])


class _Paths:
    """One scheme's paths, as an array of shape (rows, grids, paths)."""

    def __init__(self, scheme: Scheme, request: Request) -> None:
        self.scheme = scheme
        self.rows = scheme.rows
        self.strides = scheme.strides
        self.monitor = request.monitor
        self.log = request.log
        self.logged = [np.empty((0, LOG_STATES + len(self.rows.states)))]
        self.merged_grid = MergedGrid(scheme, request.seed, request.paths)
        self.nodes = self.merged_grid.nodes()

        grids = len(scheme.grids)
        self.values = np.zeros((self.rows.count + len(_EXTRA_ROWS), grids, len(request.paths)))
        self.values[: len(request.starts)] = request.starts[:, None]
        self.values[self.rows.time_integrals[0]] = scheme.grids[0].time_integrals.variance_at_zero
        self.values[_LOW] = np.inf
        self.values[_HIGH] = -np.inf
        self.by_grid = [list(self.values[:, grid]) for grid in range(grids)]  # views, made once
        self.last_regular = np.zeros((1 + scheme.integral_count, grids, 1))  # each grid's `Node`
        self.block_variances = np.zeros((len(scheme.small_jumps), grids, 1))

    def states(self, grid: int) -> Floats:
        return self.values[: len(self.rows.states), grid]

    def have_ended(self, step: int) -> bool:
        """Return whether all paths have ended, at a node of all grids: there the sup is final."""
        status = self.scheme.status
        if status is None or step % self.strides[-1]:
            return False
        return bool((self.values[self.scheme.row_of(status)] == OVER).all())

    def start_block(self, grid: int, end_variances: Floats, increments: Floats) -> None:
        """Begin a transport block, with one variance and one row of increments for each driver."""
        self.block_variances[:, grid, 0] = end_variances
        self.values[self.rows.noises[: len(increments)], grid] = increments

    def advance(self, step: int, draws: Draws) -> None:
        """Step through the jumps of one benchmark step, and to the regular node at its end."""
        for node in self.nodes:
            if self.monitor.stopped:
                raise StoppedError
            if isinstance(node, _RegularNode):
                return self._to_regular_node(step, node, draws)
            self._to_jumps(node)

    def _to_regular_node(self, step: int, node: _RegularNode, draws: Draws) -> None:
        """Advance the benchmark, and then each coarse grid that has this node."""
        grids = sum(step % stride == 0 for stride in self.strides)
        if self.scheme.measures_sup:
            self._update_sup(grids)
        benchmark = self.by_grid[0]
        for grid in range(grids):
            self._step(
                grid, self.by_grid[grid], benchmark, node.time, node.integrals[grid], draws, None
            )
            self.last_regular[:, grid, 0] = node.time, *node.integrals[grid]

    def _to_jumps(self, jumps: _JumpGroup) -> None:
        """Advance the paths that jump, on the first `jumps.grids` grids."""
        # With one grid more, which takes over the benchmark's extremes.
        values = self.values[:, : jumps.grids + 1].take(jumps.path, axis=2)
        if self.scheme.measures_sup:
            self._update_sup_at_jumps(values, jumps.grids)
        benchmark = list(values[:, 0])
        draws = dict(zip(self.scheme.streams_at_a_jump, jumps.draws, strict=True))
        jump = Jump(jumps.size, jumps.driver, jumps.event_set)
        self._step(0, benchmark, benchmark, jumps.time, jumps.integrals[:, 0], draws, jump)
        if jumps.grids > 1:
            coarse = slice(1, jumps.grids)
            rows = list(values[:, coarse])
            self._step(coarse, rows, benchmark, jumps.time, jumps.integrals[:, coarse], draws, jump)
        self.values[:, : jumps.grids + 1, jumps.path] = values

        if self.log and self.log.grid < jumps.grids:
            states = values[: len(self.rows.states), self.log.grid]
            entries = np.transpose([jumps.path, jumps.time, jumps.size, jumps.driver, *states])
            self.logged.append(entries[jumps.size == 0] if self.log.only_dates else entries)

    def _update_sup(self, grids: int) -> None:
        """Take the error over the steps that end, and pass the benchmark's extremes on."""
        observed = self.scheme.observed_row
        low = high = self.by_grid[0][observed]
        for rows in self.by_grid[1:grids]:
            low = np.minimum(rows[_LOW], low)
            high = np.maximum(rows[_HIGH], high)
            error = np.maximum(high - rows[observed], rows[observed] - low)
            np.maximum(rows[_SUP], error, out=rows[_SUP])
            rows[_LOW].fill(np.inf)
            rows[_HIGH].fill(-np.inf)
        if grids < len(self.by_grid):
            rows = self.by_grid[grids]
            np.minimum(rows[_LOW], low, out=rows[_LOW])
            np.maximum(rows[_HIGH], high, out=rows[_HIGH])

    def _update_sup_at_jumps(self, values: Floats, grids: int) -> None:
        """Do the same for a few paths, where it pays to treat all grids in one call."""
        observed = values[self.scheme.observed_row]
        low, high, sup = values[_LOW], values[_HIGH], values[_SUP]
        low[0] = high[0] = observed[0]
        np.minimum.accumulate(low, out=low)
        np.maximum.accumulate(high, out=high)
        errors = np.maximum(high - observed, observed - low)
        np.maximum(sup[:grids], errors[:grids], out=sup[:grids])
        low[:grids] = np.inf
        high[:grids] = -np.inf

    def _step(
        self,
        grids: int | slice,
        rows: list[Floats],
        benchmark: list[Floats],
        time: Lanes,
        integrals: Any,
        draws: Draws,
        jump: Jump | None,
    ) -> None:
        """Take the step of one grid, or of several, in place."""
        self._integrate(grids, rows, time)
        columns = self.rows.time_integrals
        borrowed = self.rows.borrowed
        last_time, *last_integrals = self.last_regular[:, grids]
        step = Step(
            scheme=self.scheme,
            is_benchmark=grids == 0,
            rows=rows,
            benchmark_rows=benchmark,
            start=Node(rows[_TIME], rows[columns.start : columns.stop]),
            end=Node(time, integrals),
            last_regular=Node(last_time, last_integrals),
            draws=draws,
            jump=jump,
            block_variances=list(self.block_variances[:, grids]),
            benchmark_variances=benchmark[borrowed.start : borrowed.stop],
        )
        # In order, since a value may be a view of a later row.
        for row, value in sorted(take_step(step).items()):
            rows[row][...] = value
        rows[_TIME][...] = time
        for row, integral in zip(columns, integrals, strict=True):
            rows[row][...] = integral

    def _integrate(self, grids: int | slice, rows: list[Floats], end: Lanes) -> None:
        """Fill in the integrals of each coefficient that does not factor."""
        if not self.scheme.rules:
            return
        if isinstance(grids, slice):
            for index, grid in enumerate(range(grids.start, grids.stop)):
                self._integrate(grid, [row[index] for row in rows], end)
            return
        for index, (quadrature, state) in enumerate(self.scheme.rules):
            weights = self.scheme.grids[grids].weights[index]
            std_ratio, compensator = quadrature.step(
                weights, rows[self.scheme.row_seen(state)], rows[_TIME], np.asarray(end)
            )
            row = self.rows.quadratures[2 * index]
            rows[row][...] = std_ratio
            rows[row + 1][...] = compensator


def _regular_draws(schemes: Sequence[Scheme], seed: int, paths: Sequence[int]) -> Iterator[Draws]:
    """Yield the random numbers of the regular nodes 1, 2, ..."""
    generators = {stream: Generator(seeds(seed, stream, paths)) for stream in streams_of(schemes)}
    while True:
        pairs = {
            stream: pair_of_draws(stream, generator.uniform(), generator.uniform())
            for stream, generator in generators.items()
        }
        yield {stream: pair[0] for stream, pair in pairs.items()}
        yield {stream: pair[1] for stream, pair in pairs.items()}


def _time_integrals(scheme: Scheme, times: Floats) -> Floats:
    """Return the grids' time integrals at these times, shape (columns, grids, times)."""
    grids = scheme.grids if scheme.has_own_integrals else scheme.grids[:1]
    values = np.array([grid.time_integrals.table(times) for grid in grids]).transpose(2, 0, 1)
    return np.broadcast_to(values, (scheme.integral_count, len(scheme.grids), len(times)))
