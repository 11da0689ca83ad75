"""The NumPy engine: Algorithm 3 on all grids at once, vectorised across paths.

The sup of the gap between two paths needs no stored path. A coarse path is constant over each of
its steps, so its gap there is largest at one of the benchmark's two extremes. Each grid keeps those
since its last node, and at a node hands them on to the next coarser grid.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.engines import euler
from levysim.engines.given import Jump, Node, Step
from levysim.engines.interface import LOG_STATES, PROGRESS, Arrived, Request, StoppedError
from levysim.engines.scheme import Scheme
from levysim.engines.sources import Jumps, JumpSource, RegularNode, regular_draws
from levysim.model.bookkeeping import OVER
from levysim.noise import transport
from levysim.noise.streams import Draws

# These rows follow the scheme's: the time of the last node, the benchmark's extremes since then,
# and the largest gap so far.
_TIME, _LOW, _HIGH, _SUP = _EXTRA_ROWS = range(-4, 0)


class NumpyEngine:
    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self.schemes = schemes

    fourier_sum = staticmethod(transport.fourier_sum)

    def walk(self, request: Request) -> tuple[Arrived, list[Floats]]:
        seed, paths, starts, marks, bridges, _, monitor = request
        walkers = [_Paths(scheme, request) for scheme in self.schemes]
        draws = regular_draws(self.schemes, seed, paths)
        steps = self.schemes[0].steps
        recorded = np.empty((len(marks.step), 2, len(self.schemes[0].sde.states), len(paths)))
        mark = block = 0
        are_over = False
        for step in range(steps + 1):
            if step and not are_over:
                at_the_node = next(draws)
                with np.errstate(all="ignore"):
                    for walker in walkers:
                        walker.advance(step, at_the_node)
                monitor.cells[PROGRESS] += len(paths) / steps
                are_over = all(walker.are_over(step) for walker in walkers)
                if are_over:
                    monitor.cells[PROGRESS] += len(paths) * (1 - step / steps)
            if are_over and mark == len(marks.step):
                break
            while mark < len(marks.step) and marks.step[mark] == step:
                walker = walkers[marks.scheme[mark]]
                recorded[mark] = walker.states(0), walker.states(marks.grid[mark])
                mark += 1
            while block < len(bridges.starts.step) and bridges.starts.step[block] == step:
                walkers[bridges.starts.scheme[block]].start_block(
                    bridges.starts.grid[block],
                    bridges.end_variance[block],
                    bridges.increments[block],
                )
                block += 1
        arrived = Arrived(
            np.array([walker.values[: len(starts)].swapaxes(0, 1) for walker in walkers]),
            np.array([walker.values[_SUP] for walker in walkers]),
            np.array([walker.source.counts for walker in walkers]),
            recorded,
        )
        return arrived, [np.concatenate(walker.logged) for walker in walkers]


class _Paths:
    """One scheme's paths, as an array of shape (rows, grids, paths)."""

    def __init__(self, scheme: Scheme, request: Request) -> None:
        self.scheme = scheme
        self.rows = scheme.rows
        self.strides = scheme.strides
        self.monitor = request.monitor
        self.log = request.log
        self.logged = [np.empty((0, LOG_STATES + len(self.rows.states)))]
        self.source = JumpSource(scheme, request.seed, request.paths)
        self.nodes = self.source.nodes()

        grids = len(scheme.grids)
        self.values = np.zeros((self.rows.count + len(_EXTRA_ROWS), grids, len(request.paths)))
        self.values[: len(request.starts)] = request.starts[:, None]
        self.values[self.rows.clocks[0]] = scheme.grids[0].clocks.variance_at_zero
        self.values[_LOW] = np.inf
        self.values[_HIGH] = -np.inf
        self.by_grid = [list(self.values[:, grid]) for grid in range(grids)]  # views, made once
        self.last_regular = np.zeros((1 + scheme.clock_count, grids, 1))  # the time, and the clocks
        self.block_variances = np.zeros((len(scheme.small_jumps), grids, 1))

    def states(self, grid: int) -> Floats:
        return self.values[: len(self.rows.states), grid]

    def are_over(self, step: int) -> bool:
        """All paths on all grids. Only a node of every grid has settled every gap."""
        status = self.scheme.status
        if status is None or step % self.strides[-1]:
            return False
        return bool((self.values[self.scheme.row_of(status)] == OVER).all())

    def start_block(self, grid: int, end_variances: Floats, increments: Floats) -> None:
        """Both are by driver."""
        self.block_variances[:, grid, 0] = end_variances
        self.values[self.rows.noises[: len(increments)], grid] = increments

    def advance(self, step: int, draws: Draws) -> None:
        """Through the jumps of one benchmark step, to the regular node at its end."""
        for node in self.nodes:
            if self.monitor.stopped:
                raise StoppedError
            if isinstance(node, RegularNode):
                return self._to_regular_node(step, node, draws)
            self._to_jumps(node)

    def _to_regular_node(self, step: int, node: RegularNode, draws: Draws) -> None:
        """Advance the benchmark, and then each coarse grid that has this node."""
        grids = sum(step % stride == 0 for stride in self.strides)
        if self.scheme.measures_sup:
            self._close_intervals(grids)
        benchmark = self.by_grid[0]
        for grid in range(grids):
            self._step(
                grid, self.by_grid[grid], benchmark, node.time, node.clocks[grid], draws, None
            )
            self.last_regular[:, grid, 0] = node.time, *node.clocks[grid]

    def _to_jumps(self, jumps: Jumps) -> None:
        """Advance the paths that jump, on the first `jumps.grids` grids."""
        # With one grid more, which takes over the benchmark's extremes.
        values = self.values[:, : jumps.grids + 1].take(jumps.path, axis=2)
        if self.scheme.measures_sup:
            self._close_at_jumps(values, jumps.grids)
        benchmark = list(values[:, 0])
        draws = dict(zip(self.scheme.streams_at_a_jump, jumps.draws, strict=True))
        jump = Jump(jumps.size, jumps.driver, jumps.occasion)
        self._step(0, benchmark, benchmark, jumps.time, jumps.clocks[:, 0], draws, jump)
        if jumps.grids > 1:
            coarse = slice(1, jumps.grids)
            rows = list(values[:, coarse])
            self._step(coarse, rows, benchmark, jumps.time, jumps.clocks[:, coarse], draws, jump)
        self.values[:, : jumps.grids + 1, jumps.path] = values

        if self.log and self.log.grid < jumps.grids:
            states = values[: len(self.rows.states), self.log.grid]
            entries = np.transpose([jumps.path, jumps.time, jumps.size, jumps.driver, *states])
            self.logged.append(entries[jumps.size == 0] if self.log.only_dates else entries)

    def _close_intervals(self, grids: int) -> None:
        """Settle the gap over the steps that end, and hand the benchmark's extremes onwards."""
        observed = self.scheme.observed_row
        low = high = self.by_grid[0][observed]
        for rows in self.by_grid[1:grids]:
            low = np.minimum(rows[_LOW], low)
            high = np.maximum(rows[_HIGH], high)
            gap = np.maximum(high - rows[observed], rows[observed] - low)
            np.maximum(rows[_SUP], gap, out=rows[_SUP])
            rows[_LOW].fill(np.inf)
            rows[_HIGH].fill(-np.inf)
        if grids < len(self.by_grid):
            rows = self.by_grid[grids]
            np.minimum(rows[_LOW], low, out=rows[_LOW])
            np.maximum(rows[_HIGH], high, out=rows[_HIGH])

    def _close_at_jumps(self, values: Floats, grids: int) -> None:
        """The same for a few paths, where it pays to treat all grids in one call."""
        observed = values[self.scheme.observed_row]
        low, high, sup = values[_LOW], values[_HIGH], values[_SUP]
        low[0] = high[0] = observed[0]
        np.minimum.accumulate(low, out=low)
        np.maximum.accumulate(high, out=high)
        gaps = np.maximum(high - observed, observed - low)
        np.maximum(sup[:grids], gaps[:grids], out=sup[:grids])
        low[:grids] = np.inf
        high[:grids] = -np.inf

    def _step(
        self,
        grids: int | slice,
        rows: list[Floats],
        benchmark: list[Floats],
        time: Lanes,
        clocks: Any,
        draws: Draws,
        jump: Jump | None,
    ) -> None:
        """Take the Euler step of one grid, or of several, in place."""

        def part(path: list[Floats], span: range) -> list[Floats]:
            return path[span.start : span.stop]

        self._integrate(grids, rows, time)
        last_time, *last_clocks = self.last_regular[:, grids]
        given = Step(
            rows=rows,
            start=Node(rows[_TIME], part(rows, self.rows.clocks), part(rows, self.rows.noises)),
            end=Node(time, clocks, part(benchmark, self.rows.noises)),
            last_regular=Node(last_time, last_clocks, w=()),
            draws=draws,
            jump=jump,
            block_variances=list(self.block_variances[:, grids]),
            benchmark_variances=part(benchmark, self.rows.borrowed),
            recent=part(benchmark, self.rows.recent),
        )
        # In order, since a value may be a view of a later row.
        for row, value in sorted(euler.step(self.scheme, grids == 0, given).items()):
            rows[row][...] = value
        rows[_TIME][...] = time
        for row, clock in zip(self.rows.clocks, clocks, strict=True):
            rows[row][...] = clock

    def _integrate(self, grids: int | slice, rows: list[Floats], end: Lanes) -> None:
        """Fill in the integrals of each coefficient that does not factor."""
        if not self.scheme.rules:
            return
        if isinstance(grids, slice):
            for place, grid in enumerate(range(grids.start, grids.stop)):
                self._integrate(grid, [row[place] for row in rows], end)
            return
        for place, (quadrature, state) in enumerate(self.scheme.rules):
            weights = self.scheme.grids[grids].weights[place]
            slope, compensator = quadrature.step(weights, rows[state], rows[_TIME], np.asarray(end))
            row = self.rows.integrals[2 * place]
            rows[row][...] = slope
            rows[row + 1][...] = compensator
