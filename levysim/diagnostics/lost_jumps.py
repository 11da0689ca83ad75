"""Jumps that decide a quantity, and that no finer grid within reach would draw.

Corrections measure a cutting's bias only while finer grids draw smaller jumps. That fails in two
ways. The jumps may be too small for floating point, as those of a gamma process over a short time
are. Or they may be of one size and too many to draw, as the deaths in a large population are.
"""

import math
from itertools import product, starmap

import numpy as np

from levysim.arrays import Floats
from levysim.execution.pilot import benchmark_alone, pilot_run
from levysim.expressions.tree import States, states_in
from levysim.functionals.quantity import Quantity, restricted
from levysim.measures.measure import Side
from levysim.messages import Code, Diagnostic
from levysim.plan.method import MethodPlan
from levysim.scheme.cutting import SMALLEST_CUTOFF, has_few_jumps
from levysim.scheme.engine import Schedule
from levysim.sde.equation import JumpTerm, Sde
from levysim.sde.probe import TYPICAL_SIZE, typical_radius

_NOTICEABLE_SHARE = 1 / 4  # of the allowed error, which the other errors need too
_PATHS = 64  # enough for a median
_NODES = 256  # at which those paths are searched for their smallest population
_FEW_INDIVIDUALS = 100  # with fewer, chance moves a population by over a tenth
_STDS = 3  # of the noise that is lost: a threshold so near is crossed noticeably often
_RADII = np.geomspace(SMALLEST_CUTOFF, 1.0, 101)  # two neighbours differ by a factor of 2
_UNIFORMS = (np.arange(64) + 0.5) / 64  # the midpoint rule for a mean over a uniform law
_LEAST_RADIUS = 1e-300  # so that a logarithm stays finite


def cause(plan: MethodPlan, engine: str, quantity: Quantity, allowed: float) -> Diagnostic | None:
    """Return the jumps that may put the mean on the plan's finest grid off by `allowed`."""
    sde = restricted(plan.study.sde, quantity)
    share = _NOTICEABLE_SHARE * allowed
    with np.errstate(all="ignore"):
        for term in sde.jump_terms:
            key = ".".join(term.key)
            jumps = term.measure.mass * sde.horizon
            if math.isinf(jumps):
                radius = _least_felt_radius(sde, term)
                if _bias_below(radius, sde, term, quantity) > share:
                    return Diagnostic.of(Code.JUMPS_TOO_SMALL, key=key, radius=radius)
            elif _has_too_many(plan, term) and _needs_them(
                plan, engine, sde, term, quantity, share
            ):
                return Diagnostic.of(Code.JUMPS_TOO_MANY, key=key, jumps=jumps)
    return None


def _after_a_jump(sde: Sde, term: JumpTerm, states: States, size: Floats | float) -> States:
    moves = (c.on_grid(t=sde.probe.typical_time, z=size, **states) for c in term.coefficients)
    return {name: states[name] + move for name, move in zip(sde.variables, moves, strict=True)}


# Jumps that are too small


def _least_felt_radius(sde: Sde, term: JumpTerm) -> float:
    """Return the radius below which a jump is never drawn, or is lost when added to the start."""
    after = _after_a_jump(sde, term, sde.start, _RADII)
    is_felt = np.any([after[name] != start for name, start in sde.start.items()], axis=0)
    return float(_RADII[np.argmax(is_felt)])


def _bias_below(radius: float, sde: Sde, term: JumpTerm, quantity: Quantity) -> float:
    """Return the mean error that comes from the paths whose largest jump is below this radius."""
    duration = sde.horizon * term.usual_share
    chance = math.exp(-duration * sum(float(side.tail(radius)) for _, side in term.measure))
    if not chance:
        return 0.0
    resting = _resting_states(sde, term)

    def landing(size: Floats | float) -> States:
        after = _after_a_jump(sde, term, sde.start, size)
        # Any other motion would bury so small a jump.
        return {name: after[name] if name in resting else sde.start[name] for name in after}

    def mean_error(sign: float, side: Side) -> float:
        # In the logarithm of the radius, the jumps just below it are a Poisson process.
        rate = duration * radius * side.density(np.array(radius))
        largest = np.maximum(radius * _UNIFORMS ** (1 / rate), _LEAST_RADIUS)
        errors, _ = quantity.after_a_jump_to(landing(sign * largest), landing(sign * radius))
        return float(np.nan_to_num(abs(errors)).mean())

    sides = ((sign, side) for sign, side in term.measure if math.isinf(side.mass))
    return chance * max(starmap(mean_error, sides))


def _resting_states(sde: Sde, term: JumpTerm) -> set[str]:
    """Return the states that stay at their start until the first jump."""
    moving = {
        part.state
        for part in sde.continuous_coefficients
        if part.expression.on_grid(t=sde.probe.representative_times, **sde.start).any()
    }
    for index, (state, jump) in enumerate(zip(sde.states, term.coefficients, strict=True)):
        sizes = np.array([-TYPICAL_SIZE, TYPICAL_SIZE])
        is_odd = jump.on_grid(t=sde.probe.typical_time, z=sizes, **sde.start).sum() == 0
        is_symmetric = is_odd and term.measure.plus == term.measure.minus
        if state.random_start or (state.compensated_up_to and not is_symmetric):
            moving.add(index)
    return {name for index, name in enumerate(sde.variables) if index not in moving}


# Jumps that are too many


def _has_too_many(plan: MethodPlan, term: JumpTerm) -> bool:
    """Whether most of a finite measure's jumps are cut, and the next grids would cut them too."""
    horizon = plan.study.sde.horizon
    drawn = plan.scheme.grids[0].cutting.expected_jumps(term.measure, horizon)
    return not has_few_jumps(term.measure, horizon) and drawn < term.measure.mass * horizon / 2


def _needs_them(
    plan: MethodPlan, engine: str, sde: Sde, term: JumpTerm, quantity: Quantity, allowed: float
) -> bool:
    """Whether typical paths pass where single jumps decide the quantity, or end there."""
    steps = plan.scheme.steps
    nodes = np.unique(np.ceil(np.linspace(0, steps, _NODES + 1)[1:]))
    solution = pilot_run(benchmark_alone(plan), engine, range(_PATHS), Schedule.of({(0, 0): nodes}))
    ends = {name: values[0, 0] for name, values in solution.states.items()}
    paths = dict(zip(sde.variables, solution.recorded_states[:, 0].swapaxes(0, 1), strict=True))
    fewest = np.median(_population(sde, term, paths).min(axis=0))
    is_low = fewest <= _FEW_INDIVIDUALS
    has_passages = sde.conditions or any(each.needs_extremes for each in quantity.functionals)
    if has_passages and (is_low or _dies_down(sde, term, ends)):
        return True

    # A population keeps the relative noise that it had when it was smallest.
    share = min(_STDS / np.sqrt(fewest), 1.0)
    noise = share * np.median(_population(sde, term, ends))  # in jumps
    if not np.isfinite(noise):
        noise = _STDS * math.sqrt(term.measure.mass * term.usual_share * sde.horizon)
    omits = plan.method.omits_small_jumps
    strides = [1.0, noise] if omits or is_low else [1.0]
    order = 2 if omits else 3
    return any(_typical_difference(order, s, sde, term, quantity, ends) > allowed for s in strides)


def _population(sde: Sde, term: JumpTerm, states: States) -> Floats:
    """Return the number of jumps that would take the intensity to 0, or inf if none would."""
    counts = np.full(np.shape(states["x"]), math.inf)
    if not term.intensity:
        return counts
    for t, (sign, side) in product(sde.probe.representative_times, term.measure):
        after = _after_a_jump(sde, term, states, sign * typical_radius(side))
        now, then = (term.intensity.expression.on_grid(t=t, **at) for at in (states, after))
        counts = np.fmin(counts, abs(now / (then - now)))
    return counts


def _dies_down(sde: Sde, term: JumpTerm, ends: States) -> bool:
    """Whether typical paths end where the jumps are few, so that single ones time a passage."""
    intensity = term.intensity
    if not (intensity and states_in(intensity.expression)):
        return False
    usual = np.nanmedian(intensity.expression.on_grid(t=sde.horizon, **ends))
    return has_few_jumps(intensity.unscaled, usual * sde.horizon)


def _typical_difference(
    order: int, stride: float, sde: Sde, term: JumpTerm, quantity: Quantity, ends: States
) -> float:
    """Return the quantity's finite difference over `stride` typical jumps, at a typical end.

    `order` is that of the first cumulant that the cutting gets wrong. So a quantity loses nothing
    if, over a few jumps, it is a polynomial of a lower degree.
    """
    goes_on = True if sde.stop is None else sde.stop.on_grid(t=sde.horizon, **ends) == 0
    counts = stride * np.arange(-1, order)[:, None]  # of jumps from the end

    def of_a_side(sign: float, side: Side) -> float:
        after = _after_a_jump(sde, term, ends, sign * typical_radius(side))
        points = {name: end + counts * (after[name] - end) for name, end in ends.items()}
        changes, _ = quantity.after_a_jump_to(sde.clipped(sde.within_walls(points)), ends)
        differences = np.diff(changes, order, axis=0)
        return float(np.median(np.nan_to_num(abs(differences)) * goes_on))

    return max(starmap(of_a_side, term.measure))
