"""What the benchmark's paths show: failures, a tamed drift, and a thinning that runs out."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from levysim.analysis.motion import Motion
from levysim.analysis.warnings import failures, integrals
from levysim.arrays import Floats
from levysim.model.expressions.functions import COMPARISONS
from levysim.runs.chunks import Samples

# The share of the drift that taming may remove unremarked. A judgement: taming always removes some,
# so a smaller share would warn on ordinary grids.
_TAMED_AWAY = 0.02
_FAR_SIZE = 1e100  # of a jump: it stands for infinity, and still has a finite square


def from_paths(
    motions: Sequence[Motion], samples: Samples, *, chooses_grids: bool = False
) -> list[str]:
    """An estimate `chooses_grids`, and needs nothing of a path but its quantities."""
    warnings = []
    for method, motion in enumerate(motions):
        ends = samples.terminal[method]
        warnings += _of_failed_paths(motion, ends, samples.quantities[method, 0], chooses_grids)
        warnings += _of_taming(motion, chooses_grids)
        warnings += _of_saturated_thinning(motion)
        warnings += integrals.of_quadrature_at_extremes(motion.plan, ends)
    return warnings


def _of_failed_paths(
    motion: Motion, ends: Floats, quantities: Floats, only_quantities: bool
) -> list[str]:
    plan = motion.plan
    has_failed = ~np.isfinite(ends)
    if not has_failed.any() or not motion.failure:
        return []
    were_decided = quantities.size > 0 and np.isfinite(quantities[:, has_failed]).all()
    if were_decided and only_quantities:
        return []
    warning = (
        f"{has_failed.sum():,} of {len(ends):,} benchmark paths of {plan.method.name} overflowed "
        f"or became undefined. {failures.explanation(plan, motion.failure)}"
    )
    if were_decided:
        warning += " They had decided every quantity by then."
    return [warning]


def _of_taming(motion: Motion, chooses_grids: bool) -> list[str]:
    """Taming divides a drift a by 1 + |a| h. So the share it removes is the tamed drift times h."""
    if not motion.plan.scheme.benchmark_is_tamed:
        return []
    benchmark = motion.grids[0]
    typical_states = benchmark.x[:, : motion.pilot.typical]
    removed = np.abs(benchmark.drift(typical_states)) * benchmark.step
    share = float(np.median(np.nan_to_num(removed)))
    if share < _TAMED_AWAY:
        return []
    remedy = "Use step: euler" if chooses_grids else "Raise grids.benchmark"
    return [
        f"Taming removes about {share:.0%} of the drift on a typical benchmark step of "
        f"{motion.plan.method.name}. {remedy}, or measure X in larger units."
    ]


def _of_saturated_thinning(motion: Motion) -> list[str]:
    """In z < rate(t, x), the sizes must reach as far as the rate does.

    They do not if the condition has one value at the measure's end, and the other far beyond it.
    """
    study, trail = motion.plan.study, motion.grids[0].trail
    conditions = [
        part
        for part in study.sde.jump.parts()
        if part.head in COMPARISONS and "z" in part.variables and len(part.variables) > 1
    ]
    t, x = trail.times[:, None], trail.states
    for condition, (sign, side) in product(conditions, study.measure):
        if side.high == np.inf:
            continue
        at_the_end = condition.on_grid(t=t, x=x, z=sign * side.high)
        beyond = condition.on_grid(t=t, x=x, z=sign * _FAR_SIZE)
        switches_beyond = np.abs(at_the_end - beyond) == 1  # false where either is undefined
        if switches_beyond.any():
            node, path = np.argwhere(switches_beyond)[0]
            return [
                f"At t = {study.sde.t0 + t[node, 0]:.3g}, x = {x[node, path]:.3g}, a condition in "
                f"sde.jump has not yet switched at the measure's end, z = {sign * side.high:g}. "
                "If it thins the jumps, their rate is capped there: widen measure.support."
            ]
    return []
