"""Choosing the levels: judges that resolve the equation, and the cheapest sum beneath them.

The judges start at the least k that the equation allows (`priors`), and only ever move up: here
until their grids agree on the paths (`resolution`), and by `refine` while the bias is too large.
The first level is free, since the sum has the same mean wherever it starts. A coarser one makes
its many paths cheaper, but adds a correction. So it is chosen anew in each round, by the work left.
"""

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
_MOST_PILOT_WORK = MOST_WORK / 100  # a level needs many times its pilot's paths
PLANNING_WORK = 0.3e9  # ns: less work than this is not worth planning another level for
_TRIAL_WORK = 0.02e9  # ns, to fit the controls of another first level

# Pairs that cannot judge may do so on finer grids, or never. These say how long to go on trying.
_K_FOR_RARE_FAILURES = 14  # if a few paths fail, which is likely the quantity's own fault
_K_FOR_FAILURES = 18  # if most do, as under a step that is unstable
_K_FOR_RESOLVING = 22  # if none fails, but the grids disagree
_FEWEST_RETRIES = 2  # levels past the least judge, however fine that is
_MOST_SCOUTING_WORK = 10e9  # ns, of one such pilot

_USUAL_PAIRS = 5  # in the cheapest sum, for options whose first level has a control
_LEAD = 2  # halvings from the judge to a grid that stands alone
_NOISY = 0.35  # share of the deviation that a correction needs before that grid can pay
# Predicted work is noisy. So other levels must promise to leave less than this share of it.
_CLEARLY_LESS = 0.85
_CLEARLY_LESS_ALONE = 0.5  # a grid alone has no use for the paths of the sum so far


class LevelChooser:
    """Holds the `span` of one method's levels.

    `find_judges` and `choose_sum` return the levels whose pilots they need before they can go on.
    They are called again once those are sampled, and return none when they are done.
    """

    def __init__(self, survey: Survey, first_judge: int = 0) -> None:
        """`first_judge` is that of an earlier climb of this equation, if there was one."""
        self.survey = survey
        study = survey.study
        # The first k, from a given one on, whose corrections can show the cutting's bias.
        self._telling_k = cache(
            partial(priors.next_telling_k, survey.sampler.ladder, survey.method)
        )
        least = self._telling_k(priors.least_judge_k(study, study.methods[survey.method]))
        # If so, the coarsest grids give a rough value, and every quantity gets a caveat.
        self.is_out_of_reach = not self._is_affordable(least)
        self.least_judge = priors.FEWEST_K if self.is_out_of_reach else least
        self.first_judge = max(self.least_judge, first_judge)  # the least that resolves it
        self.span = Span(_beneath(self.first_judge), self.first_judge, self.first_judge)
        self.given_up: dict[int, int] = {}  # quantities that no pair resolves, and the last k tried

    @property
    def live(self) -> list[int]:
        """The quantities that have not been given up."""
        return [q for q in range(len(self.survey.watches)) if q not in self.given_up]

    def _is_affordable(self, k: int, work: float = _MOST_PILOT_WORK) -> bool:
        """Whether the smallest pilot of this pair takes less than `work`."""
        try:
            return k <= MAX_K and FEWEST_PATHS * self.survey.cost(self.survey.pair(k)) < work
        except SettingError:  # too many jumps, or no cutoff that matches
            return False

    # The judges

    @property
    def can_refine(self) -> bool:
        return self._is_affordable(self._telling_k(self.span.judge + 1))

    def refine(self) -> None:
        self._judge_by(self._telling_k(self.span.judge + 1))

    def _judge_by(self, k: int) -> None:
        self.span = Span(first=min(self.span.first, _beneath(k)), finest=k, judge=k)

    def find_judges(self) -> list[Level]:
        """Move up to the least k whose judges resolve every quantity that any pair does."""
        for quantity in self.live:
            k, unsampled = self._scout(quantity)
            if unsampled:
                return unsampled
            # A quantity that was given up must not drag the others along. If there are no others,
            # its finest grids are the best guess.
            should_move = quantity in self.live or not self.live
            if k != self.span.judge and should_move:
                self._judge_by(k)
                self.first_judge = k
                return self.find_judges()  # the quantities before this one must agree
        return []

    def _scout(self, quantity: int) -> tuple[int, list[Level]]:
        """Go up until pairs can judge this quantity, lack samples, or it has to be given up.

        Returns the k reached, and its judges that lack samples.
        """
        k = self.span.judge
        while True:
            unsampled = [pair for pair in self.survey.judges(k) if not self.survey.has(pair)]
            if unsampled or self._can_judge(k, quantity):
                return k, unsampled
            if not self._is_worth_refining(k, quantity):
                self.given_up[quantity] = k
                return k, []
            k = self._telling_k(k + 1)

    def _can_judge(self, k: int, quantity: int) -> bool:
        survey = self.survey
        return all(
            survey.resolves(pair.k, quantity) and survey.is_tame(pair.k, quantity)
            for pair in survey.judges(k)
        )

    def _is_worth_refining(self, k: int, quantity: int) -> bool:
        if k >= max(self._last_k_to_try(k, quantity), self.least_judge + _FEWEST_RETRIES):
            return False
        return self._is_affordable(self._telling_k(k + 1), _MOST_SCOUTING_WORK)

    def _last_k_to_try(self, k: int, quantity: int) -> int:
        """By the reason for which the pairs at k cannot judge."""
        if not self.survey.failing_level(k, quantity):
            return _K_FOR_RESOLVING
        finest = self.survey.summary(self.survey.pair(k))
        most_fail = finest.moments.failed[quantity] > finest.paths / 2
        return _K_FOR_FAILURES if most_fail else _K_FOR_RARE_FAILURES

    # The sum

    def choose_sum(self, tolerances: Mapping[int, float]) -> list[Level]:
        """Move to the levels with the least work left, for these tolerances by quantity."""
        survey = self.survey
        lowest = self.lowest_first()
        works = {span: self._work_left(span, tolerances) for span in self._candidates(lowest)}
        self.span = min(works, key=lambda span: self._handicapped(span, works[span]))

        # If the lowest start is the cheapest, a lower one may be cheaper still. Its pair must tell.
        cheapest = min(works, key=lambda span: works[span])
        next_pair = survey.pair(lowest)
        could_start_lower = cheapest.first == lowest and lowest > 0 and not survey.has(next_pair)
        if could_start_lower and works[cheapest] > PLANNING_WORK:
            return [next_pair]
        return [level for level in survey.levels(self.span) if not survey.has(level)]

    def guess_sum(self) -> list[Level]:
        """Until a first level has tried its controls, nobody knows what any will cost."""
        first = max(self.lowest_first(), self.span.judge - _USUAL_PAIRS)
        self.span = self.span._replace(first=first)
        return [self.survey.alone(first)]

    def lowest_first(self) -> int:
        """The coarsest grid from which on all pairs are tame."""
        first = _beneath(self.span.judge)
        while self.live and all(self.survey.is_tame(first, quantity) for quantity in self.live):
            first -= 1
        return first

    def _candidates(self, lowest: int) -> Iterator[Span]:
        judge = self.span.judge
        for first in range(lowest, _beneath(judge) + 1):
            yield Span(first=first, finest=judge, judge=judge)
        # Where corrections vary nearly as much as the quantity, it costs most to measure the bias.
        # A finer grid alone has less of it, and so needs it less precisely.
        finer = self.survey.alone(judge + _LEAD)
        is_sound = not any(self.survey.fails(finer, quantity) for quantity in self.live)
        if is_sound and self._has_noisy_corrections() and self._is_affordable(finer.k):
            yield Span(first=finer.k, finest=finer.k, judge=judge)

    def _has_noisy_corrections(self) -> bool:
        deviations = self.survey.summary(self.survey.pair(self.span.judge)).moments.deviation
        return any(deviations[DIFFERENCE, q] > _NOISY * deviations[FINE, q] for q in self.live)

    def _work_left(self, span: Span, tolerances: Mapping[int, float]) -> float:
        requests = []
        for quantity, tolerance in tolerances.items():
            telescope = self.survey.telescope(span, quantity)
            paths = allocation.for_the_tolerance(telescope, tolerance, telescope.expected_rate)
            requests.append(paths)
        work = self.survey.work_left(allocation.most(*requests))
        is_tried = self.survey.alone(span.first) in self.survey.sampler.controls
        needs_a_trial = self.survey.has_bases and not is_tried
        return work + (_TRIAL_WORK if needs_a_trial else 0.0)

    def _handicapped(self, span: Span, work: float) -> float:
        """The work, raised for any span but the present one, so that the choice does not waver."""
        if span == self.span:
            return work
        is_alone = span.first == span.finest
        share = _CLEARLY_LESS_ALONE if is_alone else _CLEARLY_LESS
        return (work + 1) / share  # with the 1, the present span wins where no work is left


def _beneath(judge: int) -> int:
    """The coarsest grid of the two judges, which are the pairs `judge` and `judge` - 1."""
    return judge - 2
