"""Whether a moment exists, decided from the equation alone.

A sample's moments are always finite, so it cannot tell. `why_moment_is_infinite` gives the one
answer for any quantity, and a state is a quantity too. Three things make the q-th moment infinite:

- large jumps, if ∫ |change|^q dν diverges for the change that one of them makes (`jump_effects`);
- early jumps, if that integral grows like 1/t near t = 0, as it can for c = t^(-σ) z;
- a random volatility or rate, under which the moment is infinite from some time on (`explosions`).

A strong error has at least the moments of the quantity sup_t |observed|. It may have more, since it
feels only some of the jumps: those that the benchmark takes and a coarse grid does not, and those
that both take, if the equation magnifies them. `grids_without_moment` asks the same question of the
equation that has only these jumps.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from enum import Enum
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from levysim.arrays import Floats, Function
from levysim.diagnostics import jump_effects
from levysim.diagnostics.explosions import explosions
from levysim.diagnostics.jump_effects import Jump
from levysim.expressions.derivatives import derivative
from levysim.expressions.tree import ZERO, Expression, States, apply, states_in
from levysim.functionals.functional import Extreme
from levysim.functionals.quantity import Quantity, restricted
from levysim.measures.measure import Side
from levysim.plan.method import MethodPlan
from levysim.scheme.cutting import Cutting, DynamicCutting
from levysim.sde.dependence import feedback_group_of, moved_by, observed_part
from levysim.sde.equation import Sde
from levysim.sde.jump_coefficient import JumpCoefficient
from levysim.sde.probe import TYPICAL_SIZE

_PROBED_RADII = 1000  # among which to find the largest jump whose effect floats can tell
_NEAR_OVERFLOW = 1e150  # a change that grows exponentially passes this some radii before it is lost

# The power of t in ∫ |change|^q dν is read between two times just after 0. The first is each of
# these shares of the horizon. At the earlier, lower powers have died out. At the later, the
# measure's tables still hold the radii that matter to a function of z / t.
_EARLY = np.array([1e-60, 1e-14])
_EARLY_RATIO = 256.0  # the second time, as a multiple of the first
_EXPONENT_SLACK = 1e-4  # a power of t this close to -1 counts as -1, whose integral diverges
_LARGE_CHANGE = 10.0  # where the solution exists, any threshold gives the same moments

# A coefficient counts as unbounded if it grows this much when x does: faster than x^(1/4).
_FAR_STATES = 1e8
_UNBOUNDED_GROWTH = 1e2
_SAME_JUMPS = 1e-6  # a share: two expected numbers of jumps this close differ only by rounding

_Change = Callable[[Floats, Floats], Floats]  # of a quantity, by the times and radii of a jump


class Cause(Enum):
    """A mechanism that makes a moment infinite."""

    LARGE_JUMPS = "large jumps move it too far too often"
    EARLY_JUMPS = "the earliest jumps are too large"
    EXPLOSION = "a random volatility or rate compounds, and the moment explodes before T"


class InfiniteMoment(NamedTuple):
    """One reason why a moment is infinite."""

    cause: Cause
    is_certain: bool  # or else a stop, an event or another state may hold the path back
    is_remote: bool = False  # see `explosions`


@lru_cache(maxsize=2048)
def why_moment_is_infinite(
    sde: Sde, quantity: Quantity, order: float
) -> tuple[InfiniteMoment, ...]:
    """Return the reasons why E |quantity|^order is infinite, if the equation shows any."""
    if quantity.is_bounded:
        return ()
    with np.errstate(all="ignore"):
        return tuple(_lacks(restricted(sde, quantity), quantity, order))


def why_no_standard_error(
    sde: Sde, quantity: Quantity, order: float = 1
) -> tuple[InfiniteMoment, ...]:
    """Return the reasons why a sample's moment of this order has no standard error.

    That needs the moment of twice the order. A remote explosion of that one does no harm.
    """
    lacks = why_moment_is_infinite(sde, quantity, 2 * order)
    if all(lack.is_remote for lack in lacks):
        return lacks and why_moment_is_infinite(sde, quantity, order)
    return lacks


def largest_observed(sde: Sde) -> Quantity:
    """Return the quantity sup_t |observed|."""
    size = Extreme(apply("absolute", sde.observed), sde.horizon, np.maximum, peaks=())
    return Quantity("", Expression("0"), (size,))


def grids_without_moment(plan: MethodPlan, order: float) -> dict[Cause, np.ndarray]:
    """Return, for each cause, whether it makes this moment of the strong error infinite.

    Each array has the shape (coarse grids,), with the finest first.
    """
    sde = observed_part(plan.study.sde)
    benchmark, *coarse = (grid.cutting for grid in plan.scheme.grids)
    felt = [jump for jump in sde.jump_coefficients if _feels(sde, jump)]
    on_all_grids = _causes_with_only(sde, felt, order)
    is_lost = {cause: np.full(len(coarse), cause in on_all_grids) for cause in Cause}
    for jump in sde.jump_coefficients:
        if jump.singularity and Cause.EARLY_JUMPS in _causes_with_only(sde, [jump], order):
            for grid, cutting in enumerate(coarse):
                if not _small_jumps_have_moment(jump, cutting, order):
                    is_lost[Cause.EARLY_JUMPS][grid] |= _takes_more(benchmark, cutting, jump)
    return is_lost


# The moments of a quantity


def _lacks(sde: Sde, quantity: Quantity, order: float) -> Iterator[InfiniteMoment]:
    is_unhindered = sde.stop is None and not sde.events
    before = _points_before_a_jump(sde)
    end = quantity.last_time(sde.horizon)
    for jump in jump_effects.lasting_jumps(sde):
        change = partial(jump_effects.lasting_change, jump, quantity, before, remains={})
        for cause in _causes(jump, change, order, end):
            yield InfiniteMoment(cause, is_unhindered)
    for jump in jump_effects.passing_jumps(sde):
        change = partial(jump_effects.passing_change, jump, quantity, before, order=order)
        is_alone = all(len(feedback_group_of(sde, variable)) == 1 for variable in jump.coefficients)
        for cause in _causes(jump, change, order, end):
            yield InfiniteMoment(cause, is_unhindered and is_alone)
    for explosion in explosions(sde, quantity, order):
        yield InfiniteMoment(Cause.EXPLOSION, is_unhindered, explosion.is_remote)


def _points_before_a_jump(sde: Sde) -> States:
    """Return x0, the point beside it, and all probe points that keep the signs of x0.

    From a negative price, which no path has, a jump would seem to make a put unbounded. The shape
    is (points, 1, 1).
    """
    points = sde.probe.points
    is_kept = np.all([(values < 0) == (values[0] < 0) for values in points.values()], axis=0)
    is_kept[1] = True
    return {variable: values[is_kept, None, None] for variable, values in points.items()}


def _causes(jump: Jump, change: _Change, order: float, end: float) -> Iterator[Cause]:
    """Yield how this jump makes the moment infinite. After the time `end` it has no effect."""
    by_radius = partial(change, np.unique(np.minimum(jump.times, end)))
    if not jump.side.has_tail_moment(by_radius, order, _last_sound_radius(jump.side, by_radius)):
        yield Cause.LARGE_JUMPS
    if jump.changes_in_time and not _has_early_moment(jump, change, order):
        yield Cause.EARLY_JUMPS


def _has_early_moment(jump: Jump, change: _Change, order: float) -> bool:
    """Return whether ∫ |change|^order dν is integrable in t near t = 0.

    Below the order 2 only large changes count, since the small ones are compensated.
    """
    radii, masses = jump.side.points_above(jump.side.span[0])

    def log_integral(t: float) -> float:
        logs = np.log(np.nan_to_num(change(np.array([t]), radii)))
        counts = (logs > math.log(_LARGE_CHANGE)) | (order >= 2)
        return float(logsumexp(np.where(counts, order * logs, -np.inf), b=masses))

    for first in jump.sde.horizon * _EARLY:
        rise = log_integral(_EARLY_RATIO * first) - log_integral(first)
        if math.isfinite(rise) and rise / math.log(_EARLY_RATIO) <= -1 + _EXPONENT_SLACK:
            return False
    return True


def _last_sound_radius(side: Side, change: Function) -> float:
    """Return the radius after which `change` is NaN or overflows, or infinity if there is none."""
    largest = side.span[1]
    radii = np.geomspace(min(1.0, largest), largest, _PROBED_RADII)
    is_lost = ~(change(radii) < _NEAR_OVERFLOW)
    if is_lost[0] or not is_lost.any():
        return math.inf
    return radii[is_lost.argmax() - 1]


# The moments of an error


def _causes_with_only(sde: Sde, jumps: Iterable[JumpCoefficient], order: float) -> set[Cause]:
    """Return the causes for sup_t |observed|, if the equation had no other jumps than these."""
    kept = {(jump.driver, jump.state) for jump in jumps}
    terms = []
    for driver, term in enumerate(sde.jump_terms):
        by_state = enumerate(term.coefficients)
        coefficients = (part if (driver, state) in kept else ZERO for state, part in by_state)
        terms.append(replace(term, coefficients=tuple(coefficients)))
    reduced = replace(sde, jump_terms=tuple(terms))
    lacks = why_no_standard_error(reduced, largest_observed(sde), order / 2)
    return {lack.cause for lack in lacks}


def _small_jumps_have_moment(jump: JumpCoefficient, cutting: Cutting, order: float) -> bool:
    """Return whether the small jumps have a moment that all jumps of c ~ t^(-σ) z lack.

    Under a fixed cutoff they lack it too. A dynamic one is r ~ t^(ε / α), and ∫ |z|^q dν below it
    goes like r^(q - α). That may make up for t^(-σ q).
    """
    alpha = jump.measure.index
    if isinstance(cutting, DynamicCutting):
        if alpha == 0:  # then r falls faster than any power
            return True
        power = cutting.eps / alpha
    else:
        times = jump.probe.horizon * _EARLY[-1] * np.array([1.0, _EARLY_RATIO])
        first, second = np.max([cutting.cutoff(side, times) for _, side in jump.measure], axis=0)
        power = math.log(second / first, _EARLY_RATIO) if first > 0 and second > 0 else math.inf
    exponent = power * (order - alpha) - jump.singularity * order
    return power > 0 and exponent > -1 + _EXPONENT_SLACK


def _takes_more(benchmark: Cutting, coarse: Cutting, jump: JumpCoefficient) -> bool:
    """Return whether the benchmark takes jumps of this driver that the coarse grid does not."""
    of_benchmark = benchmark.expected_jumps(jump.measure, jump.probe.horizon)
    of_coarse = coarse.expected_jumps(jump.measure, jump.probe.horizon)
    return of_benchmark > (1 + _SAME_JUMPS) * of_coarse


def _feels(sde: Sde, jump: JumpCoefficient) -> bool:
    """Return whether a jump that all grids take alike can enlarge the error without bound.

    It does so only through unbounded coefficients. The slopes of what is observed count among
    those, since they multiply the error.
    """
    if states_in(jump.expression):
        return True
    near_points = sde.probe.points
    far_points = sde.probe.far_points(_FAR_STATES, moved_by(sde, jump.state))
    coefficients = [
        *(coefficient.expression for coefficient in sde.continuous_coefficients),
        *(other.expression for other in sde.jump_coefficients if states_in(other.expression)),
        *(derivative(sde.observed, variable) for variable in states_in(sde.observed)),
    ]
    for coefficient, t in product(coefficients, sde.probe.times):
        near = np.abs(coefficient.on_grid(t=t, z=TYPICAL_SIZE, **near_points)).max()
        far = np.abs(coefficient.on_grid(t=t, z=TYPICAL_SIZE, **far_points)).max()
        if not far <= _UNBOUNDED_GROWTH * near:
            return True
    return False
