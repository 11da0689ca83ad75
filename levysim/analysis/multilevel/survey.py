"""What one method's samples say so far: which pairs are sound, and each quantity's telescope.

The sampler keeps a summary of each level. The survey reads those for the rest of the climb, and
decides nothing itself.
"""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from levysim.analysis.multilevel import blind_spots, priors, resolution
from levysim.analysis.multilevel.allocation import Paths
from levysim.analysis.multilevel.blind_spots import ENOUGH, BlindSpot
from levysim.analysis.multilevel.rates import Measured
from levysim.analysis.multilevel.telescope import Telescope, Term
from levysim.runs.moments import COARSE, DIFFERENCE, FINE, Moments
from levysim.runs.sampler import Sampler
from levysim.runs.summary import Summary
from levysim.study.ladder import Level

_MOST_FITTED_PAIRS = 4  # more would steady the rate, but coarse ones may not have reached it
# By which a control's variance falls with each halving of the step. It is 2 or more on coarse
# grids, and 1 once the weights are what limits it.
_HEDGING_GAIN = 1.7
_LEAST_STRONG_RATE = 0.25  # at which a path's gap between grids falls: half of Euler's usual one


class Span(NamedTuple):
    """The grids of an estimate, by k."""

    first: int  # the grid that is sampled alone
    finest: int  # of the sum
    judge: int  # the finest pair: `finest`, unless the sum is of one grid alone


class Survey:
    def __init__(self, sampler: Sampler, method: int) -> None:
        self.sampler = sampler
        self.method = method
        self.study = sampler.ladder.study
        self.watches = sampler.ladder.watches
        self._hides_rare_jumps = cache(partial(priors.hides_rare_jumps, sampler.ladder, method))
        self._treats_all_paths_alike = priors.treats_all_paths_alike(self.study)
        # A round asks for each several times. They hold until the sampler changes.
        self._telescopes: dict[tuple[Span, int], Telescope] = {}
        self._telescopes_at = sampler.changes

    def alone(self, k: int) -> Level:
        return Level(self.method, k, is_pair=False)

    def pair(self, k: int) -> Level:
        return Level(self.method, k, is_pair=True)

    def judges(self, k: int) -> list[Level]:
        """The pair k, after the one below it."""
        return [self.pair(k - 1), self.pair(k)]

    def levels(self, span: Span) -> list[Level]:
        """Those of the sum."""
        pairs = [self.pair(k) for k in range(span.first + 1, span.finest + 1)]
        return [self.alone(span.first), *pairs]

    def cost(self, level: Level) -> float:
        return self.sampler.cost(level)

    def summary(self, level: Level) -> Summary:
        return self.sampler.summaries[level]

    def has(self, level: Level) -> bool:
        return level in self.sampler.summaries

    def work_left(self, paths: Paths) -> float:
        """In ns, to reach these numbers."""
        missing = {level: count - self.sampler.paths(level) for level, count in paths.items()}
        return sum(count * self.cost(level) for level, count in missing.items() if count > 0)

    @property
    def _sampled(self) -> list[Level]:
        return sorted(level for level in self.sampler.summaries if level.method == self.method)

    @property
    def has_bases(self) -> bool:
        """Whether its levels may try controls."""
        return bool(self.study.methods[self.method].bases)

    @property
    def has_a_first(self) -> bool:
        return any(not level.is_pair for level in self._sampled)

    @property
    def work_done(self) -> float:
        return sum(self.sampler.paths(level) * self.cost(level) for level in self._sampled)

    def fails(self, level: Level, quantity: int) -> bool:
        """Whether the quantity is not finite on some of the level's paths so far."""
        return self.has(level) and bool(self.summary(level).moments.failed[quantity])

    def failing_level(self, judge: int, quantity: int) -> Level | None:
        """The finest of two judges and the grid beneath them on which it is undefined, if any."""
        levels = (self.pair(judge), self.pair(judge - 1), self.alone(judge - 2))
        return next((level for level in levels if self.fails(level, quantity)), None)

    def resolves(self, k: int, quantity: int) -> bool:
        """Whether the pair k may judge the bias."""
        gaps = self.summary(self.pair(k)).gaps_of(quantity)
        is_resolved = resolution.resolves(gaps, k, self.watches[quantity].is_algebraic)
        return is_resolved and not self.fails(self.pair(k), quantity)

    def is_tame(self, k: int, quantity: int) -> bool:
        """Whether the pair k is sampled, and its coarser grid may be the first."""
        pair = self.pair(k)
        if not self.has(pair):
            return False
        if self.fails(pair, quantity) or self.fails(self.alone(k - 1), quantity):
            return False
        gaps = self.summary(pair).gaps_of(quantity)
        return resolution.is_tame(gaps, k, self.watches[quantity].is_algebraic)

    def telescope(self, span: Span, quantity: int) -> Telescope:
        """The quantity's estimate, were these its levels. The first need not be sampled yet."""
        if self._telescopes_at != self.sampler.changes:
            self._telescopes_at = self.sampler.changes
            self._telescopes.clear()
        if (span, quantity) not in self._telescopes:
            self._telescopes[span, quantity] = self._telescope(span, quantity)
        return self._telescopes[span, quantity]

    def _telescope(self, span: Span, quantity: int) -> Telescope:
        levels = self.levels(span)
        tame = self._tame_pairs(span.judge, quantity)
        pairs = tame[-_MOST_FITTED_PAIRS:]
        prior_rate, best_rate = self._rates(span.judge, quantity)
        witnesses = tame if prior_rate < best_rate else []
        needed = {*levels, *pairs, *witnesses}
        terms = {level: self._term(level, span, quantity) for level in needed}
        finest = self.summary(pairs[-1])
        return Telescope(
            terms=[terms[level] for level in levels],
            pairs=[terms[level] for level in pairs],
            prior_rate=prior_rate,
            pending=blind_spots.pending_change(finest.sides_of(quantity), finest.paths),
            best_rate=best_rate,
            witnesses=[terms[level] for level in witnesses],
            glimpse=min((self._glimpse(pair, quantity) for pair in pairs), key=lambda at: at.se),
        )

    def _glimpse(self, pair: Level, quantity: int) -> Measured:
        moments = self.summary(pair).moments
        se = moments.deviation[FINE, quantity] / math.sqrt(moments.paths)
        error = se + abs(moments.mean[DIFFERENCE, quantity])
        return Measured(float(moments.mean[FINE, quantity]), float(error))

    def _tame_pairs(self, judge: int, quantity: int) -> list[Level]:
        """The judges, after the unbroken run of tame pairs beneath them."""
        pairs = self.judges(judge)
        while self.is_tame(pairs[0].k - 1, quantity):
            pairs.insert(0, self.pair(pairs[0].k - 1))
        return pairs

    def _rates(self, judge: int, quantity: int) -> tuple[float, float]:
        """The one that the equation suggests, and what it would be with smooth coefficients."""
        problem = self.study, self.study.methods[self.method], self.study.quantities[quantity]
        ends = np.hstack([self.summary(pair).extent_by_state for pair in self.judges(judge)])
        return priors.expected_rate(*problem, ends), priors.rate_if_smooth(*problem)

    def _first_values(self, span: Span) -> tuple[Level, int]:
        """The level and the row of its moments that hold the first level's values.

        Until that level has any, the nearest grid of a pair stands in.
        """
        if self.has(self.alone(span.first)):
            return self.alone(span.first), FINE
        if span.first < span.judge:
            return self.pair(span.first + 1), COARSE
        return self.pair(span.judge), FINE

    def _term(self, level: Level, span: Span, quantity: int) -> Term:
        if level.is_pair:
            source, row = level, DIFFERENCE
            spots = list(self._blind_spots_of_a_pair(level, span, quantity))
        else:
            source, row = self._first_values(span)
            spots = list(self._blind_spots_of_the_first(self.summary(source), row, quantity))
        summary = self.summary(source)
        paths = summary.paths
        bessel_factor = math.sqrt(paths / (paths - 1))
        mean = float(summary.moments.mean[row, quantity])
        deviation = raw_deviation = float(summary.moments.deviation[row, quantity] * bessel_factor)

        if source != level:
            deviation *= math.sqrt(self._promised_share(level, quantity))
        elif self.has_control(level, quantity):
            mean = float(summary.controlled.mean[DIFFERENCE, quantity])
            deviation = float(summary.controlled.deviation[DIFFERENCE, quantity] * bessel_factor)
            spots.append(_behind_the_variance(summary.controlled, DIFFERENCE, quantity, paths))
        if deviation != raw_deviation:
            kurtosis = float(summary.moments.kurtosis[row, quantity])
            spots.append(blind_spots.beyond_a_control(raw_deviation, kurtosis))
        return Term(level, paths, self.cost(level), mean, deviation, spots, raw_deviation)

    def has_control(self, level: Level, quantity: int) -> bool:
        """One that has failed on paths unlike its trial's, and added variance, is left out."""
        controls = self.sampler.controls.get(level)
        if not (controls and controls[quantity] and self.has(level)):
            return False
        summary = self.summary(level)
        left = summary.controlled.deviation[DIFFERENCE, quantity]
        return bool(left <= summary.moments.deviation[DIFFERENCE, quantity])

    def _promised_share(self, first: Level, quantity: int) -> float:
        """Of the work, that a control may leave to a first level that has had no trial.

        It goes by the nearest one that has. A hedge follows a path more closely on a finer grid.
        """
        tried = [level for level in self.sampler.controls if level == self.alone(level.k)]
        nearest = min(sorted(tried), key=lambda level: abs(level.k - first.k), default=None)
        if nearest is None or not self.has_control(nearest, quantity):
            return 1.0
        summary = self.summary(nearest)
        left = summary.controlled.deviation[DIFFERENCE, quantity]
        share = (left / summary.moments.deviation[DIFFERENCE, quantity]) ** 2
        dearer = self.sampler.cost_with(first, self.sampler.controls[nearest]) / self.cost(first)
        return float(np.fmin(share * dearer * _HEDGING_GAIN ** (nearest.k - first.k), 1.0))

    def _blind_spots_of_the_first(
        self, summary: Summary, row: int, quantity: int
    ) -> Iterator[BlindSpot]:
        sides = summary.sides_of(quantity)
        paths = summary.paths
        yield _behind_the_variance(summary.moments, row, quantity, paths)
        yield from blind_spots.at_switches(sides, paths, self.study.is_random, is_pair=False)
        if not summary.moments.deviation[row, quantity]:
            yield blind_spots.between_switches(sides, paths)
        yield self._rare_jumps(summary, quantity)
        # The more paths, the larger the jumps at the edge of what they have seen. Without this, a
        # first grid with few paths would always seem to need fewer than the one in use.
        firsts = (level for level in self._sampled if not level.is_pair)
        fullest = max(map(self.summary, firsts), key=lambda other: other.paths, default=summary)
        if fullest.paths > paths:
            yield self._rare_jumps(fullest, quantity)

    def _rare_jumps(self, summary: Summary, quantity: int) -> BlindSpot:
        se = priors.se_of_rare_jumps(
            self.study, self.study.quantities[quantity], summary.paths, summary.deciles_by_state
        )
        return blind_spots.unseen_with(se, summary.paths)

    def _blind_spots_of_a_pair(
        self, level: Level, span: Span, quantity: int
    ) -> Iterator[BlindSpot]:
        summary = self.summary(level)
        paths = summary.paths
        differing = float(summary.differing[quantity])
        if self._hides_rare_jumps(level.k - 1):
            yield self._rare_jumps(summary, quantity)
        if not differing and self._treats_all_paths_alike:
            return
        # Its paths must have met what carries its own variance, and also the quantity's and the
        # coarser pair's, which their larger samples know better.
        source, row = self._first_values(span)
        values = self.summary(source).moments
        yield _behind_the_variance(summary.moments, DIFFERENCE, quantity, paths)
        yield self._rare_values(level, values, row, quantity)
        if level.k > span.first + 1:
            coarser = self.summary(self.pair(level.k - 1)).moments
            yield _behind_the_variance(coarser, DIFFERENCE, quantity, paths)
        sides = summary.sides_of(quantity)
        yield from blind_spots.at_switches(sides, paths, self.study.is_random, is_pair=True)
        # Grids that seldom differ may then differ by any amount.
        extent = values.high[row, quantity] - values.low[row, quantity]
        yield BlindSpot(float(extent), seen=differing)

    def _rare_values(self, pair: Level, values: Moments, row: int, quantity: int) -> BlindSpot:
        """On the paths that carry the quantity's variance, a pair's grids may differ by it all.

        But a coarser pair that resolves the equation and has met enough of them knows better.
        """
        spot = _behind_the_variance(values, row, quantity, self.summary(pair).paths)
        *coarser_pairs, _ = self._tame_pairs(pair.k, quantity)
        for coarser in reversed(coarser_pairs):
            if not (self.has(coarser) and self.resolves(coarser.k, quantity)):
                break
            summary = self.summary(coarser)
            if _behind_the_variance(values, row, quantity, summary.paths).seen >= ENOUGH:
                lowest = summary.moments.low[DIFFERENCE, quantity]
                highest = summary.moments.high[DIFFERENCE, quantity]
                fall = 2 ** (-_LEAST_STRONG_RATE * (pair.k - coarser.k))
                return spot._replace(size=min(spot.size, float(max(highest, -lowest) * fall)))
        return spot


def _behind_the_variance(moments: Moments, row: int, quantity: int, paths: float) -> BlindSpot:
    """What carries the variance in that row of `moments`, as a level of `paths` would meet it."""
    deviation = float(moments.deviation[row, quantity])
    kurtosis = float(moments.kurtosis[row, quantity])
    return blind_spots.behind_a_variance(deviation, kurtosis, paths)
