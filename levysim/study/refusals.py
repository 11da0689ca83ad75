"""Equations that cannot be simulated, each refused with its reason."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from levysim.errors import SettingError
from levysim.model.expressions.tree import Expression
from levysim.model.expressions.variables import states_in
from levysim.model.integrability import has_finite_variation, has_tail_moment
from levysim.model.integrals.powers import DivergentError
from levysim.model.integrals.quadrature import MovingStepError
from levysim.model.integrals.table import NotFiniteError
from levysim.model.jump_coefficient import JumpCoefficient
from levysim.model.sde import Key, Sde


def refuse_what_cannot_start(sde: Sde) -> None:
    for coefficient in sde.continuous_coefficients:
        _refuse_if_undefined_at_the_start(sde, coefficient.key, coefficient.expression)
    for jump in sde.jump_coefficients:
        if any(jump.measure):
            _refuse_if_undefined_at_the_start(sde, sde.key_of(jump), jump.state_factor)
    for jump in sde.jump_coefficients:
        _refuse_divergent_compensation(sde, jump)


def _refuse_if_undefined_at_the_start(sde: Sde, key: Key, expression: Expression) -> None:
    starts = sde.clipped(sde.probe.starts)
    undefined = np.flatnonzero(~np.isfinite(expression.on_grid(t=0.0, **starts)))
    if len(undefined):
        point = {variable: values[undefined[-1]] for variable, values in starts.items()}
        raise SettingError(
            key,
            f"it is undefined or infinite at t = {sde.t0:g}, {sde.named(point, expression)}, where "
            f"the first step starts. Change it or {'sde.x0' if sde.is_plain else 'x0'}",
        )


def _refuse_divergent_compensation(sde: Sde, jump: JumpCoefficient) -> None:
    large_have_mean = has_tail_moment(jump, 1, at_x0=not jump.is_separable)
    if jump.compensated_up_to == math.inf and not large_have_mean:
        choice = "small, or none" if has_finite_variation(jump) else "small"
        raise SettingError(
            sde.key_of(jump),
            "the compensated integral diverges: the integral of |c| against the measure over "
            f"|z| > 1 is infinite. To leave those jumps uncompensated, write compensate: {choice}",
        )
    if not jump.compensated_up_to and not has_finite_variation(jump):
        choice = "small, or all" if large_have_mean else "small"
        raise SettingError(
            sde.key(jump.state, "compensate"),
            "the small jumps have no finite sum: the integral of |c| against the measure diverges "
            f"at z = 0. Write compensate: {choice}",
        )


def refuse_quadrature_in_several_states(sde: Sde, jump: JumpCoefficient) -> None:
    variables = states_in(jump.integrand)
    if len(variables) > 1:
        names = " and ".join(sde.name_of(variable) for variable in variables)
        raise SettingError(
            sde.key_of(jump),
            f"it mixes z with {names}, and is no product f(states) * k(z). Its compensator and its "
            "small jumps' variance would need a quadrature in several states at every step, and "
            "levysim does that in one. Make the mixed part a state of its own, or with a finite "
            "measure write the jumps raw: compensate: none, and no `methods`",
        )


def _jump_key(sde: Sde, jump: JumpCoefficient | None) -> Key:
    """That of `jump`. If the coefficient at fault is not known, the nearest that holds them all."""
    if jump is None and len(sde.jump_coefficients) == 1:
        jump = sde.jump_coefficients[0]
    if jump is not None:
        return sde.key_of(jump)
    return ("sde", "jump") if sde.is_plain else ("sde", "states")


def _beside_an_infinite_driver(sde: Sde, jump: JumpCoefficient | None) -> str:
    """There the default method cuts a finite driver too, on grids with fewer steps than jumps."""
    if jump is None or math.isinf(jump.measure.mass) or math.isfinite(sde.measures.mass):
        return ""
    jumps = sde.horizon * max(side.mass for _, side in jump.measure)
    return (
        ". Since another driver has infinitely many jumps, that holds only on grids of more than "
        f"{jumps:.3g} steps"
    )


@contextmanager
def integrating_over_sizes(sde: Sde, jump: JumpCoefficient | None = None) -> Iterator[None]:
    key = _jump_key(sde, jump)
    state = sde.states[jump.state if jump else 0].name
    states = "x" if sde.is_plain else "a state"
    try:
        with np.errstate(all="ignore"):
            yield
    except DivergentError:
        raise SettingError(
            key,
            "the integral of its square against the measure diverges at z = 0. Where small jumps "
            f"are infinitely many, the coefficient must vanish with z, as in {state} * z",
        ) from None
    except MovingStepError:
        raise SettingError(
            key,
            f"it steps at a size z that depends on {states} or t, so its integrals cannot be "
            "computed. For a rate of jumps that depends on the state, write the jumps raw, as in "
            f"{{jump: z < {state} / 2, compensate: none}}, with a finite measure and no `methods`, "
            f"so that every jump is kept{_beside_an_infinite_driver(sde, jump)}",
        ) from None
    except NotFiniteError as error:
        raise _undefined(key, f"|z| = {abs(error.point):.3g}") from None


@contextmanager
def integrating_over_time(sde: Sde) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except DivergentError:
        steepest = max(sde.jump_coefficients, key=lambda jump: jump.singularity, default=None)
        raise SettingError(
            _jump_key(sde, steepest),
            f"it grows like t^(-{sde.singularity:g}) at the start, and the small-jump "
            "variance or the compensator diverges there. Keep the power below 1/2",
        ) from None
    except NotFiniteError as error:
        in_time = [jump for jump in sde.jump_coefficients if "t" in jump.expression.variables]
        key = _jump_key(sde, in_time[0] if len(in_time) == 1 else None)
        raise _undefined(key, f"t = {sde.t0 + error.point:.3g}") from None


def _undefined(key: Key, place: str) -> SettingError:
    return SettingError(
        key, f"it is undefined or infinite near {place}. Change it, or the range it covers"
    )
