"""One method's way to the tolerance: which levels, and how many paths on each.

Each decision depends on the samples alone, so a resumed run retraces the first one.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from levysim.analysis.multilevel import priors
from levysim.analysis.multilevel.telescope import BIAS_SHARE, Telescope
from levysim.arrays import Floats
from levysim.errors import SettingError
from levysim.runs.levels import FEWEST_PATHS, Sampler, cost
from levysim.runs.moments import COARSE, DIFFERENCE, FINE
from levysim.study.ladder import Level
from levysim.study.settings import MAX_K

UNDEFINED, HEAVY_TAIL, NEVER_SEEN, BIAS, LIMIT, NEAR_ZERO = (
    "undefined",
    "heavy-tail",
    "never-seen",
    "bias",
    "limit",
    "near-zero",
)
MOST_PATHS = 10**10  # on one level
MOST_WORK = 24 * 3600e9  # ns: a day of one core
SEARCH_PATHS = 2**22  # in which a rare event is looked for
_SEARCH_WORK = 20e9
_PILOT_PATHS, _PILOT_WORK = 2048, 0.2e9
_GROWTH = 16  # of a level's paths in one round, so that a poor first guess costs little
_LAST_GROWTH = 4  # of the finest two
_EVENTS = 30  # a level of this many times its kurtosis has seen about as many of its rare events
_PATIENCE_K = 12  # up to which corrections may fail to fall, as on a long horizon
_STEADY_K = 14  # up to which paths may blow up


class Need(NamedTuple):
    """What one quantity asks for."""

    paths: Floats  # by level
    finer: bool = False
    caveat: str = ""  # why it cannot have its tolerance


class Climb:
    def __init__(self, sampler: Sampler, method: int) -> None:
        self.sampler, self.method, self.study = sampler, method, sampler.ladder.study
        study, own = self.study, self.study.methods[method]
        self.rates = [priors.expected_rate(study, own, q) for q in study.quantities]
        self.has_variance = [priors.has_moment(study, q, 2) for q in study.quantities]
        self._telling_k = cache(partial(priors.next_telling_k, sampler.ladder, method))
        least = self._telling_k(priors.least_finest_k(study, own))
        self.is_out_of_reach = not self._is_affordable(least)
        self.finest = 4 if self.is_out_of_reach else least
        self._patience = max(_PATIENCE_K, self.finest + 4)
        self.first: int | None = None
        self.caveats = [""] * len(study.quantities)
        self.later_work: float | None = None

    @property
    def levels(self) -> list[Level]:
        """Those of the sum."""
        assert self.first is not None
        corrections = range(self.first + 1, self.finest + 1)
        return [Level(self.method, self.first, False), *(self._pair(k) for k in corrections)]

    def _pair(self, k: int) -> Level:
        return Level(self.method, k, True)

    def _cost(self, level: Level) -> float:
        return cost(self.sampler.ladder, level)

    def _is_affordable(self, k: int) -> bool:
        try:
            return k <= MAX_K and FEWEST_PATHS * self._cost(self._pair(k)) < MOST_WORK / 100
        except SettingError:  # too many jumps, or no cutoff that matches
            return False

    @property
    def _next_finest(self) -> int:
        return self._telling_k(self.finest + 1)

    def _pilot(self, levels: list[Level]) -> dict[Level, float]:
        return {
            level: float(np.clip(_PILOT_WORK / self._cost(level), FEWEST_PATHS, _PILOT_PATHS))
            for level in levels
            if not self.sampler.paths(level)
        }

    def telescope(self, index: int) -> Telescope:
        moments = [self.sampler.moments[level] for level in self.levels]
        return Telescope(moments, index, self.rates[index])

    def wanted(self) -> dict[Level, float]:
        """The paths for the next round. None are wanted once it has ended, well or not."""
        pairs = [
            self._pair(k) for k in range(max(self.finest - 7, self.first or 0) + 1, self.finest + 1)
        ]
        if pilot := self._pilot(pairs):
            return pilot
        if self._must_start_finer():
            self.finest = self._next_finest
            return self.wanted()
        self.first = self._best_first()
        levels = self.levels
        if pilot := self._pilot(levels):
            return pilot
        have = np.array([self.sampler.paths(level) for level in levels], float)
        costs = np.array([self._cost(level) for level in levels])
        with np.errstate(all="ignore"):
            needs = [self._need(i, have, costs) for i in range(len(self.study.quantities))]
        self.caveats = [need.caveat for need in needs]
        if any(need.finer for need in needs):
            self.finest = self._next_finest
            return self.wanted()
        wanted = np.max([need.paths for need in needs], axis=0)
        # No level runs ahead of the two that measure the bias: a finer one would change the plan.
        share = (_LAST_GROWTH * have[-2:] / np.maximum(wanted[-2:], 1)).min()
        now = np.clip(min(share, 1) * wanted, have, _GROWTH * have)
        self.later_work = float(np.maximum(wanted - now, 0) @ costs)
        return {level: own for level, own, had in zip(levels, now, have, strict=True) if own > had}

    def _fails(self, k: int) -> bool:
        """Whether this grid has paths that are not finite, where the finest has none."""
        moments = self.sampler.moments
        finest = moments[self._pair(self.finest)].failed
        own = [moments.get(level) for level in (Level(self.method, k, False), self._pair(k + 1))]
        return any(((level.failed > 0) & (finest == 0)).any() for level in own if level)

    def _must_start_finer(self) -> bool:
        """A blow-up on the last levels may be the step's fault, which a finer one would mend."""
        failures = self.sampler.moments[self._pair(self.finest)].failed
        fails = (failures.all() and self.finest < _STEADY_K) or self._fails(self.finest - 2)
        return (
            bool(fails) and self.finest < _STEADY_K + 4 and self._is_affordable(self._next_finest)
        )

    def _best_first(self) -> int:
        """The first level with the least work. It never moves down, nor up once it is well paid."""
        moments, last = self.sampler.moments, self.finest - 2
        ks = [k for k in range(self.first or 0, last + 1) if self._pair(k + 1) in moments]
        ks = [k for k in ks if not any(map(self._fails, range(k, last + 1)))] or [last]
        scales = moments[self._pair(self.finest)].deviation[FINE] + 1e-300
        if self.study.tolerance and not self.study.tolerance.is_percentage:
            scales = np.full_like(scales, scales.max())

        def work(first: int) -> float:
            alone, pairs = (
                Level(self.method, first, False),
                map(self._pair, range(first + 1, self.finest + 1)),
            )
            own = moments.get(alone)
            deviation = (
                own.deviation[FINE] if own else moments[self._pair(first + 1)].deviation[COARSE]
            )
            total = deviation * math.sqrt(self._cost(alone))
            for level in pairs:
                total = total + moments[level].deviation[DIFFERENCE] * math.sqrt(self._cost(level))
            return float((total / scales).max()) * (0.85 if first == self.first else 1.0)

        with np.errstate(all="ignore"):
            return min(ks, key=work)

    def _need(self, index: int, have: Floats, costs: Floats) -> Need:
        study, own = self.study, self.telescope(index)
        quantity = study.quantities[index]
        assert study.tolerance
        if any(level.failed[index] for level in own.levels):
            return Need(have, caveat=UNDEFINED)
        search = have.copy()
        search[0] = max(min(_GROWTH * have[0], SEARCH_PATHS, _SEARCH_WORK / costs[0]), have[0])
        can_search = search[0] > 1.2 * have[0]
        if not self.has_variance[index]:
            return Need(np.maximum(have, 2**14 * (costs < 1e5)), caveat=HEAVY_TAIL)
        if not own.spread and self._is_random(index):
            # Coarse levels may be blind to the event, so the finest looks too.
            search[-1] = max(search[0] * costs[0] / costs[-1], have[-1])
            return Need(search) if can_search else Need(have, caveat=NEVER_SEEN)
        if study.tolerance.is_percentage and abs(own.value) <= 4 * own.se:
            scale = min(4.0, _SEARCH_WORK / float(have @ costs), SEARCH_PATHS / float(have[0]))
            return Need(scale * have) if scale > 1.2 and own.se else Need(have, caveat=NEAR_ZERO)
        tolerance = study.tolerance.around(own.value)
        # A low rate may be a fluke of few paths, so those for the expected one come first.
        wanted = own.wanted_paths(tolerance, costs, max(own.rate, own.expected_rate))
        if not (is_tentative := (wanted > have).any()):
            wanted = own.wanted_paths(tolerance, costs, own.rate)
        is_blind = priors.unseen_mean(study, quantity, have.max()) > tolerance / 4
        if not (wanted.max() <= MOST_PATHS and wanted @ costs <= MOST_WORK) or self.is_out_of_reach:
            # Unstable levels have a huge variance, which a finer first level escapes.
            is_wild = own.deviations[1] > 3 * np.abs(own.levels[-1].deviation[FINE, index])
            is_wild |= own.deviations[-1] > own.levels[-1].deviation[FINE, index] / 2
            is_hopeful = (
                is_wild and self.finest < _STEADY_K and self._is_affordable(self._next_finest)
            )
            return Need(have, finer=True) if is_hopeful else Need(have, caveat=LIMIT)
        if own.has_heavy_tail and not can_search:
            return Need(have, caveat=HEAVY_TAIL)

        # The bias is judged once the finest corrections are well known, or are plainly large.
        margin = 2.5 * own.ses[-2:].max() / (2**own.rate - 1) * (wanted[-2:] > have[-2:]).any()
        if own.bias - margin > BIAS_SHARE * tolerance:
            caveat = self._why_no_finer(own, tolerance)
            if not (caveat == BIAS and is_tentative and math.isfinite(own.bias)):
                return Need(have, finer=not caveat, caveat=caveat)
        if (wanted > have).any():
            return Need(wanted)
        if is_blind or own.may_have_heavy_tail or have[0] < _EVENTS * own.kurtoses[0]:
            if can_search:
                return Need(search if is_blind else np.minimum(search, 4 * have))
            return Need(have, caveat=NEVER_SEEN if is_blind else HEAVY_TAIL)
        return Need(have)

    def _is_random(self, index: int) -> bool:
        sde = self.study.sde
        has_noise = sde.has_diffusion or sde.random_start or any(self.study.measure)
        return bool(has_noise and self.study.quantities[index].expression.variables)

    def _why_no_finer(self, own: Telescope, tolerance: float) -> str:
        needed = self.finest + math.log2(own.bias / (BIAS_SHARE * tolerance)) / own.rate
        if self.finest >= self._patience and needed > MAX_K + 2:
            return BIAS if own.rate < 0.3 else LIMIT
        return "" if self._is_affordable(self._next_finest) else LIMIT
