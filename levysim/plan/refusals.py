"""The checks that refuse an equation which cannot be simulated, each with its reason."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from levysim.errors import Key, SettingError
from levysim.expressions.tree import Expression, states_in
from levysim.numerics.powers import DivergentError
from levysim.numerics.table import Misfit, NotFiniteError
from levysim.scheme.integrals.quadrature import MovingStepError
from levysim.scheme.integrals.time_integrals import ShapeProcess
from levysim.scheme.specification import SmallJumpTerm
from levysim.sde.equation import Sde
from levysim.sde.jump_coefficient import JumpCoefficient, has_finite_variation, has_tail_moment

# Both are shares of an integral that may be wrong. Between them, a run warns.
_NEGLIGIBLE_SHARE = 1e-6
_REFUSED_SHARE = 1e-3  # which a thousand jumps on a path would bring to the size of one


class Unresolved(NamedTuple):
    """A time or size near which a coefficient or a density oscillates too fast to integrate."""

    share: float  # of a compensator or a variance, roughly
    point: float  # a time or a size
    key: Key

    @property
    def cause(self) -> str:
        return (
            "or the density switches or oscillates too fast to be integrated, near a time or size "
            f"of {self.point:.3g}"
        )

    @property
    def description(self) -> str:
        return (
            f"{'.'.join(self.key)} {self.cause}. The compensator and the small jumps' variance may "
            f"be off by a share of {self.share:.0e}."
        )


def refuse_what_cannot_start(sde: Sde) -> None:
    """Refuse a coefficient that is undefined at the start, or whose jumps have no finite sum."""
    for coefficient in sde.continuous_coefficients:
        _refuse_if_undefined_at_the_start(sde, coefficient.key, coefficient.expression)
    for jump in sde.jump_coefficients:
        if any(jump.measure):
            _refuse_if_undefined_at_the_start(sde, sde.key_of(jump), jump.state_factor)
    for jump in sde.jump_coefficients:
        _refuse_divergent_compensation(sde, jump)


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


@contextmanager
def integrating_over_sizes(sde: Sde, jump: JumpCoefficient | None = None) -> Iterator[None]:
    """Turn the failure of an integral over z into a `SettingError` that names the coefficient."""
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
    """Turn the failure of an integral over t into a `SettingError` that names the coefficient."""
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


def unresolved_integrals(
    sde: Sde, processes: Iterable[tuple[SmallJumpTerm, ShapeProcess]], misfits: Sequence[Misfit]
) -> list[Unresolved]:
    """Return the points that may spoil an integral, the worst first, or refuse a bad one."""
    keys = {(jump.state, jump.driver): sde.key_of(jump) for jump in sde.jump_coefficients}
    # A table does not know which coefficient it serves.
    any_key = next(iter(keys.values())) if len(keys) == 1 else ("sde",)
    found = [Unresolved(misfit.error, misfit.point, any_key) for misfit in misfits]
    for term, process in processes:
        key = keys[term.state, term.driver]
        found += (Unresolved(share, point, key) for share, point in _unresolved_points(process))
    found = sorted((rough for rough in found if rough.share > _NEGLIGIBLE_SHARE), reverse=True)
    if found and found[0].share > _REFUSED_SHARE:
        raise SettingError(
            found[0].key,
            f"it {found[0].cause}. Smooth it, or with a finite measure write the jumps raw: "
            "compensate: none, and no `methods`",
        )
    return found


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


def _jump_key(sde: Sde, jump: JumpCoefficient | None) -> Key:
    """Return the key of `jump`, or if that is not known, the nearest key that holds them all."""
    if jump is None and len(sde.jump_coefficients) == 1:
        jump = sde.jump_coefficients[0]
    if jump is not None:
        return sde.key_of(jump)
    return ("sde", "jump") if sde.is_plain else ("sde", "states")


def _beside_an_infinite_driver(sde: Sde, jump: JumpCoefficient | None) -> str:
    """Word the exception for a busy finite driver, which the default method then cuts too."""
    if jump is None or math.isinf(jump.measure.mass) or math.isfinite(sde.measures.mass):
        return ""
    jumps = sde.horizon * max(side.mass for _, side in jump.measure)
    return (
        ". Since another driver has infinitely many jumps, that holds only on grids of more than "
        f"{jumps:.3g} steps"
    )


def _undefined(key: Key, where: str) -> SettingError:
    return SettingError(
        key, f"it is undefined or infinite near {where}. Change it, or the range it covers"
    )


def _unresolved_points(process: ShapeProcess) -> Iterator[tuple[float, float]]:
    """Yield the share of an integral that each such point may spoil, and its time or size."""
    for time in process.in_time.unresolved.tolist():
        yield time / process.horizon, time
    for sign, side in process.measure:
        radii = process.in_size[sign].unresolved
        if len(radii):
            # Jumps weigh min(r, 1)², as in the definition of a Lévy measure.
            whole = side.variance_below(np.ones(1)) + side.tail(1.0)
            shares = side.tail(radii) * np.minimum(radii, 1.0) ** 2 / whole
            yield from zip(shares.tolist(), radii.tolist(), strict=True)
