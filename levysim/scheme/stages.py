"""One whole step of one grid: the Euler step, and the stages that levysim adds around it.

Both engines call `take_step`. A stage that the equation does not need is skipped, so the paper's
equation runs only the Euler step and the large jump.
"""

import math
from dataclasses import replace
from functools import partial, reduce
from operator import add, and_

import numpy as np

from levysim.arrays import Lanes
from levysim.expressions.rounding import FEW_ROUNDINGS
from levysim.expressions.tree import States
from levysim.functionals.bookkeeping import OVER
from levysim.functionals.functional import AccumulatorUpdate
from levysim.scheme.control_sums import control_sums
from levysim.scheme.couplings.extremes import bridge_draws
from levysim.scheme.couplings.increments import GaussianNoises
from levysim.scheme.euler_step import euler_step, large_jump
from levysim.scheme.milstein import add_milstein_terms
from levysim.scheme.quadratic_exponential import quadratic_exponential_step
from levysim.scheme.specification import Jump, Step
from levysim.scheme.streams import THINNING
from levysim.scheme.tamed_implicit import StepKind, applied_drift
from levysim.sde import triggers
from levysim.sde.brownian_bridge import Bridge, BridgeDraws, Extremes, Move, deviations_along
from levysim.sde.reflection import reflected
from levysim.sde.stopping import cut_short


def take_step(step: Step) -> dict[int, Lanes]:
    """Return the new values of the rows that change. The engine stores the time integrals."""
    scheme, jump = step.scheme, step.jump
    sde = scheme.sde
    has_regular_nodes = scheme.treatment(step.is_benchmark).has_regular_nodes
    x = step.seen_states
    noises = GaussianNoises(step)

    if step.kind is StepKind.QUADRATIC_EXPONENTIAL:
        values = quadratic_exponential_step(step, x, noises)
    else:
        values = euler_step(step, x, noises)
    if step.kind is StepKind.MILSTEIN:
        values = add_milstein_terms(values, sde, x, noises)

    draws, recent_steps = bridge_draws(step, x, values, noises)
    values, extremes = _reflect(values, step, noises, draws)
    first = sde.clipped(step.states) if has_regular_nodes else x
    move = _continuous_move(step, first, values, noises, draws, extremes)
    crossed = None
    if sde.triggers:
        crossed = triggers.crossing(sde, move, values, partial(_drift_increment, step))
        move, values = crossed.move, crossed.outcome.states

    has_jumped = None
    if jump is not None:
        has_jumped, probability = _thin(step, jump, x)
        is_from_the_left = scheme.jumps_from_left_limit or step.kind.is_of_higher_order or crossed
        origin = sde.clipped(values) if is_from_the_left and not has_regular_nodes else x
        values = _add_jump(values, step, jump, origin, has_jumped, probability)
        values = sde.after_events(step.end.time, jump.event_set, sde.within_walls(values))
        move = replace(move, is_date=jump.size == 0, has_jumped=has_jumped)
    if crossed:
        values, move = _trigger_at_the_node(step, crossed, values, move)

    changed = dict(zip(scheme.rows.states, values.values(), strict=True))
    if scheme.functionals:
        after_jump = None if jump is None and not crossed else sde.clipped(values)
        move = replace(move, after_jump=after_jump, survives=_are_finite(values))
        changed, move = _stop(changed, step, move)
        changed |= _update_functionals(step, move)
        changed = _freeze_ended_paths(changed, step)
    if scheme.rows.seen and not (has_regular_nodes and jump is not None):
        changed |= {row: changed[state] for state, row in enumerate(scheme.rows.seen)}
    if scheme.controls:
        changed |= control_sums(step, x, noises, has_jumped)
    return changed | noises.changed | recent_steps


def _continuous_move(
    step: Step,
    first: States,
    values: States,
    noises: GaussianNoises,
    draws: BridgeDraws,
    extremes: dict[str, Extremes],
) -> Move:
    """Return the step as functionals and conditions see it, before any jump."""
    scheme = step.scheme
    return Move(
        states=scheme.sde.states,
        start=step.start.time,
        end=step.end.time,
        first=first,
        before_jump=scheme.sde.clipped(values),
        after_jump=None,
        is_date=None,
        survives=_are_finite(values) if scheme.sde.triggers else None,
        deviations=noises.stds if scheme.jumps.for_bridges else {},
        draws=draws,
        reflected=extremes,
    )


def _are_finite(values: States) -> Lanes:
    return reduce(and_, (abs(value) < math.inf for value in values.values()))


def _drift_increment(step: Step, state: int, t: Lanes, x: States, length: Lanes) -> Lanes:
    sde = step.scheme.sde
    drift = sde.states[state].drift
    return applied_drift(step.kind, drift, sde.variables[state], t, x, length) * length


def _trigger_at_the_node(
    step: Step, crossed: triggers.Crossing, values: States, move: Move
) -> tuple[States, Move]:
    """Apply the events whose conditions hold after the jump, and record all of the step's."""
    sde = step.scheme.sde
    outcome = triggers.acting(sde, step.end.time, crossed.are_armed, values)
    if step.jump is None:
        never = outcome.counts[0] < 0.0  # in the form that this engine gives a condition
        move = replace(move, is_date=never, has_jumped=never)
    counts = list(map(add, crossed.outcome.counts, outcome.counts))
    passing = (move.before_jump, crossed.restart, sde.clipped(values))
    return outcome.states, replace(move, passing=passing, event_counts=counts)


def _reflect(
    values: States, step: Step, noises: GaussianNoises, draws: BridgeDraws
) -> tuple[States, dict[str, Extremes]]:
    """Reflect the continuous motion at the barriers. Also return the reflected states' extremes."""
    values = dict(values)
    extremes = {}
    for name, state in step.scheme.named_states:
        if state.is_reflected:
            stds = deviations_along({name: 1.0}, noises.stds)
            free = Bridge(step.states[name], values[name], stds, draws)
            values[name], extremes[name] = reflected(state, free)
    return values, extremes


def _thin(step: Step, jump: Jump, x: States) -> tuple[Lanes, Lanes | None]:
    """Return whether the path jumps, and the probability that thinning accepts this jump.

    A date is no jump. The probability is the intensity over its cap, or None without an intensity.
    """
    sde = step.scheme.sde
    is_a_jump = jump.size != 0
    if not sde.intensities:
        return is_a_jump, None
    shares = {
        driver: intensity.share(t=step.end.time, **x)
        for driver, intensity in sde.intensities.items()
    }
    if len(sde.jump_terms) == 1:
        probability = shares[0]
    else:
        probability = 1.0
        for driver, share in shares.items():
            probability = np.where(jump.driver == float(driver), share, probability)
    return is_a_jump & (step.draws[THINNING] < probability), probability


def _add_jump(
    values: States,
    step: Step,
    jump: Jump,
    origin: States,
    has_jumped: Lanes,
    probability: Lanes | None,
) -> States:
    """Add c(t, origin, z) to each state, in the lanes whose jump is of that coefficient's driver.

    A state that lands within rounding of a point to which jumps reset it is put on that point.
    """
    scheme = step.scheme
    sde = scheme.sde
    values = dict(values)
    for c, reset_points in zip(sde.jump_coefficients, scheme.reset_points, strict=True):
        change = large_jump(step, c, origin, jump.size)
        if len(sde.jump_terms) > 1:
            change = np.where(jump.driver == float(c.driver), change, 0.0)
        if scheme.jumps.dates or probability is not None:
            change = np.where(has_jumped, change, 0.0)
        if probability is not None:  # an undefined intensity must not pass for 0
            change = np.where(probability == probability, change, math.nan)
        name = sde.variables[c.state]
        landing = values[name] + change
        for point in reset_points:
            is_on_it = abs(landing - point) <= FEW_ROUNDINGS * (abs(change) + abs(point))
            landing = np.where(is_on_it, point, landing)
        values[name] = landing
    return values


def _stop(states: dict[int, Lanes], step: Step, move: Move) -> tuple[dict[int, Lanes], Move]:
    """Cut the step short where the path meets the stopping condition. The states are by row."""
    stop = step.scheme.sde.stop
    if stop is None:
        return states, move
    was_finite = move.survives
    move = cut_short(move, stop)
    stopped = {}
    for (row, value), at_the_stop in zip(states.items(), move.before_jump.values(), strict=True):
        # Where the condition is undefined, so is the path.
        value = np.where(move.survives, value, np.where(was_finite, math.nan, value))
        stopped[row] = np.where(move.has_crept, at_the_stop, value)
    return stopped, move


def _update_functionals(step: Step, move: Move) -> dict[int, Lanes]:
    """Return the accumulators of the path functionals that this move changes, by row."""
    scheme = step.scheme
    rows = dict(zip(scheme.functionals, scheme.rows.accumulators, strict=True))
    before = {functional: step.rows[row] for functional, row in rows.items()}
    accumulating = AccumulatorUpdate(before, move)
    changed = {}
    for functional, row in rows.items():
        updated = accumulating.updated(functional)
        if updated is not step.rows[row]:
            changed[row] = updated
    return changed


def _freeze_ended_paths(changed: dict[int, Lanes], step: Step) -> dict[int, Lanes]:
    """Keep the old rows of a path that has ended, so that an engine may drop it at any time."""
    status = step.scheme.status
    if status is None:
        return changed
    has_ended = step.rows[step.scheme.row_of(status)] == OVER
    return {row: np.where(has_ended, step.rows[row], value) for row, value in changed.items()}
