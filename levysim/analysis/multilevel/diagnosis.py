"""What one quantity needs next: more paths, a finer grid, or nothing; or why it cannot be helped.

The questions come in order, since each takes the one before for granted: has the quantity a
variance, can its value be told from 0, is the work bearable, and is the bias small enough?
"""

import math
from functools import cached_property
from typing import NamedTuple

from levysim.analysis.multilevel import allocation, priors
from levysim.analysis.multilevel.allocation import BIAS_SCORE, BIAS_SHARE, Paths
from levysim.analysis.multilevel.choice import MOST_WORK, PLANNING_WORK, LevelChooser
from levysim.analysis.multilevel.telescope import Telescope
from levysim.analysis.strong.caveats.heavy_tail import CRITICAL_SHAPE, shape_of_the_largest
from levysim.runs.moments import DIFFERENCE, FINE
from levysim.study.ladder import Level
from levysim.study.settings import MAX_K, Tolerance

UNDEFINED, HEAVY_TAIL, NEVER_SEEN = "undefined", "heavy-tail", "never-seen"
BIAS, LIMIT, NEAR_ZERO = "bias", "limit", "near-zero"

MOST_PATHS = 10**10  # on one level
SEARCH_WORK = 20e9  # ns, in which a rare event, a tail's end or a value's sign is looked for
_TAIL_GROWTH = 4  # from one look at the tail to the next
_SHAPE_DOUBT = 1.5  # over the root of their number: the standard error of the largest values' shape
_TAIL_SHARE = 1 / 5  # of the standard error, which the largest value makes if there is no variance
_ROUGH_PATHS, _ROUGH_WORK = 2**14, 2e9  # for a value that will have no interval
_DISTINCT = 4  # standard errors, from which a value has a sign
_HOPELESS_WORK = 600e9  # ns that a value would need, even if it were nearly distinct from 0
_PATIENCE_K, _PATIENCE_LEVELS = 12, 4  # corrections may fail to fall up to k, and past the least
_PATIENCE_WORK = 2e9  # ns: and beyond, for as long as that costs next to nothing
_WILD = 1.5  # times the values' deviation: more than two independent grids would give
_FAR_OUT = 2 * _WILD  # the same beside another level, whose paths may have met less
_STALLED = 0.3  # a rate


class Need(NamedTuple):
    paths: Paths
    finer: bool = False
    caveat: str = ""  # why it cannot have its tolerance


def _known_bias(telescope: Telescope) -> float:
    """0 while the corrections still grow, and so give no figure."""
    return telescope.bias if math.isfinite(telescope.bias) else 0.0


def is_indistinct(telescope: Telescope, asked: Tolerance) -> bool:
    """Whether the tolerance is a share of a value that may be 0."""
    reach = _DISTINCT * telescope.se + _known_bias(telescope)
    return asked.is_percentage and abs(telescope.value) <= reach


def working_tolerance(telescope: Telescope, asked: Tolerance) -> float:
    """As a number. While the value may be 0, the aim is to halve its error, if it has any."""
    if is_indistinct(telescope, asked):
        return max(telescope.se, _known_bias(telescope)) / 2
    return asked.around(telescope.value)


class Diagnosis:
    def __init__(self, chooser: LevelChooser, quantity: int, search_work: float) -> None:
        """`search_work` has gone into this quantity while it `is_searching`."""
        self.search_left = SEARCH_WORK - search_work
        self.chooser, self.survey, self.index = chooser, chooser.survey, quantity
        self.quantity = self.survey.study.quantities[quantity]
        self.telescope = self.survey.telescope(chooser.span, quantity)
        assert self.survey.study.tolerance
        self.asked = self.survey.study.tolerance
        self.tolerance = working_tolerance(self.telescope, self.asked)

    def need(self) -> Need:
        if self.chooser.is_out_of_reach:
            return Need({}, caveat=LIMIT)
        if for_the_tail := self._for_the_tail():
            return for_the_tail
        if not self.tolerance:  # a constant 0, which only a finer grid could change
            return self._finer() if self.telescope.bias else Need({})
        if self._has_a_wild_judge and self._may_try_finer_grids:
            return Need({}, finer=True)
        if self._looks_for_a_value:
            if caveat := self._why_the_search_ends():
                return Need({}, caveat=caveat)
        elif max(self._paths.values()) > MOST_PATHS or self._work(self._paths) > MOST_WORK:
            is_a_tail = self._has_a_wild_judge and not self.quantity.is_bounded
            return Need({}, caveat=HEAVY_TAIL if is_a_tail else LIMIT)
        if self._has_too_much_bias():
            finer = self._finer()
            # A rate that looks stalled may be a fluke of few paths.
            if not (finer.caveat == BIAS and self._is_tentative):
                return finer
        paths = self._within_the_search(self._paths) if self._looks_for_a_value else self._paths
        if not self._work(paths) > 0 and not self._meets_the_tolerance:
            return Need({}, caveat=LIMIT)  # the paths that it needs have overflowed
        return Need(paths)

    @property
    def _meets_the_tolerance(self) -> bool:
        error = math.hypot(self.telescope.se, self.telescope.bias)
        return error <= self.asked.around(self.telescope.value) * (1 + 1e-9)

    def _work(self, paths: Paths) -> float:
        return self.survey.work_left(paths)

    def _paths_at(self, rate: float) -> Paths:
        return allocation.for_the_tolerance(self.telescope, self.tolerance, rate)

    @cached_property
    def _paths_at_the_expected_rate(self) -> Paths:
        return self._paths_at(max(self.telescope.rate, self.telescope.expected_rate))

    @property
    def _is_tentative(self) -> bool:
        return self._work(self._paths_at_the_expected_rate) > 0 and self.telescope.bias < math.inf

    @cached_property
    def _paths(self) -> Paths:
        """A low rate may be a fluke of few paths, so those for the expected one come first."""
        expected = self._paths_at_the_expected_rate
        return expected if self._work(expected) else self._paths_at(self.telescope.rate)

    # Has it a variance?

    def _for_the_tail(self) -> Need | None:
        """Only the first level is asked: if the quantity has a variance, so has a correction."""
        first = self.telescope.terms[0]
        if not priors.has_moment(self.survey.study, self.quantity, 2):
            # No number of paths would give an interval, so take just enough for a rough value.
            terms = self.telescope.terms
            rough = {term.level: min(_ROUGH_PATHS, _ROUGH_WORK / term.cost) for term in terms}
            return Need(rough, caveat=HEAVY_TAIL)
        if not self._suspects_the_tail:
            return None
        # The tail may be the step's own. The next grid, on the same noise, then lacks it.
        pair = self.survey.pair(min(first.level.k + 1, self.chooser.span.judge))
        if self._is_wild(pair) and self._may_try_finer_grids:
            return Need({}, finer=True)
        if self.search_left > SEARCH_WORK / 2:
            paths = _TAIL_GROWTH * first.paths
            at_equal_work = paths * first.cost / self.survey.cost(pair)
            return Need(self._within_the_search({first.level: paths, pair: at_equal_work}))
        return Need({}, caveat=HEAVY_TAIL) if self._tail_shape[0] >= CRITICAL_SHAPE else None

    @property
    def _suspects_the_tail(self) -> bool:
        shape, se = self._tail_shape
        return shape + se >= CRITICAL_SHAPE and not self.quantity.is_bounded

    @cached_property
    def _tail_shape(self) -> tuple[float, float]:
        """Pareto's, with its standard error. It is 0 for a tail that adds little variance."""
        first = self.telescope.terms[0]
        count = int(3 * math.sqrt(first.paths))  # as in Pareto-smoothed sampling
        largest = self.survey.summary(first.level).moments.largest[-count:, self.index]
        if largest[-1] <= _TAIL_SHARE * first.deviation * math.sqrt(first.paths):
            return 0.0, 0.0
        return shape_of_the_largest(largest, 1), _SHAPE_DOUBT / math.sqrt(len(largest))

    # Is the work bearable?

    @property
    def _has_a_wild_judge(self) -> bool:
        """Rare paths that a coarse step throws far can make a judge cost more than all the rest."""
        first, judges = self.telescope.terms[0], self.telescope.judges[-2:]
        is_far_out = max(judge.deviation for judge in judges) > _FAR_OUT * first.deviation > 0
        return is_far_out and self._work(self._paths) > PLANNING_WORK

    def _is_wild(self, pair: Level) -> bool:
        deviations = self.survey.summary(pair).moments.deviation[:, self.index]
        return bool(deviations[DIFFERENCE] > _WILD * deviations[FINE] > 0)

    @property
    def _may_try_finer_grids(self) -> bool:
        return self.chooser.span.judge < self._patience and self.chooser.can_refine

    # Is there anything to be seen?

    @cached_property
    def _waits_for_an_event(self) -> bool:
        """Whether most of the error is from something that the first level has never seen."""
        first = self.telescope.terms[0]
        unseen = [spot.se(first.paths) for spot in first.blind_spots if not spot.seen]
        return max(unseen, default=0.0) > max(self.telescope.se / 4, self.tolerance / 4)

    @property
    def is_searching(self) -> bool:
        return self._suspects_the_tail or self._looks_for_a_value

    @property
    def _looks_for_a_value(self) -> bool:
        return self._waits_for_an_event or is_indistinct(self.telescope, self.asked)

    def _why_the_search_ends(self) -> str:
        telescope, is_spent = self.telescope, self.search_left <= 0
        if self._waits_for_an_event:
            return NEVER_SEEN if is_spent else ""
        largest = self.asked.around(_DISTINCT * telescope.se + telescope.bias)
        is_hopeless = self._work(allocation.for_the_variance(telescope, largest)) > _HOPELESS_WORK
        if not (is_spent or is_hopeless):
            return ""
        is_a_rare_event = telescope.terms[0].blind_se > telescope.se / 4
        return NEVER_SEEN if is_a_rare_event else NEAR_ZERO

    def _within_the_search(self, paths: Paths) -> Paths:
        """As large a share of the missing paths as the search can still pay for."""
        have = self.survey.sampler.paths
        share = min(self.search_left / max(self._work(paths), 1.0), 1.0)
        return {
            level: have(level) + share * (count - have(level)) for level, count in paths.items()
        }

    # Is the bias small enough?

    def _has_too_much_bias(self) -> bool:
        """It is judged once the judges are well known, or when it is plainly large."""
        telescope, judges = self.telescope, self.telescope.judges[-2:]
        doubt = 0.0
        if any(self._paths[judge.level] > judge.paths for judge in judges):
            doubt = BIAS_SCORE * telescope.bias_se
        return max(telescope.bias - doubt, telescope.pending) > BIAS_SHARE * self.tolerance

    @property
    def _patience(self) -> int:
        """The k up to which grids are refined with no sign of progress."""
        return max(_PATIENCE_K, self.chooser.first_judge + _PATIENCE_LEVELS)

    def _finer(self) -> Need:
        telescope, judge = self.telescope, self.chooser.span.judge
        if judge >= self._patience and self.survey.work_done > _PATIENCE_WORK:
            excess = telescope.bias / (BIAS_SHARE * self.tolerance) if self.tolerance else math.inf
            if judge + math.log2(excess) / telescope.rate > MAX_K + 2:
                return Need({}, caveat=BIAS if telescope.rate < _STALLED else LIMIT)
        return Need({}, finer=True) if self.chooser.can_refine else Need({}, caveat=LIMIT)
