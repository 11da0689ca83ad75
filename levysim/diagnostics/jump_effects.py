"""The change that one large jump makes in a quantity, estimated from the equation alone.

A jump that was never drawn leaves no trace in a sample. So its effect is computed from the
coefficients: a driver's jump moves the states that it drives, and those move others through a drift
or a diffusion. The change is a function of the jump's radius |z|, to be integrated against ν.

A jump is *lasting* unless a superlinear drift pulls the state back, and then it is *passing*.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from levysim.arrays import Floats
from levysim.expressions.derivatives import derivative
from levysim.expressions.tree import ZERO, Expression, States, states_in
from levysim.functionals.functional import Integral
from levysim.functionals.quantity import Quantity
from levysim.measures.measure import Side
from levysim.sde.dependence import feedback_group_of, source_variables
from levysim.sde.equation import Sde
from levysim.sde.probe import is_steep

_CANCELLED = 1e-9  # a state below this share of the one before a jump has lost too many digits

# For each state in which a jump decays, the share of it that is left, of shape (radii,).
Remains = Mapping[str, Floats]


class Jump(NamedTuple):
    """A jump of one side of one driver, in some of the states that it moves."""

    sde: Sde
    side: Side
    sign: float
    coefficients: Mapping[str, Expression]  # by variable

    @property
    def changes_in_time(self) -> bool:
        return any("t" in part.variables for part in self.coefficients.values())

    @property
    def times(self) -> Floats:
        """The jump is examined at these times."""
        return self.sde.probe.representative_times if self.changes_in_time else np.zeros(1)

    def landing(self, before: States, times: Floats, radii: Floats) -> tuple[States, Floats]:
        """Return the states after it, of shape (points, times, radii), and the radii that cancel.

        Floats cannot tell where those land, as x + x (exp(z) - 1) cancels to 0 by z = -38.
        """
        after = dict(before)
        is_cancelled = np.zeros(np.shape(radii), bool)
        for name, coefficient in self.coefficients.items():
            size = coefficient.on_grid(t=times[:, None], z=self.sign * radii, **before)
            landed = before[name] + size
            has_lost_digits = (np.abs(landed) < _CANCELLED * np.abs(before[name])) & (landed != 0)
            is_cancelled = is_cancelled | has_lost_digits.any(axis=(0, 1))
            after[name] = landed
        return self.sde.clipped(after), is_cancelled


def lasting_jumps(sde: Sde) -> Iterator[Jump]:
    """Yield the jumps in all the states that no steep drift pulls back."""
    return _jumps_in(sde, _states_that_keep_a_jump(sde))


def passing_jumps(sde: Sde) -> Iterator[Jump]:
    """Yield the jumps in the states that a steep drift pulls back, one state at a time."""
    for variable in sde.variables:
        if variable not in _states_that_keep_a_jump(sde):
            yield from _jumps_in(sde, (variable,))


def lasting_change(
    jump: Jump, quantity: Quantity, before: States, times: Floats, radii: Floats, remains: Remains
) -> Floats:
    """Return the largest |change| from any point and time, of shape (radii,). NaN is unknown."""
    sde = jump.sde
    jumped = set(jump.coefficients)
    remains = _as_fed(sde, remains, jumped)
    after, is_cancelled = jump.landing(before, times, radii)
    outcomes = (_faded(before, fresh, remains) for fresh in _outcomes(sde, before, after, jumped))
    by_outcome = [_changes(sde, quantity, before, to) for to in outcomes]
    return _largest(np.concatenate(by_outcome), is_cancelled)


def passing_change(
    jump: Jump, quantity: Quantity, before: States, times: Floats, radii: Floats, order: float
) -> Floats:
    """Return `lasting_change` for a jump that the drift a undoes, as an L^order norm over time.

    The state stays near its landing point y for a time of about |y / a(y)|. An extreme sees it
    there however short that is, an integral in proportion to it, and a date with that chance.
    """
    sde = jump.sde
    (variable,) = jump.coefficients
    after, is_cancelled = jump.landing(before, times, radii)
    drift = sde.states[sde.variables.index(variable)].drift
    functionals = quantity.functionals
    only_integrates = not states_in(quantity.expression) and all(
        isinstance(functional, Integral) for functional in functionals
    )
    with np.errstate(all="ignore"):
        rate = -drift.on_grid(t=sde.probe.typical_time, **after) / after[variable]
        share_of_the_time = np.where(np.isfinite(rate), 1 / np.fmax(rate * sde.horizon, 1), np.nan)
        weight = share_of_the_time ** (1 if only_integrates else 1 / order)
        staying, returning = _changes(sde, quantity, before, after)
        if not any(functional.needs_extremes for functional in functionals):
            returning = returning * weight
        return _largest(np.array([staying * weight, returning]), is_cancelled)


def _largest(changes: Floats, is_cancelled: Floats) -> Floats:
    """Reduce changes of shape (outcomes, points, times, radii) to the largest for each radius."""
    sizes = np.where(np.isfinite(changes), np.abs(changes), np.nan)
    return np.where(is_cancelled, np.nan, np.fmax.reduce(sizes, axis=(0, 1, 2)))


@lru_cache(maxsize=64)
def _states_that_keep_a_jump(sde: Sde) -> tuple[str, ...]:
    """Return the states in whose feedback group no drift is superlinear in that group's states."""

    def is_in_a_steep_loop(variable: str) -> bool:
        loop = feedback_group_of(sde, variable)
        outside = {name: x for name, x in sde.probe.beside_the_start.items() if name not in loop}
        states = tuple(
            replace(state, drift=state.drift.substituted(**outside) if name in loop else ZERO)
            for name, state in zip(sde.variables, sde.states, strict=True)
        )
        return is_steep(replace(sde.probe, states=states))

    return tuple(variable for variable in sde.variables if not is_in_a_steep_loop(variable))


def _changes(sde: Sde, quantity: Quantity, before: States, after: States) -> Floats:
    """Return the change on a path that stays after the jump, and on one that returns."""
    ends = sde.stop is not None and sde.stop.on_grid(t=sde.probe.typical_time, **after) == 1
    return quantity.after_a_jump_to(after, before, ends, in_turn=True)


def _as_fed(sde: Sde, remains: Remains, jumped: set[str]) -> Remains:
    """Return `remains`, where a state that feels the jump through others keeps it as they do."""
    fed = dict(remains)
    for variable in remains.keys() - jumped:
        for feeding in jumped.intersection(source_variables(sde, [variable])):
            fed[variable] = np.maximum(fed[variable], remains.get(feeding, 1.0))
    return fed


def _faded(before: States, after: States, remains: Remains) -> States:
    """Return the states when only the share `remains` of their change is left."""
    faded = dict(after)
    with np.errstate(all="ignore"):
        for name, share in remains.items():
            faded[name] = before[name] + share * (after[name] - before[name])
    return faded


def _outcomes(sde: Sde, before: States, after: States, jumped: set[str]) -> Iterator[States]:
    """Yield the states just after the jump, and after it has spread with noise of either sign."""
    yield after
    for noise in (1.0, -1.0):
        later = dict(after)
        moved = set(jumped)
        while reached := _next_reached(sde, moved):
            later |= {name: _pushed(sde, name, before, later, noise) for name in reached}
            later = dict(sde.clipped(later))
            moved.update(reached)
        if moved != jumped:
            yield later


def _next_reached(sde: Sde, moved: set[str]) -> set[str]:
    """Return the further states that have a `moved` one in their drift or diffusion."""
    parts = sde.continuous_coefficients
    feeling = {sde.variables[part.state] for part in parts if part.expression.variables & moved}
    return feeling.intersection(_states_that_keep_a_jump(sde)) - moved


def _pushed(sde: Sde, variable: str, before: States, after: States, noise: float) -> Floats:
    """Return roughly where a state goes while others are `after`, at `noise` standard deviations.

    They stay there for half the horizon, or until the drift has forgotten the jump. The state's own
    drift is linearised, so that under dS = -v S dt no v takes S past 0. A diffusion that depends on
    the state itself is left out, since one step of it would overshoot in just that way.
    """
    index = sde.variables.index(variable)
    time = sde.probe.typical_time
    duration = sde.horizon / 2 * exprel(-sde.memory_rate * sde.horizon / 2)

    def gain(coefficient: Expression) -> Floats:
        return coefficient.on_grid(t=time, **after) - coefficient.on_grid(t=time, **before)

    drift = sde.states[index].drift
    with np.errstate(all="ignore"):
        slope = np.nan_to_num(derivative(drift, variable).on_grid(t=time, **after))
        shift = gain(drift) * duration * exprel(slope * duration)
        std = np.zeros_like(shift)
        for motion in sde.brownian_terms:
            if variable not in motion.coefficients[index].variables:
                std = np.hypot(std, gain(motion.coefficients[index]))
        std *= np.sqrt(duration * exprel(2 * slope * duration))
        return before[variable] + shift + noise * std


def _jumps_in(sde: Sde, variables: tuple[str, ...]) -> Iterator[Jump]:
    for term in sde.jump_terms:
        by_state = zip(sde.variables, term.coefficients, strict=True)
        moving = {name: part for name, part in by_state if name in variables and part != ZERO}
        for sign, side in term.measure if moving else ():
            yield Jump(sde, side, sign, moving)
