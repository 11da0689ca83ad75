"""One quantity's estimate from a method's levels: its value, its standard error and its bias."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levysim.analysis.multilevel.blind_spots import BlindSpot
from levysim.arrays import Floats
from levysim.study.ladder import Level

SIGNIFICANT = 3  # standard errors
_ROUNDING = 1e-10  # of the quantity's size
_BIAS_LEVELS = 3  # the finest corrections, from which the bias is extrapolated
_SLOWEST, _FASTEST = 0.05, 1.0  # rates, for extrapolating
_ABOVE_EXPECTED = 0.25  # the most by which a fitted rate may exceed the expected one
_OFF_THE_LINE = 0.1  # in log2: by this a true correction may miss the fitted line
_MODEL_DOUBT = 0.25  # share by which a correction may differ from what its neighbours predict
# Standard errors. Corrections that are low by chance also leave the sum short. With 1, a barrier's
# root mean square error over 200 seeds was 1.03 tolerances; with this it is 0.84.
_STOPPING_MARGIN = 1.5
_LEAD_RATE = 0.75  # share of the rate that is trusted beyond the finest correction


@dataclass(frozen=True, eq=False)
class Term:
    """One level's samples of one quantity."""

    level: Level
    paths: float
    cost: float  # of a sample
    mean: float
    deviation: float  # of a sample
    blind_spots: Sequence[BlindSpot] = ()

    @cached_property
    def blind_se(self) -> float:
        return max((spot.se(self.paths) for spot in self.blind_spots), default=0.0)

    @property
    def se(self) -> float:
        return math.hypot(self.deviation / math.sqrt(self.paths), self.blind_se)


@dataclass(frozen=True, eq=False)
class Telescope:
    terms: Sequence[Term]  # of the sum: one grid alone, and then each finer grid's correction
    judges: Sequence[Term]  # the finest corrections that were sampled, in the sum or not
    expected_rate: float
    pending: float = 0.0  # a change that the switches show to be coming, and the judges do not

    @property
    def value(self) -> float:
        return math.fsum(term.mean for term in self.terms)

    @property
    def se(self) -> float:
        return math.hypot(*(term.se for term in self.terms))

    @cached_property
    def _corrections(self) -> tuple[Floats, Floats]:
        """The judges' sizes and standard errors. What is rounding counts as 0."""
        sizes = np.abs([judge.mean for judge in self.judges])
        noise = _ROUNDING * (abs(self.value) + self.terms[0].deviation)
        return np.where(sizes > noise, sizes, 0.0), np.array([judge.se for judge in self.judges])

    @cached_property
    def fitted_rate(self) -> tuple[float, float] | None:
        """That of the corrections that stand out of their noise, and its standard error."""
        sizes, ses = self._corrections
        clear = np.flatnonzero(sizes > SIGNIFICANT * ses)
        if len(clear) < 2:
            return None
        log_ses = ses[clear] / sizes[clear] / math.log(2)
        weights = 1 / (log_ses**2 + _OFF_THE_LINE**2)
        centred = clear - np.average(clear, weights=weights)
        spread = weights @ centred**2
        return float(-(weights * centred) @ np.log2(sizes[clear]) / spread), float(spread**-0.5)

    @cached_property
    def rate(self) -> float:
        """The fitted one where it is clearly lower than expected, and never much above that."""
        fitted, se = self.fitted_rate or (self.expected_rate, 0.0)
        nearest_to_expected = np.clip(self.expected_rate, fitted - se, fitted + se)
        rate = min(nearest_to_expected, self.expected_rate + _ABOVE_EXPECTED)
        return float(np.clip(rate, _SLOWEST, _FASTEST))

    def bias_per_correction(self, rate: float) -> float:
        """The finest grid's bias over the finest judge: the rest of a geometric series."""
        lead = self.terms[-1].level.k - self.judges[-1].level.k
        return 2 ** (-_LEAD_RATE * rate * lead) / (2**rate - 1)

    @cached_property
    def _finest_correction(self) -> tuple[float, float]:
        """Its size, as the last few judges predict it, and the standard error of that.

        A correction can vanish by chance, as where two errors cross. So no judge decides alone.
        """
        sizes, ses = (column[-_BIAS_LEVELS:] for column in self._corrections)
        # Noise adds its variance to a square, and that is taken off again.
        sizes = np.sqrt(np.maximum(sizes - ses, 0.0)) * np.sqrt(sizes + ses)
        falls = 2.0 ** (-self.rate * np.arange(len(sizes))[::-1])
        predictions = sizes * falls
        doubts = np.hypot(ses * falls, _MODEL_DOUBT * np.hypot(predictions, predictions.max()))
        weights = (doubts.min() / doubts) ** 2 if doubts.min() else np.ones(len(sizes))
        shares = weights / weights.sum()
        surely_there = sizes[-1] - ses[-1]
        return max(shares @ predictions, surely_there), math.hypot(*(shares * ses * falls))

    @property
    def bias_se(self) -> float:
        return self._finest_correction[1] * self.bias_per_correction(self.rate)

    @cached_property
    def bias(self) -> float:
        """The sum of all finer corrections, if they go on falling at `rate`.

        A margin is added, since the search stops just when it happens to be low.
        """
        sizes, ses = self._corrections
        if sizes[-1] - sizes[-2] > SIGNIFICANT * math.hypot(*ses[-2:]):
            return math.inf  # they still grow
        extrapolated = self._finest_correction[0] * self.bias_per_correction(self.rate)
        return max(float(extrapolated + _STOPPING_MARGIN * self.bias_se), self.pending)
