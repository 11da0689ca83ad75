"""Rates of large jumps as functions of time, with their integrals and inverses."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Lanes

_LOG_TIME_LIMIT = 200.0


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
        return math.exp(min(math.log(self.scale / self.cap) / self.decay, _LOG_TIME_LIMIT))

    def shape(self, s: Lanes) -> Lanes:
        """s^(-decay), through exp and log, which the compiled engine shares with other formulas."""
        return np.exp(-self.decay * np.log(s)) if self.decay else 1.0

    def __call__(self, s: Lanes) -> Lanes:
        uncapped = self.scale * self.shape(s)
        return uncapped if math.isinf(self.cap) else np.minimum(uncapped, self.cap)

    def integral(self, t: Floats | float) -> Floats:
        """The expected number of large jumps up to t: the paper's lambda(t)."""
        knee, power = self._knee, 1 - self.decay
        capped = self.cap * np.minimum(t, knee) if knee else 0.0
        return capped + self.scale * (np.maximum(t, knee) ** power - knee**power) / power

    def inverse_integral(self, count: Lanes) -> Lanes:
        """The time by which `count` large jumps are expected: Algorithm 1's inverse of lambda."""
        if not self.decay:
            return count / self.scale
        knee, power = self._knee, 1 - self.decay
        time = np.exp(np.log(count * (power / self.scale) + self.decay * knee**power) * (1 / power))
        return np.where(count < self.cap * knee, count / self.cap, time) if knee else time


class _Piece(NamedTuple):
    start: float
    earlier: float  # the jumps expected before it
    start_power: float  # start^(1 - decay)
    scale: float
    decay: float


@dataclass(frozen=True)
class HighestRate:
    """The highest of several levels. That is a power of time, piece by piece."""

    levels: tuple[JumpRate, ...]

    @property
    def scale(self) -> float:
        return max(level.scale for level in self.levels)

    @property
    def decay(self) -> float:
        return max(level.decay for level in self.levels)

    @property
    def kinks(self) -> list[float]:
        return [piece.start for piece in self._pieces[1:]]

    @cached_property
    def _pieces(self) -> list[_Piece]:
        levels = [level for level in self.levels if level.scale]
        if not levels:
            return [_Piece(0.0, 0.0, 0.0, 0.0, 0.0)]

        def powers_of(level: JumpRate) -> list[tuple[float, float]]:
            return [(level.scale, level.decay), *[(level.cap, 0.0)] * math.isfinite(level.cap)]

        def highest_at(log_time: float) -> tuple[float, float]:
            def height(power: tuple[float, float]) -> float:
                return math.log(power[0]) - power[1] * log_time

            return max((min(powers_of(level), key=height) for level in levels), key=height)

        pieces: list[_Piece] = []
        for left, right in pairwise(_crossings(p for level in levels for p in powers_of(level))):
            power = highest_at((left + right) / 2)
            if not pieces:
                pieces.append(_Piece(0.0, 0.0, 0.0, *power))
            elif power != (pieces[-1].scale, pieces[-1].decay):
                start = math.exp(left)
                count = float(_count(pieces[-1], start))
                pieces.append(_Piece(start, count, start ** (1 - power[1]), *power))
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


def _count(piece: _Piece, t: Floats | float) -> Floats:
    power = 1 - piece.decay
    return piece.earlier + piece.scale * (np.power(t, power) - piece.start_power) / power


def _crossings(powers: Iterable[tuple[float, float]]) -> list[float]:
    """The logarithms of the times at which two powers meet, between two far limits."""
    logs = {
        math.log(first / second) / (decay - other)
        for (first, decay), (second, other) in combinations(set(powers), 2)
        if decay != other
    }
    inside = (log for log in logs if abs(log) < _LOG_TIME_LIMIT)
    return [-_LOG_TIME_LIMIT, *sorted(inside), _LOG_TIME_LIMIT]
