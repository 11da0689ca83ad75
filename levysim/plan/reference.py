"""The cutting of a benchmark that all methods share.

Such a benchmark replaces the true solution, so its own cutting must hide little of any method's
error. Its cutoff is the largest that meets three aims, as far as a budget of jumps allows: its
drivers have nearly the true law, little of the methods' Gaussian terms comes from its own, and its
steps are much shorter than theirs.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from levysim.plan import cutoffs
from levysim.plan.method import PartialPlan
from levysim.plan.settings import MAX_JUMPS_PER_PATH, REFERENCE, Method, Settings
from levysim.scheme.cutting import SMALLEST_CUTOFF, Cutting, FixedCutting, joined
from levysim.scheme.specification import Coupling
from levysim.sde.equation import Sde

# The choice is part of a stored study's paths: changing these needs a new format.
_HIDDEN_VARIANCE = 0.06  # of the variance of a driver's error, which is 3% of the error
_STEP_RATIO = 1 / 16  # at order 1/2, the benchmark's error is then a quarter of the finest grid's
_GRID_SLACK = 1.1  # where the grids alone are closer than that, jumps need not make up for it
# Every jump of a finite measure is taken if they are this few, or this many times the methods' own.
_FEW_JUMPS, _AFFORDABLE_FACTOR = 1000, 4
# The budget for a path is this many jumps, or this many times the methods' own.
_MANY_JUMPS, _BUDGET_FACTOR = 10**6, 16
_MOST_JUMPS = MAX_JUMPS_PER_PATH / 4  # a joint cutting draws up to four candidates for a jump
_CUTOFF_RATIO = 1.5  # between two that are tried. Each is rounded to two digits, to be typed.


class Reference(NamedTuple):
    rule: Cutting  # as typed or chosen
    cutting: Cutting  # with every jump that some method's grid keeps


def shared_reference(study: Settings, plans: Sequence[PartialPlan]) -> Reference:
    """Return the cutting that was typed or is chosen here, joined with the methods' own."""
    kept = [plan.cuttings[study.coarse[-1]] for plan in plans]
    if isinstance(typed := study.shared_reference, Method):
        rule = cutoffs.cuttings(study, typed, [study.benchmark])[study.benchmark]
    else:
        rule = _chosen(study, plans, kept)
    cutting = joined([rule, *kept])
    cutoffs.refuse_too_many_jumps(study, cutting, (REFERENCE,), "Raise the finest cutoff")
    return Reference(rule, cutting)


def _chosen(study: Settings, plans: Sequence[PartialPlan], kept: Sequence[Cutting]) -> Cutting:
    """Choose the cutoff. `kept` are the methods' cuttings on their finest grid."""
    sde = study.sde
    k = study.coarse[-1]
    most = max(cutting.expected_jumps(sde.measures, sde.horizon) for cutting in kept)
    if sde.horizon * sde.measures.mass <= max(_FEW_JUMPS, _AFFORDABLE_FACTOR * most):
        return FixedCutting(SMALLEST_CUTOFF)
    budget = min(max(_MANY_JUMPS, _BUDGET_FACTOR * most), _MOST_JUMPS)
    candidates = _cutoffs_within(sde, kept, budget)

    def shows_the_gap(plan: PartialPlan, coupling: Coupling, benchmark: Cutting) -> bool:
        for driver in plan.drivers:
            gap = plan.gap(driver, k, benchmark, driver.times, coupling)
            seen = gap.seen @ driver.durations
            if not seen >= (1 - _HIDDEN_VARIANCE) * (gap.true @ driver.durations):
                return False
        return True

    def has_the_law(benchmark: Cutting) -> bool:
        return all(shows_the_gap(plan, Coupling.TRANSPORT, benchmark) for plan in plans)

    def lends_little_variance(benchmark: Cutting) -> bool:
        borrowers = (plan for plan in plans if plan.coupling is Coupling.INDEPENDENT)
        return all(shows_the_gap(plan, plan.coupling, benchmark) for plan in borrowers)

    def has_shorter_steps(benchmark: Cutting) -> bool:
        """Offset the methods' jumps by more jumps. For the rest, a finer grid is cheaper."""
        ratio = max(_STEP_RATIO, _GRID_SLACK * 2.0 ** (k - study.benchmark))
        shortest = min(cutting.mean_step(sde.measures, sde.horizon, 2**k) for cutting in kept)
        step = benchmark.mean_step(sde.measures, sde.horizon, 2**study.benchmark)
        return step <= ratio * shortest

    def first_that(aim: Callable[[Cutting], bool], otherwise: int) -> int:
        meeting = (index for index, rule in enumerate(candidates) if aim(joined([rule, *kept])))
        return next(meeting, otherwise)

    # The law is worth the whole budget even if it is not reached. The other aims are not.
    needed = max(
        first_that(has_the_law, otherwise=len(candidates) - 1),
        first_that(lends_little_variance, otherwise=0),
        first_that(has_shorter_steps, otherwise=0),
    )
    return candidates[needed]


def _cutoffs_within(sde: Sde, kept: Sequence[Cutting], budget: float) -> list[FixedCutting]:
    """List ever smaller fixed cutoffs within the budget, from the methods' smallest on."""
    sides = [side for _, side in sde.measures]

    def largest_cutoff(cutting: Cutting) -> float:
        return max(cutting.largest_cutoff(side, sde.horizon) for side in sides)

    largest_jump = max(side.span[1] for side in sides)
    start = min(*map(largest_cutoff, kept), largest_jump)
    candidates = [FixedCutting(max(start, SMALLEST_CUTOFF))]
    while candidates[-1].eps > SMALLEST_CUTOFF:
        rounded = float(f"{candidates[-1].eps / _CUTOFF_RATIO:.2g}")
        finer = FixedCutting(max(rounded, SMALLEST_CUTOFF))
        if finer.expected_jumps(sde.measures, sde.horizon) > budget:
            break
        candidates.append(finer)
    return candidates
