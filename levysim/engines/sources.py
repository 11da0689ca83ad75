"""The NumPy engine's noise, in order of time: large jumps, and the regular nodes' normals."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers, Lanes
from levysim.engines.scheme import (
    Scheme,
    grid_streams,
)
from levysim.noise.jumps import DATE_RANK, Arrival
from levysim.noise.streams import NODE_FIELDS, Generator, Normals, Stream, node_normals, seeds


class Jumps(NamedTuple):
    """Large jumps of different paths, which the first `grids` grids keep."""

    grids: int
    path: Integers
    time: Floats
    size: Floats
    normals: Floats  # (4, jumps)
    clocks: Floats  # (2, grids, jumps)


class JumpSource:
    """The paths' large jumps, one window of time after another."""

    def __init__(self, scheme: Scheme, seed: int, paths: Sequence[int]) -> None:
        self.scheme = scheme
        generator = Generator(seeds(seed, Stream.LARGE_JUMPS, paths))
        self.arrivals = np.array(scheme.jumps.next_arrival(generator, 0.0))  # each path's next
        self.states = np.array(generator.state)
        self.at_dates = Generator(seeds(seed, Stream.DATES, paths))
        self.paths = np.arange(len(paths))
        self.counts = np.zeros((len(scheme.grids), len(paths)), np.int64)

    def nodes(self) -> Iterator[Jumps | tuple[float, Any]]:
        """The merged grid in order: groups of jumps, and regular nodes as (time, clocks)."""
        scheme, step = self.scheme, 1
        steps, horizon = scheme.steps, scheme.sde.horizon
        for end in scheme.jumps.windows(steps):
            jumps = self._until(end, step)
            times = horizon * (np.arange(step, math.floor(end / horizon * steps) + 1) / steps)
            by_node = _clocks(scheme, times).T.tolist()
            for time, clocks in zip(times.tolist(), by_node, strict=True):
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
        limits = np.array([grid.rank_limits for grid in scheme.grids])
        kept = rank < limits[:, (mass < 0).astype(int)]
        self.counts += [np.bincount(path[own], minlength=len(self.paths)) for own in kept]
        keys = np.array([kept.sum(axis=0), turn, step])
        order = np.lexsort(keys)
        time, keys = time[order], keys[:, order]
        sizes, clocks = scheme.jumps.sizes(mass[order]), _clocks(scheme, time)
        columns = path[order], time, sizes, np.array(normals)[:, order], clocks
        starts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0)).tolist()
        groups = defaultdict(list)
        for start, stop in pairwise([*starts, len(path)]):
            grids, _, in_step = keys[:, start].tolist()
            groups[in_step].append(Jumps._make([grids, *(c[..., start:stop] for c in columns)]))
        return groups

    def draw(self, end: float) -> tuple[Integers, Floats]:
        """The new jumps up to `end`, by path and time: time, mass, rank and the node's numbers."""
        law, active = self.scheme.jumps, self.paths
        paths, rows = [self.paths[:0]], [np.empty((3 + len(Normals._fields), 0))]
        while len(active := active[self.arrivals[1, active] <= end]):
            generator, (count, time) = Generator(self.states[:, active]), self.arrivals[:, active]
            mass, rank, normals = law.candidate(generator, Arrival(count, time))
            paths.append(active[mass != 0])
            rows.append(np.array(np.broadcast_arrays(time, mass, rank, *normals))[:, mass != 0])
            self.arrivals[:, active] = law.next_arrival(generator, count)
            self.states[:, active] = generator.state
        if end in law.dates:
            paths.append(self.paths)
            normals = node_normals(self.at_dates, law.has_uniforms)
            rows.append(np.array(np.broadcast_arrays(end, 0.0, DATE_RANK, *normals)))
        path = np.concatenate(paths)
        order = np.argsort(path, kind="stable")
        return path[order], np.concatenate(rows, axis=1)[:, order]


def grid_normals(schemes: Sequence[Scheme], seed: int, paths: Sequence[int]) -> Iterator[Normals]:
    """The normals of regular nodes 1, 2, ..."""
    generators = {stream: Generator(seeds(seed, stream, paths)) for stream in grid_streams(schemes)}

    def pair(stream: Stream) -> tuple[Lanes, Lanes]:
        if (generator := generators.get(stream)) is None:
            return 0.0, 0.0
        if stream is Stream.EXTREMES:
            return generator.uniform(), generator.uniform()
        return generator.normals()

    while True:
        pairs = map(pair, NODE_FIELDS)
        yield from (Normals(*normals) for normals in zip(*pairs, strict=True))


def _clocks(scheme: Scheme, times: Floats) -> Floats:
    """Shape (2, grids, times)."""
    grids = scheme.grids if scheme.own_clocks else scheme.grids[:1]
    values = np.array([grid.clocks.table(times) for grid in grids]).transpose(2, 0, 1)
    return np.broadcast_to(values, (2, len(scheme.grids), len(times)))
