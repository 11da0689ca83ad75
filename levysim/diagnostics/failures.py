"""Why a path ceased to be finite, and what to do about it.

The failing step is known from a replay. Each coefficient is evaluated again where that step read
it, and the first that is not finite is blamed. If all are finite, their sum overflowed, and the
largest is blamed, unless they are too small for that: then an event or the stop failed. Implicit
steps are advised only if the path, run again with them, stays finite.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from levysim.diagnostics import domains
from levysim.diagnostics.domains import Arguments
from levysim.diagnostics.variational import VariationalEquation
from levysim.errors import Key
from levysim.execution.chunks import Samples
from levysim.execution.pilot import benchmark_alone, pilot_run
from levysim.execution.replay import Failure
from levysim.expressions.tree import Expression
from levysim.messages import Code, Diagnostic
from levysim.plan.method import MethodPlan
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.dependence import indices_in
from levysim.sde.equation import Sde

_HUGE = 1e100  # a state beyond it has exploded, whatever the coefficient then makes of it
_FAR = 1e6  # times its start's size: the advised stop takes a state so far out to explode
_EVENTS = ("sde", "events")


class _Term(NamedTuple):
    """A coefficient, at the arguments that the failing step gave it."""

    key: Key
    state: int  # the one that it moves
    expression: Expression
    arguments: Arguments
    time: float  # to be printed: the step's start, or an event's date
    is_a_jump: bool = False

    def values(self) -> np.ndarray:
        return self.expression.on_grid(**self.arguments)

    def is_finite(self) -> bool:
        return domains.is_finite(self.expression, self.arguments)

    def is_undefined(self, sde: Sde) -> bool:
        """Whether an argument is outside its domain, as opposed to too large."""
        if self.is_finite() or _overflows(self.expression, self.arguments):
            return False
        states = (self.state, *indices_in(self.expression))
        return not any(np.abs(self.arguments[sde.variables[state]]) > _HUGE for state in states)


def failed_benchmark_paths(
    variational: VariationalEquation, samples: Samples, method: int
) -> Iterator[Diagnostic]:
    """Yield how many of a method's paths are not finite at T, and why the first is not."""
    plan = variational.plan
    has_failed = ~np.isfinite(samples.terminal[method])
    if not has_failed.any() or not variational.failure:
        return
    quantities = samples.quantities[method, 0]
    were_decided = quantities.size > 0 and np.isfinite(quantities[:, has_failed]).all()
    yield Diagnostic.of(
        Code.FAILED_BENCHMARK_PATHS,
        count=has_failed.sum(),
        total=len(has_failed),
        method=plan.method.name,
    ).followed_by(
        Diagnostic(Code.FAILED_AFTER_DECIDING) if were_decided else None,
        explanation(plan, variational.failure, variational.pilot.engine),
    )


def explanation(plan: MethodPlan, failure: Failure, engine: str) -> Diagnostic:
    """Return the key, the time and the point at which a path failed, with a remedy."""
    sde, k = plan.study.sde, plan.study.ks[failure.grid]
    if failure.state is None:
        arguments = _arguments(failure.start, failure.point)
        overflows = _overflows(sde.observed, arguments)
        code = Code.OVERFLOWED_OBSERVE if overflows else Code.UNDEFINED_OBSERVE
        return Diagnostic.of(code, k=k, point=_point(sde, failure.start, arguments, sde.observed))
    if not _failed_in_a_step(failure):
        return Diagnostic.of(Code.UNDEFINED_START, key=".".join(sde.key(failure.state, "x0")))

    term = _blamed_term(plan, failure)
    if term is None:
        keys = " or ".join(_keys_read_at_the_end(sde, failure))
        return Diagnostic.of(Code.UNDEFINED_STOP_OR_EVENT, k=k, key=keys, t=sde.t0 + failure.end)
    point = _point(sde, term.time, term.arguments, term.expression)
    if term.is_a_jump:
        point += f", z = {failure.size:.3g}"
    if term.is_undefined(sde):
        code, remedy = (
            Code.UNDEFINED_COEFFICIENT,
            domains.remedy(sde, term.expression, term.arguments),
        )
    else:
        code, remedy = (
            Code.OVERFLOWED_COEFFICIENT,
            _remedy_for_overflow(plan, failure, term, engine),
        )
    return Diagnostic.of(code, k=k, key=".".join(term.key), point=point).followed_by(remedy)


def is_an_overshoot(plan: MethodPlan, failure: Failure) -> bool:
    """Whether the path blew up under a drift that pulls it back."""
    sde = plan.study.sde
    term = _blamed_term(plan, failure) if _failed_in_a_step(failure) else None
    if term is None or term.key != sde.key(term.state, "drift") or term.is_undefined(sde):
        return False
    return bool(np.sign(term.values()) == -np.sign(failure.point[sde.variables[term.state]]))


def _failed_in_a_step(failure: Failure) -> bool:
    """Whether it failed neither at its start, nor only in what is observed."""
    return failure.state is not None and bool(np.isfinite(list(failure.point.values())).all())


def _arguments(t: float, point: dict[str, float]) -> Arguments:
    return {variable: np.array(value) for variable, value in {"t": t, **point}.items()}


def _point(sde: Sde, t: float, arguments: Arguments, expression: Expression) -> str:
    """Name the time, and the states that the expression reads."""
    states = {variable: float(arguments[variable]) for variable in sde.variables}
    return f"t = {sde.t0 + t:.4g}, {sde.named(states, expression, '.3g')}"


def _overflows(expression: Expression, arguments: Arguments) -> bool:
    try:
        with np.errstate(all="ignore", over="raise"):
            expression(**arguments)
    except FloatingPointError:
        return True
    return False


def _blamed_term(plan: MethodPlan, failure: Failure) -> _Term | None:
    """Return None if the stop or an event failed at the step's end, where no state is known."""
    terms = list(_terms(plan, failure))
    of_the_failed_state = [term for term in terms if term.state == failure.state]
    # Another state's failure can reach this one within the step, through a jump's left limit.
    for term in chain(of_the_failed_state, terms, _terms_of_events(plan, failure)):
        if not term.is_finite():
            return term
    largest = max(of_the_failed_state, key=lambda term: np.abs(term.values()).max())
    is_moderate = np.abs([*largest.values().ravel(), *failure.point.values()]).max() < _HUGE
    return None if is_moderate and _keys_read_at_the_end(plan.study.sde, failure) else largest


def _terms(plan: MethodPlan, failure: Failure) -> Iterator[_Term]:
    """Yield all that the failing step has evaluated."""
    sde, start = plan.study.sde, failure.start
    at_the_start = _arguments(start, failure.point)
    at_the_end = _arguments(failure.end, failure.point)
    midway = _arguments((start + failure.end) / 2, failure.point)
    for coefficient in sde.continuous_coefficients:
        yield _Term(*coefficient, at_the_start, start)

    small_jump_terms = {(part.state, part.driver): part for part in plan.scheme.active_terms}
    for jump in sde.jump_coefficients:
        key = sde.key_of(jump)
        has_jumped = bool(failure.size) and failure.driver == jump.driver
        if has_jumped:
            at_the_jump = at_the_end | {"z": np.array([failure.size])}
            yield _Term(key, jump.state, jump.expression, at_the_jump, start, has_jumped)
        if term := small_jump_terms.get((jump.state, jump.driver)):  # compensator and small jumps
            expression, sizes = term.factor, np.zeros(1)
            if term.rule is not None:
                expression = jump.expression
                sizes = plan.scheme.rules[term.rule].quadrature.nodes
            yield _Term(key, jump.state, expression, midway | {"z": sizes}, start, has_jumped)
        if intensity := sde.intensities.get(jump.driver):
            key = (*sde.jump_terms[jump.driver].key, "intensity")
            yield _Term(key, jump.state, intensity.expression, at_the_end, start)


def _terms_of_events(plan: MethodPlan, failure: Failure) -> Iterator[_Term]:
    """Yield the changes of the events at the step's end, and then the coefficients after them.

    The states just before an event are not kept, so those at the step's start stand in.
    """
    sde, date, point = plan.study.sde, failure.end, failure.point
    events = [event for event in sde.events if date in event.times]
    for event in events:
        for variable, change in event.changes:
            state = sde.variables.index(variable)
            yield _Term(_EVENTS, state, change, _arguments(date, point), date)
        point = dict(sde.clipped(event.after(date, point, True, point)))
    if events:
        yield from _terms(plan, failure._replace(start=date, point=point, size=0.0))


def _keys_read_at_the_end(sde: Sde, failure: Failure) -> list[str]:
    may_act = (event.condition or failure.end in event.times for event in sde.events)
    keys = ["sde.events"] if any(may_act) else []
    return keys if sde.stop is None else [*keys, "sde.stop"]


def _remedy_for_overflow(
    plan: MethodPlan, failure: Failure, term: _Term, engine: str
) -> Diagnostic:
    sde = plan.study.sde
    from_the_start = term.arguments | _arguments(failure.end, dict(sde.start))
    if term.is_a_jump and _overflows(term.expression, from_the_start):
        return Diagnostic(Code.JUMP_TOO_LARGE)
    if _is_cured_by_implicit_steps(plan, failure, engine):
        return Diagnostic(Code.CURED_BY_IMPLICIT_STEPS)

    # The largest state that the term reads has run away, though it may not be the one it moves.
    values = [failure.point[variable] for variable in sde.variables]
    index = max(indices_in(term.expression) or (term.state,), key=lambda each: abs(values[each]))
    state = sde.states[index]
    if index == term.state and is_an_overshoot(plan, failure):
        return Diagnostic.of(Code.DRIFT_TOO_LARGE, state=state.name)
    far = math.copysign(_FAR * max(1, abs(state.x0)), values[index])
    sign = ">" if far > 0 else "<"
    return Diagnostic.of(Code.POSSIBLE_EXPLOSION, state=state.name, sign=sign, far=far)


def _is_cured_by_implicit_steps(plan: MethodPlan, failure: Failure, engine: str) -> bool:
    kind = plan.scheme.treatment(is_benchmark=failure.grid == 0).step
    if kind is StepKind.IMPLICIT or failure.path is None:
        return False
    implicit = plan.with_step(StepKind.IMPLICIT)
    if failure.grid == 0:
        implicit = benchmark_alone(implicit)
    solution = pilot_run(implicit, engine, [failure.path])
    ends = [values[0, failure.grid, 0] for values in solution.states.values()]
    return bool((np.abs(ends) < _HUGE).all())
