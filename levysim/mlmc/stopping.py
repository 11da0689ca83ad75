"""The stopping rule: whether a quantity needs more paths, a finer grid or nothing, or has a caveat.

A quantity has converged only if se² + bias² <= tolerance², the bias is at most half the tolerance,
and every level has the paths that `allocation` asks for. `StoppingRule.need` first goes through the
reasons why that test might mislead, or never be met. Each check takes those before it for granted,
and the first that finds something decides. It is asked anew in each round.

Sometimes the paths cannot be planned yet, because a rare event, the end of a tail or the sign of
the value has not been seen. Drawing paths to see it is a *search*. It may never succeed, so it has
a budget, and ends in a caveat when that is spent. An event that has been seen needs no search.

Two kinds of caveat arise elsewhere. `selection` drops a quantity that no affordable grid resolves,
or that stays undefined. And `caveats` adds `cap` and `lost-jumps` after the last round.
"""

import math
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.diagnostics.moments import why_moment_is_infinite, why_no_standard_error
from levysim.diagnostics.rounding import error_by_rounding
from levysim.diagnostics.tail_index import Tail, fit_largest
from levysim.functionals.linearity import degree_of, slopes_if_linear
from levysim.functionals.quantity import MAX_QUANTITIES, Quantity, restricted
from levysim.messages import Code
from levysim.mlmc import allocation, plateaus
from levysim.mlmc.allocation import ALLOWANCE_SHARES, BIAS_SHARE, Paths
from levysim.mlmc.estimator import DISTINCT, Term, among_many
from levysim.mlmc.levels import Level
from levysim.mlmc.moments import DIFFERENCE, FINE
from levysim.mlmc.rare_events import RareEvent
from levysim.mlmc.selection import MOST_WORK, PLANNING_WORK, LevelSelector
from levysim.mlmc.tolerances import (
    has_too_wide_a_step,
    is_indistinct,
    paths_for_the_step,
    step_bias,
    working_tolerance,
)
from levysim.plan.settings import MAX_K
from levysim.sde.equation import Sde

# Without a variance, the largest value alone makes up much of the standard error. So no shape is
# fitted if it makes less than this share. That is a heuristic: a shape near 1/2 can pass.
_HARMLESS_SHARE = 1 / 5
# The variance of a normal's d-th power comes from sqrt(2 d) deviations out. Up to this d, a pilot's
# paths go that far.
_HIGHEST_KNOWN_DEGREE = 4
_LIGHT_ORDER = 4  # of the moment that a light tail has: with it, a sample's variance settles


# The budgets are judgements: larger ones would answer more problems, and refuse the rest later.
MOST_PATHS = 10**10  # on one level
SEARCH_WORK = 20e9  # ns, for one search
_TAIL_SEARCH_SHARE = 1 / 2  # of that, which a tail may use; the rest is left for an event or a sign
_SEARCH_GROWTH = 4  # of the paths, from one look to the next
_ROUGH_PATHS = 2**14  # on each level, for a value that will have no interval
_ROUGH_WORK = 2e9  # ns: the most that those may cost
# A sample without variance is believed after so many paths, or this work: a second of one core.
_CONSTANT_PATHS = 10**7
_CONSTANT_WORK = 1e9  # ns
_CONSTANT = 1e-12  # of the value: a smaller `std` is rounding
_CONTRADICTION = 5  # standard errors; many, since every round looks at every level
_NARROWER_STEP = 16  # times the work that a derivative is known to need, if it must start again
_HOPELESS_WORK = 600e9  # ns that a value would need, even if it were nearly distinct from 0

# Corrections often fall only once the grids are fine enough. So grids are refined with no sign of
# progress until all three of these are passed.
_PATIENCE_K = 12
_PATIENCE_LEVELS = 4  # past the first pair that resolved the equation
_PATIENCE_WORK = 2e9  # ns
_SPARE_LEVELS = 2  # by which the k that a bias needs may pass MAX_K, since that forecast is rough
_CHEAPER_PAIR = 0.7  # of a pair's variance times its cost, from which the next is worth planning
_STALLED_RATE = 0.3  # below it, the corrections are to blame and not the tolerance

# A correction's `std` over that of the values. Two independent grids would give sqrt(2).
_HIGH_STD = 1.5
_FAR_OUT = 2 * _HIGH_STD  # the same beside another level, whose paths may have met less
# From this share of an error, what the paths may have missed counts as its cause. In squares that
# is 1/16. A smaller share would start searches that hardly change the answer.
_NOTICEABLE_SHARE = 1 / 4
_ROUNDING = 1e-9  # share by which an error may pass the tolerance that it was planned to equal


@lru_cache(maxsize=MAX_QUANTITIES)
def is_known_to_be_light(sde: Sde, quantity: Quantity) -> bool:
    """Tell whether the quantity is bounded, or a low power of a sum of light-tailed noise.

    The sample is then not asked. Rare jumps that fade would pass for a heavy tail: by their age at
    T their remains spread over many decades, and only very many paths show where that ends.
    """
    if quantity.is_bounded:
        return True
    sde = restricted(sde, quantity)
    degree = degree_of(quantity)
    if degree > _HIGHEST_KNOWN_DEGREE or slopes_if_linear(sde) is None or sde.has_random_start:
        return False
    return not why_moment_is_infinite(sde, quantity, _LIGHT_ORDER)


def fitted_tail(term: Term, largest: Floats) -> Tail:
    """Fit the tail to a term's `largest` distances from its median, in ascending order."""
    if largest[-1] <= _HARMLESS_SHARE * term.raw_std * math.sqrt(term.paths):
        return Tail(shape=0.0)
    return fit_largest(largest, int(term.paths))


class Need(NamedTuple):
    paths: Paths  # that each level should have in all
    finer: bool = False
    caveat: Code | None = None  # why it cannot have its tolerance


_FINER_GRIDS = Need({}, finer=True)


def _unmet(caveat: Code) -> Need:
    return Need({}, caveat=caveat)


class StoppingRule:
    """This applies the rule to one quantity, on the samples of one round."""

    def __init__(self, selector: LevelSelector, quantity: int, search_work: float) -> None:
        """`search_work` has gone into this quantity while it was searching."""
        self.selector = selector
        self.stats = selector.stats
        self.index = quantity
        self.quantity = self.stats.study.quantities[quantity]
        self.estimator = self.stats.estimator(selector.span, quantity)
        self.search_left = SEARCH_WORK - search_work
        asked = self.stats.study.tolerance_of(quantity)
        assert asked
        self.asked = asked
        self.tolerance = working_tolerance(self.estimator, self.asked)

    def need(self) -> Need:
        checks = (
            self._if_no_level_is_affordable,
            self._if_rounding_freezes_a_state,
            self._if_the_jumps_leave_no_variance,
            self._if_it_would_hold_up_its_family,
            self._if_the_tail_may_be_heavy,
            self._if_a_far_grid_disagrees,
            self._if_levels_contradict,
            self._if_the_step_is_too_wide,
            self._if_constantly_zero,
            self._if_a_correction_varies_too_much,
            self._if_event_or_sign_is_unseen,
            self._if_the_work_is_unbearable,
            self._if_the_bias_is_too_large,
            self._if_finer_pairs_measure_it_for_less,
        )
        for check in checks:
            need = check()
            if need is not None:
                return need
        return self._remaining_paths()

    @property
    def is_searching(self) -> bool:
        return self._suspects_the_tail or self._awaits_event_or_sign or bool(self._contradicting)

    @property
    def is_plainly_biased(self) -> bool:
        """Finer grids are then sure to be needed. The base level need not be sampled."""
        is_known = self.tolerance > 0 and not is_indistinct(self.estimator, self.asked)
        if not (is_known and self._has_too_much_bias) or self._is_unbearable:
            return False
        return self._finer_grids_if_they_can_help().finer

    # The checks, in order. Each returns None if it finds nothing.

    def _if_no_level_is_affordable(self) -> Need | None:
        return _unmet(Code.OUT_OF_REACH) if self.selector.is_out_of_reach else None

    def _if_rounding_freezes_a_state(self) -> Need | None:
        error = error_by_rounding(self.stats.study.sde, self.quantity, self.selector.span.top_k)
        error *= self.stats.gain
        return _unmet(Code.FROZEN_STATE) if error > _NOTICEABLE_SHARE * self.tolerance else None

    def _if_the_jumps_leave_no_variance(self) -> Need | None:
        if not why_no_standard_error(self.stats.study.sde, self.quantity):
            return None
        # No number of paths would give an interval, so take just enough for a rough value.
        terms = self.estimator.terms
        rough = {term.level: min(_ROUGH_PATHS, _ROUGH_WORK / term.cost) for term in terms}
        return Need(rough, caveat=Code.NO_VARIANCE)

    def _if_it_would_hold_up_its_family(self) -> Need | None:
        """A wide strip has members of every rarity, and a share of some would take hours."""
        estimator = self.estimator
        if not (self.quantity.family and self.asked.is_percentage and self.tolerance):
            return None
        largest_value = abs(estimator.value) + DISTINCT * estimator.se + estimator.bias
        if not math.isfinite(largest_value):
            return None
        paths = allocation.for_the_tolerance(estimator, self.asked.around(largest_value), rate=1.0)
        starts_again = has_too_wide_a_step(estimator, self._whole_tolerance)
        work = self._work(paths) * (_NARROWER_STEP if starts_again else 1)
        if work < SEARCH_WORK or self.selector.needs[self.index]:
            return None
        return _unmet(Code.FAR_OUT_IN_A_FAMILY)

    def _if_the_tail_may_be_heavy(self) -> Need | None:
        """Search for the tail's end, and give up if it looks heavy to the last."""
        if not self._suspects_the_tail:
            return None
        # The tail may be the step's own. The next grid, on the same noise, then lacks it.
        base = self.estimator.terms[0]
        pair = self.stats.pair(min(base.level.k + 1, self.selector.span.finest_k))
        if self._has_high_variance(pair) and self._may_try_finer_grids:
            return _FINER_GRIDS
        if self.search_left > (1 - _TAIL_SEARCH_SHARE) * SEARCH_WORK:
            paths = _SEARCH_GROWTH * base.paths
            at_equal_work = paths * base.cost / self.stats.cost(pair)
            return Need(self._within_the_search({base.level: paths, pair: at_equal_work}))
        return _unmet(Code.HEAVY_ESTIMATE) if self._tail.is_heavy else None

    def _if_a_far_grid_disagrees(self) -> Need | None:
        """The check in `plateaus` was passed, but with far fewer paths than the sum has now."""
        estimator = self.estimator
        error = DISTINCT * estimator.se + estimator.bias + self.tolerance
        std = estimator.terms[0].raw_std
        where = self.stats, self.selector.span.top_k, self.index
        bias = max(estimator.bias, _NOTICEABLE_SHARE * self.tolerance)
        if not (
            plateaus.far_mean_differs(*where, estimator.value, error, std)
            or plateaus.far_correction_exceeds(*where, bias)
        ):
            return None
        return _FINER_GRIDS if self.selector.can_refine else _unmet(Code.LIMIT)

    def _if_levels_contradict(self) -> Need | None:
        """One of two such levels has missed something, so both get more paths."""
        if not self._contradicting:
            return None
        if self.search_left <= 0:
            return _unmet(Code.INCONSISTENT)
        have = self.stats.sampler.paths
        paths = {level: _SEARCH_GROWTH * have(level) for level in self._contradicting}
        return Need(self._within_the_search(paths))

    def _if_the_step_is_too_wide(self) -> Need | None:
        """A derivative then needs another run, and keeps this caveat only if it gets none."""
        is_too_wide = has_too_wide_a_step(self.estimator, self._whole_tolerance)
        return _unmet(Code.NO_DERIVATIVE) if is_too_wide else None

    def _if_constantly_zero(self) -> Need | None:
        """A percentage of a constant 0 is a tolerance of 0. Only a finer grid could change it."""
        if self.tolerance:
            return None
        if self.estimator.bias:
            return self._finer_grids_if_they_can_help()
        return Need(self._paths_for_a_constant)

    def _if_a_correction_varies_too_much(self) -> Need | None:
        """Refining costs less than the paths that would average such a correction out."""
        return (
            _FINER_GRIDS if self._has_a_high_variance_level and self._may_try_finer_grids else None
        )

    def _if_event_or_sign_is_unseen(self) -> Need | None:
        """The search is for an event, or else for the value's sign."""
        if not self._awaits_event_or_sign:
            return None
        is_spent = self.search_left <= 0
        if self._waits_for_an_event:
            return _unmet(Code.NEVER_SEEN) if is_spent else None
        if not (is_spent or self._is_hopelessly_small):
            return None
        base = self.estimator.terms[0]
        is_unseen = not base.raw_std and base.allowance > _NOTICEABLE_SHARE * self.estimator.se
        return _unmet(Code.NEVER_SEEN if is_unseen else Code.NEAR_ZERO)

    def _if_the_work_is_unbearable(self) -> Need | None:
        if self._awaits_event_or_sign:
            return None  # the plan means little yet, and the search has its own budget
        if self._is_unbearable:
            is_light = is_known_to_be_light(self.stats.study.sde, self.quantity)
            is_a_tail = self._has_a_high_variance_level and not is_light
            return _unmet(Code.HEAVY_ESTIMATE if is_a_tail else Code.LIMIT)
        return None

    def _if_the_bias_is_too_large(self) -> Need | None:
        if not self._has_too_much_bias:
            return None
        return self._finer_grids_if_they_can_help()

    def _if_finer_pairs_measure_it_for_less(self) -> Need | None:
        """A derivative's corrections can vary so much on coarse grids that those are the dearer."""
        if not self.estimator.checks or is_indistinct(self.estimator, self.asked):
            return None
        coarser, finer = self.estimator.finest_levels
        work = self._work({coarser.level: self._paths[coarser.level]})
        is_much = work > max(PLANNING_WORK, _NOTICEABLE_SHARE * self._work(self._paths))
        is_cheaper = finer.std**2 * finer.cost < _CHEAPER_PAIR * coarser.std**2 * coarser.cost
        return _FINER_GRIDS if is_much and is_cheaper and self._may_try_finer_grids else None

    def _remaining_paths(self) -> Need:
        paths = allocation.most(self._paths, self._paths_for_a_constant)
        if self._awaits_event_or_sign:
            paths = self._within_the_search(paths)
        if self._work(paths) > 0 or self._meets_the_tolerance:
            return Need(paths)
        if self.estimator.checks:
            return _unmet(Code.NO_DERIVATIVE)  # the step has taken too much of the tolerance
        return _unmet(Code.LIMIT)  # the paths that it needs have overflowed

    # How many paths would meet the tolerance?

    @cached_property
    def _paths(self) -> Paths:
        """A low rate may be a fluke of few paths, so those for the expected one come first."""
        expected = self._paths_at_the_expected_rate
        return expected if self._work(expected) else self._paths_at(self.estimator.rate)

    @cached_property
    def _paths_at_the_expected_rate(self) -> Paths:
        return self._paths_at(max(self.estimator.rate, self.estimator.expected_rate))

    @property
    def _paths_for_a_constant(self) -> Paths:
        """A sample without variance proves little, if the quantity depends on the noise."""
        base = self.estimator.terms[0]
        has_varied = base.raw_std > _CONSTANT * abs(base.mean)
        is_a_number = not self.quantity.expression.variables
        if (
            has_varied
            or is_a_number
            or not restricted(self.stats.study.sde, self.quantity).is_random
        ):
            return {}
        paths = min(_CONSTANT_PATHS, _CONSTANT_WORK / base.cost)
        if self.quantity.is_bounded and self.tolerance:
            any_event = RareEvent(
                self.stats.gain * float(np.ptp(self.quantity.possible_values)), seen=0
            )
            paths = min(paths, any_event.paths_for(self.tolerance, base.paths))
        return {base.level: paths}

    def _paths_at(self, rate: float) -> Paths:
        return allocation.most(
            allocation.for_the_tolerance(self.estimator, self.tolerance, rate),
            paths_for_the_step(self.estimator, self._whole_tolerance),
        )

    @property
    def _whole_tolerance(self) -> float:
        """This includes the part that `tolerance` leaves to the step of a derivative."""
        return max(self.asked.around(self.estimator.value), self.tolerance)

    def _work(self, paths: Paths) -> float:
        return self.stats.work_left(paths)

    @property
    def _is_unbearable(self) -> bool:
        return max(self._paths.values()) > MOST_PATHS or self._work(self._paths) > MOST_WORK

    @property
    def _meets_the_tolerance(self) -> bool:
        error = math.hypot(self.estimator.se, self.estimator.bias + step_bias(self.estimator))
        return error <= self.asked.around(self.estimator.value) * (1 + _ROUNDING)

    @cached_property
    def _contradicting(self) -> list[Level]:
        """These levels of the sum share a grid with a neighbour, and disagree on its mean."""
        found = []
        for lower, upper in pairwise(term.level for term in self.estimator.terms):
            if self.stats.has(lower):
                gap, se = self.stats.mismatch(lower, self.index)
                harmless = _NOTICEABLE_SHARE * self.tolerance + _ROUNDING * abs(
                    self.estimator.value
                )
                if abs(gap) > among_many(_CONTRADICTION, self.stats.comparisons) * se + harmless:
                    found += [lower, upper]
        return found

    # Do a few paths carry the variance?

    @property
    def _suspects_the_tail(self) -> bool:
        sde = self.stats.study.sde
        return self._tail.may_be_heavy and not is_known_to_be_light(sde, self.quantity)

    @cached_property
    def _tail(self) -> Tail:
        """Only the base level is tested. Finer grids are assumed to have no heavier tail."""
        base = self.estimator.terms[0]
        largest = self.stats.summary(base.level).moments.largest
        return fitted_tail(base, largest[:, self.index])

    @property
    def _has_a_high_variance_level(self) -> bool:
        """Rare paths that a coarse step throws far can make a pair cost more than all the rest."""
        base = self.estimator.terms[0]
        widest = max(term.raw_std for term in self.estimator.finest_levels)
        is_far_out = base.raw_std > 0 and widest > _FAR_OUT * base.raw_std
        return is_far_out and self._work(self._paths) > PLANNING_WORK

    def _has_high_variance(self, pair: Level) -> bool:
        deviations = self.stats.summary(pair).moments.std[:, self.index]
        return bool(deviations[FINE] > 0 and deviations[DIFFERENCE] > _HIGH_STD * deviations[FINE])

    # Has the value been seen at all?

    @property
    def _awaits_event_or_sign(self) -> bool:
        return self._waits_for_an_event or is_indistinct(self.estimator, self.asked)

    @cached_property
    def _waits_for_an_event(self) -> bool:
        """Much of the error is then from something that the base level has never seen."""
        if self.search_left <= 0 and self._can_outweigh_the_unseen:
            return False  # the budget has gone into other levels, or into ordinary paths
        base = self.estimator.terms[0]
        # Controls lower the standard error, and that must not make an event seem to matter more.
        se = max(self.estimator.se, base.raw_std / math.sqrt(base.paths))
        allowed = max(_NOTICEABLE_SHARE * se, max(ALLOWANCE_SHARES) * self.tolerance)
        return self._unseen_se(base.paths) > allowed

    @property
    def _can_outweigh_the_unseen(self) -> bool:
        """The paths that the variance needs anyway and those of one search may be enough."""
        if not self.tolerance or is_indistinct(self.estimator, self.asked):
            return False
        base = self.estimator.terms[0]
        anyway = allocation.for_the_variance(self.estimator, self.tolerance)[base.level]
        paths = anyway + SEARCH_WORK / base.cost
        return self._unseen_se(paths) <= max(ALLOWANCE_SHARES) * self.tolerance

    def _unseen_se(self, paths: float) -> float:
        """Return what the worst event that the base level has not seen adds, with so many paths."""
        events = self.estimator.terms[0].rare_events
        unseen = (event for event in events if event.is_known and not event.seen)
        return max((event.se(paths) for event in unseen), default=0.0)

    @property
    def _is_hopelessly_small(self) -> bool:
        """Even the largest value that still passes for 0 would then take too much work."""
        largest_value = DISTINCT * self.estimator.se + self.estimator.bias
        paths = allocation.for_the_variance(self.estimator, self.asked.around(largest_value))
        return self._work(paths) > _HOPELESS_WORK

    def _within_the_search(self, paths: Paths) -> Paths:
        """Return as large a share of the missing paths as the search can still pay for."""
        have = self.stats.sampler.paths
        share = min(self.search_left / max(self._work(paths), 1.0), 1.0)
        return {
            level: have(level) + share * (count - have(level)) for level, count in paths.items()
        }

    # Is the bias small enough, and would finer grids help?

    @property
    def _has_too_much_bias(self) -> bool:
        """The bias counts once the finest levels have their paths, or if it is plainly large."""
        estimator = self.estimator
        lack_paths = any(self._paths[term.level] > term.paths for term in estimator.finest_levels)
        bias = estimator.bias_lower_bound if lack_paths else estimator.bias
        return bias > BIAS_SHARE * self.tolerance

    @property
    def _patience(self) -> int:
        """Up to this k, grids are refined even with no sign of progress."""
        return max(_PATIENCE_K, self.selector.first_finest_k + _PATIENCE_LEVELS)

    @property
    def _may_try_finer_grids(self) -> bool:
        return self.selector.span.finest_k < self._patience and self.selector.can_refine

    @property
    def _k_for_the_bias(self) -> float:
        """At this k the bias would be small enough, if it went on falling at its rate."""
        excess = self.estimator.bias / (BIAS_SHARE * self.tolerance) if self.tolerance else math.inf
        return self.selector.span.finest_k + math.log2(excess) / self.estimator.rate

    def _finer_grids_if_they_can_help(self) -> Need:
        is_out_of_patience = (
            self.selector.span.finest_k >= self._patience and self.stats.work_done > _PATIENCE_WORK
        )
        if is_out_of_patience and self._k_for_the_bias > MAX_K + _SPARE_LEVELS:
            return _unmet(Code.BIAS if self.estimator.rate < _STALLED_RATE else Code.LIMIT)
        return _FINER_GRIDS if self.selector.can_refine else _unmet(Code.LIMIT)
