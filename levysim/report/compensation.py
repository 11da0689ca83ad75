"""The sentences of `levysim check` on the drift that compensation adds to an equation.

Compensated jumps have their mean taken away, which surprises a reader who expects raw ones. So that
drift is stated at x0. If the small jumps have no finite sum it is infinite, and that of each
benchmark's large jumps is stated in its place.
"""

import math
from contextlib import suppress

import numpy as np

from levysim.expressions.breakpoints import breakpoints, on_side
from levysim.expressions.tree import Expression, states_in
from levysim.numerics.powers import continued_to_zero
from levysim.plan.plan import Plan
from levysim.scheme.cutting import Cutting, FixedCutting
from levysim.scheme.integrals.time_integrals import compensated_part
from levysim.sde.equation import Sde
from levysim.sde.jump_coefficient import JumpCoefficient
from levysim.sde.probe import TYPICAL_SIZE

_SPLIT = 1.0  # all jumps are integrated in two parts, above and below this size
_CANCELLED = 1e-9  # share of the two sides' sizes, below which their sum is only rounding


def description(plan: Plan) -> list[str]:
    """Return a sentence for each state and driver, after its key unless that is `sde.jump`."""
    sde = plan.study.sde
    sentences = []
    for jump in sde.jump_coefficients:
        if any(jump.measure):
            key = ".".join(sde.key_of(jump))
            heading = "" if key == "sde.jump" else f"{key}: "
            sentences.append(heading + _sentence(plan, jump))
    return sentences


def _sentence(plan: Plan, jump: JumpCoefficient) -> str:
    if not jump.compensated_up_to:
        return "Jumps are not compensated: they add no drift."
    which = "All jumps" if jump.compensated_up_to == math.inf else "The jumps with |z| <= 1"
    for describe in (_of_all_jumps, _of_large_jumps):
        # An integral that diverges raises, and the next description serves.
        with np.errstate(all="ignore"), suppress(ArithmeticError):
            return describe(plan, jump, which)
    return f"{which} are compensated."


def _point(sde: Sde, jump: JumpCoefficient, t: float) -> str:
    """Name the start of the states that the coefficient reads, or else of the one that it moves."""
    shown = jump.expression if states_in(jump.expression) else Expression(sde.variables[jump.state])
    return f"t = {sde.t0 + t:g}, {sde.named(sde.start, shown)}"


def _of_all_jumps(plan: Plan, jump: JumpCoefficient, which: str) -> str:
    sde = plan.study.sde
    is_defined_at_0 = np.isfinite(jump.expression.on_grid(t=0.0, z=TYPICAL_SIZE, **sde.start))
    t = 0.0 if is_defined_at_0 and not jump.singularity else sde.horizon
    return (
        f"{which} are compensated. At {_point(sde, jump, t)}, that adds "
        f"{_added_drift(sde, jump, t, None):.6g} to the drift. For raw jumps, set "
        f"{'.'.join(sde.key(jump.state, 'compensate'))} to none."
    )


def _of_large_jumps(plan: Plan, jump: JumpCoefficient, which: str) -> str:
    sde = plan.study.sde
    drifts = []
    for method_plan in plan.methods:
        drift = _added_drift(sde, jump, sde.horizon, method_plan.scheme.grids[0].cutting)
        drifts.append(f"{drift:.6g} for {method_plan.method.name}")
    return (
        f"{which} are compensated; the small ones have no finite sum otherwise. At "
        f"{_point(sde, jump, sde.horizon)}, the benchmark's large jumps add this to the "
        f"drift: {', '.join(drifts)}."
    )


def _added_drift(sde: Sde, jump: JumpCoefficient, t: float, cutting: Cutting | None) -> float:
    """Return -∫ c(t, x0, z) ν(dz) over the compensated jumps: the large ones, if they are cut."""
    c = jump.expression.substituted(t=t, **sde.start)
    time = np.array([t])
    split = cutting or FixedCutting(_SPLIT)
    drift = scale = 0.0
    for sign, side in jump.measure:
        size = continued_to_zero(c.of("z", sign))
        kinks = breakpoints(on_side(c, sign), *side.span).points
        cutoff = float(split.cutoff(side, time)[0])
        over_large = compensated_part(side, size, jump.compensated_up_to, cutoff, kinks)
        integral = float(over_large(split, time)[0])
        if cutting is None:
            over_small = side.below(size, _SPLIT, kinks)
            integral += float(over_small(np.array([_SPLIT]))[0])
        drift -= integral
        scale += abs(integral)
    if abs(drift) < _CANCELLED * scale:
        return 0.0
    return drift + 0.0  # so that -0 prints as 0
