"""One quantity's estimate from a method's levels: its value, its standard error and its bias.

The value is the sum of the levels' means. Their paths are independent, so their standard errors
add in squares. The bias is the sum of the corrections beyond the finest grid. Those are taken to
fall by 2^(-rate) from each level to the next, which makes it the rest of a geometric series. The
finest pairs give that series its rate and its first term.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levysim.analysis.multilevel.blind_spots import BlindSpot
from levysim.analysis.multilevel.rates import SIGNIFICANT, Measured, earned_rate, fitted_rate
from levysim.arrays import Floats
from levysim.study.ladder import Level

_ROUNDING = 1e-10  # of the quantity's size: a smaller correction counts as 0
_BIAS_LEVELS = 3  # the finest corrections, from which the bias is extrapolated
_SLOWEST_RATE = 0.05  # at a rate of 0 the series would have no sum
_FASTEST_RATE = 1.0  # the Euler step's own weak order
_ABOVE_PRIOR = 0.25  # the most by which a rate that is not earned may exceed the prior one
# True corrections are only roughly geometric. Without this, one that is known very precisely
# would take all the weight.
_MODEL_UNCERTAINTY = 0.25  # share by which a correction may differ from what its neighbours predict
# Standard errors. Corrections that are low by chance also leave the sum short. With 1, a barrier's
# root mean square error over 200 seeds was 1.03 tolerances; with this it is 0.84.
_STOPPING_MARGIN = 1.5
_LEAD_RATE = 0.75  # share of the rate that is trusted beyond the finest correction
_UNKNOWN = Measured(0.0, se=math.inf)


@dataclass(frozen=True, eq=False)
class Term:
    """One level's samples of one quantity."""

    level: Level
    paths: float
    cost: float  # of a sample
    mean: float
    deviation: float  # of a sample
    blind_spots: Sequence[BlindSpot] = ()
    before_controls: float | None = None  # the deviation without them, if it has any

    @property
    def raw_deviation(self) -> float:
        """That of the values themselves, which gives the quantity its scale."""
        return self.deviation if self.before_controls is None else self.before_controls

    @cached_property
    def blind_se(self) -> float:
        """That of the worst blind spot. They are not added, since several may be one event."""
        return max((spot.se(self.paths) for spot in self.blind_spots), default=0.0)

    def paths_for_blind_se(self, se: float) -> float:
        return max((spot.paths_for(se, self.paths) for spot in self.blind_spots), default=0.0)

    @property
    def se(self) -> float:
        return math.hypot(self.deviation / math.sqrt(self.paths), self.blind_se)


@dataclass(frozen=True, eq=False)
class Telescope:
    terms: Sequence[Term]  # of the sum: one grid alone, and then each finer grid's correction
    pairs: Sequence[Term]  # the finest few that were sampled, in the sum or not; coarsest first
    prior_rate: float
    pending: float = 0.0  # a change that the switches show to be coming, and the pairs do not
    # Where a rough coefficient has lowered the prior rate: the rate without that, and all tame
    # pairs, coarsest first.
    best_rate: float = 0.0
    witnesses: Sequence[Term] = ()
    # The value on the finer grid of one pair, with that pair's correction counted as error.
    glimpse: Measured = _UNKNOWN

    @property
    def judges(self) -> Sequence[Term]:
        """The two finest pairs. Those before them only help to extrapolate."""
        return self.pairs[-2:]

    @property
    def value(self) -> float:
        return math.fsum(term.mean for term in self.terms)

    @property
    def se(self) -> float:
        return math.hypot(*(term.se for term in self.terms))

    @cached_property
    def _corrections(self) -> tuple[Floats, Floats]:
        """The pairs' sizes and standard errors. What is rounding counts as 0."""
        sizes = np.abs([pair.mean for pair in self.pairs])
        ses = np.array([pair.se for pair in self.pairs])
        rounding = _ROUNDING * (abs(self.value) + self.terms[0].raw_deviation)
        return np.where(sizes > rounding, sizes, 0.0), ses

    @cached_property
    def expected_rate(self) -> float:
        """The prior one, or up to `best_rate` what the witnesses have earned."""
        corrections = np.array([pair.mean for pair in self.witnesses])
        ses = np.array([pair.se for pair in self.witnesses])
        return max(self.prior_rate, min(earned_rate(corrections, ses), self.best_rate))

    @cached_property
    def _fitted_rate(self) -> Measured | None:
        return fitted_rate(*self._corrections)

    @cached_property
    def rate(self) -> float:
        """The expected one, moved to within a standard error of the fitted one.

        It never moves up by much, since too high a rate would hide bias.
        """
        fitted, se = self._fitted_rate or Measured(self.expected_rate, se=0.0)
        nearest_to_expected = np.clip(self.expected_rate, fitted - se, fitted + se)
        rate = min(nearest_to_expected, max(self.prior_rate + _ABOVE_PRIOR, self.expected_rate))
        return float(np.clip(rate, _SLOWEST_RATE, _FASTEST_RATE))

    @property
    def _hopeful_rate(self) -> float:
        """The highest that more paths may yet show."""
        fitted = self._fitted_rate
        if not fitted:
            return self.rate
        highest = min(fitted.value + SIGNIFICANT * fitted.se, max(self.prior_rate, self.best_rate))
        return float(np.clip(highest, self.rate, _FASTEST_RATE))

    def bias_per_correction(self, rate: float) -> float:
        """The finest grid's bias over the finest correction: the rest of a geometric series.

        A grid that stands alone is `lead` halvings finer than that correction, and has less.
        """
        lead = self.terms[-1].level.k - self.pairs[-1].level.k
        return 2 ** (-_LEAD_RATE * rate * lead) / (2**rate - 1)

    @cached_property
    def _last_corrections(self) -> tuple[Floats, Floats]:
        """The sizes and standard errors of those from which the bias is extrapolated."""
        all_sizes, all_ses = self._corrections
        sizes = all_sizes[-_BIAS_LEVELS:]
        ses = all_ses[-_BIAS_LEVELS:]
        # Noise adds its variance to a square. So take sqrt(size² - se²), without squaring either.
        return np.sqrt(np.maximum(sizes - ses, 0.0)) * np.sqrt(sizes + ses), ses

    def _predicted_correction(self, rate: float) -> Measured:
        """The finest one's size, as a weighted mean of what each of the last few predicts for it.

        A correction can vanish by chance, as where two errors cross. So no pair decides alone.
        """
        sizes, ses = self._last_corrections
        halvings_to_the_finest = np.arange(len(sizes))[::-1]
        falls = 2.0 ** (-rate * halvings_to_the_finest)
        predictions = sizes * falls
        model_errors = _MODEL_UNCERTAINTY * np.hypot(predictions, predictions.max())
        shares = _shares_by_precision(uncertainties=np.hypot(ses * falls, model_errors))
        return Measured(float(shares @ predictions), se=math.hypot(*(shares * ses * falls)))

    @cached_property
    def bias(self) -> float:
        """The sum of all finer corrections, if they go on falling at `rate`.

        A margin is added, since the climb stops just when it happens to be low.
        """
        return self._bias(self.rate, finest_doubt=1, margin=_STOPPING_MARGIN)

    @property
    def plain_bias(self) -> float:
        """The part of `bias` that more paths are unlikely to take away."""
        margin = _STOPPING_MARGIN - SIGNIFICANT
        return self._bias(self._hopeful_rate, finest_doubt=SIGNIFICANT, margin=margin)

    def _bias(self, rate: float, finest_doubt: float, margin: float) -> float:
        """The last two are in standard errors: of the finest pair, and of the prediction."""
        sizes, ses = self._corrections
        if sizes[-1] - sizes[-2] > SIGNIFICANT * math.hypot(*ses[-2:]):
            return math.inf  # they still grow
        sizes, ses = self._last_corrections
        surely_there = sizes[-1] - finest_doubt * ses[-1]  # whatever the coarser pairs predict
        predicted = self._predicted_correction(rate)
        finest = max(predicted.value, surely_there) + margin * predicted.se
        return max(float(finest * self.bias_per_correction(rate)), self.pending)


def _shares_by_precision(uncertainties: Floats) -> Floats:
    """Weights like 1 / uncertainty² that sum to 1. They are equal if any uncertainty is 0."""
    least = uncertainties.min()
    weights = (least / uncertainties) ** 2 if least else np.ones(len(uncertainties))
    return weights / weights.sum()
