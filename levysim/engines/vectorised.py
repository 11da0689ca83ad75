"""The NumPy engine: Algorithm 3 on all grids at once, vectorised across paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.engines.scheme import (
    LOG_COLUMNS,
    PROGRESS,
    Request,
    Scheme,
    Step,
    StoppedError,
    Sweep,
)
from levysim.engines.sources import Jumps, JumpSource, grid_normals
from levysim.noise import transport
from levysim.noise.coupling import Node
from levysim.noise.streams import Normals

# The state, its last `Node`, the benchmark's extremes since that node, and the largest gap so far.
# The tallies follow.
_X, _TIME, _VARIANCE, _COMPENSATOR, _W, _B, _LOW, _HIGH, _SUP, _FIELDS = range(10)


class NumpyEngine:
    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self.schemes = schemes

    fourier_sum = staticmethod(transport.fourier_sum)

    def sweep(self, request: Request) -> tuple[Sweep, list[Floats]]:
        seed, paths, _, marks, bridges, _, monitor = request
        states = [_Paths(scheme, request) for scheme in self.schemes]
        normals = grid_normals(self.schemes, seed, paths)
        recorded = np.empty((len(marks.step), 2, len(paths)))
        steps, starts = self.schemes[0].steps, bridges.starts
        mark = block = 0
        for step in range(steps + 1):
            if step:
                at_node = next(normals)
                with np.errstate(all="ignore"):
                    for state in states:
                        state.advance(step, at_node)
                monitor.cells[PROGRESS] += len(paths) / steps
            while mark < len(marks.step) and marks.step[mark] == step:
                recorded[mark] = states[marks.scheme[mark]].values[_X, [0, marks.grid[mark]]]
                mark += 1
            while block < len(starts.step) and starts.step[block] == step:
                state, grid = states[starts.scheme[block]], starts.grid[block]
                state.values[_W, grid] = bridges.increments[block]
                state.block_variance[grid] = bridges.end_variance[block]
                block += 1
        sweep = Sweep(
            np.array([state.values[_X] for state in states]),
            np.array([state.values[_SUP] for state in states]),
            np.array([state.source.counts for state in states]),
            recorded,
            np.array(
                [
                    s.values[_FIELDS : _FIELDS + len(s.scheme.functionals)].swapaxes(0, 1)
                    for s in states
                ]
            ),
        )
        return sweep, [np.concatenate(state.logged) for state in states]


class _Paths:
    """One scheme's paths, as an array of shape (fields, grids, paths)."""

    def __init__(self, scheme: Scheme, request: Request) -> None:
        self.scheme, self.monitor, self.strides = scheme, request.monitor, scheme.strides
        self.log, self.logged = request.log, [np.empty((0, LOG_COLUMNS))]
        self.source = JumpSource(scheme, request.seed, request.paths)
        self.nodes = self.source.nodes()
        self.values = np.zeros(
            (_FIELDS + scheme.tally_count, len(scheme.grids), len(request.paths))
        )
        self.values[_X] = request.starts[0]
        self.values[_FIELDS : _FIELDS + len(scheme.functionals)] = request.starts[1:, None]
        self.values[_VARIANCE] = scheme.grids[0].clocks.variance_at_zero
        self.values[_LOW], self.values[_HIGH] = np.inf, -np.inf
        self.rows = [list(self.values[:, grid]) for grid in range(len(scheme.grids))]
        self.block_variance = np.zeros(len(scheme.grids))

    def advance(self, step: int, normals: Normals) -> None:
        """Through the jumps of one benchmark step, to the regular node at its end."""
        for node in self.nodes:
            if self.monitor.stopped:
                raise StoppedError
            if not isinstance(node, Jumps):
                return self._to_regular_node(step, *node, normals)
            self._to_jumps(node)

    def _to_regular_node(self, step: int, time: float, clocks: Any, normals: Normals) -> None:
        """Advance the benchmark, and then each coarse grid that has this node."""
        grids = sum(step % stride == 0 for stride in self.strides)
        if self.scheme.takes_sup:
            self._close_intervals(self.rows, grids)
        benchmark = self.rows[0]
        for grid in range(grids):
            end = Node._make([time, *clocks[grid], benchmark[_W], benchmark[_B]])
            self._step(grid, self.rows[grid], benchmark, end, normals)

    def _to_jumps(self, jumps: Jumps) -> None:
        """Advance the paths that jump, on the first `jumps.grids` grids."""
        values = self.values[:, : jumps.grids + 1].take(jumps.path, axis=2)
        benchmark, coarse = values[:, 0], slice(1, jumps.grids)
        if self.scheme.takes_sup:
            self._close_at_jumps(values, jumps.grids)
        normals, (variance, compensator) = Normals(*jumps.normals), jumps.clocks
        for at in (0, coarse)[: jumps.grids]:
            end = Node(jumps.time, variance[at], compensator[at], benchmark[_W], benchmark[_B])
            self._step(at, values[:, at], benchmark, end, normals, jumps.size)
        self.values[:, : jumps.grids + 1, jumps.path] = values
        if self.log and self.log.grid < jumps.grids:
            entries = np.transpose([jumps.path, jumps.time, values[_X, self.log.grid], jumps.size])
            self.logged.append(entries[jumps.size == 0] if self.log.only_dates else entries)

    @staticmethod
    def _close_intervals(rows: Any, grids: int) -> None:
        """Settle the gap over the steps that end, and hand the benchmark's extremes onwards."""
        low = high = rows[0][_X]
        for grid, own in enumerate(rows[1 : grids + 1], start=1):
            if grid == grids:
                np.minimum(own[_LOW], low, out=own[_LOW])
                np.maximum(own[_HIGH], high, out=own[_HIGH])
                return
            low, high = np.minimum(own[_LOW], low), np.maximum(own[_HIGH], high)
            np.maximum(own[_SUP], np.maximum(high - own[_X], own[_X] - low), out=own[_SUP])
            own[_LOW].fill(np.inf)
            own[_HIGH].fill(-np.inf)

    @staticmethod
    def _close_at_jumps(values: Floats, grids: int) -> None:
        """The same for a few paths, where it pays to treat all grids in one call."""
        x, low, high, sup = values[_X], values[_LOW], values[_HIGH], values[_SUP]
        low[0] = high[0] = x[0]
        np.minimum.accumulate(low, out=low)
        np.maximum.accumulate(high, out=high)
        np.maximum(sup[:grids], np.maximum(high - x, x - low)[:grids], out=sup[:grids])
        low[:grids], high[:grids] = np.inf, -np.inf

    def _step(
        self,
        grids: int | slice,
        rows: Any,
        benchmark: Any,
        end: Node,
        normals: Normals,
        size: Lanes = None,
    ) -> None:
        """Take the Euler step of one grid, or of several, in place."""
        x, start = rows[_X], Node(*rows[_TIME : _B + 1])
        integrals = self._integrals(grids, x, start.time, end.time)
        block_variance = self.block_variance[grids, None]
        tallies = rows[_FIELDS:]
        step = Step(x, start, end, normals, block_variance, integrals, size, tallies, benchmark[-1])
        x[...], node, updated = self.scheme.step(grids == 0, step)
        for i, tally in enumerate(updated):
            tallies[i][...] = tally
        for old, new in zip(start, node, strict=True):
            if new is not old:
                old[...] = new

    def _integrals(
        self, grids: int | slice, x: Floats, start: Floats, end: Lanes
    ) -> tuple[Lanes, Lanes] | None:
        quadrature = self.scheme.quadrature
        if quadrature is None:
            return None
        if isinstance(grids, slice):
            each = (self._integrals(i, x[i - 1], start[i - 1], end) for i in range(1, grids.stop))
            slopes, means = np.array(list(each)).swapaxes(0, 1)
            return slopes, means
        weights = self.scheme.grids[grids].weights
        assert weights
        return quadrature.step(weights, x, start, np.asarray(end))
