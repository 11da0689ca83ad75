"""One method's way to the tolerance, round by round.

Nobody knows beforehand how fine the grids must be, or how many paths each level needs. So the
climb starts on coarse grids with few paths. In each round `Climb.wanted` reads the samples so far
(`survey`) and says which paths to draw next:

1. Find the judges: the two finest pairs, which must resolve the equation (`choice`).
2. Choose the cheapest sum: a first grid and the pairs up to the judges, or one grid that is finer
   than they are (`choice`). If this step or the one before needs a level that has no samples, the
   round asks only for its pilot.
3. Ask what each quantity needs (`diagnosis`): finer grids if its bias is too large, more paths if
   its standard error is (`allocation`), or nothing.
4. If any needs finer grids, move the judges up and go back to 1. Otherwise ask for a first part of
   the paths, since what they show may change the plan.

`estimates.climbed` draws those paths and asks again, until none are wanted. Each quantity's
estimated error is then within its tolerance, or a caveat says why not. Every decision depends on
the samples alone, so a resumed run retraces the first one.
"""

import numpy as np

from levysim.analysis.multilevel import allocation, priors
from levysim.analysis.multilevel.allocation import Paths
from levysim.analysis.multilevel.choice import LevelChooser
from levysim.analysis.multilevel.diagnosis import BIAS, UNDEFINED, Diagnosis, Need
from levysim.analysis.multilevel.survey import Span, Survey
from levysim.analysis.multilevel.telescope import Telescope
from levysim.analysis.multilevel.tolerance import working_tolerance
from levysim.runs.sampler import Sampler
from levysim.study.ladder import Level

# The largest factor on a level's paths in one round, so that a poor first guess costs little.
_GROWTH = 16
_JUDGES_GROWTH = 4  # less, since each round may show that they must be replaced
_BESIDE_THE_JUDGES = 1 / 4  # of their work: it adds little, and still keeps pace with them


class Climb:
    """Plans one method's rounds of sampling. `method` and `quantity` are places in the study."""

    def __init__(self, sampler: Sampler, method: int, first_judge: int = 0) -> None:
        self.sampler = sampler
        self.method = method
        self.study = sampler.ladder.study
        self.survey = Survey(sampler, method)
        self.chooser = LevelChooser(self.survey, first_judge)
        self.caveats = ["" for _ in self.study.quantities]
        self.planned: Paths = {}  # in all, for the levels whose paths were last wanted
        # For the progress bar: the work that is planned after the paths that were last wanted.
        self.later_work: float | None = None
        # The work that is left to bring down variances, once the judges are found.
        self.work_ahead = 0.0
        # A search may never succeed, so each quantity has a budget for it. See `diagnosis`.
        self._search_work = [0.0 for _ in self.study.quantities]
        self._searching: list[int] = []  # the quantities that the last paths were a search for
        self._work_charged = 0.0

    @property
    def levels(self) -> list[Level]:
        """Those of the sum."""
        return self.survey.levels(self.chooser.span)

    def telescope(self, quantity: int) -> Telescope:
        return self.survey.telescope(self.chooser.span, quantity)

    def failing_level(self, quantity: int) -> Level | None:
        """The finest on which a quantity that was given up is undefined, if that is the reason."""
        return self.survey.failing_level(self.chooser.given_up[quantity], quantity)

    def wanted(self) -> Paths:
        """The paths that levels should have after the next round. Empty once the climb is over."""
        self._charge_the_searches()
        with np.errstate(all="ignore"):
            while True:
                unsampled = self._choose_levels()
                if unsampled:
                    self.planned = dict.fromkeys(unsampled, 1)
                    return self.planned  # the sampler rounds up to a whole pilot
                needs = self._diagnose()
                if not any(need.finer for need in needs.values()):
                    break
                self.chooser.refine()
        self._record_caveats(needs)
        for_all_quantities = allocation.most(*(need.paths for need in needs.values()))
        part = self._first_part_of(for_all_quantities)
        self.planned = {level: for_all_quantities[level] for level in part}
        return part

    def _charge_the_searches(self) -> None:
        """The last round's work counts in full against each quantity that was searching."""
        work_done = self.survey.work_done
        for quantity in self._searching:
            self._search_work[quantity] += max(work_done - self._work_charged, 0.0)
        self._work_charged = work_done

    def _choose_levels(self) -> list[Level]:
        """Steps 1 and 2. Returns the levels whose pilots they need before they can finish."""
        unsampled = self.chooser.find_judges()
        if unsampled:
            return unsampled
        if self.survey.has_bases and not self.survey.has_a_first:
            unsampled = self.chooser.guess_sum()
        else:
            tolerances = self._tolerances()
            if not self.study.is_sped_up:
                self.work_ahead = self._work_on_noise(tolerances)
            unsampled = self.chooser.choose_sum(tolerances)
        if self._would_be_wasted(unsampled):
            self.chooser.refine()
            return self._choose_levels()
        return unsampled

    def _would_be_wasted(self, unsampled: list[Level]) -> bool:
        """A first level's trial is dear, and the best first level moves up with the judges."""
        if not self.survey.has_bases or all(level.is_pair for level in unsampled):
            return False
        diagnoses = (Diagnosis(self.chooser, quantity, 0.0) for quantity in self.chooser.live)
        return any(diagnosis.is_plainly_biased for diagnosis in diagnoses)

    def _tolerances(self) -> dict[int, float]:
        """As numbers, by quantity. One of 0 is left out, since no paths can be planned for it."""
        asked = self.study.tolerance
        assert asked
        span = self._sound_span()
        tolerances = {}
        for quantity in self.chooser.live:
            tolerance = working_tolerance(self.survey.telescope(span, quantity), asked)
            if tolerance:
                tolerances[quantity] = tolerance
        return tolerances

    def _sound_span(self) -> Span:
        """The levels so far, unless new samples have shown their first grid to be unfit."""
        span = self.chooser.span
        lowest = self.chooser.lowest_first()
        first_fails = any(self.survey.fails(self.levels[0], q) for q in self.chooser.live)
        if span.first < lowest or first_fails:
            return Span(first=lowest, finest=span.judge, judge=span.judge)
        return span

    def _diagnose(self) -> dict[int, Need]:
        """Step 3, by quantity."""
        diagnoses = {
            quantity: Diagnosis(self.chooser, quantity, self._search_work[quantity])
            for quantity in self.chooser.live
        }
        self._searching = [q for q, diagnosis in diagnoses.items() if diagnosis.is_searching]
        return {quantity: diagnosis.need() for quantity, diagnosis in diagnoses.items()}

    def _work_on_noise(self, tolerances: dict[int, float]) -> float:
        """Without that of searches, which no speed-up shortens, and of lost causes."""
        span = self._sound_span()
        requests = []
        for quantity, tolerance in tolerances.items():
            is_lost = self.caveats[quantity] or self.chooser.is_out_of_reach
            has_variance = priors.has_moment(self.study, self.study.quantities[quantity], 2)
            if has_variance and not is_lost and quantity not in self._searching:
                telescope = self.survey.telescope(span, quantity)
                requests.append(allocation.for_the_noise(telescope, tolerance))
        return self.survey.work_left(allocation.most(*requests))

    def _record_caveats(self, needs: dict[int, Need]) -> None:
        for quantity, need in needs.items():
            self.caveats[quantity] = need.caveat
        for quantity in self.chooser.given_up:
            self.caveats[quantity] = UNDEFINED if self.failing_level(quantity) else BIAS

    def _first_part_of(self, wanted: Paths) -> Paths:
        """All requests scaled down to what the judges may grow by, and each capped at _GROWTH.

        No level runs ahead of the judges, since a finer grid would change the plan.
        """
        have = self.sampler.paths
        share = 1.0
        judges = self.survey.judges(self.chooser.span.judge)
        for judge in judges:
            allowed = _JUDGES_GROWTH * have(judge)
            share = min(share, allowed / max(wanted.get(judge, 0), 1))
        part = {level: share * count for level, count in wanted.items()}
        if any(wanted.get(judge, 0) > have(judge) for judge in judges):
            part |= self._beside_the_judges(wanted, part)
        part = {level: min(count, _GROWTH * have(level)) for level, count in part.items()}
        self.later_work = self.survey.work_left(wanted) - self.survey.work_left(part)
        return {level: count for level, count in part.items() if count > have(level)}

    def _beside_the_judges(self, wanted: Paths, part: Paths) -> Paths:
        """For the levels that serve the judges' verdict or fall with it, until that is in.

        Coarser pairs show the rate, and how far grids differ on rare paths. Either may spare the
        judges most of their paths. A grid that stands alone is replaced with its judges. Each gets
        a share of their work.
        """
        judges = self.survey.judges(self.chooser.span.judge)
        their_work = sum(part.get(judge, 0) * self.survey.cost(judge) for judge in judges)
        work = _BESIDE_THE_JUDGES * their_work
        summed = self.levels if len(self.levels) > 1 else []
        beside = {}
        for level, count in wanted.items():
            affordable = min(count, work / self.survey.cost(level))
            if level not in judges:
                beside[level] = max(affordable, part[level]) if level in summed else affordable
        return beside
