"""What one method's samples say so far: which pairs are sound, and each quantity's estimator.

Coarse grids can agree on a quantity and all be wrong, as when none of them comes near a strike. But
then they disagree on the paths themselves. A pair *resolves* the equation if its two grids lie
close in every convergence indicator (`indicators`), beside the spread of the paths. The two finest
pairs must do so. Any other pair in the sum, or in the fit of the bias, must be *well coupled*: it
resolves the equation, or at least its gaps scatter little.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from levysim.errors import SettingError
from levysim.mlmc import a_priori, rare_events
from levysim.mlmc.allocation import Paths
from levysim.mlmc.estimator import Estimator, Measured, Term
from levysim.mlmc.indicators import STEPPED_OVER
from levysim.mlmc.levels import Level
from levysim.mlmc.moments import COARSE, DIFFERENCE, FINE, Moments
from levysim.mlmc.rare_events import RareEvent
from levysim.mlmc.sampler import FEWEST_PATHS, Sampler
from levysim.mlmc.summary import Gaps, KinkStatistics, Summary
from levysim.plan.costs import of_short_paths
from levysim.plan.difference import KINK, TRUNCATION
from levysim.plan.settings import MAX_K
from levysim.scheme.specification import Coupling

_CLOSE = 0.25  # of the spread, which is 2.6 deviations of a normal law
_WELL_COUPLED = 0.5  # of the spread: looser, since a poor pair in the sum adds variance but no bias
# Paths that part at a saddle, or are loosely coupled, stay apart. Their laws still come together.
_CLOSE_IN_LAW = 0.1  # of the spread
_LAW_NOISE = 2.0  # over the root of the paths: the gap that chance leaves between two samples
# Where there is little spread, a gap this small is falling at its final rate. The kinks then
# say whether the rest of the way matters.
_SETTLED = 0.05  # of both the value and its travel
# Where nearly all paths end at a wall, their spread is only the step's overshoot, and shrinks with
# the gap. From this k on their travel is the scale, if the two grids' values overlap.
_COLLAPSED_K = 10
_OVERLAP = 0.5  # of their gap, which must then be scatter and no common shift
_FINE_K = 16  # from here on, a spread of next to nothing is no longer waited for
_NEGLIGIBLE = 1e-3  # of the value or its travel


_MOST_FITTED_PAIRS = 4  # more would steady the rate, but coarse ones may not have reached it
# By which a control's variance falls with each halving of the step. It is 2 or more on coarse
# grids, and 1 once the weights are what limits it.
_HEDGING_GAIN = 1.7
_SHARED_PATHS = 8  # the rare jumps of many quantities are valued at its powers
_RESOLUTION = 1 / 30  # of the tolerance, so that a correction of a tenth of it is significant


def resolves(gaps: Gaps, k: int, is_algebraic: bool) -> bool:
    """Tell whether the pair k, with these gaps between its grids, resolves the equation."""
    return bool(_is_resolved(gaps, k, is_algebraic).all())


def is_well_coupled(gaps: Gaps, k: int, is_algebraic: bool) -> bool:
    """Tell whether the pair may be in the sum. A shift of all paths does no harm there."""
    has_little_scatter = gaps.scatter <= _WELL_COUPLED * gaps.spread
    return bool((has_little_scatter | _is_resolved(gaps, k, is_algebraic)).all())


def _is_resolved(gaps: Gaps, k: int, is_algebraic: bool) -> np.ndarray:
    """Tell, for each indicator and group of paths, whether the grids are close in any sense."""
    noise = _LAW_NOISE / np.sqrt(np.maximum(gaps.paths, 1))
    is_close = gaps.pathwise <= _CLOSE * gaps.spread
    is_close |= gaps.in_law <= (_CLOSE_IN_LAW + noise) * gaps.spread
    if is_algebraic:  # or else a narrow peak may hide in the gap, with no kink to show it
        is_close |= gaps.pathwise <= _SETTLED * np.minimum(gaps.size, gaps.travel)
    if k >= _COLLAPSED_K:
        overlap = gaps.scatter >= _OVERLAP * gaps.pathwise
        is_close |= overlap & (gaps.pathwise <= _SETTLED * gaps.travel)
    if k >= _FINE_K:
        is_close |= gaps.pathwise <= _NEGLIGIBLE * np.maximum(gaps.size, gaps.travel)
    return is_close


class Span(NamedTuple):
    """A span names the grids of an estimate."""

    base_k: int
    top_k: int  # the finest grid of the sum
    finest_k: int  # of the finest pair. It is `top_k`, unless the sum is of one grid alone


class LevelStatistics:
    """This reads the sampler's summaries of one method's levels, and decides nothing itself."""

    def __init__(self, sampler: Sampler, method: int) -> None:
        self.sampler = sampler
        self.method = method
        self.study = sampler.hierarchy.study
        self.indicators_by_quantity = sampler.hierarchy.indicators_by_quantity
        self.comparisons = len(self.study.quantities) if self.study.has_many_quantities else 1
        # A change in a quantity may change its samples by this many times as much.
        self.gain = self.study.difference.gain if self.study.difference else 1.0
        self._share_lived = cache(self._measure_share_lived)  # until the sampler changes
        self._treats_all_paths_alike = a_priori.treats_all_paths_alike(self.study)
        # A round asks for each several times. They hold until the sampler changes.
        self._estimators: dict[tuple[Span, int], Estimator] = {}
        self._estimators_at = sampler.changes

    def base(self, k: int) -> Level:
        return Level(self.method, k, is_pair=False)

    def pair(self, k: int) -> Level:
        return Level(self.method, k, is_pair=True)

    def finest_levels(self, k: int) -> list[Level]:
        """Return the pairs k - 1 and k."""
        return [self.pair(k - 1), self.pair(k)]

    def levels(self, span: Span) -> list[Level]:
        """Return the levels of the sum, from the base up."""
        pairs = [self.pair(k) for k in range(span.base_k + 1, span.top_k + 1)]
        return [self.base(span.base_k), *pairs]

    def cost(self, level: Level) -> float:
        """Return the cost of a sample. Paths that end early cost less, except under transport."""
        cost = self.sampler.cost(level)
        if (
            level.zoom
            or self.sampler.hierarchy.plan(level).methods[0].coupling is Coupling.TRANSPORT
        ):
            return cost
        return of_short_paths(cost, self._share_lived(self.sampler.changes))

    def _measure_share_lived(self, _changes: int) -> float:
        """Return the mean life of a path, as a share of the horizon.

        The pair with the most paths tells, since the first paths of each run on to T.
        """
        pairs = [level for level in reversed(self.sampled_grids) if level.is_pair]
        if not pairs:
            return 1.0
        fullest = self.summary(max(pairs, key=self.sampler.paths))
        return float(np.fmin(fullest.lived / fullest.paths / self.study.sde.horizon, 1.0))

    def costs_less(self, level: Level, work: float) -> bool:
        """Tell whether the level's smallest sample passes no limit, and takes less work."""
        try:
            return level.k <= MAX_K and FEWEST_PATHS * self.cost(level) < work
        except SettingError:  # too many jumps, or no cutoff that matches
            return False

    def summary(self, level: Level) -> Summary:
        return self.sampler.summaries[level]

    def has(self, level: Level) -> bool:
        return level in self.sampler.summaries

    def work_left(self, paths: Paths) -> float:
        """Return the work that it takes to reach these numbers of paths."""
        missing = {level: count - self.sampler.paths(level) for level, count in paths.items()}
        return sum(count * self.cost(level) for level, count in missing.items() if count > 0)

    @property
    def _sampled(self) -> list[Level]:
        return sorted(level for level in self.sampler.summaries if level.method == self.method)

    @property
    def sampled_grids(self) -> list[Level]:
        """These levels have whole paths, unlike those of the local checks."""
        return [level for level in self._sampled if not level.zoom]

    @property
    def has_control_bases(self) -> bool:
        """A method with bases may fit control variates on its levels."""
        return bool(self.study.methods[self.method].bases)

    @property
    def has_a_base_level(self) -> bool:
        return any(not level.is_pair for level in self._sampled)

    @property
    def work_done(self) -> float:
        return sum(self.sampler.paths(level) * self.cost(level) for level in self._sampled)

    def fails(self, level: Level, quantity: int) -> bool:
        """Tell whether the quantity is not finite on some of the level's paths so far."""
        return self.has(level) and bool(self.summary(level).moments.failed[quantity])

    def failing_level(self, finest_k: int, quantity: int) -> Level | None:
        """Return the finest of the last three levels on which the quantity is undefined."""
        levels = (self.pair(finest_k), self.pair(finest_k - 1), self.base(finest_k - 2))
        return next((level for level in levels if self.fails(level, quantity)), None)

    def mismatch(self, level: Level, quantity: int) -> Measured:
        """Return the mean on the level's finer grid, less that on the same grid in the next pair.

        This is the consistency check of Giles (2015). The wider sample gives both their variance.
        """
        own, above = (self.summary(each).moments for each in (level, self.pair(level.k + 1)))
        std = max(own.std[FINE, quantity], above.std[COARSE, quantity])
        se = std * math.sqrt(1 / own.paths + 1 / above.paths)
        return Measured(float(own.mean[FINE, quantity] - above.mean[COARSE, quantity]), float(se))

    def resolves(self, k: int, quantity: int) -> bool:
        """Tell whether the pair k resolves the equation, as far as this quantity depends on it."""
        gaps = self.summary(self.pair(k)).gaps_of(quantity)
        is_resolved = resolves(gaps, k, self.indicators_by_quantity[quantity].is_algebraic)
        pair = self.pair(k)
        return is_resolved and not (self.fails(pair, quantity) or self._steps_over(pair, quantity))

    def _steps_over(self, pair: Level, quantity: int) -> bool:
        """Tell whether many paths pass through a narrow band, and next to none has a node in it."""
        indicators = self.indicators_by_quantity[quantity]
        sizes = self.summary(pair).strong_gaps_of(quantity).size
        by_indicator = zip(indicators.expressions, sizes, strict=False)
        return any(
            indicator in indicators.bands and 0 < size <= STEPPED_OVER
            for indicator, size in by_indicator
        )

    def is_well_coupled(self, k: int, quantity: int) -> bool:
        """Tell whether the pair k is sampled, and its coarser grid may be the base."""
        pair = self.pair(k)
        if not self.has(pair):
            return False
        if self.fails(pair, quantity) or self.fails(self.base(k - 1), quantity):
            return False
        gaps = self.summary(pair).gaps_of(quantity)
        return is_well_coupled(gaps, k, self.indicators_by_quantity[quantity].is_algebraic)

    def estimator(self, span: Span, quantity: int) -> Estimator:
        """Return the quantity's estimator on these levels. The base need not be sampled yet."""
        if self._estimators_at != self.sampler.changes:
            self._estimators_at = self.sampler.changes
            self._estimators.clear()
        if (span, quantity) not in self._estimators:
            self._estimators[span, quantity] = self._estimator(span, quantity)
        return self._estimators[span, quantity]

    def _estimator(self, span: Span, quantity: int) -> Estimator:
        levels = self.levels(span)
        coupled = self._well_coupled_levels(span.finest_k, quantity)
        pairs = coupled[-_MOST_FITTED_PAIRS:]
        prior_rate, rate_if_smooth = self._rates(span.finest_k, quantity)
        regression_terms = coupled if prior_rate < rate_if_smooth else []
        needed = {*levels, *pairs, *regression_terms}
        terms = {level: self._term(level, span, quantity) for level in needed}
        finest = self.summary(pairs[-1])
        pending = rare_events.pending_change(finest.kink_statistics(quantity), finest.paths)
        value = math.fsum(terms[level].mean for level in levels)
        asked = self.study.tolerance_of(quantity)
        has_many = self.study.has_many_quantities
        source, row = self._base_values(span)
        base = self.summary(source).moments
        return Estimator(
            terms=[terms[level] for level in levels],
            pairs=[terms[level] for level in pairs],
            prior_rate=prior_rate,
            kink_bias=self.gain * pending,
            rate_if_smooth=rate_if_smooth,
            regression_terms=[terms[level] for level in regression_terms],
            comparisons=self.comparisons,
            resolution=_RESOLUTION * asked.around(value) if asked and has_many else 0.0,
            checks=tuple(self._checks(span, quantity)),
            has_one_sign=0 in (base.low[row, quantity], base.high[row, quantity]),
        )

    def _checks(self, span: Span, quantity: int) -> Iterator[Estimator]:
        """Yield the sums of a derivative's further rows, whose columns follow the quotients'."""

        def term(level: Level, column: int) -> Term:
            source, row = (level, DIFFERENCE) if level.is_pair else self._base_values(span)
            moments = self.summary(source).moments
            mean, std = float(moments.mean[row, column]), float(moments.std[row, column])
            return Term(level, int(moments.paths), self.cost(level), mean, std)

        for row in (TRUNCATION, KINK) if self.study.difference else ():
            column = row * len(self.study.quantities) + quantity
            terms = [term(level, column) for level in self.levels(span)]
            pairs = [term(level, column) for level in self.finest_levels(span.finest_k)]
            yield Estimator(terms, pairs, prior_rate=1.0)

    def _well_coupled_levels(self, finest_k: int, quantity: int) -> list[Level]:
        """Return the two finest levels, after the unbroken run of well coupled pairs beneath."""
        pairs = self.finest_levels(finest_k)
        while self.is_well_coupled(pairs[0].k - 1, quantity):
            pairs.insert(0, self.pair(pairs[0].k - 1))
        return pairs

    def _rates(self, finest_k: int, quantity: int) -> tuple[float, float]:
        """Return the a priori rate, and what it would be with smooth coefficients."""
        problem = self.study, self.study.methods[self.method], self.study.quantities[quantity]
        ends = np.hstack(
            [self.summary(pair).extent_by_state for pair in self.finest_levels(finest_k)]
        )
        return a_priori.prior_rate(*problem, ends), a_priori.rate_if_smooth(*problem)

    def _base_values(self, span: Span) -> tuple[Level, int]:
        """Return the level, and the row of its moments, that hold the base level's values.

        Until the base level has any, the nearest grid of a pair stands in.
        """
        if self.has(self.base(span.base_k)):
            return self.base(span.base_k), FINE
        if span.base_k < span.finest_k:
            return self.pair(span.base_k + 1), COARSE
        return self.pair(span.finest_k), FINE

    def _term(self, level: Level, span: Span, quantity: int) -> Term:
        if level.is_pair:
            source, row = level, DIFFERENCE
            events = list(self._rare_events_of_a_correction(level, span, quantity))
        else:
            source, row = self._base_values(span)
            events = list(self._rare_events_of_the_base(self.summary(source), row, quantity))
            if source == level and self.has(above := self.pair(level.k + 1)):
                # That pair's coarser grid is this one, and its paths may have met more.
                moments, paths = self.summary(above).moments, self.summary(level).paths
                events.append(_behind_the_variance(moments, COARSE, quantity, paths))
        summary = self.summary(source)
        paths = summary.paths
        bessel_factor = math.sqrt(paths / (paths - 1))
        mean = float(summary.moments.mean[row, quantity])
        std = raw_std = float(summary.moments.std[row, quantity] * bessel_factor)

        if source != level:
            std *= math.sqrt(self._promised_share(level, quantity))
        elif self.has_control(level, quantity):
            mean = float(summary.controlled.mean[DIFFERENCE, quantity])
            std = float(summary.controlled.std[DIFFERENCE, quantity] * bessel_factor)
            events.append(_behind_the_variance(summary.controlled, DIFFERENCE, quantity, paths))
        if std != raw_std:
            kurtosis = float(summary.moments.kurtosis[row, quantity])
            events.append(rare_events.beyond_a_control(raw_std, kurtosis))
        return Term(level, paths, self.cost(level), mean, std, events, raw_std)

    def has_control(self, level: Level, quantity: int) -> bool:
        """A control that has added variance, on paths unlike those of its fit, is left out."""
        controls = self.sampler.controls.get(level)
        is_served = level in self.sampler.mixtures or (controls and controls[quantity])
        if not (is_served and self.has(level)):
            return False
        summary = self.summary(level)
        left = summary.controlled.std[DIFFERENCE, quantity]
        return bool(left <= summary.moments.std[DIFFERENCE, quantity])

    def _promised_share(self, base: Level, quantity: int) -> float:
        """Predict the share of the work that a control leaves to a base level without a fit.

        It goes by the nearest level with one. A control follows a path more closely on a finer
        grid.
        """
        tried = [level for level in self.sampler.controls if level == self.base(level.k)]
        nearest = min(sorted(tried), key=lambda level: abs(level.k - base.k), default=None)
        if nearest is None or not self.has_control(nearest, quantity):
            return 1.0
        summary = self.summary(nearest)
        left = summary.controlled.std[DIFFERENCE, quantity]
        share = (left / summary.moments.std[DIFFERENCE, quantity]) ** 2
        dearer = self.sampler.cost_with(base, self.sampler.controls[nearest])
        dearer /= self.sampler.cost(base)
        return float(np.fmin(share * dearer * _HEDGING_GAIN ** (nearest.k - base.k), 1.0))

    def _rare_events_of_the_base(
        self, summary: Summary, row: int, quantity: int
    ) -> Iterator[RareEvent]:
        kinks_seen = summary.kink_statistics(quantity)
        paths = summary.paths
        yield _behind_the_variance(summary.moments, row, quantity, paths)
        yield from self._at_kinks(kinks_seen, paths, is_pair=False)
        if self.study.difference:
            # Its paths may have seen both sides of a jump, and never had copies on either side.
            events = self._at_kinks(
                kinks_seen._replace(crossed=0 * kinks_seen.crossed), paths, True
            )
            yield from (event._replace(is_known=False) for event in events)
        yield self._rare_jumps(summary, quantity)
        # The more paths, the larger the jumps at the edge of what they have seen. Without this, a
        # base level with few paths would always seem to need fewer than the one in use.
        bases = (level for level in self._sampled if not level.is_pair)
        fullest = max(map(self.summary, bases), key=lambda other: other.paths, default=summary)
        if fullest.paths > paths:
            yield self._rare_jumps(fullest, quantity)

    def _at_kinks(
        self, kinks_seen: KinkStatistics, paths: int, is_pair: bool
    ) -> Iterator[RareEvent]:
        for event in rare_events.at_kinks(kinks_seen, paths, self.study.sde.is_random, is_pair):
            yield event._replace(size=self.gain * event.size)

    def _rare_jumps(self, summary: Summary, quantity: int) -> RareEvent:
        paths = summary.paths
        if self.study.has_many_quantities:
            # Each takes a quadrature, so rounds share them. More paths give the larger jumps.
            paths = _SHARED_PATHS ** math.ceil(math.log(paths, _SHARED_PATHS))
        se = a_priori.se_of_rare_jumps(
            self.study, self.study.quantities[quantity], paths, summary.deciles_by_state
        )
        return rare_events.unseen_with(self.gain * se, paths)

    def _rare_events_of_a_correction(
        self, level: Level, span: Span, quantity: int
    ) -> Iterator[RareEvent]:
        summary = self.summary(level)
        paths = summary.paths
        differing = float(summary.differing[quantity])
        if not differing and self._treats_all_paths_alike:
            return
        # Its paths must have met what carries its own variance, and also the quantity's and the
        # coarser pair's, which their larger samples know better.
        source, row = self._base_values(span)
        values = self.summary(source).moments
        yield _behind_the_variance(summary.moments, DIFFERENCE, quantity, paths)
        yield _behind_the_variance(values, row, quantity, paths)
        if level.k > span.base_k + 1:
            coarser = self.summary(self.pair(level.k - 1)).moments
            yield _behind_the_variance(coarser, DIFFERENCE, quantity, paths)
        kinks_seen = summary.kink_statistics(quantity)
        yield from self._at_kinks(kinks_seen, paths, is_pair=True)
        # Grids that seldom differ may then differ by any amount.
        extent = values.high[row, quantity] - values.low[row, quantity]
        yield RareEvent(float(extent), seen=differing)


def _behind_the_variance(moments: Moments, row: int, quantity: int, paths: float) -> RareEvent:
    """Return the event that carries this row's variance, as so many paths would meet it."""
    std = float(moments.std[row, quantity])
    kurtosis = float(moments.kurtosis[row, quantity])
    return rare_events.behind_a_variance(std, kurtosis, paths)
