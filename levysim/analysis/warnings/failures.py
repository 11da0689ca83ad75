"""Why a path ceased to be finite, and what to do about it.

The failing step is known from a replay. Each coefficient is evaluated again where that step read
it, and the first that is not finite is blamed. If all are finite, their sum overflowed, and the
largest is blamed, unless they are too small for that: then the events or the stop failed. Another
kind of step is named only if the path, run again with it, stays finite.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from levysim.analysis.warnings import domains
from levysim.engines.drifts import StepKind
from levysim.model.events import Event
from levysim.model.expressions.tree import Expression
from levysim.model.influence import feedback_groups, places_in
from levysim.model.sde import Key, Sde
from levysim.runs.replay import Failure, of_one_method
from levysim.study.method_plan import MethodPlan

_HUGE = 1e100  # a state beyond it has exploded, whatever the coefficient then makes of it
_FAR = 1e6  # times its start's size: a state that has come so far is taken to explode


class _Term(NamedTuple):
    """A coefficient, at the arguments that the failing step gave it."""

    key: Key
    state: int  # the one that it moves
    expression: Expression
    arguments: dict[str, np.ndarray]
    is_a_jump: bool = False

    def values(self) -> np.ndarray:
        return self.expression.on_grid(**self.arguments)

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.values()).all())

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
        if intensity := sde.intensities.get(jump.driver):
            key = (*sde.jump_terms[jump.driver].key, "intensity")
            at_the_end = at_the_start | {"t": np.array(failure.end)}
            yield _Term(key, jump.state, intensity.expression, at_the_end)


def _events_at_the_end(sde: Sde, failure: Failure) -> list[Event]:
    return [event for event in sde.events if failure.end in event.times]


def _terms_of_events(plan: MethodPlan, failure: Failure) -> Iterator[_Term]:
    """Their changes, and then the coefficients after them, which a node on that date reads.

    The states just before an event are not kept, so those at the step's start stand in.
    """
    sde = plan.study.sde
    point = failure.point
    for event in _events_at_the_end(sde, failure):
        arguments = _at_the_start(failure._replace(start=failure.end, point=point))
        for variable, change in event.changes:
            yield _Term(("sde", "events"), sde.variables.index(variable), change, arguments)
        point = dict(sde.clipped(event.after(failure.end, point, True, point)))
    if point is not failure.point:
        yield from _terms(plan, failure._replace(start=failure.end, point=point, size=0.0))


def _ends_in_a_jump_of(failure: Failure, driver: int) -> bool:
    return bool(failure.size) and failure.driver == driver


def _failed_in_a_step(failure: Failure) -> bool:
    """Or else at its start, or only in what is observed."""
    return failure.state is not None and bool(np.isfinite(list(failure.point.values())).all())


def _cause(plan: MethodPlan, failure: Failure) -> _Cause | None:
    """None if the stop or an event failed at the step's end, where the states are not known."""
    sde = plan.study.sde
    terms = list(_terms(plan, failure))
    of_the_failed_state = [term for term in terms if term.state == failure.state]
    # Another state's failure can reach this one within the step, through a jump's left limit.
    for term in chain(of_the_failed_state, terms, _terms_of_events(plan, failure)):
        if not term.is_finite():
            return _Cause(term, term.overflows(sde))
    largest = max(of_the_failed_state, key=lambda term: np.abs(term.values()).max())
    is_moderate = np.abs([*largest.values().ravel(), *failure.point.values()]).max() < _HUGE
    if is_moderate and _keys_read_at_the_end(sde, failure):
        return None
    return _Cause(largest, overflows=True)


def _keys_read_at_the_end(sde: Sde, failure: Failure) -> list[str]:
    keys = ["sde.events"] if _events_at_the_end(sde, failure) else []
    return keys if sde.stop is None else [*keys, "sde.stop"]


def is_an_overshoot(plan: MethodPlan, failure: Failure) -> bool:
    """Whether the path blew up under a drift that pulls it back."""
    if not _failed_in_a_step(failure):
        return False
    sde = plan.study.sde
    cause = _cause(plan, failure)
    if cause is None:
        return False
    term, overflows = cause
    if not overflows or term.key != sde.key(term.state, "drift"):
        return False
    return bool(np.sign(term.values()) == -np.sign(failure.point[sde.variables[term.state]]))


def explanation(plan: MethodPlan, failure: Failure, engine: str) -> str:
    sde = plan.study.sde
    on_the_first = f"On the first, at k = {plan.study.ks[failure.grid]}"
    if failure.state is None:
        return f"{on_the_first}, the states are finite, but {_of_observe(sde, failure)}"
    if not _failed_in_a_step(failure):
        key = ".".join(sde.key(failure.state, "x0"))
        return f"On the first, {key} is undefined. Keep its draws inside the functions' domains."

    cause = _cause(plan, failure)
    if cause is None:
        keys = " or ".join(_keys_read_at_the_end(sde, failure))
        return (
            f"{on_the_first}, {keys} is undefined at t = {sde.t0 + failure.end:.4g}. Define it "
            "wherever a step can end, as sqrt(max(x, 0)) does for sqrt(x)."
        )
    term, overflows = cause
    point = {variable: float(term.arguments[variable]) for variable in sde.variables}
    is_after_an_event = point != failure.point or term.key == ("sde", "events")
    start = failure.end if is_after_an_event else failure.start
    place = _place(sde, failure._replace(start=start, point=point), term.expression)
    if term.is_a_jump:
        place += f", z = {failure.size:.3g}"
    if overflows:
        remedy = _remedy_for_an_overflow(plan, failure, term, engine)
    else:
        remedy = domains.remedy(sde, term.expression, term.arguments)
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


def _remedy_for_an_overflow(plan: MethodPlan, failure: Failure, term: _Term, engine: str) -> str:
    sde = plan.study.sde
    # The largest state that the term reads has run away, though it may not be the one it moves.
    read = places_in(term.expression) or (term.state,)
    place = max(read, key=lambda place: abs(failure.point[sde.variables[place]]))
    state, value = sde.states[place], failure.point[sde.variables[place]]
    if term.is_a_jump and _overflows(term.expression, term.arguments | _starts(sde)):
        return "That jump is too large for a float. Temper or truncate the measure."

    outward = math.copysign(1.0, value)
    is_driven_out = np.sign(state.drift.on_grid(**_at_the_start(failure))) == outward
    has_crossed_a_wall = is_driven_out and _has_crossed_a_wall(sde, place, failure)
    if _is_cured_by_implicit_steps(plan, failure, engine):
        has_overshot = has_crossed_a_wall or is_an_overshoot(plan, failure)
        cause = "The step overshot. " if has_overshot else ""
        return f"{cause}Give the method step: implicit, with which this path stays finite."
    if has_crossed_a_wall:
        key = ".".join(sde.key(place, "bounds"))
        bounds = "[-inf, 0]" if value > 0 else "[0, inf]"
        return (
            f"Only a step takes {state.name} past 0, not the equation, and there the drift runs "
            f"away. Use a finer grid, or set {key} to {bounds}."
        )

    far = outward * _FAR * max(1, abs(state.x0))
    beyond = ">" if far > 0 else "<"
    stop = f"end the path before, as with sde.stop: {state.name} {beyond} {far:g}"
    if any(place in group and len(group) > 1 for group in feedback_groups(sde)):
        return (
            "States that drive each other can make even implicit steps grow: use a finer grid. "
            f"If the solution itself explodes, {stop}."
        )
    if place == term.state and is_an_overshoot(plan, failure):
        return (
            f"The drift pulls {state.name} back, but is too large for a float there, whatever the "
            "step. If a jump or the start took it so far, truncate the measure or let the drift "
            "grow more slowly far out. Otherwise use a finer grid."
        )
    if place == term.state and not is_driven_out and term.key != sde.key(place, "drift"):
        return (
            f"Noise that grows faster than {state.name} can make the steps run away, even where "
            f"the solution does not. A finer grid makes that rarer. Or {stop}."
        )
    return f"The solution itself may explode: then {stop}. If it should not, use a finer grid."


def _has_crossed_a_wall(sde: Sde, place: int, failure: Failure) -> bool:
    """Whether the state has changed its sign, which the solution cannot, as under x (1 - x)."""
    value = failure.point[sde.variables[place]]
    if sde.states[place].x0 * value >= 0:
        return False
    wall = domains.Edge(place, 0.0, outward=math.copysign(1.0, value))
    at_the_starts = _at_the_start(failure) | _starts(sde)
    return domains.passes(sde, wall, at_the_starts) is domains.Crossing.STAYS


def _starts(sde: Sde) -> dict[str, np.ndarray]:
    return {variable: np.array(value) for variable, value in sde.start.items()}


def _is_cured_by_implicit_steps(plan: MethodPlan, failure: Failure, engine: str) -> bool:
    kind = plan.scheme.treatment(is_benchmark=failure.grid == 0).step
    if kind is StepKind.IMPLICIT or failure.path is None:
        return False
    implicit = plan.with_step(StepKind.IMPLICIT)
    solution = of_one_method(implicit, engine, [failure.path], with_coarse_grids=failure.grid > 0)
    ends = [values[0, failure.grid, 0] for values in solution.states.values()]
    return bool((np.abs(ends) < _HUGE).all())
