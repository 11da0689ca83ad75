"""The adaptive multilevel algorithm, which brings one method's estimates to their tolerance.

It follows Giles (2015), and starts on coarse grids with few paths. In each round
`AdaptiveMlmc.wanted` reads the level statistics so far, and says which paths to draw next:

1. Find the finest levels. They must resolve the equation (`selection`), and agree with far finer
   grids (`plateaus`).
2. Choose the cheapest sum: a base level and the pairs up to the finest, or one grid that is finer
   still (`selection`). If a level has no samples yet, the round asks only for its pilot sample.
3. Apply the stopping rule to each quantity (`stopping`). It asks for finer grids if the bias is too
   large, and for more paths if the standard error is (`allocation`).
4. If any quantity needs finer grids, add a level and go back to 1. Otherwise ask for a first part
   of the paths, since what they show may change the plan.

`run_to_tolerance` draws those paths and asks again, until none are wanted. Each quantity then has
se² + bias² <= tolerance², or a caveat that says why not. Every decision depends on the samples
alone, so a resumed run retraces the first one.
"""

from collections.abc import Sequence

import numpy as np

from levysim.arrays import Floats
from levysim.diagnostics.moments import why_no_standard_error
from levysim.execution import caps
from levysim.messages import Code
from levysim.mlmc import allocation, speedups
from levysim.mlmc.allocation import Paths
from levysim.mlmc.estimator import Estimator
from levysim.mlmc.graded_grid import graded_study
from levysim.mlmc.levels import Level
from levysim.mlmc.sampler import Sampler
from levysim.mlmc.selection import LevelSelector
from levysim.mlmc.statistics import LevelStatistics, Span
from levysim.mlmc.stopping import Need, StoppingRule
from levysim.mlmc.tolerances import is_vague, working_tolerance
from levysim.plan.settings import Settings
from levysim.scheme.tamed_implicit import StepKind

# The largest factor on a level's paths in one round, so that a poor first guess costs little.
_GROWTH = 16
_FINEST_GROWTH = 4  # less, since each round may show that they must be replaced
_NEWLY_WATCHED = 4  # at a time: neighbours in a family need about the same


class AdaptiveMlmc:
    """The algorithm for one method. `method` and `quantity` are indices into the study's lists."""

    def __init__(self, sampler: Sampler, method: int, first_finest_k: int = 0) -> None:
        self.sampler = sampler
        self.method = method
        self.study = sampler.hierarchy.study
        self.stats = LevelStatistics(sampler, method)
        self.selector = LevelSelector(self.stats, first_finest_k)
        self.caveats: list[Code | None] = [None for _ in self.study.quantities]
        self.planned: Paths = {}  # in all, for the levels whose paths were last wanted
        # For the progress bar: the work that is planned after the paths that were last wanted.
        self.later_work: float | None = None
        # The work that is left to bring down variances, once the finest levels are found.
        self.work_ahead = 0.0
        self.may_be_graded = bool(graded_study(self.study))  # until that has been tried
        # A search may never succeed, so each quantity has a budget for it. See `stopping`.
        self._search_work = [0.0 for _ in self.study.quantities]
        self._searching: list[int] = []  # the quantities that the last paths were a search for
        self._paths_charged: Paths = {}
        self._watched: set[int] = set()  # of many quantities, those that have asked for the most

    @property
    def levels(self) -> list[Level]:
        """These are the levels of the sum, from the base up."""
        return self.stats.levels(self.selector.span)

    @property
    def highest_shares(self) -> Floats:
        """This is each intensity's largest value over its cap, on the levels of the sum.

        Coarser levels may be unstable, and do not count.
        """
        sampled = filter(self.stats.has, self.levels) if self.selector.active else ()
        shares = [self.stats.summary(level).highest_shares for level in sampled]
        return np.max([np.zeros(len(self.study.sde.intensities)), *shares], axis=0)

    def estimator(self, quantity: int) -> Estimator:
        return self.stats.estimator(self.selector.span, quantity)

    def failing_level(self, quantity: int) -> Level | None:
        """Return the finest level on which a quantity that was given up is undefined, if any."""
        return self.stats.failing_level(self.selector.unresolved[quantity], quantity)

    def wanted(self) -> Paths:
        """Return the paths that each level should have after the next round: none at the end."""
        self._charge_the_searches()
        with np.errstate(all="ignore"):
            while True:
                unsampled = self._choose_levels()
                if unsampled:
                    self.planned = dict.fromkeys(unsampled, 1)
                    return self.planned  # the sampler rounds up to a whole pilot
                needs = self._needs(self._deciding)
                if self.study.has_many_quantities and not any(map(self._asks, needs.values())):
                    needs = self._needs_of_all()
                if not any(need.finer for need in needs.values()):
                    break
                self.selector.refine()
        self._record_caveats(needs)
        for_all_quantities = allocation.most(*(need.paths for need in needs.values()))
        part = self._first_part_of(for_all_quantities)
        self.planned = {level: for_all_quantities[level] for level in part}
        return part

    @property
    def _deciding(self) -> list[int]:
        """These quantities plan the rounds. Of many, the others are asked once these are done."""
        active = self.selector.active
        if not self.study.has_many_quantities:
            return active
        if self._watched.isdisjoint(active):
            needs = self.selector.needs
            self._watched.update(sorted(active, key=lambda q: -needs[q])[:_NEWLY_WATCHED])
        return [quantity for quantity in active if quantity in self._watched]

    def _asks(self, need: Need) -> bool:
        return need.finer or self.stats.work_left(need.paths) > 0

    def _needs_of_all(self) -> dict[int, Need]:
        """Take step 3 for every quantity, and from now on watch those that ask for the most."""
        needs = self._needs(self.selector.active)
        asking = [quantity for quantity, need in needs.items() if self._asks(need)]
        asking.sort(key=lambda q: (not needs[q].finer, -self.stats.work_left(needs[q].paths)))
        self._watched.update(asking[:_NEWLY_WATCHED])
        return needs

    def _charge_the_searches(self) -> None:
        """Charge the last round's work in full to each quantity that was searching."""
        paths = {level: self.sampler.paths(level) for level in self.stats.sampled_grids}
        added = {level: count - self._paths_charged.get(level, 0) for level, count in paths.items()}
        work = sum(max(count, 0) * self.stats.cost(level) for level, count in added.items())
        for quantity in self._searching:
            self._search_work[quantity] += work
        self._paths_charged = paths

    def _choose_levels(self) -> list[Level]:
        """Take steps 1 and 2, and return the levels whose pilot samples they need first."""
        unsampled = self.selector.find_finest_levels()
        if unsampled:
            return unsampled
        if self.stats.has_control_bases and not self.stats.has_a_base_level:
            unsampled = self.selector.guess_sum()
        else:
            tolerances = self._tolerances()
            if not self.study.is_sped_up:
                self.work_ahead = self._work_on_noise(tolerances)
            unsampled = self.selector.choose_sum(tolerances)
        if self._would_be_wasted(unsampled):
            self.selector.refine()
            return self._choose_levels()
        return unsampled

    def _would_be_wasted(self, unsampled: list[Level]) -> bool:
        """Tell whether controls would be fitted on a base level that is about to be replaced."""
        if not self.stats.has_control_bases or all(level.is_pair for level in unsampled):
            return False
        rules = (StoppingRule(self.selector, quantity, 0.0) for quantity in self._deciding)
        return any(rule.is_plainly_biased for rule in rules)

    def _tolerances(self) -> dict[int, float]:
        """Return each tolerance as a number. No paths can be planned for 0, so it is left out."""
        span = self._sound_span()
        tolerances = {}
        for quantity in self._deciding:
            if self.caveats[quantity] is Code.FAR_OUT_IN_A_FAMILY:
                continue
            asked = self.study.tolerance_of(quantity)
            assert asked
            tolerance = working_tolerance(self.stats.estimator(span, quantity), asked)
            if tolerance:
                tolerances[quantity] = tolerance
        return tolerances

    def _sound_span(self) -> Span:
        """Return the levels so far, unless new samples have shown their base to be unfit."""
        span = self.selector.span
        lowest = self.selector.lowest_base()
        first_fails = any(self.stats.fails(self.levels[0], q) for q in self.selector.active)
        if span.base_k < lowest or first_fails:
            return Span(base_k=lowest, top_k=span.finest_k, finest_k=span.finest_k)
        return span

    def _needs(self, quantities: list[int]) -> dict[int, Need]:
        """Take step 3, for each of these quantities."""
        rules = {
            quantity: StoppingRule(self.selector, quantity, self._search_work[quantity])
            for quantity in quantities
        }
        # One that is not asked goes on searching, so that a family's searches end together.
        self._searching = [
            q for q in self._searching if q not in rules and q in self.selector.active
        ]
        for quantity, rule in rules.items():
            if rule.is_searching:
                self._searching.append(quantity)
            else:  # a new base level may have to search again
                self._search_work[quantity] = 0.0
        return {quantity: rule.need() for quantity, rule in rules.items()}

    def _work_on_noise(self, tolerances: dict[int, float]) -> float:
        """Return the work that less variance would save. Searches and lost causes gain nothing."""
        span = self._sound_span()
        requests = []
        for quantity, tolerance in tolerances.items():
            is_lost = self.caveats[quantity] or self.selector.is_out_of_reach
            lacks = why_no_standard_error(self.study.sde, self.study.quantities[quantity])
            # The hardest of many usually waits for a rare event, and a late new start wastes work.
            # For any other that rests on few paths, a control would be fitted on fewer still.
            estimator, asked = (
                self.stats.estimator(span, quantity),
                self.study.tolerance_of(quantity),
            )
            is_rare = quantity in self._searching or (asked and is_vague(estimator, asked))
            if not (lacks or is_lost or (is_rare and not self.study.has_many_quantities)):
                requests.append(allocation.for_the_noise(estimator, tolerance))
        return self.stats.work_left(allocation.most(*requests))

    def _record_caveats(self, needs: dict[int, Need]) -> None:
        for quantity, need in needs.items():
            self.caveats[quantity] = need.caveat
        for quantity in self.selector.unresolved:
            self.caveats[quantity] = (
                Code.UNDEFINED_QUANTITY if self.failing_level(quantity) else Code.UNRESOLVED
            )

    def _first_part_of(self, wanted: Paths) -> Paths:
        """Scale all requests down to what the finest levels may grow by in one round.

        No level runs ahead of those two, since a finer grid would change the plan.
        """
        have = self.sampler.paths
        share = 1.0
        finest_levels = self.stats.finest_levels(self.selector.span.finest_k)
        for level in finest_levels:
            allowed = _FINEST_GROWTH * have(level)
            share = min(share, allowed / max(wanted.get(level, 0), 1))
        part = {level: share * count for level, count in wanted.items()}
        part = {level: min(count, _GROWTH * have(level)) for level, count in part.items()}
        # The sampler counts whole paths, also where they end early.
        later = {level: count - max(part[level], have(level)) for level, count in wanted.items()}
        self.later_work = sum(max(n, 0) * self.sampler.cost(level) for level, n in later.items())
        return {level: count for level, count in part.items() if count > have(level)}


def run_to_tolerance(sampler: Sampler) -> list[AdaptiveMlmc]:
    """Run the adaptive algorithm for every method. They share rounds, to keep all workers busy.

    All stop as soon as a cap must be raised, since no sample will be of use then.
    """
    methods = range(len(sampler.hierarchy.study.methods))
    mlmcs = [AdaptiveMlmc(sampler, method) for method in methods]
    while wanted := allocation.most(*(mlmc.wanted() for mlmc in mlmcs)):
        later_works = [mlmc.later_work for mlmc in mlmcs if mlmc.later_work is not None]
        has_chosen_levels = len(later_works) == len(mlmcs)
        if has_chosen_levels and with_higher_caps(mlmcs):
            break
        if study := _faster_study(mlmcs):
            sampler = sampler.with_methods(study)
            mlmcs = [AdaptiveMlmc(sampler, each.method, _first_k(each, sampler)) for each in mlmcs]
            continue
        restarted = sampler.try_controls(allocation.most(*(mlmc.planned for mlmc in mlmcs)))
        # The plan goes by variances, so those that have changed are measured first.
        paths = dict.fromkeys(restarted, 1) or wanted
        sampler.extend(paths, sum(later_works) if later_works else None)
    return mlmcs


def _faster_study(mlmcs: Sequence[AdaptiveMlmc]) -> Settings | None:
    """Return the study to start again with, if enough work lies ahead that it would save."""
    first, selectors = mlmcs[0], [mlmc.selector for mlmc in mlmcs]
    if first.may_be_graded and speedups.may_need_grading(first.selector, first.planned):
        first.may_be_graded = False
        if graded := speedups.graded_if_it_pays(first.selector):
            return graded
    is_due = speedups.are_due(selectors, work_ahead=sum(mlmc.work_ahead for mlmc in mlmcs))
    return speedups.sped_up(selectors) if is_due else None


def _first_k(earlier: AdaptiveMlmc, sampler: Sampler) -> int:
    """Return the finest k of a new start. The old says nothing of a scheme with far less bias."""
    study = sampler.hierarchy.study
    step = study.methods[earlier.method].step
    is_new = step is not earlier.study.methods[earlier.method].step
    has_less_bias = is_new and step is StepKind.QUADRATIC_EXPONENTIAL
    is_graded = study.transformation != earlier.study.transformation
    return 0 if has_less_bias or is_graded else earlier.selector.k_for_a_new_start


def with_higher_caps(mlmcs: Sequence[AdaptiveMlmc]) -> Settings | None:
    """Return the study to start again with, if a path has passed a cap that can still be raised."""
    shares = np.max([mlmc.highest_shares for mlmc in mlmcs], axis=0)
    return caps.with_raised_caps(mlmcs[0].study, shares)
