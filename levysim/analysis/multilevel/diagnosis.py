"""What one quantity needs next: more paths, a finer grid, or nothing; or why it cannot be helped.

`Diagnosis.need` goes through a list of checks, each of which takes those before it for granted.
The first that finds something decides. If none does, the quantity needs the paths that
`allocation` gives it, and it is done once it has them.

Sometimes the paths cannot be planned yet, because a rare event, the end of a tail or the sign of
the value has not been seen. Drawing paths to see it is a *search*. It may never succeed, so it has
a budget, and ends in a caveat when that is spent.
"""

import math
from functools import cached_property
from typing import NamedTuple

from levysim.analysis.multilevel import allocation, priors
from levysim.analysis.multilevel.allocation import BIAS_SHARE, BLIND_SHARES, Paths
from levysim.analysis.multilevel.choice import MOST_WORK, PLANNING_WORK, LevelChooser
from levysim.analysis.multilevel.tail import Tail, fitted_tail, is_known_to_be_light
from levysim.analysis.multilevel.tolerance import DISTINCT, is_indistinct, working_tolerance
from levysim.runs.moments import DIFFERENCE, FINE
from levysim.study.ladder import Level
from levysim.study.settings import MAX_K

# The caveats, which docs/expectations.md explains.
UNDEFINED = "undefined"
HEAVY_TAIL = "heavy-tail"
NEVER_SEEN = "never-seen"
BIAS = "bias"
LIMIT = "limit"
NEAR_ZERO = "near-zero"
CAP = "cap"

# The budgets are judgements: larger ones would answer more problems, and refuse the rest later.
MOST_PATHS = 10**10  # on one level
SEARCH_WORK = 20e9  # ns, for all searches of one quantity
_TAIL_SEARCH_SHARE = 1 / 2  # of that, which a tail may use; the rest is left for an event or a sign
_TAIL_GROWTH = 4  # of the paths, from one look at the tail to the next
_ROUGH_PATHS = 2**14  # on each level, for a value that will have no interval
_ROUGH_WORK = 2e9  # ns: the most that those may cost
_HOPELESS_WORK = 600e9  # ns that a value would need, even if it were nearly distinct from 0

# Corrections often fall only once the grids are fine enough. So grids are refined with no sign of
# progress until all three of these are passed.
_PATIENCE_K = 12
_PATIENCE_LEVELS = 4  # past the first judge that resolved the equation
_PATIENCE_WORK = 2e9  # ns
_SPARE_LEVELS = 2  # by which the k that a bias needs may pass MAX_K, since that forecast is rough
_STALLED_RATE = 0.3  # below it, the corrections are to blame and not the tolerance

# A correction's deviation over that of the values. Two independent grids would give sqrt(2).
_WILD = 1.5
_FAR_OUT = 2 * _WILD  # the same beside another level, whose paths may have met less
# From this share of an error, what the paths may have missed counts as its cause. In squares that
# is 1/16. A smaller share would start searches that hardly change the answer.
_TELLING_SHARE = 1 / 4
_ROUNDING = 1e-9  # share by which an error may pass the tolerance that it was planned to equal


class Need(NamedTuple):
    paths: Paths  # that each level should have in all
    finer: bool = False
    caveat: str = ""  # why it cannot have its tolerance


_NOTHING = Need({})
_FINER_GRIDS = Need({}, finer=True)


def _give_up(caveat: str) -> Need:
    return Need({}, caveat=caveat)


class Diagnosis:
    """Of one quantity, from the samples of one round."""

    def __init__(self, chooser: LevelChooser, quantity: int, search_work: float) -> None:
        """`search_work` has gone into this quantity while it `is_searching`."""
        self.chooser = chooser
        self.survey = chooser.survey
        self.index = quantity
        self.quantity = self.survey.study.quantities[quantity]
        self.telescope = self.survey.telescope(chooser.span, quantity)
        self.search_left = SEARCH_WORK - search_work
        assert self.survey.study.tolerance
        self.asked = self.survey.study.tolerance
        self.tolerance = working_tolerance(self.telescope, self.asked)

    def need(self) -> Need:
        checks = (
            self._if_no_judge_is_affordable,
            self._if_the_jumps_leave_no_variance,
            self._if_the_tail_may_be_heavy,
            self._if_constantly_zero,
            self._if_a_judge_is_wild,
            self._if_the_search_is_over,
            self._if_the_work_is_unbearable,
            self._if_the_bias_is_too_large,
        )
        for check in checks:
            need = check()
            if need is not None:
                return need
        return self._remaining_paths()

    @property
    def is_searching(self) -> bool:
        return self._suspects_the_tail or self._looks_for_a_value

    @property
    def is_plainly_biased(self) -> bool:
        """Whether finer grids are sure to be needed. The first level need not be sampled."""
        is_known = self.tolerance > 0 and not is_indistinct(self.telescope, self.asked)
        if not (is_known and self._has_too_much_bias) or self._is_unbearable:
            return False
        return self._finer_grids_if_they_can_help().finer

    # The checks, in order. Each returns None if it finds nothing.

    def _if_no_judge_is_affordable(self) -> Need | None:
        return _give_up(LIMIT) if self.chooser.is_out_of_reach else None

    def _if_the_jumps_leave_no_variance(self) -> Need | None:
        if priors.has_moment(self.survey.study, self.quantity, 2):
            return None
        # No number of paths would give an interval, so take just enough for a rough value.
        terms = self.telescope.terms
        rough = {term.level: min(_ROUGH_PATHS, _ROUGH_WORK / term.cost) for term in terms}
        return Need(rough, caveat=HEAVY_TAIL)

    def _if_the_tail_may_be_heavy(self) -> Need | None:
        """Search for the tail's end, and give up if it looks heavy to the last."""
        if not self._suspects_the_tail:
            return None
        # The tail may be the step's own. The next grid, on the same noise, then lacks it.
        first = self.telescope.terms[0]
        pair = self.survey.pair(min(first.level.k + 1, self.chooser.span.judge))
        if self._is_wild(pair) and self._may_try_finer_grids:
            return _FINER_GRIDS
        if self.search_left > (1 - _TAIL_SEARCH_SHARE) * SEARCH_WORK:
            paths = _TAIL_GROWTH * first.paths
            at_equal_work = paths * first.cost / self.survey.cost(pair)
            return Need(self._within_the_search({first.level: paths, pair: at_equal_work}))
        return _give_up(HEAVY_TAIL) if self._tail.looks_heavy else None

    def _if_constantly_zero(self) -> Need | None:
        """A share of such a value is a tolerance of 0. Only a finer grid could change it."""
        if self.tolerance:
            return None
        return self._finer_grids_if_they_can_help() if self.telescope.bias else _NOTHING

    def _if_a_judge_is_wild(self) -> Need | None:
        """Leaving it behind is cheaper than averaging it out."""
        return _FINER_GRIDS if self._has_a_wild_judge and self._may_try_finer_grids else None

    def _if_the_search_is_over(self) -> Need | None:
        """That for an event, or else that for the value's sign."""
        if not self._looks_for_a_value:
            return None
        is_spent = self.search_left <= 0
        if self._waits_for_an_event:
            return _give_up(NEVER_SEEN) if is_spent else None
        if not (is_spent or self._is_hopelessly_small):
            return None
        is_a_rare_event = self.telescope.terms[0].blind_se > _TELLING_SHARE * self.telescope.se
        return _give_up(NEVER_SEEN if is_a_rare_event else NEAR_ZERO)

    def _if_the_work_is_unbearable(self) -> Need | None:
        if self._looks_for_a_value:
            return None  # the plan means little yet, and the search has its own budget
        if self._is_unbearable:
            is_a_tail = self._has_a_wild_judge and not self.quantity.is_bounded
            return _give_up(HEAVY_TAIL if is_a_tail else LIMIT)
        return None

    def _if_the_bias_is_too_large(self) -> Need | None:
        if not self._has_too_much_bias:
            return None
        need = self._finer_grids_if_they_can_help()
        if need.caveat == BIAS and self._rate_is_tentative:
            return None  # a rate that looks stalled may be a fluke of few paths
        return need

    def _remaining_paths(self) -> Need:
        paths = self._paths
        if self._looks_for_a_value:
            paths = self._within_the_search(paths)
        if self._work(paths) > 0 or self._meets_the_tolerance:
            return Need(paths)
        return _give_up(LIMIT)  # the paths that it needs have overflowed

    # How many paths would meet the tolerance?

    @cached_property
    def _paths(self) -> Paths:
        """A low rate may be a fluke of few paths, so those for the expected one come first."""
        expected = self._paths_at_the_expected_rate
        return expected if self._work(expected) else self._paths_at(self.telescope.rate)

    @cached_property
    def _paths_at_the_expected_rate(self) -> Paths:
        return self._paths_at(max(self.telescope.rate, self.telescope.expected_rate))

    def _paths_at(self, rate: float) -> Paths:
        return allocation.for_the_tolerance(self.telescope, self.tolerance, rate)

    def _work(self, paths: Paths) -> float:
        return self.survey.work_left(paths)

    @property
    def _is_unbearable(self) -> bool:
        return max(self._paths.values()) > MOST_PATHS or self._work(self._paths) > MOST_WORK

    @property
    def _meets_the_tolerance(self) -> bool:
        error = math.hypot(self.telescope.se, self.telescope.bias)
        return error <= self.asked.around(self.telescope.value) * (1 + _ROUNDING)

    # Do a few paths carry the variance?

    @property
    def _suspects_the_tail(self) -> bool:
        sde = self.survey.study.sde
        return self._tail.may_be_heavy and not is_known_to_be_light(sde, self.quantity)

    @cached_property
    def _tail(self) -> Tail:
        """Only the first level is tested. Finer grids are assumed to have no heavier tail."""
        first = self.telescope.terms[0]
        largest = self.survey.summary(first.level).moments.largest
        return fitted_tail(first, largest[:, self.index])

    @property
    def _has_a_wild_judge(self) -> bool:
        """Rare paths that a coarse step throws far can make a judge cost more than all the rest."""
        first = self.telescope.terms[0]
        widest = max(judge.raw_deviation for judge in self.telescope.judges)
        is_far_out = first.raw_deviation > 0 and widest > _FAR_OUT * first.raw_deviation
        return is_far_out and self._work(self._paths) > PLANNING_WORK

    def _is_wild(self, pair: Level) -> bool:
        deviations = self.survey.summary(pair).moments.deviation[:, self.index]
        return bool(deviations[FINE] > 0 and deviations[DIFFERENCE] > _WILD * deviations[FINE])

    # Has the value been seen at all?

    @property
    def _looks_for_a_value(self) -> bool:
        return self._waits_for_an_event or is_indistinct(self.telescope, self.asked)

    @cached_property
    def _waits_for_an_event(self) -> bool:
        """Whether much of the error is from something that the first level has never seen."""
        if self.search_left <= 0 and self._can_outweigh_the_unseen:
            return False  # the budget has gone into other levels, or into ordinary paths
        first = self.telescope.terms[0]
        # Controls lower the standard error, and that must not make an event seem to matter more.
        se = max(self.telescope.se, first.raw_deviation / math.sqrt(first.paths))
        allowed = max(_TELLING_SHARE * se, max(BLIND_SHARES) * self.tolerance)
        return self._unseen_se(first.paths) > allowed

    @property
    def _can_outweigh_the_unseen(self) -> bool:
        """With the paths that the variance needs anyway, and those that one search pays for."""
        if not self.tolerance or is_indistinct(self.telescope, self.asked):
            return False
        first = self.telescope.terms[0]
        anyway = allocation.for_the_variance(self.telescope, self.tolerance)[first.level]
        paths = anyway + SEARCH_WORK / first.cost
        return self._unseen_se(paths) <= max(BLIND_SHARES) * self.tolerance

    def _unseen_se(self, paths: float) -> float:
        """What the worst event that the first level has never seen adds, with so many paths."""
        spots = self.telescope.terms[0].blind_spots
        events = (spot for spot in spots if spot.is_known and not spot.seen)
        return max((event.se(paths) for event in events), default=0.0)

    @property
    def _is_hopelessly_small(self) -> bool:
        """Whether even the largest value that still passes for 0 would take too much work."""
        largest_value = DISTINCT * self.telescope.se + self.telescope.bias
        paths = allocation.for_the_variance(self.telescope, self.asked.around(largest_value))
        return self._work(paths) > _HOPELESS_WORK

    def _within_the_search(self, paths: Paths) -> Paths:
        """As large a share of the missing paths as the search can still pay for."""
        have = self.survey.sampler.paths
        share = min(self.search_left / max(self._work(paths), 1.0), 1.0)
        return {
            level: have(level) + share * (count - have(level)) for level, count in paths.items()
        }

    # Is the bias small enough, and would finer grids help?

    @property
    def _has_too_much_bias(self) -> bool:
        """It is judged once the judges have their paths, or before that if it is plainly large."""
        telescope = self.telescope
        lack_paths = any(self._paths[judge.level] > judge.paths for judge in telescope.judges)
        bias = telescope.plain_bias if lack_paths else telescope.bias
        return bias > BIAS_SHARE * self.tolerance

    @property
    def _rate_is_tentative(self) -> bool:
        return self._work(self._paths_at_the_expected_rate) > 0 and self.telescope.bias < math.inf

    @property
    def _patience(self) -> int:
        """The k up to which grids are refined with no sign of progress."""
        return max(_PATIENCE_K, self.chooser.first_judge + _PATIENCE_LEVELS)

    @property
    def _may_try_finer_grids(self) -> bool:
        return self.chooser.span.judge < self._patience and self.chooser.can_refine

    @property
    def _k_for_the_bias(self) -> float:
        """Where it would be small enough, if it went on falling at its rate."""
        excess = self.telescope.bias / (BIAS_SHARE * self.tolerance) if self.tolerance else math.inf
        return self.chooser.span.judge + math.log2(excess) / self.telescope.rate

    def _finer_grids_if_they_can_help(self) -> Need:
        is_out_of_patience = (
            self.chooser.span.judge >= self._patience and self.survey.work_done > _PATIENCE_WORK
        )
        if is_out_of_patience and self._k_for_the_bias > MAX_K + _SPARE_LEVELS:
            return _give_up(BIAS if self.telescope.rate < _STALLED_RATE else LIMIT)
        return _FINER_GRIDS if self.chooser.can_refine else _give_up(LIMIT)
