"""The large jumps of a benchmark path: Algorithms 1 and 2, for all sides of all drivers at once.

Name a jump by its time and by its tail mass N(|z|). On each side the jumps are then a Poisson
process of unit rate in that plane, and the large ones lie below the cutting's curve. The sides'
curves are stacked into one, so a path has one queue of *candidates*. Each gets its time from the
area under the stack, and its side and mass from one uniform. A candidate whose mass its side lacks
is no jump.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.model.cutting import Cutting, JointCutting
from levysim.model.integrals.powers import SMALLEST
from levysim.model.measures import Side
from levysim.model.measures.several import Measures
from levysim.model.rates import HighestRate, JumpRate
from levysim.noise.streams import (
    THINNING,
    Draws,
    Generator,
    Stream,
    draws_at_a_jump,
    log_of_uniform,
)

# A window of time holds at most about these, which bounds the memory of a path's queue.
JUMPS_PER_WINDOW = 32
STEPS_PER_WINDOW = 2048
DATE_RANK = -1.0  # below every jump's, so that every grid keeps a date
_FIRST_POSSIBLE_COUNT = 2.0**-54  # a uniform stays this far below 1


class Source(NamedTuple):
    """One side of one driver."""

    driver: int
    sign: float
    side: Side


class Arrival(NamedTuple):
    count: Lanes  # the time of the unit Poisson process: the paper's Gamma_i
    time: Lanes


class Candidate(NamedTuple):
    source: Lanes  # its place in `JumpLaw.sources`
    mass: Lanes  # N(|z|) on that side; 0 if it is no jump
    # mass / t^(-eps). A grid's rate is scale * t^(-eps), so it keeps the jump if rank < scale.
    rank: Lanes
    draws: Draws


def sources_of(measures: Measures) -> tuple[Source, ...]:
    return tuple(
        Source(driver, sign, side)
        for driver, measure in enumerate(measures.members)
        for sign, side in measure
    )


@dataclass(frozen=True)
class JumpLaw:
    sources: tuple[Source, ...]
    rate: JumpRate | HighestRate  # of the candidates of all sources together
    edges: tuple[float, ...]  # from 0 to 1: source i has the share between edges i and i + 1
    horizon: float
    averaged: bool = False  # whether sizes follow the paper's law F, averaged over the past
    rank_decay: float = 0.0  # that of the coarse grids' rates
    ceilings: tuple[JumpRate | HighestRate, ...] = ()  # each source's rate, if not its share
    dates: tuple[float, ...] = ()  # each enters every grid as a jump of size 0 and rank DATE_RANK
    has_uniforms: bool = False  # among its draws
    more_normals: tuple[Stream, ...] = ()  # those that a system draws, besides the first
    is_thinned: bool = False  # whether each has one more uniform, for an intensity

    @classmethod
    def of(
        cls, measures: Measures, cutting: Cutting, horizon: float, averaged: bool = False
    ) -> "JumpLaw":
        sources = sources_of(measures)
        if not cutting.expected_jumps(measures, horizon):
            return cls(sources, JumpRate(0.0), (), horizon)
        if isinstance(cutting, JointCutting):
            return cls._thinned(sources, cutting, horizon)

        rates = [cutting.rate(source.side) for source in sources]
        scale = sum(rate.scale for rate in rates)
        decay = max(rate.decay for rate in rates)
        cap = math.inf
        if decay and not averaged:  # above it, no side has any mass left
            cap = len(sources) * max(source.side.mass for source in sources)
        edges = _edges([rate.scale / scale for rate in rates])
        return cls(
            sources, JumpRate(scale, decay, cap), edges, horizon, averaged and decay > 0, decay
        )

    @classmethod
    def _thinned(
        cls, sources: tuple[Source, ...], cutting: JointCutting, horizon: float
    ) -> "JumpLaw":
        """The sides' rates differ in shape, so candidates are drawn below a curve above all."""
        rates = tuple(cutting.rate(source.side) for source in sources)
        counts = np.array([rate.integral(horizon) for rate in rates], float)
        shares = counts / counts.sum()
        # At least half of an even share: early on, a dynamic cutting gives all sides one rate.
        least = 0.5 / len(sources)
        if (shares < least).any():
            excess = np.maximum(shares - least, 0.0)
            shares = least + 0.5 * (excess / excess.sum())
        edges = _edges(shares.tolist())

        scaled = []
        for rate, share in zip(rates, np.diff(edges).tolist(), strict=True):
            for part in rate.rates:
                scaled.append(JumpRate(part.scale / share, part.decay, part.cap / share))
        return cls(sources, HighestRate(tuple(scaled)), edges, horizon, ceilings=rates)

    @cached_property
    def candidates(self) -> float:
        """The expected number of candidates per path."""
        return float(self.rate.integral(self.horizon))

    @staticmethod
    def by_source(source: Lanes, values: Sequence[Lanes]) -> Lanes:
        """In each lane, the value of its source."""
        chosen = values[0]
        for place, (before, value) in enumerate(pairwise(values), start=1):
            is_the_same_number = (
                isinstance(value, float) and isinstance(before, float) and value == before
            )
            if not is_the_same_number:
                chosen = np.where(source >= float(place), value, chosen)
        return chosen

    def next_arrival(self, generator: Generator, last_count: Lanes) -> Arrival:
        count = last_count - log_of_uniform(generator.uniform())
        return Arrival(count, self._time_of(count))

    def candidate(self, generator: Generator, arrival: Arrival) -> Candidate:
        source, fraction = self._source_and_fraction(generator.uniform())
        if self.averaged:
            share = self.by_source(source, np.diff(self.edges).tolist())
            fraction = self._averaged(fraction / share) * share
        mass, rank = self._mass_and_rank(fraction, arrival)

        limits = [ceiling(arrival.time) for ceiling in self.ceilings]
        limits = limits or [side.mass for _, _, side in self.sources]
        is_a_jump = mass < self.by_source(source, limits)
        return Candidate(source, np.where(is_a_jump, mass, 0.0), rank, self.draws(generator))

    def draws(self, generator: Generator) -> Draws:
        """Those of a jump or a date."""
        draws = draws_at_a_jump(generator, self.more_normals, self.has_uniforms)
        return {**draws, THINNING: generator.uniform()} if self.is_thinned else draws

    def _source_and_fraction(self, uniform: Lanes) -> tuple[Lanes, Lanes]:
        """Whose share it falls in, and how far inside. A minus side counts from its upper edge."""
        source: Lanes = 0.0
        for place, edge in enumerate(self.edges[1:-1], start=1):
            source = np.where(uniform < edge, source, float(place))
        fractions = [
            uniform - low if sign > 0 else high - uniform
            for (_, sign, _), (low, high) in zip(self.sources, pairwise(self.edges), strict=True)
        ]
        return source, self.by_source(source, fractions)

    def _mass_and_rank(self, fraction: Lanes, arrival: Arrival) -> tuple[Lanes, Lanes]:
        rate = self.rate
        is_uncapped = isinstance(rate, JumpRate) and math.isinf(rate.cap)
        if is_uncapped and not self._starts_early and rate.decay and rate.decay == self.rank_decay:
            # A power's value is (1 - decay) count / time, which saves a logarithm and an
            # exponential.
            height = (1 - rate.decay) * arrival.count / arrival.time
            return fraction * height, fraction * rate.scale
        mass = fraction * rate(arrival.time)
        return mass, mass / JumpRate(1.0, self.rank_decay).shape(arrival.time)

    @cached_property
    def _starts_early(self) -> bool:
        """Whether an arrival can come before the tables begin, as for eps near 1."""
        return bool(self.rate.integral(SMALLEST * self.horizon) > _FIRST_POSSIBLE_COUNT)

    def _time_of(self, count: Lanes) -> Lanes:
        if not self.rate.scale:
            return count * math.inf
        time = self.rate.inverse_integral(count)
        if not (self.rate.decay and self._starts_early):
            return time
        # Such times could underflow, so they are spread evenly.
        start = SMALLEST * self.horizon
        return np.maximum(time, count * (start / float(self.rate.integral(start))))

    def _averaged(self, u: Lanes) -> Lanes:
        """Tail mass over rate(t) under the paper's F at th, read at 1 - u."""
        eps = self.rate.decay
        below_cutoff = np.exp(np.log((1 - u) / eps) * (eps / (eps - 1)))
        return np.where(u < 1 - eps, u / (1 - eps), below_cutoff)

    def sizes(self, source: Floats, mass: Floats) -> Floats:
        """z = ±tau±(1/mass), and 0 at a mass of 0."""
        sizes = np.zeros_like(mass)
        for place, (_, sign, side) in enumerate(self.sources):
            chosen = (source == place) & (mass > 0)
            sizes[chosen] = sign * side.radius_table(mass[chosen])
        return sizes

    def windows(self, steps: int) -> Floats:
        """Times that cut [0, T] into windows of few jumps and few steps. Each date ends one."""
        by_steps = self.horizon * np.arange(STEPS_PER_WINDOW, steps, STEPS_PER_WINDOW) / steps
        counts = np.arange(JUMPS_PER_WINDOW, self.candidates, JUMPS_PER_WINDOW)
        with np.errstate(divide="ignore"):
            by_jumps = self._time_of(counts)
        ends = [*by_steps, *by_jumps, *self.dates, self.horizon]
        return np.unique(np.minimum(ends, self.horizon))


def _edges(shares: Sequence[float]) -> tuple[float, ...]:
    """The last is exactly 1, however the shares round."""
    return (0.0, *accumulate(shares[:-1]), 1.0)
