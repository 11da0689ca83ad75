"""The large jumps of a benchmark path: Algorithms 1 and 2, for both signs at once."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.model.cutting import Cutting, JointCutting
from levysim.model.integrals.powers import SMALLEST
from levysim.model.measures import Measure
from levysim.model.rates import HighestRate, JumpRate
from levysim.noise.streams import Generator, Normals, log_of_uniform, node_normals

JUMPS_PER_WINDOW = 32
STEPS_PER_WINDOW = 2048
DATE_RANK = -1.0
_FIRST_POSSIBLE_COUNT = 2.0**-54  # a uniform stays this far below 1


class Arrival(NamedTuple):
    count: Lanes  # the time of the unit Poisson process: the paper's Gamma_i
    time: Lanes


class Candidate(NamedTuple):
    mass: Lanes  # N±(|z|) with the sign of z; 0 if it exceeds that side's level and is no jump
    rank: Lanes  # large for a grid whose level on that side has a scale above this
    normals: Normals


@dataclass(frozen=True)
class JumpLaw:
    """Points of a unit Poisson process in time and tail mass, below the cutting's level."""

    measure: Measure
    level: JumpRate | HighestRate  # of both sides together
    plus_share: float
    horizon: float
    averaged: bool
    rank_decay: float = 0.0  # that of the coarse grids' levels
    ceilings: tuple[JumpRate | HighestRate, ...] = ()  # each side's level, if it is not its share
    dates: tuple[float, ...] = ()  # each enters every grid as a jump of size 0 and rank DATE_RANK
    has_uniforms: bool = False

    @classmethod
    def of(cls, measure: Measure, cutting: Cutting, horizon: float, published: bool) -> "JumpLaw":
        if not cutting.expected_jumps(measure, horizon):
            return cls(measure, JumpRate(0.0), 1.0, horizon, averaged=False)
        if isinstance(cutting, JointCutting):
            return cls._thinned(measure, cutting, horizon)
        levels = {sign: cutting.rate(side) for sign, side in measure}
        scale = sum(level.scale for level in levels.values())
        decay = max(level.decay for level in levels.values())
        cap = len(levels) * max(side.mass for _, side in measure)
        level = JumpRate(scale, decay, cap if decay and not published else math.inf)
        plus_share = levels[1.0].scale / scale if measure.plus else 0.0
        return cls(measure, level, plus_share, horizon, published and decay > 0, decay)

    @classmethod
    def _thinned(cls, measure: Measure, cutting: JointCutting, horizon: float) -> "JumpLaw":
        """The sides' levels differ in shape, so candidates are drawn below a curve above both."""
        levels = {sign: cutting.rate(side) for sign, side in measure}
        counts = {sign: float(level.integral(horizon)) for sign, level in levels.items()}
        # Not too uneven: early on, a dynamic cutting gives both sides the same level.
        plus_share = float(np.clip(counts.get(1.0, 0.0) / sum(counts.values()), 0.25, 0.75))
        shares = {1.0: plus_share, -1.0: 1 - plus_share}
        if len(levels) == 1:
            shares = {sign: float(sign in levels) for sign in shares}
        scaled = tuple(
            JumpRate(part.scale / shares[sign], part.decay, part.cap / shares[sign])
            for sign, level in levels.items()
            for part in level.levels
        )
        ceilings = tuple(levels.get(sign, JumpRate(0.0)) for sign in shares)
        return cls(measure, HighestRate(scaled), shares[1.0], horizon, False, 0.0, ceilings)

    @property
    def candidates(self) -> float:
        """The expected number of candidates per path."""
        return float(self.level.integral(self.horizon))

    def next_arrival(self, generator: Generator, last_count: Lanes) -> Arrival:
        count = last_count - log_of_uniform(generator.uniform())
        return Arrival(count, self._time_of(count))

    def candidate(self, generator: Generator, arrival: Arrival) -> Candidate:
        u = generator.uniform()
        plus = u < self.plus_share
        fraction = np.where(plus, u, 1 - u)  # of both sides' level
        if self.averaged:
            share = np.where(plus, self.plus_share, 1 - self.plus_share)
            fraction = self._averaged(fraction / share) * share
        mass, rank = self._mass_and_rank(fraction, arrival)
        plus_mass, minus_mass = (
            side.mass if side else 0.0 for side in (self.measure.plus, self.measure.minus)
        )
        if self.ceilings:
            plus_mass, minus_mass = (ceiling(arrival.time) for ceiling in self.ceilings)
        exists = mass < np.where(plus, plus_mass, minus_mass)
        signed = np.where(exists, np.where(plus, mass, -mass), 0.0)
        return Candidate(signed, rank, node_normals(generator, self.has_uniforms))

    def _mass_and_rank(self, fraction: Lanes, arrival: Arrival) -> tuple[Lanes, Lanes]:
        level = self.level
        is_a_power = (
            isinstance(level, JumpRate) and math.isinf(level.cap) and not self._starts_early
        )
        if is_a_power and level.decay and level.decay == self.rank_decay:
            # Its rate is then (1 - decay) count / time, which saves a logarithm and an exponential.
            rate = (1 - level.decay) * arrival.count / arrival.time
            return fraction * rate, fraction * level.scale
        mass = fraction * level(arrival.time)
        return mass, mass / JumpRate(1.0, self.rank_decay).shape(arrival.time)

    @property
    def _starts_early(self) -> bool:
        """Whether an arrival can come before the tables begin, as for eps near 1."""
        return bool(self.level.integral(SMALLEST * self.horizon) > _FIRST_POSSIBLE_COUNT)

    def _time_of(self, arrival: Lanes) -> Lanes:
        if not self.level.scale:
            return arrival * math.inf
        time = self.level.inverse_integral(arrival)
        if not (self.level.decay and self._starts_early):
            return time
        # Such times could underflow, so they are spread evenly.
        start = SMALLEST * self.horizon
        return np.maximum(time, arrival * (start / float(self.level.integral(start))))

    def _averaged(self, u: Lanes) -> Lanes:
        """Tail mass over level(t) under the paper's F at th, read at 1 - u."""
        eps = self.level.decay
        below_cutoff = np.exp(np.log((1 - u) / eps) * (eps / (eps - 1)))
        return np.where(u < 1 - eps, u / (1 - eps), below_cutoff)

    def sizes(self, mass: Floats) -> Floats:
        """z = ±tau±(1/|mass|), for signed masses."""
        sizes = np.zeros_like(mass)
        for sign, side in self.measure:
            chosen = sign * mass > 0
            sizes[chosen] = sign * side.radius_table(sign * mass[chosen])
        return sizes

    def windows(self, steps: int) -> Floats:
        """Times that cut [0, T] into windows of few jumps and few steps, which bound the memory.

        Each date ends a window.
        """
        by_steps = self.horizon * np.arange(STEPS_PER_WINDOW, steps, STEPS_PER_WINDOW) / steps
        counts = np.arange(JUMPS_PER_WINDOW, self.candidates, JUMPS_PER_WINDOW)
        with np.errstate(divide="ignore"):
            by_jumps = self._time_of(counts)
        return np.unique(
            np.minimum([*by_steps, *by_jumps, *self.dates, self.horizon], self.horizon)
        )
