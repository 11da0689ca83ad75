"""Choosing the levels: judges that resolve the equation, and the cheapest sum beneath them."""

from collections.abc import Iterator, Mapping
from functools import cache, partial

from levysim.analysis.multilevel import allocation, priors
from levysim.analysis.multilevel.survey import Span, Survey
from levysim.errors import SettingError
from levysim.runs.levels import FEWEST_PATHS
from levysim.runs.moments import DIFFERENCE, FINE
from levysim.study.ladder import Level
from levysim.study.settings import MAX_K

MOST_WORK = 24 * 3600e9  # ns: a day of one core
_MOST_PILOT_WORK = MOST_WORK / 100
# Finer grids are tried up to these k: if a few paths fail, if most do, and if the grids disagree.
_K_FOR_RARE_FAILURES, _K_FOR_FAILURES, _K_FOR_RESOLVING = 14, 18, 22
_MOST_SCOUTING_WORK = 10e9  # ns, of one pilot
_LEAD = 2  # halvings from the judge to a grid that stands alone
_NOISY = 0.35  # share of the deviation that a correction needs before that grid can pay
PLANNING_WORK = 0.3e9  # ns: less work than this is not worth planning another level for
# Predicted work is noisy. So other levels must promise to leave less than this share of it.
_CLEARLY_LESS, _CLEARLY_LESS_ALONE = 0.85, 0.5


class LevelChooser:
    """Its methods return the levels whose pilots they need before they can go on."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        study, ladder = survey.study, survey.sampler.ladder
        self._telling_k = cache(partial(priors.next_telling_k, ladder, survey.method))
        least = self._telling_k(priors.least_judge_k(study, study.methods[survey.method]))
        self.is_out_of_reach = not self._is_affordable(least)
        self.least_judge = priors.FEWEST_K if self.is_out_of_reach else least
        self.span = Span(self.least_judge - 2, self.least_judge, self.least_judge)
        self.first_judge = self.least_judge  # the least that resolves the equation
        self.given_up: dict[int, int] = {}  # quantities that no pair resolves, and the last k tried

    def _is_affordable(self, k: int, work: float = _MOST_PILOT_WORK) -> bool:
        try:
            return k <= MAX_K and FEWEST_PATHS * self.survey.cost(self.survey.pair(k)) < work
        except SettingError:  # too many jumps, or no cutoff that matches
            return False

    @property
    def can_refine(self) -> bool:
        return self._is_affordable(self._telling_k(self.span.judge + 1))

    def refine(self) -> None:
        self._judge_by(self._telling_k(self.span.judge + 1))

    def _judge_by(self, k: int) -> None:
        self.span = Span(min(self.span.first, k - 2), k, k)

    @property
    def live(self) -> list[int]:
        """The quantities that have not been given up."""
        return [q for q in range(len(self.survey.watches)) if q not in self.given_up]

    def find_judges(self) -> list[Level]:
        """The least k whose pair, and the one below, resolve every quantity that any pair does."""
        for quantity in self.live:
            k = self.span.judge
            while True:
                pairs = [self.survey.pair(k - 1), self.survey.pair(k)]
                if missing := [pair for pair in pairs if not self.survey.has(pair)]:
                    return missing
                if self._can_judge(k, quantity):
                    break
                if not self._is_worth_refining(k, quantity):
                    self.given_up[quantity] = k
                    break
                k = self._telling_k(k + 1)
            is_the_best_guess = not self.live
            if k != self.span.judge and (quantity in self.live or is_the_best_guess):
                self._judge_by(k)
                self.first_judge = k
                return self.find_judges()  # the quantities before this one must agree
        return []

    def _can_judge(self, k: int, quantity: int) -> bool:
        survey = self.survey
        return all(survey.resolves(j, quantity) and survey.is_tame(j, quantity) for j in (k - 1, k))

    def _is_worth_refining(self, k: int, quantity: int) -> bool:
        survey, patience = self.survey, _K_FOR_RESOLVING
        if survey.failing_level(k, quantity):
            finest = survey.summary(survey.pair(k))
            most_fail = finest.moments.failed[quantity] > finest.paths / 2
            patience = _K_FOR_FAILURES if most_fail else _K_FOR_RARE_FAILURES
        has_patience = k < max(patience, self.least_judge + 2)
        return has_patience and self._is_affordable(self._telling_k(k + 1), _MOST_SCOUTING_WORK)

    def choose_sum(self, tolerances: Mapping[int, float]) -> list[Level]:
        """The levels with the least work left, for these tolerances by quantity."""
        survey, lowest = self.survey, self.lowest_first()
        works = {span: self._work_left(span, tolerances) for span in self._candidates(lowest)}

        def handicapped(span: Span) -> float:
            if span == self.span:
                return works[span]
            is_alone = span.first == span.finest
            return (works[span] + 1) / (_CLEARLY_LESS_ALONE if is_alone else _CLEARLY_LESS)

        self.span = best = min(works, key=handicapped)
        cheapest = min(works, key=works.__getitem__)
        could_start_lower = cheapest.first == lowest > 0 and not survey.has(survey.pair(lowest))
        if could_start_lower and works[cheapest] > PLANNING_WORK:
            return [survey.pair(lowest)]
        return [level for level in survey.levels(best) if not survey.has(level)]

    def lowest_first(self) -> int:
        """The coarsest grid from which on all pairs are tame."""
        first = self.span.judge - 2
        while self.live and all(self.survey.is_tame(first, quantity) for quantity in self.live):
            first -= 1
        return first

    def _candidates(self, lowest: int) -> Iterator[Span]:
        judge = self.span.judge
        for first in range(lowest, judge - 1):
            yield Span(first, judge, judge)
        # Where corrections vary nearly as much as the quantity, it costs most to measure the bias.
        # A finer grid alone has less of it, and so needs it less precisely.
        finer = self.survey.alone(judge + _LEAD)
        is_sound = not any(self.survey.fails(finer, quantity) for quantity in self.live)
        if is_sound and self._has_noisy_corrections() and self._is_affordable(finer.k):
            yield Span(finer.k, finer.k, judge)

    def _has_noisy_corrections(self) -> bool:
        deviations = self.survey.summary(self.survey.pair(self.span.judge)).moments.deviation
        return any(deviations[DIFFERENCE, q] > _NOISY * deviations[FINE, q] for q in self.live)

    def _work_left(self, span: Span, tolerances: Mapping[int, float]) -> float:
        plans = []
        for quantity, tolerance in tolerances.items():
            telescope = self.survey.telescope(span, quantity)
            plans.append(
                allocation.for_the_tolerance(telescope, tolerance, telescope.expected_rate)
            )
        return self.survey.work_left(allocation.most(*plans))
