"""The NumPy engine's noise, in order of time: large jumps, and the regular nodes' draws."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers, Lanes
from levysim.engines.scheme import Scheme, streams_of
from levysim.model.events import NO_OCCASION
from levysim.noise.jumps import DATE_RANK, Arrival, Candidate
from levysim.noise.streams import DATES, LARGE_JUMPS, Draws, Generator, pair_of_draws, seeds


class Drawn(NamedTuple):
    """The jumps and dates of a window, by path and then by time."""

    path: Integers
    time: Floats
    source: Floats
    mass: Floats
    rank: Floats
    draws: Floats  # (the scheme's streams, jumps)


class Jumps(NamedTuple):
    """Large jumps of different paths, which the first `grids` grids keep."""

    grids: int
    path: Integers
    time: Floats
    size: Floats
    driver: Floats
    occasion: Floats  # see `Calendar`
    draws: Floats  # (the scheme's streams, jumps)
    clocks: Floats  # (columns, grids, jumps)


class RegularNode(NamedTuple):
    time: float
    clocks: list[list[float]]  # by grid and column


class JumpSource:
    """The paths' large jumps, one window of time after another."""

    def __init__(self, scheme: Scheme, seed: int, paths: Sequence[int]) -> None:
        self.scheme = scheme
        generator = Generator(seeds(seed, LARGE_JUMPS, paths))
        self.arrivals = np.array(scheme.jumps.next_arrival(generator, 0.0))  # each path's next
        self.states = np.array(generator.state)
        self.at_dates = Generator(seeds(seed, DATES, paths))
        self.paths = np.arange(len(paths))
        self.counts = np.zeros((len(scheme.grids), len(paths)), np.int64)

    def nodes(self) -> Iterator[Jumps | RegularNode]:
        """The merged grid, in order."""
        scheme = self.scheme
        horizon = scheme.sde.horizon
        step = 1
        for end in scheme.jumps.windows(scheme.steps):
            jumps = self._grouped(self.draw(end), step)
            last_step = math.floor(end / horizon * scheme.steps)
            times = horizon * (np.arange(step, last_step + 1) / scheme.steps)
            for time, clocks in zip(times.tolist(), _clocks(scheme, times).T.tolist(), strict=True):
                yield from jumps.pop(step, ())
                yield RegularNode(time, clocks)
                step += 1
            yield from jumps.pop(step, ())

    def _grouped(self, drawn: Drawn, first_step: int) -> dict[int, list[Jumps]]:
        """For each benchmark step, its paths' first jumps, then their second jumps, and so on.

        So a group holds each path at most once, and can be stepped as one array.
        """
        scheme = self.scheme
        if not len(drawn.path):
            return {}
        step = np.ceil(drawn.time / scheme.sde.horizon * scheme.steps)
        step = np.maximum(step, first_step).astype(int)
        position = np.arange(len(drawn.path))
        is_first = (np.diff(drawn.path, prepend=-1) != 0) | (np.diff(step, prepend=-1) != 0)
        turn = position - np.maximum.accumulate(np.where(is_first, position, 0))

        source = drawn.source.astype(int)
        limits = np.array([grid.rank_limits or (math.inf,) for grid in scheme.grids])
        kept = drawn.rank < limits[:, source]
        for counts, by_this_grid in zip(self.counts, kept, strict=True):
            counts += np.bincount(drawn.path[by_this_grid], minlength=len(self.paths))

        keys = np.array([kept.sum(axis=0), turn, step])
        order = np.lexsort(keys)
        keys = keys[:, order]
        drivers = np.array([float(driver) for driver, _, _ in scheme.jumps.sources] or [0.0])
        columns = (
            drawn.path[order],
            drawn.time[order],
            scheme.jumps.sizes(drawn.source, drawn.mass)[order],
            drivers[source[order]],
            self._occasions(drawn)[order],
            drawn.draws[:, order],
            _clocks(scheme, drawn.time[order]),
        )
        starts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0)).tolist()
        groups = defaultdict(list)
        for start, stop in pairwise([*starts, len(order)]):
            grids, _, in_step = keys[:, start].tolist()
            parts = (column[..., start:stop] for column in columns)
            groups[in_step].append(Jumps._make([grids, *parts]))
        return groups

    def _occasions(self, drawn: Drawn) -> Floats:
        """Those of one window, whose end is its only date."""
        occasion = self.scheme.sde.calendar.occasion(float(drawn.time.max()))
        return np.where(drawn.rank == DATE_RANK, occasion, NO_OCCASION)

    def draw(self, end: float) -> Drawn:
        """The new jumps up to `end`."""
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
            candidate = law.candidate(generator, arrival)
            is_a_jump = candidate.mass != 0
            paths.append(active[is_a_jump])
            rows.append(as_rows(arrival.time, candidate, len(active))[:, is_a_jump])
            self.arrivals[:, active] = law.next_arrival(generator, arrival.count)
            self.states[:, active] = generator.state
        if end in law.dates:
            date = Candidate(0.0, 0.0, DATE_RANK, law.draws(self.at_dates))
            paths.append(self.paths)
            rows.append(as_rows(end, date, len(self.paths)))

        path = np.concatenate(paths)
        order = np.argsort(path, kind="stable")
        table = np.concatenate(rows, axis=1)[:, order]
        time, source, mass, rank = table[:4]
        return Drawn(path[order], time, source, mass, rank, table[4:])


def regular_draws(schemes: Sequence[Scheme], seed: int, paths: Sequence[int]) -> Iterator[Draws]:
    """Those of the regular nodes 1, 2, ..."""
    generators = {stream: Generator(seeds(seed, stream, paths)) for stream in streams_of(schemes)}
    while True:
        pairs = {
            stream: pair_of_draws(stream, generator.uniform(), generator.uniform())
            for stream, generator in generators.items()
        }
        yield {stream: pair[0] for stream, pair in pairs.items()}
        yield {stream: pair[1] for stream, pair in pairs.items()}


def _clocks(scheme: Scheme, times: Floats) -> Floats:
    """Shape (columns, grids, times)."""
    grids = scheme.grids if scheme.own_clocks else scheme.grids[:1]
    values = np.array([grid.clocks.table(times) for grid in grids]).transpose(2, 0, 1)
    return np.broadcast_to(values, (scheme.clock_count, len(scheme.grids), len(times)))
