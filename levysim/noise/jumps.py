"""The large jumps of a benchmark path: Algorithms 1 and 2, for both signs at once."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.model.cutting import Cutting, Level
from levysim.model.integrals import SMALLEST
from levysim.model.measures import Measure
from levysim.noise.streams import Generator, Normals, log_of_uniform

JUMPS_PER_WINDOW = 32
STEPS_PER_WINDOW = 2048


class Candidate(NamedTuple):
    arrival: Lanes  # of the unit Poisson process: the paper's Gamma_i
    time: Lanes
    mass: Lanes  # N±(|z|) with the sign of z; 0 if it exceeds that side's mass and is no jump
    rank: Lanes  # large for a grid whose level on that side has a scale above this
    normals: Normals


@dataclass(frozen=True)
class JumpLaw:
    """Points of a unit Poisson process in time and tail mass, below the cutting's level."""

    measure: Measure
    level: Level  # of both sides together
    plus_share: float
    horizon: float
    averaged: bool

    @classmethod
    def of(cls, measure: Measure, cutting: Cutting, horizon: float, published: bool) -> "JumpLaw":
        levels = {sign: cutting.level(side) for sign, side in measure}
        scale = sum(level.scale for level in levels.values())
        if not scale:
            return cls(measure, Level(0.0), 1.0, horizon, averaged=False)
        decay = max(level.decay for level in levels.values())
        cap = math.inf if published else len(levels) * max(level.cap for level in levels.values())
        plus_share = levels[1.0].scale / scale if measure.plus else 0.0
        return cls(measure, Level(scale, decay, cap), plus_share, horizon, published and decay > 0)

    @property
    def candidates(self) -> float:
        """The expected number of candidates per path."""
        return float(self.level.integral(self.horizon))

    def draw(self, generator: Generator, last_arrival: Lanes) -> Candidate:
        """Each path's next candidate."""
        arrival = last_arrival - log_of_uniform(generator.uniform())
        time = self._time_of(arrival)
        u = generator.uniform()
        plus = u < self.plus_share
        share = np.where(plus, self.plus_share, 1 - self.plus_share)
        fraction = np.where(plus, u, 1 - u) / share
        if self.averaged:
            fraction = self._averaged(fraction)
        mass = fraction * share * self.level(time)
        plus_mass, minus_mass = (
            side.mass if side else 0.0 for side in (self.measure.plus, self.measure.minus)
        )
        exists = mass < np.where(plus, plus_mass, minus_mass)
        signed = np.where(exists, np.where(plus, mass, -mass), 0.0)
        normals = Normals(*generator.normals(), fresh=generator.normals()[0])
        return Candidate(arrival, time, signed, mass / self.level.shape(time), normals)

    def _time_of(self, arrival: Lanes) -> Lanes:
        if not self.level.scale:
            return arrival * math.inf
        time = self.level.inverse_integral(arrival)
        if not self.level.decay:
            return time
        # For eps near 1, times would underflow. Those before the tables begin are spread evenly.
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
        """Times that cut [0, T] into windows of few jumps and few steps, which bound the memory."""
        by_steps = self.horizon * np.arange(STEPS_PER_WINDOW, steps, STEPS_PER_WINDOW) / steps
        counts = np.arange(JUMPS_PER_WINDOW, self.candidates, JUMPS_PER_WINDOW)
        with np.errstate(divide="ignore"):
            by_jumps = self._time_of(counts)
        return np.unique(np.minimum([*by_steps, *by_jumps, self.horizon], self.horizon))
