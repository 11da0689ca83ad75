"""The cutting of a benchmark that all methods share.

Such a benchmark stands in for the true solution, so its own cutting must hide little of any
method's error. Its cutoff is the largest that meets three aims, as far as a budget of jumps allows:
its drivers have the true law, it lends the methods little of their Gaussian terms, and its steps
are much shorter than theirs.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from levysim.model.cutting import SMALLEST_CUTOFF, Cutting, FixedCutting, joined
from levysim.model.sde import Sde
from levysim.noise.coupling import Coupling
from levysim.study import cutoffs
from levysim.study.method_plan import Draft
from levysim.study.settings import MAX_JUMPS_PER_PATH, REFERENCE, Method, Settings

# The choice is part of a stored study's paths: changing these needs a new format.
_HIDDEN_VARIANCE = 0.06  # of a driver's gap, which is 3% of the error
_STEP_RATIO = 1 / 16  # at order 1/2, the benchmark's error is then a quarter of the finest grid's
_GRID_SLACK = 1.1  # where the grids alone are closer than that, jumps need not make up for it
# Every jump of a finite measure is taken if they are this few, or this many times the methods' own.
_FEW_JUMPS, _AFFORDABLE_FACTOR = 1000, 4
# The budget for a path is this many jumps, or this many times the methods' own.
_MANY_JUMPS, _BUDGET_FACTOR = 10**6, 16
_MOST_JUMPS = MAX_JUMPS_PER_PATH / 4  # a joint cutting draws up to four candidates for a jump
_RUNG = 1.5  # between two cutoffs that are tried. Each is rounded to two digits, to be typed again.


class Reference(NamedTuple):
    rule: Cutting  # as typed or chosen
    cutting: Cutting  # with every jump that some method's grid keeps


def shared_reference(study: Settings, drafts: Sequence[Draft]) -> Reference:
    kept = [draft.cuttings[study.coarse[-1]] for draft in drafts]
    if isinstance(typed := study.shared_reference, Method):
        rule = cutoffs.cuttings(study, typed, [study.benchmark])[study.benchmark]
    else:
        rule = _chosen(study, drafts, kept)
    cutting = joined([rule, *kept])
    cutoffs.refuse_too_many_jumps(study, cutting, (REFERENCE,), "Raise the finest cutoff")
    return Reference(rule, cutting)


def _chosen(study: Settings, drafts: Sequence[Draft], kept: Sequence[Cutting]) -> Cutting:
    """`kept` are the methods' cuttings on their finest grid."""
    sde = study.sde
    k = study.coarse[-1]
    most = max(cutting.expected_jumps(sde.measures, sde.horizon) for cutting in kept)
    if sde.horizon * sde.measures.mass <= max(_FEW_JUMPS, _AFFORDABLE_FACTOR * most):
        return FixedCutting(SMALLEST_CUTOFF)
    budget = min(max(_MANY_JUMPS, _BUDGET_FACTOR * most), _MOST_JUMPS)
    rules = _rules_within(sde, kept, budget)

    def shows_the_gap(draft: Draft, coupling: Coupling, benchmark: Cutting) -> bool:
        for driver in draft.drivers:
            gap = draft.gap(driver, k, benchmark, driver.times, coupling)
            seen = gap.seen @ driver.durations
            if not seen >= (1 - _HIDDEN_VARIANCE) * (gap.true @ driver.durations):
                return False
        return True

    def has_the_law(benchmark: Cutting) -> bool:
        return all(shows_the_gap(draft, Coupling.TRANSPORT, benchmark) for draft in drafts)

    def lends_little_variance(benchmark: Cutting) -> bool:
        borrowers = (draft for draft in drafts if draft.coupling is Coupling.INDEPENDENT)
        return all(shows_the_gap(draft, draft.coupling, benchmark) for draft in borrowers)

    def has_shorter_steps(benchmark: Cutting) -> bool:
        """Jumps undo what the methods' jumps did. For the rest, a finer grid is far cheaper."""
        ratio = max(_STEP_RATIO, _GRID_SLACK * 2.0 ** (k - study.benchmark))
        shortest = min(cutting.mean_step(sde.measures, sde.horizon, 2**k) for cutting in kept)
        return (
            benchmark.mean_step(sde.measures, sde.horizon, 2**study.benchmark) <= ratio * shortest
        )

    def first_that(aim: Callable[[Cutting], bool], otherwise: int) -> int:
        meeting = (place for place, rule in enumerate(rules) if aim(joined([rule, *kept])))
        return next(meeting, otherwise)

    # The law is worth the whole budget even if it is not reached. The other aims are not.
    needed = max(
        first_that(has_the_law, otherwise=len(rules) - 1),
        first_that(lends_little_variance, otherwise=0),
        first_that(has_shorter_steps, otherwise=0),
    )
    return rules[needed]


def _rules_within(sde: Sde, kept: Sequence[Cutting], budget: float) -> list[FixedCutting]:
    """Ever smaller fixed cutoffs, from the methods' smallest at T on."""
    sides = [side for _, side in sde.measures]
    end = np.array([sde.horizon])

    def cutoff_at_the_end(cutting: Cutting) -> float:
        return max(float(cutting.cutoff(side, end)[0]) for side in sides)

    largest_jump = max(side.span[1] for side in sides)
    start = min(*map(cutoff_at_the_end, kept), largest_jump)
    rules = [FixedCutting(max(start, SMALLEST_CUTOFF))]
    while rules[-1].eps > SMALLEST_CUTOFF:
        rounded = float(f"{rules[-1].eps / _RUNG:.2g}")
        finer = FixedCutting(max(rounded, SMALLEST_CUTOFF))
        if finer.expected_jumps(sde.measures, sde.horizon) > budget:
            break
        rules.append(finer)
    return rules
