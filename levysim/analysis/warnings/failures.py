"""Why a path ceased to be finite, and what to do about it."""

from typing import NamedTuple

import numpy as np

from levysim.model.expressions.tree import Expression
from levysim.runs.replay import Failure
from levysim.study.method_plan import MethodPlan

_HUGE = 1e100


class Cause(NamedTuple):
    key: str  # under `sde`
    overflows: bool  # or else it is undefined


def _trouble(expression: Expression, **values: np.ndarray) -> bool | None:
    """True if it overflows, False if it is undefined, and None if it is finite."""
    if np.isfinite(expression.on_grid(**values)).all():
        return None
    try:
        with np.errstate(all="ignore", over="raise"):
            expression(**values)
    except FloatingPointError:
        return True
    return bool(np.abs(values["x"]) > _HUGE)


def cause(plan: MethodPlan, failure: Failure) -> Cause:
    sde = plan.study.sde
    if not np.isfinite(failure.x):
        return Cause("x0", overflows=False)
    start = {"t": np.array(failure.start), "x": np.array(failure.x)}
    sizes = plan.quadrature.nodes if plan.quadrature else np.zeros(1)
    at_the_jump = start | {"t": np.array(failure.end), "z": np.array([failure.size])}
    in_the_step = start | {"t": np.array((failure.start + failure.end) / 2), "z": sizes}
    terms = [("drift", sde.drift, start), ("diffusion", sde.diffusion, start)]
    terms += [("jump", sde.jump, at_the_jump)] if failure.size else []
    if plan.scheme.integrates_jumps:
        terms.append(("jump", sde.jump if plan.quadrature else sde.outer_factor, in_the_step))
    for key, expression, values in terms:
        if (overflows := _trouble(expression, **values)) is not None:
            return Cause(key, overflows)
    key, *_ = max(terms, key=lambda term: np.abs(term[1].on_grid(**term[2])).max())
    return Cause(key, overflows=True)


def is_an_overshoot(plan: MethodPlan, failure: Failure) -> bool:
    """Whether the path blew up under a drift that pulls it back."""
    drift = plan.study.sde.drift.on_grid(t=failure.start, x=failure.x)
    return cause(plan, failure) == ("drift", True) and bool(np.sign(drift) == -np.sign(failure.x))


def explanation(plan: MethodPlan, failure: Failure) -> str:
    key, overflows = cause(plan, failure)
    if key == "x0":
        return "On the first, sde.x0 is undefined. Keep its draws inside the functions' domains."
    study = plan.study
    place = f"t = {study.sde.t0 + failure.start:.4g}, x = {failure.x:.3g}"
    if key == "jump" and failure.size:
        place += f", z = {failure.size:.3g}"
    if not overflows:
        remedy = (
            "A step can leave the domain where the equation does not. Keep x inside it, as in "
            "sqrt(max(x, 0)) for sqrt(x). A finer grid makes this rarer."
        )
    elif is_an_overshoot(plan, failure):
        remedy = "The step overshot. Give the method step: tamed, or use a finer grid."
    else:
        remedy = (
            "The solution itself may explode. If it should not, use a finer grid, or step: tamed "
            "for a fast-growing drift."
        )
    what = "overflows" if overflows else "is undefined"
    return f"On the first, at k = {study.ks[failure.grid]}, sde.{key} {what} at {place}. {remedy}"
