"""The coupling of a coarse step's extreme to those of the two fine steps inside it.

One uniform decides how far a step's Brownian bridge goes. If the coarse step took that of its
second fine step, the two grids would disagree on a barrier with a probability of order √h. But
given its midpoint, the maximum of a bridge is the greater of the maxima of its two parts. So that
is computed from the fine steps' own noise (as in Giles, 2008), and turned back into the uniform
that would have given it. Whatever the step's ends are, this is uniform again. The coarse grid's law
is thus unchanged, and the probability of disagreeing falls to the order h.

Only the Brownian motions take part, and only a coarse step that holds exactly two fine ones.
Whether it does depends on the jump times alone.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.expressions.derivatives import gradient
from levysim.expressions.tree import States
from levysim.functionals.bridged import BridgedCoordinate, Target
from levysim.functionals.functional import Functional
from levysim.scheme.couplings.increments import GaussianNoises
from levysim.scheme.specification import Scheme, Step
from levysim.sde.brownian_bridge import BridgeDraws, deviations_along, inside_the_unit_interval

_STEEPEST_RISE = 1e100  # in standard deviations, so that its square is finite


_LEAST_VARIANCE = 1e-290  # below it, a square may have lost digits


class SplitBridge(NamedTuple):
    """A Brownian bridge of variance 1 from 0 to `rise`, in two parts."""

    rise: Lanes
    share: Lanes  # the share of the time that the first part takes
    offset: Lanes  # of the point between the parts, from the straight line
    first_uniform: Lanes
    second_uniform: Lanes


class _RecentSteps(NamedTuple):
    """The benchmark's last two steps, as `Rows.recent` holds them."""

    start_time: Lanes  # of the first step
    middle_time: Lanes
    first_draws: Sequence[Lanes]  # one for each of the scheme's `bridge_streams`
    second_draws: Sequence[Lanes]
    middles: Sequence[Lanes]  # the Brownian motions at the middle time


def bridge_draws(
    step: Step, x: States, values: States, noises: GaussianNoises
) -> tuple[BridgeDraws, dict[int, Lanes]]:
    """Return the draws for the extremes of a step from `x` to `values`, and the rows to store.

    The benchmark uses its own draws, and stores its last two steps for the coarse grid.
    """
    scheme = step.scheme
    drawn = [step.draws[stream] for stream in scheme.bridge_streams]
    if not scheme.coupled_coordinates:
        return scheme.bridge_draws(drawn), {}
    recent = _recent_steps(step)
    if not step.is_benchmark:
        return _coarse_draws(step, x, values, noises, recent), {}
    motions = [step.rows[scheme.rows.noises[noise]] for noise in scheme.brownian_noises]
    stored = recent.middle_time, step.start.time, *recent.second_draws, *drawn, *motions
    return scheme.bridge_draws(drawn), dict(zip(scheme.rows.recent, stored, strict=True))


def coupled_uniform(bridge: SplitBridge, is_upwards: Lanes | bool) -> Lanes:
    """Return the uniform that gives the parts' maximum or minimum, or NaN if none does."""

    def mirrored(value: Lanes, mirror_image: Lanes) -> Lanes:
        if isinstance(is_upwards, bool):
            return value if is_upwards else mirror_image
        return np.where(is_upwards, value, mirror_image)

    rise = mirrored(bridge.rise, -bridge.rise)
    share = bridge.share
    middle = share * rise + mirrored(bridge.offset, -bridge.offset)
    first = mirrored(bridge.first_uniform, 1 - bridge.first_uniform)
    second = mirrored(bridge.second_uniform, 1 - bridge.second_uniform)
    # Heights count from the step's higher end, so that those of a steep step keep their digits.
    higher_end = np.maximum(rise, 0.0)
    of_the_first = (np.maximum(middle, 0.0) - higher_end) + _excess(middle, share, first)
    rest = rise - middle
    of_the_second = (np.maximum(middle, rise) - higher_end) + _excess(rest, 1 - share, second)
    excess = np.maximum(of_the_first, of_the_second)
    uniform = inside_the_unit_interval(np.exp(-2 * excess * (excess + abs(rise))))
    return np.where(abs(rise) < _STEEPEST_RISE, mirrored(uniform, 1 - uniform), np.nan)


def _excess(rise: Lanes, variance: Lanes, uniform: Lanes) -> Lanes:
    """Return how far a bridge's maximum lies above its higher end."""
    product = -variance * np.log(uniform)
    return product / (np.sqrt(rise * rise + 2 * product) + abs(rise))


def _recent_steps(step: Step) -> _RecentSteps:
    rows = step.rows if step.is_benchmark else step.benchmark_rows
    start_time, middle_time, *rest = (rows[row] for row in step.scheme.rows.recent)
    count = len(step.scheme.bridge_streams)
    draws = rest[:count], rest[count : 2 * count]
    return _RecentSteps(start_time, middle_time, *draws, middles=rest[2 * count :])


def _coarse_draws(
    step: Step, x: States, values: States, noises: GaussianNoises, recent: _RecentSteps
) -> BridgeDraws:
    """Return the second fine step's draws, changed to give each coordinate the fine extreme.

    A coordinate that shares a noise with an earlier one is left to follow that one. Coupling both
    would change the law of the draws.
    """
    scheme = step.scheme
    step_stds = noises.stds
    draws = scheme.bridge_draws(recent.second_draws)
    used_noises: set[int] = set()
    for bridged in scheme.coupled_coordinates:
        slopes = {
            name: slope(t=step.start.time, **x)
            for name, slope in gradient(bridged.coordinate).items()
        }
        stds = deviations_along(slopes, step_stds)
        if not stds or not used_noises.isdisjoint(stds):
            continue
        used_noises.update(stds)
        first = scheme.bridge_draws(recent.first_draws).uniform_of(stds)
        second = draws.uniform_of(stds)

        length = step.length
        share = (recent.middle_time - step.start.time) / length
        variance, offset = _brownian_part(step, noises, recent, slopes, share)
        scale = 1 / np.sqrt(variance)
        here = bridged.coordinate(t=step.start.time, **x)
        rise = bridged.coordinate(t=step.end.time, **values) - here
        bridge = SplitBridge(rise * scale, share, offset * scale, first, second)
        uniform = coupled_uniform(bridge, _is_nearer_above(scheme, bridged, step.rows, here))

        holds_two = (recent.start_time == step.start.time) & (share > 0) & (share < 1)
        is_finite = (variance > _LEAST_VARIANCE) & (variance < math.inf) & (uniform == uniform)
        draws = draws.with_uniform(stds, np.where(holds_two & is_finite, uniform, second))
    return draws


def _brownian_part(
    step: Step, noises: GaussianNoises, recent: _RecentSteps, slopes: States, share: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the variance of a coordinate's Brownian part, and its midpoint's offset."""
    scheme = step.scheme
    length = step.length
    variance: Lanes = 0.0
    offset: Lanes = 0.0
    for noise, middle in zip(scheme.brownian_noises, recent.middles, strict=True):
        row = scheme.rows.noises[noise]
        first, last = step.rows[row], step.benchmark_rows[row]
        coefficients = noises.coefficients.get(noise, {})
        weight = sum(slopes[name] * b for name, b in coefficients.items() if name in slopes)
        variance = variance + weight * weight * length
        offset = offset + weight * (middle - first - share * (last - first))
    return variance, offset


def _is_nearer_above(
    scheme: Scheme, bridged: BridgedCoordinate, rows: Sequence[Lanes], here: Lanes
) -> Lanes | bool:
    """Return whether to couple the maximum, since one uniform decides both extremes."""
    _, above, below = bridged
    if not (above and below):
        return bool(above)

    def distance(target: Target) -> Lanes:
        level = rows[scheme.row_of(target)] if isinstance(target, Functional) else target
        return abs(level - here)

    return reduce(np.minimum, map(distance, above)) < reduce(np.minimum, map(distance, below))
