"""Choosing the levels: the finest ones, which measure the bias, and the cheapest sum beneath them.

The finest levels start at the least k that the equation allows (`a_priori`), and only move up:
until their grids agree on the paths (`statistics`) and with far finer grids (`plateaus`), and then
by `refine` while the bias is too large.

The sum has the same mean wherever it starts. A coarser base level makes its many paths cheaper, but
adds a correction. So the base is chosen anew in each round, by the work that is left.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache, partial

import numpy as np

from levysim.arrays import Floats
from levysim.mlmc import a_priori, allocation, plateaus
from levysim.mlmc.control_fit import are_far_out, needs_of
from levysim.mlmc.levels import Level
from levysim.mlmc.moments import COARSE, DIFFERENCE, FINE
from levysim.mlmc.statistics import LevelStatistics, Span

MOST_WORK = 24 * 3600e9  # ns: a day of one core
_MOST_PILOT_WORK = MOST_WORK / 100  # a level needs many times its pilot's paths
PLANNING_WORK = 0.3e9  # ns: less work than this is not worth planning another level for
_FIT_WORK = 0.02e9  # ns, to fit the controls of another base level

# Finer grids may resolve the equation, or none may. These say how long to go on trying.
_K_FOR_RARE_FAILURES = 14  # if a few paths fail, which is likely the quantity's own fault
_K_FOR_FAILURES = 18  # if most do, as under a step that is unstable
_K_FOR_RESOLVING = 22  # if none fails, but the grids disagree
_FEWEST_RETRIES = 2  # levels past the least k, however fine that is
_MOST_RESOLVING_WORK = 10e9  # ns, of one such pilot

_MOST_CANCELLATION = 1e3  # of a level's mean over the value, which costs the sum three digits
_USUAL_PAIRS = 5  # in the cheapest sum, for options whose base level has a control
_LEAD = 2  # halvings from the finest pair to a grid that stands alone
_LONG_LEAD = 4  # for a derivative, whose corrections can vary even more than its values
_NOISY = 0.35  # share of the `std` that a correction needs before that grid can pay
# Predicted work is noisy. So other levels must promise to leave less than this share of it.
_CLEARLY_LESS = 0.85
_CLEARLY_LESS_ALONE = 0.5  # a grid alone has no use for the paths of the sum so far


class LevelSelector:
    """The selector holds the `span` of one method's levels.

    `find_finest_levels` and `choose_sum` return the levels whose pilot samples they need before
    they can go on. They are called again once those are drawn, and return none when they are done.
    """

    def __init__(self, stats: LevelStatistics, first_finest_k: int = 0) -> None:
        """`first_finest_k` is the one that an earlier start on this equation found, if any."""
        self.stats = stats
        study = stats.study
        # The first k, from a given one on, whose corrections can show the cutting's bias.
        self._next_k = cache(
            partial(
                a_priori.next_k_that_shows_the_cutting,
                stats.sampler.hierarchy,
                stats.method,
            )
        )
        least = self._next_k(a_priori.least_finest_k(study, study.methods[stats.method]))
        # If so, the coarsest grids give a rough value, and every quantity gets a caveat.
        self.is_out_of_reach = not self._is_affordable(least)
        self.least_finest_k = a_priori.FEWEST_K if self.is_out_of_reach else least
        self.first_finest_k = max(self.least_finest_k, first_finest_k)  # the least that resolves it
        self.span = Span(_beneath(self.first_finest_k), self.first_finest_k, self.first_finest_k)
        self.unresolved: dict[
            int, int
        ] = {}  # quantities that no pair resolves, and the last k tried
        self.too_narrow: dict[int, int] = {}  # of those, the k that a narrow feature would need
        # One check for plateaus is enough, since it covers the finer grids as well.
        self._is_checked = bool(first_finest_k) or self.is_out_of_reach

    @property
    def active(self) -> list[int]:
        """These quantities have not been given up."""
        return [
            q for q in range(len(self.stats.indicators_by_quantity)) if q not in self.unresolved
        ]

    @property
    def needs(self) -> Floats:
        """These are roughly the paths that each quantity needs, or 0 for one that is far out."""
        study = self.stats.study
        count = len(study.quantities)
        summaries = map(self.stats.summary, self.stats.sampled_grids)
        moments = max(summaries, key=lambda summary: summary.paths).moments
        stds = moments.std[FINE, :count].copy()
        stds[list(self.unresolved)] = 0.0
        tolerances = list(map(study.tolerance_of, range(count)))
        needs = needs_of(stds, moments.mean[FINE, :count], tolerances)
        return np.where(are_far_out(needs, tolerances), 0.0, needs)

    @property
    def k_for_a_new_start(self) -> int:
        """Another step may need fewer levels. Finding that out is too dear for many quantities."""
        return self.span.finest_k if self.stats.study.has_many_quantities else self.first_finest_k

    def _is_affordable(self, k: int, work: float = _MOST_PILOT_WORK) -> bool:
        return self.stats.costs_less(self.stats.pair(k), work)

    # The finest levels

    @property
    def can_refine(self) -> bool:
        return self._is_affordable(self._next_k(self.span.finest_k + 1))

    def refine(self) -> None:
        self._move_to(self._next_k(self.span.finest_k + 1))

    def _move_to(self, k: int) -> None:
        self.span = Span(base_k=min(self.span.base_k, _beneath(k)), top_k=k, finest_k=k)

    def find_finest_levels(self) -> list[Level]:
        """Move up to the least k that resolves every quantity that any affordable pair does."""
        for quantity in self.active:
            k, unsampled = self._least_resolving_k(quantity)
            if unsampled:
                return unsampled
            # A quantity that was given up must not drag the others along. If there are no others,
            # its finest grids are the best guess.
            should_move = quantity in self.active or not self.active
            if k != self.span.finest_k and should_move:
                self._move_to(k)
                self.first_finest_k = k
                return self.find_finest_levels()  # the quantities before this one must agree
        return [] if self._is_checked or not self.active else self._leave_a_plateau()

    def _leave_a_plateau(self) -> list[Level]:
        """Move up until steps are shorter than the length scales, and finer grids agree."""
        k = self.span.finest_k
        for quantity in self.active:
            needed = math.ceil(plateaus.k_for_length_scales(self.stats, k, quantity))
            if needed > k and self._is_affordable(needed, _MOST_RESOLVING_WORK):
                self._move_to(self._next_k(needed))
                self.first_finest_k = self.span.finest_k
                return self.find_finest_levels()
            if needed > k:
                self.unresolved[quantity] = k
                self.too_narrow[quantity] = needed
        unsampled, on_a_plateau = plateaus.check(self.stats, k, self.active)
        if unsampled:
            return unsampled
        if any(self._is_worth_refining(k, quantity) for quantity in on_a_plateau):
            self.refine()
            self.first_finest_k = self.span.finest_k
            return self.find_finest_levels()
        self.unresolved |= dict.fromkeys(on_a_plateau, k)
        self._is_checked = True
        return []

    def _least_resolving_k(self, quantity: int) -> tuple[int, list[Level]]:
        """Go up until the pairs resolve this quantity, lack samples, or it has to be given up.

        The result is the k that was reached, and those of its two pairs that lack samples.
        """
        k = self.span.finest_k
        while True:
            unsampled = [pair for pair in self.stats.finest_levels(k) if not self.stats.has(pair)]
            if unsampled or self._can_measure_the_bias(k, quantity):
                return k, unsampled
            if not self._is_worth_refining(k, quantity):
                self.unresolved[quantity] = k
                return k, []
            k = self._next_k(k + 1)

    def _can_measure_the_bias(self, k: int, quantity: int) -> bool:
        stats = self.stats
        return all(
            stats.resolves(pair.k, quantity) and stats.is_well_coupled(pair.k, quantity)
            for pair in stats.finest_levels(k)
        )

    def _is_worth_refining(self, k: int, quantity: int) -> bool:
        if k >= max(self._last_k_to_try(k, quantity), self.least_finest_k + _FEWEST_RETRIES):
            return False
        return self._is_affordable(self._next_k(k + 1), _MOST_RESOLVING_WORK)

    def _last_k_to_try(self, k: int, quantity: int) -> int:
        """Return the k at which to give up. It depends on why the pairs at k are of no use."""
        if not self.stats.failing_level(k, quantity):
            return _K_FOR_RESOLVING
        finest = self.stats.summary(self.stats.pair(k))
        most_fail = finest.moments.failed[quantity] > finest.paths / 2
        return _K_FOR_FAILURES if most_fail else _K_FOR_RARE_FAILURES

    # The sum

    def choose_sum(self, tolerances: Mapping[int, float]) -> list[Level]:
        """Move to the levels with the least work left, for these tolerances by quantity."""
        stats = self.stats
        lowest = self.lowest_base()
        works = {span: self._work_left(span, tolerances) for span in self._candidates(lowest)}
        self.span = min(works, key=lambda span: self._handicapped(span, works[span]))

        # If the lowest start is the cheapest, a lower one may be cheaper still. Its pair must tell.
        cheapest = min(works, key=lambda span: works[span])
        next_pair = stats.pair(lowest)
        could_start_lower = cheapest.base_k == lowest and lowest > 0 and not stats.has(next_pair)
        if could_start_lower and works[cheapest] > PLANNING_WORK:
            return [next_pair]
        return [level for level in stats.levels(self.span) if not stats.has(level)]

    def guess_sum(self) -> list[Level]:
        """Take a usual base level: until one has fitted its controls, no cost can be predicted."""
        base = max(self.lowest_base(), self.span.finest_k - _USUAL_PAIRS)
        self.span = self.span._replace(base_k=base)
        return [self.stats.base(base)]

    def lowest_base(self) -> int:
        """Return the coarsest grid from which on all pairs are well coupled."""
        base = _beneath(self.span.finest_k)
        while self.active and all(
            self._may_start_beneath(base, quantity) for quantity in self.active
        ):
            base -= 1
        return base

    def _may_start_beneath(self, k: int, quantity: int) -> bool:
        """An unstable grid without noise is well coupled, but would round the sum away."""
        if not self.stats.is_well_coupled(k, quantity):
            return False
        coarser, finest = (self.stats.summary(self.stats.pair(j)) for j in (k, self.span.finest_k))
        size = abs(finest.moments.mean[FINE, quantity]) + finest.moments.std[FINE, quantity]
        return bool(abs(coarser.moments.mean[COARSE, quantity]) <= _MOST_CANCELLATION * size)

    def _candidates(self, lowest: int) -> Iterator[Span]:
        finest_k = self.span.finest_k
        for base_k in range(lowest, _beneath(finest_k) + 1):
            yield Span(base_k=base_k, top_k=finest_k, finest_k=finest_k)
        # Where corrections vary nearly as much as the quantity, it costs most to measure the bias.
        # A finer grid alone has less of it, and so needs it less precisely.
        for lead in (_LEAD, _LONG_LEAD) if self.stats.study.difference else (_LEAD,):
            finer = self.stats.base(finest_k + lead)
            is_sound = not any(self.stats.fails(finer, quantity) for quantity in self.active)
            if is_sound and self._has_noisy_corrections() and self._is_affordable(finer.k):
                yield Span(base_k=finer.k, top_k=finer.k, finest_k=finest_k)

    def _has_noisy_corrections(self) -> bool:
        deviations = self.stats.summary(self.stats.pair(self.span.finest_k)).moments.std
        return any(deviations[DIFFERENCE, q] > _NOISY * deviations[FINE, q] for q in self.active)

    def _work_left(self, span: Span, tolerances: Mapping[int, float]) -> float:
        requests = []
        for quantity, tolerance in tolerances.items():
            estimator = self.stats.estimator(span, quantity)
            paths = allocation.for_the_tolerance(estimator, tolerance, estimator.expected_rate)
            requests.append(paths)
        work = self.stats.work_left(allocation.most(*requests))
        is_tried = self.stats.base(span.base_k) in self.stats.sampler.controls
        needs_a_fit = self.stats.has_control_bases and not is_tried
        return work + (_FIT_WORK if needs_a_fit else 0.0)

    def _handicapped(self, span: Span, work: float) -> float:
        """Raise the work of any span but the present one, so that the choice does not waver."""
        if span == self.span:
            return work
        is_alone = span.base_k == span.top_k
        share = _CLEARLY_LESS_ALONE if is_alone else _CLEARLY_LESS
        return (work + 1) / share  # with the 1, the present span wins where no work is left


def _beneath(finest_k: int) -> int:
    """Return the coarsest grid of the two finest levels."""
    return finest_k - 2
