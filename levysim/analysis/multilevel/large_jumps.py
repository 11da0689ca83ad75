"""What one large jump does to a quantity, by the equation alone.

A jump that was never drawn leaves no trace in a sample. So it is put to the coefficients: a
driver's jump moves the states that name it, and those move others through a drift or a diffusion.
The quantity's change, as a function of the jump's radius, is then integrated against the measure.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import exprel

from levysim.analysis.multilevel.blind_spots import ENOUGH
from levysim.arrays import Floats, Function
from levysim.model.expressions.derivatives import derivative
from levysim.model.expressions.tree import ZERO, Expression
from levysim.model.expressions.variables import States
from levysim.model.measures import Side
from levysim.model.quantities import Quantity
from levysim.model.relevance import loop_of, restricted, states_behind, states_read
from levysim.model.sde import Sde

_CANCELLED = 1e-9  # a state below this share of the one before a jump has lost too many digits
_PROBED_POINTS = 2  # not x0 alone, where the jump may be 0
_PROBED_RADII = 1000  # among which to find the largest jump whose effect floats can tell
_RAREST_JUMPS = 1e-12  # of the rate below which jumps go unseen: rarer ones are not counted
_RARE_JUMP_PANELS = 12  # of the quadrature over those: one for each decade
# The ages of a fading jump at T. Each panel takes its youngest, which errs high.
_AGE_PANELS = 12
_FIRST_FADING = 0.01  # the share of the jump that is lost in the first panel

Point = tuple[float, ...]  # by state
# For each state in which a jump fades, the share that is left. It has an entry for each radius.
Remains = Mapping[str, Floats]


class _Change(Protocol):
    """Of a quantity, by the radius of the jump."""

    def __call__(self, radii: Floats, remains: Remains) -> Floats: ...


class _Ages(NamedTuple):
    """Stretches of time before T in which a jump may come, from the latest."""

    durations: Floats
    windows: Floats  # in which paths must meet such a jump, since an older one has faded more
    remains: Mapping[str, Floats]


@lru_cache(maxsize=64)
def leave_a_moment(sde: Sde, quantity: Quantity, order: int) -> bool:
    """Whether ∫ |change|^order dν is finite over every driver's large jumps."""
    sde = restricted(sde, quantity)
    before = sde.probe.columns(_PROBED_POINTS, axes=2)
    for side, change in _changes(sde, quantity, before):
        unfaded = partial(change, remains={})
        if not side.has_tail_moment(unfaded, order, _last_sound_radius(side, unfaded)):
            return False
    return True


@lru_cache(maxsize=256)
def unseen_se(sde: Sde, quantity: Quantity, paths: float, points: tuple[Point, ...]) -> float:
    """The root of ∫ change² dν T / paths, over the jumps expected fewer than ENOUGH times."""
    sde = restricted(sde, quantity)
    before = dict(zip(sde.variables, np.array(points).T[:, :, None, None], strict=True))
    ages = _ages(sde, quantity)
    unseen_rates = ENOUGH / (paths * ages.windows)
    ses = [0.0]
    for side, change in _changes(sde, quantity, before):
        radii, masses = side.points_between(
            unseen_rates * _RAREST_JUMPS, unseen_rates, _RARE_JUMP_PANELS
        )
        remains = {name: np.repeat(left, radii.shape[1]) for name, left in ages.remains.items()}
        changes = np.nan_to_num(change(radii.ravel(), remains))
        counts = masses * ages.durations[:, None]
        ses.extend(changes * np.sqrt(counts.ravel() / paths))
    return math.hypot(*ses)


def _ages(sde: Sde, quantity: Quantity) -> _Ages:
    """The whole horizon, in one stretch unless a jump fades.

    A jump is taken to last as long as the slowest state remembers. In a faster one it fades by the
    difference, or a price's brief spikes would count as if every one were still there at T.
    """
    states = states_behind(sde, states_read(quantity))
    rates = {variable: _reversion_rate(sde, variable) for variable in states}
    slowest = min(rates.values())
    fading = {name: rate - slowest for name, rate in rates.items() if rate > slowest}
    if quantity.functionals or not fading:  # a reading may see the jump while it is fresh
        whole = np.array([sde.horizon])
        return _Ages(durations=whole, windows=whole, remains={})
    lifetime = 1 / max(fading.values())
    first_age = min(_FIRST_FADING * lifetime, sde.horizon)
    edges = np.unique([0.0, *np.geomspace(first_age, sde.horizon, _AGE_PANELS)])
    return _Ages(
        durations=np.diff(edges),
        windows=np.minimum(edges[1:] + lifetime, sde.horizon),
        remains={name: np.exp(-rate * edges[:-1]) for name, rate in fading.items()},
    )


def _reversion_rate(sde: Sde, variable: str) -> float:
    """The k in a drift -k x + ..., if no other state can hand a jump back. Otherwise 0."""
    drift = sde.states[sde.variables.index(variable)].drift
    slope = derivative(drift, variable).constant
    if slope is None or len(loop_of(sde, variable)) > 1:
        return 0.0
    return max(-slope, 0.0)


def _last_sound_radius(side: Side, change: Function) -> float:
    """The one after which `change` turns NaN. It is infinite if there is no such turn."""
    largest = side.span[1]
    radii = np.geomspace(min(1.0, largest), largest, _PROBED_RADII)
    is_lost = np.isnan(change(radii))
    if is_lost[0] or not is_lost.any():
        return math.inf
    return radii[is_lost.argmax() - 1]


def _changes(sde: Sde, quantity: Quantity, before: States) -> Iterator[tuple[Side, _Change]]:
    """For each side of each driver that has a lasting effect."""
    lasting = _states_that_keep_a_jump(sde)
    for term in sde.jump_terms:
        by_state = zip(sde.variables, term.coefficients, strict=True)
        jumps = {name: jump for name, jump in by_state if name in lasting and jump != ZERO}
        for sign, side in term.measure if jumps else ():
            yield side, _change_by_a_jump(sde, quantity, jumps, sign, before)


@lru_cache(maxsize=64)
def _states_that_keep_a_jump(sde: Sde) -> tuple[str, ...]:
    """A steep drift may undo one: the state's own, or that of a state which acts back on it."""

    def is_in_a_steep_loop(variable: str) -> bool:
        loop = loop_of(sde, variable)
        outside = {name: x for name, x in sde.probe.beside_the_start.items() if name not in loop}
        states = tuple(
            replace(state, drift=state.drift.substituted(**outside) if name in loop else ZERO)
            for name, state in zip(sde.variables, sde.states, strict=True)
        )
        return replace(sde, states=states).has_steep_drift

    return tuple(variable for variable in sde.variables if not is_in_a_steep_loop(variable))


def _change_by_a_jump(
    sde: Sde,
    quantity: Quantity,
    jumps: Mapping[str, Expression],
    sign: float,
    before: States,
) -> _Change:
    """The most that a jump changes the quantity, from any of these points, by the jump's radius.

    It is NaN where floats cannot tell, as x + x (exp(z) - 1) cancels to 0 by z = -38.
    The axes are point, time and radius.
    """
    changes_in_time = any("t" in jump.variables for jump in jumps.values())
    times = sde.probe.telling_times if changes_in_time else np.zeros(1)

    def change(radii: Floats, remains: Remains) -> Floats:
        remains = _as_fed(sde, remains, set(jumps))
        after = dict(before)
        is_cancelled = np.zeros(np.shape(radii), bool)
        for name, jump in jumps.items():
            landed = before[name] + jump.on_grid(t=times[:, None], z=sign * radii, **before)
            has_lost_digits = (np.abs(landed) < _CANCELLED * np.abs(before[name])) & (landed != 0)
            is_cancelled = is_cancelled | has_lost_digits.any(axis=(0, 1))
            after[name] = landed
        fresh = _outcomes(sde, before, sde.clipped(after), set(jumps))
        outcomes = (_faded(before, states, remains) for states in fresh)
        by_outcome = [quantity.after_a_jump_to(to, before, _ends_at(sde, to)) for to in outcomes]
        changes = np.abs(np.concatenate(by_outcome))
        changes[~np.isfinite(changes)] = np.nan
        largest = np.fmax.reduce(changes, axis=(0, 1, 2))
        return np.where(is_cancelled, np.nan, largest)

    return change


def _ends_at(sde: Sde, states: States) -> Floats | bool:
    return sde.stop is not None and sde.stop.on_grid(t=sde.probe.typical_time, **states) == 1


def _as_fed(sde: Sde, remains: Remains, jumped: set[str]) -> Remains:
    """A state that feels the jump only through others keeps it as long as they do."""
    fed = dict(remains)
    for variable in remains.keys() - jumped:
        for feeding in jumped.intersection(states_behind(sde, [variable])):
            fed[variable] = np.maximum(fed[variable], remains.get(feeding, 1.0))
    return fed


def _faded(before: States, after: States, remains: Remains) -> States:
    faded = dict(after)
    with np.errstate(all="ignore"):
        for name, share in remains.items():
            faded[name] = before[name] + share * (after[name] - before[name])
    return faded


def _outcomes(sde: Sde, before: States, after: States, jumped: set[str]) -> Iterator[States]:
    """The states just after the jump, and once it has reached others, with noise of either sign."""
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
    """The further states that have one of these in their drift or diffusion."""
    parts = sde.continuous_coefficients
    feeling = {sde.variables[part.state] for part in parts if part.expression.variables & moved}
    return feeling.intersection(_states_that_keep_a_jump(sde)) - moved


def _pushed(sde: Sde, variable: str, before: States, after: States, noise: float) -> Floats:
    """Roughly, where a state goes while others stay at `after`, with this many deviations of noise.

    They stay for half the horizon, or until the drift has forgotten the jump. The state's own drift
    is taken as linear, so that under dS = -v S dt no v takes S past 0. A diffusion that depends on
    the state itself is left out, since one step of it would overshoot in just that way.
    """
    place = sde.variables.index(variable)
    time = sde.probe.typical_time
    duration = sde.horizon / 2 * exprel(-sde.memory_rate * sde.horizon / 2)

    def gain(coefficient: Expression) -> Floats:
        return coefficient.on_grid(t=time, **after) - coefficient.on_grid(t=time, **before)

    drift = sde.states[place].drift
    with np.errstate(all="ignore"):
        slope = np.nan_to_num(derivative(drift, variable).on_grid(t=time, **after))
        shift = gain(drift) * duration * exprel(slope * duration)
        deviation = np.zeros_like(shift)
        for motion in sde.brownian_terms:
            if variable not in motion.coefficients[place].variables:
                deviation = np.hypot(deviation, gain(motion.coefficients[place]))
        deviation *= np.sqrt(duration * exprel(2 * slope * duration))
        return before[variable] + shift + noise * deviation
