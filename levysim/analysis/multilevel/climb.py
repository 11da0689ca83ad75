"""One method's way to the tolerance, round by round.

Each round first makes sure of the judges, the two finest pairs, and chooses the sum beneath them
(`choice`). Then it asks what each quantity needs (`diagnosis`), and either refines the grids or
draws more paths (`allocation`). Every decision depends on the samples alone, so a resumed run
retraces the first one.
"""

import numpy as np

from levysim.analysis.multilevel import allocation
from levysim.analysis.multilevel.allocation import Paths
from levysim.analysis.multilevel.choice import LevelChooser
from levysim.analysis.multilevel.diagnosis import (
    BIAS,
    UNDEFINED,
    Diagnosis,
    Need,
    working_tolerance,
)
from levysim.analysis.multilevel.survey import Span, Survey
from levysim.analysis.multilevel.telescope import Telescope
from levysim.runs.levels import Sampler
from levysim.study.ladder import Level

_GROWTH = 16  # of a level's paths in one round, so that a poor first guess costs little
_JUDGES_GROWTH = 4  # less, since each round may show that they must be replaced


class Climb:
    def __init__(self, sampler: Sampler, method: int) -> None:
        self.sampler, self.method, self.study = sampler, method, sampler.ladder.study
        self.survey = Survey(sampler, method)
        self.chooser = LevelChooser(self.survey)
        self.caveats = [""] * len(self.study.quantities)
        self.later_work: float | None = None  # in ns, after the paths that were last wanted
        self._search_work = [0.0] * len(self.study.quantities)
        self._searching: list[int] = []  # the quantities that the last paths were a search for
        self._work_counted = 0.0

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
        """The paths for the next round. None are wanted once it has ended, well or not."""
        chooser = self.chooser
        self._count_the_search()
        with np.errstate(all="ignore"):
            while True:
                if pilots := chooser.find_judges() or chooser.choose_sum(self._tolerances()):
                    return dict.fromkeys(pilots, 1)
                needs = self._needs()
                if not any(need.finer for need in needs.values()):
                    break
                chooser.refine()
        for quantity, need in needs.items():
            self.caveats[quantity] = need.caveat
        for quantity in chooser.given_up:
            self.caveats[quantity] = UNDEFINED if self.failing_level(quantity) else BIAS
        return self._first_part_of(allocation.most(*(need.paths for need in needs.values())))

    def _count_the_search(self) -> None:
        work = self.survey.work_done
        for quantity in self._searching:
            self._search_work[quantity] += work - self._work_counted
        self._work_counted = work

    def _needs(self) -> dict[int, Need]:
        found = {q: Diagnosis(self.chooser, q, self._search_work[q]) for q in self.chooser.live}
        self._searching = [q for q, diagnosis in found.items() if diagnosis.is_searching]
        return {quantity: diagnosis.need() for quantity, diagnosis in found.items()}

    def _tolerances(self) -> dict[int, float]:
        """By quantity, from the levels so far, as far as they are still sound."""
        chooser, asked = self.chooser, self.study.tolerance
        assert asked
        span, lowest = chooser.span, chooser.lowest_first()
        if span.first < lowest or any(self.survey.fails(self.levels[0], q) for q in chooser.live):
            span = Span(lowest, span.judge, span.judge)
        found = {q: working_tolerance(self.survey.telescope(span, q), asked) for q in chooser.live}
        return {quantity: tolerance for quantity, tolerance in found.items() if tolerance}

    def _first_part_of(self, wanted: Paths) -> Paths:
        """No level runs ahead of the judges, since a finer grid would change the plan."""
        have, judge = self.sampler.paths, self.chooser.span.judge
        judges = (self.survey.pair(k) for k in (judge - 1, judge))
        shares = (_JUDGES_GROWTH * have(level) / max(wanted.get(level, 0), 1) for level in judges)
        share = min(1.0, *shares)
        now = {level: min(share * count, _GROWTH * have(level)) for level, count in wanted.items()}
        self.later_work = self.survey.work_left(wanted) - self.survey.work_left(now)
        return {level: count for level, count in now.items() if count > have(level)}
