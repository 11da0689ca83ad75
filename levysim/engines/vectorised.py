"""The NumPy engine: Algorithm 3 on all grids at once, vectorised across paths."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers, Lanes
from levysim.engines.scheme import (
    PROGRESS,
    Bridges,
    Monitor,
    Schedule,
    Scheme,
    StoppedError,
    Sweep,
    grid_streams,
)
from levysim.noise.coupling import Node
from levysim.noise.streams import Generator, Normals, Stream, seeds

_X, _TIME, _VARIANCE, _COMPENSATOR, _W, _B = range(6)
_ALL = slice(None)


class Jumps(NamedTuple):
    """Large jumps of different paths."""

    path: Integers
    time: Floats
    size: Floats
    normals: Floats  # (3, jumps)
    clocks: Floats  # (2, grids, jumps)
    kept: np.ndarray  # (grids, jumps)


class NumpyEngine:
    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self.schemes = schemes

    def sweep(
        self, seed: int, paths: range, marks: Schedule, bridges: Bridges, monitor: Monitor
    ) -> Sweep:
        states = [_Paths(scheme, seed, paths, monitor) for scheme in self.schemes]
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
        return Sweep(
            np.array([state.values[_X] for state in states]),
            np.array([state.sup for state in states]),
            np.array([state.jumps for state in states]),
            recorded,
        )


class _Paths:
    """One scheme's paths: each grid's state and last node, shape (6, grids, paths)."""

    def __init__(self, scheme: Scheme, seed: int, paths: range, monitor: Monitor) -> None:
        self.scheme, self.monitor, self.strides = scheme, monitor, scheme.strides
        self.nodes = JumpSource(scheme, seed, paths).nodes()
        shape = (len(scheme.grids), len(paths))
        self.values = np.zeros((6, *shape))
        self.values[_X] = scheme.sde.x0
        self.values[_VARIANCE] = scheme.grids[0].clocks.variance_at_zero
        self.grid_of = np.broadcast_to(np.arange(shape[0])[:, None], shape)
        self.block_variance = np.zeros(shape)
        self.sup, self.gap = np.zeros(shape), np.zeros(shape)
        self.jumps = np.zeros(shape, np.int64)

    def advance(self, step: int, normals: Normals) -> None:
        """Through the jumps of one benchmark step, to the regular node at its end."""
        for node in self.nodes:
            if self.monitor.stopped:
                raise StoppedError
            if not isinstance(node, Jumps):
                return self._to_regular_node(step, *node, normals)
            self._to_jumps(node)

    def _to_regular_node(self, step: int, time: float, clocks: Floats, normals: Normals) -> None:
        self._step((0, _ALL), time, clocks[:, 0], normals)
        coarse = slice(1, sum(step % stride == 0 for stride in self.strides))
        if coarse.stop > 1:
            self._step((coarse, _ALL), time, clocks[:, coarse, None], normals)
        if self.scheme.takes_sup:
            x, gap, sup = self.values[_X], self.gap[1:], self.sup[1:]
            np.maximum(sup, np.abs(np.subtract(x[1:], x[0], out=gap), out=gap), out=sup)

    def _to_jumps(self, jumps: Jumps) -> None:
        path = jumps.path
        self._step((0, path), jumps.time, jumps.clocks[:, 0], Normals(*jumps.normals), jumps.size)
        grid, i = np.nonzero(jumps.kept[1:])
        if len(grid):
            grid += 1
            clocks, normals = jumps.clocks[:, grid, i], Normals(*jumps.normals[:, i])
            self._step((grid, path[i]), jumps.time[i], clocks, normals, jumps.size[i])
        self.jumps[:, path] += jumps.kept
        if self.scheme.takes_sup:
            x = self.values[_X][:, path]
            self.sup[:, path] = np.maximum(self.sup[:, path], np.abs(x - x[0]))

    def _step(
        self, at: tuple[Any, Any], time: Lanes, clocks: Floats, normals: Normals, size: Lanes = None
    ) -> None:
        """Advance the (grids, paths) chosen by `at` to a node."""
        x, *start = self.values[:, at[0], at[1]]
        end = Node(time, clocks[0], clocks[1], self.values[_W, 0, at[1]], self.values[_B, 0, at[1]])
        integrals = self._integrals(at, x, start[0], time) if self.scheme.quadrature else None
        is_benchmark = isinstance(at[0], int)
        x, node = self.scheme.step(
            is_benchmark, x, Node(*start), end, normals, self.block_variance[at], integrals, size
        )
        self.values[_X][at] = x
        for field, (new, old) in enumerate(zip(node, start, strict=True), start=_TIME):
            if new is not old:
                self.values[field][at] = new

    def _integrals(
        self, at: tuple[Any, Any], x: Floats, start: Floats, end: Lanes
    ) -> tuple[Floats, Floats]:
        integrals, grids = np.empty((2, *x.shape)), self.grid_of[at]
        end = np.broadcast_to(end, x.shape)
        for grid in np.unique(grids):
            own, weights = grids == grid, self.scheme.grids[grid].weights
            assert self.scheme.quadrature and weights
            integrals[:, own] = self.scheme.quadrature.step(weights, x[own], start[own], end[own])
        return integrals[0], integrals[1]


class JumpSource:
    """The paths' large jumps, one window of time after another."""

    def __init__(self, scheme: Scheme, seed: int, paths: range) -> None:
        self.scheme = scheme
        self.states = seeds(seed, Stream.LARGE_JUMPS, paths)
        self.arrival = np.zeros(len(paths))

    def nodes(self) -> Iterator[Jumps | tuple[float, Floats]]:
        """The merged grid in order: groups of jumps, and regular nodes as (time, clocks)."""
        scheme, step = self.scheme, 1
        steps, horizon = scheme.steps, scheme.sde.horizon
        for end in scheme.jumps.windows(steps):
            jumps = self._until(end, step)
            times = horizon * (np.arange(step, math.floor(end / horizon * steps) + 1) / steps)
            for time, clocks in zip(times, np.moveaxis(_clocks(scheme, times), -1, 0), strict=True):
                yield from jumps.pop(step, ())
                yield time, clocks
                step += 1
            yield from jumps.pop(step, ())

    def _until(self, end: float, first_step: int) -> dict[int, list[Jumps]]:
        """For each benchmark step, its paths' first jumps, then their second jumps, and so on."""
        path, (time, mass, rank, *normals) = self.draw(end)
        scheme = self.scheme
        step = np.maximum(np.ceil(time / scheme.sde.horizon * scheme.steps), first_step).astype(int)
        position = np.arange(len(path))
        is_first = (np.diff(path, prepend=-1) != 0) | (np.diff(step, prepend=-1) != 0)
        turn = position - np.maximum.accumulate(np.where(is_first, position, 0))
        order = np.lexsort((turn, step))
        limits = np.array([grid.rank_limits for grid in scheme.grids])
        kept = rank < limits[:, (mass < 0).astype(int)]
        unordered = (path, time, scheme.jumps.sizes(mass), np.array(normals))
        columns = [column[..., order] for column in (*unordered, _clocks(scheme, time), kept)]
        step, turn = step[order], turn[order]
        starts = np.flatnonzero(np.diff(step, prepend=-1) | np.diff(turn, prepend=-1))
        groups = defaultdict(list)
        for start, stop in zip(starts, [*starts[1:], len(step)], strict=False):
            groups[int(step[start])].append(Jumps._make(c[..., start:stop] for c in columns))
        return groups

    def draw(self, end: float) -> tuple[Integers, Floats]:
        """The new jumps up to `end`, by path and time: time, mass, rank and three normals."""
        active = np.arange(len(self.arrival))
        paths, rows = [], []
        while len(active):
            generator = Generator(self.states[:, active])
            drawn = self.scheme.jumps.draw(generator, self.arrival[active])
            # A candidate past the window is left undrawn, so windows do not affect the stream.
            inside = drawn.time <= end
            real = inside & (drawn.mass != 0)
            paths.append(active[real])
            rows.append(np.array([drawn.time, drawn.mass, drawn.rank, *drawn.normals])[:, real])
            active = active[inside]
            self.states[:, active] = np.array(generator.state)[:, inside]
            self.arrival[active] = drawn.arrival[inside]
        path = np.concatenate(paths)
        order = np.argsort(path, kind="stable")
        return path[order], np.concatenate(rows, axis=1)[:, order]


def grid_normals(schemes: Sequence[Scheme], seed: int, paths: range) -> Iterator[Normals]:
    """The normals of regular nodes 1, 2, ..."""
    generators = {stream: Generator(seeds(seed, stream, paths)) for stream in grid_streams(schemes)}
    while True:
        pairs = [
            generators[stream].normals() if stream in generators else (0.0, 0.0)
            for stream in (Stream.SMALL_JUMPS, Stream.BROWNIAN, Stream.FRESH)
        ]
        yield from (Normals(*normals) for normals in zip(*pairs, strict=True))


def _clocks(scheme: Scheme, times: Floats) -> Floats:
    """Shape (2, grids, times). Grids that share their clocks share the work."""
    values = {clocks: clocks.table(times) for clocks in {grid.clocks for grid in scheme.grids}}
    return np.array([values[grid.clocks] for grid in scheme.grids]).transpose(2, 0, 1)
