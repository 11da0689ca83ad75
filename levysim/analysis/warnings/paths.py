"""What the benchmark's paths show: failures, a damped drift, and a thinning that runs out."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from levysim.analysis.motion import Motion
from levysim.analysis.warnings import failures, held_back, integrals, passed_caps
from levysim.arrays import Floats
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.jump_coefficient import JumpCoefficient
from levysim.runs.chunks import Samples

_FAR_SIZE = 1e100  # of a jump: it stands for infinity, and still has a finite square


def from_paths(
    motions: Sequence[Motion], samples: Samples, *, chooses_grids: bool = False
) -> list[str]:
    """An estimate `chooses_grids`, and needs nothing of a path but its quantities."""
    warnings = [] if chooses_grids else passed_caps.warnings(motions[0].plan.study, samples)
    for method, motion in enumerate(motions):
        ends = samples.terminal[method]
        warnings += _of_failed_paths(motion, ends, samples.quantities[method, 0], chooses_grids)
        warnings += held_back.of_a_typical_step(motion, chooses_grids)
        if not chooses_grids:  # an estimate's levels measure that bias
            warnings += held_back.of_a_distorted_law(motion, samples, method)
        for jump in motion.plan.study.sde.jump_coefficients:
            warnings += _of_saturated_thinning(motion, jump)
        warnings += integrals.of_quadrature_at_extremes(motion.plan, _ends_by_state(motion, ends))
    return warnings


def _ends_by_state(motion: Motion, observed_ends: Floats) -> list[Floats]:
    """Those of all paths for the state that is observed, and the pilot's for the others."""
    sde = motion.plan.study.sde
    of_the_pilot = motion.benchmark.trail.states[:, -1]
    return [
        observed_ends if variable == sde.observed.head else ends
        for variable, ends in zip(sde.variables, of_the_pilot, strict=True)
    ]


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
    explanation = failures.explanation(plan, motion.failure, motion.pilot.engine)
    warning = (
        f"{has_failed.sum():,} of {len(ends):,} benchmark paths of {plan.method.name} overflowed "
        f"or became undefined. {explanation}"
    )
    if were_decided:
        warning += " They had decided every quantity by then."
    return [warning]


def _of_saturated_thinning(motion: Motion, jump: JumpCoefficient) -> list[str]:
    """In z < rate(t, x), the sizes must reach as far as the rate does.

    They do not if the condition has one value at the measure's end, and the other far beyond it.
    """
    sde, trail = motion.plan.study.sde, motion.benchmark.trail
    conditions = [
        part
        for part in jump.expression.parts()
        if part.head in COMPARISONS and "z" in part.variables and len(part.variables) > 1
    ]
    t = trail.times[:, None]
    states = motion.benchmark.point(trail.states)
    for condition, (sign, side) in product(conditions, jump.measure):
        if side.high == np.inf:
            continue
        at_the_end = condition.on_grid(t=t, z=sign * side.high, **states)
        beyond = condition.on_grid(t=t, z=sign * _FAR_SIZE, **states)
        switches_beyond = np.abs(at_the_end - beyond) == 1  # false where either is undefined
        if switches_beyond.any():
            node, path = np.argwhere(switches_beyond)[0]
            values = dict(zip(sde.variables, trail.states[:, node, path], strict=True))
            place = f"t = {sde.t0 + t[node, 0]:.3g}, {sde.named(values, condition, '.3g')}"
            driver = sde.jump_terms[jump.driver].name
            support = f"drivers.{driver}.support" if driver else "measure.support"
            return [
                f"At {place}, a condition in {'.'.join(sde.key_of(jump))} has not yet switched at "
                f"the measure's end, z = {sign * side.high:g}. If it thins the jumps, their rate "
                f"is capped there: widen {support}, or write the rate as the measure's intensity."
            ]
    return []
