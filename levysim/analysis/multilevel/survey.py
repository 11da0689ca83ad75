"""What one method's samples say so far: which pairs are sound, and each quantity's telescope."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from levysim.analysis.multilevel import blind_spots, priors, resolution
from levysim.analysis.multilevel.allocation import Paths
from levysim.analysis.multilevel.blind_spots import ENOUGH, BlindSpot
from levysim.analysis.multilevel.telescope import Telescope, Term
from levysim.runs.levels import Sampler, cost
from levysim.runs.moments import COARSE, DIFFERENCE, FINE
from levysim.runs.summary import Summary
from levysim.study.ladder import Level

_MOST_JUDGES = 4


class Span(NamedTuple):
    """The grids of an estimate, by k."""

    first: int
    finest: int
    judge: int  # the finest pair: `finest`, unless the sum is of one grid alone


class Survey:
    def __init__(self, sampler: Sampler, method: int) -> None:
        self.sampler, self.method, self.study = sampler, method, sampler.ladder.study
        self.watches = sampler.ladder.watches

    def alone(self, k: int) -> Level:
        return Level(self.method, k, is_pair=False)

    def pair(self, k: int) -> Level:
        return Level(self.method, k, is_pair=True)

    def levels(self, span: Span) -> list[Level]:
        """Those of the sum."""
        return [self.alone(span.first), *map(self.pair, range(span.first + 1, span.finest + 1))]

    def cost(self, level: Level) -> float:
        return cost(self.sampler.ladder, level)

    def summary(self, level: Level) -> Summary:
        return self.sampler.summaries[level]

    def has(self, level: Level) -> bool:
        return level in self.sampler.summaries

    def work_left(self, paths: Paths) -> float:
        """In ns, to reach these numbers."""
        missing = {level: count - self.sampler.paths(level) for level, count in paths.items()}
        return sum(count * self.cost(level) for level, count in missing.items() if count > 0)

    @property
    def work_done(self) -> float:
        levels = (level for level in self.sampler.summaries if level.method == self.method)
        return sum(self.sampler.paths(level) * self.cost(level) for level in levels)

    def fails(self, level: Level, quantity: int) -> bool:
        return self.has(level) and bool(self.summary(level).moments.failed[quantity])

    def failing_level(self, judge: int, quantity: int) -> Level | None:
        """The finest of two judges and the grid beneath them on which it is undefined, if any."""
        levels = (self.pair(judge), self.pair(judge - 1), self.alone(judge - 2))
        return next((level for level in levels if self.fails(level, quantity)), None)

    def resolves(self, k: int, quantity: int) -> bool:
        gaps = self.summary(self.pair(k)).gaps_of(quantity)
        is_resolved = resolution.resolves(gaps, k, self.watches[quantity].is_algebraic)
        return is_resolved and not self.fails(self.pair(k), quantity)

    def is_tame(self, k: int, quantity: int) -> bool:
        """Whether the pair k is sampled, and its coarser grid may be the first."""
        pair = self.pair(k)
        if (
            not self.has(pair)
            or self.fails(pair, quantity)
            or self.fails(self.alone(k - 1), quantity)
        ):
            return False
        gaps = self.summary(pair).gaps_of(quantity)
        return resolution.is_tame(gaps, k, self.watches[quantity].is_algebraic)

    def telescope(self, span: Span, quantity: int) -> Telescope:
        judges = [self.pair(span.judge - 1), self.pair(span.judge)]
        while len(judges) < _MOST_JUDGES and self.is_tame(judges[0].k - 1, quantity):
            judges.insert(0, self.pair(judges[0].k - 1))
        levels = self.levels(span)
        terms = {level: self._term(level, span, quantity) for level in {*levels, *judges}}
        finest, method = self.summary(judges[-1]), self.study.methods[self.method]
        ends = np.concatenate([self.summary(judge).extent for judge in judges[-2:]])
        return Telescope(
            [terms[level] for level in levels],
            [terms[level] for level in judges],
            priors.expected_rate(self.study, method, self.study.quantities[quantity], ends),
            blind_spots.pending_change(finest.sides_of(quantity), finest.paths),
        )

    def _stand_in(self, span: Span) -> tuple[Summary, int]:
        """The first level's values, or until it has any, those of the nearest grid of a pair."""
        if self.has(self.alone(span.first)):
            return self.summary(self.alone(span.first)), FINE
        if span.first < span.judge:
            return self.summary(self.pair(span.first + 1)), COARSE
        return self.summary(self.pair(span.judge)), FINE

    def _term(self, level: Level, span: Span, quantity: int) -> Term:
        summary, row = (self.summary(level), DIFFERENCE) if level.is_pair else self._stand_in(span)
        moments, paths = summary.moments, summary.paths
        deviation = moments.deviation[row, quantity] * math.sqrt(paths / (paths - 1))
        if level.is_pair:
            spots = self._blind_spots_of_a_pair(level, span, quantity)
        else:
            spots = self._blind_spots_of_the_first(summary, row, quantity)
        mean = float(moments.mean[row, quantity])
        return Term(level, paths, self.cost(level), mean, float(deviation), list(spots))

    def _blind_spots_of_the_first(
        self, summary: Summary, row: int, quantity: int
    ) -> Iterator[BlindSpot]:
        sides, paths = summary.sides_of(quantity), summary.paths
        yield _behind_the_variance(summary, row, quantity, paths)
        yield from blind_spots.at_switches(sides, paths, self.study.is_random, is_pair=False)
        if not summary.moments.deviation[row, quantity]:
            yield blind_spots.between_switches(sides, paths)
        unseen = priors.se_of_rare_jumps(
            self.study, self.study.quantities[quantity], paths, summary.states
        )
        yield BlindSpot(unseen * paths / math.sqrt(ENOUGH), seen=0)  # so that its `se` is that

    def _blind_spots_of_a_pair(
        self, level: Level, span: Span, quantity: int
    ) -> Iterator[BlindSpot]:
        summary = self.summary(level)
        paths, differing = summary.paths, float(summary.differing[quantity])
        if not differing and priors.treats_all_paths_alike(self.study):
            return
        # Its paths must have met what carries its own variance, and also the quantity's and the
        # coarser pair's, which their larger samples know better.
        values, row = self._stand_in(span)
        yield _behind_the_variance(summary, DIFFERENCE, quantity, paths)
        yield _behind_the_variance(values, row, quantity, paths)
        if level.k > span.first + 1:
            coarser = self.summary(self.pair(level.k - 1))
            yield _behind_the_variance(coarser, DIFFERENCE, quantity, paths)
        sides = summary.sides_of(quantity)
        yield from blind_spots.at_switches(sides, paths, self.study.is_random, is_pair=True)
        # Grids that seldom differ may then differ by any amount.
        extent = values.moments.high[row, quantity] - values.moments.low[row, quantity]
        yield BlindSpot(float(extent), differing)


def _behind_the_variance(summary: Summary, row: int, quantity: int, paths: float) -> BlindSpot:
    deviation, kurtosis = summary.moments.deviation, summary.moments.kurtosis
    return blind_spots.behind_a_variance(
        float(deviation[row, quantity]), float(kurtosis[row, quantity]), paths
    )
