"""Rates of large jumps as functions of time, with their integrals and inverses.

Jump times are drawn by inverting the rate's integral. Each rate here is a power of time, piece by
piece, so the integral and its inverse have closed forms that both engines can run.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Lanes

LOG_TIME_LIMIT = 200.0  # on |log t|: far from any horizon, and still far from overflow


@dataclass(frozen=True)
class JumpRate:
    """The rate of large jumps, min(scale * s^(-decay), cap). The cap is a finite side's mass."""

    scale: float
    decay: float = 0.0
    cap: float = math.inf

    @property
    def _knee(self) -> float:
        """The time until which the cap holds."""
        if math.isinf(self.cap):
            return 0.0
        log_time = math.log(self.scale / self.cap) / self.decay
        return math.exp(min(log_time, LOG_TIME_LIMIT))

    def shape(self, s: Lanes) -> Lanes:
        """s^(-decay), through exp and log, which the compiled engine shares with other formulas."""
        return np.exp(-self.decay * np.log(s)) if self.decay else 1.0

    def __call__(self, s: Lanes) -> Lanes:
        uncapped = self.scale * self.shape(s)
        return uncapped if math.isinf(self.cap) else np.minimum(uncapped, self.cap)

    def integral(self, t: Floats | float) -> Floats:
        """The expected number of large jumps up to t: the paper's lambda(t)."""
        knee = self._knee
        power = 1 - self.decay
        capped = self.cap * np.minimum(t, knee) if knee else 0.0
        return capped + self.scale * (np.maximum(t, knee) ** power - knee**power) / power

    def inverse_integral(self, count: Lanes) -> Lanes:
        """The time by which `count` large jumps are expected: Algorithm 1's inverse of lambda."""
        if not self.decay:
            return count / self.scale
        knee = self._knee
        power = 1 - self.decay
        time_to_the_power = count * (power / self.scale) + self.decay * knee**power
        time = np.exp(np.log(time_to_the_power) * (1 / power))
        if not knee:
            return time
        return np.where(count < self.cap * knee, count / self.cap, time)


class _Power(NamedTuple):
    """The function scale * s^(-decay)."""

    scale: float
    decay: float


class _Piece(NamedTuple):
    """A stretch of time, from `start` on, in which the rate is one power."""

    start: float
    earlier: float  # the jumps expected before it
    start_power: float  # start^(1 - decay)
    scale: float
    decay: float


@dataclass(frozen=True)
class HighestRate:
    """The highest of several rates. That is a power of time, piece by piece."""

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
        """The highest power can change only where two cross. So one time between those decides."""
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
        """In each lane, the last piece whose `field` is at most `value`."""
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
    """The jumps expected up to a time t in this piece."""
    power = 1 - piece.decay
    return piece.earlier + piece.scale * (np.power(t, power) - piece.start_power) / power


def _powers_of(rate: JumpRate) -> list[_Power]:
    """The rate is the lowest of these."""
    powers = [_Power(rate.scale, rate.decay)]
    if math.isfinite(rate.cap):
        powers.append(_Power(rate.cap, 0.0))
    return powers


def _highest_power(rates: Iterable[JumpRate], log_time: float) -> _Power:
    """The power that the highest of the rates follows at that time."""

    def log_height(power: _Power) -> float:
        return math.log(power.scale) - power.decay * log_time

    followed = [min(_powers_of(rate), key=log_height) for rate in rates]
    return max(followed, key=log_height)


def _crossings(powers: Iterable[_Power]) -> list[float]:
    """The logarithms of the times at which two powers meet, between two far limits."""
    log_times = {
        math.log(first.scale / second.scale) / (first.decay - second.decay)
        for first, second in combinations(set(powers), 2)
        if first.decay != second.decay
    }
    inside = (log_time for log_time in log_times if abs(log_time) < LOG_TIME_LIMIT)
    return [-LOG_TIME_LIMIT, *sorted(inside), LOG_TIME_LIMIT]
