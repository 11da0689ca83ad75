"""The multilevel estimator of one quantity: its value, its standard error and its bias.

The value is the sum of the levels' means. Their paths are independent, so their variances add. The
bias is the sum of the corrections beyond the finest grid L. These are taken to fall by 2^(-α) from
each level to the next, so that

    bias = (c + 1.5 se(c)) / (2^α - 1),

where c is the size of the correction at L. Each of the last three corrections predicts it, and c is
their weighted mean. The bias is infinite while the corrections still grow.

The equation suggests the rate α (`a_priori`), and a regression of log2 |correction| on k, over up
to four levels, corrects it. A rough coefficient lowers the a priori rate to 1/2. A bias that falls
so slowly must be measured far more precisely, on far finer grids. So the coarse corrections, which
are large and cheap to measure, may first show that the rate is higher.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.convergence.norms import fit_order
from levysim.mlmc.levels import PILOT_PATHS, Level
from levysim.mlmc.rare_events import RareEvent

SIGNIFICANT = 3  # standard errors, from which a correction or its growth is more than noise
# In log2: by this a true correction may miss the fitted line. Without it, one that is known very
# precisely would take all the weight.
_OFF_THE_LINE = 0.1
_REGRESSION_LEVELS = 4  # for a bound on the rate: fewer may be on their way through 0
_DOUBT = 2  # standard errors that are taken off their rate
# Standard errors, from which a correction is well measured. One that barely stands out of its
# noise often does so by being too large, and leaves its rate in much doubt.
_WELL_MEASURED = 2 * SIGNIFICANT


_ROUNDING = 1e-10  # of the quantity's size: a smaller correction counts as 0
_BIAS_LEVELS = 3  # the finest corrections, from which the bias is extrapolated
_SLOWEST_RATE = 0.05  # at a rate of 0 the series would have no sum
_FASTEST_RATE = 1.0  # the Euler step's own weak order
_ABOVE_PRIOR = 0.25  # the most by which a fitted rate without a bound may exceed the prior one
# True corrections are only roughly geometric. Without this, one that is known very precisely
# would take all the weight.
_MODEL_UNCERTAINTY = 0.25  # share by which a correction may differ from what its neighbours predict
# Standard errors. Corrections that are low by chance also leave the sum short. With 1, a barrier's
# root mean square error over 200 seeds was 1.03 tolerances; with this it is 0.84.
_STOPPING_MARGIN = 1.5
_LEAD_RATE = 0.75  # share of the rate that is trusted beyond the finest correction

_SURVIVING = 0.5  # share of the base level's mean: with less left, its event may be the grid's own
DISTINCT = 4  # standard errors from 0 at which a value has a sign; many, since every round looks


class Measured(NamedTuple):
    """This is a value with its standard error."""

    value: float
    se: float


def among_many(score: float, comparisons: int) -> float:
    """Return the score that any of so many normal tests passes as seldom as one passes `score`."""
    return math.sqrt(score**2 + 2 * math.log(comparisons))


def fitted_rate(sizes: Floats, ses: Floats) -> Measured | None:
    """Return minus the slope of log2 |correction| against k, by weighted least squares.

    Only significant corrections count, and it takes two.
    """
    clear = np.flatnonzero(sizes > SIGNIFICANT * ses)
    return _fit(clear, sizes, ses) if len(clear) >= 2 else None


def rate_lower_bound(corrections: Floats, ses: Floats) -> float:
    """Return a lower confidence bound on the rate, from the four finest significant corrections.

    It is 0 if there are fewer, or their signs differ. A slow part of the bias can hide under a fast
    one. Where it has the other sign, the corrections turn. Where it has the same, their fall
    slackens, so the rate of the last two caps the bound. `corrections` start with the coarsest.
    """
    sizes = np.abs(corrections)
    clear = np.flatnonzero(sizes > SIGNIFICANT * ses)[-_REGRESSION_LEVELS:]
    if len(clear) < _REGRESSION_LEVELS or _turn(corrections[clear]):
        return 0.0
    bound = _least_rate(clear, sizes, ses)
    well_measured = np.flatnonzero(sizes > _WELL_MEASURED * ses)[-_REGRESSION_LEVELS:]
    if len(well_measured) == _REGRESSION_LEVELS and not _turn(
        corrections[[*well_measured, *clear]]
    ):
        bound = max(bound, _least_rate(well_measured, sizes, ses))
    last = _fit(clear[-2:], sizes, ses)
    return max(min(bound, last.value + last.se), 0.0)


def _turn(corrections: Floats) -> bool:
    return len(set(np.sign(corrections))) > 1


def _least_rate(indices: np.ndarray, sizes: Floats, ses: Floats) -> float:
    rate, se = _fit(indices, sizes, ses)
    return rate - _DOUBT * se


def _fit(indices: np.ndarray, sizes: Floats, ses: Floats) -> Measured:
    variances = (ses[indices] / sizes[indices]) ** 2 + (_OFF_THE_LINE * math.log(2)) ** 2
    return Measured(*fit_order(indices.tolist(), sizes[indices], np.diag(variances), 1 / variances))


@dataclass(frozen=True, eq=False)
class Term:
    """A term holds one level's statistics of one quantity."""

    level: Level
    paths: float
    cost: float  # of a sample
    mean: float
    std: float  # of a sample
    rare_events: Sequence[RareEvent] = ()
    before_controls: float | None = None  # the `std` without them, if it has any

    @property
    def raw_std(self) -> float:
        """This is that of the values without controls, which gives the quantity its scale."""
        return self.std if self.before_controls is None else self.before_controls

    @cached_property
    def allowance(self) -> float:
        """This is the worst rare event's. They are not added, since several may be one event."""
        return max((event.se(self.paths) for event in self.rare_events), default=0.0)

    def paths_for_allowance(self, se: float) -> float:
        return max((event.paths_for(se, self.paths) for event in self.rare_events), default=0.0)

    @property
    def se(self) -> float:
        return math.hypot(self.std / math.sqrt(self.paths), self.allowance)


@dataclass(frozen=True, eq=False)
class Estimator:
    """The telescoping sum of one quantity comes with the pairs that measure its bias."""

    terms: Sequence[Term]  # of the sum: the base level, and then each finer grid's correction
    pairs: Sequence[Term]  # the finest few that were sampled, in the sum or not; coarsest first
    prior_rate: float
    kink_bias: float = 0.0  # a change that the kinks show to be coming, and the pairs do not
    # Where a rough coefficient has lowered the prior rate: the rate without that, and all well
    # coupled pairs, coarsest first.
    rate_if_smooth: float = 0.0
    regression_terms: Sequence[Term] = ()
    comparisons: int = 1  # quantities that are put to the same tests
    # A member of a family may have far more paths than it needs. They resolve corrections that are
    # too small to matter, and somewhere in the family those pass through 0 and grow again. So the
    # fall of corrections is judged as if their standard errors were at least this.
    resolution: float = 0.0
    checks: tuple["Estimator", ...] = ()  # of a derivative: its truncation and its kink
    has_one_sign: bool = False  # whether the base level's values start from exactly 0

    @property
    def finest_levels(self) -> Sequence[Term]:
        """These are the two finest pairs. Those before them only help to extrapolate."""
        return self.pairs[-2:]

    @property
    def value(self) -> float:
        return math.fsum(term.mean for term in self.terms)

    @property
    def se(self) -> float:
        return math.hypot(*(term.se for term in self.terms))

    @property
    def has_seen_its_event(self) -> bool:
        """The value is then not 0, however few paths it rests on, unless finer grids undo it."""
        first = self.terms[0].mean
        return self.has_one_sign and first != 0 and self.value / first > _SURVIVING

    @cached_property
    def _corrections(self) -> tuple[Floats, Floats]:
        """These are the pairs' sizes and standard errors. What is rounding counts as 0."""
        sizes = np.abs([pair.mean for pair in self.pairs])
        ses = np.array([pair.se for pair in self.pairs])
        rounding = _ROUNDING * (abs(self.value) + self.terms[0].raw_std)
        return np.where(sizes > rounding, sizes, 0.0), ses

    @cached_property
    def _judged_corrections(self) -> tuple[Floats, Floats]:
        """These are the same at the `resolution`, but no coarser than in a pilot sample."""
        sizes, ses = self._corrections
        of_a_pilot = ses * np.sqrt([pair.paths / PILOT_PATHS for pair in self.pairs])
        return sizes, np.maximum(ses, np.minimum(of_a_pilot, self.resolution))

    @property
    def significant(self) -> float:
        return among_many(SIGNIFICANT, self.comparisons)

    @cached_property
    def expected_rate(self) -> float:
        """This is the a priori rate, or up to `rate_if_smooth` the regression's lower bound."""
        corrections = np.array([pair.mean for pair in self.regression_terms])
        ses = np.array([pair.se for pair in self.regression_terms])
        return max(self.prior_rate, min(rate_lower_bound(corrections, ses), self.rate_if_smooth))

    @cached_property
    def _fitted_rate(self) -> Measured | None:
        return fitted_rate(*self._judged_corrections)

    @cached_property
    def rate(self) -> float:
        """This is the expected rate, moved to within a standard error of the fitted one.

        It never moves up by much, since too high a rate would hide bias.
        """
        fitted, se = self._fitted_rate or Measured(self.expected_rate, se=0.0)
        nearest_to_expected = np.clip(self.expected_rate, fitted - se, fitted + se)
        rate = min(nearest_to_expected, max(self.prior_rate + _ABOVE_PRIOR, self.expected_rate))
        return float(np.clip(rate, _SLOWEST_RATE, _FASTEST_RATE))

    def bias_per_correction(self, rate: float) -> float:
        """Return the bias over the finest correction, which is the rest of a geometric series.

        A grid that stands alone is `lead` halvings finer than that correction, and has less bias.
        """
        lead = self.terms[-1].level.k - self.pairs[-1].level.k
        return 2 ** (-_LEAD_RATE * rate * lead) / (2**rate - 1)

    @cached_property
    def _last_corrections(self) -> tuple[Floats, Floats]:
        """The bias is extrapolated from corrections of these sizes and standard errors."""
        all_sizes, all_ses = self._corrections
        sizes = all_sizes[-_BIAS_LEVELS:]
        ses = all_ses[-_BIAS_LEVELS:]
        # Noise adds its variance to a square. So take sqrt(size² - se²), without squaring either.
        return np.sqrt(np.maximum(sizes - ses, 0.0)) * np.sqrt(sizes + ses), ses

    def _predicted_correction(self) -> Measured:
        """Predict the finest correction's size, as a weighted mean over the last few levels.

        A correction can vanish by chance, as where two errors cross. So no pair decides alone.
        """
        sizes, ses = self._last_corrections
        halvings_to_the_finest = np.arange(len(sizes))[::-1]
        falls = 2.0 ** (-self.rate * halvings_to_the_finest)
        predictions = sizes * falls
        model_errors = _MODEL_UNCERTAINTY * np.hypot(predictions, predictions.max())
        shares = _shares_by_precision(uncertainties=np.hypot(ses * falls, model_errors))
        return Measured(float(shares @ predictions), se=math.hypot(*(shares * ses * falls)))

    @cached_property
    def bias(self) -> float:
        """This is the sum of all finer corrections, if they go on falling at `rate`.

        A margin is added, since the algorithm stops just when the bias happens to look low.
        """
        return self._bias(finest_doubt=1, margin=_STOPPING_MARGIN)

    @property
    def bias_lower_bound(self) -> float:
        """This part of `bias` is unlikely to go away with more paths."""
        margin = _STOPPING_MARGIN - self.significant
        return self._bias(finest_doubt=self.significant, margin=margin)

    def _bias(self, finest_doubt: float, margin: float) -> float:
        """Both arguments are in standard errors: of the finest pair, of the prediction."""
        sizes, ses = self._judged_corrections
        if sizes[-1] - sizes[-2] > self.significant * math.hypot(*ses[-2:]):
            return math.inf  # they still grow
        sizes, ses = self._last_corrections
        surely_there = sizes[-1] - finest_doubt * ses[-1]  # whatever the coarser pairs predict
        predicted = self._predicted_correction()
        finest = max(predicted.value, surely_there) + margin * predicted.se
        return max(float(finest * self.bias_per_correction(self.rate)), self.kink_bias)


def _shares_by_precision(uncertainties: Floats) -> Floats:
    """Return weights like 1 / uncertainty² that sum to 1, or equal ones if any of those is 0."""
    least = uncertainties.min()
    weights = (least / uncertainties) ** 2 if least else np.ones(len(uncertainties))
    return weights / weights.sum()
