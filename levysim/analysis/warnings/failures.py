"""Why a path ceased to be finite, and what to do about it.

The failing step is known from a replay. Each coefficient is evaluated again where that step read
it, and the first that is not finite is blamed. If all are finite, their sum overflowed, and the
largest is blamed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from levysim.model.expressions.tree import Expression
from levysim.model.influence import places_in
from levysim.model.sde import Key, Sde
from levysim.runs.replay import Failure
from levysim.study.method_plan import MethodPlan

_HUGE = 1e100  # a state beyond it has exploded, whatever the coefficient then makes of it


class _Term(NamedTuple):
    """A coefficient, at the arguments that the failing step gave it."""

    key: Key
    state: int  # the one that it moves
    expression: Expression
    arguments: dict[str, np.ndarray]
    is_a_jump: bool = False

    def values(self) -> np.ndarray:
        return self.expression.on_grid(**self.arguments)

    def is_finite(self, **changes: float) -> bool:
        arguments = self.arguments | {name: np.array(value) for name, value in changes.items()}
        return bool(np.isfinite(self.expression.on_grid(**arguments)).all())

    def overflows(self, sde: Sde) -> bool:
        """Of a term that is not finite. If not, it is undefined."""
        if _overflows(self.expression, self.arguments):
            return True
        states = (self.state, *places_in(self.expression))
        return any(np.abs(self.arguments[sde.variables[state]]) > _HUGE for state in states)


class _Cause(NamedTuple):
    term: _Term
    overflows: bool  # or else it is undefined


def _overflows(expression: Expression, arguments: dict[str, np.ndarray]) -> bool:
    try:
        with np.errstate(all="ignore", over="raise"):
            expression(**arguments)
    except FloatingPointError:
        return True
    return False


def _at_the_start(failure: Failure) -> dict[str, np.ndarray]:
    values = {"t": failure.start, **failure.point}
    return {variable: np.array(value) for variable, value in values.items()}


def _terms(plan: MethodPlan, failure: Failure) -> Iterator[_Term]:
    sde = plan.study.sde
    at_the_start = _at_the_start(failure)
    for coefficient in sde.continuous_coefficients:
        yield _Term(*coefficient, at_the_start)

    responses = {(part.state, part.driver): part for part in plan.scheme.active_responses}
    for jump in sde.jump_coefficients:
        key = sde.key_of(jump)
        if _ends_in_a_jump_of(failure, jump.driver):
            at_the_jump = at_the_start | {"t": np.array(failure.end), "z": np.array([failure.size])}
            yield _Term(key, jump.state, jump.expression, at_the_jump, is_a_jump=True)
        # For the compensator and the small jumps.
        if response := responses.get((jump.state, jump.driver)):
            expression, sizes = response.factor, np.zeros(1)
            if response.rule is not None:
                expression = jump.expression
                sizes = plan.scheme.rules[response.rule].quadrature.nodes
            middle = np.array((failure.start + failure.end) / 2)
            arguments = at_the_start | {"t": middle, "z": sizes}
            is_a_jump = _ends_in_a_jump_of(failure, jump.driver)
            yield _Term(key, jump.state, expression, arguments, is_a_jump)


def _ends_in_a_jump_of(failure: Failure, driver: int) -> bool:
    return bool(failure.size) and failure.driver == driver


def _failed_in_a_step(failure: Failure) -> bool:
    """Or else at its start, or only in what is observed."""
    return failure.state is not None and bool(np.isfinite(list(failure.point.values())).all())


def _cause(plan: MethodPlan, failure: Failure) -> _Cause:
    terms = list(_terms(plan, failure))
    of_the_failed_state = [term for term in terms if term.state == failure.state]
    # Another state's failure can reach this one within the step, through a jump's left limit.
    for term in [*of_the_failed_state, *terms]:
        if not term.is_finite():
            return _Cause(term, term.overflows(plan.study.sde))
    largest = max(of_the_failed_state, key=lambda term: np.abs(term.values()).max())
    return _Cause(largest, overflows=True)


def is_an_overshoot(plan: MethodPlan, failure: Failure) -> bool:
    """Whether the path blew up under a drift that pulls it back."""
    if not _failed_in_a_step(failure):
        return False
    sde = plan.study.sde
    term, overflows = _cause(plan, failure)
    if not overflows or term.key != sde.key(term.state, "drift"):
        return False
    return bool(np.sign(term.values()) == -np.sign(failure.point[sde.variables[term.state]]))


def explanation(plan: MethodPlan, failure: Failure) -> str:
    sde = plan.study.sde
    on_the_first = f"On the first, at k = {plan.study.ks[failure.grid]}"
    if failure.state is None:
        return f"{on_the_first}, the states are finite, but {_of_observe(sde, failure)}"
    if not _failed_in_a_step(failure):
        key = ".".join(sde.key(failure.state, "x0"))
        return f"On the first, {key} is undefined. Keep its draws inside the functions' domains."

    term, overflows = _cause(plan, failure)
    place = _place(sde, failure, term.expression)
    if term.is_a_jump:
        place += f", z = {failure.size:.3g}"
    if not overflows:
        remedy = _remedy_for_a_domain(sde, term)
    elif is_an_overshoot(plan, failure):
        remedy = "The step overshot. Give the method step: tamed, or use a finer grid."
    else:
        remedy = (
            "The solution itself may explode. If it should not, use a finer grid, or step: tamed "
            "for a fast-growing drift."
        )
    what = "overflows" if overflows else "is undefined"
    return f"{on_the_first}, {'.'.join(term.key)} {what} at {place}. {remedy}"


def _of_observe(sde: Sde, failure: Failure) -> str:
    place = _place(sde, failure, sde.observed)
    if _overflows(sde.observed, _at_the_start(failure)):
        return f"observe overflows at {place}. If the states should not go there, use a finer grid."
    return (
        f"observe is undefined at {place}. Observe an expression that is defined wherever the "
        "states go, or give them bounds inside its domain."
    )


def _place(sde: Sde, failure: Failure, expression: Expression) -> str:
    return f"t = {sde.t0 + failure.start:.4g}, {sde.named(failure.point, expression, '.3g')}"


def _remedy_for_a_domain(sde: Sde, term: _Term) -> str:
    """A state is to blame if the term would be finite with that state back at its start."""
    for place in places_in(term.expression):
        state = sde.states[place]
        if not term.is_finite(**{sde.variables[place]: state.x0}):
            continue
        name, bounds = state.name, ".".join(sde.key(place, "bounds"))
        if state.is_bounded:
            return f"{bounds} let {name} reach that value. Narrow them, or change the formula."
        return (
            f"A step can leave the domain where the equation does not. Keep {name} inside it: for "
            f"sqrt({name}), set {bounds} to [0, inf], or write sqrt(max({name}, 0))."
        )
    return "Change the formula, so that it is defined at all times, states and sizes that occur."
