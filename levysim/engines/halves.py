"""What the benchmark remembers of its last two steps, and what a coarse step makes of that.

See `noise.extremes` for the reason. Only the Brownian motions take part, and only a coarse step
that holds exactly two fine ones. Whether it does depends on the times of the jumps alone.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.engines.scheme import Scheme
from levysim.model.expressions.derivatives import gradient
from levysim.model.expressions.variables import States
from levysim.model.focus import Target
from levysim.model.functionals import Functional
from levysim.noise.extremes import Halves, coupled_uniform

_LEAST_VARIANCE = 1e-290  # below it, a square may have lost digits


class End(NamedTuple):
    """One end of a coarse step, before any wall or jump has acted."""

    time: Lanes
    states: States


class Motion(NamedTuple):
    """A Brownian motion over a coarse step."""

    first: Lanes
    last: Lanes
    coefficients: Mapping[str, Lanes]  # in the states that it moves


def remembered(
    scheme: Scheme, rows: Sequence[Lanes], time: Lanes, uniform: Lanes, motions: Sequence[Lanes]
) -> dict[int, Lanes]:
    """`Rows.recent`, after a step from `time`, at which the motions had these values."""
    _, last_time, _, last_uniform, *_ = (rows[row] for row in scheme.rows.recent)
    values = last_time, time, last_uniform, uniform, *motions
    return dict(zip(scheme.rows.recent, values, strict=True))


def coarse_uniform(
    scheme: Scheme,
    rows: Sequence[Lanes],
    recent: Sequence[Lanes],
    motions: Sequence[Motion],
    start: End,
    end: End,
) -> Lanes:
    """`rows` are the coarse grid's, and `recent` the benchmark's."""
    assert scheme.focus
    coordinate = scheme.focus.coordinate
    earlier_time, middle_time, first_uniform, second_uniform, *middles = recent
    length = end.time - start.time
    share = (middle_time - start.time) / length
    slopes = {
        name: slope(t=start.time, **start.states) for name, slope in gradient(coordinate).items()
    }

    variance: Lanes = 0.0
    detour: Lanes = 0.0
    for (first, last, coefficients), middle in zip(motions, middles, strict=True):
        weight = sum(slopes[name] * c for name, c in coefficients.items() if name in slopes)
        variance = variance + weight * weight * length
        detour = detour + weight * (middle - first - share * (last - first))
    scale = 1 / np.sqrt(variance)

    here = coordinate(t=start.time, **start.states)
    rise = coordinate(t=end.time, **end.states) - here
    halves = Halves(rise * scale, share, detour * scale, first_uniform, second_uniform)
    uniform = coupled_uniform(halves, _is_nearer_above(scheme, rows, here))
    holds_two = (earlier_time == start.time) & (share > 0) & (share < 1)
    is_sound = (variance > _LEAST_VARIANCE) & (variance < math.inf) & (uniform == uniform)
    return np.where(holds_two & is_sound, uniform, second_uniform)


def _is_nearer_above(scheme: Scheme, rows: Sequence[Lanes], here: Lanes) -> Lanes | bool:
    """One uniform decides both extremes, so only one of them can be coupled."""
    assert scheme.focus
    _, above, below = scheme.focus
    if not (above and below):
        return bool(above)

    def distance(target: Target) -> Lanes:
        level = rows[scheme.row_of(target)] if isinstance(target, Functional) else target
        return abs(level - here)

    return reduce(np.minimum, map(distance, above)) < reduce(np.minimum, map(distance, below))
