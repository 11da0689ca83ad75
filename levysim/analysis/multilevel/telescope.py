"""One quantity's estimate from a method's levels: its value, its errors, and what it needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levysim.analysis.caveats.heavy_tail import CRITICAL_SHAPE, shape_of_the_largest
from levysim.arrays import Floats
from levysim.runs.moments import DIFFERENCE, FINE, ROUNDING, Moments

BIAS_SHARE = 0.5  # of the tolerance. The standard error takes the rest, in squares.
SIGNIFICANT = 3  # standard errors
_FEW_DIFFERENCES = 10
_STEEPEST_FALL = 2.5  # of the deviation, from one correction to the next
_RATE_LEVELS = 4  # the finest ones
_SLOWEST, _FASTEST = 0.05, 1.0  # rates, for extrapolating
_INFINITE_VARIANCE = 0.6  # a Pareto shape: 1/2, and about one standard error of its estimate


@dataclass(frozen=True, eq=False)
class Telescope:
    levels: Sequence[Moments]  # the first, and then the corrections
    index: int  # of the quantity
    expected_rate: float

    def _column(self, field: str) -> Floats:
        return np.array([getattr(own, field)[DIFFERENCE, self.index] for own in self.levels])

    @cached_property
    def paths(self) -> Floats:
        return np.array([own.paths for own in self.levels])

    @cached_property
    def means(self) -> Floats:
        return self._column("mean")

    @property
    def kurtoses(self) -> Floats:
        return self._column("kurtosis")

    @property
    def value(self) -> float:
        return float(self.means.sum())

    @property
    def _size(self) -> float:
        return abs(self.value) + self.spread

    @cached_property
    def spread(self) -> float:
        """The range of the quantity's values. It is 0 if no level has seen it vary."""
        own = (level.high[FINE, self.index] - level.low[FINE, self.index] for level in self.levels)
        return float(max(own))

    @cached_property
    def deviations(self) -> Floats:
        """Of one sample. Where few differences were seen, as for an indicator, more may come."""
        deviations = self._column("deviation") * np.sqrt(self.paths / (self.paths - 1))
        differing = np.array([own.differing[self.index] for own in self.levels])
        unseen = self.spread * np.sqrt(2 / self.paths) * (differing < _FEW_DIFFERENCES)
        deviations = np.hypot(deviations, unseen)
        # Rare large differences can also hide among small ones. So none may fall abruptly.
        for level in range(2, len(deviations)):
            deviations[level] = max(deviations[level], deviations[level - 1] / _STEEPEST_FALL)
        return deviations

    @property
    def ses(self) -> Floats:
        return self.deviations / np.sqrt(self.paths)

    @property
    def se(self) -> float:
        return math.hypot(*self.ses)

    @cached_property
    def fitted_rate(self) -> tuple[float, float] | None:
        """That of the finest corrections that stand out of their noise, and its standard error."""
        sizes, ses = np.abs(self.means[1:][-_RATE_LEVELS:]), self.ses[1:][-_RATE_LEVELS:]
        clear = np.flatnonzero(sizes > np.maximum(SIGNIFICANT * ses, 1e-12 * abs(self.value)))
        if len(clear) < 2:
            return None
        weights = 1 / ((ses[clear] / sizes[clear] / math.log(2)) ** 2 + 0.1**2)
        centred = clear - np.average(clear, weights=weights)
        spread = weights @ centred**2
        return float(-(weights * centred) @ np.log2(sizes[clear]) / spread), float(spread**-0.5)

    @cached_property
    def rate(self) -> float:
        """The fitted one where it is clearly lower than expected, and never much above that."""
        rate, se = self.fitted_rate or (self.expected_rate, 0.0)
        rate = min(rate + se, max(rate - se, self.expected_rate), self.expected_rate + 0.25)
        return float(np.clip(rate, _SLOWEST, _FASTEST))

    @cached_property
    def bias(self) -> float:
        """The sum of all finer corrections, if they go on falling at `rate`. It errs high."""
        sizes, ses = np.abs(self.means[1:][-3:]), self.ses[1:][-3:]
        if sizes[-1] - sizes[-2] > SIGNIFICANT * math.hypot(*ses[-2:]) + ROUNDING * self._size:
            return math.inf  # they still grow
        falls = 2.0 ** (-self.rate * np.arange(len(sizes))[::-1])
        last = sizes * falls  # each level's own word on the finest correction
        doubts = np.hypot(ses * falls, last / 4)
        # A correction can vanish by chance, as where two errors cross. So no level decides alone.
        weights = 1 / np.hypot(doubts, last.max() / 4 + 1e-300)
        shares = (weights / weights.max()) ** 2
        shares /= shares.sum()
        # With its standard error added, since the search stops just when this happens to be low.
        mean = shares @ last + math.hypot(*(shares * ses * falls))
        return float(max(mean, sizes[-1]) / (2**self.rate - 1))

    def wanted_paths(self, tolerance: float, costs: Floats, rate: float) -> Floats:
        """The cheapest numbers that meet the tolerance, and make a bias of this rate measurable."""
        ratios = self.deviations / tolerance
        wanted = ratios / np.sqrt(costs) * (ratios @ np.sqrt(costs)) / (1 - BIAS_SHARE**2)
        noise = BIAS_SHARE * (2**rate - 1) / 2.5
        wanted[-2:] = np.maximum(wanted[-2:], (ratios[-2:] / noise / [2**rate, 1]) ** 2)
        return wanted

    @cached_property
    def _tail_shapes(self) -> Floats:
        """Pareto's, of the levels that matter to the standard error; 0 for the others."""
        largest = [own.largest[:, self.index] for own in self.levels]
        # A few large values among many small ones can look like a tail, as a barrier's corrections
        # do. In a tail without a variance, the largest is also a good part of the standard error.
        parts = np.array([own[-1] for own in largest]) / self.paths
        least = np.where(np.arange(len(parts)), 1 / 2, 1 / 8) * self.ses
        matters = (self.ses > self.se / 3) & (parts > least)
        return np.array([shape_of_the_largest(own, 1) for own in largest]) * matters

    @property
    def has_heavy_tail(self) -> bool:
        """Whether the variance looks infinite."""
        return bool(self._tail_shapes.max() >= _INFINITE_VARIANCE)

    @property
    def may_have_heavy_tail(self) -> bool:
        return self.has_heavy_tail or bool(self._tail_shapes[0] >= CRITICAL_SHAPE)
