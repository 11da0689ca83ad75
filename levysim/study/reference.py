"""The cutting of a benchmark that all methods share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from levysim.model.cutting import SMALLEST_CUTOFF, Cutting, FixedCutting, joined
from levysim.noise.coupling import Coupling
from levysim.study import cutoffs
from levysim.study.method_plan import Draft
from levysim.study.settings import MAX_JUMPS_PER_PATH, REFERENCE, Method, Settings

# The choice is part of a stored study's paths: changing these needs a new format.
_HIDDEN_VARIANCE = 0.06  # of a driver's gap, which is 3% of the error
_STEP_RATIO = 1 / 16
_FEW_JUMPS = 1000
_MANY_JUMPS = 10**6


class Reference(NamedTuple):
    rule: Cutting  # as typed or chosen
    cutting: Cutting  # with every jump that some method's grid keeps


def shared_reference(study: Settings, drafts: Sequence[Draft]) -> Reference:
    kept = [own.cuttings[study.coarse[-1]] for own in drafts]
    if isinstance(typed := study.shared_reference, Method):
        rule = cutoffs.cuttings(study, typed, [study.benchmark])[study.benchmark]
    else:
        rule = _chosen(study, drafts, kept)
    cutting = joined([rule, *kept])
    cutoffs.refuse_too_many_jumps(study, cutting, (REFERENCE,), "Raise the finest cutoff")
    return Reference(rule, cutting)


def _chosen(study: Settings, drafts: Sequence[Draft], kept: Sequence[Cutting]) -> Cutting:
    """The largest cutoff that meets every aim that can be met within a budget of jumps."""
    measure, horizon, k = study.measure, study.sde.horizon, study.coarse[-1]
    most = max(cutting.expected_jumps(measure, horizon) for cutting in kept)
    if horizon * measure.mass <= max(_FEW_JUMPS, 4 * most):
        return FixedCutting(SMALLEST_CUTOFF)
    budget = min(max(_MANY_JUMPS, 16 * most), MAX_JUMPS_PER_PATH / 4)
    end = np.array([horizon])
    start = min(max(float(c.cutoff(side, end)[0]) for _, side in measure) for c in kept)
    start = min(start, max(side.span[1] for _, side in measure))
    ladder = [FixedCutting(max(start, SMALLEST_CUTOFF))]
    while ladder[-1].eps > SMALLEST_CUTOFF:
        finer = FixedCutting(max(float(f"{ladder[-1].eps / 1.5:.2g}"), SMALLEST_CUTOFF))
        if finer.expected_jumps(measure, horizon) > budget:
            break
        ladder.append(finer)
    times, durations = drafts[0].driver.times, drafts[0].driver.durations

    def shows_the_gap(own: Draft, coupling: Coupling, benchmark: Cutting) -> bool:
        gap = own.gap(k, benchmark, times, coupling)
        return bool(gap.seen @ durations >= (1 - _HIDDEN_VARIANCE) * (gap.true @ durations))

    def has_the_law(benchmark: Cutting) -> bool:
        return all(shows_the_gap(own, Coupling.TRANSPORT, benchmark) for own in drafts)

    def lends_little_variance(benchmark: Cutting) -> bool:
        borrowers = (own for own in drafts if own.coupling is Coupling.INDEPENDENT)
        return all(shows_the_gap(own, own.coupling, benchmark) for own in borrowers)

    def has_shorter_steps(benchmark: Cutting) -> bool:
        """Jumps undo what the methods' jumps did. For the rest, a finer grid is far cheaper."""
        ratio = max(_STEP_RATIO, 1.1 * 2.0 ** (k - study.benchmark))
        shortest = min(cutting.mean_step(measure, horizon, 2**k) for cutting in kept)
        return benchmark.mean_step(measure, horizon, 2**study.benchmark) <= ratio * shortest

    def first(aim: Callable[[Cutting], bool], otherwise: int) -> int:
        return next((i for i, rule in enumerate(ladder) if aim(joined([rule, *kept]))), otherwise)

    rungs = first(has_the_law, len(ladder) - 1), first(lends_little_variance, 0)
    return ladder[max(*rungs, first(has_shorter_steps, 0))]
