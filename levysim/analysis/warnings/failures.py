"""Why a path ceased to be finite, and what to do about it.

The failing step is known from a replay. Each coefficient is evaluated again where that step read
it, and the first that is not finite is blamed. If all are finite, their sum overflowed, and the
largest is blamed.
"""

from typing import NamedTuple

import numpy as np

from levysim.model.expressions.tree import Expression
from levysim.runs.replay import Failure
from levysim.study.method_plan import MethodPlan

_HUGE = 1e100  # a state beyond it has exploded, whatever the coefficient then makes of it


class Cause(NamedTuple):
    key: str  # under `sde`
    overflows: bool  # or else it is undefined


class _Term(NamedTuple):
    """A coefficient, at the arguments that the failing step gave it."""

    key: str
    expression: Expression
    arguments: dict[str, np.ndarray]

    def values(self) -> np.ndarray:
        return self.expression.on_grid(**self.arguments)

    def overflows(self) -> bool:
        """Of a term that is not finite. If not, it is undefined."""
        try:
            with np.errstate(all="ignore", over="raise"):
                self.expression(**self.arguments)
        except FloatingPointError:
            return True
        return bool(np.abs(self.arguments["x"]) > _HUGE)


def _terms(plan: MethodPlan, failure: Failure) -> list[_Term]:
    sde = plan.study.sde
    at_the_start = {"t": np.array(failure.start), "x": np.array(failure.point["x"])}
    terms = [
        _Term("drift", sde.drift, at_the_start),
        _Term("diffusion", sde.diffusion, at_the_start),
    ]
    if failure.size:
        at_the_jump = at_the_start | {"t": np.array(failure.end), "z": np.array([failure.size])}
        terms.append(_Term("jump", sde.jump, at_the_jump))
    if plan.scheme.integrates_jumps:  # for the compensator and the small jumps
        middle = np.array((failure.start + failure.end) / 2)
        sizes = plan.quadrature.nodes if plan.quadrature else np.zeros(1)
        expression = sde.jump if plan.quadrature else sde.outer_factor
        terms.append(_Term("jump", expression, at_the_start | {"t": middle, "z": sizes}))
    return terms


def cause(plan: MethodPlan, failure: Failure) -> Cause:
    if not np.isfinite(failure.point["x"]):
        return Cause("x0", overflows=False)
    terms = _terms(plan, failure)
    for term in terms:
        if not np.isfinite(term.values()).all():
            return Cause(term.key, term.overflows())
    largest = max(terms, key=lambda term: np.abs(term.values()).max())
    return Cause(largest.key, overflows=True)


def is_an_overshoot(plan: MethodPlan, failure: Failure) -> bool:
    """Whether the path blew up under a drift that pulls it back."""
    drift = plan.study.sde.drift.on_grid(t=failure.start, x=failure.point["x"])
    pulls_back = bool(np.sign(drift) == -np.sign(failure.point["x"]))
    return cause(plan, failure) == Cause("drift", overflows=True) and pulls_back


def explanation(plan: MethodPlan, failure: Failure) -> str:
    key, overflows = cause(plan, failure)
    if key == "x0":
        return "On the first, sde.x0 is undefined. Keep its draws inside the functions' domains."
    study = plan.study
    place = f"t = {study.sde.t0 + failure.start:.4g}, x = {failure.point['x']:.3g}"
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
