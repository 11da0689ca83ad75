"""Algorithm 1: the times of the large jumps.

The paper runs the algorithm once for each sign. Here it runs once for all sides of all drivers, on
the superposition of their Poisson processes. That gives the same law, and the times come sorted.

Describe a jump by its time and its tail mass N±(|z|). On each side the jumps are then a Poisson
process of unit rate in that plane, and the large ones lie below the cutting's rate. The sides'
rates are stacked into one, whose arrivals are *candidates*. Algorithm 2 gives each candidate its
side and its mass, and rejects it if that side has no jump of such a mass.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.measures.measure import Measure, Measures, Side
from levysim.numerics.powers import SMALLEST
from levysim.scheme.cutting import Cutting
from levysim.scheme.jump_rates import Envelope, HighestRate, JumpRate
from levysim.scheme.streams import (
    THINNING,
    Draws,
    Generator,
    Stream,
    draws_at_a_jump,
    log_of_uniform,
)

# Jumps are drawn for one window of time after another. Its size bounds the memory for them.
JUMPS_PER_WINDOW = 32
STEPS_PER_WINDOW = 2048
DATE_RANK = -1.0  # below every jump's, so that every grid keeps a date
_FIRST_POSSIBLE_COUNT = 2.0**-54  # a uniform stays this far below 1


class Arrival(NamedTuple):
    """One arrival of the inhomogeneous Poisson process of candidates."""

    count: Lanes  # the time of the unit Poisson process: the paper's Γ_i, or S
    time: Lanes


def next_jump_time(law: "JumpLaw", generator: Generator, last_count: Lanes) -> Arrival:
    """Algorithm 1: draw each path's next jump time.

        S ← S + E,    t ← λ⁻¹(S),    with E = -log U exponential.

    Here λ(t) = λ⁺(t) + λ⁻(t) is the expected number of jumps up to t, and `last_count` is S, which
    starts at 0. The loop "while t < T" is in the engines: see `path.MergedGrid.draw`.
    """
    count = last_count - log_of_uniform(generator.uniform())
    return Arrival(count, _time_of(law, count))


class DriverSide(NamedTuple):
    """The positive or the negative jumps of one driver."""

    driver: int
    sign: float
    side: Side


@dataclass(frozen=True)
class JumpLaw:
    """The law of a benchmark path's large jumps, and what else is drawn at each of them."""

    sides: tuple[DriverSide, ...]
    rate: JumpRate | HighestRate | Envelope  # of the candidates of all sides together
    # From 0 to 1: side i has the share between edges i and i + 1. An `Envelope` has its own.
    edges: tuple[float, ...]
    horizon: float
    averaged: bool = False  # whether sizes follow the paper's law F, averaged over the past
    rank_decay: float = 0.0  # the exponent eps in the rates of the coarse grids
    side_rates: tuple[JumpRate | HighestRate, ...] = ()  # if these are not their shares of `rate`
    dates: tuple[float, ...] = ()  # each enters every grid as a jump of size 0 and rank DATE_RANK
    for_bridges: tuple[Stream, ...] = ()  # the draws that decide the extremes between nodes
    more_normals: tuple[Stream, ...] = ()  # the normals that a jump draws besides FIRST_NORMALS
    cutting: Cutting | None = None  # under an `Envelope`, it tells which candidates are jumps
    is_thinned: bool = False  # whether a jump draws one more uniform, for an intensity

    @classmethod
    def of(
        cls, measures: Measures, cutting: Cutting, horizon: float, averaged: bool = False
    ) -> "JumpLaw":
        """Return the law of the jumps that are large by this cutting."""
        sides = tuple(
            DriverSide(driver, sign, side)
            for driver, measure in enumerate(measures.members)
            for sign, side in measure
        )
        if not cutting.expected_jumps(measures, horizon):
            return cls(sides, JumpRate(0.0), (), horizon)
        closed_forms = [cutting.closed_form(side) for _, _, side in sides]
        highest = tuple(rate for rate in closed_forms if isinstance(rate, HighestRate))
        if len(highest) == len(sides):
            return cls._under_powers(sides, highest, horizon)
        rates = [rate for rate in closed_forms if isinstance(rate, JumpRate)]
        if len(rates) < len(sides):
            return cls._under_an_envelope(sides, cutting, horizon)

        scale = sum(rate.scale for rate in rates)
        decay = max(rate.decay for rate in rates)
        cap = math.inf
        if decay and not averaged:  # above it, no side has any mass left
            cap = max(
                side.mass * sum(rate.scale / own.scale for rate in rates)
                for (_, _, side), own in zip(sides, rates, strict=True)
            )
        edges = _edges([rate.scale / scale for rate in rates])
        total = JumpRate(scale, decay, cap)
        return cls(sides, total, edges, horizon, averaged=averaged and decay > 0, rank_decay=decay)

    @classmethod
    def _under_an_envelope(
        cls, sides: tuple[DriverSide, ...], cutting: Cutting, horizon: float
    ) -> "JumpLaw":
        """Draw candidates under a step function that covers each side's rate."""
        measures = [Measure(side, None) for _, _, side in sides]
        rates = [partial(cutting.jump_rate, measure) for measure in measures]
        at = cutting.breakpoints(Measures(tuple(measures)), horizon)
        return cls(sides, Envelope.above(rates, horizon, at), (), horizon, cutting=cutting)

    @classmethod
    def _under_powers(
        cls, sides: tuple[DriverSide, ...], rates: tuple[HighestRate, ...], horizon: float
    ) -> "JumpLaw":
        """Draw candidates at a rate above all sides' rates, since those differ in shape."""
        edges = _edges_by_counts([float(rate.integral(horizon)) for rate in rates])
        scaled = []
        for rate, share in zip(rates, np.diff(edges).tolist(), strict=True):
            for part in rate.rates:
                scaled.append(JumpRate(part.scale / share, part.decay, part.cap / share))
        return cls(sides, HighestRate(tuple(scaled)), edges, horizon, side_rates=rates)

    @cached_property
    def candidates(self) -> float:
        """The expected number of candidates per path."""
        return float(self.rate.integral(self.horizon))

    @staticmethod
    def by_side(side: Lanes, values: Sequence[Lanes]) -> Lanes:
        """Return values[side] in each lane."""
        chosen = values[0]
        for index, (before, value) in enumerate(pairwise(values), start=1):
            is_the_same_number = (
                isinstance(value, float) and isinstance(before, float) and value == before
            )
            if not is_the_same_number:
                chosen = np.where(side >= float(index), value, chosen)
        return chosen

    def draws(self, generator: Generator) -> Draws:
        """Draw the normals and uniforms that the step to a jump or a date needs."""
        draws = draws_at_a_jump(generator, self.more_normals, self.for_bridges)
        return {**draws, THINNING: generator.uniform()} if self.is_thinned else draws

    @cached_property
    def starts_early(self) -> bool:
        """Whether an arrival can come before the tables begin, as for eps near 1."""
        return bool(self.rate.integral(SMALLEST * self.horizon) > _FIRST_POSSIBLE_COUNT)

    def is_large(self, cutting: Cutting, side: Lanes, t: Lanes, mass: Lanes, size: Lanes) -> Lanes:
        """Tell in each lane whether the jump is large by this cutting."""
        by_side = (cutting.is_large(each.side, t, mass, abs(size)) for each in self.sides)
        return self.by_side(side, [np.where(is_large, 1.0, 0.0) for is_large in by_side]) > 0.0

    def drivers(self, side: Lanes) -> Lanes:
        """Return the index of the driver to which each lane's side belongs."""
        return self.by_side(side, [float(driver) for driver, _, _ in self.sides] or [0.0])

    def windows(self, steps: int) -> Floats:
        """Return the ends of windows of time with few jumps and steps. Each date ends one."""
        by_steps = self.horizon * np.arange(STEPS_PER_WINDOW, steps, STEPS_PER_WINDOW) / steps
        counts = np.arange(JUMPS_PER_WINDOW, self.candidates, JUMPS_PER_WINDOW)
        with np.errstate(divide="ignore"):
            by_jumps = _time_of(self, counts)
        ends = [*by_steps, *by_jumps, *self.dates, self.horizon]
        return np.unique(np.minimum(ends, self.horizon))


def _edges_by_counts(counts: Sequence[float]) -> tuple[float, ...]:
    """Return the cumulative shares of sides whose rates differ in shape, by their jumps."""
    shares = np.array(counts) / np.sum(counts)
    # At least half of an even share: early on, a dynamic cutting gives all sides one rate.
    least = 0.5 / len(counts)
    if (shares < least).any():
        excess = np.maximum(shares - least, 0.0)
        shares = least + 0.5 * (excess / excess.sum())
    return _edges(shares.tolist())


def _edges(shares: Sequence[float]) -> tuple[float, ...]:
    """Return the cumulative shares. The last is exactly 1, however the shares round."""
    return (0.0, *accumulate(shares[:-1]), 1.0)


def _time_of(law: JumpLaw, count: Lanes) -> Lanes:
    """Return λ⁻¹(count), which is infinite if there are no jumps."""
    if isinstance(law.rate, Envelope):
        return law.rate.inverse_integral(count)
    if not law.rate.scale:
        return count * math.inf
    time = law.rate.inverse_integral(count)
    if not (law.rate.decay and law.starts_early):
        return time
    # Such times could underflow, so they are spread evenly.
    start = SMALLEST * law.horizon
    return np.maximum(time, count * (start / float(law.rate.integral(start))))
