"""The drift that compensation adds to an equation."""

import math

import numpy as np

from levysim.model.cutting import Cutting, FixedCutting
from levysim.model.expressions.features import features, on_side
from levysim.model.integrals.clocks import compensated_part
from levysim.model.integrals.powers import continued_to_zero
from levysim.study.plan import Plan


def _added_drift(plan: Plan, t: float, cutting: Cutting | None) -> float:
    """-∫ c(t, x0, z) dν over the compensated jumps: the large ones, or with no cutting, all."""
    sde, total, scale = plan.study.sde, 0.0, 0.0
    c, limit, time = sde.jump.substituted(t=t, x=sde.x0), sde.compensated_up_to, np.array([t])
    for sign, side in plan.study.measure:
        size, at = continued_to_zero(c.of("z", sign)), features(on_side(c, sign), *side.span).points
        own = cutting or FixedCutting(1.0)
        reach = float(own.cutoff(side, time)[0])
        part = float(compensated_part(side, size, limit, reach, at)(own, time)[0])
        if cutting is None:
            part += float(side.below(size, 1.0, at)(np.ones(1))[0])
        total, scale = total - part, scale + abs(part)
    return 0.0 if abs(total) < 1e-9 * scale else total + 0.0


def description(plan: Plan) -> list[str]:
    sde = plan.study.sde
    if not any(plan.study.measure):
        return []
    if not sde.compensated_up_to:
        return ["Jumps are not compensated: they add no drift."]
    which = "All jumps" if sde.compensated_up_to == math.inf else "The jumps with |z| <= 1"
    is_regular = np.isfinite(sde.jump.on_grid(t=0.0, x=sde.x0, z=0.3)) and not sde.singularity
    t = 0.0 if is_regular else sde.horizon
    with np.errstate(all="ignore"):
        try:
            return [
                f"{which} are compensated. At t = {sde.t0 + t:g}, x = {sde.x0:g}, that adds "
                f"{_added_drift(plan, t, None):.6g} to the drift. For raw jumps, set "
                "sde.compensate to none."
            ]
        except ArithmeticError:
            pass
        try:
            drifts = [
                f"{_added_drift(plan, sde.horizon, own.scheme.grids[0].cutting):.6g} for "
                f"{own.method.name}"
                for own in plan.methods
            ]
        except ArithmeticError:
            return [f"{which} are compensated."]
    return [
        f"{which} are compensated; the small ones have no finite sum otherwise. At t = "
        f"{sde.t0 + sde.horizon:g}, x = {sde.x0:g}, the benchmark's large jumps add this to the "
        f"drift: {', '.join(drifts)}."
    ]
