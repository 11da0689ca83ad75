"""The rate of large jumps as a function of time, its integral λ(t), and the inverse of that.

Algorithm 1 inverts λ. The rates of AR and DC are piecewise powers of time, for which λ and its
inverse have closed forms. Any other rate is covered by a step function, its `Envelope`, and the
candidates that fall between the two are rejected (Lewis and Shedler, 1979).
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, pairwise
from operator import add
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function, Lanes, row_at
from levysim.numerics.powers import SMALLEST

LOG_TIME_LIMIT = 200.0  # on |log t|: far from any horizon, and still far from overflow

# An envelope starts from panels that are even, and geometric towards a singularity at t = 0.
_EVEN_PANELS = 512
_PANELS_PER_OCTAVE = 8
_SAMPLES_IN_A_PANEL = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])  # inside, since the rate may step
_BETWEEN_SAMPLES = 1.01  # allows for a smooth peak between two of those
# Panels are joined while the candidates that this wastes stay below a share of their own jumps and
# a share of all jumps. Few steps make for a quick search.
_WASTE, _WASTE_OF_ALL = 0.02, 0.0005


@dataclass(frozen=True)
class JumpRate:
    """The rate min(scale s^(-decay), cap), where the cap is the mass of a finite side.

    For one side under DC, scale = h^(-eps) and decay = eps. Under AR, scale = N±(eps) and
    decay = 0.
    """

    scale: float
    decay: float = 0.0
    cap: float = math.inf

    @property
    def _cap_end(self) -> float:
        """The time until which the rate equals the cap."""
        if math.isinf(self.cap):
            return 0.0
        log_time = math.log(self.scale / self.cap) / self.decay
        return math.exp(min(log_time, LOG_TIME_LIMIT))

    def shape(self, s: Lanes) -> Lanes:
        """Return s^(-decay) through exp and log, which compiled formulas can share."""
        return np.exp(-self.decay * np.log(s)) if self.decay else 1.0

    def __call__(self, s: Lanes) -> Lanes:
        uncapped = self.scale * self.shape(s)
        return uncapped if math.isinf(self.cap) else np.minimum(uncapped, self.cap)

    def integral(self, t: Floats | float) -> Floats:
        """Return the expected number of large jumps up to t.

        Without a cap this is the paper's (3.10), λ(t) = t^(1 - eps) h^(-eps) / (1 - eps).
        """
        cap_end = self._cap_end
        power = 1 - self.decay
        capped = self.cap * np.minimum(t, cap_end) if cap_end else 0.0
        return capped + self.scale * (np.maximum(t, cap_end) ** power - cap_end**power) / power

    def inverse_integral(self, count: Lanes) -> Lanes:
        """Return the time by which `count` large jumps are expected.

        Without a cap this is (3.11), λ⁻¹(count) = (count (1 - eps) h^eps)^(1 / (1 - eps)).
        """
        if not self.decay:
            return count / self.scale
        cap_end = self._cap_end
        power = 1 - self.decay
        time_to_the_power = count * (power / self.scale) + self.decay * cap_end**power
        time = np.exp(np.log(time_to_the_power) * (1 / power))
        if not cap_end:
            return time
        return np.where(count < self.cap * cap_end, count / self.cap, time)


@dataclass(frozen=True, eq=False)
class Envelope:
    """These step functions lie above the sides' rates, and their sum is that of the candidates."""

    # A row for each step: the expected candidates before it, its start, and each side's height.
    steps: Floats

    @classmethod
    def above(cls, rates: Sequence[Function], horizon: float, at: Floats) -> "Envelope":
        """Cover the rates, whose kinks and narrow peaks are `at`, from SMALLEST * horizon on."""
        times = sample_times(horizon, at)
        edges = np.append(times[:, 0], horizon)
        highest = [rate(times.ravel()).reshape(times.shape).max(axis=1) for rate in rates]
        heights = _BETWEEN_SAMPLES * np.transpose(highest)
        counts = heights.sum(axis=1) * np.diff(edges)
        slack = _WASTE_OF_ALL * counts.sum()

        starts, tops = [edges[0]], [heights[0]]
        needed = 0.0
        for start, end, height, count in zip(edges, edges[1:], heights, counts, strict=False):
            top = np.maximum(tops[-1], height)
            if top.sum() * (end - starts[-1]) > (1 + _WASTE) * (needed + count) + slack:
                starts.append(start)
                tops.append(height)
                needed = count
            else:
                tops[-1] = top
                needed += count

        # A last step goes on past the horizon, so that every path has a next arrival.
        all_starts = np.array([*starts, horizon])
        all_tops = np.array([*tops, np.full(len(rates), 1 / horizon)])
        before = np.append(0.0, np.cumsum(all_tops[:-1].sum(axis=1) * np.diff(all_starts)))
        padding = np.zeros((len(before), len(rates) % 2))  # `row_at` reads columns in pairs
        steps = np.column_stack([before, all_starts, all_tops, padding])
        return cls(steps[np.append(np.diff(before) > 0, True)])

    def integral(self, t: Floats | float) -> Floats:
        before, start, *heights = self.steps.T
        index = np.maximum(np.searchsorted(start, t, "right") - 1, 0)
        reached = before[index] + np.sum(heights, axis=0)[index] * np.maximum(t - start[index], 0.0)
        return np.minimum(reached, np.append(before[1:], math.inf)[index])

    def inverse_integral(self, count: Lanes) -> Lanes:
        before, start, *heights = self._step_at(count)
        return start + (count - before) / reduce(add, heights)

    def heights_at(self, count: Lanes) -> list[Lanes]:
        """Return each side's height at the time by which `count` candidates are expected."""
        return self._step_at(count)[2:]

    def _step_at(self, count: Lanes) -> list[Lanes]:
        return row_at(self.steps, np.fmin(np.fmax(count, 0.0), self.steps[-1, 0]))


def sample_times(horizon: float, at: Floats) -> Floats:
    """Return times that resolve a function with the breakpoints `at`: (panels, samples)."""
    earliest = SMALLEST * horizon
    octaves = round(-math.log2(SMALLEST))
    geometric = np.geomspace(earliest, horizon, _PANELS_PER_OCTAVE * octaves)
    even = np.linspace(earliest, horizon, _EVEN_PANELS + 1)
    edges = np.unique([*geometric, *even, *at[(at > earliest) & (at < horizon)]])
    return edges[:-1, None] + np.diff(edges)[:, None] * _SAMPLES_IN_A_PANEL


class _Power(NamedTuple):
    """The function scale * s^(-decay)."""

    scale: float
    decay: float


class _Piece(NamedTuple):
    """An interval of time, from `start` on, in which the rate is one power."""

    start: float
    earlier: float  # the expected number of jumps before it
    start_power: float  # start^(1 - decay)
    scale: float
    decay: float


@dataclass(frozen=True)
class HighestRate:
    """The pointwise maximum of several rates, with the methods of `JumpRate`."""

    rates: tuple[JumpRate, ...]

    @property
    def scale(self) -> float:
        return max(rate.scale for rate in self.rates)

    @property
    def decay(self) -> float:
        return max(rate.decay for rate in self.rates)

    @property
    def kinks(self) -> list[float]:
        """The times at which one power takes over from another."""
        return [piece.start for piece in self._pieces[1:]]

    @cached_property
    def _pieces(self) -> list[_Piece]:
        """The pieces in order. The maximum changes its power only where two powers cross."""
        rates = [rate for rate in self.rates if rate.scale]
        if not rates:
            return [_first_piece(_Power(0.0, 0.0))]
        powers = []
        for rate in rates:
            powers += _powers_of(rate)

        pieces: list[_Piece] = []
        for log_start, log_end in pairwise(_crossings(powers)):
            highest = _highest_power(rates, (log_start + log_end) / 2)
            if not pieces:
                pieces.append(_first_piece(highest))
            elif highest != _Power(pieces[-1].scale, pieces[-1].decay):
                pieces.append(_next_piece(pieces[-1], math.exp(log_start), highest))
        return pieces

    def _piece(self, field: str, value: Lanes) -> _Piece:
        """Return in each lane the last piece whose `field` is at most `value`."""
        chosen = self._pieces[0]
        for piece in self._pieces[1:]:
            is_reached = getattr(piece, field) <= value
            chosen = _Piece._make(
                np.where(is_reached, new, old) for new, old in zip(piece, chosen, strict=True)
            )
        return chosen

    def __call__(self, s: Lanes) -> Lanes:
        piece = self._piece("start", s)
        return piece.scale * np.exp(-piece.decay * np.log(s))

    def integral(self, t: Floats | float) -> Floats:
        return _count(self._piece("start", t), t)

    def inverse_integral(self, count: Lanes) -> Lanes:
        piece = self._piece("earlier", count)
        power = 1 - piece.decay
        reached = piece.start_power + (count - piece.earlier) * (power / piece.scale)
        return np.exp(np.log(reached) / power)


def _first_piece(power: _Power) -> _Piece:
    return _Piece(start=0.0, earlier=0.0, start_power=0.0, scale=power.scale, decay=power.decay)


def _next_piece(previous: _Piece, start: float, power: _Power) -> _Piece:
    earlier = float(_count(previous, start))
    return _Piece(start, earlier, start ** (1 - power.decay), power.scale, power.decay)


def _count(piece: _Piece, t: Floats | float) -> Floats:
    """Return λ(t) for a time t in this piece."""
    power = 1 - piece.decay
    return piece.earlier + piece.scale * (np.power(t, power) - piece.start_power) / power


def _powers_of(rate: JumpRate) -> list[_Power]:
    """Return the powers whose minimum is this rate."""
    powers = [_Power(rate.scale, rate.decay)]
    if math.isfinite(rate.cap):
        powers.append(_Power(rate.cap, 0.0))
    return powers


def _highest_power(rates: Iterable[JumpRate], log_time: float) -> _Power:
    """Return the power that the highest of the rates follows at this time."""

    def log_height(power: _Power) -> float:
        return math.log(power.scale) - power.decay * log_time

    followed = [min(_powers_of(rate), key=log_height) for rate in rates]
    return max(followed, key=log_height)


def _crossings(powers: Iterable[_Power]) -> list[float]:
    """Return the logarithms of the times at which two powers meet, between two far limits."""
    log_times = {
        math.log(first.scale / second.scale) / (first.decay - second.decay)
        for first, second in combinations(set(powers), 2)
        if first.decay != second.decay
    }
    inside = (log_time for log_time in log_times if abs(log_time) < LOG_TIME_LIMIT)
    return [-LOG_TIME_LIMIT, *sorted(inside), LOG_TIME_LIMIT]
